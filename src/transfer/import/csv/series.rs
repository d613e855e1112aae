//! Gathers one stream's values into packets.

use super::number;
use crate::model::{
    NANOS_PER_SECOND, Packet, Points, Rate, Raw, Result, Sample, SampleType, Stream, Tag, Time, Value, ValueType,
};
use crate::transfer::import::{Decimal, ImportOptions};
use crate::transfer::spreadsheet;

/// What the cells of a column are read as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CellType {
    /// A float, unless that would round an integer which fits 64 bits.
    Number,
    Sample(SampleType),
    Value(ValueType),
    /// A text as `x` and hexadecimal digits, in which form it passes through a row unchanged.
    Hex,
}

impl CellType {
    /// The cell as such a value, if it is one.
    pub fn parse(self, cell: &str, decimal: Decimal) -> Option<Value> {
        let integer = |value_type| Value::parse(&number::normalize(cell, decimal)?, value_type);
        match self {
            Self::Number => match number::parse(cell, decimal)? {
                float if number::is_rounded(cell, decimal, float) => {
                    integer(ValueType::I64).or_else(|| integer(ValueType::U64)).or(Some(Value::F64(float)))
                }
                float => Some(Value::F64(float)),
            },
            Self::Sample(sample_type) => parse_sample(cell, decimal, sample_type).map(Value::from),
            Self::Value(ValueType::Text) => {
                Value::parse(spreadsheet::unguard(cell), ValueType::Text).filter(|_| !cell.is_empty())
            }
            Self::Hex => {
                Value::parse(str::from_utf8(&hex::decode(cell.strip_prefix('x')?).ok()?).ok()?, ValueType::Text)
            }
            Self::Value(ValueType::Bool) => Value::parse(cell.trim(), ValueType::Bool),
            Self::Value(ValueType::I64) => parse_sample(cell, decimal, SampleType::I64).map(Value::from),
            Self::Value(value_type) => integer(value_type),
        }
    }

    /// What follows "is not".
    pub fn in_words(self) -> String {
        match self {
            Self::Number | Self::Sample(SampleType::F64) => "a number".to_owned(),
            Self::Sample(sample_type) => format!("a number of type {sample_type}"),
            Self::Hex => "a text of up to 64 KiB".to_owned(),
            Self::Value(value_type) => format!("a value of type {value_type}"),
        }
    }
}

fn parse_sample(cell: &str, decimal: Decimal, sample_type: SampleType) -> Option<Sample> {
    let value = number::parse(cell, decimal)?;
    match sample_type {
        SampleType::F64 => Some(Sample::F64(value)),
        SampleType::F32 => {
            let narrow: f32 = number::normalize(cell, decimal)?.parse().ok()?;
            (narrow.is_finite() == value.is_finite()).then_some(Sample::F32(narrow))
        }
        _ => {
            let is_exact = value.fract() == 0.0 && value.abs() < 2_f64.powi(53);
            let plain = number::normalize(cell, decimal)?;
            let digits = plain.split_once('.').filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'));
            let whole = digits.map_or(&*plain, |(whole, _)| whole).parse().ok().or(is_exact.then_some(value as i64))?;
            matches!(whole >> (sample_type.size() * 8 - 1), 0 | -1).then_some(Sample::Int(whole))
        }
    }
}

/// How far a written time may be from its place on the grid: files often round times to the millisecond.
pub fn tolerance_nanos(rate: Rate) -> u64 {
    (rate.period_nanos().unsigned_abs() / 3).min(1_000_000)
}

pub struct Series {
    pub stream: Stream,
    points: Points,
    grid: Option<Grid>,
}

impl Series {
    pub fn new(stream: Stream, cell_type: CellType, options: &ImportOptions) -> Self {
        let sample_type = if let CellType::Sample(sample_type) = cell_type { sample_type } else { SampleType::F64 };
        let unit = options.unit.unwrap_or_default();
        let grid =
            options.rate.map(|rate| Grid { rate, sample_type, unit, origin: Time::MIN, count: 0, runs: Vec::new() });
        Self { stream, points: Points::default(), grid }
    }

    pub fn push(&mut self, time: Time, value: Value) {
        match &mut self.grid {
            Some(grid) => grid.push(time, value.to_sample()),
            None => self.points.push_typed(time, value),
        }
    }

    /// All that was pushed since the last call.
    pub fn take(&mut self) -> Result<Vec<Packet>> {
        match &mut self.grid {
            Some(Grid { rate, sample_type, unit, runs, .. }) => (std::mem::take(runs).into_iter())
                .map(|(start, data)| Raw::new(start, *rate, *sample_type, *unit, data).map(Packet::Raw))
                .collect(),
            None if self.points.is_empty() => Ok(Vec::new()),
            None => Ok(vec![Packet::Points(std::mem::take(&mut self.points))]),
        }
    }
}

/// Runs of evenly spaced samples.
struct Grid {
    rate: Rate,
    sample_type: SampleType,
    unit: Tag,
    /// The start of the latest run and its length, of which a part may have been taken.
    origin: Time,
    count: u64,
    runs: Vec<(Time, Vec<u8>)>,
}

impl Grid {
    fn push(&mut self, time: Time, value: Sample) {
        let due = sample_time(self.origin, self.rate, self.count);
        if time.nanos().abs_diff(due.nanos()) > tolerance_nanos(self.rate) {
            (self.origin, self.count) = (time, 0);
            self.runs.push((time, Vec::new()));
        } else if self.runs.is_empty() {
            self.runs.push((due, Vec::new()));
        }
        self.count += 1;
        let bits = match value {
            Sample::Int(value) => value.cast_unsigned(),
            Sample::F32(value) => value.to_bits().into(),
            Sample::F64(value) => value.to_bits(),
        };
        if let Some((_, data)) = self.runs.last_mut() {
            data.extend(bits.to_le_bytes().into_iter().take(self.sample_type.size()));
        }
    }
}

pub fn sample_time(start: Time, rate: Rate, index: u64) -> Time {
    let ticks = i128::from(index) * i128::from(rate.seconds()) * i128::from(NANOS_PER_SECOND);
    start.plus_nanos((ticks / i128::from(rate.samples())).try_into().unwrap_or(i64::MAX))
}
