//! Requests from type 3 up.

use bytes::{Buf, BufMut};

use super::{AggregateOrder, Header, Verb, frame, item, packet, take, text};
use crate::archive::{ColdTask, ItemWrites};
use crate::model::{
    Correction, DescriptionChange, Item, Login, Malformed, Packet, Pattern, Repeats, Selection, Stream, StreamId,
    Table, Time, Window,
};

/// In PUT PACKETS and PUT ITEMS: skip what is already stored.
const IMPORT_FLAG: u32 = 1;
/// In GET PACKETS: points keep their types.
const TYPED_FLAG: u32 = 1;
/// In STAGE: the packets come from another file than those before.
const NEW_INPUT_FLAG: u32 = 1;
/// What the flags 0 to 3 of a WRITE ask for.
const REPEATS: [Option<Repeats>; 4] = [None, Some(Repeats::Keep), Some(Repeats::Skip), Some(Repeats::Replace)];

/// The body of a CORRECT.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CorrectionOrder {
    /// What is to be done.
    pub correction: Correction,
    /// Whether it is only counted.
    pub dry_run: bool,
    /// How many streams the connection's STAGE requests have named. One that was cut and made anew has lost some.
    pub staged: u64,
}

/// The body of a DESCRIBE.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct DescribeBody {
    stream: Stream,
    #[serde(default)]
    change: DescriptionChange,
}

/// A request whose reply comes in frames.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "formats/protocol.md describes each")]
pub enum Request {
    PutPackets { stream: Stream, packets: Vec<Packet>, import: bool },
    GetPackets { id: StreamId, window: Window },
    Streams { pattern: Pattern },
    Segments { id: StreamId, window: Window },
    PutItems(ItemWrites),
    ImportItems { table: Table, items: Vec<Item> },
    GetItems { table: Table, selection: Selection },
    Login(Login),
    ImportMany(Vec<(Stream, Vec<Packet>)>),
    ErrorKinds,
    GetTyped { id: StreamId, window: Window },
    Write { writes: Vec<(Stream, Vec<Packet>)>, repeats: Option<Repeats> },
    Describe { stream: Stream, change: DescriptionChange },
    Latest { id: StreamId },
    Aggregate(AggregateOrder),
    Stage { writes: Vec<(Stream, Vec<Packet>)>, is_new_input: bool },
    Correct(CorrectionOrder),
    Forget { path: String },
    Flush,
    Compact,
    Pack { year: i32 },
    Unpack { year: i32 },
    Verify,
    Repair,
    Purge { pattern: Pattern, window: Window },
    Cold(ColdTask),
    Years,
    Progress,
}

impl Request {
    /// The largest body of a write.
    pub const MAX_PACKETS_BYTES: usize = 64 << 20;
    /// The most streams in an IMPORT MANY. Their other writers wait for all of it.
    pub const MAX_STREAMS: usize = 1024;
    /// The most streams in a WRITE.
    const MAX_WRITTEN_STREAMS: usize = 1 << 16;
    const MAX_LOGIN_BYTES: usize = 4096;
    /// The largest body of the other types.
    const MAX_OTHER_BYTES: usize = 128 << 10;
    /// The most packets in a request. A tiny one takes far more room in memory than on the wire.
    const MAX_PACKETS: usize = 1 << 19;

    pub(super) fn check_body_bytes(verb: Verb, bytes: usize) -> Result<usize, Malformed> {
        let limit = match verb {
            Verb::Login => Self::MAX_LOGIN_BYTES,
            Verb::ErrorKinds => 0,
            _ if verb.is_framed_write() => Self::MAX_PACKETS_BYTES,
            _ => Self::MAX_OTHER_BYTES,
        };
        if bytes > limit {
            return Err(Malformed::new(format!("a request of {bytes} bytes is over the limit, {limit}")));
        }
        Ok(bytes)
    }

