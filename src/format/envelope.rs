//! The header of our own packet types: what the index knows and the payload does not, so that the index can be rebuilt.

use bytes::Bytes;

use super::{Cursor, Decoded};
use crate::model::{Malformed, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub stamp: Stamp,
}

impl Envelope {
    /// The envelope of a payload whose CRC is `payload_crc`.
    pub fn encode(self, payload_crc: u32) -> Vec<u8> {
        let stamp = self.stamp.0.to_le_bytes();
        [&continue_crc(payload_crc, &stamp).to_le_bytes()[..], &stamp].concat()
    }

    /// Splits the body of a DATA chunk into envelope and payload, and checks both.
    pub fn decode(body: &Bytes) -> Decoded<(Self, Bytes)> {
        let mut cursor = Cursor::new(body);
        let (crc, stamp) = (cursor.u32()?, cursor.i64()?);
        if continue_crc(crc32fast::hash(cursor.rest()), &stamp.to_le_bytes()) != crc {
            return Err(Malformed::new("DATA chunk fails its checksum"));
        }
        Ok((Self { stamp: Stamp(stamp) }, body.slice_ref(cursor.rest())))
    }
}

/// The CRC of some bytes followed by `more`, given the CRC of the former.
pub fn continue_crc(crc: u32, more: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(crc);
    hasher.update(more);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_byte_is_noticed() {
        let envelope = Envelope { stamp: Stamp(42) };
        let body = [envelope.encode(crc32fast::hash(b"payload")), b"payload".to_vec()].concat();
        assert_eq!(Envelope::decode(&body.clone().into()).unwrap(), (envelope, Bytes::from_static(b"payload")));
        for position in 0..body.len() {
            let mut flipped = body.clone();
            flipped[position] ^= 4;
            assert!(Envelope::decode(&flipped.into()).is_err(), "byte {position}");
        }
    }
}
