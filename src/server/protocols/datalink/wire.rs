//! DataLink's bytes. A packet is `DL`, the length of a header in one byte, the header in ASCII, and perhaps a payload.

use std::fmt::Display;
use std::str::FromStr;

use bytes::Bytes;

use crate::format::mseed::{self, Scanned, Scanner};
use crate::model::{Login, Malformed, MiniSeed};

/// The largest payload, which the server announces as `PACKETSIZE`.
pub const MAX_PAYLOAD_BYTES: usize = 1 << 20;
/// libdali reads a message into a buffer of 255 bytes, and gives up on a longer one.
const MAX_MESSAGE_BYTES: usize = 240;
const MAX_LOGIN_BYTES: usize = 4096;
const PREHEADER_BYTES: usize = 3;

/// What a client asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command<'a> {
    /// The exchange of names, which is also the keep-alive.
    Id,
    /// Store the payload.
    Write(Write<'a>),
    /// A report.
    Info {
        /// `STATUS`, `STREAMS` or `CONNECTIONS`.
        kind: &'a str,
        /// Version 1.0 puts the match expression here, and 1.1 into the payload.
        expression: &'a str,
    },
    /// Hang up.
    Bye,
    /// A login, in either dialect. The payload holds it.
    Auth {
        /// Otherwise it is a token.
        has_password: bool,
    },
    /// One of the commands that read packets.
    Reading(&'a str),
    /// Any other word.
    Unknown(&'a str),
}

/// The header of a WRITE. Its times are checked and dropped: a record's own header says the same, and more exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Write<'a> {
    /// Only for messages.
    pub stream_id: &'a str,
    /// Whether the client waits for a reply.
    pub acknowledge: bool,
    /// The number that the client has chosen for the packet.
    pub packet_id: Option<u64>,
}

/// What lies at the front of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Front<'a> {
    /// This many bytes are needed, counted from the front.
    Short(usize),
    /// A whole packet.
    Packet {
        /// Its header.
        command: Command<'a>,
        /// Its payload.
        payload: &'a [u8],
        /// Its whole length.
        bytes: usize,
    },
}

/// Reads the packet at the front of `input`. After an error the next packet cannot be found.
pub fn front(input: &[u8]) -> Result<Front<'_>, Malformed> {
    if !input.iter().zip(b"DL").all(|(byte, expected)| byte == expected) {
        return Err(Malformed::new("this is a DataLink port, and a packet must begin with \"DL\""));
    }
    let Some(&[.., header_bytes]) = input.first_chunk::<PREHEADER_BYTES>() else {
        return Ok(Front::Short(PREHEADER_BYTES));
    };
    let payload_start = PREHEADER_BYTES + usize::from(header_bytes);
    let Some(header) = input.get(PREHEADER_BYTES..payload_start) else { return Ok(Front::Short(payload_start)) };
    let header = str::from_utf8(header).map_err(|_| Malformed::new("a header must be text"))?;
    let (command, payload_bytes) =
        parse_header(header).ok_or_else(|| Malformed::new(format!("cannot read the header {header:?}")))?;
    if payload_bytes > MAX_PAYLOAD_BYTES {
        return Err(Malformed::new(format!("a packet has {payload_bytes} bytes; the limit is {MAX_PAYLOAD_BYTES}")));
    }
    let bytes = payload_start + payload_bytes;
    Ok(input.get(payload_start..bytes).map_or(Front::Short(bytes), |payload| Front::Packet { command, payload, bytes }))
}

/// The command, and the length of its payload.
fn parse_header(header: &str) -> Option<(Command<'_>, usize)> {
    let (verb, rest) = first_word(header);
    let last_number = || rest.split_ascii_whitespace().next_back().map_or(Some(0), |size| size.parse().ok());
    Some(match verb {
        "WRITE" => return parse_write(rest),
        "ID" => (Command::Id, 0),
        "INFO" => {
            let (kind, expression) = first_word(rest);
            match expression.parse() {
                Ok(size) => (Command::Info { kind, expression: "" }, size),
                Err(_) => (Command::Info { kind, expression }, 0),
            }
        }
        "BYE" => (Command::Bye, 0),
        "AUTH" | "AUTHORIZATION" => (Command::Auth { has_password: first_word(rest).0 == "USERPASS" }, last_number()?),
        "MATCH" | "REJECT" => (Command::Reading(verb), last_number()?),
        "POSITION" | "READ" | "STREAM" | "ENDSTREAM" => (Command::Reading(verb), 0),
        _ => (Command::Unknown(verb), 0),
    })
}