    /// Header and body, as they are sent.
    pub fn encode(&self) -> Result<(Header, Vec<u8>), Malformed> {
        let (verb, id, window, pattern) = match self {
            Self::PutPackets { stream, .. } => (Verb::PutPackets, Some(stream.id()), None, None),
            Self::GetPackets { id, window } | Self::GetTyped { id, window } => {
                (Verb::GetPackets, Some(*id), Some(window), None)
            }
            Self::Streams { pattern } => (Verb::Streams, None, None, Some(pattern)),
            Self::Segments { id, window } => (Verb::Segments, Some(*id), Some(window), None),
            Self::PutItems(_) => (Verb::PutItems, None, None, None),
            Self::ImportItems { table, .. } => (Verb::PutItems, Some(StreamId::Table(*table)), None, None),
            Self::GetItems { table, .. } => (Verb::GetItems, Some(StreamId::Table(*table)), None, None),
            Self::Login(_) => (Verb::Login, None, None, None),
            Self::ImportMany(_) => (Verb::ImportMany, None, None, None),
            Self::ErrorKinds => (Verb::ErrorKinds, None, None, None),
            Self::Write { .. } => (Verb::Write, None, None, None),
            Self::Describe { .. } => (Verb::Describe, None, None, None),
            Self::Latest { id } => (Verb::Latest, Some(*id), None, None),
            Self::Aggregate(_) => (Verb::Aggregate, None, None, None),
            Self::Stage { .. } => (Verb::Stage, None, None, None),
            Self::Correct(_) => (Verb::Correct, None, None, None),
            Self::Forget { .. } => (Verb::Forget, None, None, None),
            Self::Flush => (Verb::Flush, None, None, None),
            Self::Compact => (Verb::Compact, None, None, None),
            Self::Pack { .. } => (Verb::Pack, None, None, None),
            Self::Unpack { .. } => (Verb::Unpack, None, None, None),
            Self::Verify => (Verb::Verify, None, None, None),
            Self::Repair => (Verb::Repair, None, None, None),
            Self::Purge { pattern, window } => (Verb::Purge, None, Some(window), Some(pattern)),
            Self::Cold(_) => (Verb::Cold, None, None, None),
            Self::Years => (Verb::Years, None, None, None),
            Self::Progress => (Verb::Progress, None, None, None),
        };
        let mut body = Vec::new();
        if let Some(window) = window {
            body.put_i64_le(window.start.nanos());
            body.put_i64_le(window.end.nanos());
        }
        if let Some(pattern) = pattern {
            body.put_slice(pattern.to_string().as_bytes());
        }
        match self {
            Self::Pack { year } | Self::Unpack { year } => body.put_i32_le(*year),
            Self::Cold(task) => put_json(task, &mut body)?,
            Self::Aggregate(order) => put_json(order, &mut body)?,
            Self::Correct(order) => put_json(order, &mut body)?,
            Self::Describe { stream, change } => {
                put_json(&DescribeBody { stream: stream.clone().named(None), change: change.clone() }, &mut body)?;
            }
            Self::Forget { path } => body.put_slice(path.as_bytes()),
            Self::PutPackets { stream, packets, .. } => {
                let label = stream.label().unwrap_or_default();
                body.put_u8(label.len().try_into().map_err(|_| Malformed::new("a longer label needs a WRITE"))?);
                body.put_slice(label.as_bytes());
                packets.iter().for_each(|packet| packet::encode(packet, &mut body));
            }
            Self::ImportMany(writes) | Self::Write { writes, .. } | Self::Stage { writes, .. } => {
                for (stream, packets) in writes {
                    let name = stream.clone().named(None).to_string();
                    frame::append(&mut body, frame::NAME, |out| out.put_slice(name.as_bytes()));
                    packets.iter().for_each(|packet| packet::encode(packet, &mut body));
                }
            }
            Self::Login(Login::Token(token)) => body.extend([&[0], token.as_bytes()].concat()),
            Self::Login(Login::Password { user, password }) => {
                let len = u8::try_from(user.len()).ok().filter(|len| *len > 0);
                body.put_u8(len.ok_or_else(|| Malformed::new("a user's name has 1 to 255 bytes"))?);
                body.extend([user.as_bytes(), password.as_bytes()].concat());
            }
            Self::PutItems(writes) => item::encode_writes(writes, &mut body),
            Self::ImportItems { items, .. } => items.iter().for_each(|item| item::encode(item.into(), &mut body)),
            Self::GetItems { selection, .. } => item::encode_selection(selection, &mut body),
            _ => {}
        }
        let flags = match self {
            Self::PutPackets { import: true, .. } | Self::ImportItems { .. } => IMPORT_FLAG,
            Self::GetTyped { .. } => TYPED_FLAG,
            Self::Stage { is_new_input: true, .. } => NEW_INPUT_FLAG,
            Self::Write { repeats, .. } => REPEATS.iter().position(|known| known == repeats).unwrap_or(0) as u32,
            _ => 0,
        };
        let count = Self::check_body_bytes(verb, body.len())? as u32;
        Ok((Header::new(verb, id, count, [flags, 0]), body))
    }

