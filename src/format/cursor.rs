//! Reading and writing the integers of variable-length layouts.

use std::io;

use binrw::{BinRead, BinWrite};

use crate::model::Malformed;

pub type Decoded<T> = Result<T, Malformed>;

/// Takes values off the front of a slice. Running out of bytes is an error, never a panic.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn rest(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(cut_short)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (front, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*front)
    }

    #[inline]
    pub fn u8(&mut self) -> Decoded<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn i32(&mut self) -> Decoded<i32> {
        self.array().map(i32::from_le_bytes)
    }

    pub fn i64(&mut self) -> Decoded<i64> {
        self.array().map(i64::from_le_bytes)
    }

    /// Unsigned LEB128, which must fit a `T`.
    #[inline]
    pub fn varint<T: TryFrom<u64>>(&mut self) -> Decoded<T> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return T::try_from(value).map_err(|_| Malformed::new("a number is out of range"));
            }
        }
        Err(Malformed::new("a number does not end"))
    }

    /// A varint whose lowest bit is the sign.
    pub fn zigzag(&mut self) -> Decoded<i64> {
        self.varint().map(|folded: u64| (folded >> 1).cast_signed() ^ -(folded & 1).cast_signed())
    }

    /// Bytes that follow their count.
    pub fn counted(&mut self) -> Decoded<&'a [u8]> {
        let count = self.varint()?;
        self.take(count)
    }

    /// A fixed little-endian layout.
    pub fn layout<T: for<'args> BinRead<Args<'args> = ()>>(&mut self) -> Decoded<T> {
        let mut reader = io::Cursor::new(self.0);
        let value = T::read_le(&mut reader).map_err(|_| cut_short())?;
        self.take(reader.position() as usize)?;
        Ok(value)
    }
}

#[cold]
fn cut_short() -> Malformed {
    Malformed::new("a structure is cut short")
}

/// The counterpart of [`Cursor`].
pub trait Put {
    fn put_varint(&mut self, value: u64);
    fn put_zigzag(&mut self, value: i64);
    fn put_counted(&mut self, bytes: &[u8]);
    fn put_layout<T: for<'args> BinWrite<Args<'args> = ()>>(&mut self, value: &T);
}

impl Put for Vec<u8> {
    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_zigzag(&mut self, value: i64) {
        self.put_varint(((value << 1) ^ (value >> 63)).cast_unsigned());
    }

    fn put_counted(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    #[expect(clippy::expect_used, reason = "the layouts are plain integers, and writing to a Vec cannot fail")]
    fn put_layout<T: for<'args> BinWrite<Args<'args> = ()>>(&mut self, value: &T) {
        value.write_le(&mut binrw::io::NoSeek::new(self)).expect("a layout is written to memory");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_are_leb128() {
        let mut bytes = Vec::new();
        bytes.put_varint(624_485);
        bytes.put_zigzag(-2);
        assert_eq!(bytes, [0xe5, 0x8e, 0x26, 3]);
    }

    #[test]
    fn extreme_numbers_come_back() {
        for value in [0, -1, 1, i64::MIN, i64::MAX] {
            let mut bytes = Vec::new();
            bytes.put_zigzag(value);
            assert_eq!(Cursor::new(&bytes).zigzag(), Ok(value));
        }
    }

    #[test]
    fn endless_and_oversized_numbers_are_refused() {
        assert!(Cursor::new(&[0x80; 11]).varint::<u64>().is_err());
        assert!(Cursor::new(&[0x80, 0x02]).varint::<u8>().is_err());
    }
}
