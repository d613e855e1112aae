//! Reading a window of a stream.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::Reader;
use super::pieces::{Pieces, Reread};
use super::points_and_raw::PointsAndRaw;
use super::snapshot::Snapshot;
use crate::archive::env::Reading;
use crate::archive::memory::{SMALL_COPY_BYTES, decode};
use crate::file::{Merge, Piece, Source, without_waiting};
use crate::format::{Block, Columns, Format, Summary};
use crate::model::{Amount, Error, Packet, Points, Result, StreamId, Window};

/// A read of up to this many points is counted by reading it, and a longer one from the index.
const SHORT_READ_POINTS: usize = 16 << 10;
/// A read from memory goes by a look at the disk that is at most this old.
pub(super) const TRUSTED_CHECK: Duration = Duration::from_millis(100);

/// A packet of points ends once it has this much text.
const PACKET_TEXT_BYTES: usize = 1 << 20;

/// Called before each step of a read, such as one block. Its error ends the read.
pub type StepHook = Arc<dyn Fn() -> Result<()> + Send + Sync>;

pub fn unlimited() -> StepHook {
    Arc::new(|| Ok(()))
}

/// The packets of a window, in order of their start, as they were when the query began. After an error it ends.
///
/// Points and RAW samples are cut to the window. An ANY or miniSEED record that overlaps it comes whole.
pub struct Packets {
    merge: Option<Merge<Pieces, Reread>>,
    id: StreamId,
    window: Window,
    /// Whether points keep their types. Otherwise they are all floats.
    is_typed: bool,
    /// The rest of a piece in which the type changes.
    parts: VecDeque<Points>,
    reading: Reading,
}

/// A packet of a query, before the header of a miniSEED record is parsed.
pub enum Unparsed {
    MiniSeed(Block),
    Other(Packet),
}

impl Packets {
    /// For a reader who knows only floats. A number becomes the nearest one, and text NaN.
    #[must_use]
    pub(crate) fn into_floats(self) -> Self {
        Self { is_typed: false, ..self }
    }

    /// The first packet of a piece. The others wait in `parts`.
    fn packet_of(mut points: Points, is_typed: bool, parts: &mut VecDeque<Points>) -> Option<Packet> {
        points.set_replacing(Vec::new());
        if points.values().is_float() || !is_typed {
            return Some(points.into_floats().into());
        }
        parts.extend(points.parts(0..points.len(), PACKET_TEXT_BYTES).map(|part| points.slice(part)));
        parts.pop_front().map(Packet::Points)
    }

    /// Like `next`, for a reader that passes most records on as they are.
    pub(crate) fn next_unparsed(&mut self) -> Option<Result<Unparsed>> {
        let (id, window, merge) = (self.id, self.window, self.merge.as_mut()?);
        let waiting = self.parts.pop_front().map(|points| Ok(Unparsed::Other(points.into())));
        let mut unparsed = |piece| {
            let packet = match piece {
                Ok(Piece::Points(points, _)) => Ok(Self::packet_of(points, self.is_typed, &mut self.parts)?),
                Ok(Piece::Block(block)) if matches!(block.summary.format, Format::MiniSeed { .. }) => {
                    return Some(Ok(Unparsed::MiniSeed(block)));
                }
                Ok(Piece::Block(block)) => match decode(id, &block) {
                    Ok(Packet::Raw(raw)) => Ok(Some(raw.cut(window)).filter(|raw| !raw.is_empty())?.into()),
                    whole => whole,
                },
                Ok(Piece::Item(_)) => return None,
                Err(error) => Err(error),
            };
            Some(packet.map(Unparsed::Other))
        };
        let found = waiting.or_else(|| merge.find_map(&mut unparsed));
        self.reading.note(&found, |unparsed| match unparsed {
            Unparsed::MiniSeed(block) => Amount::one(block.payload.len()),
            Unparsed::Other(packet) => Amount::of_packet(packet),
        });
        if !matches!(found, Some(Ok(_))) {
            self.merge = None;
        }
        found
    }

    pub(crate) fn parse(&mut self, unparsed: Unparsed) -> Result<Packet> {
        match unparsed {
            Unparsed::MiniSeed(block) => decode(self.id, &block).inspect_err(|_| self.merge = None),
            Unparsed::Other(packet) => Ok(packet),
        }
    }
}

impl Iterator for Packets {
    type Item = Result<Packet>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_unparsed()?.and_then(|unparsed| self.parse(unparsed)))
    }
}

pub fn check_has_packets(id: StreamId) -> Result<()> {
    match id {
        StreamId::Table(table) => Err(Error::invalid(format!("{table} holds keyed data, and no packets"))),
        _ => Ok(()),
    }
}

/// The points and RAW samples of a window, in sorted pieces, with their number known beforehand.
pub struct PointReader {
    read_ahead: VecDeque<Points>,
    samples: PointsAndRaw,
    total: u64,
    reading: Reading,
}