    /// Reads a whole request. Anything unknown or left over is refused, so that it can be given a meaning later.
    pub fn decode(header: &Header, mut body: &[u8]) -> Result<Self, Malformed> {
        let verb = header.verb()?;
        let known_flags = match verb {
            Verb::PutPackets | Verb::PutItems => IMPORT_FLAG,
            Verb::GetPackets => TYPED_FLAG,
            Verb::Stage => NEW_INPUT_FLAG,
            Verb::Write => REPEATS.len() as u32 - 1,
            _ => 0,
        };
        let [flags, reserved] = header.fields();
        if flags & !known_flags != 0 || reserved != 0 {
            return Err(Malformed::new(format!("the flags {flags:#x} {reserved:#x} are unknown")));
        }
        let rest = &mut body;
        let request = match verb {
            Verb::Get | Verb::Put => return Err(Malformed::new("GET and PUT have no framed form")),
            Verb::PutPackets => Self::PutPackets {
                stream: decode_stream(header.stream_id()?, rest)?,
                packets: decode_packets(rest)?,
                import: flags & IMPORT_FLAG != 0,
            },
            Verb::GetPackets if flags == TYPED_FLAG => {
                Self::GetTyped { id: header.stream_id()?, window: decode_window(rest)? }
            }
            Verb::GetPackets => Self::GetPackets { id: header.stream_id()?, window: decode_window(rest)? },
            Verb::Streams => Self::Streams { pattern: decode_pattern(rest)? },
            Verb::Segments => Self::Segments { id: header.stream_id()?, window: decode_window(rest)? },
            Verb::PutItems if flags == 0 => Self::PutItems(item::decode_writes(rest)?),
            Verb::PutItems => Self::ImportItems { table: table_of(header)?, items: item::decode_all(rest)? },
            Verb::GetItems => Self::GetItems { table: table_of(header)?, selection: item::decode_selection(rest)? },
            Verb::Login => Self::Login(decode_login(rest)?),
            Verb::ImportMany => Self::ImportMany(decode_writes(rest, Self::MAX_STREAMS)?),
            Verb::Write => Self::Write {
                writes: decode_writes(rest, Self::MAX_WRITTEN_STREAMS)?,
                repeats: REPEATS.get(flags as usize).copied().flatten(),
            },
            Verb::Stage => {
                Self::Stage { writes: decode_writes(rest, Self::MAX_STREAMS)?, is_new_input: flags == NEW_INPUT_FLAG }
            }
            Verb::Describe => {
                let DescribeBody { stream, change } = super::reply::decode_json(std::mem::take(rest))?;
                Self::Describe { stream, change }
            }
            Verb::Latest => Self::Latest { id: header.stream_id()? },
            Verb::Aggregate => Self::Aggregate(super::reply::decode_json(std::mem::take(rest))?),
            Verb::Correct => Self::Correct(super::reply::decode_json(std::mem::take(rest))?),
            Verb::Forget => Self::Forget { path: text(std::mem::take(rest))?.to_owned() },
            Verb::ErrorKinds => Self::ErrorKinds,
            Verb::Flush => Self::Flush,
            Verb::Compact => Self::Compact,
            Verb::Pack => Self::Pack { year: rest.try_get_i32_le()? },
            Verb::Unpack => Self::Unpack { year: rest.try_get_i32_le()? },
            Verb::Verify => Self::Verify,
            Verb::Repair => Self::Repair,
            Verb::Purge => Self::Purge { window: decode_window(rest)?, pattern: decode_pattern(rest)? },
            Verb::Cold => Self::Cold(super::reply::decode_json(std::mem::take(rest))?),
            Verb::Years => Self::Years,
            Verb::Progress => Self::Progress,
        };
        match body.len() {
            0 => Ok(request),
            extra => Err(Malformed::new(format!("the request has {extra} bytes too many"))),
        }
    }
}

