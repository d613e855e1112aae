//! Keeping memory, the journal and the disk within their bounds, by making writers wait or by refusing them.

use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use super::engine::Engine;
use super::reserve::Reserve;
use crate::disk::Space;
use crate::model::{Error, Result};

/// What a checkpoint may need for a stream besides its records: a partly used block, and a directory.
pub const DISK_BYTES_PER_FILE: u64 = 8 << 10;
/// For plans, the stamp ceiling and the zeros ahead of the journal.
const DISK_MARGIN_BYTES: u64 = 1 << 20;
/// What a task that makes room leaves free for its own plan.
pub const PLAN_BYTES: u64 = 64 << 10;
/// For a journal segment, the small files of the control directory, and a new stream's directories.
const INODE_MARGIN: u64 = 16;

impl Engine {
    /// Whether the buffers or the journal use more than `percent` of their limit.
    pub fn pressure_is_above(&self, percent: u64) -> bool {
        self.buffers_are_above(percent) || self.journal_is_above(percent)
    }

    pub fn buffers_are_above(&self, percent: u64) -> bool {
        self.gauges.buffer_bytes.load(Relaxed) as u64 > self.options.buffer_bytes as u64 / 100 * percent
    }

    pub fn journal_is_above(&self, percent: u64) -> bool {
        self.gauges.journal_bytes.load(Relaxed) > self.options.journal_bytes / 100 * percent
    }

    /// Returns when the journal and the buffers can take more, and the disk has `bytes` for it.
    pub fn make_room(&self, bytes: u64) -> Result<()> {
        while self.pressure_is_above(100) {
            self.volume.writable()?;
            // A checkpoint that is under way frees memory plan by plan, so the wait is not for all of it.
            if let Some(mut plan) = self.plan.try_lock_for(std::time::Duration::from_millis(5)) {
                let relieved = self.relieve_pressure(&mut plan);
                if self.pressure_is_above(100) {
                    let written = relieved.and(self.checkpoint_all(&mut plan));
                    self.empty_journal()?;
                    // Streams that are stuck concern the others only if they leave no room.
                    written.or_else(|cause| if self.pressure_is_above(100) { Err(cause) } else { Ok(()) })?;
                    break;
                }
            }
        }
        self.check_space(bytes).or_else(|_| {
            // A checkpoint frees the journal, and the space held back for itself.
            if self.gauges.buffer_bytes.load(Relaxed) > 0 {
                self.checkpoint_all(&mut self.plan.lock()).or_else(|_| self.volume.writable())?;
                self.empty_journal().or_else(|_| self.volume.writable())?;
            }
            self.check_space(bytes)
        })
    }

    /// Refuses to use `bytes` of the disk if the buffers could then not be written.
    pub fn check_space(&self, bytes: u64) -> Result<()> {
        self.check_space_in(&self.root, bytes)
    }

    /// The same for a directory of the tree, which a link may have put on another disk.
    pub fn check_space_in(&self, directory: &Path, bytes: u64) -> Result<()> {
        self.check_fits(directory, self.volume.space(directory)?, bytes)
    }

    /// The same for a rewrite, which may take all that there is if its task is to make room.
    pub fn check_space_to_rewrite(&self, directory: &Path, bytes: u64) -> Result<()> {
        let space = self.volume.space(directory)?;
        if self.reserve.is_in_use() && space.free_bytes > bytes + PLAN_BYTES {
            Ok(())
        } else {
            self.check_fits(directory, space, bytes)
        }
    }

    /// Like [`Engine::check_space_in`], for a disk that has this `space`.
    pub fn check_fits(&self, directory: &Path, space: Space, bytes: u64) -> Result<()> {
        let lent_bytes = if self.reserve.is_in_use() { Reserve::bytes_on(space) } else { 0 };
        let (free_bytes, needed_bytes) = (space.free_bytes, self.needed_bytes(bytes) + lent_bytes);
        if free_bytes < needed_bytes {
            return Err(Error::DiskFull { free_bytes, needed_bytes });
        }
        let Some(inodes) = space.free_inodes.filter(|inodes| *inodes < INODE_MARGIN) else { return Ok(()) };
        let cause = format!("the disk is full, with {inodes} inodes free; writes resume when there is room");
        Err(Error::io("make files", directory, io::Error::new(io::ErrorKind::StorageFull, cause)))
    }

    /// What must be free for `bytes` to be used, and the buffers to be written after that.
    fn needed_bytes(&self, bytes: u64) -> u64 {
        let buffered = self.gauges.buffer_bytes.load(Relaxed) as u64
            + self.gauges.buffered_streams.load(Relaxed) as u64 * DISK_BYTES_PER_FILE;
        bytes + buffered + DISK_MARGIN_BYTES
    }
}
