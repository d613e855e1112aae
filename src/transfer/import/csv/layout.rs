//! Finds the table in a file from its first rows: the delimiter, the header and the columns that hold the time.

use std::collections::BTreeMap;

use encoding_rs::Encoding;

use super::dialect::Dialect;
use super::headings::names_time;
use super::rows::Row;
use super::sample::{Sample, gives_units};
use super::times::TimeColumns;
use super::units;
use super::zone::Mark;
use crate::model::{Error, Result};
use crate::transfer::import::{ImportOptions, Input};

pub struct Layout {
    pub encoding: &'static Encoding,
    pub delimiter: u8,
    pub dialect: Dialect,
    pub header: Option<Row>,
    /// Lines before this one are titles, the header and units.
    pub first_line: u64,
    /// Those lines, which a logger may write again further down.
    pub above: Vec<Row>,
    pub width: usize,
    pub times: TimeColumns,
    /// Their cells, joined by slashes, name a row's streams.
    pub key_columns: Vec<usize>,
    pub notes: Vec<String>,
}

impl Layout {
    /// `None` for a header without rows.
    pub fn detect(
        input: &Input,
        encoding: &'static Encoding,
        dialect: Dialect,
        options: &ImportOptions,
    ) -> Result<Option<Self>> {
        let sample = match (&dialect.header, dialect.delimiter) {
            (Some(_), Some(delimiter)) => Sample::read(input, encoding, options, delimiter, dialect.first_line)?,
            (_, delimiter) => Sample::best(input, encoding, options, delimiter.or(options.delimiter))?,
        };
        let (header, first_line, above) = (dialect.header.clone(), dialect.first_line, dialect.above.clone());
        let (width, delimiter) = (header.as_ref().map_or(0, |header| header.cells.len()), sample.delimiter);
        let (times, key_columns, notes) = Default::default();
        let mut layout =
            Self { encoding, delimiter, dialect, header, first_line, above, width, times, key_columns, notes };
        let data = if layout.header.is_some() { sample.rows.iter().collect() } else { layout.find_table(&sample)? };
        if data.is_empty() {
            return Ok(None);
        }
        layout.key_columns = match options.stream_column.as_slice() {
            [] if !layout.dialect.key_columns.is_empty() => layout.dialect.key_columns.clone(),
            [] => {
                Vec::from_iter((0..layout.width).find(|column| layout.heading(*column).eq_ignore_ascii_case("stream")))
            }
            names => names.iter().map(|name| layout.find(name, "--stream-column")).collect::<Result<_>>()?,
        };
        let mut notes = std::mem::take(&mut layout.notes);
        layout.times = TimeColumns::find(&layout, &sample, &data, &mut notes)?;
        Ok(Some(Self { notes, ..layout }))
    }

