//! The integers, booleans and texts of a run.

use pco::ChunkConfig;
use pco::data_types::Number;

use super::{MAX_POINTS, MAX_TEXT_BYTES, Packing};
use crate::format::numbers::{compress, decompress};
use crate::format::{Cursor, Decoded, Put};
use crate::model::{Malformed, Value};

const PLAIN: u8 = 0;
const PCO: u8 = 1;
const ZSTD: u8 = 3;

const ZSTD_LEVEL: i32 = 9;
/// A run ends with the text that fills it, and each text has up to three bytes of length.
const MAX_INFLATED_BYTES: usize = MAX_TEXT_BYTES + Value::MAX_TEXT_BYTES + 3 * MAX_POINTS;

pub fn encode_integers<T: Number>(values: &[T], to_bytes: fn(T) -> [u8; 8], packing: Packing, out: &mut Vec<u8>) {
    let packs = packing == Packing::Compressed;
    match packs.then(|| compress(values, &ChunkConfig::default(), size_of_val(values))).flatten() {
        Some(bytes) => out.extend([PCO].into_iter().chain(bytes)),
        None => out.extend([PLAIN].into_iter().chain(values.iter().copied().flat_map(to_bytes))),
    }
}

pub fn decode_integers<T: Number>(
    mut cursor: Cursor,
    [count, wanted]: [usize; 2],
    from_bytes: fn([u8; 8]) -> T,
) -> Decoded<Vec<T>> {
    match (cursor.u8()?, cursor.rest().as_chunks()) {
        (PLAIN, (values, [])) if values.len() == count => {
            Ok(values.iter().take(wanted).copied().map(from_bytes).collect())
        }
        (PCO, _) => decompress(cursor.rest(), count, wanted),
        _ => Err(Malformed::new("a run's integers do not match its count, or their coding is unknown")),
    }
}

pub fn encode_bools(values: &[bool], packing: Packing, out: &mut Vec<u8>) {
    put_bytes(&to_bits(values.iter().copied()), packing, out);
}

pub fn decode_bools(cursor: Cursor, [count, wanted]: [usize; 2]) -> Decoded<Vec<bool>> {
    let bytes = read_bytes(cursor)?;
    let bits = (bytes.len() == count.div_ceil(8)).then(|| from_bits(&bytes, wanted));
    bits.ok_or_else(|| Malformed::new("a run's booleans do not match its count"))
}

pub fn encode_texts(values: &[String], packing: Packing, out: &mut Vec<u8>) {
    let mut bytes = Vec::new();
    values.iter().for_each(|text| bytes.put_counted(text.as_bytes()));
    put_bytes(&bytes, packing, out);
}

pub fn decode_texts(cursor: Cursor, [count, wanted]: [usize; 2]) -> Decoded<Vec<String>> {
    let bytes = read_bytes(cursor)?;
    let (mut cursor, mut texts) = (Cursor::new(&bytes), Vec::with_capacity(wanted));
    for index in 0..count {
        let text = str::from_utf8(cursor.counted()?).ok().filter(|text| text.len() <= Value::MAX_TEXT_BYTES);
        let text = text.ok_or_else(|| Malformed::new("a point's text is too long, or is not UTF-8"))?;
        texts.extend((index < wanted).then(|| text.to_owned()));
    }
    cursor.rest().is_empty().then_some(texts).ok_or_else(|| Malformed::new("a run has more texts than points"))
}

/// Eight to a byte, the lowest bit first.
pub fn to_bits(values: impl Iterator<Item = bool>) -> Vec<u8> {
    let values = Vec::from_iter(values);
    values.chunks(8).map(|byte| byte.iter().rev().fold(0, |bits, bit| bits << 1 | u8::from(*bit))).collect()
}

pub fn from_bits(bytes: &[u8], count: usize) -> Vec<bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1)).take(count).collect()
}

fn put_bytes(bytes: &[u8], packing: Packing, out: &mut Vec<u8>) {
    let compressed = (packing == Packing::Compressed).then(|| zstd::bulk::compress(bytes, ZSTD_LEVEL).ok()).flatten();
    let compressed = compressed.filter(|compressed| compressed.len() < bytes.len());
    out.push(if compressed.is_some() { ZSTD } else { PLAIN });
    out.extend_from_slice(compressed.as_deref().unwrap_or(bytes));
}

fn read_bytes(mut cursor: Cursor) -> Decoded<Vec<u8>> {
    match cursor.u8()? {
        PLAIN if cursor.rest().len() <= MAX_INFLATED_BYTES => Ok(cursor.rest().to_vec()),
        ZSTD => zstd::bulk::decompress(cursor.rest(), MAX_INFLATED_BYTES)
            .map_err(|cause| Malformed::new(format!("a compressed column does not decode: {cause}"))),
        _ => Err(Malformed::new("a run's values are too long, or their coding is unknown")),
    }
}
