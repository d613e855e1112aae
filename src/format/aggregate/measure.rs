//! The aggregates of the parts of one packet.

use std::ops::Range;

use super::{Aggregate, Extremes, Number, Reach, Sampling};
use crate::format::mseed::sample_time;
use crate::format::{Columns, Numbers, first_from};
use crate::model::{Intervals, Packet, Tag, Time, Window};

/// So many floats are compared side by side.
const LANES: usize = 4;

/// A packet that is decoded to be aggregated.
pub struct Measured {
    /// `None` for a miniSEED record that cannot be decoded, all of whose samples are invalid.
    columns: Option<Columns>,
    start: Time,
    len: usize,
    sampling: Sampling,
}

impl Measured {
    /// Points must be sorted.
    pub fn of(packet: Packet) -> Self {
        let (start, stated, hertz, unit) = match &packet {
            Packet::MiniSeed(record) => (record.start(), record.sample_count(), record.hertz(), Tag::default()),
            Packet::Raw(raw) => (raw.start, 0, raw.rate().hertz(), raw.unit()),
            Packet::Points(_) | Packet::Any(_) => Default::default(),
        };
        let columns = Columns::of(packet).ok();
        let len = columns.as_ref().map_or(stated as usize, Columns::len);
        Self { columns, start, len, sampling: Sampling { hertz_bits: hertz.to_bits(), unit: unit.0 } }
    }

    /// The aggregate of each interval that has samples `within`, with its start.
    ///
    /// Times are worked out only where an interval ends.
    pub fn parts(&self, within: Window, intervals: &Intervals) -> impl Iterator<Item = (Time, Aggregate)> {
        let time_of = |index| self.time_of(index);
        let mut next = first_from(within.start, 0..self.len, time_of);
        let end = first_from(within.end, next..self.len, time_of);
        let mut usual_len = 1;
        std::iter::from_fn(move || {
            let interval = (next < end).then(|| intervals.around(time_of(next)))?;
            // At a regular step, each interval has as many samples as the one before.
            let guess = end.min(next + usual_len);
            let fits = time_of(guess - 1) < interval.end && (guess == end || time_of(guess) >= interval.end);
            let part = next..if fits { guess } else { first_from(interval.end, next + 1..end, time_of) };
            (next, usual_len) = (part.end, part.len());
            Some((interval.start, self.aggregate(part)))
        })
    }

    #[inline]
    fn time_of(&self, index: usize) -> Time {
        let regular = || sample_time(self.start, self.sampling.hertz(), index);
        self.columns.as_ref().map_or_else(regular, |columns| columns.time_of(index))
    }

    /// `range` is not empty.
    fn aggregate(&self, range: Range<usize>) -> Aggregate {
        let (first, last) = (self.time_of(range.start), self.time_of(range.end - 1));
        let mut all = Aggregate { reach: Some(Reach { first, last, sampling: self.sampling }), ..Aggregate::default() };
        all.extremes = self.columns.as_ref().and_then(|columns| add(&mut all, columns, range.clone()));
        all.invalid = range.len() as u64 - all.count;
        all
    }
}

/// Counts and sums the numbers in `range`.
fn add(all: &mut Aggregate, columns: &Columns, range: Range<usize>) -> Option<Extremes> {
    let numbers = columns.numbers().0;
    let number = |index| Number::of(&numbers.value(index)?);
    let quickly = match numbers {
        Numbers::I32(values) => add_integers::<_, i64>(all, values.get(range.clone())?),
        Numbers::I64(values) => add_integers::<_, i128>(all, values.get(range.clone())?),
        Numbers::F32(values) => add_floats(all, values.get(range.clone())?, |value| Number::F32(value as f32)),
        Numbers::F64(values) => add_floats(all, values.get(range.clone())?, Number::F64),
        Numbers::Typed(_) => None,
    };
    let [least, greatest] = quickly.or_else(|| add_numbers(all, range.clone().filter_map(number)))?;
    let (head, tail) = (range.start, range.end - 1);
    let are_apart = |one, other| columns.time_of(one) != columns.time_of(other);
    if quickly.is_some() && (head == tail || (are_apart(head, head + 1) && are_apart(tail - 1, tail))) {
        let [first, last] = [head, tail].map(|index| Some((columns.time_of(index), number(index)?)));
        return Some(Extremes { least, greatest, first: first?, last: last? });
    }
    let timed = || range.clone().filter_map(|index| Some((columns.time_of(index), number(index)?)));
    let (first, last) = (first_of(timed(), Ord::min)?, first_of(timed().rev(), Ord::max)?);
    Some(Extremes { least, greatest, first, last })
}

