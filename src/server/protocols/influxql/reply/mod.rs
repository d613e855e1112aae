//! Writes the results of statements, a piece at a time.

mod csv;
mod json;

use chrono_tz::Tz;

use super::eval::Table;
use super::scalar::{Scalar, Text};
use crate::model::Time;
use crate::server::protocols::http::PIECE_BYTES;

/// What a statement gives.
#[derive(Default)]
pub struct Outcome {
    /// Of the first column, if rows have a time.
    pub time_name: Option<String>,
    pub columns: Vec<String>,
    pub tables: Vec<Table>,
    pub zone: Option<Tz>,
}

/// How the client wants its reply.
#[derive(Clone, Copy)]
pub struct Style {
    pub is_csv: bool,
    /// The unit of times that are written as numbers.
    pub epoch_nanos: Option<i64>,
    /// With this, JSON has an object on each line, with at most so many rows.
    pub chunk_rows: Option<usize>,
}

/// An outcome, and how much of it has been written.
pub struct Pending {
    pub statement: usize,
    pub outcome: Outcome,
    table: usize,
    row: usize,
}

pub struct Writer {
    style: Style,
    /// Whether a statement has been written.
    has_begun: bool,
}

impl Pending {
    pub fn new(statement: usize, outcome: Outcome) -> Self {
        Self { statement, outcome, table: 0, row: 0 }
    }
}

impl Outcome {
    fn column_names(&self) -> impl Iterator<Item = &String> {
        self.time_name.iter().chain(&self.columns)
    }

    fn row_count(&self, table: &Table) -> usize {
        table.values.len() / self.columns.len().max(1)
    }

    /// Calls `write` for the rows from `row` to `end`, until the piece is full.
    fn write_rows(
        &self,
        table: &Table,
        (row, end): (&mut usize, usize),
        piece: &mut Vec<u8>,
        mut write: impl FnMut(&mut Vec<u8>, usize, Option<Time>, &[Scalar]),
    ) {
        for values in table.values.chunks(self.columns.len().max(1)).take(end).skip(*row) {
            write(piece, *row, table.times.get(*row).copied(), values);
            *row += 1;
            if piece.len() >= PIECE_BYTES {
                break;
            }
        }
    }
}

impl Writer {
    pub fn new(style: Style) -> Self {
        Self { style, has_begun: false }
    }

    /// Writes until the piece is full, and tells whether the outcome is then complete.
    pub fn outcome(&mut self, pending: &mut Pending, piece: &mut Vec<u8>) -> bool {
        if pending.outcome.tables.is_empty() && !self.style.is_csv {
            json::without_tables(self, pending.statement, None, piece);
        }
        while pending.table < pending.outcome.tables.len() && piece.len() < PIECE_BYTES {
            let is_whole =
                if self.style.is_csv { csv::rows(self, pending, piece) } else { json::rows(self, pending, piece) };
            if is_whole {
                (pending.table, pending.row) = (pending.table + 1, 0);
            }
        }
        pending.table == pending.outcome.tables.len()
    }

    pub fn failure(&mut self, statement: usize, reason: &str, piece: &mut Vec<u8>) {
        if self.style.is_csv {
            csv::failure(self, reason, piece);
        } else {
            json::without_tables(self, statement, Some(reason), piece);
        }
    }

    pub fn finish(&mut self, piece: &mut Vec<u8>) {
        if !self.style.is_csv {
            json::finish(self, piece);
        }
    }
}

/// With a backslash before each of the `special` characters.
pub fn push_escaped(text: &mut String, part: &str, special: &[char]) {
    text.extend(part.chars().flat_map(|letter| special.contains(&letter).then_some('\\').into_iter().chain([letter])));
}

/// As in the line protocol, where a comma stands before each tag and an empty one is left out.
pub fn push_tags(text: &mut String, tags: &[(Text, Text)]) {
    for (key, value) in tags.iter().filter(|(_, value)| !value.is_empty()) {
        for (separator, part) in [(',', key), ('=', value)] {
            text.push(separator);
            push_escaped(text, part, &[',', ' ', '=']);
        }
    }
}
