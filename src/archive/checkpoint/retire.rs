//! Letting go of the journal segments that no buffer needs.

use super::Checkpointer;
use crate::archive::change::Plan;
use crate::model::{Error, Result};

impl Checkpointer {
    /// Writes all buffers, and retires every journal frame from before the call.
    pub fn leave_nothing_to_replay(&self) -> Result<()> {
        self.empty_journal(&mut *self.editor.lock_plan()?)
    }

    /// Like [`Checkpointer::leave_nothing_to_replay`], for a caller that keeps later frames from the files.
    pub fn empty_journal(&self, plan: &mut Plan) -> Result<()> {
        let mut journal = self.journal.lock();
        // Syncing first writes out the frames that a replay has left waiting, so that none lands in the new segment.
        match journal.sync().and_then(|()| journal.rotate()) {
            Err(error) if error.is_disk_full() && self.buffers.lock().stream_count() == 0 => {
                return journal.clear().inspect(|()| journal.report_size());
            }
            rotated => rotated?,
        }
        let started = journal.segment_range().1;
        drop(journal);
        self.checkpoint_all(plan)?;
        if self.journal.lock().segment_range().0 < started {
            return Err(Error::internal("the journal could not be emptied; nothing was deleted"));
        }
        Ok(())
    }

    /// Starts a new segment, and removes all others that no buffer needs.
    pub fn rotate_and_retire(&self) -> Result<()> {
        self.retire_segments(false)?;
        let mut journal = self.journal.lock();
        if journal.bytes() > 0 {
            journal.rotate()?;
        }
        drop(journal);
        self.retire_segments(false)
    }

    pub(super) fn retire_segments(&self, keep_spare: bool) -> Result<()> {
        let mut journal = self.journal.lock();
        let (oldest, newest) = journal.segment_range();
        if oldest == newest && keep_spare {
            return Ok(());
        }
        let is_any_stuck = self.stuck.count() > 0;
        let buffers = self.buffers.lock();
        // A file that loses its watermark is given every frame again. If a later segment had gone before an earlier one,
        // a value that was replaced would then come back. But a stuck stream must not keep the whole journal.
        let (needed, in_order) = (buffers.needed_segments(), buffers.depends_on_order() && !is_any_stuck);
        drop(buffers);
        let retired =
            if in_order { journal.retire_oldest(&needed, keep_spare) } else { journal.retire(&needed, keep_spare) };
        journal.report_size();
        retired
    }
}
