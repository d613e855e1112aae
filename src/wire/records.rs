//! The 8-byte records of GET and PUT.

use crate::model::{Points, Time, Values, narrow};

/// Epoch seconds and a value.
pub type Record = (u32, f32);

/// The size of a record on the wire.
pub const RECORD_BYTES: usize = 8;

/// What is answered in place of a count when a request fails.
pub const FAILED: u32 = u32::MAX;

/// A record as it is sent.
#[inline]
pub fn encode_record((seconds, value): Record) -> [u8; RECORD_BYTES] {
    (u64::from(seconds) | u64::from(value.to_bits()) << 32).to_le_bytes()
}

/// The inverse of [`encode_record`].
#[inline]
pub fn decode_record(bytes: [u8; RECORD_BYTES]) -> Record {
    let both = u64::from_le_bytes(bytes);
    (both as u32, f32::from_bits((both >> 32) as u32))
}

/// Appends points from a GET's window as records: times rounded down to the second, values narrowed.
pub fn encode_points(points: &Points, out: &mut Vec<u8>) {
    match points.values() {
        Values::F32(values) => encode_columns(points.times(), values.iter().copied(), out),
        Values::F64(values) => encode_columns(points.times(), values.iter().copied().map(narrow), out),
        _ => encode_columns(points.times(), points.iter().map(|point| narrow(point.value.to_f64())), out),
    }
}

fn encode_columns(times: &[Time], values: impl Iterator<Item = f32>, out: &mut Vec<u8>) {
    let used = out.len();
    out.resize(used + times.len() * RECORD_BYTES, 0);
    let (slots, _) = out.split_at_mut(used).1.as_chunks_mut();
    for ((slot, time), value) in slots.iter_mut().zip(times).zip(values) {
        *slot = encode_record((time.seconds() as u32, value));
    }
}
