//! The state that the threads of an open archive share. Its behaviour is in the sibling modules, one for each job.
//!
//! Locks are taken in this order: `copying`, `rewriting`, a stream's claim, `plan`, `journal`, its file list, `buffers`.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use parking_lot::{Mutex, MutexGuard};

use super::api::{Alarm, Pulse};
use super::arrivals::{Feed, Purges, Recent, Stamps};
use super::change::{Plan, Unsealed};
use super::checkpoint::Stuck;
use super::counters::Counters;
use super::journal::Journal;
use super::maintain::{Cold, Orphans, Watch};
use super::memory::{BufferTable, ReadBudget};
use super::options::{EnvOptions, Options};
use super::read::Digests;
use super::reserve::Reserve;
use super::tree::{Catalog, Channels, Labels, NameIndex, Parking, SafetyLinks, layout};
use super::write::Queue;
use crate::disk::Volume;
use crate::model::{Error, Result, Time};

pub struct Engine {
    pub root: PathBuf,
    pub options: Options,
    pub env_options: EnvOptions,
    pub volume: Arc<Volume>,
    pub catalog: Catalog,
    pub cold: Cold,
    pub queue: Queue,
    pub journal: Mutex<Journal>,
    pub journal_id: u64,
    pub stamps: Mutex<Stamps>,
    pub buffers: Mutex<BufferTable>,
    pub gauges: Gauges,
    pub counters: Arc<Counters>,
    pub pulse: Pulse,
    pub loans: ReadBudget,
    /// Held while a query makes a large copy of a buffer.
    pub copying: Mutex<()>,
    pub stuck: Stuck,
    pub parking: Parking,
    pub names: Labels,
    pub links: Arc<SafetyLinks>,
    pub orphans: Orphans,
    pub reserve: Reserve,
    pub watch: Mutex<Watch>,
    pub plan: Mutex<Plan>,
    /// Held while temporary files exist.
    pub rewriting: Mutex<()>,
    pub unsealed: Mutex<Unsealed>,
    pub feed: Feed,
    pub recent: Mutex<Recent>,
    pub channels: Channels,
    pub roster: NameIndex,
    pub digests: Digests,
    pub purges: Purges,
    pub checkpoint_alarm: Alarm,
    pub watch_alarm: Alarm,
    pub seal_alarm: Alarm,
    pub scrub_alarm: Alarm,
    /// Set when closing begins: no new work is taken, and long work gives up.
    pub closing: AtomicBool,
    /// The lock against other processes. It is gone once the archive is closed.
    pub lock: Mutex<Option<Box<dyn Any + Send + Sync>>>,
}

/// Copies of sizes that every group commit looks at, so that it need not wait for their locks.
#[derive(Default)]
pub struct Gauges {
    pub buffer_bytes: AtomicUsize,
    pub buffered_streams: AtomicUsize,
    pub journal_bytes: AtomicU64,
}

impl Gauges {
    pub fn note_buffers(&self, buffers: &BufferTable) {
        self.buffer_bytes.store(buffers.bytes(), Relaxed);
        self.buffered_streams.store(buffers.stream_count(), Relaxed);
    }

    pub fn note_journal(&self, journal: &Journal) {
        self.journal_bytes.store(journal.bytes(), Relaxed);
    }
}

impl Engine {
    pub fn now(&self) -> Time {
        (self.env_options.clock)()
    }

    pub fn control(&self) -> PathBuf {
        self.root.join(layout::CONTROL_DIRECTORY)
    }

    pub fn check_open(&self) -> Result<()> {
        if self.closing.load(Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Fails if the archive is closing, or only serves a place.
    pub fn check_takes_writes(&self) -> Result<()> {
        self.cold.follower.as_ref().map_or_else(|| self.check_open(), |follower| Err(follower.refusal()))
    }

    /// The right to change files, unless the archive is closing or writes have stopped.
    pub fn lock_plan(&self) -> Result<MutexGuard<'_, Plan>> {
        let plan = self.plan.lock();
        self.check_takes_writes()?;
        plan.check_ended()?;
        Ok(plan)
    }
}
