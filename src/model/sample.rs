//! Single values and their types.

use std::fmt;

/// How the samples of a RAW packet are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleType {
    /// 64-bit floating point.
    F64,
    /// 32-bit floating point.
    F32,
    /// 64-bit signed integer.
    I64,
    /// 32-bit signed integer.
    I32,
    /// 16-bit signed integer.
    I16,
    /// 8-bit signed integer.
    I8,
}

impl SampleType {
    pub(crate) const ALL: [Self; 6] = [Self::F64, Self::F32, Self::I64, Self::I32, Self::I16, Self::I8];

    /// Bytes in one sample.
    pub const fn size(self) -> usize {
        match self {
            Self::F64 | Self::I64 => 8,
            Self::F32 | Self::I32 => 4,
            Self::I16 => 2,
            Self::I8 => 1,
        }
    }

    /// Reads the little-endian sample at the front of `bytes`.
    pub(crate) fn read(self, bytes: &[u8]) -> Option<Sample> {
        Some(match self {
            Self::F64 => Sample::F64(f64::from_le_bytes(*bytes.first_chunk()?)),
            Self::F32 => Sample::F32(f32::from_le_bytes(*bytes.first_chunk()?)),
            Self::I64 => Sample::Int(i64::from_le_bytes(*bytes.first_chunk()?)),
            Self::I32 => Sample::Int(i32::from_le_bytes(*bytes.first_chunk()?).into()),
            Self::I16 => Sample::Int(i16::from_le_bytes(*bytes.first_chunk()?).into()),
            Self::I8 => Sample::Int(i8::from_le_bytes(*bytes.first_chunk()?).into()),
        })
    }
}

impl fmt::Display for SampleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::F64 => "f64",
            Self::F32 => "f32",
            Self::I64 => "i64",
            Self::I32 => "i32",
            Self::I16 => "i16",
            Self::I8 => "i8",
        })
    }
}

/// One measured value. It prints as the shortest text that reads back to the same value of its type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sample {
    /// An integer of any width.
    Int(i64),
    /// A 32-bit float.
    F32(f32),
    /// A 64-bit float.
    F64(f64),
}

impl Sample {
    /// The value as a float. Only integers beyond 2^53 are rounded.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(value) => value as f64,
            Self::F32(value) => widen(value),
            Self::F64(value) => value,
        }
    }

    /// Whether both are the same measurement. Unlike `==`, it looks past the type and finds a NaN equal to itself.
    pub(crate) fn same_as(self, other: Self) -> bool {
        match (self, other) {
            (Self::Int(left), Self::Int(right)) => left == right,
            _ => self.to_f64().to_bits() == other.to_f64().to_bits(),
        }
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let magnitude = self.to_f64().abs();
        let needs_exponent = magnitude != 0.0 && !(1e-7..1e21).contains(&magnitude);
        match self {
            Self::Int(value) => value.fmt(f),
            Self::F32(value) if needs_exponent => fmt::LowerExp::fmt(value, f),
            Self::F64(value) if needs_exponent => fmt::LowerExp::fmt(value, f),
            Self::F32(value) => value.fmt(f),
            Self::F64(value) => value.fmt(f),
        }
    }
}

/// The extra mantissa bits of an f64.
const WIDER_BY_BITS: u32 = f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS;
const F32_MANTISSA: u32 = (1 << (f32::MANTISSA_DIGITS - 1)) - 1;

/// `value as f64`, except that a NaN keeps every bit, which the processor's conversion does not promise.
pub fn widen(value: f32) -> f64 {
    if !value.is_nan() {
        return value.into();
    }
    let sign = u64::from(value.is_sign_negative()) << 63;
    f64::from_bits(sign | f64::INFINITY.to_bits() | u64::from(value.to_bits() & F32_MANTISSA) << WIDER_BY_BITS)
}

/// `value as f32`, and the exact inverse of [`widen`].
pub fn narrow(value: f64) -> f32 {
    let payload = (value.to_bits() >> WIDER_BY_BITS) as u32 & F32_MANTISSA;
    if !value.is_nan() || payload == 0 {
        return value as f32;
    }
    f32::from_bits(u32::from(value.is_sign_negative()) << 31 | f32::INFINITY.to_bits() | payload)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn widening_and_narrowing_keep_every_bit() {
        for bits in [0x7F80_0001, 0xFFC0_1234, 0x7FC0_0000, 0xFF80_0000, 0x8000_0000, 1, 0x3DCC_CCCD] {
            assert_eq!(narrow(widen(f32::from_bits(bits))).to_bits(), bits, "{bits:#x}");
        }
    }

    #[test]
    fn a_nan_with_only_low_bits_narrows_to_a_nan() {
        assert!(narrow(f64::from_bits(0x7FF0_0000_0000_0001)).is_nan());
    }

    #[test]
    fn samples_print_briefly() {
        let printed = [Sample::F32(0.1), Sample::F64(58.0), Sample::F64(1e300), Sample::F64(f64::NEG_INFINITY)];
        assert_eq!(printed.map(|sample| sample.to_string()), ["0.1", "58", "1e300", "-inf"]);
    }
}
