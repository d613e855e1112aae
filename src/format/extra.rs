//! The tagged fields of META, and the XTRA chunks that some of them point to. A reader skips those it does not know.

use bytes::Bytes;

use super::{ChunkHeader, Cursor, Decoded, Put, XTRA};
use crate::model::Malformed;

/// Names a field or a chunk, and says in its lowest bits how to treat one that is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExtraTag(pub u32);

impl ExtraTag {
    /// It holds whatever the file's records are, so appends and rewrites keep it. All others they drop.
    pub const KEPT: u32 = 1;
    /// The field is a [`ChunkRef`].
    pub const IN_CHUNK: u32 = 2;

    pub const DESCRIPTION: Self = Self(1 << 2 | Self::KEPT);
    pub const TYPES: Self = Self(2 << 2);
    /// One for each length of stretch, from a day down to a minute.
    pub const SUMMARIES: [Self; 4] =
        [Self::dropped_chunk(3), Self::dropped_chunk(4), Self::dropped_chunk(5), Self::dropped_chunk(6)];

    const fn dropped_chunk(number: u32) -> Self {
        Self(number << 2 | Self::IN_CHUNK)
    }

    pub fn is_kept(self) -> bool {
        self.0 & Self::KEPT != 0
    }

    pub fn is_in_chunk(self) -> bool {
        self.0 & Self::IN_CHUNK != 0
    }
}

/// A field, or the content of a chunk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extra {
    pub tag: ExtraTag,
    pub bytes: Bytes,
}

/// Where an XTRA chunk lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkRef {
    pub offset: u64,
    /// With its header.
    pub len: u32,
    /// The chunk's own.
    pub crc: u32,
}

impl Extra {
    /// The most that the body of an XTRA chunk has.
    pub const MAX_CHUNK_BYTES: u64 = 16 << 20;
    /// At least what a chunk and its field take besides the content.
    pub const CHUNK_OVERHEAD_BYTES: usize = 36;

    pub fn put_field(&self, out: &mut Vec<u8>) {
        out.put_varint(self.tag.0.into());
        out.put_counted(&self.bytes);
    }

    pub fn read_field(cursor: &mut Cursor) -> Decoded<Self> {
        Ok(Self { tag: ExtraTag(cursor.varint()?), bytes: Bytes::copy_from_slice(cursor.counted()?) })
    }

    /// Appends it as a chunk, which will lie at `offset`. Returns the field that points there.
    pub fn put_chunk(&self, offset: u64, out: &mut Vec<u8>) -> Self {
        let (mut content, mut field) = (Vec::new(), Vec::new());
        self.put_field(&mut content);
        let (crc, body_bytes) = (crc32fast::hash(&content), size_of::<u32>() + content.len());
        out.put_layout(&(ChunkHeader::new(XTRA, body_bytes), crc));
        out.extend(content);
        field.put_layout(&(offset, (ChunkHeader::BYTES + body_bytes) as u32, crc));
        Self { tag: self.tag, bytes: field.into() }
    }

    /// Reads the body of a chunk. It also returns the checksum.
    pub fn read_chunk(body: &[u8]) -> Decoded<(Self, u32)> {
        let mut cursor = Cursor::new(body);
        let crc = cursor.u32()?;
        if crc != crc32fast::hash(cursor.rest()) {
            return Err(Malformed::new("XTRA chunk fails its checksum"));
        }
        Ok((Self::read_field(&mut cursor)?, crc))
    }

    /// The chunk that this field points to.
    pub fn chunk_ref(&self) -> Decoded<ChunkRef> {
        let (offset, len, crc): (u64, u32, u32) = Cursor::new(&self.bytes).layout()?;
        let fits = u64::from(len) <= Self::MAX_CHUNK_BYTES + ChunkHeader::BYTES as u64;
        fits.then_some(ChunkRef { offset, len, crc }).ok_or_else(|| Malformed::new("an XTRA chunk is over 16 MiB"))
    }
}
