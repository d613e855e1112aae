//! What a monitor asks of an archive. Unlike [`Archive::status`] it never calls the disk, which may be what hangs.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};

use super::engine::Engine;
use super::{Archive, Counters};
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
}

#[derive(Clone, Copy, Debug)]
pub struct Vitals {
    pub trouble: Option<Trouble>,
    /// As of about a second ago.
    pub disk_free_bytes: u64,
    pub journal_bytes: u64,
    pub journal_limit_bytes: u64,
    pub buffer_bytes: u64,
    pub buffer_limit_bytes: u64,
    pub stuck_streams: u64,
}

/// What the threads that do touch the disk have last seen of it.
#[derive(Default)]
pub struct Pulse {
    free_bytes: AtomicU64,
    is_full: AtomicBool,
    /// The room that the last group commit asked for, if it was refused, and otherwise 0.
    refused_bytes: AtomicU64,
    /// When the group commit that is under way began, or 0.
    committing_since: AtomicI64,
}

impl Archive {
    pub(crate) fn counters(&self) -> &Counters {
        &self.engine.counters
    }

    pub(crate) fn vitals(&self) -> Vitals {
        let Engine { pulse, gauges, options, stuck, .. } = &*self.engine;
        Vitals {
            trouble: self.engine.trouble(),
            disk_free_bytes: pulse.free_bytes.load(Relaxed),
            journal_bytes: gauges.journal_bytes.load(Relaxed),
            journal_limit_bytes: options.journal_bytes,
            buffer_bytes: gauges.buffer_bytes.load(Relaxed) as u64,
            buffer_limit_bytes: options.buffer_bytes as u64,
            stuck_streams: stuck.count() as u64,
        }
    }
}

impl Engine {
    fn trouble(&self) -> Option<Trouble> {
        let since = self.pulse.committing_since.load(Relaxed);
        if self.check_open().is_err() {
            Some(Trouble::Stopping)
        } else if self.cold.follower.is_some() {
            None
        } else if self.volume.writable().is_err() {
            Some(Trouble::DiskFailed)
        } else if since != 0 && self.now().nanos().saturating_sub(since) > STALLED_NANOS {
            Some(Trouble::DiskStalled)
        } else {
            self.pulse.is_full.load(Relaxed).then_some(Trouble::DiskFull)
        }
    }

    /// Runs the part of a group commit that waits for the disk, which must have `room_bytes` for it.
    pub fn watch_commit<T>(&self, room_bytes: u64, commit: impl FnOnce() -> Result<T>) -> Result<T> {
        self.pulse.committing_since.store(self.now().nanos(), Relaxed);
        let outcome = commit();
        self.pulse.committing_since.store(0, Relaxed);
        let is_full = outcome.as_ref().is_err_and(Error::is_disk_full);
        self.pulse.refused_bytes.store(if is_full { room_bytes } else { 0 }, Relaxed);
        self.pulse.is_full.store(is_full, Relaxed);
        outcome
    }

    /// Notices without a write that the disk has filled up, or has room again.
    pub fn look_at_disk(&self) {
        if let Ok(free_bytes) = self.volume.free_bytes(&self.root) {
            self.pulse.free_bytes.store(free_bytes, Relaxed);
            let needed_bytes = self.needed_bytes(self.pulse.refused_bytes.load(Relaxed));
            self.pulse.is_full.store(free_bytes < needed_bytes, Relaxed);
        }
    }
}
