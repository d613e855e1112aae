//! What a monitor asks of an archive. Unlike [`Archive::status`] it never calls the disk, which may be what hangs.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};

use super::Archive;
use crate::archive::counters::Counters;
use crate::archive::engine::Engine;
use crate::archive::tree::Absences;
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
    Backlog,
}

#[derive(Clone, Debug)]
pub struct Health {
    pub trouble: Option<Trouble>,
    /// As of about a second ago.
    pub disk_free_bytes: u64,
    pub journal_bytes: u64,
    pub journal_limit_bytes: u64,
    pub buffer_bytes: u64,
    pub buffer_limit_bytes: u64,
    pub faults: Faults,
}

/// What is wrong while writes go on.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// Their records can be neither filed nor parked, and stay in the journal.
    pub stuck_streams: u64,
    pub parked_streams: u64,
    pub parked_bytes: u64,
    pub unreachable_years: Vec<i32>,
    /// Those that were moved away while the archive was open.
    pub away_years: Vec<i32>,
    /// Known to be damaged, or to have disappeared.
    pub damaged_files: u64,
    /// Written shortly before another program deleted them, and kept until the tree can take their records.
    pub rescued_files: u64,
    /// How far the system's clock is ahead of the stamps, if that is over a day either way.
    pub clock_offset_seconds: i64,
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
    /// Whether the last group commit found no room in the buffers or the journal.
    is_backed_up: AtomicBool,
    has_panicked: AtomicBool,
    clock_offset_seconds: AtomicI64,
}

impl Pulse {
    pub fn note_clock_offset(&self, seconds: i64) {
        self.clock_offset_seconds.store(seconds, Relaxed);
    }
}

impl Archive {
    pub(crate) fn counters(&self) -> &Counters {
        &self.engine.counters
    }

    pub(crate) fn health(&self) -> Health {
        let Engine { pulse, gauges, options, .. } = &*self.engine;
        Health {
            trouble: self.engine.trouble(),
            disk_free_bytes: pulse.free_bytes.load(Relaxed),
            journal_bytes: gauges.journal_bytes.load(Relaxed),
            journal_limit_bytes: options.journal_bytes,
            buffer_bytes: gauges.buffer_bytes.load(Relaxed) as u64,
            buffer_limit_bytes: options.buffer_bytes as u64,
            faults: self.engine.faults(),
        }
    }
}

impl Engine {
    fn faults(&self) -> Faults {
        let Absences { away, mut unreachable } = self.catalog.years.absences();
        unreachable.extend(self.catalog.fences.years().into_iter().filter(|year| !away.contains(year)));
        unreachable.extend(self.unreachable_cold_years());
        unreachable.sort_unstable();
        unreachable.dedup();
        let damaged_files = self.catalog.caches.damaged_files() + self.catalog.missing_files().len();
        Faults {
            stuck_streams: self.stuck.count() as u64,
            parked_streams: self.parking.stream_count(),
            parked_bytes: self.parking.bytes(),
            unreachable_years: unreachable,
            away_years: away,
            damaged_files: damaged_files as u64 + u64::from(self.names.has_failed()),
            rescued_files: self.orphans.count() as u64,
            clock_offset_seconds: self.pulse.clock_offset_seconds.load(Relaxed),
        }
    }

    /// Runs `work`. If it panics, what the engine holds in memory is in doubt, so writes stop and nobody is left waiting.
    pub fn unless_panicking<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        std::panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
            self.pulse.has_panicked.store(true, Relaxed);
            Err(self.volume.stop_writes(Error::Server("riffstore has met a fault of its own; see the log".into())))
        })
    }

    fn trouble(&self) -> Option<Trouble> {
        let since = self.pulse.committing_since.load(Relaxed);
        if self.check_open().is_err() {
            Some(Trouble::Stopping)
        } else if self.cold.follower.is_some() {
            None
        } else if self.pulse.has_panicked.load(Relaxed) {
            Some(Trouble::Panicked)
        } else if self.volume.writable().is_err() {
            Some(Trouble::DiskFailed)
        } else if since != 0 && self.now().nanos().saturating_sub(since) > STALLED_NANOS {
            Some(Trouble::DiskStalled)
        } else if self.pulse.is_full.load(Relaxed) {
            Some(Trouble::DiskFull)
        } else {
            (self.pulse.is_backed_up.load(Relaxed) && self.pressure_is_above(100)).then_some(Trouble::Backlog)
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
        self.pulse.is_backed_up.store(outcome.is_err(), Relaxed);
        outcome
    }

    /// Notices without a write that the disk has filled up, or has room again.
    pub fn look_at_disk(&self) {
        if let Ok(space) = self.volume.space(&self.root) {
            self.pulse.free_bytes.store(space.free_bytes, Relaxed);
            let fits = self.check_fits(&self.root, space, self.pulse.refused_bytes.load(Relaxed));
            self.pulse.is_full.store(fits.is_err(), Relaxed);
        }
    }
}
