//! The superblock of bfs: eight bytes of header, then needles. It is only read. Numbers are big-endian.

use crc::{Algorithm, Crc, Table};

use crate::model::Malformed;

pub const MAGIC: [u8; 4] = [0xab, 0xcd, 0xef, 0x00];
pub const HEADER_BYTES: usize = 8;
const VERSION: u8 = 1;
const NEEDLE_MAGIC: [u8; 4] = [0x12, 0x34, 0x56, 0x78];
const FOOTER_MAGIC: [u8; 4] = [0x87, 0x65, 0x43, 0x21];
const FOOTER_BYTES: usize = 8;
const ALIGNMENT: usize = 8;
const MAX_DATA_BYTES: usize = 32 << 20;

/// Koopman's CRC-32.
pub static CHECKSUM: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&Algorithm {
    width: 32,
    poly: 0x741b_8cd7,
    init: u32::MAX,
    refin: true,
    refout: true,
    xorout: u32::MAX,
    check: 0x2d3d_d0ae,
    residue: 0x0843_323b,
});

pub fn check_header(header: [u8; HEADER_BYTES]) -> Result<(), Malformed> {
    match header {
        [a, b, c, d, VERSION, ..] if [a, b, c, d] == MAGIC => Ok(()),
        _ => Err(Malformed::new("this is no bfs superblock of version 1")),
    }
}

/// What precedes the data of one blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Needle {
    pub key: i64,
    pub cookie: i32,
    pub deleted: bool,
    data_bytes: usize,
}

impl Needle {
    pub const HEAD_BYTES: usize = 21;

    pub fn parse(head: [u8; Self::HEAD_BYTES]) -> Result<Self, Malformed> {
        let [m0, m1, m2, m3, c0, c1, c2, c3, key @ .., flag, s0, s1, s2, s3] = head;
        let data_bytes = u32::from_be_bytes([s0, s1, s2, s3]) as usize;
        if [m0, m1, m2, m3] != NEEDLE_MAGIC || flag > 1 {
            return Err(Malformed::new("no needle begins here"));
        }
        if data_bytes > MAX_DATA_BYTES {
            return Err(Malformed::new(format!("the needle claims {data_bytes} bytes; the limit is 32 MiB")));
        }
        let (key, cookie) = (i64::from_be_bytes(key), i32::from_be_bytes([c0, c1, c2, c3]));
        Ok(Self { key, cookie, deleted: flag == 1, data_bytes })
    }

    /// From the end of the head to the next needle.
    pub fn body_bytes(self) -> usize {
        (Self::HEAD_BYTES + self.data_bytes + FOOTER_BYTES).next_multiple_of(ALIGNMENT) - Self::HEAD_BYTES
    }

    /// The data in `body`. Only that of a live needle has to match its checksum.
    pub fn data(self, body: &[u8]) -> Result<&[u8], Malformed> {
        let parts = body.split_at_checked(self.data_bytes);
        let parts = parts.and_then(|(data, rest)| Some((data, rest.strip_prefix(&FOOTER_MAGIC)?.first_chunk()?)));
        let (data, checksum) = parts.ok_or(Malformed::new("the needle has no footer"))?;
        if self.deleted || CHECKSUM.checksum(data) == u32::from_be_bytes(*checksum) {
            Ok(data)
        } else {
            Err(Malformed::new(format!("the needle of key {} fails its checksum", self.key)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As bfs wrote it.
    const HELLO: &[u8; 40] = b"\x12\x34\x56\x78\0\0\0\x07\0\0\0\0\0\0\0\x05\0\0\0\0\x05hello\
        \x87\x65\x43\x21\xc4\x45\xbb\x9e\0\0\0\0\0\0";

    fn read(bytes: &[u8]) -> Result<(i64, i32, &[u8]), Malformed> {
        let (head, body) = bytes.split_first_chunk().unwrap();
        let needle = Needle::parse(*head)?;
        Ok((needle.key, needle.cookie, needle.data(body)?))
    }

    #[test]
    fn needle_of_the_original_is_read() {
        assert_eq!(read(HELLO), Ok((5, 7, &b"hello"[..])));
        assert_eq!(Needle::parse(*HELLO.first_chunk().unwrap()).unwrap().body_bytes(), 19);
    }

    #[test]
    fn damage_to_magic_size_data_or_checksum_is_found() {
        for offset in (0..4).chain(16..34) {
            let mut bytes = *HELLO;
            bytes[offset] ^= 2;
            assert!(read(&bytes).is_err(), "{offset}");
        }
    }
}
