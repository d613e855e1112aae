//! A file to import, which can be read more than once.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bytes::Bytes;
use tempfile::{NamedTempFile, TempPath};

use super::walk::Origin;
use crate::file::Mapped;
use crate::model::{IoContext, Result};

/// Every reading ends at the length first seen, so a log that is still growing looks the same to each pass.
#[derive(Clone)]
pub(super) struct Input {
    path: PathBuf,
    /// What its streams are named after. A pipe has nothing.
    name: Option<PathBuf>,
    sheet: Option<String>,
    /// What messages call its first line.
    first_line: u64,
    len: u64,
    content: Content,
}

#[derive(Clone)]
enum Content {
    File,
    Spool(Rc<TempPath>),
    Memory(Bytes),
}

pub(super) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

impl Input {
    /// Copies a pipe to a temporary file.
    pub fn new(path: &Path, source: Origin) -> Result<Self> {
        let copy = |pipe: &mut dyn Read| {
            Self::spooled(path, None, |spool| io::copy(pipe, spool).map(drop).during("copy to a temporary file", path))
        };
        match source {
            Origin::File { bytes } => Ok(Self::named(path, bytes, Content::File)),
            Origin::Pipe => copy(&mut File::open(path).during("open", path)?),
            Origin::Directory => Err(io::ErrorKind::IsADirectory.into()).during("read", path),
            Origin::Stdin => copy(&mut io::stdin().lock()),
        }
    }

    pub fn in_memory(path: &Path, bytes: Bytes) -> Self {
        Self::named(path, bytes.len() as u64, Content::Memory(bytes))
    }

    fn named(path: &Path, len: u64, content: Content) -> Self {
        Self { path: path.to_owned(), name: Some(path.to_owned()), sheet: None, first_line: 1, len, content }
    }

    /// A temporary file with what `fill` writes.
    pub fn spooled(
        path: &Path,
        name: Option<PathBuf>,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<Self> {
        let spool = NamedTempFile::new().during("create a file in", std::env::temp_dir())?;
        let mut writer = BufWriter::with_capacity(1 << 16, spool.as_file());
        fill(&mut writer)?;
        let len = writer.stream_position().during("write", spool.path())?;
        drop(writer);
        Ok(Self { name, ..Self::named(path, len, Content::Spool(spool.into_temp_path().into())) })
    }

    /// The same file for messages and names, with other content.
    pub fn with_content(&self, bytes: Bytes, first_line: u64) -> Self {
        Self { name: self.name.clone(), sheet: self.sheet.clone(), first_line, ..Self::in_memory(&self.path, bytes) }
    }

    /// The same content as one of several sheets, which its streams are then named after.
    pub fn into_sheet(self, sheet: &str) -> Self {
        Self { sheet: Some(sheet.to_owned()), ..self }
    }

    pub fn sheet(&self) -> Option<&str> {
        self.sheet.as_deref()
    }

    pub fn name(&self) -> Option<&Path> {
        self.name.as_deref()
    }

    pub fn first_line(&self) -> u64 {
        self.first_line
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file's name without its extension. A pipe has none.
    pub fn stem(&self) -> Option<String> {
        Some(self.name()?.file_stem()?.to_string_lossy().into_owned())
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Reads from the start, without a buffer.
    pub fn open(&self) -> Result<Box<dyn Read>> {
        Ok(Box::new(self.seekable()?.take(self.len)))
    }

    pub fn seekable(&self) -> Result<Box<dyn Seekable>> {
        let file = match &self.content {
            Content::File => File::open(&self.path),
            Content::Spool(spool) => File::open(&**spool),
            Content::Memory(bytes) => return Ok(Box::new(Cursor::new(bytes.clone()))),
        };
        Ok(Box::new(file.during("open", &self.path)?))
    }

    /// The bytes of `ranges`, one after the other.
    pub fn gather(&self, ranges: impl Iterator<Item = Range<u64>> + Clone) -> Result<Vec<u8>> {
        let file = match &self.content {
            Content::File => File::open(&self.path),
            Content::Spool(spool) => File::open(&**spool),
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
            Content::Spool(spool) => Mapped::open(spool)?.first(self.len),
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
