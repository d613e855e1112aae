//! Going through a file chunk by chunk, without its index. It takes CAPS files, and finds its way past damage.

use bytes::Bytes;

use super::Source;
use crate::format::{
    BPT, ChunkHeader, Cursor, DATA, Extra, FORMAT_VERSION, Footer, HEAD, Head, META, Meta, PAGE_BYTES, POINTS, Page,
    SID, XTRA, decode_head, decode_sid,
};
use crate::model::{Error, Malformed, Result, Stream, StreamId};

const HEADER_BYTES: u64 = ChunkHeader::BYTES as u64;
const READ_BYTES: u64 = 64 << 10;
const MAX_SID_BYTES: u64 = Stream::MAX_LABEL_BYTES as u64 + 64;
/// For a META, or a page of another program.
const MAX_INDEX_CHUNK_BYTES: u64 = 1 << 20;
/// How many headers must lead to each other before they are believed to be chunks, and not payload.
const CONVINCING_LINKS: usize = 3;

/// A stretch of a file. Together they cover every byte once.
#[derive(Clone, Debug)]
pub struct Chunk {
    pub offset: u64,
    pub end: u64,
    pub content: Content,
    /// What is wrong with it.
    pub problem: Option<Malformed>,
}

#[derive(Clone, Debug)]
pub enum Content {
    Sid(Stream),
    Head(Head),
    /// With a problem, its size was not to be trusted and it ends where the next chunk was found.
    Data(InForce),
    Page(Page),
    Meta(Box<Meta>),
    Extra(Extra),
    /// A BPT, META or XTRA chunk that is another program's or, with a problem, a damaged one of ours.
    Opaque([u8; 4]),
    /// Space that CAPS reserved.
    Zeros,
    /// No chunk at all.
    Garbage,
}

/// The HEAD chunk that a DATA chunk follows.
#[derive(Clone, Copy, Debug, Default)]
pub struct InForce {
    /// With its offset.
    pub head: Option<(u64, Head)>,
    /// Damage since then may have hidden another one.
    pub is_doubtful: bool,
}

impl Chunk {
    /// Where its body starts.
    pub fn body(&self) -> u64 {
        self.offset + HEADER_BYTES
    }
}

/// The chunks of a file. It always advances, and ends after an I/O error or a META of a newer format.
pub struct Walker<'a, S> {
    source: &'a S,
    offset: u64,
    in_force: InForce,
    is_ours: bool,
    buffer: Bytes,
    buffer_offset: u64,
}

impl<'a, S: Source> Walker<'a, S> {
    pub fn new(source: &'a S) -> Self {
        Self { source, offset: 0, in_force: InForce::default(), is_ours: false, buffer: Bytes::new(), buffer_offset: 0 }
    }

    /// Whether anything so far shows that riffstore wrote the file.
    pub fn is_ours(&self) -> bool {
        self.is_ours
    }

    fn step(&mut self) -> Result<Chunk> {
        let (offset, size) = (self.offset, self.source.size());
        if offset == 0 {
            self.is_ours = Footer::find(&self.bytes(size.saturating_sub(Footer::BYTES as u64), size)?).is_some();
        }
        let Some((id, end)) = self.header(offset)? else { return self.outside_chunks() };
        let found = if end <= size && self.is_boundary(end)? { None } else { self.search(offset + HEADER_BYTES, end)? };
        let problem = match found {
            Some(_) => format!("{} chunk claims {} bytes, which is wrong", chunk_name(id), end - offset - HEADER_BYTES),
            None if end > size => format!("{} chunk is cut short by {} bytes", chunk_name(id), end - size),
            None => return self.decode(id, end),
        };
        let content = if id == DATA { Content::Data(self.in_force) } else { Content::Garbage };
        Ok(self.damaged(found.unwrap_or(size), content, Malformed::new(problem)))
    }

    fn decode(&mut self, id: [u8; 4], end: u64) -> Result<Chunk> {
        let offset = self.offset;
        let sound = |content| Chunk { offset, end, content, problem: None };
        if id == DATA {
            return Ok(sound(Content::Data(self.in_force)));
        }
        let chunk = self.bytes(offset, end)?;
        let body = chunk.get(ChunkHeader::BYTES..).unwrap_or_default();
        let decoded = match id {
            SID => decode_sid(body).map(Content::Sid),
            HEAD => decode_head(body).map(Content::Head),
            BPT => Page::decode(body).map(|(page, _)| Content::Page(page)),
            XTRA => Extra::read_chunk(body).map(|(extra, _)| Content::Extra(extra)),
            _ => {
                let footer = Footer::find(body);
                if let Some(Footer { version, .. }) = footer.filter(|footer| footer.vouches_for(&chunk))
                    && version > FORMAT_VERSION
                {
                    return Err(Error::NewerFormat { path: self.source.path(), version });
                }
                // Either mark is enough, so that one flipped byte does not make a file foreign.
                let stated = body.last_chunk::<{ Footer::BYTES }>().and_then(|footer| Cursor::new(footer).u32().ok());
                self.is_ours |= footer.is_some() || stated == Some(chunk.len() as u32);
                Meta::decode(&chunk, offset).map(|meta| Content::Meta(Box::new(meta)))
            }
        };
        match &decoded {
            Ok(Content::Sid(stream)) => self.is_ours |= !matches!(stream.id(), StreamId::Channel(_)),
            Ok(Content::Head(head)) => {
                self.is_ours |= head.packet_type == POINTS;
                self.in_force = InForce { head: Some((offset, *head)), is_doubtful: false };
            }
            Ok(_) => self.is_ours = true,
            Err(_) => {}
        }
        Ok(match decoded {
            Ok(content) => sound(content),
            Err(problem) => {
                Chunk { problem: (self.is_ours || id == SID).then_some(problem), ..sound(Content::Opaque(id)) }
            }
        })
    }

