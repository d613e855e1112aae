//! Keeping the buffers and the journal within their limits, by making writers wait for a checkpoint.

use std::time::Duration;

use super::Checkpointer;
use crate::archive::memory::Waiting;
use crate::model::{Result, StreamId};

impl Checkpointer {
    /// Whether the buffers or the journal use more than `percent` of their limit.
    pub fn pressure_is_above(&self, percent: u64) -> bool {
        self.buffers_are_above(percent) || self.journal_is_above(percent)
    }

    pub fn buffers_are_above(&self, percent: u64) -> bool {
        self.env.counters().buffer_bytes.get() > self.env.options().buffer_bytes as u64 / 100 * percent
    }

    pub fn journal_is_above(&self, percent: u64) -> bool {
        self.env.counters().journal_bytes.get() > self.env.options().journal_bytes / 100 * percent
    }

    /// Returns when the journal and the buffers can take more, and the disk has `bytes` for it.
    pub fn make_room(&self, bytes: u64) -> Result<()> {
        while self.pressure_is_above(100) {
            self.env.volume().writable()?;
            // A checkpoint that is under way frees memory plan by plan, so the wait is not for all of it.
            if let Some(mut plan) = self.editor.try_lock_plan(Duration::from_millis(5)) {
                let relieved = self.under_pressure().and_then(|ids| self.checkpoint(&mut plan, ids));
                if self.pressure_is_above(100) {
                    let written = relieved.and(self.checkpoint_all(&mut plan));
                    self.rotate_and_retire()?;
                    // Streams that are stuck concern the others only if they leave no room.
                    written.or_else(|cause| if self.pressure_is_above(100) { Err(cause) } else { Ok(()) })?;
                    break;
                }
            }
        }
        self.env.check_space(bytes).or_else(|_| {
            // A checkpoint frees the journal, and the space held back for itself.
            if self.env.counters().buffer_bytes.get() > 0 {
                self.checkpoint_all(&mut self.editor.lock_plan_unchecked())
                    .or_else(|_| self.env.volume().writable())?;
                self.rotate_and_retire().or_else(|_| self.env.volume().writable())?;
            }
            self.env.check_space(bytes)
        })
    }

    /// The streams to write for the buffers and the journal to come down from half their limits.
    pub(super) fn under_pressure(&self) -> Result<Vec<StreamId>> {
        let mut old_segment = None;
        if self.journal_is_above(50) {
            let mut journal = self.journal.lock();
            let (oldest, newest) = journal.segment_range();
            if oldest == newest {
                journal.rotate()?;
            }
            old_segment = Some(oldest + (newest - oldest) / 2);
        } else if !self.buffers_are_above(50) {
            return Ok(Vec::new());
        }
        let buffers = self.buffers.lock();
        // The streams below half the average hold less than half of the memory.
        let large = self.buffers_are_above(50).then(|| buffers.bytes() / buffers.stream_count().max(1) / 2);
        let in_the_way = |waiting: &Waiting| {
            large.is_some_and(|large| waiting.bytes >= large) || Some(waiting.segments.first) <= old_segment
        };
        Ok(buffers.waiting().filter(in_the_way).map(|waiting| waiting.id).collect())
    }
}