    /// Sets what a known format would have said, and returns the rows of data in the sample.
    fn find_table<'s>(&mut self, sample: &'s Sample) -> Result<Vec<&'s Row>> {
        let data = sample.data();
        let Some(first_data) = data.first() else {
            return match sample.rows.as_slice() {
                [header] if header.width() > 1 && header.cells.iter().any(names_time) => Ok(data),
                _ => Err(sample.no_table()),
            };
        };
        let above =
            sample.rows.get(..sample.rows.partition_point(|row| row.line < first_data.line)).unwrap_or_default();
        let widened = above.last().and_then(|header| sample.with_row_names(header, first_data));
        let header = widened.as_ref().map_or_else(
            || sample.header(above, most_common(data.iter().map(|row| row.width()))),
            |header| Ok(Some(header)),
        );
        // Prose has the odd line with two numbers, and advice on its header would mislead.
        let is_prose = data.len() * 10 < sample.rows.len() && sample.options.header_line.is_none();
        let header = header.map_err(|error| if is_prose { sample.no_table() } else { error })?;
        let cells = most_common(data.iter().map(|row| row.cells.len()));
        let is_in_table = |row: &&Row| match header {
            Some(header) => row.line > header.line && sample.has_datum(row),
            None => row.cells.len() == cells && sample.has_datum(row),
        };
        let first_line = above.iter().find(is_in_table).unwrap_or(first_data).line;
        match (header, first_line) {
            (Some(_), ..=2) | (None, ..=1) => {}
            (Some(header), _) => {
                self.notes.push(format!("the header is line {}, and data starts at line {first_line}", header.line))
            }
            (None, _) => self.notes.push(format!("there is no header, and data starts at line {first_line}")),
        }
        self.above = above.iter().filter(|row| row.line < first_line).cloned().collect();
        (self.header, self.first_line) = (header.cloned(), first_line);
        self.width = header.map_or(cells, |row| row.cells.len());
        Ok(data)
    }

    pub fn keeps_text(&self, options: &ImportOptions) -> bool {
        let has_type = options.rate.is_some() || options.sample_type.is_some() || options.value_type.is_some();
        options.keep_text || (self.dialect.keeps_text && !has_type)
    }

    fn units_row(&self) -> Option<&Row> {
        let header = self.header.as_ref().filter(|_| self.dialect.header.is_none())?;
        let below = self.above.iter().find(|row| row.line > header.line)?;
        (gives_units(below, &self.above) || below.cell(0).is_empty()).then_some(below)
    }

    /// The unit that the format, the row below the header or the heading gives a column.
    pub fn unit(&self, column: usize) -> Option<String> {
        let below = self.units_row().map(|row| row.cell(column));
        let stated = self.dialect.field(column).unit.as_deref().or(below).and_then(units::stated);
        stated.or_else(|| units::in_heading(&self.heading(column)))
    }

    /// The zone of the whole file, and what states it.
    pub fn zone(&self) -> Option<(Mark, String)> {
        let in_heading = self.times.all().find_map(|column| {
            let below = self.units_row().map_or("", |row| row.cell(column));
            Some((Mark::within(&format!("{} {below}", self.heading(column)))?, self.describe(column)))
        });
        let titles = self.above.partition_point(|row| {
            self.header.as_ref().is_none_or(|header| row.line <= header.line) && Some(row) != self.header.as_ref()
        });
        let in_title = || Mark::above(self.above.get(..titles)?).map(|(line, mark)| (mark, format!("line {line}")));
        let by_format = self.dialect.is_in_utc.then(|| (Mark::Offset(0), "the format".to_owned()));
        by_format.or(in_heading).or_else(in_title)
    }

    /// What the header calls a column, on one line and without a comment mark.
    pub fn heading(&self, column: usize) -> String {
        let cell = self.header.as_ref().map_or("", |header| header.cell(column));
        let cell = cell.strip_prefix('#').filter(|rest| column == 0 && !rest.is_empty()).unwrap_or(cell);
        cell.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// How messages call a column.
    pub fn describe(&self, column: usize) -> String {
        match self.heading(column) {
            heading if heading.is_empty() => format!("column {}", column + 1),
            heading => format!("column {heading:?}"),
        }
    }

    /// The column that a flag names.
    pub fn find(&self, name: &str, flag: &str) -> Result<usize> {
        let headings: Vec<String> = (0..self.width).map(|column| self.heading(column)).collect();
        let matching = |fold: fn(&str) -> String| -> Vec<usize> {
            let wanted = fold(name.trim());
            headings
                .iter()
                .enumerate()
                .filter(|(_, heading)| fold(heading) == wanted)
                .map(|(column, _)| column)
                .collect()
        };
        let exact = matching(str::to_owned);
        let problem =
            match (if exact.is_empty() { matching(str::to_lowercase) } else { exact }.as_slice(), name.parse()) {
                ([column], _) => return Ok(*column),
                ([], Ok(number)) if (1..=self.width).contains(&number) => return Ok(number - 1),
                ([], _) if self.header.is_none() => {
                    format!("the file has no header; give a number from 1 to {}", self.width)
                }
                ([], _) if headings.concat().contains(char::REPLACEMENT_CHARACTER) => {
                    "no such column, and the header is not UTF-8; give --encoding, such as windows-1252".to_owned()
                }
                ([], _) => format!("no such column; the file has {headings:?}"),
                _ => "several columns have that name; give its number".to_owned(),
            };
        Err(Error::invalid(format!("{flag} {name:?}: {problem}")))
    }
}

/// The larger one, if two are equally common.
fn most_common(numbers: impl Iterator<Item = usize>) -> usize {
    let mut counts = BTreeMap::<usize, usize>::new();
    numbers.for_each(|number| *counts.entry(number).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).map_or(0, |(number, _)| number)
}