impl PointReader {
    fn new(snapshot: &Snapshot, window: Window, step: &StepHook, reading: Reading) -> Result<Self> {
        let samples = PointsAndRaw::new(snapshot.pieces(window, has_samples).stepping(step), window);
        let mut reader = Self { read_ahead: VecDeque::new(), samples, total: 0, reading };
        while let Some(points) = reader.samples.next().transpose()? {
            reader.total += points.len() as u64;
            reader.read_ahead.push_back(points);
            if reader.total > SHORT_READ_POINTS as u64 {
                reader.total = count_inside(snapshot, window, step)?;
                break;
            }
        }
        Ok(reader)
    }

    /// How many points the pieces hold together.
    pub fn total(&self) -> u64 {
        self.total
    }
}

impl Iterator for PointReader {
    type Item = Result<Points>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.read_ahead.pop_front().map(Ok).or_else(|| self.samples.next());
        self.reading.note(&next, |points| Amount::of_points(points.len()));
        next
    }
}

fn has_samples(summary: &Summary) -> bool {
    matches!(summary.format, Format::Points | Format::Raw { .. })
}

fn count_inside(snapshot: &Snapshot, window: Window, step: &StepHook) -> Result<u64> {
    if !snapshot.contested(window, step)?.is_empty() {
        let samples = PointsAndRaw::new(snapshot.pieces(window, has_samples).stepping(step), window);
        return samples.map(|points| Ok(points?.len() as u64)).sum();
    }
    let count = |summary: &Summary, read: &dyn Fn() -> Result<Block>| -> Result<u64> {
        if window.contains(summary.start) && window.contains(summary.last()) {
            return Ok(summary.records());
        }
        step()?;
        Ok(match decode(snapshot.id(), &read()?)? {
            Packet::Points(points) => points.range_in(window).len() as u64,
            Packet::Raw(raw) => raw.cut(window).len() as u64,
            _ => 0,
        })
    };
    let mut total = snapshot.buffer.points().len() as u64;
    for block in snapshot.buffer.blocks_touching(window).filter(|block| has_samples(&block.summary)) {
        total += count(&block.summary, &|| Ok(block.clone()))?;
    }
    for lookup in snapshot.lookups(window, window, has_samples) {
        step()?;
        let mut lookup = lookup?;
        while let Some(entry) = lookup.next().transpose()? {
            total += count(&entry.summary, &|| lookup.source().block(entry.clone()))?;
        }
    }
    Ok(total)
}

impl Reader {
    pub fn query(&self, id: StreamId, window: Window, step: &StepHook) -> Result<Packets> {
        check_has_packets(id)?;
        let reading = Reading::begin(self.env.counters());
        let snapshot = self.lasting_snapshot(id, window, Packet::MAX_DURATION_NANOS)?;
        let merge = Merge::new(snapshot.pieces(window, |_| true).stepping(step)).within(window);
        Ok(Packets { merge: Some(merge), id, window, is_typed: true, parts: VecDeque::new(), reading })
    }

    pub fn query_points(&self, id: StreamId, window: Window, step: &StepHook) -> Result<PointReader> {
        let reading = Reading::begin(self.env.counters());
        PointReader::new(&self.lasting_snapshot(id, window, 0)?, window, step, reading)
    }

    /// Like [`Reader::query_points`] for a short read, if all that it needs is in memory. The result reads no more.
    pub fn query_cached_points(&self, id: StreamId, window: Window, step: &StepHook) -> Option<PointReader> {
        let reading = Reading::begin(self.env.counters());
        let select = || {
            let buffers = self.buffers.lock();
            let bytes = buffers.of(id).map(|buffer| buffer.bytes_in(window)).sum::<usize>();
            (bytes <= SMALL_COPY_BYTES).then(|| buffers.select(id, window))
        };
        let (layers, buffer) = self.catalog.checked_lately(id, window, TRUSTED_CHECK, select)?;
        let mut snapshot = Snapshot::new(layers, buffer?, None);
        snapshot.buffer.sort();
        let reader = without_waiting(|| PointReader::new(&snapshot, window, step, reading)).ok()?;
        (reader.total <= SHORT_READ_POINTS as u64).then_some(reader)
    }
}

/// The decoded samples of a window, packet by packet in order of their start. After an error it ends.
///
/// Packets may overlap in time. ANY records and miniSEED text have no samples, and are left out.
pub struct SampleReader(pub(crate) Packets);

impl Iterator for SampleReader {
    type Item = Result<Columns>;

    fn next(&mut self) -> Option<Self::Item> {
        let window = self.0.window;
        let decoded = |packet: Result<Packet>| packet.and_then(Columns::of).map(|columns| columns.cut(window));
        let next = self.0.by_ref().map(decoded).find(|columns| !columns.as_ref().is_ok_and(Columns::is_empty))?;
        Some(next.inspect_err(|_| self.0.merge = None))
    }
}
