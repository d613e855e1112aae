//! Where an import's data and reports go.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

use super::Outcome;
use crate::format::mseed::edit;
use crate::model::{Description, Error, Item, Packet, Points, Renaming, Result, Stream, StreamId, Table};

/// How many names of files are remembered, to notice one that comes again.
const MAX_STEMS: usize = 1 << 16;

/// Takes what an import finds.
pub trait Sink {
    /// Stores packets. [`Error::Invalid`] ends the current file, and any other error the whole import.
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()>;

    /// Stores sorted points, one for each time, in the place of those that the stream has at their times.
    fn replacing_points(&mut self, stream: &Stream, points: Points) -> Result<()> {
        self.packets(stream, vec![Packet::Points(points)])
    }

    /// Stores items of a table, with their stamps. Errors count as for packets.
    fn items(&mut self, table: Table, _items: Vec<Item>) -> Result<()> {
        Err(Error::invalid(format!("{} cannot be imported here", StreamId::Table(table))))
    }

    /// The items that follow come from another file than those before.
    fn begin_items(&mut self) {}

    /// The packets that follow come from another file than those before.
    fn begin_file(&mut self) {}

    /// A file says this about its stream. It comes before the file's packets.
    fn describe(&mut self, _stream: &Stream, _description: &Description) {}

    /// A file states the unit of a stream's values. It comes before the file's packets.
    fn unit(&mut self, _stream: &Stream, _unit: &str) {}

    /// Some input was not imported.
    fn skipped(&mut self, skipped: Skipped);

    /// Something that the user should know about a file, such as which column became which stream.
    fn note(&mut self, path: &Path, note: &str);

    /// How a file was read, such as its format or its zone. It matters only to someone who checks the reading.
    fn detected(&mut self, _path: &Path, _fact: &str) {}

    /// This many more bytes of input are done.
    fn progress(&mut self, bytes: u64);
}

/// Which part of a file a report is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// All of it.
    File,
    /// A line, counted from 1.
    Line(u64),
    /// What starts at this offset.
    Byte(u64),
}

/// Input that was not imported. It prints as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Skipped {
    /// The file.
    pub path: PathBuf,
    /// Where in it.
    pub place: Place,
    /// Why, and what to do about it.
    pub reason: String,
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, reason) = (self.path.display(), &self.reason);
        match self.place {
            Place::File => write!(f, "{path}: {reason}"),
            Place::Line(line) => write!(f, "{path}: line {line}: {reason}"),
            Place::Byte(offset) => write!(f, "{path}: at byte {offset}: {reason}"),
        }
    }
}

/// A sink that keeps everything in memory, for tests.
#[derive(Debug, Default)]
pub struct Collected {
    /// Every packet, in the order of arrival.
    pub packets: Vec<(Stream, Packet)>,
    /// Every item, likewise.
    pub items: Vec<(Table, Item)>,
    /// Every unit, likewise.
    pub units: Vec<(Stream, String)>,
    /// What was skipped.
    pub skipped: Vec<Skipped>,
    /// The notes.
    pub notes: Vec<String>,
    /// The sum of the progress.
    pub bytes: u64,
}

impl Sink for Collected {
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.packets.extend(packets.into_iter().map(|packet| (stream.clone(), packet)));
        Ok(())
    }

    fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        self.items.extend(items.into_iter().map(|item| (table, item)));
        Ok(())
    }

    fn unit(&mut self, stream: &Stream, unit: &str) {
        self.units.push((stream.clone(), unit.to_owned()));
    }

    fn skipped(&mut self, skipped: Skipped) {
        self.skipped.push(skipped);
    }

    fn note(&mut self, _path: &Path, note: &str) {
        self.notes.push(note.to_owned());
    }

    fn progress(&mut self, bytes: u64) {
        self.bytes += bytes;
    }
}

/// The importers' side of a sink. It tells the sink's failures from a file's, and keeps progress exact.
pub(super) struct Feed<'a> {
    sink: &'a mut dyn Sink,
    renamings: &'a [Renaming],
    sink_failed: bool,
    file_progress: u64,
    /// Set while what is read is not the file itself, but something made of it, in which offsets say nothing.
    pub is_inside: bool,
    /// The first file that gave streams each name, until a second has been warned of.
    stems: HashMap<String, Option<PathBuf>>,
    outcome: Outcome,
}

impl<'a> Feed<'a> {
    pub fn new(sink: &'a mut dyn Sink) -> Self {
        Self {
            sink,
            renamings: &[],
            sink_failed: false,
            file_progress: 0,
            is_inside: false,
            stems: HashMap::new(),
            outcome: Outcome::default(),
        }
    }