    /// Zeros up to a META or the end are reserved space. Anything else is damage.
    fn outside_chunks(&mut self) -> Result<Chunk> {
        let (offset, size) = (self.offset, self.source.size());
        let mut end = offset;
        while end < size {
            let bytes = self.bytes(end, end + READ_BYTES / 16)?;
            let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
            end += zeros as u64;
            if zeros < bytes.len() {
                break;
            }
        }
        if offset > 0 && !self.is_ours && (end == size || matches!(self.header(end)?, Some((META, _)))) {
            return Ok(Chunk { offset, end, content: Content::Zeros, problem: None });
        }
        let end = self.search(end.max(offset + 1), u64::MAX)?.unwrap_or(size);
        Ok(self.damaged(end, Content::Garbage, Malformed::new(format!("{} bytes belong to no chunk", end - offset))))
    }

    fn damaged(&mut self, end: u64, content: Content, problem: Malformed) -> Chunk {
        self.in_force.is_doubtful = true;
        Chunk { offset: self.offset, end, content, problem: Some(problem) }
    }

    /// The first real chunk from `from` on, and before `claimed_end`.
    ///
    /// If the chunk that is searched may indeed end there, what is found must run on past that place. Otherwise it is
    /// payload that looks like chunks, as when an ANY packet holds an archive file.
    fn search(&mut self, mut from: u64, claimed_end: u64) -> Result<Option<u64>> {
        let size = self.source.size();
        let must_pass = if claimed_end <= size { claimed_end } else { 0 };
        while from < claimed_end.min(size) {
            let bytes = self.bytes(from, from + READ_BYTES / 16)?;
            let Some(position) = bytes.array_windows().position(|id| known_id(*id).is_some()) else {
                from += bytes.len().saturating_sub(3).max(1) as u64;
                continue;
            };
            let candidate = from + position as u64;
            if candidate >= claimed_end {
                break;
            }
            let (mut reached, mut links, mut last_id) = (candidate, 0, DATA);
            while (links < CONVINCING_LINKS || reached <= must_pass)
                && let Some((id, end)) = self.header(reached)?.filter(|(_, end)| *end <= size)
            {
                (reached, links, last_id) = (end, links + 1, id);
            }
            // A HEAD or SID that leads nowhere is too small to prove anything.
            let ends_well = links > 0 && ![SID, HEAD].contains(&last_id) && self.is_boundary(reached)?;
            let is_chain = links >= CONVINCING_LINKS || ends_well;
            if is_chain && reached > must_pass {
                return Ok(Some(candidate));
            }
            from = if links >= CONVINCING_LINKS { reached } else { candidate + 1 };
        }
        Ok(None)
    }

    /// Whether a chunk may end at `offset`.
    fn is_boundary(&mut self, offset: u64) -> Result<bool> {
        let next = self.bytes(offset, offset + HEADER_BYTES)?;
        let is_reserved = !self.is_ours && next.iter().all(|byte| *byte == 0);
        Ok(next.is_empty() || is_reserved || self.header(offset)?.is_some())
    }

    /// The id and the end of the chunk at `offset`, if its size is one that such a chunk can have.
    fn header(&mut self, offset: u64) -> Result<Option<([u8; 4], u64)>> {
        let Ok(header) = Cursor::new(&self.bytes(offset, offset + HEADER_BYTES)?).layout::<ChunkHeader>() else {
            return Ok(None);
        };
        let size = u64::from(header.size);
        let id = known_id(header.id).filter(|id| match *id {
            SID => (3..=MAX_SID_BYTES).contains(&size),
            HEAD => size == Head::BYTES as u64,
            DATA => i32::try_from(size).is_ok(),
            BPT if self.is_ours => size == PAGE_BYTES as u64,
            XTRA => size <= Extra::MAX_CHUNK_BYTES,
            _ => size <= MAX_INDEX_CHUNK_BYTES,
        });
        Ok(id.map(|id| (id, offset + HEADER_BYTES + size)))
    }

    /// As many of these bytes as the file has.
    fn bytes(&mut self, start: u64, end: u64) -> Result<Bytes> {
        let size = self.source.size();
        let (start, end) = (start.min(size), end.min(size));
        if start < self.buffer_offset || end > self.buffer_offset + self.buffer.len() as u64 {
            self.buffer = self.source.fetch(start, (end.max(start + READ_BYTES).min(size) - start) as usize)?;
            self.buffer_offset = start;
        }
        Ok(self.buffer.slice((start - self.buffer_offset) as usize..(end - self.buffer_offset) as usize))
    }
}

impl<S: Source> Iterator for Walker<'_, S> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.offset >= self.source.size() {
            return None;
        }
        let chunk = self.step();
        self.offset = chunk.as_ref().map_or(u64::MAX, |chunk| chunk.end);
        Some(chunk)
    }
}

/// CAPS also takes a short id that is padded with NUL.
fn known_id(id: [u8; 4]) -> Option<[u8; 4]> {
    match &id {
        b"SID\0" => Some(SID),
        b"BPT\0" => Some(BPT),
        &SID | &HEAD | &DATA | &BPT | &META | &XTRA => Some(id),
        _ => None,
    }
}

/// A chunk id as text.
pub fn chunk_name(id: [u8; 4]) -> String {
    String::from_utf8_lossy(&id).trim_end().to_owned()
}
