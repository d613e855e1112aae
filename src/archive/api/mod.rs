//! The [`Archive`]: what callers see, and the threads behind it.

mod health;
mod internal;
mod reads;
mod replay;
mod status;
mod tables;
mod threads;
mod unfiled;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;

use parking_lot::Mutex;

pub use self::health::{Faults, Health, Pulse, Trouble};
pub use self::replay::Replay;
pub use self::threads::{Alarm, yield_to_others};
pub use self::unfiled::{Unfiled, archive_around, read_unfiled};
use crate::archive::engine::Engine;
use crate::archive::options::{EnvOptions, Options};
use crate::archive::read::Packets;
use crate::model::{Packet, Pattern, Report, Result, Segment, Stored, Stream, StreamId, StreamInfo, Window};

/// An archive in a directory, open for reading and writing. Share it between threads in an [`Arc`].
///
/// A write that has returned is on the disk, and every later read sees it. One that fails, or is cut off by a crash,
/// is stored whole or not at all.
///
/// ```
/// use riffstore::{Archive, Packet, Points, Stream, Time, Window};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let directory = tempfile::tempdir()?;
/// let archive = Archive::open(&directory)?;
/// let boiler: Stream = "boiler/temperature".parse()?;
/// let noon: Time = "2026-01-05T12:00:00Z".parse()?;
/// archive.put(&boiler, Points::from_iter([(noon, 71.5)]))?;
///
/// for packet in archive.query(boiler.id(), Window::ALL)? {
///     if let Packet::Points(points) = packet? {
///         assert_eq!(points.times(), [noon]);
///     }
/// }
/// archive.close()?;
/// # Ok(())
/// # }
/// ```
pub struct Archive {
    pub(super) engine: Arc<Engine>,
    /// `None` once closed.
    pub(super) threads: Mutex<Option<Vec<JoinHandle<()>>>>,
}

impl Archive {
    /// Opens the archive in `directory` with the default options, and creates it if it is missing.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(directory, Options::default())
    }

    /// Opens an archive, and recovers it if it was not closed. Only one process can have it open.
    pub fn open_with(directory: impl AsRef<Path>, options: Options) -> Result<Self> {
        Self::open_in(directory, options, EnvOptions::default())
    }

    /// Stores a packet. RAW samples and whole records that the stream already has are left out; points are all kept.
    pub fn put(&self, stream: &Stream, packet: impl Into<Packet>) -> Result<Stored> {
        self.put_all(stream, vec![packet.into()])
    }

    /// Like [`Archive::put`], for packets that are stored together or not at all.
    pub fn put_all(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.engine.put(stream, packets)
    }

    /// Like [`Archive::put_all`], but points that the stream already has are left out too, so importing twice changes
    /// nothing. It writes sealed files directly, which pays for large amounts, best in whole days.
    pub fn import(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.import_many(vec![(stream.clone(), packets)])
    }

    /// Reads a window of a stream. An unknown stream has no packets.
    pub fn query(&self, id: StreamId, window: Window) -> Result<Packets> {
        self.open_engine()?.query(id, window)
    }

    /// The streams that `pattern` selects, sorted by name.
    pub fn streams(&self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.streams(pattern)
    }

    /// The segments, gaps and overlaps of the blocks that touch `window`, in time order. Only indexes are read.
    pub fn segments(&self, id: StreamId, window: Window) -> Result<Vec<Segment>> {
        self.open_engine()?.segments(id, window)
    }

    /// Moves all buffered records into their files. They were durable before; now a copy of the tree has them too.
    ///
    /// If the files of some cannot be reached, it moves all others and then fails with the reason. Those records are
    /// parked: they are safe and served, and are filed when the cause is gone.
    pub fn flush(&self) -> Result<()> {
        self.engine.flush()?;
        self.engine.check_all_filed()
    }

    /// Flushes, and seals every file.
    pub fn compact(&self) -> Result<Report> {
        self.engine.compact()
    }

    /// Reads and checks every byte of every file.
    pub fn verify(&self) -> Result<Report> {
        self.open_engine()?.verify()
    }

    /// Rebuilds each damaged file from what is sound in it. The original is kept in `.riffstore/damaged`.
    pub fn repair(&self) -> Result<Report> {
        self.open_engine()?.repair()
    }

    /// Deletes the points and samples in `window`, and the ANY and miniSEED records that start in it.
    pub fn purge(&self, pattern: &Pattern, window: Window) -> Result<Report> {
        self.engine.purge(pattern, window)
    }

    /// Repairs an archive that does not open because of [`Error::Damaged`](crate::Error::Damaged): its journal, and then its files.
    pub fn repair_journal(directory: impl AsRef<Path>) -> Result<Report> {
        Self::repair_journal_in(directory, Options { create: false, ..Options::default() }, EnvOptions::default())
    }

    /// Writes all buffers, empties the journal and lets go of the directory. Dropping does the same, but can only log
    /// a failure. Nothing is lost if it fails: the next start replays the journal.
    pub fn close(&self) -> Result<()> {
        let mut running = self.threads.lock();
        let Some(threads) = running.take() else { return Ok(()) };
        let engine = &self.engine;
        if engine.unsealed.lock().has_imported()
            && let Err(error) = engine.seal_imported()
        {
            tracing::warn!("imported files stay unsealed: {error}");
        }
        engine.closing.store(true, Relaxed);
        engine.drain();
        engine.checkpoint_alarm.ring();
        engine.watch_alarm.ring();
        engine.seal_alarm.ring();
        engine.scrub_alarm.ring();
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let closed = engine.shut();
        engine.lock.lock().take();
        closed
    }

    pub(super) fn open_engine(&self) -> Result<&Engine> {
        self.engine.check_open().map(|()| &*self.engine)
    }
}

impl Drop for Archive {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!("the journal is kept for the next start: {error}");
        }
    }
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Archive").field(&self.engine.root).finish()
    }
}
