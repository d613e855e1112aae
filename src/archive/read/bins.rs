//! The extremes of the samples in each of some equal parts of a window.

use std::ops::Range;

use crate::format::mseed::{Samples, sample_time};
use crate::model::{MiniSeed, Packet, Points, Raw, Sample, SampleType, Tag, Time, Values, Window};

/// The samples in one part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bin {
    pub first: Time,
    pub last: Time,
    pub samples: u64,
    /// How many of them are NaN, infinite, or in a record that cannot be decoded.
    pub invalid: u64,
    /// The least and the greatest of the others.
    pub extremes: Option<[Sample; 2]>,
    /// The rate of the last sample, or 0 if it has none.
    pub hertz: f64,
}

impl Bin {
    fn absorb(&mut self, other: &Self) {
        if other.last > self.last {
            (self.last, self.hertz) = (other.last, other.hertz);
        }
        self.first = self.first.min(other.first);
        (self.samples, self.invalid) = (self.samples + other.samples, self.invalid + other.invalid);
        self.extremes = match (self.extremes, other.extremes) {
            (Some([min, max]), Some([low, high])) => {
                Some([if is_less(low, min) { low } else { min }, if is_less(max, high) { high } else { max }])
            }
            (own, others) => own.or(others),
        };
    }
}

fn is_less(left: Sample, right: Sample) -> bool {
    match (left, right) {
        (Sample::Int(left), Sample::Int(right)) => left < right,
        _ => left.to_f64() < right.to_f64(),
    }
}

/// The extremes of some values, and how many were invalid.
type Measured = (Option<[Sample; 2]>, u64);

pub struct Bins {
    start: Time,
    width_nanos: u64,
    columns: Vec<Option<Bin>>,
    /// Of the RAW samples that were added last.
    pub unit: Option<Tag>,
}

impl Bins {
    /// Parts of this width, from the start of `window` until it is covered.
    pub fn new(window: Window, width_nanos: u64) -> Self {
        let count = window.end.nanos().abs_diff(window.start.nanos()).div_ceil(width_nanos);
        Self { start: window.start, width_nanos, columns: vec![None; count as usize], unit: None }
    }

    /// Whether each column is made of whole parts of this length, counted from the epoch.
    pub fn is_aligned_to(&self, nanos: i64) -> bool {
        self.start.nanos() % nanos == 0 && self.width_nanos.is_multiple_of(nanos.unsigned_abs())
    }

    /// Those that have samples, in order.
    pub fn filled(&self) -> impl Iterator<Item = &Bin> {
        self.columns.iter().flatten()
    }

    /// `part` must lie within one column.
    pub fn add_column(&mut self, part: &Bin) {
        let position = self.position_of(part.first);
        match self.columns.get_mut(position as usize) {
            Some(Some(column)) => column.absorb(part),
            Some(empty) => *empty = Some(*part),
            None => {}
        }
    }

    /// Adds the samples in `within`, which must lie inside the window. Points must be sorted.
    pub fn add_packet(&mut self, packet: &Packet, within: Window) {
        match packet {
            Packet::Points(points) => self.add_points(points, within),
            Packet::Raw(raw) => self.add_raw(raw, within),
            Packet::MiniSeed(record) => self.add_record(record, within),
            Packet::Any(_) => {}
        }
    }

    pub fn add_points(&mut self, points: &Points, within: Window) {
        let time_of = |index| points.times().get(index).copied().unwrap_or(Time::MAX);
        self.add_series(points.len(), 0.0, within, time_of, |range| match points.values() {
            Values::F32(values) => of_floats(part(values, range), Sample::F32),
            Values::F64(values) => of_floats(part(values, range), Sample::F64),
        });
    }

