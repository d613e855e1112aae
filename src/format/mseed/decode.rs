//! From a record's payload to its samples.

use super::header::{Encoding, Header, Payload};
use super::order::ByteOrder;
use super::steim;
use crate::model::{Malformed, MiniSeed, Result};

/// The content of a miniSEED record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Samples {
    /// A log message. It should be UTF-8, but nothing ensures that, and a letter may be split between records.
    Text(Vec<u8>),
    /// Integers of up to 32 bits.
    I32(Vec<i32>),
    /// 32-bit floats.
    F32(Vec<f32>),
    /// 64-bit floats.
    F64(Vec<f64>),
}

impl Samples {
    /// How many samples, or bytes of text, there are.
    pub fn len(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::I32(values) => values.len(),
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
        }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl MiniSeed {
    /// The samples. It fails for an unknown encoding, and for a payload that is short or fails its integrity check.
    pub fn decode(&self) -> Result<Samples> {
        Header::read(&self.bytes).and_then(|header| header.payload.decode()).map_err(|problem| {
            Malformed::new(format!("cannot decode the record of {} at {}: {problem}", self.channel, self.start))
                .in_input()
        })
    }
}

/// The samples of a record of integers, and how it stores them.
pub struct Integers {
    /// Where the payload starts.
    pub offset: usize,
    pub encoding: Encoding,
    pub order: ByteOrder,
    pub samples: Vec<i32>,
}

/// `None` if the record holds something else, or does not decode.
pub fn integers(record: &[u8]) -> Option<Integers> {
    let payload @ Payload { encoding, order, bytes, .. } = Header::read(record).ok()?.payload;
    let Samples::I32(samples) = payload.decode().ok()? else { return None };
    Some(Integers { offset: record.len() - bytes.len(), encoding, order, samples })
}

impl Payload<'_> {
    pub(super) fn decode(self) -> Result<Samples, Malformed> {
        Ok(match self.encoding {
            Encoding::TEXT => Samples::Text(self.each(|[letter]| letter)?),
            Encoding::FLOAT32 => Samples::F32(self.each(f32::from_be_bytes)?),
            Encoding::FLOAT64 => Samples::F64(self.each(f64::from_be_bytes)?),
            _ if self.count == 0 => Samples::I32(Vec::new()),
            Encoding::INT16 | Encoding::DWWSSN => Samples::I32(self.each(|word| i16::from_be_bytes(word).into())?),
            Encoding::INT24 => Samples::I32(self.each(int24)?),
            Encoding::INT32 => Samples::I32(self.each(i32::from_be_bytes)?),
            Encoding::STEIM1 | Encoding::STEIM2 => Samples::I32(steim::decode(self)?),
            Encoding::GEOSCOPE24 => Samples::F32(self.each(|word| int24(word) as f32)?),
            Encoding::GEOSCOPE16_3 => Samples::F32(self.each(|word| geoscope(u16::from_be_bytes(word) & 0x7fff))?),
            Encoding::GEOSCOPE16_4 => Samples::F32(self.each(|word| geoscope(u16::from_be_bytes(word)))?),
            Encoding::CDSN => Samples::I32(self.each(|word| cdsn(u16::from_be_bytes(word)))?),
            Encoding::SRO => {
                let values: Option<_> = self.each(|word| sro(u16::from_be_bytes(word)))?.into_iter().collect();
                Samples::I32(values.ok_or(Malformed::new("an SRO sample has a gain range above 10"))?)
            }
            Encoding(code) => return Err(Malformed::new(format!("riffstore does not know encoding {code}"))),
        })
    }

    /// Reads samples of `N` bytes, which `read` gets big-endian.
    fn each<const N: usize, T>(self, read: impl Fn([u8; N]) -> T) -> Result<Vec<T>, Malformed> {
        let (words, count) = (self.bytes.as_chunks().0, self.count as usize);
        let short = || Malformed::new(format!("the payload holds {} of {count} samples", words.len()));
        Ok(words.get(..count).ok_or_else(short)?.iter().map(|word| read(self.order.arrange(*word))).collect())
    }
}

fn int24([high, middle, low]: [u8; 3]) -> i32 {
    i32::from_be_bytes([high, middle, low, 0]) >> 8
}

/// An exponent that divides, above 12 bits that are offset by 2048.
fn geoscope(word: u16) -> f32 {
    (f32::from(word & 0x0fff) - 2048.0) / f32::from(1_u16 << (word >> 12))
}

/// A choice of four gains, above 14 bits that are offset by 8191.
fn cdsn(word: u16) -> i32 {
    let gain = match word >> 14 {
        0 => 1,
        1 => 4,
        2 => 16,
        _ => 128,
    };
    (i32::from(word & 0x3fff) - 8191) * gain
}

/// Ten less the exponent, above 12 signed bits.
fn sro(word: u16) -> Option<i32> {
    Some(i32::from((word << 4).cast_signed() >> 4) << 10_u16.checked_sub(word >> 12)?)
}
