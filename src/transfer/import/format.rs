//! Tells a file's format from its content.

use encoding_rs::Encoding;

use super::foreign::Foreign;
use super::unpack::{self, Compression, Zip};
use super::{ImportOptions, Input, aside, csv, line_protocol, mseed, riff, ruby, sac, tables};
use crate::archive::Archive;
use crate::file::read_meta;
use crate::format::backup::is_backup;
use crate::format::mseed::is_miniseed;
use crate::model::Result;

/// The formats that are known. A new one needs a variant, a line in `detect` and an arm in `Run::read`.
pub enum Format {
    Any,
    /// Of TStorage records.
    Backup,
    /// An archive file, ours or one of CAPS.
    Riff,
    /// A file of an archive's control directory that holds no records.
    Bookkeeping,
    /// A segment of an archive's journal.
    Journal,
    MiniSeed,
    Ruby(uuid::Uuid),
    Compressed(Compression),
    Zip,
    /// An xlsx file.
    Workbook,
    Parquet,
    Sac,
    LineProtocol,
    Json(&'static Encoding),
    Csv(&'static Encoding),
    Foreign(Foreign),
    Unknown,
}

impl Format {
    /// How much of a file's start `detect` sees.
    const HEAD_BYTES: u64 = 8192;

    pub fn detect(input: &Input, options: &ImportOptions) -> Result<Self> {
        let head = input.head(Self::HEAD_BYTES)?;
        Ok(if options.content_type.is_some() {
            Self::Any
        } else if is_backup(&head) {
            Self::Backup
        } else if riff::is_riff(&head) {
            Self::Riff
        } else if let Some(format) = Self::by_name(input, &head)? {
            format
        } else if let Some(compression) = Compression::of(&head) {
            Self::Compressed(compression)
        } else if unpack::is_zip(&head) {
            let zip = Zip::open(input)?;
            let plain = if zip.has("xl/workbook.xml") { Self::Workbook } else { Self::Zip };
            Foreign::in_zip(|name| zip.has(name)).map_or(plain, Self::Foreign)
        } else if head.starts_with(b"PAR1\x15") {
            Self::Parquet
        } else if sac::is_sac(&head) {
            Self::Sac
        } else if is_miniseed(&head) || mseed::has_early_record(input, options)? {
            Self::MiniSeed
        } else if let Some(foreign) = Foreign::of(&head) {
            Self::Foreign(foreign)
        } else if let Some(encoding) = options.encoding.or_else(|| csv::encoding_of(&head)) {
            // Text has no signature, so it comes after every format that has one.
            match encoding.decode(&head).0 {
                text if tables::json::is_json(&text) => Self::Json(encoding),
                text if text.contains(['=', '#']) && line_protocol::is_line_protocol(input)? => Self::LineProtocol,
                _ => Self::Csv(encoding),
            }
        } else {
            Self::Unknown
        })
    }

    /// What a dry run calls it.
    pub fn name(&self) -> Option<&'static str> {
        Some(match self {
            Self::Backup => "TStorage backup",
            Self::Riff => "archive file",
            Self::MiniSeed => "miniSEED",
            Self::Workbook => "xlsx",
            Self::Parquet => "Parquet",
            Self::Sac => "SAC",
            Self::LineProtocol => "line protocol",
            Self::Json(_) => "JSON",
            Self::Csv(_) => "CSV",
            _ => return None,
        })
    }

    /// For files without a signature: those of the Ruby store, and those that damage has robbed of theirs.
    fn by_name(input: &Input, head: &[u8]) -> Result<Option<Self>> {
        let aside = aside::Kind::of(input.path());
        Ok(match (ruby::uuid_of(input.path()), aside) {
            (Some(uuid), Some(_)) if Archive::is_ruby_file(&input.mapped()?) => Some(Self::Ruby(uuid)),
            (Some(_), None) if read_meta(&input.mapped()?).is_ok() => Some(Self::Riff),
            (Some(uuid), None) => Some(Self::Ruby(uuid)),
            (_, Some(aside::Kind::Data(_))) => Some(Self::Riff),
            // Their names could be those of a logger's files.
            (_, Some(_)) if !head.starts_with(b"RIFF") && !aside::is_in_its_directory(input.path()) => None,
            (_, Some(aside::Kind::Bookkeeping)) => Some(Self::Bookkeeping),
            (_, Some(aside::Kind::Journal)) => Some(Self::Journal),
            (None, None) => None,
        })
    }
}
