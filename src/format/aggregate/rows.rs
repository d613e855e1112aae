//! The bytes of summaries: a row for each stretch, which leaves out what it shares with the row before.

use super::{Aggregate, ExactSum, Extremes, Number, Reach, Sampling};
use crate::format::run::POWERS_OF_TEN;
use crate::format::{Cursor, Decoded, Put};
use crate::model::{Malformed, Time};

/// The flags of a row, each of which says that some fields follow.
const NEW_SHAPE: u8 = 1;
const NEW_SAMPLING: u8 = 2;
const HAS_INVALID: u8 = 4;
/// This one says that the sum is no integer by its type.
const HAS_FLOATS: u8 = 8;

/// The types of numbers. With [`DECIMALS`] and above, a byte stands for all four numbers of a row.
const INTEGER: u8 = 0;
const LARGE_INTEGER: u8 = 1;
const F32: u8 = 4;
const F64: u8 = 8;
const DECIMALS: u8 = 16;
const F32_DECIMALS: u8 = 32;
const F64_DECIMALS: u8 = 48;

/// The units in which times are counted, in nanoseconds.
const UNITS: [i64; 4] = [1, 1000, 1_000_000, 1_000_000_000];

/// What a row may take over from the one before.
#[derive(Default)]
pub(super) struct Previous {
    stretch: i64,
    shape: Shape,
    sampling: Sampling,
    /// The least number, of the last row that has decimals.
    least: i64,
}

/// How many numbers there are, and how long after the stretch's start the first and the last sample are.
#[derive(Clone, Copy, Default, PartialEq)]
struct Shape {
    count: u64,
    offsets: [i64; 2],
}

impl Previous {
    /// Appends the row of the stretch that has this number and start. `None` if its sum has overflowed.
    pub fn put(&mut self, stretch: i64, start: Time, aggregate: &Aggregate, out: &mut Vec<u8>) -> Option<()> {
        let Aggregate { count, invalid, has_floats, ref sum, extremes, reach } = *aggregate;
        let Reach { first, last, sampling } = reach.filter(|_| sum.is_finite() && sum.rounded().is_finite())?;
        let shape = Shape { count, offsets: [first, last].map(|time| time.nanos_since(start)) };
        let (is_new_shape, is_new_sampling) = (shape != self.shape, sampling != self.sampling);
        let flags = [(is_new_shape, NEW_SHAPE), (is_new_sampling, NEW_SAMPLING), (invalid > 0, HAS_INVALID)];
        out.put_zigzag(stretch - self.stretch);
        out.push(flags.iter().chain([&(has_floats, HAS_FLOATS)]).map(|(is_set, flag)| u8::from(*is_set) * flag).sum());
        (self.stretch, self.shape, self.sampling) = (stretch, shape, sampling);
        if is_new_shape {
            out.put_varint(count);
            shape.offsets.into_iter().for_each(|nanos| put_offset(nanos, out));
        }
        if is_new_sampling {
            out.put_layout(&(sampling.hertz_bits, sampling.unit));
        }
        if invalid > 0 {
            out.put_varint(invalid);
        }
        let Some(Extremes { least, greatest, first, last }) = extremes else { return Some(()) };
        if invalid > 0 {
            [first.0, last.0].into_iter().for_each(|time| put_offset(time.nanos_since(start), out));
        }
        self.put_numbers([least, greatest, first.1, last.1], out);
        let parts = sum.shortest_parts();
        out.push(parts.len().try_into().ok()?);
        parts.into_iter().for_each(|part| put_part(part, out));
        Some(())
    }

