//! A file to import, which can be read more than once.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use tempfile::NamedTempFile;

use super::walk::Origin;
use crate::file::Mapped;
use crate::model::{IoContext, Result};

/// Every reading ends at the length first seen, so a log that is still growing looks the same to each pass.
pub(super) struct Input {
    path: PathBuf,
    len: u64,
    content: Content,
}

enum Content {
    File,
    Spool(NamedTempFile),
    Memory(Bytes),
}

impl Input {
    /// Copies a pipe to a temporary file.
    pub fn new(path: &Path, source: Origin) -> Result<Self> {
        let (len, content) = match source {
            Origin::File { bytes } => (bytes, Content::File),
            Origin::Pipe => spool(File::open(path).during("open", path)?, path)?,
            Origin::Directory => return Err(io::ErrorKind::IsADirectory.into()).during("read", path),
            Origin::Stdin => spool(io::stdin().lock(), path)?,
        };
        Ok(Self { path: path.to_owned(), len, content })
    }

    pub fn in_memory(path: &Path, bytes: Bytes) -> Self {
        Self { path: path.to_owned(), len: bytes.len() as u64, content: Content::Memory(bytes) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file's name without its extension. A pipe has none.
    pub fn stem(&self) -> Option<String> {
        let stem = self.path.file_stem().filter(|_| !matches!(self.content, Content::Spool(_)))?;
        Some(stem.to_string_lossy().into_owned())
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Reads from the start, without a buffer.
    pub fn open(&self) -> Result<Box<dyn Read>> {
        let file = match &self.content {
            Content::File => File::open(&self.path),
            Content::Spool(spool) => spool.reopen(),
            Content::Memory(bytes) => return Ok(Box::new(Cursor::new(bytes.clone()))),
        };
        Ok(Box::new(file.during("open", &self.path)?.take(self.len)))
    }

    /// The bytes of `ranges`, one after the other.
    pub fn gather(&self, ranges: impl Iterator<Item = Range<u64>> + Clone) -> Result<Vec<u8>> {
        let file = match &self.content {
            Content::File => File::open(&self.path),
            Content::Spool(spool) => spool.reopen(),
            Content::Memory(bytes) => {
                let parts = ranges.map(|range| bytes.slice(range.start as usize..range.end as usize));
                return Ok(parts.collect::<Vec<_>>().concat());
            }
        };
        let file = file.during("open", &self.path)?;
        let length = |range: &Range<u64>| (range.end - range.start) as usize;
        let mut gathered = vec![0; ranges.clone().map(|range| length(&range)).sum()];
        let mut free = gathered.as_mut_slice();
        for range in ranges {
            let part = free.split_off_mut(..length(&range)).unwrap_or_default();
            file.read_exact_at(part, range.start).during("read", &self.path)?;
        }
        Ok(gathered)
    }

    /// For reading at any offset.
    pub fn mapped(&self) -> Result<Mapped> {
        let bytes = match &self.content {
            Content::File => Mapped::open(&self.path)?.first(self.len),
            Content::Spool(spool) => Mapped::open(spool.path())?.first(self.len),
            Content::Memory(bytes) => bytes.clone(),
        };
        Ok(Mapped::new(&self.path, bytes))
    }

    /// The first `bytes`, or all of a shorter file.
    pub fn head(&self, bytes: u64) -> Result<Vec<u8>> {
        let mut head = Vec::with_capacity(bytes.min(self.len) as usize);
        self.open()?.take(bytes).read_to_end(&mut head).during("read", &self.path)?;
        Ok(head)
    }
}

fn spool(mut pipe: impl Read, path: &Path) -> Result<(u64, Content)> {
    let mut spool = NamedTempFile::new().during("create a file in", std::env::temp_dir())?;
    let len = io::copy(&mut pipe, &mut spool).during("copy to a temporary file", path)?;
    Ok((len, Content::Spool(spool)))
}
