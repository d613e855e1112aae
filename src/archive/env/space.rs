//! Refusing to fill the disk so far that the buffered records could not be written.

use std::io;
use std::path::Path;

use super::Env;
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

impl Env {
    /// Refuses to use `bytes` of the disk if the buffers could then not be written.
    pub fn check_space(&self, bytes: u64) -> Result<()> {
        self.check_space_in(&self.root, bytes)
    }

    /// Like [`Env::check_space`], for a directory of the tree, which a link may have put on another disk.
    pub fn check_space_in(&self, directory: &Path, bytes: u64) -> Result<()> {
        self.check_fits(directory, self.volume.space(directory)?, bytes)
    }

    /// Like [`Env::check_space_in`], for a rewrite, which may take all free space if its task is to make room.
    pub fn check_space_to_rewrite(&self, directory: &Path, bytes: u64) -> Result<()> {
        let space = self.volume.space(directory)?;
        if self.reserve.is_in_use() && space.free_bytes > bytes + PLAN_BYTES {
            Ok(())
        } else {
            self.check_fits(directory, space, bytes)
        }
    }

    /// Like [`Env::check_space_in`], for a disk that has this `space`.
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
        let buffered = self.counters.buffer_bytes.get() + self.counters.buffered_streams.get() * DISK_BYTES_PER_FILE;
        bytes + buffered + DISK_MARGIN_BYTES
    }
}
