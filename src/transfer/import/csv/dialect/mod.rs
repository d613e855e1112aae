//! The formats of loggers and portals. Each only says what is where, and the one reader does the rest.
//!
//! A format with one table is read in place. One with several is first written out again, table by table.

mod geocsv;
mod hobo;
mod home_assistant;
mod iaga;
mod influx;
mod ndbc;
pub mod own;
mod rdb;
pub mod rewrite;
#[cfg(test)]
mod tests;
mod toa5;

use std::collections::BTreeMap;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::Table;
use super::rows::{Row, Rows, rows_of};
use super::sample::DELIMITERS;
use super::series::CellType;
use crate::model::Result;
use crate::transfer::import::{ImportOptions, Input};

/// How far into a file a format is looked for. Comments do not count as rows.
const HEAD_BYTES: u64 = 256 << 10;
const HEAD_ROWS: usize = 32;

/// What a format says about a table. The default leaves everything to detection, and flags win over it.
#[derive(Clone, Default, PartialEq)]
pub struct Dialect {
    pub name: &'static str,
    pub delimiter: Option<u8>,
    /// If it is set, so are the delimiter and the first line of data.
    pub header: Option<Row>,
    pub first_line: u64,
    /// The rows before that line.
    pub above: Vec<Row>,
    pub time_columns: Vec<usize>,
    pub time_format: Option<String>,
    pub is_in_utc: bool,
    /// Whether rows follow each other within a day, which can settle the order of day and month.
    pub is_continuous: bool,
    pub key_columns: Vec<usize>,
    /// What takes the place of the file's name.
    pub stream: Option<String>,
    /// Whether even a single column of values gives its heading to its stream.
    pub names_columns: bool,
    /// Whether all columns of values go to the row's one stream, each with the values of one type.
    pub is_one_value: bool,
    pub is_one_of_several: bool,
    /// Whether `1.234` has a decimal point, whatever the delimiter.
    pub writes_points: bool,
    /// Whether a stream without any number is stored as booleans or text.
    pub keeps_text: bool,
    pub fields: BTreeMap<usize, Field>,
}

/// What a format says about a column.
#[derive(Clone, Default, PartialEq)]
pub struct Field {
    pub role: Role,
    pub unit: Option<String>,
    pub missing: Vec<String>,
    pub cell_type: Option<CellType>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Role {
    /// Its cells tell.
    #[default]
    Unknown,
    Values,
    /// It says whose values a row has.
    Label,
    Ignored,
}

impl Dialect {
    /// A table whose data begins below `last`, which is its header or a row after that.
    fn below(name: &'static str, head: &Head, header: &Row, last: &Row) -> Self {
        let above = head.rows.iter().take_while(|row| row.line <= last.line).cloned().collect();
        Self {
            delimiter: Some(head.delimiter),
            first_line: last.line + 1,
            above,
            ..Self::with_header(name, header.clone())
        }
    }

    pub fn with_header(name: &'static str, header: Row) -> Self {
        Self { name, header: Some(header), ..Self::default() }
    }

    pub fn field(&self, column: usize) -> &Field {
        static UNKNOWN: Field = Field { role: Role::Unknown, unit: None, missing: Vec::new(), cell_type: None };
        self.fields.get(&column).unwrap_or(&UNKNOWN)
    }

    pub fn field_mut(&mut self, column: usize) -> &mut Field {
        self.fields.entry(column).or_default()
    }
}

/// The first rows of a file, split at one of the delimiters.
struct Head<'a> {
    input: &'a Input,
    encoding: &'static Encoding,
    options: &'a ImportOptions,
    delimiter: u8,
    rows: Vec<Row>,
}

impl Head<'_> {
    /// The first row that passes the test, and those after it.
    fn find(&self, test: impl Fn(&Row) -> bool) -> Option<(&Row, &[Row])> {
        self.rows.get(self.rows.iter().position(test)?..)?.split_first()
    }

    /// Reads the whole file.
    fn for_each_row(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let (mut rows, mut row) = (Rows::open(self.input, self.encoding, self.delimiter)?, Row::default());
        while rows.read(&mut row)? {
            visit(&row)?;
        }
        Ok(())
    }
}

fn is_comment(row: &Row) -> bool {
    row.cell(0).starts_with('#')
}

/// The text of a comment without its mark, and with commas wherever the delimiter has split it.
fn comment(row: &Row) -> Option<String> {
    let text = is_comment(row).then(|| Vec::from_iter(row.cells.iter().take(row.width())).join(","))?;
    Some(text.trim_start_matches('#').trim().to_owned())
}

/// The tables of a file: those of a known format, or else one of which nothing is known.
pub(super) fn tables(
    input: &Input,
    encoding: &'static Encoding,
    delimiter: Option<u8>,
    options: &ImportOptions,
) -> Result<Vec<Table>> {
    let bytes = input.head(HEAD_BYTES)?;
    let known_encoding =
        if options.encoding.is_none() && encoding == UTF_8 && is_latin(&bytes) { WINDOWS_1252 } else { encoding };
    let (text, ..) = known_encoding.decode(&bytes);
    let delimiter = delimiter.or(options.delimiter);
    for delimiter in delimiter.as_ref().map_or(DELIMITERS.as_slice(), std::slice::from_ref).iter().copied() {
        let mut count = 0;
        let rows = rows_of(&text, delimiter).take_while(|row| {
            count += usize::from(!is_comment(row));
            count <= HEAD_ROWS
        });
        let head = Head { input, encoding: known_encoding, options, delimiter, rows: rows.collect() };
        let is_asked = |dialect: &Dialect| {
            options.header_line.is_none_or(|line| dialect.header.iter().any(|row| row.line == line))
        };
        let in_place = [toa5::recognise, hobo::recognise, ndbc::recognise, iaga::recognise, home_assistant::recognise];
        if let Some(dialect) = in_place.iter().find_map(|recognise| recognise(&head)).filter(is_asked) {
            return Ok(vec![Table { input: input.clone(), encoding: known_encoding, dialect }]);
        } else if let Some(dialect) = own::recognise(&head).filter(is_asked) {
            return Ok(vec![Table { input: input.clone(), encoding, dialect }]);
        }
        let several = [rdb::tables, geocsv::tables, influx::tables];
        if let Some(tables) = several.iter().filter(|_| options.header_line.is_none()).find_map(|tables| tables(&head))
        {
            return tables;
        }
    }
    Ok(vec![Table { input: input.clone(), encoding, dialect: Dialect { delimiter, ..Dialect::default() } }])
}

/// Whether all that is not ASCII are the signs of units, as Windows writes them in the West.
fn is_latin(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| byte.is_ascii() || b"\xb0\xb1\xb2\xb3\xb5\xb7\xba".contains(byte))
}
