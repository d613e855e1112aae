//! What every part of an open archive is handed: its directory, options, disk, clock and counters.

mod alarm;
mod counters;
mod options;
mod reserve;
mod space;
pub mod state;

use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub use self::alarm::{Alarm, yield_to_others};
pub use self::counters::{Counter, Counters, Histogram, Reading};
pub use self::options::{EnvOptions, Options, SyncMode};
use self::reserve::Reserve;
pub use self::reserve::ReserveInUse;
pub use self::space::{DISK_BYTES_PER_FILE, PLAN_BYTES};
pub use self::state::CONTROL_DIRECTORY;
use crate::disk::{Address, Barrier, SyncKind, Volume};
use crate::format::Meta;
use crate::model::{Error, Result, Time};

pub struct Env {
    root: PathBuf,
    options: Options,
    env_options: EnvOptions,
    volume: Arc<Volume>,
    counters: Arc<Counters>,
    /// The place that the archive serves, if it is read-only.
    follows: Option<Address>,
    reserve: Reserve,
    /// Set when closing begins: no new work is taken, and long work gives up.
    is_closing: AtomicBool,
    has_panicked: AtomicBool,
    has_hidden_label: AtomicBool,
}

impl Env {
    /// It does not touch the disk. `root` must be absolute.
    pub fn new(root: PathBuf, options: Options, env_options: EnvOptions, follows: Option<Address>) -> Arc<Self> {
        let volume = Arc::new(Volume::new(Arc::clone(&env_options.disk)));
        let (counters, reserve, is_closing, has_panicked) = Default::default();
        Arc::new(Self {
            root,
            options,
            env_options,
            volume,
            counters,
            follows,
            reserve,
            is_closing,
            has_panicked,
            has_hidden_label: false.into(),
        })
    }

    /// An empty data directory for the test of one part, with its control directory.
    #[cfg(test)]
    pub fn scratch() -> (tempfile::TempDir, Arc<Self>) {
        let directory = tempfile::tempdir().unwrap();
        let env = Self::new(directory.path().to_owned(), Options::default(), EnvOptions::default(), None);
        env.volume.create_directories(&env.control()).unwrap();
        (directory, env)
    }

    /// To be called with the META of each file that is written, or found in a year that was moved in.
    pub fn note_file(&self, meta: &Meta) {
        if meta.stream.label().is_some() && meta.version() > 1 {
            self.has_hidden_label.store(true, Relaxed);
        }
    }

    /// Whether this run has met a label in a file that the first release cannot read. That release would leave
    /// the stream out of what a pattern selects, without a word.
    pub fn has_hidden_label(&self) -> bool {
        self.has_hidden_label.load(Relaxed)
    }

    /// The data directory.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The directory of the journal and of all else that is not in the tree.
    pub fn control(&self) -> PathBuf {
        self.root.join(CONTROL_DIRECTORY)
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn env_options(&self) -> &EnvOptions {
        &self.env_options
    }

    pub fn volume(&self) -> &Arc<Volume> {
        &self.volume
    }

    pub fn counters(&self) -> &Arc<Counters> {
        &self.counters
    }

    pub fn now(&self) -> Time {
        (self.env_options.clock)()
    }

    /// Several segments fit in the journal, so that it can be retired piece by piece.
    pub fn segment_bytes(&self) -> u64 {
        self.env_options.segment_bytes.min(self.options.journal_bytes / 8)
    }

    /// A barrier for this many files, which syncs their whole device if they are many.
    pub fn barrier(&self, files: usize, contents: SyncKind, names: SyncKind) -> Barrier<'_> {
        Barrier::new(&self.volume, files > self.env_options.few_files, contents, names)
    }

    pub fn is_read_only(&self) -> bool {
        self.follows.is_some()
    }

    pub fn begin_closing(&self) {
        self.is_closing.store(true, Relaxed);
    }

    pub fn check_open(&self) -> Result<()> {
        if self.is_closing.load(Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Fails if the archive is closing, or only serves a place.
    pub fn check_takes_writes(&self) -> Result<()> {
        let refusal = |place| Error::invalid(format!("this server only reads {place}; write to one of its writers"));
        self.follows.as_ref().map_or_else(|| self.check_open(), |place| Err(refusal(place)))
    }

    pub fn has_panicked(&self) -> bool {
        self.has_panicked.load(Relaxed)
    }

    /// Runs `work`. If it panics, what the engine holds in memory is in doubt, so writes stop and nobody is left waiting.
    pub fn unless_panicking<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        std::panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
            self.has_panicked.store(true, Relaxed);
            Err(self.volume.stop_writes(Error::internal("riffstore has met a fault of its own; see the log")))
        })
    }
}