    pub fn renaming(self, renamings: &'a [Renaming]) -> Self {
        Self { renamings, ..self }
    }

    pub fn renamings(&self) -> &'a [Renaming] {
        self.renamings
    }

    fn renamed(&self, stream: &Stream) -> Result<Option<Stream>> {
        self.renamings.iter().find_map(|renaming| renaming.of_stream(stream)).transpose()
    }

    pub fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        let Some(new) = self.renamed(stream)? else { return self.renamed_packets(stream, packets) };
        let rename = |packet| match (packet, new.id()) {
            (Packet::MiniSeed(record), StreamId::Channel(channel)) => edit::renamed(&record, channel).map(Packet::from),
            (other, _) => Ok(other),
        };
        self.renamed_packets(&new, packets.into_iter().map(rename).collect::<Result<_>>()?)
    }

    /// A stream that is renamed on the way in does not bring its old name along.
    pub fn describe(&mut self, stream: &Stream, description: &Description) -> Result<()> {
        match self.renamed(stream)? {
            Some(new) => self.sink.describe(&new, &Description { name: None, ..description.clone() }),
            None => self.sink.describe(stream, description),
        }
        Ok(())
    }

    pub fn unit(&mut self, stream: &Stream, unit: &str) -> Result<()> {
        let renamed = self.renamed(stream)?;
        self.sink.unit(renamed.as_ref().unwrap_or(stream), unit);
        Ok(())
    }

    pub fn begin_file(&mut self) {
        self.sink.begin_file();
    }

    /// For packets that have their new codes already.
    pub fn renamed_packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.sink.packets(stream, packets).inspect_err(|error| self.sink_failed = !matches!(error, Error::Invalid(_)))
    }

    pub fn replacing_points(&mut self, stream: &Stream, points: Points) -> Result<()> {
        let renamed = self.renamed(stream)?;
        let stored = self.sink.replacing_points(renamed.as_ref().unwrap_or(stream), points);
        stored.inspect_err(|error| self.sink_failed = !matches!(error, Error::Invalid(_)))
    }

    pub fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        self.sink.items(table, items).inspect_err(|error| self.sink_failed = !matches!(error, Error::Invalid(_)))
    }

    pub fn begin_items(&mut self) {
        self.sink.begin_items();
    }

    pub fn skip(&mut self, path: &Path, place: Place, reason: impl Into<String>) {
        self.sink.skipped(Skipped { path: path.to_owned(), place, reason: reason.into() });
    }

    pub fn note(&mut self, path: &Path, note: &str) {
        self.sink.note(path, note);
    }

    /// Warns if another file has given its streams the same name. It may be of another year, or of another site.
    pub fn named_after(&mut self, path: &Path, stem: &str) {
        if !self.stems.contains_key(stem) && self.stems.len() < MAX_STEMS {
            self.stems.insert(stem.to_owned(), Some(path.to_owned()));
        } else if let Some(first) = self.stems.get_mut(stem).and_then(|first| first.take_if(|first| first != path)) {
            let warning = format!(
                "warning: its streams are named {stem:?}, as are those of {}; if the files are of different sensors, \
                 import each by itself with --stream",
                first.display()
            );
            self.note(path, &warning);
        }
    }

    pub fn detected(&mut self, path: &Path, fact: &str) {
        self.sink.detected(path, fact);
    }

    /// The current file is done up to `offset`.
    pub fn progress_to(&mut self, offset: u64) {
        if offset > self.file_progress && !self.is_inside {
            self.sink.progress(offset - self.file_progress);
            self.file_progress = offset;
        }
    }

    pub fn progress_by(&mut self, bytes: u64) {
        self.progress_to(self.file_progress + bytes);
    }

    /// The current file, of `bytes` in all, is done.
    pub fn complete_progress(&mut self, bytes: u64) {
        self.is_inside = false;
        self.progress_to(bytes);
        self.file_progress = 0;
    }

    /// Counts a file and reports its failure. Fails only if the sink did.
    pub fn settle(&mut self, path: &Path, result: Result<()>) -> Result<()> {
        let reason = match result {
            Ok(()) => {
                self.outcome.imported += 1;
                return Ok(());
            }
            Err(error) if self.sink_failed => return Err(error),
            Err(Error::Io { action, path: failed, cause }) if failed == path => format!("cannot {action}: {cause}"),
            Err(error) => error.to_string(),
        };
        self.outcome.refused += 1;
        self.skip(path, Place::File, reason);
        Ok(())
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome
    }
}
