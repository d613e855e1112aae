//! The 56 bytes that begin every request.

use uuid::Uuid;

use super::{RECORD_BYTES, Request, text};
use crate::model::{Malformed, StreamId, Time, Window};

/// The type of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "formats/protocol.md describes each")]
pub enum Verb {
    Get = 1,
    Put = 2,
    PutPackets = 3,
    GetPackets = 4,
    Streams = 5,
    Segments = 6,
    PutItems = 7,
    GetItems = 8,
    Login = 9,
    ImportMany = 10,
    ErrorKinds = 11,
    Write = 12,
    Describe = 13,
    Latest = 14,
    Aggregate = 15,
    Flush = 64,
    Compact = 65,
    Verify = 66,
    Repair = 67,
    Purge = 68,
    Pack = 69,
    Unpack = 70,
    Stage = 71,
    Correct = 72,
    Forget = 73,
    Cold = 80,
    Years = 81,
    Progress = 82,
}

impl Verb {
    /// Whether its body is data to store.
    pub fn is_framed_write(self) -> bool {
        matches!(self, Self::PutPackets | Self::PutItems | Self::ImportMany | Self::Write | Self::Stage)
    }

    fn from_number(number: u32) -> Option<Self> {
        use Verb::*;
        [
            Get, Put, PutPackets, GetPackets, Streams, Segments, PutItems, GetItems, Login, ImportMany, ErrorKinds,
            Write, Describe, Latest, Aggregate, Stage, Correct, Forget, Flush, Compact, Verify, Repair, Purge, Pack,
            Unpack, Cold, Years, Progress,
        ]
        .into_iter()
        .find(|verb| *verb as u32 == number)
    }

    /// Whether it needs the right to administer.
    pub fn is_admin(self) -> bool {
        self as u32 >= Self::Flush as u32
    }
}

/// A request's header. Its fields are checked when they are asked for, since each type uses only some.
#[derive(Clone, Copy, Debug)]
pub struct Header([u8; Self::BYTES]);

impl Header {
    /// The size on the wire.
    pub const BYTES: usize = 56;

    /// `fields` are the last two: a window, a record, or flags.
    pub fn new(verb: Verb, id: Option<StreamId>, count: u32, fields: [u32; 2]) -> Self {
        let mut bytes = [0; Self::BYTES];
        bytes[..4].copy_from_slice(&(verb as u32).to_le_bytes());
        let id = id.map(|id| id.to_string()).unwrap_or_default();
        bytes[4..44].iter_mut().zip(id.bytes()).for_each(|(slot, byte)| *slot = byte);
        bytes[44..48].copy_from_slice(&count.to_le_bytes());
        bytes[48..52].copy_from_slice(&fields[0].to_le_bytes());
        bytes[52..].copy_from_slice(&fields[1].to_le_bytes());
        Self(bytes)
    }

    /// The header at the front of `input`, and what follows it; `None` until all of it is there.
    #[inline]
    pub fn split(input: &[u8]) -> Option<(Self, &[u8])> {
        input.split_first_chunk().map(|(bytes, rest)| (Self(*bytes), rest))
    }

    /// The header as it is sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The request's type.
    #[inline]
    pub fn verb(&self) -> Result<Verb, Malformed> {
        let number = self.u32_at(0);
        Verb::from_number(number).ok_or_else(|| Malformed::new(format!("request type {number} is unknown")))
    }

    /// Records in a PUT; bytes of body from type 3 up.
    #[inline]
    pub fn count(&self) -> u32 {
        self.u32_at(44)
    }

    /// The last two fields.
    pub fn fields(&self) -> [u32; 2] {
        [self.u32_at(48), self.u32_at(52)]
    }

    /// How many bytes follow the header. After an error the next request cannot be found.
    #[inline]
    pub fn body_bytes(&self, max_records: u32) -> Result<usize, Malformed> {
        let count = self.count();
        match self.verb() {
            Ok(Verb::Get) => Ok(0),
            // An unknown type is taken to be shaped like a PUT, as long as that means no body.
            Ok(Verb::Put) | Err(_) if count <= 1 => Ok(0),
            Ok(Verb::Put) if count <= max_records => Ok((count as usize).saturating_mul(RECORD_BYTES)),
            Ok(Verb::Put) => Err(Malformed::new(format!("a PUT of {count} records is over the limit, {max_records}"))),
            Ok(verb) => Request::check_body_bytes(verb, count as usize),
            Err(unknown) => Err(unknown),
        }
    }

    /// The records of a PUT with this `body`.
    #[inline]
    pub fn records<'a>(&'a self, body: &'a [u8]) -> &'a [u8] {
        if self.count() == 1 { &self.0[48..] } else { body }
    }

    /// The stream of a GET or a PUT. The last four bytes of the field are a C struct's padding.
    #[inline]
    pub fn uuid(&self) -> Result<Uuid, Malformed> {
        let id = &self.0[4..40];
        Uuid::try_parse_ascii(id).map_err(|_| Malformed::new(format!("\"{}\" is not a UUID", id.escape_ascii())))
    }

    /// The stream of a request from type 3 up.
    pub fn stream_id(&self) -> Result<StreamId, Malformed> {
        if let Ok(uuid) = self.uuid() {
            return Ok(StreamId::Uuid(uuid));
        }
        Ok(text(self.0[4..44].split(|byte| *byte == 0).next().unwrap_or_default())?.parse()?)
    }

    /// The window of a GET, whose inclusive end covers that whole second.
    pub fn window(&self) -> Window {
        let [start, end] = self.fields().map(i64::from);
        Window::new(Time::from_seconds(start), Time::from_seconds(end + 1))
    }

    fn u32_at(&self, offset: usize) -> u32 {
        self.0.get(offset..).and_then(<[u8]>::first_chunk).map_or(0, |bytes| u32::from_le_bytes(*bytes))
    }
}
