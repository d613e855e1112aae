//! What the client and the server of the binary protocol share.
//!
//! The codec follows `formats/protocol.md` and does no I/O. `address`, `control` and `tls` find and check the peer.

mod address;
mod aggregate;
pub(crate) mod control;
mod failure;
mod frame;
mod header;
mod item;
mod packet;
mod points;
mod records;
mod reply;
mod request;
mod tls;

pub(crate) use address::first_that_works;
pub use aggregate::AggregateOrder;
pub use failure::ErrorClasses;
pub use frame::FrameHead;
pub use header::{Header, Verb};
pub use records::{FAILED, RECORD_BYTES, Record, decode_record, encode_points, encode_record};
pub use reply::Reply;
pub use request::{CorrectionOrder, Request};
pub use tls::Trust;
pub(crate) use tls::{Verifier, certificates};

use crate::model::{Malformed, Packet};

/// Appends `packet` as one frame, for another protocol to carry.
pub(crate) fn encode_packet(packet: &Packet, out: &mut Vec<u8>) {
    packet::encode(packet, out);
}

/// Reads the packet in the first frame of `bytes`.
pub(crate) fn decode_packet(mut bytes: &[u8]) -> Result<Packet, Malformed> {
    let (kind, payload) = frame::split(&mut bytes)?;
    packet::decode(kind, payload)
}

impl From<bytes::TryGetError> for Malformed {
    fn from(error: bytes::TryGetError) -> Self {
        Self::new(format!("a field of {} bytes is cut short at {}", error.requested, error.available))
    }
}

/// Splits `count` bytes off the front of `bytes`.
fn take<'a>(bytes: &mut &'a [u8], count: usize) -> Result<&'a [u8], Malformed> {
    let available = bytes.len();
    Ok(bytes.split_off(..count).ok_or(bytes::TryGetError { requested: count, available })?)
}

fn text(bytes: &[u8]) -> Result<&str, Malformed> {
    str::from_utf8(bytes).map_err(|_| Malformed::new("a name is not UTF-8"))
}

#[cfg(test)]
mod tests;