    fn add_raw(&mut self, raw: &Raw, within: Window) {
        self.unit = Some(raw.unit());
        let measure = |range| match raw.sample_type() {
            SampleType::F64 => of_floats(words(raw, range).map(f64::from_le_bytes), Sample::F64),
            SampleType::F32 => of_floats(words(raw, range).map(f32::from_le_bytes), Sample::F32),
            SampleType::I64 => of_integers(words(raw, range).map(i64::from_le_bytes)),
            SampleType::I32 => of_integers(words(raw, range).map(i32::from_le_bytes)),
            SampleType::I16 => of_integers(words(raw, range).map(i16::from_le_bytes)),
            SampleType::I8 => of_integers(words(raw, range).map(i8::from_le_bytes)),
        };
        self.add_series(raw.len(), raw.rate().hertz(), within, |index| raw.time_of(index), measure);
    }

    fn add_record(&mut self, record: &MiniSeed, within: Window) {
        let samples = match record.decode() {
            Ok(Samples::Text(_)) => return,
            decoded => decoded.ok(),
        };
        let measure = |range: Range<usize>| match &samples {
            Some(Samples::I32(values)) => of_integers(part(values, range)),
            Some(Samples::F32(values)) => of_floats(part(values, range), Sample::F32),
            Some(Samples::F64(values)) => of_floats(part(values, range), Sample::F64),
            _ => (None, range.len() as u64),
        };
        let time_of = |index| sample_time(record.start(), record.hertz(), index);
        self.add_series(record.sample_count() as usize, record.hertz(), within, time_of, measure);
    }

    /// Times are worked out only where a column ends, so the cost of a sample is that of two comparisons.
    fn add_series(
        &mut self,
        len: usize,
        hertz: f64,
        within: Window,
        time_of: impl Fn(usize) -> Time,
        measure: impl Fn(Range<usize>) -> Measured,
    ) {
        let mut next = first_from(within.start, 0..len, &time_of);
        let end = first_from(within.end, next..len, &time_of);
        while next < end {
            let first = time_of(next);
            let reach_nanos = (self.position_of(first) + 1).saturating_mul(self.width_nanos);
            let boundary = Time::from_nanos(self.start.nanos().saturating_add_unsigned(reach_nanos));
            let after = first_from(boundary, next + 1..end, &time_of);
            let ((extremes, invalid), samples) = (measure(next..after), (after - next) as u64);
            self.add_column(&Bin { first, last: time_of(after - 1), samples, invalid, extremes, hertz });
            next = after;
        }
    }

    fn position_of(&self, time: Time) -> u64 {
        time.nanos().abs_diff(self.start.nanos()) / self.width_nanos
    }
}

/// The first of these samples that is not before `time`, or else the end of the range.
fn first_from(time: Time, Range { mut start, mut end }: Range<usize>, time_of: impl Fn(usize) -> Time) -> usize {
    if start == end || time_of(end - 1) < time {
        return end;
    }
    while start < end && time_of(start) < time {
        let middle = start.midpoint(end);
        if time_of(middle) < time { start = middle + 1 } else { end = middle }
    }
    start
}

fn part<T: Copy>(values: &[T], range: Range<usize>) -> impl Iterator<Item = T> {
    values.get(range).unwrap_or_default().iter().copied()
}

fn words<const BYTES: usize>(raw: &Raw, range: Range<usize>) -> impl Iterator<Item = [u8; BYTES]> {
    part(raw.data().as_chunks().0, range)
}

fn of_integers<T: Copy + Ord + Into<i64>>(mut values: impl Iterator<Item = T>) -> Measured {
    let widen = |[min, max]: [T; 2], value| [min.min(value), max.max(value)];
    (values.next().map(|first| values.fold([first; 2], widen).map(|value| Sample::Int(value.into()))), 0)
}

fn of_floats<T: Copy + PartialOrd + Into<f64>>(values: impl Iterator<Item = T>, sample: fn(T) -> Sample) -> Measured {
    let mut invalid = 0;
    let mut finite = values.filter(|value| {
        let is_finite = (*value).into().is_finite();
        invalid += u64::from(!is_finite);
        is_finite
    });
    let widen =
        |[min, max]: [T; 2], value| [if value < min { value } else { min }, if value > max { value } else { max }];
    let extremes = finite.next().map(|first| finite.fold([first; 2], widen).map(sample));
    (extremes, invalid)
}
