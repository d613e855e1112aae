//! The first rows of a file, split at the delimiter that makes the most of them look like data.

use encoding_rs::Encoding;

use super::date::Written;
use super::headings::names_time;
use super::number::is_number;
use super::pattern::TimePattern;
use super::rows::{Row, Rows};
use super::times::is_epoch;
use super::units;
use crate::model::{Error, Result};
use crate::transfer::import::{ImportOptions, Input};

const MAX_ROWS: usize = 1000;
const MAX_BYTES: usize = 1 << 20;
/// In order of preference: numbers and dates may hold commas and blanks, but none of the others.
pub const DELIMITERS: [u8; 5] = *b"\t;|, ";

pub struct Sample<'a> {
    pub options: &'a ImportOptions,
    pub delimiter: u8,
    pub pattern: Option<TimePattern>,
    pub rows: Vec<Row>,
}

impl<'a> Sample<'a> {
    pub fn best(
        input: &Input,
        encoding: &'static Encoding,
        options: &'a ImportOptions,
        known: Option<u8>,
    ) -> Result<Self> {
        let read = |delimiter| Self::read(input, encoding, options, delimiter, options.header_line.unwrap_or(0));
        let mut best = read(known.unwrap_or(b','))?;
        if known.is_some() {
            return Ok(best);
        }
        let lines = read(b'\n')?;
        if let Some([b's', b'e', b'p', b'=', delimiter]) = lines.rows.first().map(|row| row.cell(0).as_bytes()) {
            return read(*delimiter);
        }
        let mut best_score = (0, 0, 0);
        for delimiter in DELIMITERS {
            let is_used = lines.rows.iter().any(|row| row.cell(0).as_bytes().contains(&delimiter));
            // Blanks split any prose, so they are the last resort.
            if is_used && (delimiter != b' ' || best_score.0 == 0) {
                let sample = read(delimiter)?;
                let count = |test: fn(&Self, &Row) -> bool| sample.rows.iter().filter(|row| test(&sample, row)).count();
                let score = (count(Self::is_data), count(Self::has_date), count(Self::has_time));
                if score > best_score {
                    (best, best_score) = (sample, score);
                }
            }
        }
        let is_one_column = lines.rows.iter().all(|row| is_number(row.cell(0)));
        if options.start.is_some() && is_one_column && best.rows.iter().any(|row| row.width() > 1) {
            return Err(Error::invalid(
                "each line could be one number or several; give --delimiter , or space for several, tab for one",
            ));
        }
        Ok(best)
    }

    pub fn read(
        input: &Input,
        encoding: &'static Encoding,
        options: &'a ImportOptions,
        delimiter: u8,
        first_line: u64,
    ) -> Result<Self> {
        let mut reader = Rows::open(input, encoding, delimiter)?;
        let (mut rows, mut row, mut bytes) = (Vec::new(), Row::default(), 0);
        while rows.len() < MAX_ROWS && bytes < MAX_BYTES && reader.read(&mut row)? {
            if row.line >= first_line {
                bytes += row.cells.as_slice().len() + row.cells.len();
                rows.push(row.clone());
            }
        }
        Ok(Self { options, delimiter, pattern: options.time_format.as_deref().map(TimePattern::new), rows })
    }

    pub fn is_date(&self, cell: &str) -> bool {
        matches!(Written::parse(cell, self.pattern.as_ref()), Some(Written::Calendar { .. }))
    }

    pub fn has_datum(&self, row: &Row) -> bool {
        row.cells.iter().any(|cell| is_number(cell) || self.is_date(cell))
    }

    /// Whether the row has what could be a time and a value. A heading for times makes it a header, whatever else it
    /// holds, unless that is a date.
    pub fn is_data(&self, row: &Row) -> bool {
        if Some(row.line) == self.options.header_line || row.cell(0).starts_with("# ") && !self.has_date(row) {
            return false;
        }
        let numbers = row.cells.iter().filter(|cell| is_number(cell)).count();
        let has_word = (self.options.words().is_some() || self.options.keep_text)
            && row.cells.iter().filter(|cell| !cell.is_empty()).count() > 1;
        if self.has_date(row) {
            return numbers > 0 || has_word || row.cells.iter().any(|cell| units::split(cell).is_some());
        }
        let needs_one_number = has_word || self.options.start.is_some() || self.options.time_column.len() > 1;
        numbers >= if needs_one_number { 1 } else { 2 } && !names_time(row.cell(0))
    }

