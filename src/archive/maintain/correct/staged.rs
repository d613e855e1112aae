//! The records of a correction, held in a scratch file until all of them have come.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Corrector;
use super::aside::Tally;
use crate::archive::maintain::removal::{Removal, covered_by};
use crate::archive::memory::Buffer;
use crate::archive::read::{Deduper, Snapshot};
use crate::archive::tree::{StreamFiles, StreamIndex};
use crate::archive::write::{Spool, check_packets, into_blocks};
use crate::format::Block;
use crate::format::journal::{Batch, Record, Records};
use crate::model::{
    Corrected, CorrectedStream, Day, Error, Malformed, Packet, Points, Result, Stream, StreamId, Time, Window,
};

/// One day of one stream is held in memory while it is written.
const MAX_DAY_BYTES: usize = 1 << 30;
/// The most stretches, and the most days of streams, that are kept track of.
const MAX_NOTES: usize = 1 << 22;

/// Nothing of it is in the archive before [`Corrector::correct`](super::Corrector::correct).
pub struct Staged {
    spool: Spool,
    index: Arc<StreamIndex>,
    pub(super) streams: BTreeMap<StreamId, StagedStream>,
    /// The number of the input that is being added.
    input: u64,
    calls: u64,
    notes: usize,
}

pub struct StagedStream {
    pub stream: Stream,
    pub records: u64,
    pub days: BTreeMap<Day, StagedDay>,
    covered: Vec<Window>,
    /// From the first point of each input to its last.
    point_spans: BTreeMap<u64, Window>,
}

pub struct StagedDay {
    /// The offset and length of each part, in order of arrival.
    parts: Vec<(u64, usize)>,
    /// The last instant that its records cover.
    pub last: Time,
}

impl Staged {
    pub(crate) fn new(spool: Spool, index: &Arc<StreamIndex>) -> Self {
        Self { spool, index: Arc::clone(index), streams: BTreeMap::new(), input: 0, calls: 0, notes: 0 }
    }

    /// How often [`Staged::add`] has succeeded.
    pub fn calls(&self) -> u64 {
        self.calls
    }

    /// What follows comes from another file. Between the points of two files nothing is replaced.
    pub fn begin_input(&mut self) {
        self.input += 1;
    }

    /// Keeps the packets for the correction. Readers do not see them yet.
    pub fn add(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        let stream = self.index.descriptions().resolve_stream(stream.clone());
        check_packets(stream.id(), &packets)?;
        let (points, mut blocks) = into_blocks(packets);
        let (records, days, covered, point_spans) = Default::default();
        let staged = StagedStream { stream: stream.clone(), records, days, covered, point_spans };
        let staged = self.streams.entry(stream.id()).or_insert(staged);
        staged.stream = staged.stream.clone().max(stream.clone());
        if let (Some(&first), Some(last)) = (points.times().first(), points.times().last()) {
            let span = staged.point_spans.entry(self.input).or_insert(Window::new(first, first));
            *span = Window::new(span.start.min(first), span.end.max(last.plus_nanos(1)));
        }
        let covered = Removal::of_windows(blocks.iter().map(|block| covered_by(&block.summary)).collect());
        staged.covered.extend(covered.windows());
        self.notes += covered.windows().len();
        Block::split(points.into(), &mut blocks);
        blocks.sort_by_key(|block| block.summary.start.day());
        for of_day in blocks.chunk_by(|block, next| block.summary.start.day() == next.summary.start.day()) {
            let (Some(first), mut batch) = (of_day.first().map(|block| block.summary.start), Batch::default()) else {
                continue;
            };
            batch.push_blocks(&stream, of_day);
            let day = staged.days.entry(first.day()).or_insert(StagedDay { parts: Vec::new(), last: first });
            self.notes += 1;
            if self.notes > MAX_NOTES
                || day.parts.iter().map(|(_, len)| len).sum::<usize>() + batch.bytes() > MAX_DAY_BYTES
            {
                return Err(Error::TooLarge(
                    "a correction has at most 1 GiB for a day of a stream, and 4 million stretches; split it".into(),
                ));
            }
            let offset = self.spool.len();
            self.spool.append(batch.body())?;
            day.parts.push((offset, batch.bytes()));
            day.last = of_day.iter().map(|block| block.summary.last()).fold(day.last, Ord::max);
            staged.records += batch.amount().records;
        }
        self.calls += 1;
        Ok(())
    }

    /// The records of a day, sorted. What several inputs have is there once, as after an import.
    pub(super) fn read(&self, stream_files: &Arc<StreamFiles>, day: &StagedDay) -> Result<Buffer> {
        let mut all = Snapshot::of_files(stream_files, Vec::new(), Vec::new());
        for &(offset, len) in &day.parts {
            let (mut body, mut points, mut blocks) = (vec![0; len], Points::default(), Vec::new());
            self.spool.read(offset, &mut body)?;
            let garbled = |problem: Malformed| Error::internal(format!("the scratch file is garbled: {problem}"));
            for record in Records::new(&body) {
                let Record::Block(_, block) = record.map_err(garbled)? else { continue };
                match block.packet().map_err(garbled)? {
                    Packet::Points(more) => points.append(&more),
                    _ => blocks.push(*block),
                }
            }
            let mut deduper = Deduper::new(&all, false);
            deduper.dedupe(blocks)?;
            let (points, blocks) = (deduper.dedupe_points(&points)?, deduper.new_blocks.into_blocks());
            blocks.into_iter().for_each(|block| all.buffer.add_block(block));
            all.buffer.add_points(&points, Default::default());
            all.buffer.sort();
        }
        Ok(all.buffer)
    }
}

impl StagedStream {
    /// The times that it covers.
    pub fn cover(&self) -> Removal {
        Removal::of_windows(self.covered.iter().chain(self.point_spans.values()).copied().collect())
    }
}

impl Corrector {
    /// What an import would add of `staged`.
    pub(super) fn count_new(&self, staged: &Staged) -> Result<Corrected> {
        let mut corrected = Corrected::default();
        for (id, own) in &staged.streams {
            let (stream_files, mut added) = (self.catalog.stream_files(*id), Tally::default());
            for (day, parts) in &own.days {
                let (records, window) =
                    (staged.read(&stream_files, parts)?, Window::new(day.start(), parts.last.day().end()));
                let stored = self.reader.snapshot(*id, window, Packet::MAX_DURATION_NANOS)?;
                let mut deduper = Deduper::new(&stored, false);
                let points = deduper.dedupe_points(records.points())?;
                deduper.dedupe(records.into_blocks())?;
                deduper.new_blocks.add_points(&points, Default::default());
                deduper.new_blocks.pieces().iter().for_each(|(_, piece)| added.count(piece));
            }
            corrected.duplicate += own.records.saturating_sub(added.records);
            let (stream, (first, last)) = (self.index.descriptions().named(own.stream.clone()), added.span.unzip());
            let row = CorrectedStream { stream, removed: 0, added: added.records, first, last, effects: Vec::new() };
            corrected.streams.extend((added.records > 0).then_some(row));
        }
        Ok(corrected)
    }
}