    /// The first is the least.
    fn put_numbers(&mut self, numbers: [Number; 4], out: &mut Vec<u8>) {
        let codings = match numbers[0] {
            Number::Integer(_) | Number::Large(_) => DECIMALS..DECIMALS + 1,
            Number::F32(_) => F32_DECIMALS..F64_DECIMALS,
            Number::F64(_) => F64_DECIMALS..F64_DECIMALS + DECIMALS,
        };
        for coding in codings {
            if let [Some(least), Some(greatest), Some(first), Some(last)] = numbers.map(|one| to_decimal(one, coding)) {
                out.push(coding);
                out.put_zigzag(least.wrapping_sub(std::mem::replace(&mut self.least, least)));
                let above = [greatest, first, last].map(|whole| whole.wrapping_sub(least).cast_unsigned());
                return above.into_iter().for_each(|above| out.put_varint(above));
            }
        }
        for number in numbers {
            match number {
                Number::Integer(value) => out.put_layout(&(INTEGER, value)),
                Number::Large(value) => out.put_layout(&(LARGE_INTEGER, value)),
                Number::F32(value) => out.put_layout(&(F32, value)),
                Number::F64(value) => out.put_layout(&(F64, value)),
            }
        }
    }

    fn read(&mut self, start: Time, cursor: &mut Cursor) -> Decoded<Aggregate> {
        let flags = cursor.u8()?;
        if flags & NEW_SHAPE != 0 {
            self.shape = Shape { count: cursor.varint()?, offsets: [read_offset(cursor)?, read_offset(cursor)?] };
        }
        if flags & NEW_SAMPLING != 0 {
            self.sampling = Sampling { hertz_bits: u64::from_le_bytes(cursor.array()?), unit: cursor.array()? };
        }
        let invalid = if flags & HAS_INVALID == 0 { 0 } else { cursor.varint()? };
        let (count, [mut first, mut last]) =
            (self.shape.count, self.shape.offsets.map(|nanos| start.plus_nanos(nanos)));
        let (reach, has_floats) = (Some(Reach { first, last, sampling: self.sampling }), flags & HAS_FLOATS != 0);
        let mut aggregate = Aggregate { count, invalid, has_floats, sum: ExactSum::default(), extremes: None, reach };
        if count > 0 {
            if flags & HAS_INVALID != 0 {
                [first, last] = [read_offset(cursor)?, read_offset(cursor)?].map(|nanos| start.plus_nanos(nanos));
            }
            let [least, greatest, earliest, latest] = self.read_numbers(cursor)?;
            aggregate.extremes = Some(Extremes { least, greatest, first: (first, earliest), last: (last, latest) });
            for _ in 0..cursor.u8()? {
                aggregate.sum.add(read_part(cursor)?);
            }
        }
        Ok(aggregate)
    }

    fn read_numbers(&mut self, cursor: &mut Cursor) -> Decoded<[Number; 4]> {
        let mut numbers = [Number::Integer(0); 4];
        let coding = cursor.rest().first().copied().unwrap_or_default();
        if coding < DECIMALS {
            return numbers
                .iter_mut()
                .try_for_each(|number| read_number(cursor).map(|one| *number = one))
                .map(|()| numbers);
        }
        cursor.u8()?;
        self.least = self.least.wrapping_add(cursor.zigzag()?);
        for (number, above) in numbers.iter_mut().zip([0, cursor.varint()?, cursor.varint()?, cursor.varint()?]) {
            *number = from_decimal(self.least.wrapping_add_unsigned(above), coding).ok_or_else(|| unknown(coding))?;
        }
        Ok(numbers)
    }
}

/// The stretches of a chunk in time order, each with its start. After an error it ends.
pub struct Rows<'a> {
    cursor: Cursor<'a>,
    stretch_nanos: i64,
    previous: Previous,
    rows_left: usize,
    is_first: bool,
}

impl<'a> Rows<'a> {
    pub(super) fn new(bytes: &'a [u8], stretch_nanos: i64, most_rows: usize) -> Self {
        let (cursor, previous) = (Cursor::new(bytes), Previous::default());
        Self { cursor, stretch_nanos, previous, rows_left: most_rows, is_first: true }
    }

