//! Reads files of any known format into a [`Sink`].

mod any;
mod aside;
mod backup;
mod csv;
mod embed;
mod input;
mod items;
mod mseed;
mod options;
mod riff;
mod ruby;
mod sink;
pub(crate) mod store;
#[cfg(test)]
pub(crate) mod tests;
mod unfiled;
mod walk;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use bytes::Bytes;

pub use self::embed::{ImportHints, Imported};
use self::input::Input;
pub use self::options::{DateOrder, Decimal, Dst, ImportOptions, TimeUnit, Zone};
pub(crate) use self::options::{parse_delimiter, parse_encoding, parse_rate, parse_sample_type};
use self::sink::Feed;
pub use self::sink::{Collected, Place, Sink, Skipped};
use self::walk::{Found, Origin};
use crate::archive::Archive;
use crate::file::read_meta;
use crate::format::backup::is_backup;
use crate::format::mseed::is_miniseed;
use crate::model::{Error, Result};

/// About how many points an importer holds before it hands them over.
const PIECE_POINTS: usize = 1 << 20;

/// How many files an import went through. Each refusal was also reported to [`Sink::skipped`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Files that were read to their end, perhaps with parts skipped.
    pub imported: u64,
    /// Files that were unreadable, ambiguous or of no known format.
    pub refused: u64,
}

/// Imports files, directories and `-` for standard input.
///
/// A bad file is reported to the sink and the others go on. Only a failure of the sink is an error.
pub fn import(paths: &[PathBuf], options: &ImportOptions, sink: &mut dyn Sink) -> Result<Outcome> {
    let mut run = Run::new(options, sink);
    walk::walk(paths).try_for_each(|found| run.found(found))?;
    run.finish()
}

/// Imports `bytes` as if they were the file `name`.
pub fn import_bytes(name: &Path, bytes: &[u8], options: &ImportOptions, sink: &mut dyn Sink) -> Result<Outcome> {
    let mut run = Run::new(options, sink);
    run.file(Input::in_memory(name, Bytes::copy_from_slice(bytes)))?;
    run.finish()
}

/// What the calls to [`Sink::progress`] will add up to, or `None` if a pipe is among the paths.
pub fn total_bytes(paths: &[PathBuf]) -> Option<u64> {
    walk::walk(paths).filter_map(|found| found.input.ok()).map(Origin::bytes).sum()
}

/// The formats that are known. A new one needs a variant, a line in `detect` and an arm in [`Run::read`].
enum Format {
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
    Csv(&'static encoding_rs::Encoding),
    Unknown,
}

impl Format {
    /// How much of a file's start `detect` sees.
    const HEAD_BYTES: u64 = 8192;

    fn detect(input: &Input, options: &ImportOptions) -> Result<Self> {
        let head = input.head(Self::HEAD_BYTES)?;
        Ok(if options.content_type.is_some() {
            Self::Any
        } else if is_backup(&head) {
            Self::Backup
        } else if riff::is_riff(&head) {
            Self::Riff
        } else if let Some(format) = Self::by_name(input, &head)? {
            format
        } else if is_miniseed(&head) || mseed::has_early_record(input, options)? {
            Self::MiniSeed
        } else if let Some(encoding) = options.encoding.or_else(|| csv::encoding_of(&head)) {
            // Text has no signature, so it comes after every format that has one.
            Self::Csv(encoding)
        } else {
            Self::Unknown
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

/// One import, from its first file to its last.
struct Run<'a> {
    options: &'a ImportOptions,
    feed: Feed<'a>,
    ruby: ruby::Tree,
    records: mseed::Backlog,
}

impl<'a> Run<'a> {
    fn new(options: &'a ImportOptions, sink: &'a mut dyn Sink) -> Self {
        Self {
            options,
            feed: Feed::new(sink).renaming(&options.renamings),
            ruby: ruby::Tree::default(),
            records: mseed::Backlog::default(),
        }
    }

    fn found(&mut self, Found { path, input }: Found) -> Result<()> {
        if let Ok(Origin::Directory) = input {
            return self.unfiled(&path);
        }
        match input.and_then(|source| Input::new(&path, source)) {
            Ok(input) => self.file(input),
            Err(error) => self.feed.settle(&path, Err(error)),
        }
    }

    /// Reads what an archive has not filed yet. Its journal counts as one file.
    fn unfiled(&mut self, directory: &Path) -> Result<()> {
        if self.options.content_type.is_some() {
            return Ok(());
        }
        let (parked, has_records) = match unfiled::import(directory, self.options, &mut self.feed) {
            Ok(found) => found,
            Err(error) => return self.feed.settle(directory, Err(error)),
        };
        if has_records {
            self.feed.settle(directory, Ok(()))?;
        }
        walk::walk(&parked).try_for_each(|found| self.found(found))
    }

    fn file(&mut self, input: Input) -> Result<()> {
        let format = Format::detect(&input, self.options);
        if let Ok(Format::Ruby(uuid)) = format {
            self.ruby.add(uuid, input);
            return Ok(());
        }
        let input = Rc::new(input);
        self.feed.begin_file();
        let result = format.and_then(|format| self.read(&format, &input));
        self.feed.complete_progress(input.len());
        self.feed.settle(input.path(), result)
    }

    fn read(&mut self, format: &Format, input: &Rc<Input>) -> Result<()> {
        match format {
            Format::Any => any::import(input, self.options, &mut self.feed),
            Format::Backup => backup::import(input, &mut self.feed),
            Format::Csv(encoding) => csv::import(input, encoding, self.options, &mut self.feed),
            Format::Riff => riff::import(input, self.options, &mut self.feed),
            Format::MiniSeed => mseed::import(input, self.options, &mut self.records, &mut self.feed),
            Format::Bookkeeping => {
                self.feed.note(input.path(), "this file of an archive's control directory holds no records");
                Ok(())
            }
            Format::Journal => Err(Error::invalid(
                "this is a segment of a journal, which is read only with its archive: import that directory. If it was \
                 set aside, \"riffstore repair\" has stored what was sound in it",
            )),
            Format::Ruby(_) | Format::Unknown => Err(Error::invalid(
                "the format is not recognised; to store the file as it is, give --type, --stream and --start",
            )),
        }
    }

    fn finish(mut self) -> Result<Outcome> {
        self.records.hand_over_all(&mut self.feed)?;
        self.ruby.import(self.options, &mut self.feed)?;
        Ok(self.feed.outcome())
    }
}
