//! Putting journal frames back into the buffers, without the records that the files already have.

use foldhash::HashMap;
use uuid::Uuid;

use crate::archive::journal::{Replayed, SegmentRange};
use crate::archive::memory::{Arrival, StreamBuffers};
use crate::archive::tree::Catalog;
use crate::format::Decoded;
use crate::format::journal::{Pair, Record, Records, split_pair};
use crate::model::{Day, Days, Malformed, Result, Stamp, StreamId, Time, Window};

/// A PUT of up to this many pairs is held, to be added together with others of its stream.
const FEW_PAIRS: usize = 4;
/// 48 MiB.
const MAX_HELD_PAIRS: usize = 1 << 20;

/// Where in the journal a record was.
#[derive(Clone, Copy)]
struct Origin {
    sequence: u64,
    stamp: Stamp,
    segments: SegmentRange,
}

pub struct Replay<'a> {
    catalog: &'a Catalog,
    now: Time,
    journal: u64,
    /// In order of arrival, the small PUTs of many streams would each miss the processor's caches several times.
    held: Vec<(Uuid, Pair, bool, Origin)>,
    /// For each stream, the stretch that was looked up last and the sequence up to which its file has the frames.
    watermarks: HashMap<StreamId, (Window, u64)>,
    buffers: StreamBuffers,
    pub newest: Stamp,
    pub frames: u64,
}

impl<'a> Replay<'a> {
    pub fn new(catalog: &'a Catalog, now: Time) -> Self {
        let (held, watermarks, buffers) = Default::default();
        Self { catalog, now, journal: 0, held, watermarks, buffers, newest: Stamp(0), frames: 0 }
    }

    pub fn into_buffers(mut self) -> Result<StreamBuffers> {
        self.release().map(|()| self.buffers)
    }

    pub fn frame(&mut self, replayed: &Replayed) -> Result<()> {
        let Replayed { frame, segments, path, journal } = *replayed;
        let located = |problem: Malformed| problem.at(path, frame.offset as u64);
        self.journal = journal;
        for record in Records::new(frame.body).stamped(frame.header.stamp) {
            let (stamp, record) = record.map_err(located)?;
            let origin = Origin { sequence: frame.header.sequence, stamp, segments };
            self.newest = self.newest.max(stamp);
            match record {
                Record::Pairs(uuid, pairs, replaces) if pairs.len() <= FEW_PAIRS => {
                    self.held.extend(pairs.iter().map(|pair| (uuid, *pair, replaces, origin)));
                }
                Record::Pairs(uuid, pairs, replaces) => {
                    self.release().and_then(|()| self.add_pairs(uuid, pairs, replaces, origin))?;
                }
                Record::Block(stream, block) => {
                    if let StreamId::Uuid(_) = stream.id() {
                        self.release()?;
                    }
                    if !self.is_filed(stream.id(), block.summary.start, origin).1 {
                        self.add(Record::Block(stream, block), origin).map_err(located)?;
                    }
                }
            }
            if self.held.len() >= MAX_HELD_PAIRS {
                self.release()?;
            }
        }
        self.frames += 1;
        Ok(())
    }

    /// Adds the held pairs, stream by stream. It must come before any later record of their streams.
    fn release(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        // Stable, so that each stream keeps its order of arrival.
        held.sort_by_key(|(uuid, ..)| uuid.as_u128());
        held.drain(..)
            .try_for_each(|(uuid, pair, replaces, origin)| self.add_pairs(uuid, &[pair], replaces, origin))?;
        self.held = held;
        Ok(())
    }

    fn add_pairs(&mut self, uuid: Uuid, mut pairs: &[Pair], replaces: bool, origin: Origin) -> Result<()> {
        while let Some(first) = pairs.first() {
            let (window, is_filed) = self.is_filed(StreamId::Uuid(uuid), split_pair(first).0, origin);
            let alike = 1 + pairs.iter().skip(1).take_while(|pair| window.contains(split_pair(pair).0)).count();
            if let Some(missing) = pairs.split_off(..alike).filter(|_| !is_filed) {
                self.add(Record::Pairs(uuid, missing, replaces), origin).map_err(Malformed::in_input)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, record: Record, Origin { sequence, stamp, segments }: Origin) -> Decoded<()> {
        self.buffers.set_applied(sequence.saturating_sub(1));
        self.buffers.add(record, Arrival { stamp, segments, time: self.now })
    }

    /// Whether a file that covers `time` has this frame, and the stretch for which the answer holds.
    fn is_filed(&mut self, id: StreamId, time: Time, origin: Origin) -> (Window, bool) {
        let (window, sequence) = match self.watermarks.get(&id) {
            Some(&(window, sequence)) if window.contains(time) => (window, sequence),
            _ => {
                let found = self.look_up(id, time.day());
                self.watermarks.insert(id, found);
                found
            }
        };
        (window, origin.sequence <= sequence)
    }

    fn look_up(&self, id: StreamId, day: Day) -> (Window, u64) {
        let (stream_files, one_day) = (self.catalog.stream_files(id), Days::only(day).window());
        let mut list = stream_files.list.lock();
        let mut is_known = matches!(self.catalog.list(id, &mut list, day.year()), Ok(true));
        let (mut window, mut sequence) = (one_day, 0);
        for file in list.files_in(one_day).iter().chain(list.parked_in(one_day)) {
            match file.meta(id).map(|meta| meta.trailer.watermark) {
                Ok(watermark) if watermark.journal == self.journal => sequence = sequence.max(watermark.sequence),
                Ok(_) => {}
                Err(_) => is_known = false,
            }
            if is_known && list.parked_in(file.days.window()).is_empty() {
                window = file.days.window();
            }
        }
        if !is_known {
            // The records are kept, and compared with the file once that can be read.
            self.catalog.parking().mark_uncompared(id, day);
        }
        (window, sequence)
    }
}
