//! The META chunk that ends a file: the stream, the newest index entries, and a trailer of fixed size.

use binrw::binrw;

use super::{ChunkHeader, Cursor, Decoded, Entry, Head, META, PageRef, Put, decode_sid, encode_sid};
use crate::model::{Day, Days, Kind, Malformed, Stamp, Stream, Time};

pub const FORMAT_VERSION: u16 = 1;
const MAGIC: [u8; 6] = *b"RIFFST";
const HOLDS_PACKS: u8 = 0x80;

/// How much of which journal a file holds.
#[binrw]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Watermark {
    /// 0 in a file that no journal has written to.
    pub journal: u64,
    pub sequence: u64,
}

#[binrw]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trailer {
    pub file_id: [u8; 16],
    /// Rises by one with each rewrite.
    pub generation: u32,
    /// How many METAs lie before this one. In a table, each stands for a run of groups that a read has to look into.
    pub appends: u32,
    /// Of this META chunk.
    pub offset: u64,
    /// The length of the file.
    pub used_bytes: u64,
    /// Earlier METAs and replaced pages.
    pub dead_bytes: u64,
    pub root: PageRef,
    /// Levels of pages; 0 while every entry is in META.
    pub height: u8,
    pub records: u64,
    /// The first instant that a block covers.
    #[br(map = Time::from_nanos)]
    #[bw(map = |time| time.nanos())]
    pub first: Time,
    /// The last instant that a block covers.
    #[br(map = Time::from_nanos)]
    #[bw(map = |time| time.nanos())]
    pub last: Time,
    /// No block starts later. With `first` it gives the days in the file's name.
    #[br(map = Time::from_nanos)]
    #[bw(map = |time| time.nanos())]
    pub last_start: Time,
    #[br(map = Stamp)]
    #[bw(map = |stamp| stamp.0)]
    pub newest: Stamp,
    pub watermark: Watermark,
    /// The HEAD chunk in force at the end of the file.
    pub head_offset: u64,
    pub head: Head,
    #[br(map = |byte: u8| byte != 0)]
    #[bw(map = |sealed| u8::from(*sealed))]
    pub sealed: bool,
    /// A bit for each [`Kind`] of packet in the file, and one for packs.
    pub kinds: u8,
}

impl Trailer {
    const BYTES: usize = 134;

    pub fn days(&self) -> Days {
        Days { first: Day::containing(self.first), last: Day::containing(self.last_start) }
    }

    pub fn holds(&self, kind: Kind) -> bool {
        self.kinds & 1 << kind as u8 != 0
    }

    pub fn is_packed(&self) -> bool {
        self.kinds & HOLDS_PACKS != 0
    }

    /// Takes a new entry into the totals.
    pub fn count(&mut self, entry: &Entry) {
        let summary = &entry.summary;
        if self.kinds == 0 {
            (self.first, self.last, self.last_start) = (Time::MAX, Time::MIN, Time::MIN);
        }
        self.records = self.records.saturating_add(summary.records());
        self.first = self.first.min(summary.start);
        self.last = self.last.max(summary.last());
        self.last_start = self.last_start.max(summary.latest_start());
        self.newest = self.newest.max(summary.stamp);
        self.kinds |= 1 << summary.format.kind() as u8;
        self.kinds |= if summary.format.is_packed() { HOLDS_PACKS } else { 0 };
    }
}

/// The last bytes of a file, which every format version keeps as they are.
#[binrw]
#[derive(Clone, Copy, Debug)]
pub struct Footer {
    /// Of the whole META chunk, with its header.
    pub chunk_bytes: u32,
    pub version: u16,
    magic: [u8; 6],
    /// Of all that comes before it in the chunk.
    crc: u32,
}

impl Footer {
    pub const BYTES: usize = 16;

    /// Reads the end of `bytes`. `None` means that they do not end in a META of ours.
    pub fn find(bytes: &[u8]) -> Option<Self> {
        let footer: Self = Cursor::new(bytes.last_chunk::<{ Self::BYTES }>()?).layout().ok()?;
        (footer.magic == MAGIC).then_some(footer)
    }

    /// Whether `chunk`, which this footer ends, is as it was written.
    pub fn vouches_for(&self, chunk: &[u8]) -> bool {
        chunk.split_last_chunk::<4>().is_some_and(|(checked, _)| crc32fast::hash(checked) == self.crc)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meta {
    pub stream: Stream,
    /// The entries that are in no page yet, in index order.
    pub tail: Vec<Entry>,
    pub trailer: Trailer,
}

impl Meta {
    /// Appends the chunk, which will lie at `offset`, and notes its place in the trailer.
    pub fn put(&mut self, offset: u64, out: &mut Vec<u8>) {
        let mut front = Vec::new();
        front.put_counted(&encode_sid(&self.stream));
        front.put_varint(self.tail.len() as u64);
        Entry::put_all(&self.tail, &mut front);
        let body_bytes = front.len() + Trailer::BYTES + Footer::BYTES;
        let chunk_bytes = (ChunkHeader::BYTES + body_bytes) as u32;
        (self.trailer.offset, self.trailer.used_bytes) = (offset, offset + u64::from(chunk_bytes));

        let start = out.len();
        ChunkHeader::new(META, body_bytes).put(out);
        out.extend(front);
        out.put_layout(&(self.trailer, chunk_bytes, FORMAT_VERSION, MAGIC));
        out.extend(crc32fast::hash(out.get(start..).unwrap_or_default()).to_le_bytes());
    }

    /// Reads a whole chunk, header included, that was found at `offset`.
    pub fn decode(chunk: &[u8], offset: u64) -> Decoded<Self> {
        let footer = Footer::find(chunk).ok_or_else(|| Malformed::new("META chunk is not riffstore's"))?;
        if !footer.vouches_for(chunk) {
            return Err(Malformed::new("META chunk fails its checksum"));
        }
        if footer.version != FORMAT_VERSION {
            return Err(Malformed::new(format!("META chunk has format version {}", footer.version)));
        }
        let mut cursor = Cursor::new(chunk);
        cursor.take(ChunkHeader::BYTES)?;
        let stream = decode_sid(cursor.counted()?)?;
        let tail = Entry::read_all(cursor.varint()?, &mut cursor)?;
        let trailer: Trailer = cursor.layout()?;
        let ends_here = trailer.used_bytes == offset + chunk.len() as u64 && cursor.rest().len() == Footer::BYTES;
        if trailer.offset != offset || !ends_here {
            return Err(Malformed::new(format!("META chunk was written for byte {}", trailer.offset)));
        }
        Ok(Self { stream, tail, trailer })
    }
}
