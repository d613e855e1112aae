//! The envelope of a window, made one day of one file at a time, so that whoever waits for it can leave.
//!
//! It is always exact. Bins of whole minutes are put together from digests of the days, which are remembered.

use std::sync::Arc;
use std::thread;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::Reader;
use super::bins::{Bin, Bins};
use super::packets::{check_has_packets, unlimited};
use super::pieces::{Pieces, Reread};
use super::snapshot::Snapshot;
use crate::archive::memory::decode;
use crate::archive::tree::FileRef;
use crate::file::{Blocks, Lookup, Merge, Piece};
use crate::format::Summary;
use crate::model::{Day, Days, Kind, NANOS_PER_SECOND, Packet, Result, StreamId, Tag, Time, Window};

const MINUTE_NANOS: i64 = 60 * NANOS_PER_SECOND;
const HOUR_NANOS: i64 = 60 * MINUTE_NANOS;
/// How many pieces of a merge are one step.
const MERGED_PIECES: usize = 256;
/// A day of a stream takes about 100 KB by the minute, and 2 KB by the hour.
const MINUTES_BYTES: u64 = 48 << 20;
const HOURS_BYTES: u64 = 16 << 20;

/// The bins of one day of one file.
struct Digest {
    bins: Box<[Bin]>,
    unit: Option<Tag>,
}

/// By the identity of a file's view, which changes with its content, so nothing here goes stale.
type DigestCache = Cache<((u64, u64), Day), Arc<Digest>, ByMemory>;

/// The hours are kept apart, so that the minutes of one stream do not push out the years of others.
pub struct Digests {
    minutes: DigestCache,
    hours: DigestCache,
}

#[derive(Clone)]
struct ByMemory;

impl<Key> Weighter<Key, Arc<Digest>> for ByMemory {
    fn weight(&self, _: &Key, digest: &Arc<Digest>) -> u64 {
        // Two more stand for the cache's own entry.
        ((digest.bins.len() + 2) * size_of::<Bin>()) as u64
    }
}

impl Default for Digests {
    fn default() -> Self {
        let cache = |items, bytes| Cache::with_weighter(items, bytes, ByMemory);
        Self { minutes: cache(512, MINUTES_BYTES), hours: cache(4096, HOURS_BYTES) }
    }
}

impl Digests {
    fn of(&self, id: StreamId, file: &FileRef, day: Day, grain_nanos: i64) -> Result<Arc<Digest>> {
        let cache = if grain_nanos == HOUR_NANOS { &self.hours } else { &self.minutes };
        cache.get_or_insert_with(&(file.view.identity(), day), || {
            let window = Days::only(day).window();
            let mut bins = Bins::new(window, grain_nanos.unsigned_abs());
            if grain_nanos == HOUR_NANOS {
                self.of(id, file, day, MINUTE_NANOS)?.add_to(&mut bins, window);
            } else if file.meta(id)?.trailer.is_packed() {
                read_in_halves(id, file, window, &mut bins)?;
            } else {
                read(id, file, window, &mut bins)?;
            }
            Ok(Arc::new(Digest::of(&bins)))
        })
    }
}

impl Digest {
    fn of(bins: &Bins) -> Self {
        Self { bins: bins.filled().copied().collect(), unit: bins.unit }
    }

    fn add_to(&self, bins: &mut Bins, within: Window) {
        self.bins.iter().filter(|part| within.contains(part.first)).for_each(|part| bins.add_bin(part));
        bins.unit = self.unit.or(bins.unit);
    }
}

fn has_samples(summary: &Summary) -> bool {
    summary.format.kind() != Kind::Any
}

fn read(id: StreamId, file: &FileRef, within: Window, bins: &mut Bins) -> Result<()> {
    for found in Blocks::new(Lookup::new(file.view.clone(), file.meta(id)?, within).only(has_samples)) {
        bins.add_packet(decode(id, &found?.1)?, within);
    }
    Ok(())
}

