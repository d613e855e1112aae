//! Segment and frame headers.

use std::path::Path;

use binrw::binrw;

use crate::format::{Cursor, FORMAT_VERSION, Put, continue_crc, control};
use crate::model::{Result, Stamp};

const MAGIC: control::Magic = *b"RIFFJRNL";
const ONE_HEADER_BYTES: usize = control::OVERHEAD_BYTES + 24;
/// The header is there twice, because no frame can be checked without its salt.
pub const SEGMENT_HEADER_BYTES: usize = 2 * ONE_HEADER_BYTES;
pub const FRAME_HEADER_BYTES: usize = 36;

#[binrw]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    pub journal: u64,
    pub number: u32,
    /// Random. It keeps stored data, and the frames of the file's earlier life, from passing as frames.
    pub salt: u32,
    /// Where the frames of the segment before this one end.
    pub previous_end: u64,
}

impl SegmentHeader {
    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        body.put_layout(self);
        // A release of format 1 would take newer records for damage, and its repair would drop them.
        control::wrap_as(FORMAT_VERSION, MAGIC, &body).repeat(2)
    }

    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let second = bytes.get(ONE_HEADER_BYTES..).unwrap_or_default();
        let body = control::unwrap(MAGIC, bytes, path).or_else(|_| control::unwrap(MAGIC, second, path))?;
        Cursor::new(body).layout().map_err(|problem| problem.at(path, 0))
    }
}

#[binrw]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameHeader {
    /// How much of the segment was known to be durable when this frame was written.
    pub synced: u64,
    /// Rises from frame to frame. 0 in a mark, which has no body.
    pub sequence: u64,
    /// The first of the stamps that the records take.
    #[br(map = Stamp)]
    #[bw(map = |stamp| stamp.0)]
    pub stamp: Stamp,
    pub body_len: u32,
    pub body_crc: u32,
}

impl FrameHeader {
    /// The header as it must be at `offset` of a segment.
    pub fn encode(&self, salt: u32, offset: u64) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(FRAME_HEADER_BYTES);
        bytes.put_layout(self);
        bytes.extend(check(salt, offset, &bytes).to_le_bytes());
        bytes
    }
}

fn check(salt: u32, offset: u64, fields: &[u8]) -> u32 {
    continue_crc(continue_crc(salt, &offset.to_le_bytes()), fields)
}

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub offset: usize,
    pub header: FrameHeader,
    pub body: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The frame at `offset` of a segment, if a whole one is there.
    #[inline]
    pub fn at(segment: &'a [u8], salt: u32, offset: usize) -> Option<Self> {
        let (fields, rest) = segment.get(offset..)?.split_first_chunk::<{ FRAME_HEADER_BYTES - 4 }>()?;
        // This is tried at every byte of a torn tail, so the cheap test comes first.
        if !(SEGMENT_HEADER_BYTES as u64..=offset as u64).contains(&u64::from_le_bytes(*fields.first_chunk()?)) {
            return None;
        }
        let mut rest = Cursor::new(rest);
        if rest.u32().ok()? != check(salt, offset as u64, fields) {
            return None;
        }
        let header: FrameHeader = Cursor::new(fields).layout().ok()?;
        let body = rest.take(header.body_len as usize).ok()?;
        (crc32fast::hash(body) == header.body_crc).then_some(Self { offset, header, body })
    }

    /// Every whole frame of a segment. Between two of them there may be bytes that are none.
    pub fn all(segment: &'a [u8], salt: u32) -> impl Iterator<Item = Self> {
        let mut from = SEGMENT_HEADER_BYTES;
        std::iter::from_fn(move || {
            let frame = (from..segment.len()).find_map(|offset| Self::at(segment, salt, offset))?;
            from = frame.end();
            Some(frame)
        })
    }

    pub fn end(&self) -> usize {
        self.offset + FRAME_HEADER_BYTES + self.body.len()
    }
}
