//! The import of a file, as the library offers it.

use std::path::Path;

use super::store::Loader;
use super::{ImportOptions, Sink, Skipped, import};
use crate::archive::Archive;
use crate::model::{Description, Error, IoContext, Item, Packet, Points, Result, Stored, Stream, Table};

/// A file can have millions of bad rows.
const MOST_PROBLEMS: usize = 100;

/// Settles what a file leaves open, as the flags of `riffstore import` do. The default detects everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportHints {
    /// The stream to store into, instead of the one that the file names.
    pub stream: Option<Stream>,
    /// The CSV columns of values, by name or by number from 1. If it is empty, all with numbers are taken.
    pub columns: Vec<String>,
    /// The CSV column of times, or two for a date and a time of day.
    pub time_columns: Vec<String>,
    /// The CSV columns that together name each row's stream.
    pub stream_columns: Vec<String>,
    /// Stores rows in the same streams although a column seems to tell sensors apart.
    pub merge: bool,
    /// Numbers and words that stand for no value, such as `-9999`.
    pub missing: Vec<String>,
    /// A strftime pattern for CSV times that are ambiguous or not recognised, such as `%d/%m/%Y %H:%M`.
    pub time_format: Option<String>,
    /// The zone of CSV times that name none, such as `Europe/Berlin` or `+01:00`, instead of UTC.
    pub timezone: Option<String>,
}

/// What [`Archive::import_file`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// How many records were stored, and how many were there already.
    pub records: Stored,
    /// How many rows, damaged stretches and whole files were left out.
    pub skipped: u64,
    /// Where and why, for the first 100 of them.
    pub problems: Vec<String>,
}

impl Archive {
    /// Imports a file, or all files in a directory, as `riffstore import` does. It needs the feature `import`.
    ///
    /// The format is detected. What is already stored is skipped, so the call can be repeated. Bad parts of the input are
    /// left out and counted in [`Imported::skipped`]. If nothing can be read at all, that is an [`Error::Invalid`].
    ///
    /// ```
    /// use riffstore::{Archive, ImportHints};
    ///
    /// let directory = tempfile::tempdir()?;
    /// let file = directory.path().join("log.csv");
    /// std::fs::write(&file, "time,value\n2024-05-01 12:00,61.5\n2024-05-01 12:01,61.75\n")?;
    ///
    /// let archive = Archive::open(directory.path().join("data"))?;
    /// let mut hints = ImportHints::default();
    /// hints.stream = Some("boiler/temperature".parse()?);
    /// hints.timezone = Some("Europe/Berlin".into());
    /// let imported = archive.import_file(&file, &hints)?;
    /// assert_eq!((imported.records.stored, imported.skipped), (2, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn import_file(&self, path: impl AsRef<Path>, hints: &ImportHints) -> Result<Imported> {
        let ImportHints { stream, columns, time_columns, stream_columns, merge, missing, time_format, timezone } =
            hints.clone();
        let options = ImportOptions {
            stream,
            column: columns,
            time_column: time_columns,
            stream_column: stream_columns,
            merge,
            missing,
            time_format,
            timezone: timezone.map(|zone| zone.parse().map_err(Error::Invalid)).transpose()?,
            ..ImportOptions::default()
        };
        // To the importer, "-" is standard input.
        let path = if path.as_ref() == "-" { Path::new("./-") } else { path.as_ref() };
        path.metadata().during("read", path)?;

        let mut sink = Loading { archive: self, loader: Loader::default(), imported: Imported::default() };
        let outcome = import(&[path.to_owned()], &options, &mut sink)?;
        let imported = Imported { records: sink.loader.finish(&mut sink.archive)?, ..sink.imported };
        if outcome.imported == 0 && imported.records == Stored::default() {
            let none_found = || format!("{}: no file to import was found", path.display());
            return Err(Error::invalid(imported.problems.last().cloned().unwrap_or_else(none_found)));
        }
        Ok(imported)
    }
}

struct Loading<'a> {
    archive: &'a Archive,
    loader: Loader,
    imported: Imported,
}

impl Sink for Loading<'_> {
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.loader.packets(&mut self.archive, stream, packets)
    }

    fn replacing_points(&mut self, stream: &Stream, points: Points) -> Result<()> {
        self.loader.replacing_points(&mut self.archive, stream, points)
    }

    fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        self.loader.items(&mut self.archive, table, items)
    }

    fn describe(&mut self, stream: &Stream, description: &Description) {
        self.loader.describe(&mut self.archive, stream, description).inspect(|problem| tracing::warn!("{problem}"));
    }

    fn unit(&mut self, stream: &Stream, unit: &str) {
        self.loader.give_unit(&mut self.archive, stream, unit).inspect(|problem| tracing::warn!("{problem}"));
    }

    fn begin_items(&mut self) {
        self.loader.begin_items();
    }

    fn skipped(&mut self, skipped: Skipped) {
        self.imported.skipped += 1;
        if self.imported.problems.len() < MOST_PROBLEMS {
            self.imported.problems.push(skipped.to_string());
        }
    }

    fn note(&mut self, _path: &Path, _note: &str) {}

    fn progress(&mut self, _bytes: u64) {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ErrorKind;

    #[test]
    fn bad_rows_are_counted_a_repeat_stores_nothing_and_an_unreadable_file_fails() {
        let directory = tempfile::tempdir().unwrap();
        let archive = Archive::open(directory.path().join("data")).unwrap();
        let [log, noise, missing] = ["log.csv", "noise", "missing"].map(|name| directory.path().join(name));
        std::fs::write(&log, "time,value\n2024-01-01,1\n2024-01-02,2\n2024-13-45,3\n2024-01-04,4\n").unwrap();
        std::fs::write(&noise, [1, 2, 3]).unwrap();
        let import = |path| archive.import_file(path, &ImportHints::default());

        for expected in [(3, 0), (0, 3)] {
            let Imported { records, skipped, problems } = import(&log).unwrap();
            assert_eq!(((records.stored, records.duplicate), skipped), (expected, 1));
            assert!(problems[0].contains("line 4"), "{problems:?}");
        }
        assert_eq!(import(&noise).unwrap_err().kind(), ErrorKind::Invalid);
        assert_eq!(import(&missing).unwrap_err().kind(), ErrorKind::Io);
    }
}
