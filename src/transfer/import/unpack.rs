//! gzip, zstd and zip. Their content is inflated to a temporary file, and then read like any other.

use std::io::{self, BufReader, Read, Write};
use std::path::{Component, Path};

use flate2::bufread::MultiGzDecoder;
use zip::ZipArchive;

use super::input::{Input, Seekable};
use super::{ImportOptions, walk};
use crate::model::{Error, IoContext, Result};

/// How deep containers may lie in each other.
pub const MAX_DEPTH: usize = 3;
/// Without a flag a file may inflate to this, or to [`MOST_RATIO`] times its size if that is more.
const LEAST_LIMIT_BYTES: u64 = 256 << 20;
const MOST_RATIO: u64 = 200;
const MAX_MEMBERS: usize = 1 << 20;

#[derive(Clone, Copy)]
pub enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            // A parallel compressor begins with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    /// The content, which is called as the file is without its last extension.
    pub fn inflate(self, input: &Input, allowance: &mut Allowance) -> Result<Input> {
        let packed = BufReader::new(input.open()?);
        let reader: Box<dyn Read> = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(packed)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(packed).during("inflate", input.path())?),
        };
        let name = input.name().map(|name| match name.extension().and_then(|extension| extension.to_str()) {
            Some("gz" | "GZ" | "gzip" | "zst" | "zstd") => name.with_extension(""),
            _ => name.to_owned(),
        });
        Input::spooled(input.path(), name, |spool| allowance.copy(reader, spool, input.path()))
    }
}

/// What one file may still inflate to, with all that it holds at any depth.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    limit: u64,
    used: u64,
}

impl Allowance {
    pub fn new(file_bytes: u64, options: &ImportOptions) -> Self {
        let usual = file_bytes.saturating_mul(MOST_RATIO).max(LEAST_LIMIT_BYTES);
        Self { limit: options.max_inflated_mib.map_or(usual, |mib| mib.saturating_mul(1 << 20)), used: 0 }
    }

    pub fn take(&mut self, bytes: u64) -> Result<()> {
        self.used = self.used.saturating_add(bytes);
        match self.used > self.limit {
            true => Err(Error::invalid(format!(
                "it inflates to over {} MiB; if that is as it should be, give a higher --max-inflated-mib",
                self.limit >> 20
            ))),
            false => Ok(()),
        }
    }

    fn copy(&mut self, reader: impl Read, to: &mut dyn Write, path: &Path) -> Result<()> {
        let most = self.limit.saturating_sub(self.used).saturating_add(1);
        self.take(io::copy(&mut reader.take(most), to).during("inflate", path)?)
    }
}

pub fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub struct Zip<'a> {
    input: &'a Input,
    archive: ZipArchive<BufReader<Box<dyn Seekable>>>,
    /// Sorted, each with its position in the archive.
    names: Vec<(String, usize)>,
}

impl<'a> Zip<'a> {
    pub fn open(input: &'a Input) -> Result<Self> {
        let mut archive = ZipArchive::new(BufReader::new(input.seekable()?)).map_err(unreadable)?;
        let count = archive.len();
        if count > MAX_MEMBERS {
            return Err(Error::invalid("the zip file has over a million members"));
        }
        let name = |index| {
            let member = archive.by_index_raw(index).map_err(unreadable)?;
            Ok((String::from_utf8_lossy(member.name_raw()).replace('\\', "/"), index))
        };
        let mut names = (0..count).map(name).collect::<Result<Vec<_>>>()?;
        names.sort();
        Ok(Self { input, archive, names })
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|(known, _)| known == name)
    }

    /// The members that a walk through the unpacked tree would find.
    pub fn files(&self) -> Vec<(String, usize)> {
        let is_hidden = |part: Component| match part {
            Component::Normal(part) => part == "__MACOSX" || walk::is_hidden(part.as_encoded_bytes()),
            _ => false,
        };
        let is_data = |path: &Path| !path.components().any(is_hidden) && !walk::is_paperwork(path);
        self.names.iter().filter(|(name, _)| !name.ends_with('/') && is_data(name.as_ref())).cloned().collect()
    }

    /// Messages call it `path`.
    pub fn inflate(&mut self, index: usize, path: &Path, allowance: &mut Allowance) -> Result<Input> {
        let member = self.archive.by_index(index).map_err(unreadable)?;
        Input::spooled(path, Some(path.to_owned()), |spool| allowance.copy(member, spool, path))
    }

    /// Counts all members against the allowance, for a reader that inflates them by itself. Stated sizes may lie.
    pub fn measure(&mut self, allowance: &mut Allowance) -> Result<()> {
        (0..self.archive.len()).try_for_each(|index| {
            allowance.copy(self.archive.by_index(index).map_err(unreadable)?, &mut io::sink(), self.input.path())
        })
    }
}

fn unreadable(error: zip::result::ZipError) -> Error {
    Error::invalid(format!("cannot read the zip file: {error}"))
}