fn put_json(value: &impl serde::Serialize, body: &mut Vec<u8>) -> Result<(), Malformed> {
    serde_json::to_writer(body, value).map_err(|error| Malformed::new(error.to_string()))
}

/// Without a name, the secret is a token.
fn decode_login(body: &mut &[u8]) -> Result<Login, Malformed> {
    let name_bytes = body.try_get_u8()?.into();
    let (user, secret) = (text(take(body, name_bytes)?)?, text(std::mem::take(body))?);
    Ok(if user.is_empty() { Login::Token(secret.to_owned()) } else { Login::password(user, secret) })
}

fn table_of(header: &Header) -> Result<Table, Malformed> {
    match header.stream_id()? {
        StreamId::Table(table) => Ok(table),
        other => Err(Malformed::new(format!("{other} is no table"))),
    }
}

fn decode_window(body: &mut &[u8]) -> Result<Window, Malformed> {
    Ok(Window::new(Time::from_nanos(body.try_get_i64_le()?), Time::from_nanos(body.try_get_i64_le()?)))
}

fn decode_pattern(body: &mut &[u8]) -> Result<Pattern, Malformed> {
    Ok(text(std::mem::take(body))?.parse()?)
}

fn decode_stream(id: StreamId, body: &mut &[u8]) -> Result<Stream, Malformed> {
    let label_bytes = body.try_get_u8()?.into();
    let label = text(take(body, label_bytes)?)?;
    let stream = if label.is_empty() { Stream::from(id) } else { label.parse()? };
    if stream.id() != id {
        return Err(Malformed::new(format!("the label {label:?} stands for {}, not for {id}", stream.id())));
    }
    Ok(stream)
}

fn decode_packets(body: &mut &[u8]) -> Result<Vec<Packet>, Malformed> {
    let mut packets = Vec::new();
    while !body.is_empty() {
        packets.push(decode_packet(body, packets.len() + 1)?);
    }
    Ok(packets)
}

/// NAME frames, each followed by its packets.
fn decode_writes(body: &mut &[u8], most_streams: usize) -> Result<Vec<(Stream, Vec<Packet>)>, Malformed> {
    let (mut writes, mut packet_count) = (Vec::<(Stream, Vec<Packet>)>::new(), 0);
    while !body.is_empty() {
        if body.starts_with(&frame::NAME.to_le_bytes()) {
            if writes.len() == most_streams {
                return Err(Malformed::new(format!("a request names at most {most_streams} streams")));
            }
            writes.push((text(frame::split(body)?.1)?.parse()?, Vec::new()));
        } else {
            let (_, packets) = writes.last_mut().ok_or_else(|| Malformed::new("the first frame is no NAME"))?;
            packet_count += 1;
            packets.push(decode_packet(body, packet_count)?);
        }
    }
    Ok(writes)
}

/// `number` counts the request's packets from 1.
fn decode_packet(body: &mut &[u8], number: usize) -> Result<Packet, Malformed> {
    if number > Request::MAX_PACKETS {
        return Err(Malformed::new(format!("a request holds at most {} packets", Request::MAX_PACKETS)));
    }
    let packet = frame::split(body).and_then(|(kind, payload)| packet::decode(kind, payload));
    packet.map_err(|problem| Malformed::new(format!("packet {number}: {problem}")))
}
