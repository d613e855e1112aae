//! Space that is held back, so that a purge or a move can make room on a disk that another program has filled.

use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::Env;
use crate::disk::{Access, Space};

const MOST_BYTES: u64 = 4 << 20;
/// It takes at most this part of a small disk.
const PARTS_OF_DISK: u64 = 32;

#[derive(Default)]
pub struct Reserve {
    is_kept: Mutex<bool>,
    users: AtomicU64,
}

/// While this lives, the reserve is given up for a task that makes room, and writers must leave it alone.
pub struct ReserveInUse<'a>(&'a Reserve);

impl Reserve {
    pub fn is_in_use(&self) -> bool {
        self.users.load(Relaxed) > 0
    }

    pub fn bytes_on(space: Space) -> u64 {
        MOST_BYTES.min(space.total_bytes / PARTS_OF_DISK)
    }
}

impl Drop for ReserveInUse<'_> {
    fn drop(&mut self) {
        self.0.users.fetch_sub(1, Relaxed);
    }
}

impl Env {
    fn reserve_path(&self) -> PathBuf {
        self.control().join("reserve")
    }

    /// Sets the space aside, if it is not and the disk can spare it. The file stays empty, so no backup copies it.
    pub fn keep_reserve(&self) {
        let (mut is_kept, path) = (self.reserve.is_kept.lock(), self.reserve_path());
        if *is_kept || self.reserve.is_in_use() || self.volume.writable().is_err() {
            return;
        }
        if let Ok(space) = self.volume.space(&self.root)
            && self.check_fits(&self.root, space, Reserve::bytes_on(space)).is_ok()
            && let Ok(file) =
                self.volume.open(&path, Access::Write).or_else(|_| self.volume.open(&path, Access::Create))
        {
            file.reserve(Reserve::bytes_on(space));
            *is_kept = true;
        }
    }

    /// Whether a task has been given the reserve, because the disk is full.
    pub fn is_making_room(&self) -> bool {
        self.reserve.is_in_use()
    }

    /// Gives the space up if the disk is full.
    pub fn give_up_reserve(&self) -> Option<ReserveInUse<'_>> {
        self.check_space(MOST_BYTES).err().filter(|error| error.is_disk_full())?;
        let mut is_kept = self.reserve.is_kept.lock();
        self.reserve.users.fetch_add(1, Relaxed);
        *is_kept &= self.volume.remove(&self.reserve_path()).is_err();
        Some(ReserveInUse(&self.reserve))
    }
}
