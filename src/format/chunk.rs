//! The chunk header, and the two small chunks that say what a file holds: SID and HEAD.

use binrw::binrw;

use super::{Cursor, Decoded, Put};
use crate::model::{Channel, Malformed, Stream, StreamId, Tag};

pub const SID: [u8; 4] = *b"SID ";
pub const HEAD: [u8; 4] = *b"HEAD";
pub const DATA: [u8; 4] = *b"DATA";
pub const BPT: [u8; 4] = *b"BPT ";
pub const META: [u8; 4] = *b"META";
pub const XTRA: [u8; 4] = *b"XTRA";

#[binrw]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkHeader {
    pub id: [u8; 4],
    /// The size of the body. CAPS reads it as signed, so a body stays under 2 GiB.
    pub size: u32,
}

impl ChunkHeader {
    pub const BYTES: usize = 8;

    pub fn new(id: [u8; 4], size: usize) -> Self {
        Self { id, size: size as u32 }
    }

    pub fn put(self, out: &mut Vec<u8>) {
        out.put_layout(&self);
    }
}

/// The body of a HEAD chunk: how to read the DATA chunks that follow it.
#[binrw]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub version: u16,
    pub packet_type: u8,
    #[br(map = Tag)]
    #[bw(map = |unit| unit.0)]
    pub unit: Tag,
}

impl Head {
    pub const BYTES: usize = 7;
    pub const VERSION: u16 = 1;
}

/// The body of a SID chunk: four codes, each ended by NUL.
pub fn encode_sid(stream: &Stream) -> Vec<u8> {
    match stream.id() {
        StreamId::Channel(channel) => format!("{}\0", channel.codes().join("\0")),
        StreamId::Uuid(uuid) => {
            let mut buffer = uuid::Uuid::encode_buffer();
            ["\0", uuid.hyphenated().encode_lower(&mut buffer), "\0\0", stream.label().unwrap_or_default(), "\0"]
                .concat()
        }
        id => format!("\0{id}\0\0\0"),
    }
    .into_bytes()
}

/// Also takes a body without its last NUL, which one CAPS library writes.
pub fn decode_sid(body: &[u8]) -> Decoded<Stream> {
    let text = str::from_utf8(body).map_err(|_| Malformed::new("the stream id is not text"))?;
    let (&[network, station, location, channel] | &[network, station, location, channel, ""]) =
        text.split('\0').collect::<Vec<_>>().as_slice()
    else {
        return Err(Malformed::new("the stream id does not have four codes"));
    };
    let (Ok(id @ (StreamId::Uuid(_) | StreamId::Table(_))), "", "") = (station.parse(), network, location) else {
        return Ok(Channel::new(network, station, location, channel)?.into());
    };
    let stream = if channel.is_empty() { id.into() } else { channel.parse::<Stream>()? };
    if stream.id() == id { Ok(stream) } else { Err(Malformed::new("the label does not belong to the UUID")) }
}

pub fn decode_head(body: &[u8]) -> Decoded<Head> {
    if body.len() != Head::BYTES {
        return Err(Malformed::new("HEAD chunk is not 7 bytes long"));
    }
    Cursor::new(body).layout()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channel_sid_is_four_terminated_codes() {
        let stream = "II.BFO..BHZ".parse().unwrap();
        assert_eq!(encode_sid(&stream), b"II\0BFO\0\0BHZ\0");
        assert_eq!(decode_sid(b"II\0BFO\0\0BHZ\0").unwrap(), stream);
        assert_eq!(decode_sid(b"II\0BFO\0\0BHZ").unwrap(), stream);
    }

    #[test]
    fn label_travels_in_the_channel_code() {
        let stream: Stream = "boiler/temperature".parse().unwrap();
        assert_eq!(encode_sid(&stream), format!("\0{}\0\0boiler/temperature\0", stream.id()).as_bytes());
        assert_eq!(decode_sid(&encode_sid(&stream)).unwrap(), stream);
        assert!(decode_sid(format!("\0{}\0\0another\0", stream.id()).as_bytes()).is_err());
    }

    #[test]
    fn head_is_version_type_and_unit() {
        let mut bytes = Vec::new();
        bytes.put_layout(&Head { version: 1, packet_type: 1, unit: "M/S".parse().unwrap() });
        assert_eq!(bytes, b"\x01\0\x01M/S\0");
    }
}
