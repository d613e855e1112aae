//! The floats of a run. Readings with a few decimals compress best as the integers that they stand for.

use pco::ChunkConfig;
use pco::data_types::Number;

use super::Packing;
use crate::format::numbers::{compress, decompress};
use crate::format::{Cursor, Decoded};
use crate::model::Malformed;

const PLAIN: u8 = 0;
const PCO_FLOATS: u8 = 1;
const PCO_DECIMALS: u8 = 2;

/// Higher levels save 1% and more than double the time before the first value of a run is decoded.
const DECIMALS_LEVEL: usize = 5;

/// All exact as f64, so a division by one of them rounds the same way on every machine.
pub const POWERS_OF_TEN: [f64; 13] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12];

pub trait Float: Number {
    /// The integer type of the same width.
    type Whole: Number;

    fn put_all(values: &[Self], out: &mut Vec<u8>);
    fn read_all(bytes: &[u8]) -> Vec<Self>;
    fn from_decimal(whole: Self::Whole, scale: f64) -> Self;
    /// The integer from which [`Float::from_decimal`] gives back the very same bits.
    fn to_decimal(self, scale: f64) -> Option<Self::Whole>;
}

macro_rules! float {
    ($float:ty, $whole:ty) => {
        impl Float for $float {
            type Whole = $whole;

            fn put_all(values: &[Self], out: &mut Vec<u8>) {
                out.extend(values.iter().flat_map(|value| value.to_le_bytes()));
            }

            fn read_all(bytes: &[u8]) -> Vec<Self> {
                bytes.as_chunks().0.iter().map(|bytes| Self::from_le_bytes(*bytes)).collect()
            }

            fn from_decimal(whole: $whole, scale: f64) -> Self {
                (whole as f64 / scale) as Self
            }

            fn to_decimal(self, scale: f64) -> Option<$whole> {
                let scaled = f64::from(self) * scale;
                let whole = (scaled + 0.5_f64.copysign(scaled)) as $whole;
                (Self::from_decimal(whole, scale).to_bits() == self.to_bits()).then_some(whole)
            }
        }
    };
}
float!(f32, i32);
float!(f64, i64);

pub fn encode<T: Float>(values: &[T], packing: Packing, out: &mut Vec<u8>) {
    if packing == Packing::Compressed {
        if let Some((decimals, bytes)) = compress_decimals(values) {
            out.extend([PCO_DECIMALS, decimals]);
            return out.extend(bytes);
        }
        if let Some(bytes) = compress(values, &ChunkConfig::default(), size_of_val(values)) {
            out.push(PCO_FLOATS);
            return out.extend(bytes);
        }
    }
    out.push(PLAIN);
    T::put_all(values, out);
}

fn compress_decimals<T: Float>(values: &[T]) -> Option<(u8, Vec<u8>)> {
    let (decimals, wholes) = (0..).zip(POWERS_OF_TEN).find_map(|(decimals, scale)| {
        Some((decimals, values.iter().map(|value| value.to_decimal(scale)).collect::<Option<Vec<_>>>()?))
    })?;
    let config = ChunkConfig::default().with_compression_level(DECIMALS_LEVEL);
    Some((decimals, compress(&wholes, &config, size_of_val(values))?))
}

/// The first `wanted` of `count` values, which take all that is left of the payload.
pub fn decode<T: Float>(mut cursor: Cursor, count: usize, wanted: usize) -> Decoded<Vec<T>> {
    match cursor.u8()? {
        PLAIN if cursor.rest().len() == count * size_of::<T>() => {
            Ok(T::read_all(cursor.take(wanted * size_of::<T>())?))
        }
        PLAIN => Err(Malformed::new("a run's values do not match its count")),
        PCO_FLOATS => decompress(cursor.rest(), count, wanted),
        PCO_DECIMALS => {
            let scale = POWERS_OF_TEN.get(usize::from(cursor.u8()?));
            let scale = *scale.ok_or_else(|| Malformed::new("a run has too many decimals"))?;
            Ok(decompress(cursor.rest(), count, wanted)?
                .into_iter()
                .map(|whole| T::from_decimal(whole, scale))
                .collect())
        }
        coding => Err(Malformed::new(format!("value coding {coding} is unknown"))),
    }
}
