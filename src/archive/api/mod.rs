//! The [`Archive`]: what callers see, and the threads behind it.

mod health;
mod internal;
mod open;
mod reads;
mod recover;
mod replay;
mod tables;
mod threads;
mod unfiled;

use std::any::Any;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;

pub use self::health::{Faults, Health};
pub use self::unfiled::{Unfiled, archive_around, read_unfiled};
use crate::archive::arrivals::Sequencer;
use crate::archive::change::FileEditor;
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Alarm, Env, EnvOptions, Options};
use crate::archive::journal::Journal;
use crate::archive::maintain::{
    ColdStore, Corrector, Describer, Flusher, Packer, Purger, Repairer, Rescuer, Scrubber, Sealer, Watcher,
};
use crate::archive::read::{Aggregation, Latest, Packets, Reader, SampleReader, unlimited};
use crate::archive::subscribe::{Arrivals, Since, Subscriptions};
use crate::archive::tree::{Catalog, StreamIndex};
use crate::archive::write::{Committer, GroupCommit, WriteBatch};
use crate::model::{
    Description, DescriptionChange, Intervals, Packet, Pattern, Report, Result, Segment, Stored, Stream, StreamId,
    StreamInfo, TagFilter, Window,
};

/// An archive in a directory, open for reading and writing. Share it between threads in an [`Arc`].
///
/// A write that has returned is on the disk, and every later read sees it. If one fails, or is cut off by a crash,
/// each of its streams has all of it or none.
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
    engine: Arc<Engine>,
    /// `None` once closed.
    threads: Mutex<Option<Vec<JoinHandle<()>>>>,
}

/// The parts of an open archive and its tasks, wired together. The threads share it.
struct Engine {
    env: Arc<Env>,
    journal: Arc<Journal>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    reader: Arc<Reader>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    group: Arc<GroupCommit>,
    committer: Committer,
    subscriptions: Arc<Subscriptions>,
    rescuer: Arc<Rescuer>,
    flusher: Arc<Flusher>,
    sealer: Arc<Sealer>,
    cold: Arc<ColdStore>,
    packer: Packer,
    describer: Describer,
    corrector: Corrector,
    purger: Purger,
    repairer: Repairer,
    watcher: Watcher,
    scrubber: Scrubber,
    watch_alarm: Alarm,
    seal_alarm: Alarm,
    /// The lock against other processes. It is gone once the archive is closed.
    lock: Mutex<Option<Box<dyn Any + Send + Sync>>>,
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

    /// Stores a packet. RAW samples and whole records that the stream already has are left out. Points are all kept,
    /// unless [`Options::repeats`] says otherwise.
    pub fn put(&self, stream: &Stream, packet: impl Into<Packet>) -> Result<Stored> {
        self.put_all(stream, vec![packet.into()])
    }

    /// Like [`Archive::put`], for packets that are stored together or not at all.
    pub fn put_all(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.write(WriteBatch::of(vec![(stream.clone(), packets)], None))
    }

    /// Like [`Archive::put_all`], but points that the stream already has are left out too, so importing twice changes
    /// nothing. It writes sealed files directly, which pays for large amounts, best in whole days.
    pub fn import(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.write(WriteBatch::imported(vec![(stream.clone(), packets)]))
    }

