//! Reads files of any known format into a [`Sink`].

mod any;
mod aside;
mod backup;
mod csv;
mod embed;
mod foreign;
mod format;
mod input;
mod items;
mod line_protocol;
mod mseed;
mod options;
mod riff;
mod ruby;
mod sac;
mod sink;
pub(crate) mod store;
mod tables;
#[cfg(test)]
pub(crate) mod tests;
mod unfiled;
mod unpack;
mod walk;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use bytes::Bytes;

pub use self::embed::{ImportHints, Imported};
use self::format::Format;
use self::input::Input;
pub use self::options::{DateOrder, Decimal, Dst, ImportOptions, TimeUnit, Zone};
pub(crate) use self::options::{parse_delimiter, parse_encoding, parse_rate, parse_sample_type};
use self::sink::Feed;
pub use self::sink::{Collected, Place, Sink, Skipped};
use self::unpack::{Allowance, MAX_DEPTH, Zip};
use self::walk::{Found, Origin};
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

/// One import, from its first file to its last.
struct Run<'a> {
    options: &'a ImportOptions,
    feed: Feed<'a>,
    ruby: ruby::Tree,
    records: mseed::Backlog,
    series: line_protocol::Backlog,
    /// For the file in hand.
    allowance: Allowance,
}

impl<'a> Run<'a> {
    fn new(options: &'a ImportOptions, sink: &'a mut dyn Sink) -> Self {
        Self {
            options,
            feed: Feed::new(sink).renaming(&options.renamings),
            ruby: ruby::Tree::default(),
            records: mseed::Backlog::default(),
            series: line_protocol::Backlog::default(),
            allowance: Allowance::default(),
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
        let (format, bytes) = (Format::detect(&input, self.options), input.len());
        if let Ok(Format::Ruby(uuid)) = format {
            self.ruby.add(uuid, input);
            return Ok(());
        }
        self.allowance = Allowance::new(bytes, self.options);
        let settled = self.settle(format, input, 0);
        self.feed.complete_progress(bytes);
        settled
    }

    /// Reads and counts a file that lies in `depth` containers. A container counts as the files that it holds.
    fn settle(&mut self, format: Result<Format>, input: Input, depth: usize) -> Result<()> {
        let input = Rc::new(input);
        let result = match format {
            Ok(Format::Compressed(_) | Format::Zip) if depth == MAX_DEPTH => {
                Err(Error::invalid(format!("over {MAX_DEPTH} containers lie in each other; unpack it first")))
            }
            Ok(Format::Compressed(compression)) => {
                return self.content(input.path(), depth, |allowance| compression.inflate(&input, allowance));
            }
            Ok(Format::Zip) => match Zip::open(&input).map(|zip| (zip.files(), zip)) {
                Ok((files, _)) if files.is_empty() => Err(Error::invalid("the zip file holds no files")),
                Ok((files, mut zip)) => {
                    return files.into_iter().try_for_each(|(name, index)| {
                        let path = input.path().join(name.trim_start_matches('/'));
                        self.content(&path, depth, |allowance| zip.inflate(index, &path, allowance))
                    });
                }
                Err(error) => Err(error),
            },
            format => {
                self.feed.begin_file();
                format.and_then(|format| self.read(&format, &input))
            }
        };
        self.feed.settle(input.path(), result)
    }

    fn content(
        &mut self,
        path: &Path,
        depth: usize,
        inflate: impl FnOnce(&mut Allowance) -> Result<Input>,
    ) -> Result<()> {
        self.feed.is_inside = true;
        match inflate(&mut self.allowance) {
            Ok(content) => self.settle(Format::detect(&content, self.options), content, depth + 1),
            Err(error) => self.feed.settle(path, Err(error)),
        }
    }

    fn read(&mut self, format: &Format, input: &Rc<Input>) -> Result<()> {
        let (options, feed, allowance) = (self.options, &mut self.feed, &mut self.allowance);
        format.name().into_iter().for_each(|name| feed.detected(input.path(), &format!("format: {name}")));
        match format {
            Format::Any => any::import(input, options, feed),
            Format::Backup => backup::import(input, feed),
            Format::Csv(encoding) => csv::import(input, encoding, options, feed),
            Format::Json(encoding) => tables::json::import(input, encoding, options, allowance, feed),
            Format::Parquet => tables::parquet::import(input, options, allowance, feed),
            Format::Workbook => tables::xlsx::import(input, options, allowance, feed),
            Format::LineProtocol => line_protocol::import(input, options, &mut self.series, feed),
            Format::Sac => sac::import(input, options, feed),
            Format::Riff => riff::import(input, options, feed),
            Format::MiniSeed => mseed::import(input, options, &mut self.records, feed),
            Format::Foreign(foreign) => Err(foreign.refusal()),
            Format::Ruby(_) => Err(Error::invalid("a tree of the Ruby store is read only unpacked")),
            Format::Bookkeeping => {
                self.feed.note(input.path(), "this file of an archive's control directory holds no records");
                Ok(())
            }
            Format::Journal => Err(Error::invalid(
                "this is a segment of a journal, which is read only with its archive: import that directory. If it was \
                 set aside, \"riffstore repair\" has stored what was sound in it",
            )),
            Format::Compressed(_) | Format::Zip | Format::Unknown => Err(Error::invalid(
                "the format is not recognised; to store the file as it is, give --type, --stream and --start",
            )),
        }
    }

    fn finish(mut self) -> Result<Outcome> {
        self.records.hand_over_all(&mut self.feed)?;
        self.series.hand_over_all(&mut self.feed)?;
        self.ruby.import(self.options, &mut self.feed)?;
        Ok(self.feed.outcome())
    }
}
