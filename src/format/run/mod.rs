//! The payload of a points packet: a sorted run of times, then their values.

mod floats;
mod times;
mod typed;

use std::ops::Range;

pub(super) use self::floats::POWERS_OF_TEN;
use super::{Cursor, Decoded, Put};
use crate::model::{Malformed, Points, Time, Values};

/// The most points in a run. A short window decodes little, and the headers still cost under 0.05 bytes a point.
pub const MAX_POINTS: usize = 4096;

/// From this many points on, a run is kept as it is on its way to a file. Fewer wait for more to join them.
pub const WORTHWHILE_POINTS: usize = 512;

/// A run ends once it has this much text.
pub const MAX_TEXT_BYTES: usize = 64 << 10;

/// The types of values. Those of floats are their widths.
const F32: u8 = 4;
const F64: u8 = 8;
const I64: u8 = 16;
const U64: u8 = 17;
const BOOL: u8 = 18;
const TEXT: u8 = 19;
/// Added to the type if every point replaces.
const ALL_REPLACE: u8 = 0x80;
/// Added to the type if a bit follows for each point, which tells whether it replaces.
const SOME_REPLACE: u8 = 0x40;

/// Whether to spend time on making a run small.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    Plain,
    Compressed,
}

/// Cuts sorted `times` into runs: at midnight, and after [`MAX_POINTS`].
pub fn cut(times: &[Time]) -> impl Iterator<Item = Range<usize>> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let rest = times.get(done..times.len().min(done + MAX_POINTS))?;
        let midnight = rest.first()?.day().end();
        let run = done..done + rest.partition_point(|time| *time < midnight).max(1);
        done = run.end;
        Some(run)
    })
}

/// Like [`cut`], and also where the type changes or there is too much text.
pub fn cut_points(points: &Points) -> impl Iterator<Item = Range<usize>> {
    cut(points.times()).flat_map(|run| points.parts(run, MAX_TEXT_BYTES))
}

/// Appends the points in `range`, which is one of those that [`cut_points`] gives.
pub fn encode(points: &Points, range: Range<usize>, packing: Packing, out: &mut Vec<u8>) {
    fn part<T>(all: &[T], range: Range<usize>) -> &[T] {
        all.get(range).unwrap_or_default()
    }
    let put_front = |value_type: u8, out: &mut Vec<u8>| {
        out.put_varint(range.len() as u64);
        times::encode(part(points.times(), range.clone()), packing, out);
        let marks = range.clone().map(|index| points.replaces(index));
        match points.count_replacing(range.clone()) {
            0 => out.push(value_type),
            all if all == range.len() => out.push(value_type | ALL_REPLACE),
            _ => out.extend([value_type | SOME_REPLACE].into_iter().chain(typed::to_bits(marks))),
        }
    };
    match points.values() {
        Values::F32(all) => {
            put_front(F32, out);
            floats::encode(part(all, range), packing, out);
        }
        Values::F64(all) => {
            put_front(F64, out);
            floats::encode(part(all, range), packing, out);
        }
        Values::I64(all) => {
            put_front(I64, out);
            typed::encode_integers(part(all, range), i64::to_le_bytes, packing, out);
        }
        Values::U64(all) => {
            put_front(U64, out);
            typed::encode_integers(part(all, range), u64::to_le_bytes, packing, out);
        }
        Values::Bool(all) => {
            put_front(BOOL, out);
            typed::encode_bools(part(all, range), packing, out);
        }
        Values::Text(all) => {
            put_front(TEXT, out);
            typed::encode_texts(part(all, range), packing, out);
        }
        // The range has one type, and so has its copy.
        Values::Mixed(_) => encode(&points.slice(range.clone()), 0..range.len(), packing, out),
    }
}

pub fn decode(payload: &[u8]) -> Decoded<Points> {
    decode_before(payload, Time::MAX)
}

