//! What a server sends once the transfer has begun.

use bytes::{Buf, BufMut, Bytes};

use super::{END, OK, Version};
use crate::format::mseed::edit::parse_renamed;
use crate::format::mseed::{self, Builder, Purpose, Samples};
use crate::model::{Channel, Malformed, Packet, Renaming, Result, Time};
use crate::wire as binary;

/// The only record length that every client of version 3 reads.
pub const V3_RECORD_BYTES: usize = 512;
/// The format and subformat of a RAW or ANY packet as it is stored.
pub const STORED: [u8; 2] = *b"RD";
pub const JSON_INFO: [u8; 2] = *b"JI";
pub const JSON_ERROR: [u8; 2] = *b"JE";

const V3_HEADER_BYTES: usize = 8;
const V4_HEADER_BYTES: usize = 17;
const MAX_PAYLOAD_BYTES: usize = Packet::MAX_BYTES + 1024;
const MAX_ERROR_BYTES: usize = 1024;

/// The format and subformat of a record in version 4, which knows no subformat of miniSEED 3 but data.
pub fn code(format_version: u8, purpose: Purpose) -> [u8; 2] {
    if format_version == 3 { *b"3D" } else { [b'2', purpose as u8] }
}

/// Of `sequence`, 24 bits are sent.
pub fn put_v3(out: &mut Vec<u8>, sequence: u32, record: &[u8]) {
    let digit =
        |shift: u32| char::from_digit(sequence >> shift & 0xF, 16).map_or(b'0', |d| d.to_ascii_uppercase() as u8);
    out.put_slice(b"SL");
    out.put_slice(&[20, 16, 12, 8, 4, 0].map(digit));
    out.put_slice(record);
}

pub fn put_v4(out: &mut Vec<u8>, code: [u8; 2], sequence: u64, station: &str, payload: &[u8]) {
    out.put_slice(b"SE");
    out.put_slice(&code);
    out.put_u32_le(payload.len() as u32);
    out.put_u64_le(sequence);
    out.put_u8(station.len() as u8);
    out.put_slice(station.as_bytes());
    out.put_slice(payload);
}

/// An XML document, cut into log records. Their channel code tells a refusal from an answer.
pub fn v3_info(xml: String, is_refusal: bool) -> Result<Vec<u8>> {
    let channel = Channel::new("SL", "INFO", "", if is_refusal { "ERR" } else { "INF" })?;
    let builder = Builder::new(channel, Time::from_seconds(Time::now().seconds())).hertz(0.0);
    let (records, mut out) = (builder.records(&Samples::Text(xml.into()))?, Vec::new());
    for (number, record) in (1..).zip(&records) {
        out.put_slice(if number < records.len() { b"SLINFO *" } else { b"SLINFO  " });
        out.put_slice(record.bytes());
    }
    Ok(out)
}

/// The payload of format [`STORED`]: the channel's name after its length, then a frame of the binary protocol.
pub fn stored_payload(channel: Channel, packet: &Packet) -> Vec<u8> {
    let mut out = vec![channel.as_str().len() as u8];
    out.put_slice(channel.as_str().as_bytes());
    binary::encode_packet(packet, &mut out);
    out
}

