//! Count, extremes, sum, first and last of some samples. The result does not depend on their order or grouping.

mod measure;
mod number;
mod rows;
mod sum;
mod summaries;

pub use self::measure::Measured;
use self::number::Number;
pub use self::rows::Rows;
pub use self::sum::ExactSum;
pub use self::summaries::Summaries;
use crate::model::{Statistic, Tag, Time, Value};

/// What is known of some samples.
///
/// Only numbers count, among them true and false as 1 and 0. The sum is taken without rounding until it is asked for, so
/// it does not depend on how the samples are stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Aggregate {
    count: u64,
    invalid: u64,
    has_floats: bool,
    sum: ExactSum,
    extremes: Option<Extremes>,
    reach: Option<Reach>,
}

/// What is known of at least one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Extremes {
    least: Number,
    greatest: Number,
    first: (Time, Number),
    last: (Time, Number),
}

/// When some samples were taken, the invalid ones too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reach {
    pub first: Time,
    pub last: Time,
    /// That of the last sample.
    pub sampling: Sampling,
}

/// The rate of samples and the unit of RAW ones. Points have neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sampling {
    hertz_bits: u64,
    unit: [u8; 4],
}

impl Sampling {
    pub fn hertz(self) -> f64 {
        f64::from_bits(self.hertz_bits)
    }

    pub fn unit(self) -> Tag {
        Tag(self.unit)
    }
}

impl Aggregate {
    /// How many samples are numbers.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many are NaN, infinite, text, or in a miniSEED record that cannot be decoded.
    pub fn invalid(&self) -> u64 {
        self.invalid
    }

    /// An integer if all numbers are and it fits in 64 bits, and otherwise the nearest float.
    pub fn sum(&self) -> Option<Value> {
        let whole = self.sum.parts().iter().fold(0_i128, |sum, part| sum.saturating_add(*part as i128));
        let integer = || i64::try_from(whole).map(Value::I64).or(u64::try_from(whole).map(Value::U64)).ok();
        let exact = if self.has_floats { None } else { integer() };
        self.extremes.map(|_| exact.unwrap_or_else(|| Value::F64(self.sum.rounded())))
    }

    /// The sum, divided by the count.
    pub fn mean(&self) -> Option<f64> {
        self.extremes.map(|_| self.sum.rounded() / self.count as f64)
    }

    /// The least number.
    pub fn min(&self) -> Option<Value> {
        self.extremes.map(|extremes| extremes.least.value())
    }

    /// The greatest number.
    pub fn max(&self) -> Option<Value> {
        self.extremes.map(|extremes| extremes.greatest.value())
    }

    /// The earliest number. Of several at that time, it is the least.
    pub fn first(&self) -> Option<(Time, Value)> {
        self.extremes.map(|Extremes { first: (time, number), .. }| (time, number.value()))
    }

    /// The latest number. Of several at that time, it is the greatest.
    pub fn last(&self) -> Option<(Time, Value)> {
        self.extremes.map(|Extremes { last: (time, number), .. }| (time, number.value()))
    }

    /// Takes in the samples of `other`, as of another stream or window.
    pub fn absorb(&mut self, other: &Self) {
        self.count = self.count.saturating_add(other.count);
        self.invalid = self.invalid.saturating_add(other.invalid);
        self.has_floats |= other.has_floats;
        other.sum.parts().iter().for_each(|part| self.sum.add(*part));
        self.extremes = joined(self.extremes, other.extremes, |one, other| Extremes {
            least: one.least.min(other.least),
            greatest: one.greatest.max(other.greatest),
            first: one.first.min(other.first),
            last: one.last.max(other.last),
        });
        self.reach = joined(self.reach, other.reach, |one, other| {
            let (last, sampling) = (one.last, one.sampling).max((other.last, other.sampling));
            Reach { first: one.first.min(other.first), last, sampling }
        });
    }

    pub(crate) fn get(&self, statistic: Statistic) -> Option<Value> {
        match statistic {
            Statistic::Count => Some(Value::U64(self.count)),
            Statistic::Sum => self.sum(),
            Statistic::Mean => self.mean().map(Value::F64),
            Statistic::Min => self.min(),
            Statistic::Max => self.max(),
            Statistic::First => self.first().map(|(_, value)| value),
            Statistic::Last => self.last().map(|(_, value)| value),
        }
    }

    /// `None` if there are no samples.
    pub(crate) fn reach(&self) -> Option<Reach> {
        self.reach
    }
}

fn joined<T: Copy>(one: Option<T>, other: Option<T>, join: impl FnOnce(T, T) -> T) -> Option<T> {
    one.zip(other).map(|(one, other)| join(one, other)).or(one).or(other)
}
