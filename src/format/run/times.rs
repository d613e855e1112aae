//! The times of a run: the first, then the steps from each to the next.

use pco::{ChunkConfig, ModeSpec};

use super::Packing;
use crate::format::numbers::{compress, decompress};
use crate::format::{Cursor, Decoded, Put};
use crate::model::{Malformed, NANOS_PER_DAY, Time};

/// Every step is one unit.
const REGULAR: u8 = 0;
const VARINTS: u8 = 1;
const PCO: u8 = 2;

pub fn encode(times: &[Time], packing: Packing, out: &mut Vec<u8>) {
    let later = times.get(1..).unwrap_or_default();
    let steps = || times.iter().zip(later).map(|(time, next)| next.nanos().wrapping_sub(time.nanos()).cast_unsigned());
    out.extend(times.first().map_or(0, |time| time.nanos()).to_le_bytes());
    let first_step = steps().next().unwrap_or(0);
    // No early exit, so that the comparison is vectorised.
    if steps().fold(0, |differences, step| differences | (step ^ first_step)) == 0 {
        out.push(REGULAR);
        return out.put_varint(first_step);
    }
    let unit = steps().fold(0, greatest_common_divisor);
    let steps: Vec<u64> = steps().map(|step| step / unit).collect();
    let mut plain = Vec::with_capacity(steps.len());
    steps.iter().for_each(|step| plain.put_varint(*step));
    let compressed = match packing {
        Packing::Compressed => compress(&steps, &ChunkConfig::default().with_mode_spec(ModeSpec::Classic), plain.len()),
        Packing::Plain => None,
    };
    out.push(if compressed.is_some() { PCO } else { VARINTS });
    out.put_varint(unit);
    out.put_counted(&compressed.unwrap_or(plain));
}

/// Those of the `count` times that are before `end`.
pub fn decode(cursor: &mut Cursor, count: usize, end: Time) -> Decoded<Vec<Time>> {
    let first = Time::from_nanos(cursor.i64()?).storable()?;
    let (coding, unit) = (cursor.u8()?, cursor.varint::<u64>()?);
    let steps: Vec<u64> = match coding {
        REGULAR => {
            check_length(first, unit.saturating_mul(count as u64 - 1))?;
            let at = |index| Time::from_nanos(first.nanos() + index * unit.cast_signed());
            let until_end = u64::try_from(end.nanos_since(first)).unwrap_or(0);
            let wanted = if unit == 0 { until_end.min(1) * count as u64 } else { until_end.div_ceil(unit) };
            return Ok((0..wanted.min(count as u64).cast_signed()).map(at).collect());
        }
        VARINTS => {
            let mut column = Cursor::new(cursor.counted()?);
            (1..count).map(|_| column.varint()).collect::<Decoded<_>>()?
        }
        PCO => decompress(cursor.counted()?, count - 1, count - 1)?,
        _ => return Err(Malformed::new(format!("time coding {coding} is unknown"))),
    };
    check_length(first, steps.iter().fold(0, |sum: u64, step| sum.saturating_add(*step)).saturating_mul(unit))?;
    let mut nanos = first.nanos();
    let later = steps.iter().map(|step| {
        nanos += (step * unit).cast_signed();
        Time::from_nanos(nanos)
    });
    Ok(std::iter::once(first).chain(later).take_while(|time| *time < end).collect())
}

fn check_length(first: Time, nanos: u64) -> Decoded<()> {
    let until_midnight = NANOS_PER_DAY - first.nanos().rem_euclid(NANOS_PER_DAY);
    if nanos < until_midnight.cast_unsigned() { Ok(()) } else { Err(Malformed::new("a run crosses midnight")) }
}

fn greatest_common_divisor(mut divisor: u64, mut rest: u64) -> u64 {
    if divisor == rest || divisor == 1 {
        return divisor;
    }
    while divisor != 0 {
        (rest, divisor) = (divisor, rest % divisor);
    }
    rest
}