/// One message, as a client reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// Version 3 has neither a station nor a code, and is given those of `2D` without a station.
    Data {
        code: [u8; 2],
        sequence: u64,
        station: &'a [u8],
        payload: &'a [u8],
    },
    Info(&'a [u8]),
    /// Some servers with one station acknowledge the command that starts the transfer.
    Ok,
    Error(&'a [u8]),
    End,
}

impl<'a> Frame<'a> {
    /// The first frame and the bytes that it takes, once it is whole.
    pub fn parse(bytes: &'a [u8], version: Version) -> Result<Option<(Self, usize)>, Malformed> {
        let signature: &[u8] = if version == Version::V3 { b"SL" } else { b"SE" };
        match bytes {
            _ if bytes.starts_with(signature) && version == Version::V3 => Self::parse_v3(bytes),
            _ if bytes.starts_with(signature) => Self::parse_v4(bytes),
            _ if bytes.starts_with(END) => Ok(Some((Self::End, END.len()))),
            _ if bytes.starts_with(OK) => Ok(Some((Self::Ok, OK.len()))),
            _ if bytes.starts_with(b"ERROR") => {
                let end = bytes.iter().take(MAX_ERROR_BYTES).position(|byte| *byte == b'\n').map(|at| at + 1);
                let end = end.or((bytes.len() >= MAX_ERROR_BYTES).then_some(MAX_ERROR_BYTES));
                Ok(end.map(|end| (Self::Error(bytes.split_at(end).0.trim_ascii_end()), end)))
            }
            _ if [signature, END, OK, b"ERROR"].iter().any(|word| word.starts_with(bytes)) => Ok(None),
            _ => Err(Malformed::new("there is no SeedLink packet where one should begin")),
        }
    }

    /// The header gives no length. The record's own counts, and failing that the usual one.
    fn parse_v3(bytes: &'a [u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let Some(([_, _, digits @ ..], rest)) = bytes.split_first_chunk::<V3_HEADER_BYTES>() else { return Ok(None) };
        let length = mseed::stated_length(rest.get(..V3_RECORD_BYTES).unwrap_or(rest)).unwrap_or(V3_RECORD_BYTES);
        let Some(payload) = rest.get(..bounded(length)?) else { return Ok(None) };
        let frame = match str::from_utf8(digits).ok().and_then(|digits| u64::from_str_radix(digits, 16).ok()) {
            Some(sequence) => Self::Data { code: *b"2D", sequence, station: &[], payload },
            None if digits.starts_with(b"INFO") => Self::Info(payload),
            None => return Err(Malformed::new("a packet's sequence number is not hexadecimal")),
        };
        Ok(Some((frame, V3_HEADER_BYTES + length)))
    }

    fn parse_v4(bytes: &'a [u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let Some((&[_, _, format, subformat, ref sizes @ ..], rest)) = bytes.split_first_chunk::<V4_HEADER_BYTES>()
        else {
            return Ok(None);
        };
        let (code, mut sizes) = ([format, subformat], sizes.as_slice());
        let (length, sequence) = (bounded(sizes.try_get_u32_le()? as usize)?, sizes.try_get_u64_le()?);
        let station_bytes = usize::from(sizes.try_get_u8()?);
        let Some(body) = rest.get(..station_bytes + length) else { return Ok(None) };
        let (station, payload) = body.split_at(station_bytes);
        let frame = match code {
            JSON_INFO => Self::Info(payload),
            JSON_ERROR => Self::Error(payload.get(..MAX_ERROR_BYTES).unwrap_or(payload)),
            _ => Self::Data { code, sequence, station, payload },
        };
        Ok(Some((frame, V4_HEADER_BYTES + body.len())))
    }
}

fn bounded(length: usize) -> Result<usize, Malformed> {
    if length > MAX_PAYLOAD_BYTES {
        return Err(Malformed::new(format!("a packet has {length} bytes; the limit is 32 MiB")));
    }
    Ok(length)
}

/// What the payload of a data frame holds, and the channel that it names itself. It owns a copy of its bytes.
pub fn decode_payload(code: [u8; 2], payload: &[u8], renamings: &[Renaming]) -> Result<(Channel, Packet), Malformed> {
    match code {
        [b'2' | b'3', _] => {
            let record = parse_renamed(Bytes::copy_from_slice(payload), renamings)?;
            Ok((record.channel(), record.into()))
        }
        STORED => {
            let named = payload.split_first().and_then(|(length, rest)| rest.split_at_checked(usize::from(*length)));
            let (name, frame) = named.ok_or_else(|| Malformed::new("a channel's name is cut short"))?;
            match binary::decode_packet(frame)? {
                packet @ (Packet::Raw(_) | Packet::Any(_)) => {
                    let channel: Channel = String::from_utf8_lossy(name).parse()?;
                    let renamed =
                        renamings.iter().find_map(|renaming| renaming.of_codes(channel.codes().map(str::as_bytes)));
                    Ok((renamed.unwrap_or(Ok(channel))?, packet))
                }
                _ => Err(Malformed::new("format R carries only RAW and ANY packets")),
            }
        }
        _ => Err(Malformed::new(format!("format {} is not miniSEED", code.escape_ascii()))),
    }
}