/// What `choose` makes of the numbers at the first time.
fn first_of(
    mut timed: impl Iterator<Item = (Time, Number)>,
    choose: impl Fn(Number, Number) -> Number,
) -> Option<(Time, Number)> {
    let (time, first) = timed.next()?;
    Some((time, timed.take_while(|(other, _)| *other == time).map(|(_, number)| number).fold(first, choose)))
}

/// `Wide` holds the sum of any packet.
fn add_integers<T, Wide>(all: &mut Aggregate, values: &[T]) -> Option<[Number; 2]>
where
    T: Copy + Ord + Into<Wide> + Into<i64>,
    Wide: std::iter::Sum + Into<i128>,
{
    let bounds = [values.iter().copied().min()?, values.iter().copied().max()?];
    all.count = values.len() as u64;
    all.sum.add_integer(values.iter().map(|value| Into::<Wide>::into(*value)).sum::<Wide>().into());
    Some(bounds.map(|value| Number::Integer(value.into())))
}

/// It does nothing unless all are finite.
fn add_floats<T: Copy + Into<f64>>(
    all: &mut Aggregate,
    values: &[T],
    number: fn(f64) -> Number,
) -> Option<[Number; 2]> {
    let (mut least, mut greatest, mut doubt) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES], [0.0; LANES]);
    let mut widen = |chunk: &[T]| {
        for (((least, greatest), doubt), value) in least.iter_mut().zip(&mut greatest).zip(&mut doubt).zip(chunk) {
            let value: f64 = (*value).into();
            *least = if value < *least { value } else { *least };
            *greatest = if value > *greatest { value } else { *greatest };
            // This is NaN from the first value on that is not finite.
            *doubt += value * 0.0;
        }
    };
    let (chunks, rest) = values.as_chunks::<LANES>();
    chunks.iter().for_each(|chunk| widen(chunk));
    widen(rest);
    if doubt.iter().any(|doubt| doubt.is_nan()) {
        return None;
    }
    let mut bounds = [least.into_iter().fold(f64::MAX, f64::min), greatest.into_iter().fold(f64::MIN, f64::max)];
    // Comparing does not tell -0 from 0.
    if bounds.contains(&0.0) {
        let floats = || values.iter().map(|value| (*value).into());
        bounds = [floats().min_by(f64::total_cmp)?, floats().max_by(f64::total_cmp)?];
    }
    (all.count, all.has_floats) = (values.len() as u64, true);
    all.sum.add_all(values, bounds[0].abs().max(bounds[1].abs()));
    Some(bounds.map(number))
}

fn add_numbers(all: &mut Aggregate, numbers: impl Iterator<Item = Number>) -> Option<[Number; 2]> {
    numbers.fold(None, |bounds, number| {
        all.count += 1;
        match number {
            Number::Integer(value) => all.sum.add_integer(value.into()),
            Number::Large(value) => all.sum.add_integer(value.into()),
            Number::F32(_) | Number::F64(_) => {
                all.has_floats = true;
                all.sum.add(number.nearest_float());
            }
        }
        let [least, greatest] = bounds.unwrap_or([number; 2]);
        Some([least.min(number), greatest.max(number)])
    })
}