/// The points before `end`. A column is decompressed from its front, so this saves the work for the others.
pub fn decode_before(payload: &[u8], end: Time) -> Decoded<Points> {
    let mut cursor = Cursor::new(payload);
    let count = cursor.varint()?;
    if !(1..=MAX_POINTS).contains(&count) {
        return Err(Malformed::new(format!("a run claims {count} points")));
    }
    let times = times::decode(&mut cursor, count, end)?;
    let (code, wanted) = (cursor.u8()?, times.len());
    let marks = match code & (ALL_REPLACE | SOME_REPLACE) {
        0 => Vec::new(),
        ALL_REPLACE => vec![true; wanted],
        SOME_REPLACE => typed::from_bits(cursor.take(count.div_ceil(8))?, wanted),
        _ => return Err(Malformed::new(format!("value type {code} is unknown"))),
    };
    let values = match code & !(ALL_REPLACE | SOME_REPLACE) {
        F32 => Values::F32(floats::decode(cursor, count, wanted)?),
        F64 => Values::F64(floats::decode(cursor, count, wanted)?),
        I64 => Values::I64(typed::decode_integers(cursor, [count, wanted], i64::from_le_bytes)?),
        U64 => Values::U64(typed::decode_integers(cursor, [count, wanted], u64::from_le_bytes)?),
        BOOL => Values::Bool(typed::decode_bools(cursor, [count, wanted])?),
        TEXT => Values::Text(typed::decode_texts(cursor, [count, wanted])?),
        _ => return Err(Malformed::new(format!("value type {code} is unknown"))),
    };
    let mut points = Points::new(times, values)?;
    points.set_replacing(marks);
    if points.may_replace() && !points.is_sorted_from(0) {
        return Err(Malformed::new("a run holds a point that it replaces"));
    }
    Ok(points)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::NANOS_PER_DAY;

    fn encoded(points: &Points, packing: Packing) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(points, 0..points.len(), packing, &mut bytes);
        bytes
    }

    fn bits(points: &Points) -> Vec<(Time, u64)> {
        points.iter().map(|point| (point.time, point.value.to_f64().to_bits())).collect()
    }

    #[test]
    fn regular_plain_run_has_the_specified_bytes() {
        let points = [(Time::from_nanos(5), 1.0_f32), (Time::from_nanos(8), -2.0)].into_iter().collect();
        let expected = [2, 5, 0, 0, 0, 0, 0, 0, 0, 0, 3, 4, 0, 0, 0, 0x80, 0x3f, 0, 0, 0, 0xc0];
        assert_eq!(encoded(&points, Packing::Plain), expected);
    }

    #[test]
    fn runs_end_at_midnight_and_at_the_size_limit() {
        let times: Vec<_> = (86_400 - 5000..86_403).map(Time::from_seconds).collect();
        assert_eq!(cut(&times).collect::<Vec<_>>(), [0..4096, 4096..5000, 5000..5003]);
    }

    #[test]
    fn decimal_readings_take_under_a_byte_each() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cents = 10_000;
        let points: Points = (0..4096)
            .map(|second| {
                cents += random.i32(-16..16);
                (Time::from_seconds(second), (f64::from(cents) / 100.0) as f32)
            })
            .collect();
        let bytes = encoded(&points, Packing::Compressed);
        assert!(bytes.len() < 4096 * 6 / 8, "32 equally likely steps need 5 bits, not {} bytes", bytes.len());
        assert_eq!(decode(&bytes).unwrap(), points);
    }

    fn awkward_value() -> impl Strategy<Value = f64> {
        prop_oneof![
            20 => (-100_000..100_000).prop_map(|thousandths| f64::from(thousandths) / 1000.0),
            1 => any::<u64>().prop_map(f64::from_bits),
            1 => prop::sample::select(vec![-0.0, f64::INFINITY, f64::from_bits(0xfff0_0000_2000_0001), 1e300]),
        ]
    }

    proptest! {
        #[test]
        fn every_bit_comes_back(
            mut pairs in prop::collection::vec((0..NANOS_PER_DAY, awkward_value()), 1..200),
            unit in prop::sample::select(vec![1, 1_000_000_000, NANOS_PER_DAY]),
            decimals_only: bool,
        ) {
            pairs.sort_by_key(|pair| pair.0);
            let pairs = pairs.iter().map(|&(nanos, value)| {
                (Time::from_nanos(nanos / unit * unit), if decimals_only { (nanos % 9999) as f64 / 100.0 } else { value })
            });
            let narrow: Points = pairs.clone().map(|(time, value)| (time, crate::model::narrow(value))).collect();
            for points in [pairs.collect(), narrow] {
                for packing in [Packing::Plain, Packing::Compressed] {
                    prop_assert_eq!(bits(&decode(&encoded(&points, packing)).unwrap()), bits(&points));
                    let end = points.times()[points.len() / 2].plus_nanos(unit % 2);
                    let before: Vec<_> = bits(&points).into_iter().filter(|(time, _)| *time < end).collect();
                    prop_assert_eq!(bits(&decode_before(&encoded(&points, packing), end).unwrap()), before);
                }
            }
        }
    }
}
