//! The META chunk that ends a file: the stream, the newest index entries, tagged fields, and a trailer of fixed size.

use binrw::binrw;

use super::{
    ChunkHeader, Cursor, Decoded, Entry, Extra, ExtraTag, Format, Head, META, PageRef, Put, decode_sid, description,
    encode_sid,
};
use crate::model::{Day, Days, Kind, Malformed, Revision, Stamp, Stream, Time, ValueType};

/// The newest that is read. Whatever needs nothing of it is written as version 1, which every release reads.
pub const FORMAT_VERSION: u16 = 2;
/// The longest label of version 1.
const SHORT_LABEL_BYTES: usize = 255;
/// In [`Trailer::types`].
const REPLACES: u8 = 0x80;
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
    /// A bit for each [`ValueType`] of the points, and one for replacing points. It lies in a tagged field.
    #[brw(ignore)]
    pub types: u8,
}

impl Trailer {
    const BYTES: usize = 134;

    pub fn days(&self) -> Days {
        Days { first: Day::containing(self.first), last: Day::containing(self.last_start) }
    }

    pub fn holds(&self, kind: Kind) -> bool {
        self.kinds & 1 << kind as u8 != 0
    }

    pub fn holds_type(&self, value_type: ValueType) -> bool {
        self.types & 1 << value_type as u8 != 0
    }

    /// Whether it has points that hide earlier ones.
    pub fn replaces(&self) -> bool {
        self.types & REPLACES != 0
    }

    /// What the types are without their field.
    fn plain_types(&self) -> u8 {
        u8::from(self.holds(Kind::Points)) << ValueType::Float as u8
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
        self.types |= u8::from(summary.format == Format::Points) << summary.value_type as u8;
        self.types |= if summary.replaces { REPLACES } else { 0 };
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
    pub description: Option<Revision>,
    /// The tagged fields that are neither the description nor the types.
    pub extras: Vec<Extra>,
    pub trailer: Trailer,
}

impl Meta {
    pub fn new(stream: Stream, trailer: Trailer) -> Self {
        Self { stream, tail: Vec::new(), description: None, extras: Vec::new(), trailer }
    }

    /// The lowest format version that can say all of it.
    pub fn version(&self) -> u16 {
        let is_short = self.stream.label().is_none_or(|label| label.len() <= SHORT_LABEL_BYTES);
        if is_short && self.fields().next().is_none() { 1 } else { FORMAT_VERSION }
    }

    fn fields(&self) -> impl Iterator<Item = Extra> {
        let description =
            self.description.as_ref().map(|revision| (ExtraTag::DESCRIPTION, description::encode(revision)));
        let types =
            (self.trailer.types != self.trailer.plain_types()).then(|| (ExtraTag::TYPES, vec![self.trailer.types]));
        let known = description.into_iter().chain(types).map(|(tag, bytes)| Extra { tag, bytes: bytes.into() });
        known.chain(self.extras.iter().cloned())
    }

    fn read_fields(&mut self, mut cursor: Cursor) -> Decoded<()> {
        self.trailer.types = self.trailer.plain_types();
        while !cursor.rest().is_empty() {
            let field = Extra::read_field(&mut cursor)?;
            match field.tag {
                ExtraTag::DESCRIPTION => self.description = Some(description::decode(&field.bytes)?),
                ExtraTag::TYPES => self.trailer.types = Cursor::new(&field.bytes).u8()?,
                _ => self.extras.push(field),
            }
        }
        Ok(())
    }

    /// Appends the chunk, which will lie at `offset`, and notes its place in the trailer.
    pub fn put(&mut self, offset: u64, out: &mut Vec<u8>) {
        let mut front = Vec::new();
        front.put_counted(&encode_sid(&self.stream));
        front.put_varint(self.tail.len() as u64);
        Entry::put_all(&self.tail, &mut front);
        self.fields().for_each(|field| field.put_field(&mut front));
        let body_bytes = front.len() + Trailer::BYTES + Footer::BYTES;
        let chunk_bytes = (ChunkHeader::BYTES + body_bytes) as u32;
        (self.trailer.offset, self.trailer.used_bytes) = (offset, offset + u64::from(chunk_bytes));

        let start = out.len();
        ChunkHeader::new(META, body_bytes).put(out);
        out.extend(front);
        out.put_layout(&(self.trailer, chunk_bytes, self.version(), MAGIC));
        out.extend(crc32fast::hash(out.get(start..).unwrap_or_default()).to_le_bytes());
    }

    /// Reads a whole chunk, header included, that was found at `offset`.
    pub fn decode(chunk: &[u8], offset: u64) -> Decoded<Self> {
        let footer = Footer::find(chunk).ok_or_else(|| Malformed::new("META chunk is not riffstore's"))?;
        if !footer.vouches_for(chunk) {
            return Err(Malformed::new("META chunk fails its checksum"));
        }
        if !(1..=FORMAT_VERSION).contains(&footer.version) {
            return Err(Malformed::new(format!("META chunk has format version {}", footer.version)));
        }
        let mut cursor = Cursor::new(chunk);
        cursor.take(ChunkHeader::BYTES)?;
        let stream = decode_sid(cursor.counted()?)?;
        let tail = Entry::read_all(cursor.varint()?, &mut cursor)?;
        let field_bytes = cursor.rest().len().saturating_sub(Trailer::BYTES + Footer::BYTES);
        let fields = Cursor::new(cursor.take(if footer.version == 1 { 0 } else { field_bytes })?);
        let trailer: Trailer = cursor.layout()?;
        let ends_here = trailer.used_bytes == offset + chunk.len() as u64 && cursor.rest().len() == Footer::BYTES;
        if trailer.offset != offset || !ends_here {
            return Err(Malformed::new(format!("META chunk was written for byte {}", trailer.offset)));
        }
        let mut meta = Self { tail, ..Self::new(stream, trailer) };
        meta.read_fields(fields).map(|()| meta)
    }
}