/// `STREAM_ID START END FLAGS SIZE [PACKET_ID]`
fn parse_write(arguments: &str) -> Option<(Command<'_>, usize)> {
    fn number<T: FromStr>(word: Option<&str>) -> Option<T> {
        word?.parse().ok()
    }
    let mut words = arguments.split_ascii_whitespace();
    let stream_id = words.next()?;
    let _times: [i64; 2] = [number(words.next())?, number(words.next())?];
    let (flags, size) = (words.next()?, number(words.next())?);
    let packet_id = number(words.next()).filter(|_| flags.contains('I'));
    let write = Write { stream_id, acknowledge: flags.contains('A'), packet_id };
    words.next().is_none().then_some((Command::Write(write), size))
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_ascii();
    text.split_once(' ').map_or((text, ""), |(word, rest)| (word, rest.trim_ascii_start()))
}

/// Adds the records in the payload of a WRITE to `records`: all of them, or none.
pub fn read_records(payload: Bytes, records: &mut Vec<MiniSeed>) -> Result<(), Malformed> {
    let problem = match mseed::parse(payload.clone()) {
        Ok(record) => {
            records.push(record);
            return Ok(());
        }
        Err(problem) if payload.is_empty() => return Err(problem),
        Err(problem) => problem,
    };
    let mut scanner = Scanner::default();
    scanner.push(payload);
    scanner.finish();
    let record = |scanned| match scanned {
        Scanned::Record { record, .. } => Ok(record),
        Scanned::Damage(damage) | Scanned::TornTail(damage) if damage.offset > 0 => {
            Err(Malformed::new(format!("at byte {}: {}", damage.offset, damage.problem)))
        }
        _ => Err(problem.clone()),
    };
    records.extend(scanner.map(record).collect::<Result<Vec<_>, _>>()?);
    Ok(())
}

/// The payload of an AUTH: a token, or a user and a password with a carriage return between them.
pub fn read_login(payload: &[u8], has_password: bool) -> Login {
    let text = String::from_utf8_lossy(payload.get(..MAX_LOGIN_BYTES).unwrap_or(payload));
    let (user, password) = text.split_once('\r').unwrap_or_default();
    if has_password { Login::password(user, password) } else { Login::Token(text.trim().to_owned()) }
}

/// What the server can do, as ID and INFO give it.
pub fn capabilities() -> String {
    format!("DLPROTO:1.1 PACKETSIZE:{MAX_PAYLOAD_BYTES} WRITE")
}

/// The reply to ID.
pub fn put_id(out: &mut Vec<u8>) {
    put(&format!("ID DataLink v1.1 (riffstore/{}) :: {}", env!("CARGO_PKG_VERSION"), capabilities()), "", out);
}

/// An acknowledgement.
pub fn put_ok(packet_id: u64, out: &mut Vec<u8>) {
    put(&format!("OK {packet_id} 0"), "", out);
}

/// A refusal.
pub fn put_error(message: impl Display, out: &mut Vec<u8>) {
    let mut message = message.to_string();
    message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
    put(&format!("ERROR 0 {}", message.len()), &message, out);
}

/// The reply to INFO.
pub fn put_info(kind: &'static str, xml: &str, out: &mut Vec<u8>) {
    put(&format!("INFO {kind} {}", xml.len()), xml, out);
}

/// No header of a reply holds text from a client, so each is short.
fn put(header: &str, payload: &str, out: &mut Vec<u8>) {
    out.extend([b'D', b'L', header.len() as u8]);
    out.extend_from_slice(header.as_bytes());
    out.extend_from_slice(payload.as_bytes());
}
