//! Frames: a kind, a length and a payload. Replies from type 3 up are made of them, and so are lists of packets.

use bytes::{Buf, BufMut};

use super::{FAILED, Request, take};
use crate::model::Malformed;

pub(super) const END: u32 = 0;
pub(super) const POINTS: u32 = 1;
pub(super) const RAW: u32 = 2;
pub(super) const ANY: u32 = 3;
pub(super) const MINISEED: u32 = 4;
pub(super) const TYPED_POINTS: u32 = 5;
pub(super) const NAME: u32 = 7;
pub(super) const TABLE: u32 = 8;
pub(super) const ITEM: u32 = 9;
pub(super) const STORED: u32 = 16;
pub(super) const STREAM: u32 = 17;
pub(super) const SEGMENT: u32 = 18;
pub(super) const FINDING: u32 = 19;
pub(super) const REPORT: u32 = 20;
pub(super) const YEAR: u32 = 24;
pub(super) const PROGRESS: u32 = 25;
pub(super) const DESCRIPTION: u32 = 26;
pub(super) const CORRECTED: u32 = 27;
pub(super) const FIGURES: u32 = 28;
pub(super) const ERROR: u32 = FAILED;

/// The eight bytes before a frame's payload.
#[derive(Clone, Copy, Debug)]
pub struct FrameHead {
    /// What the payload is.
    pub kind: u32,
    /// How long it is.
    pub payload_bytes: usize,
}

impl FrameHead {
    /// Refuses a length that no frame may have.
    pub fn new(kind: u32, payload_bytes: u32) -> Result<Self, Malformed> {
        match payload_bytes as usize {
            payload_bytes @ ..=Request::MAX_PACKETS_BYTES => Ok(Self { kind, payload_bytes }),
            _ => Err(Malformed::new(format!("a frame of {payload_bytes} bytes is over the limit"))),
        }
    }
}

/// Splits a frame off the front of `bytes`, as its kind and payload.
pub(super) fn split<'a>(bytes: &mut &'a [u8]) -> Result<(u32, &'a [u8]), Malformed> {
    let head = FrameHead::new(bytes.try_get_u32_le()?, bytes.try_get_u32_le()?)?;
    Ok((head.kind, take(bytes, head.payload_bytes)?))
}

/// Appends a frame around what `write_payload` appends.
pub(super) fn append(out: &mut Vec<u8>, kind: u32, write_payload: impl FnOnce(&mut Vec<u8>)) {
    out.put_u32_le(kind);
    let length_at = out.len();
    out.put_u32_le(0);
    write_payload(out);
    let length = u32::try_from(out.len() - length_at - size_of::<u32>()).unwrap_or(u32::MAX);
    out.split_at_mut(length_at).1.put_u32_le(length);
}