    /// The rows of the table. If no row has a value yet, they are those with a time.
    pub fn data(&self) -> Vec<&Row> {
        let rows_with = |test: fn(&Self, &Row) -> bool| Vec::from_iter(self.rows.iter().filter(|row| test(self, row)));
        let mut data = rows_with(Self::is_data);
        let timed = rows_with(Self::has_time);
        if timed.len() * 2 >= self.rows.len()
            && data.iter().all(|row| !self.has_time(row))
            && self.options.start.is_none()
            && data.len() < timed.len()
        {
            data = timed;
        }
        // A title with a serial number or two is no row of a table whose rows have dates.
        if data.iter().filter(|row| self.has_date(row)).count() * 2 > data.len() {
            data.drain(..data.iter().position(|row| self.has_date(row)).unwrap_or(0));
        }
        // Neither is one with a date, as of the export, if a header follows it.
        let is_header = |row: &&Row| {
            !self.has_datum(row) && !row.cell(0).starts_with('#') && row.width() > 1 && row.cells.iter().any(names_time)
        };
        if let Some(header) = self.rows.iter().find(is_header).filter(|_| self.options.header_line.is_none()) {
            let (above, below) =
                data.split_at_checked(data.partition_point(|row| row.line < header.line)).unwrap_or_default();
            let is_like_table = |row: &&Row| below.first().is_none_or(|first| self.kinds(first).eq(self.kinds(row)));
            if above.len() < below.len().max(4) && !above.iter().any(is_like_table) {
                data.drain(..above.len());
            }
        }
        data
    }

    /// Whether the first cell is a number, and which of the first three are dates.
    fn kinds(&self, row: &Row) -> impl Iterator<Item = bool> {
        [is_number(row.cell(0))].into_iter().chain((0..3).map(|column| self.is_date(row.cell(column))))
    }

    fn has_time(&self, row: &Row) -> bool {
        Some(row.line) != self.options.header_line && (is_epoch(row.cell(0)) || self.has_date(row))
    }

    fn has_date(&self, row: &Row) -> bool {
        row.cells.iter().any(|cell| self.is_date(cell))
    }

    /// Picks the header from the rows above the data, which is `width` cells wide.
    pub fn header<'r>(&self, above: &'r [Row], width: usize) -> Result<Option<&'r Row>> {
        match self.options.header_line {
            Some(0) => return Ok(None),
            Some(line) => {
                let header = above.first().filter(|row| row.line == line);
                return header.map(Some).ok_or_else(|| Error::invalid(format!("--header-line {line} is a blank line")));
            }
            None => {}
        }
        let nearest_first = || above.iter().rev().filter(|row| !self.has_date(row) && !gives_units(row, above));
        let names_a_time = |row: &&Row| row.cells.iter().any(names_time);
        let wide = || nearest_first().filter(|row| row.width() >= width);
        let is_full = |row: &&Row| !self.has_datum(row) && !row.cell(0).is_empty();
        let header = (wide().find(names_a_time))
            .or_else(|| wide().find(is_full))
            .or_else(|| wide().find(|row| !self.has_datum(row)));
        let narrow = nearest_first().next().filter(|row| {
            !row.cell(0).starts_with('#') && !self.has_datum(row) && row.width() + 1 >= width.min(3) && row.width() > 0
        });
        match (header, narrow.filter(|row| self.options.start.is_some() || row.width() > 1)) {
            (None, Some(row)) => Err(Error::invalid(format!(
                "line {} names {} columns, but the rows have {width}; if decimal commas split the numbers, save the \
                 file with semicolons or give --delimiter; if that line is no header, give --header-line 0",
                row.line,
                row.width()
            ))),
            _ => Ok(header),
        }
    }

    /// R gives its column of row numbers no heading, so that the heading of the time stands one column early.
    pub fn with_row_names(&self, header: &Row, first: &Row) -> Option<Row> {
        let time = header.cells.iter().position(names_time).filter(|_| self.options.header_line != Some(0))?;
        let is_numbered = header.cells.len() + 1 == first.cells.len() && first.cell(0).parse::<u32>().is_ok();
        let is_shifted = self.is_date(first.cell(time + 1)) && !self.is_date(first.cell(time));
        (is_numbered && is_shifted).then(|| Row::new(header.line, [""].into_iter().chain(&header.cells)))
    }

    pub fn no_time(&self) -> Error {
        let row = self.rows.iter().find(|row| self.is_data(row)).or(self.rows.last());
        let cells: Vec<String> = row.iter().flat_map(|row| row.cells.iter().take(4)).map(super::shorten).collect();
        Error::invalid(format!(
            "no time is recognised in rows such as {cells:?}; give --time-column with --time-unit or --time-format, \
             or --rate and --start for samples without times"
        ))
    }

    pub fn no_table(&self) -> Error {
        if self.rows.is_empty() {
            Error::invalid("the file holds no rows")
        } else if self.rows.iter().filter(|row| self.has_datum(row)).count() * 2 >= self.rows.len() {
            self.no_time()
        } else {
            Error::invalid(
                "this is text, but no table of times and numbers; if it is one, give --delimiter, --time-format or \
                 --header-line",
            )
        }
    }
}

/// Whether all cells are in brackets, or the first is a unit of time and there is a row of names to go with it.
pub fn gives_units(row: &Row, rows: &[Row]) -> bool {
    let first = row.cell(0);
    let starts_with_unit = ["UTC", "GMT", "TS", "s", "ms", "-"].contains(&first) || first.to_lowercase().contains("yy");
    row.cells.iter().all(|cell| cell.is_empty() || cell.starts_with(['(', '[']))
        || starts_with_unit && rows.iter().any(|names| names.line + 1 == row.line && names.width() >= row.width())
}
