//! The chunks of a TStorage backup. `formats/tstorage-backup.md` specifies them.

use binrw::binrw;

use super::{Cursor, Decoded, Put, meter};
use crate::model::{Malformed, MeterKey};

pub const VERSION: u16 = 1;
const OPENING: [u8; 4] = *b"TSBK";
const RECORDS: [u8; 4] = *b"TSRC";
const CLOSING: [u8; 4] = *b"TSND";
const OPENING_BYTES: usize = Header::BYTES + size_of::<u16>() + 2 * meter::KEY_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chunk<'a> {
    /// The range that was exported, with both ends included.
    Opening { first: MeterKey, last: MeterKey },
    /// The opening of a version that is not known here.
    Newer(u16),
    /// Whole records, as [`meter::take_record`] reads them.
    Records(&'a [u8]),
    /// How many records went before.
    Closing(u64),
}

#[binrw]
struct Header {
    id: [u8; 4],
    size: u32,
    /// Where the chunk starts. It keeps a backup inside a payload from passing for a part of this one.
    offset: u64,
    body_crc: u32,
}

impl Header {
    /// With the checksum that follows the fields.
    const BYTES: usize = 24;

    /// The sound header at `offset`, and all that follows it.
    fn at(file: &[u8], offset: usize) -> Option<(Self, &[u8])> {
        let mut input = Cursor::new(file.get(offset..)?);
        let fields = input.take(Self::BYTES - size_of::<u32>()).ok()?;
        let header: Self = Cursor::new(fields).layout().ok()?;
        (header.offset == offset as u64 && input.u32().ok()? == crc32fast::hash(fields))
            .then_some((header, input.rest()))
    }
}

impl Chunk<'_> {
    /// Appends the chunk as it must be to start at `offset` in the file.
    pub fn put(&self, offset: u64, out: &mut Vec<u8>) {
        let mut fields = Vec::new();
        let (id, body) = match self {
            Self::Opening { first, last } => {
                fields.extend(VERSION.to_le_bytes());
                [first, last].into_iter().for_each(|key| meter::put_key(key, &mut fields));
                (OPENING, fields.as_slice())
            }
            Self::Newer(version) => (OPENING, &version.to_le_bytes()[..]),
            Self::Records(records) => (RECORDS, *records),
            Self::Closing(records) => (CLOSING, &records.to_le_bytes()[..]),
        };
        let mut header = Vec::with_capacity(Header::BYTES);
        header.put_layout(&Header { id, size: body.len() as u32, offset, body_crc: crc32fast::hash(body) });
        header.extend(crc32fast::hash(&header).to_le_bytes());
        out.extend_from_slice(&header);
        out.extend_from_slice(body);
    }
}

/// Whether a file that starts with `head` is a backup. Its first chunk may be damaged or cut short.
pub fn is_backup(head: &[u8]) -> bool {
    // The size tells the opening from a text that happens to start with its id.
    let opens = head.starts_with(&OPENING) && head.get(6..8).is_none_or(|high_bytes| high_bytes == [0, 0]);
    opens || Header::at(head, OPENING_BYTES).is_some()
}

/// The chunks of `file` with their offsets. After damage it goes on at the next sound header.
pub fn chunks(file: &[u8]) -> impl Iterator<Item = (usize, Decoded<Chunk<'_>>)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = next;
        let rest = file.get(offset..).filter(|rest| !rest.is_empty())?;
        let Some((header, rest)) = Header::at(file, offset) else {
            let mut candidates = memchr::memmem::find_iter(rest, b"TS").map(|found| offset + found);
            next = candidates.find(|candidate| Header::at(file, *candidate).is_some()).unwrap_or(file.len());
            return Some((offset, Err(Malformed::new(format!("{} bytes are not a chunk", next - offset)))));
        };
        next = (offset + Header::BYTES).saturating_add(header.size as usize);
        let body = rest.get(..header.size as usize).ok_or_else(|| Malformed::new("a chunk is cut short"));
        Some((offset, body.and_then(|body| decode(&header, body))))
    })
}

fn decode<'a>(header: &Header, body: &'a [u8]) -> Decoded<Chunk<'a>> {
    if crc32fast::hash(body) != header.body_crc {
        return Err(Malformed::new("a chunk fails its checksum"));
    }
    let mut input = Cursor::new(body);
    Ok(match header.id {
        OPENING => match u16::from_le_bytes(input.array()?) {
            VERSION => Chunk::Opening { first: meter::take_key(&mut input)?, last: meter::take_key(&mut input)? },
            version => Chunk::Newer(version),
        },
        RECORDS => Chunk::Records(body),
        CLOSING => Chunk::Closing(u64::from_le_bytes(input.array()?)),
        _ => return Err(Malformed::new("a chunk is of no known kind")),
    })
}
