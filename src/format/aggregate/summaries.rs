//! The summaries of a sealed file: an [`Aggregate`] for each day, and for shorter stretches if there is room.

use std::collections::BTreeMap;

use super::{Aggregate, ExactSum, Extremes, Number};
use crate::format::{Columns, Cursor, Decoded, Extra, ExtraTag, Put, first_from};
use crate::model::{Malformed, NANOS_PER_SECOND, Packet, Time};

/// The lengths of stretches, in the order of [`ExtraTag::SUMMARIES`]. Each divides the one before it.
const STRETCH_SECONDS: [i64; 4] = [86_400, 3600, 900, 60];
/// With fewer samples, a stretch would take too much of the file however badly they compress.
const MIN_SAMPLES_IN_STRETCH: u64 = 150;
/// So many stretches are gathered before their samples are judged to be too few.
const TRIAL_STRETCHES: usize = 8;
/// That is 45 days by the minute.
const MAX_STRETCHES: usize = 1 << 16;

const INTEGER: u8 = 0;
const LARGE_INTEGER: u8 = 1;
const F32: u8 = 4;
const F64: u8 = 8;

/// The stretches of one length that have samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Summaries {
    /// A position in [`STRETCH_SECONDS`].
    level: usize,
    /// By their number, counted from the epoch.
    stretches: BTreeMap<i64, Aggregate>,
    samples: u64,
}

impl Summaries {
    /// Empty, with the shortest stretches.
    pub fn finest() -> Self {
        Self::at(STRETCH_SECONDS.len() - 1)
    }

    /// Empty, for the chunk with this tag.
    pub fn for_tag(tag: ExtraTag) -> Option<Self> {
        ExtraTag::SUMMARIES.iter().position(|known| *known == tag).map(Self::at)
    }

    fn at(level: usize) -> Self {
        Self { level, stretches: BTreeMap::new(), samples: 0 }
    }

    pub fn stretch_nanos(&self) -> i64 {
        STRETCH_SECONDS.get(self.level).map_or(i64::MAX, |seconds| seconds * NANOS_PER_SECOND)
    }

