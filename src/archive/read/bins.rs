//! The extremes of the samples in each of some equal parts of a window.

use std::ops::Range;

use crate::format::mseed::sample_time;
use crate::format::{Columns, Numbers, first_from};
use crate::model::{Packet, Sample, Tag, Time, Window};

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
    bins: Vec<Option<Bin>>,
    /// Of the RAW samples that were added last.
    pub unit: Option<Tag>,
}

impl Bins {
    /// Parts of this width, from the start of `window` until it is covered.
    pub fn new(window: Window, width_nanos: u64) -> Self {
        let count = window.end.nanos().abs_diff(window.start.nanos()).div_ceil(width_nanos);
        Self { start: window.start, width_nanos, bins: vec![None; count as usize], unit: None }
    }

    /// Whether each bin is made of whole parts of this length, counted from the epoch.
    pub fn is_aligned_to(&self, nanos: i64) -> bool {
        self.start.nanos() % nanos == 0 && self.width_nanos.is_multiple_of(nanos.unsigned_abs())
    }

    /// Those that have samples, in order.
    pub fn filled(&self) -> impl Iterator<Item = &Bin> {
        self.bins.iter().flatten()
    }

    /// `part` must lie within one bin.
    pub fn add_bin(&mut self, part: &Bin) {
        let position = self.position_of(part.first);
        match self.bins.get_mut(position as usize) {
            Some(Some(bin)) => bin.absorb(part),
            Some(empty) => *empty = Some(*part),
            None => {}
        }
    }

    /// Adds the samples in `within`, which must lie inside the window. Points must be sorted.
    pub fn add_packet(&mut self, packet: Packet, within: Window) {
        let mut undecoded = None;
        match &packet {
            Packet::Raw(raw) => self.unit = Some(raw.unit()),
            Packet::MiniSeed(record) => undecoded = Some((record.start(), record.hertz(), record.sample_count())),
            Packet::Points(_) | Packet::Any(_) => {}
        }
        match (Columns::of(packet), undecoded) {
            (Ok(columns), _) => {
                let (numbers, all) = columns.numbers();
                self.add_series(
                    all.end,
                    columns.hertz(),
                    within,
                    |index| columns.time_of(index),
                    |range| match numbers {
                        Numbers::I32(values) => of_integers(part(values, range)),
                        Numbers::I64(values) => of_integers(part(values, range)),
                        Numbers::F32(values) => of_floats(part(values, range), Sample::F32),
                        Numbers::F64(values) => of_floats(part(values, range), Sample::F64),
                        Numbers::Typed(values) => of_samples(range.filter_map(|index| values.sample(index))),
                    },
                );
            }
            (Err(_), Some((start, hertz, count))) => {
                let time_of = |index| sample_time(start, hertz, index);
                self.add_series(count as usize, hertz, within, time_of, |range| (None, range.len() as u64));
            }
            (Err(_), None) => {}
        }
    }

    /// Times are worked out only where a bin ends, so the cost of a sample is that of two comparisons.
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
            self.add_bin(&Bin { first, last: time_of(after - 1), samples, invalid, extremes, hertz });
            next = after;
        }
    }

    fn position_of(&self, time: Time) -> u64 {
        time.nanos().abs_diff(self.start.nanos()) / self.width_nanos
    }
}

fn part<T: Copy>(values: &[T], range: Range<usize>) -> impl Iterator<Item = T> {
    values.get(range).unwrap_or_default().iter().copied()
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

fn of_samples(samples: impl Iterator<Item = Sample>) -> Measured {
    samples.fold((None, 0), |(extremes, invalid), sample| match extremes.unwrap_or([sample; 2]) {
        _ if !sample.to_f64().is_finite() => (extremes, invalid + 1),
        [min, max] => (
            Some([if is_less(sample, min) { sample } else { min }, if is_less(max, sample) { sample } else { max }]),
            invalid,
        ),
    })
}
