//! Checked reads of the structures of a file, wherever its bytes come from.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use crate::disk::Opened;
use crate::format::{
    Block, ChunkHeader, ChunkRef, Entry, Extra, FORMAT_VERSION, Footer, Meta, PAGE_CHUNK_BYTES, Page, PageRef,
};
use crate::model::{Error, Malformed, Result};

/// Enough for a META without a long description, so that opening is one read.
const META_READ_BYTES: u64 = 2048;
const MAX_META_BYTES: u32 = 1 << 20;

/// The bytes of an archive file, up to a length that does not change.
pub trait Source {
    fn path(&self) -> PathBuf;
    fn size(&self) -> u64;
    /// Exactly `len` bytes, which are within the size.
    fn fetch(&self, offset: u64, len: usize) -> Result<Bytes>;

    /// Like [`Source::fetch`], for a place that the file itself gave.
    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        if offset.saturating_add(len as u64) > self.size() {
            return Err(self.damaged(offset, Malformed::new("the index points past the end of the file")));
        }
        self.fetch(offset, len)
    }

    fn page(&self, page: PageRef) -> Result<Arc<Page>> {
        read_page(self, page).map(Arc::new)
    }

    fn block(&self, entry: Entry) -> Result<Block> {
        if let Some(member) = &entry.member {
            return super::packs::read_member(self, member);
        }
        let payload = self.read(entry.offset, entry.len as usize)?;
        self.check(entry, payload)
    }

    /// What a field of META holds, in itself or in its chunk.
    fn extra(&self, field: &Extra) -> Result<Extra> {
        if !field.tag.is_in_chunk() {
            return Ok(field.clone());
        }
        let ChunkRef { offset, len, crc } = field.chunk_ref().map_err(|problem| self.damaged(self.size(), problem))?;
        let chunk = self.read(offset, len as usize)?;
        match Extra::read_chunk(chunk.get(ChunkHeader::BYTES..).unwrap_or_default()) {
            Ok((extra, found)) if (extra.tag, found) == (field.tag, crc) => Ok(extra),
            Ok(_) => Err(self.damaged(offset, Malformed::new("XTRA chunk is not the one that META names"))),
            Err(problem) => Err(self.damaged(offset, problem)),
        }
    }

    /// Makes a block of `payload`, if it is what `entry` describes.
    fn check(&self, entry: Entry, payload: Bytes) -> Result<Block> {
        if crc32fast::hash(&payload) != entry.crc {
            return Err(self.damaged(entry.offset, Malformed::new("DATA fails its checksum")));
        }
        Ok(Block { summary: entry.summary, payload })
    }

    fn damaged(&self, offset: u64, problem: Malformed) -> Error {
        problem.at(self.path(), offset)
    }
}

pub(super) fn read_page(source: &(impl Source + ?Sized), page: PageRef) -> Result<Page> {
    let chunk = source.read(page.offset, PAGE_CHUNK_BYTES)?;
    match Page::decode(chunk.get(ChunkHeader::BYTES..).unwrap_or_default()) {
        Ok((decoded, crc)) if crc == page.crc => Ok(decoded),
        Ok(_) => Err(source.damaged(page.offset, Malformed::new("BPT chunk is not the one that its parent names"))),
        Err(problem) => Err(source.damaged(page.offset, problem)),
    }
}

/// The META chunk that ends `source`.
pub fn read_meta(source: &impl Source) -> Result<Meta> {
    let size = source.size();
    let end = source.read(size.saturating_sub(META_READ_BYTES), size.min(META_READ_BYTES) as usize)?;
    let Some(footer) =
        Footer::find(&end).filter(|footer| u64::from(footer.chunk_bytes) <= size.min(MAX_META_BYTES.into()))
    else {
        let problem = Malformed::new("the file does not end with a riffstore META chunk");
        return Err(source.damaged(size.saturating_sub(Footer::BYTES as u64), problem));
    };
    let offset = size - u64::from(footer.chunk_bytes);
    let chunk = match end.len().checked_sub(footer.chunk_bytes as usize) {
        Some(start) => end.slice(start..),
        None => source.read(offset, footer.chunk_bytes as usize)?,
    };
    if footer.version > FORMAT_VERSION && footer.vouches_for(&chunk) {
        return Err(Error::NewerFormat { path: source.path(), version: footer.version });
    }
    Meta::decode(&chunk, offset).map_err(|problem| source.damaged(offset, problem))
}

/// An open file up to a length, without caches.
impl Source for (&Opened, u64) {
    fn path(&self) -> PathBuf {
        self.0.path().to_owned()
    }

    fn size(&self) -> u64 {
        self.1
    }

    fn fetch(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.0.read(offset, len).map(Bytes::from)
    }
}