    /// In time order, each with its start.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Time, &Aggregate)> {
        self.stretches.iter().map(|(number, aggregate)| (self.start_of(*number), aggregate))
    }

    fn start_of(&self, number: i64) -> Time {
        Time::from_nanos(number.saturating_mul(self.stretch_nanos()))
    }

    /// Points must be sorted. The samples of a record that cannot be decoded count where it starts.
    pub fn add(&mut self, packet: Packet) {
        let nanos = self.stretch_nanos();
        let stated =
            if let Packet::MiniSeed(record) = &packet { Some((record.start(), record.sample_count())) } else { None };
        match (Columns::of(packet), stated) {
            (Ok(columns), _) => {
                let mut rest = columns.numbers().1;
                self.samples += rest.len() as u64;
                while !rest.is_empty() {
                    let number = columns.time_of(rest.start).nanos().div_euclid(nanos);
                    let end =
                        first_from(self.start_of(number + 1), rest.start + 1..rest.end, |index| columns.time_of(index));
                    self.stretches.entry(number).or_default().add(&columns, rest.start..end);
                    rest.start = end;
                }
            }
            (Err(_), Some((start, count @ 1..))) => {
                self.samples += u64::from(count);
                self.stretches.entry(start.nanos().div_euclid(nanos)).or_default().invalid += u64::from(count);
            }
            (Err(_), _) => {}
        }
    }

    /// Goes on with longer stretches if these are too many to be kept.
    pub fn thin(&mut self) {
        while let count @ TRIAL_STRETCHES.. = self.stretches.len()
            && (count > MAX_STRETCHES || self.samples < MIN_SAMPLES_IN_STRETCH * count as u64)
            && let Some(coarser) = self.coarser()
        {
            *self = coarser;
        }
    }

    /// These, and the same samples in each longer kind of stretch.
    pub fn and_coarser(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), Self::coarser)
    }

    fn coarser(&self) -> Option<Self> {
        let mut coarser = Self { samples: self.samples, ..Self::at(self.level.checked_sub(1)?) };
        let ratio = coarser.stretch_nanos() / self.stretch_nanos();
        for (number, aggregate) in &self.stretches {
            coarser.stretches.entry(number.div_euclid(ratio)).or_default().absorb(aggregate);
        }
        Some(coarser)
    }

    /// The chunks, from the longest stretches on, that fit in `room_bytes` together.
    pub fn into_chunks(self, mut room_bytes: usize) -> Vec<Extra> {
        let levels = Vec::from_iter(self.and_coarser());
        let fitting = |level: Self| {
            let chunk = level.encode()?;
            room_bytes = room_bytes.checked_sub(chunk.bytes.len() + Extra::CHUNK_OVERHEAD_BYTES)?;
            Some(chunk)
        };
        levels.into_iter().rev().map_while(fitting).collect()
    }

    /// `None` if there is nothing to say, or a sum has overflowed.
    fn encode(&self) -> Option<Extra> {
        let (mut out, mut previous) = (Vec::new(), 0);
        for (&number, Aggregate { count, invalid, sum, extremes }) in &self.stretches {
            out.put_zigzag(number - std::mem::replace(&mut previous, number));
            [*count, *invalid].into_iter().for_each(|count| out.put_varint(count));
            let Some(Extremes { least, greatest, first, last }) = *extremes else { continue };
            out.put_varint(first.0.nanos_since(self.start_of(number)).cast_unsigned());
            out.put_varint(last.0.nanos_since(first.0).cast_unsigned());
            [least, greatest, first.1, last.1].into_iter().for_each(|value| put_number(value, &mut out));
            out.push(sum.parts().len().try_into().ok().filter(|_| sum.is_finite())?);
            sum.parts().iter().for_each(|part| put_number(Number::Float(*part), &mut out));
        }
        let tag = *ExtraTag::SUMMARIES.get(self.level)?;
        (1..Extra::MAX_CHUNK_BYTES as usize / 2).contains(&out.len()).then(|| Extra { tag, bytes: out.into() })
    }

    /// At most 65,536 stretches are read.
    pub fn decode(chunk: &Extra) -> Decoded<Self> {
        let mut summaries = Self::for_tag(chunk.tag).ok_or_else(|| Malformed::new("the chunk holds no summaries"))?;
        let (mut cursor, mut number) = (Cursor::new(&chunk.bytes), 0_i64);
        while !cursor.rest().is_empty() {
            number = number.saturating_add(cursor.zigzag()?);
            let aggregate = read_aggregate(summaries.start_of(number), &mut cursor)?;
            summaries.samples = summaries.samples.saturating_add(aggregate.count).saturating_add(aggregate.invalid);
            if summaries.stretches.insert(number, aggregate).is_some() || summaries.stretches.len() > MAX_STRETCHES {
                return Err(Malformed::new("summaries repeat a stretch, or have too many"));
            }
        }
        Ok(summaries)
    }
}

fn read_aggregate(start: Time, cursor: &mut Cursor) -> Decoded<Aggregate> {
    let (count, invalid, mut sum) = (cursor.varint()?, cursor.varint()?, ExactSum::default());
    if count == 0 {
        return Ok(Aggregate { invalid, ..Aggregate::default() });
    }
    let first = start.plus_nanos(cursor.varint()?);
    let last = first.plus_nanos(cursor.varint()?);
    let (least, greatest) = (read_number(cursor)?, read_number(cursor)?);
    let extremes =
        Extremes { least, greatest, first: (first, read_number(cursor)?), last: (last, read_number(cursor)?) };
    for _ in 0..cursor.u8()? {
        match read_number(cursor)? {
            Number::Integer(part) => sum.add_integer(part),
            Number::Float(part) => sum.add(part),
        }
    }
    Ok(Aggregate { count, invalid, sum, extremes: Some(extremes) })
}

fn put_number(number: Number, out: &mut Vec<u8>) {
    match number {
        Number::Integer(value) if let Ok(value) = i64::try_from(value) => {
            out.push(INTEGER);
            out.put_zigzag(value);
        }
        Number::Integer(value) => out.put_layout(&(LARGE_INTEGER, value as u64)),
        Number::Float(value) if f64::from(value as f32) == value => out.put_layout(&(F32, value as f32)),
        Number::Float(value) => out.put_layout(&(F64, value)),
    }
}

fn read_number(cursor: &mut Cursor) -> Decoded<Number> {
    Ok(match cursor.u8()? {
        INTEGER => Number::Integer(cursor.zigzag()?.into()),
        LARGE_INTEGER => Number::Integer(u64::from_le_bytes(cursor.array()?).into()),
        F32 => Number::Float(f32::from_le_bytes(cursor.array()?).into()),
        F64 => Number::Float(f64::from_le_bytes(cursor.array()?)),
        unknown => return Err(Malformed::new(format!("number type {unknown} is unknown"))),
    })
}
