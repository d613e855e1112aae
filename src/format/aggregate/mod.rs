//! Count, extremes, sum, first and last of some samples. The result does not depend on their order or grouping.

mod sum;
mod summaries;

use std::cmp::Ordering;
use std::ops::Range;

pub use self::sum::ExactSum;
pub use self::summaries::Summaries;
use crate::format::{Columns, Numbers};
use crate::model::{Time, Value};

/// A finite value. True and false count as 1 and 0.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Integer(i128),
    Float(f64),
}

impl Number {
    fn of(value: &Value) -> Option<Self> {
        match *value {
            Value::I64(value) => Some(Self::Integer(value.into())),
            Value::U64(value) => Some(Self::Integer(value.into())),
            Value::Bool(value) => Some(Self::Integer(value.into())),
            _ => Some(value.to_sample().to_f64()).filter(|value| value.is_finite()).map(Self::Float),
        }
    }
}

/// By value. Among equals, -0 comes before 0 and an integer before a float.
impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        let parts = |number: &Self| match *number {
            Self::Integer(value) => (value as f64, value, false),
            Self::Float(value) => (value, value as i128, true),
        };
        let ((float, whole, is_float), other) = (parts(self), parts(other));
        float.total_cmp(&other.0).then((whole, is_float).cmp(&(other.1, other.2)))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}

/// What is known of at least one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extremes {
    pub least: Number,
    pub greatest: Number,
    /// Among those of the earliest time, the least.
    pub first: (Time, Number),
    /// Among those of the latest time, the greatest.
    pub last: (Time, Number),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Aggregate {
    /// How many samples are numbers.
    pub count: u64,
    /// How many are NaN, infinite, text, or in a record that cannot be decoded.
    pub invalid: u64,
    pub sum: ExactSum,
    pub extremes: Option<Extremes>,
}

impl Aggregate {
    pub fn absorb(&mut self, other: &Self) {
        (self.count, self.invalid) =
            (self.count.saturating_add(other.count), self.invalid.saturating_add(other.invalid));
        other.sum.parts().iter().for_each(|part| self.sum.add(*part));
        other.extremes.into_iter().for_each(|extremes| self.widen(extremes));
    }

    /// Adds these samples, which are counted from the start of the packet.
    pub fn add(&mut self, columns: &Columns, range: Range<usize>) {
        let (numbers, before) = (columns.numbers().0, self.count);
        let bounds = match numbers {
            Numbers::I32(values) => self.add_integers::<_, i64>(values.get(range.clone()).unwrap_or_default()),
            Numbers::I64(values) => self.add_integers::<_, i128>(values.get(range.clone()).unwrap_or_default()),
            Numbers::F32(values) => self.add_floats(values.get(range.clone()).unwrap_or_default()),
            Numbers::F64(values) => self.add_floats(values.get(range.clone()).unwrap_or_default()),
            Numbers::Typed(_) => self.add_numbers(range.clone().filter_map(|index| Number::of(&numbers.value(index)?))),
        };
        self.invalid += range.len() as u64 - (self.count - before);
        let timed =
            || range.clone().filter_map(|index| Some((columns.time_of(index), Number::of(&numbers.value(index)?)?)));
        if let (Some((least, greatest)), Some(first), Some(last)) = (bounds, timed().next(), timed().next_back()) {
            let first = timed().take_while(|(time, _)| *time == first.0).fold(first, Ord::min);
            let last = timed().rev().take_while(|(time, _)| *time == last.0).fold(last, Ord::max);
            self.widen(Extremes { least, greatest, first, last });
        }
    }

    /// `Wide` holds the sum of any packet.
    fn add_integers<T, Wide>(&mut self, values: &[T]) -> Option<(Number, Number)>
    where
        T: Copy + Ord + Into<Wide> + Into<i128>,
        Wide: std::iter::Sum + Into<i128>,
    {
        self.count += values.len() as u64;
        self.sum.add_integer(values.iter().map(|value| Into::<Wide>::into(*value)).sum::<Wide>().into());
        let number = |value: T| Number::Integer(value.into());
        values.iter().copied().min().map(number).zip(values.iter().copied().max().map(number))
    }

    fn add_floats<T: Copy + Into<f64>>(&mut self, values: &[T]) -> Option<(Number, Number)> {
        let finite = || values.iter().map(|value| (*value).into()).filter(|value: &f64| value.is_finite());
        self.count += finite().count() as u64;
        self.sum.add_all(finite());
        finite().min_by(f64::total_cmp).map(Number::Float).zip(finite().max_by(f64::total_cmp).map(Number::Float))
    }

    fn add_numbers(&mut self, numbers: impl Iterator<Item = Number>) -> Option<(Number, Number)> {
        numbers.fold(None, |bounds, number| {
            self.count += 1;
            match number {
                Number::Integer(value) => self.sum.add_integer(value),
                Number::Float(value) => self.sum.add(value),
            }
            let (least, greatest) = bounds.unwrap_or((number, number));
            Some((least.min(number), greatest.max(number)))
        })
    }

    fn widen(&mut self, more: Extremes) {
        let Extremes { least, greatest, first, last } = self.extremes.unwrap_or(more);
        let (least, greatest) = (least.min(more.least), greatest.max(more.greatest));
        self.extremes = Some(Extremes { least, greatest, first: first.min(more.first), last: last.max(more.last) });
    }
}