    fn read(&mut self) -> Decoded<(Time, Aggregate)> {
        let step = self.cursor.zigzag()?;
        if (step <= 0 && !self.is_first) || self.rows_left == 0 {
            return Err(Malformed::new("summaries are out of order, or too many"));
        }
        (self.rows_left, self.is_first) = (self.rows_left - 1, false);
        self.previous.stretch = self.previous.stretch.saturating_add(step);
        let start = Time::from_nanos(self.previous.stretch.saturating_mul(self.stretch_nanos));
        Ok((start, self.previous.read(start, &mut self.cursor)?))
    }
}

impl Iterator for Rows<'_> {
    type Item = Decoded<(Time, Aggregate)>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.cursor.rest().is_empty()).then(|| self.read().inspect_err(|_| self.cursor = Cursor::new(&[])))
    }
}

fn put_offset(nanos: i64, out: &mut Vec<u8>) {
    let (code, unit) = (0..4_u8).zip(UNITS).rfind(|(_, unit)| nanos % unit == 0).unwrap_or((0, 1));
    out.put_varint((nanos / unit).cast_unsigned() << 2 | u64::from(code));
}

fn read_offset(cursor: &mut Cursor) -> Decoded<i64> {
    let coded: i64 = cursor.varint()?;
    Ok((coded >> 2).saturating_mul(UNITS.get((coded & 3) as usize).copied().unwrap_or(1)))
}

fn from_decimal(whole: i64, coding: u8) -> Option<Number> {
    let quotient = || Some(whole as f64 / POWERS_OF_TEN.get(usize::from(coding % DECIMALS))?);
    match coding - coding % DECIMALS {
        DECIMALS => (coding == DECIMALS).then_some(Number::Integer(whole)),
        F32_DECIMALS => quotient().map(|value| Number::F32(value as f32)),
        F64_DECIMALS => quotient().map(Number::F64),
        _ => None,
    }
}

/// The integer from which [`from_decimal`] gives the very same number back.
fn to_decimal(number: Number, coding: u8) -> Option<i64> {
    let whole = match number {
        Number::Integer(whole) => whole,
        _ => (number.nearest_float() * POWERS_OF_TEN.get(usize::from(coding % DECIMALS))?).round() as i64,
    };
    (from_decimal(whole, coding)? == number).then_some(whole)
}

fn read_number(cursor: &mut Cursor) -> Decoded<Number> {
    Ok(match cursor.u8()? {
        INTEGER => Number::Integer(cursor.i64()?),
        LARGE_INTEGER => Number::Large(u64::from_le_bytes(cursor.array()?)),
        F32 => Number::F32(f32::from_le_bytes(cursor.array()?)),
        F64 => Number::F64(f64::from_le_bytes(cursor.array()?)),
        other => return Err(unknown(other)),
    })
}

fn unknown(coding: u8) -> Malformed {
    Malformed::new(format!("number type {coding} is unknown"))
}

/// As an odd integer and a power of two.
fn put_part(part: f64, out: &mut Vec<u8>) {
    let (biased, fraction) = ((part.to_bits() >> 52 & 0x7ff).cast_signed(), part.to_bits() & ((1 << 52) - 1));
    let digits = (fraction | u64::from(biased > 0) << 52).cast_signed();
    let zeros = digits.trailing_zeros() % 64;
    out.put_zigzag((digits >> zeros) * part.signum() as i64);
    out.put_zigzag(biased.max(1) - 1075 + i64::from(zeros));
}

fn read_part(cursor: &mut Cursor) -> Decoded<f64> {
    let (digits, exponent) = (cursor.zigzag()? as f64, cursor.zigzag()?.clamp(-1074, 1023));
    // The least powers of two are subnormal, so it takes two steps.
    let power = |exponent: i64| f64::from_bits((exponent + 1023).cast_unsigned() << 52);
    Ok(digits * power(exponent / 2) * power(exponent - exponent / 2))
}
