//! Whether writes go on, as the threads that touch the disk have last seen it. Asking calls no disk, which may hang.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};

use crate::archive::env::Env;
use crate::model::{Error, NANOS_PER_SECOND, Result};

/// A group commit that takes longer has as good as stopped.
const STALLED_NANOS: i64 = 60 * NANOS_PER_SECOND;

/// Why an archive that should take writes does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    Stopping,
    /// A sync or the like has failed. Only a restart helps.
    DiskFailed,
    DiskFull,
    DiskStalled,
    /// A thread has panicked. Only a restart helps.
    Panicked,
    /// The buffers or the journal are full of records that can be neither filed nor parked.
    BuffersFull,
}

pub struct WriteMonitor {
    env: Arc<Env>,
    free_bytes: AtomicU64,
    is_full: AtomicBool,
    /// The room that the last group commit asked for, if it was refused, and otherwise 0.
    refused_bytes: AtomicU64,
    /// When the group commit that is under way began, or 0.
    committing_since: AtomicI64,
    /// Whether the last group commit found no room in the buffers or the journal.
    is_backed_up: AtomicBool,
}

impl WriteMonitor {
    pub fn new(env: &Arc<Env>) -> Self {
        let (free_bytes, is_full, refused_bytes, committing_since, is_backed_up) = Default::default();
        Self { env: Arc::clone(env), free_bytes, is_full, refused_bytes, committing_since, is_backed_up }
    }

    /// As of about a second ago.
    pub fn disk_free_bytes(&self) -> u64 {
        self.free_bytes.load(Relaxed)
    }

    /// `is_over_limit` tells whether the buffers or the journal are full.
    pub fn trouble(&self, is_over_limit: bool) -> Option<Trouble> {
        let since = self.committing_since.load(Relaxed);
        if self.env.check_open().is_err() {
            Some(Trouble::Stopping)
        } else if self.env.is_read_only() {
            None
        } else if self.env.has_panicked() {
            Some(Trouble::Panicked)
        } else if self.env.volume().writable().is_err() {
            Some(Trouble::DiskFailed)
        } else if since != 0 && self.env.now().nanos().saturating_sub(since) > STALLED_NANOS {
            Some(Trouble::DiskStalled)
        } else if self.is_full.load(Relaxed) {
            Some(Trouble::DiskFull)
        } else {
            (self.is_backed_up.load(Relaxed) && is_over_limit).then_some(Trouble::BuffersFull)
        }
    }

    /// Runs the part of a group commit that waits for the disk, which must have `room_bytes` for it.
    pub fn watch_commit<T>(&self, room_bytes: u64, commit: impl FnOnce() -> Result<T>) -> Result<T> {
        self.committing_since.store(self.env.now().nanos(), Relaxed);
        let outcome = commit();
        self.committing_since.store(0, Relaxed);
        let is_full = outcome.as_ref().is_err_and(Error::is_disk_full);
        self.refused_bytes.store(if is_full { room_bytes } else { 0 }, Relaxed);
        self.is_full.store(is_full, Relaxed);
        self.is_backed_up.store(outcome.is_err(), Relaxed);
        outcome
    }

    /// Notices without a write that the disk has filled up, or has room again.
    pub fn look_at_disk(&self) {
        if let Ok(space) = self.env.volume().space(self.env.root()) {
            self.free_bytes.store(space.free_bytes, Relaxed);
            let fits = self.env.check_fits(self.env.root(), space, self.refused_bytes.load(Relaxed));
            self.is_full.store(fits.is_err(), Relaxed);
        }
    }
}