/// Like [`read`] for the minutes of a day, on two threads: unpacking takes five times as long as all the rest.
fn read_in_halves(id: StreamId, file: &FileRef, day: Window, minutes: &mut Bins) -> Result<()> {
    let noon = day.start.plus_nanos(12 * HOUR_NANOS);
    let read_afternoon = || {
        let afternoon = Window::new(noon, day.end);
        let mut bins = Bins::new(afternoon, MINUTE_NANOS.unsigned_abs());
        read(id, file, afternoon, &mut bins).map(|()| Digest::of(&bins))
    };
    thread::scope(|scope| {
        let helper = thread::Builder::new().spawn_scoped(scope, read_afternoon);
        read(id, file, Window::new(day.start, noon), minutes)?;
        let afternoon = helper.ok().and_then(|helper| helper.join().ok()).unwrap_or_else(read_afternoon);
        afternoon.map(|digest| digest.add_to(minutes, day))
    })
}

/// An envelope in the making, of the stream as it was when it began.
pub struct Envelope {
    digests: Arc<Digests>,
    snapshot: Snapshot,
    window: Window,
    bins: Bins,
    /// Of the digests that fit the bins.
    grain_nanos: Option<i64>,
    files_done: usize,
    /// How far the next file has been read.
    reached: Time,
    /// Takes the place of the files if points may be hidden, since only a merge of all layers tells which.
    merge: Option<Merge<Pieces, Reread>>,
}

impl Envelope {
    /// Neither `window` nor `count` may be empty.
    pub fn new(reader: &Reader, id: StreamId, window: Window, count: usize) -> Result<Self> {
        check_has_packets(id)?;
        let nanos = window.end.nanos().abs_diff(window.start.nanos());
        let mut bins = Bins::new(window, nanos.div_ceil(count as u64));
        // A short window is not worth the digest of its whole day.
        let fits = |grain: &i64| {
            nanos >= HOUR_NANOS.unsigned_abs() && bins.is_aligned_to(*grain) && window.end.nanos() % grain == 0
        };
        let grain_nanos = [HOUR_NANOS, MINUTE_NANOS].into_iter().find(fits);

        let snapshot = reader.lasting_snapshot(id, window, Packet::MAX_DURATION_NANOS)?;
        let is_contested = !snapshot.contested(window, &unlimited())?.is_empty();
        let merge = is_contested.then(|| Merge::new(snapshot.pieces(window, has_samples)).within(window));
        if merge.is_none() {
            bins.add_packet(snapshot.buffer.points().clone().into(), window);
            for block in snapshot.buffer.blocks_touching(window).filter(|block| has_samples(&block.summary)) {
                bins.add_packet(decode(id, block)?, window);
            }
        }
        let digests = Arc::clone(&reader.digests);
        Ok(Self { digests, snapshot, window, bins, grain_nanos, files_done: 0, reached: window.start, merge })
    }

    /// Reads up to one day of one file. False once all is read.
    pub fn advance(&mut self) -> Result<bool> {
        let id = self.snapshot.id();
        if let Some(merge) = &mut self.merge {
            for _ in 0..MERGED_PIECES {
                match merge.next().transpose()? {
                    Some(Piece::Points(points, _)) => self.bins.add_packet(points.into(), self.window),
                    Some(Piece::Block(block)) => self.bins.add_packet(decode(id, &block)?, self.window),
                    Some(Piece::Item(_)) | None => return Ok(false),
                }
            }
            return Ok(true);
        }
        for file in self.snapshot.all_files().skip(self.files_done) {
            let trailer = file.meta(id)?.trailer;
            let from = self.reached.max(trailer.first.day().start());
            if from >= self.window.end || from > trailer.last {
                (self.files_done, self.reached) = (self.files_done + 1, self.window.start);
                continue;
            }
            let within = Window::new(from, from.day().end().min(self.window.end));
            match self.grain_nanos.map(|grain| self.digests.of(id, file, from.day(), grain)) {
                Some(Ok(digest)) => digest.add_to(&mut self.bins, within),
                // What spoils the digest of a day may lie outside the window.
                Some(Err(_)) | None => read(id, file, within, &mut self.bins)?,
            }
            self.reached = within.end;
            return Ok(true);
        }
        Ok(false)
    }

    /// Those that have samples, in order.
    pub fn columns(&self) -> impl Iterator<Item = &Bin> {
        self.bins.filled()
    }

    /// That of the RAW samples, if there are any.
    pub fn unit(&self) -> Option<Tag> {
        self.bins.unit
    }
}
