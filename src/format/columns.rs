//! The samples of any packet as columns of times and values. Whatever needs numbers gets them here.

use std::ops::Range;

use super::mseed::{Samples, sample_time};
use crate::model::{Packet, Point, Raw, Result, Sample, SampleType, Time, Value, Values, Window};

/// The decoded samples of one packet, in time order: points, RAW samples, or those of a miniSEED record.
#[derive(Clone, Debug)]
pub struct Columns {
    times: Times,
    numbers: Numbers,
    /// The part of the packet that is meant.
    range: Range<usize>,
}

/// Regular times are worked out when they are asked for.
#[derive(Clone, Debug)]
enum Times {
    Listed(Vec<Time>),
    Raw(Raw),
    Regular { start: Time, hertz: f64 },
}

/// Values in their own type. Short integers are widened.
#[derive(Clone, Debug)]
pub enum Numbers {
    I32(Vec<i32>),
    I64(Vec<i64>),
    F32(Vec<f32>),
    F64(Vec<f64>),
    /// The points of all other types.
    Typed(Values),
}

impl Columns {
    /// How many samples there are.
    pub fn len(&self) -> usize {
        self.range.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.range.is_empty()
    }

    /// The time of each sample.
    pub fn times(&self) -> impl Iterator<Item = Time> + '_ {
        self.range.clone().map(|index| self.time_of(index))
    }

    /// The value of each sample.
    pub fn values(&self) -> impl Iterator<Item = Sample> + '_ {
        self.range.clone().map_while(|index| self.numbers.get(index))
    }

    /// Like [`Columns::values`], with booleans, texts and every integer as they are.
    pub fn typed_values(&self) -> impl Iterator<Item = Value> + '_ {
        self.range.clone().map_while(|index| self.numbers.value(index))
    }

    /// Each sample with its time.
    pub fn iter(&self) -> impl Iterator<Item = Point> + '_ {
        self.times().zip(self.values()).map(|(time, value)| Point { time, value })
    }
}

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl Columns {
    /// ANY and text have no samples. It fails for a miniSEED record that cannot be decoded. Points must be sorted.
    pub fn of(packet: Packet) -> Result<Self> {
        let (times, numbers) = match packet {
            Packet::Points(points) => match points.into_parts() {
                (times, Values::F32(values)) => (Times::Listed(times), Numbers::F32(values)),
                (times, Values::F64(values)) => (Times::Listed(times), Numbers::F64(values)),
                (times, Values::I64(values)) => (Times::Listed(times), Numbers::I64(values)),
                (times, typed) => (Times::Listed(times), Numbers::Typed(typed)),
            },
            Packet::Raw(raw) => (Times::Raw(raw.clone()), Numbers::of_raw(&raw)),
            Packet::MiniSeed(record) => {
                let numbers = match record.decode()? {
                    Samples::Text(_) => Numbers::I32(Vec::new()),
                    Samples::I32(values) => Numbers::I32(values),
                    Samples::F32(values) => Numbers::F32(values),
                    Samples::F64(values) => Numbers::F64(values),
                };
                (Times::Regular { start: record.start(), hertz: record.hertz() }, numbers)
            }
            Packet::Any(_) => (Times::Listed(Vec::new()), Numbers::I32(Vec::new())),
        };
        Ok(Self { range: 0..numbers.len(), times, numbers })
    }

    /// Only the samples in `window`.
    #[must_use]
    pub fn cut(mut self, window: Window) -> Self {
        let start = first_from(window.start, self.range.clone(), |index| self.time_of(index));
        self.range = start..first_from(window.end, start..self.range.end, |index| self.time_of(index));
        self
    }

    /// Takes up to `count` samples off the front.
    pub fn take(&mut self, count: usize) -> impl Iterator<Item = (Time, Value)> + '_ {
        let taken = self.range.start..self.range.end.min(self.range.start.saturating_add(count));
        self.range.start = taken.end;
        taken.map_while(|index| Some((self.time_of(index), self.numbers.value(index)?)))
    }

    pub fn last(&self) -> Option<(Time, Value)> {
        let index = self.range.clone().next_back()?;
        Some((self.time_of(index), self.numbers.value(index)?))
    }

    /// The values of the whole packet, and the part of them that is meant.
    pub fn numbers(&self) -> (&Numbers, Range<usize>) {
        (&self.numbers, self.range.clone())
    }

    /// `index` counts from the start of the whole packet.
    #[inline]
    pub fn time_of(&self, index: usize) -> Time {
        match &self.times {
            Times::Listed(times) => times.get(index).copied().unwrap_or(Time::MAX),
            Times::Raw(raw) => raw.time_of(index),
            Times::Regular { start, hertz } => sample_time(*start, *hertz, index),
        }
    }

    /// It is 0 for samples without a rate.
    pub fn hertz(&self) -> f64 {
        match &self.times {
            Times::Listed(_) => 0.0,
            Times::Raw(raw) => raw.rate().hertz(),
            Times::Regular { hertz, .. } => *hertz,
        }
    }
}

impl Numbers {
    fn of_raw(raw: &Raw) -> Self {
        fn read<const BYTES: usize, T>(raw: &Raw, number: impl Fn([u8; BYTES]) -> T) -> Vec<T> {
            raw.data().as_chunks().0.iter().copied().map(number).collect()
        }
        match raw.sample_type() {
            SampleType::F64 => Self::F64(read(raw, f64::from_le_bytes)),
            SampleType::F32 => Self::F32(read(raw, f32::from_le_bytes)),
            SampleType::I64 => Self::I64(read(raw, i64::from_le_bytes)),
            SampleType::I32 => Self::I32(read(raw, i32::from_le_bytes)),
            SampleType::I16 => Self::I32(read(raw, |bytes| i16::from_le_bytes(bytes).into())),
            SampleType::I8 => Self::I32(read(raw, |bytes| i8::from_le_bytes(bytes).into())),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::I32(values) => values.len(),
            Self::I64(values) => values.len(),
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
            Self::Typed(values) => values.len(),
        }
    }

    #[inline]
    fn get(&self, index: usize) -> Option<Sample> {
        match self {
            Self::I32(values) => values.get(index).map(|value| Sample::Int((*value).into())),
            Self::I64(values) => values.get(index).copied().map(Sample::Int),
            Self::F32(values) => values.get(index).copied().map(Sample::F32),
            Self::F64(values) => values.get(index).copied().map(Sample::F64),
            Self::Typed(values) => values.sample(index),
        }
    }

    #[inline]
    pub fn value(&self, index: usize) -> Option<Value> {
        if let Self::Typed(values) = self { values.get(index) } else { self.get(index).map(Value::from) }
    }
}

/// The first of these samples that is not before `time`, or else the end of the range.
pub fn first_from(time: Time, Range { mut start, mut end }: Range<usize>, time_of: impl Fn(usize) -> Time) -> usize {
    if start == end || time_of(end - 1) < time {
        return end;
    }
    while start < end && time_of(start) < time {
        let middle = start.midpoint(end);
        if time_of(middle) < time { start = middle + 1 } else { end = middle }
    }
    start
}