    /// Stores the packets of several streams, and returns their counts together.
    ///
    /// All of it is stored or none, also after a crash. A batch of several streams holds up to 16 MiB, in which a point
    /// counts 16 bytes and its text.
    ///
    /// ```
    /// use riffstore::{Archive, Points, Repeats, Time, WriteBatch};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let archive = Archive::open(&directory)?;
    /// let noon: Time = "2026-01-05T12:00:00Z".parse()?;
    /// let mut batch = WriteBatch::new(Repeats::Keep);
    /// batch.add(&"boiler/flow".parse()?, Points::from_iter([(noon, 71.5)]));
    /// batch.add(&"boiler/return".parse()?, Points::from_iter([(noon, 54.0)]));
    /// assert_eq!(archive.write(batch)?.stored, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write(&self, batch: WriteBatch) -> Result<Stored> {
        self.store(batch).total()
    }

    /// Changes the name, unit, tags or note of a stream, which need not have data yet. Returns the new description.
    ///
    /// The name then works wherever a name does. It is refused if another stream has it, or if other rules of the
    /// archive's last server would hold under it and [`DescriptionChange::confirm`] is not set.
    ///
    /// ```
    /// use riffstore::{Archive, DescriptionChange, Points, Stream, Time};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let (archive, sensor) = (Archive::open(&directory)?, "b731a7d0-774b-012f-582a-482a14096e91".parse::<Stream>()?);
    /// archive.put(&sensor, Points::from_iter([(Time::now(), 71.5)]))?;
    ///
    /// let mut change = DescriptionChange::default();
    /// (change.name, change.unit) = (Some("boiler/flow".into()), Some("°C".into()));
    /// archive.describe(&sensor, &change)?;
    ///
    /// let found = archive.streams(&"boiler/*".parse()?)?;
    /// assert_eq!((found[0].stream.id(), found[0].description.unit.as_deref()), (sensor.id(), Some("°C")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn describe(&self, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        let engine = self.open_engine()?;
        engine.describer.describe(&engine.index.descriptions().resolve_stream(stream.clone()), change)
    }

    /// What is said about a stream. It is empty for one that was never described.
    pub fn description(&self, id: StreamId) -> Result<Description> {
        let descriptions = self.open_engine()?.index.descriptions();
        descriptions.failure().map_or_else(|| Ok(descriptions.of(descriptions.resolve(id))), Err)
    }

    /// Reads a window of a stream. An unknown stream has no packets.
    ///
    /// All points come as floats: integers and booleans as the nearest one, and text as NaN. See [`Archive::query_typed`].
    pub fn query(&self, id: StreamId, window: Window) -> Result<Packets> {
        self.query_typed(id, window).map(Packets::into_floats)
    }

    /// Like [`Archive::query`], with each point in the type that it was written in.
    ///
    /// ```
    /// use riffstore::{Archive, Packet, Points, Stream, Time, Values, Window};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let (archive, stream) = (Archive::open(&directory)?, "meter/pulses".parse::<Stream>()?);
    /// let points = Points::new(vec![Time::from_seconds(1_800_000_000)], Values::U64(vec![u64::MAX]))?;
    /// archive.put(&stream, points.clone())?;
    /// assert_eq!(archive.query_typed(stream.id(), Window::ALL)?.next().transpose()?, Some(Packet::Points(points)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn query_typed(&self, id: StreamId, window: Window) -> Result<Packets> {
        self.query_within(id, window, &unlimited())
    }

    /// The last point or sample of a stream.
    pub fn latest(&self, id: StreamId) -> Result<Option<Latest>> {
        self.open_engine()?.reader.latest(self.resolve(id))
    }

    /// The count, sum, mean, extremes, first and last of each stream's samples, in each interval of `window`.
    ///
    /// It takes points, RAW and miniSEED alike, works on all cores, and reads the summaries of sealed files where they fit.
    ///
    /// ```
    /// use riffstore::{Archive, Points, Stream, Time, Window};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let archive = Archive::open(&directory)?;
    /// let readings = [(0, 20.0), (1800, 22.0), (3600, 25.0)].map(|(second, value)| (Time::from_seconds(second), value));
    /// archive.put(&"home/env/room=101/temp".parse()?, Points::from_iter(readings))?;
    ///
    /// let streams = archive.select(&"home/*/temp".parse()?, &["room=1*".parse()?])?;
    /// let mut means = Vec::new();
    /// for bin in archive.aggregate(streams.iter().map(Stream::id), Window::ALL, "1h".parse()?)? {
    ///     means.extend(bin?.aggregate.mean());
    /// }
    /// assert_eq!(means, [21.0, 25.0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn aggregate(
        &self,
        streams: impl IntoIterator<Item = StreamId>,
        window: Window,
        intervals: Intervals,
    ) -> Result<Aggregation> {
        self.aggregate_within(streams.into_iter().collect(), window, &intervals, &unlimited())
    }

    /// The streams of samples that `pattern` and all `filters` select, sorted by name.
    ///
    /// Unlike [`Archive::streams`] it gives only their names, which it keeps in memory from the first call on.
    pub fn select(&self, pattern: &Pattern, filters: &[TagFilter]) -> Result<Vec<Stream>> {
        self.select_among(pattern, filters, Window::ALL, |_| true)
    }

    /// Reads the samples of a window as numbers, whether they are stored as points, RAW or miniSEED.
    ///
    /// ```
    /// use riffstore::{Archive, Rate, Raw, Sample, SampleType, Stream, Tag, Window};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let (archive, stream) = (Archive::open(&directory)?, "XX.DEMO..HHZ".parse::<Stream>()?);
    /// let start = "2026-01-05T12:00:00Z".parse()?;
    /// archive.put(&stream, Raw::new(start, Rate::new(1, 1), SampleType::I8, Tag::default(), vec![3, 4, 5])?)?;
    ///
    /// let mut values = Vec::new();
    /// for columns in archive.samples(stream.id(), Window::new(start, "2026-01-05T12:00:02Z".parse()?))? {
    ///     values.extend(columns?.values());
    /// }
    /// assert_eq!(values, [Sample::Int(3), Sample::Int(4)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn samples(&self, id: StreamId, window: Window) -> Result<SampleReader> {
        self.query_typed(id, window).map(SampleReader)
    }

    /// Follows the RAW, ANY and miniSEED packets of the channels that `pattern` matches, in their order of arrival.
    /// Points, and streams that are no channels, are not delivered.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use riffstore::{Archive, Rate, Raw, SampleType, Since, Stream, Tag};
    ///
    /// # let directory = tempfile::tempdir()?;
    /// let (archive, stream) = (Archive::open(&directory)?, "XX.DEMO..HHZ".parse::<Stream>()?);
    /// let mut arrivals = archive.subscribe(&"XX.*.*.HH?".parse()?, Since::Now)?;
    /// let raw = Raw::new("2026-01-05T12:00:00Z".parse()?, Rate::new(1, 1), SampleType::I8, Tag::default(), vec![3])?;
    /// archive.put(&stream, raw.clone())?;
    ///
    /// let received = arrivals.receive(Duration::from_secs(60))?.ok_or("nothing came")?;
    /// assert_eq!((received.stream, received.packets), (stream, vec![raw.into()]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subscribe(&self, pattern: &Pattern, since: Since) -> Result<Arrivals> {
        Arrivals::new(&self.open_engine()?.subscriptions, pattern, since)
    }

    /// The streams that `pattern` selects, sorted by name.
    pub fn streams(&self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.reader.streams(pattern)
    }

    /// The segments, gaps and overlaps of the blocks that touch `window`, in time order. Only indexes are read.
    pub fn segments(&self, id: StreamId, window: Window) -> Result<Vec<Segment>> {
        self.coverage(id, window)?.segments(&unlimited())
    }

    /// Moves all buffered records into their files. They were durable before; now a copy of the tree has them too.
    ///
    /// If the files of some cannot be reached, it moves all others and then fails with the reason. Those records are
    /// parked: they are safe and served, and are filed when the cause is gone.
    pub fn flush(&self) -> Result<()> {
        self.engine.flusher.flush()?;
        self.engine.flusher.check_all_filed()
    }

    /// Flushes, and seals every file.
    pub fn compact(&self) -> Result<Report> {
        self.engine.sealer.compact()
    }

    /// Rewrites the miniSEED records and integer RAW samples of `year` in fewer bytes. Reads give what they gave before.
    pub fn pack(&self, year: i32) -> Result<Report> {
        self.engine.packer.set_packed(year, true)
    }

    /// Rewrites the packed files of `year` in the form that CAPS reads.
    pub fn unpack(&self, year: i32) -> Result<Report> {
        self.engine.packer.set_packed(year, false)
    }

    /// Reads and checks every byte of every file.
    pub fn verify(&self) -> Result<Report> {
        self.open_engine()?.repairer.verify()
    }

    /// Rebuilds each damaged file from what is sound in it. The original is kept in `.riffstore/damaged`.
    pub fn repair(&self) -> Result<Report> {
        self.open_engine()?.repairer.repair()
    }

    /// Deletes the points and samples in `window`, and the ANY and miniSEED records that start in it.
    pub fn purge(&self, pattern: &Pattern, window: Window) -> Result<Report> {
        self.engine.purger.purge(pattern, window)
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
        if engine.editor.unsealed().has_imported()
            && let Err(error) = engine.sealer.seal_imported()
        {
            tracing::warn!("imported files stay unsealed: {error}");
        }
        engine.stop_threads();
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let closed = engine.shut();
        engine.lock.lock().take();
        closed
    }

    fn open_engine(&self) -> Result<&Engine> {
        self.engine.env.check_open().map(|()| &*self.engine)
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
        f.debug_tuple("Archive").field(&self.engine.env.root()).finish()
    }
}
