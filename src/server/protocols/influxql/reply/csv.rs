//! InfluxDB's CSV: a heading for each statement, and the name and tags of a series in each row.

use std::io::Write;

use super::{Pending, Writer, push_tags};
use crate::server::protocols::influxql::scalar::Scalar;
use crate::transfer::spreadsheet;

fn push_text(piece: &mut Vec<u8>, text: &str) {
    let text = spreadsheet::guard(text);
    if text.contains([',', '"', '\n', '\r']) || text.starts_with(char::is_whitespace) {
        drop(write!(piece, "\"{}\"", text.replace('"', "\"\"")));
    } else {
        piece.extend_from_slice(text.as_bytes());
    }
}

/// An empty line stands between statements.
fn begin(writer: &mut Writer, piece: &mut Vec<u8>) {
    piece.extend(std::mem::replace(&mut writer.has_begun, true).then_some(b'\n'));
}

pub fn failure(writer: &mut Writer, reason: &str, piece: &mut Vec<u8>) {
    begin(writer, piece);
    piece.extend_from_slice(b"error\n");
    push_text(piece, reason);
    piece.push(b'\n');
}

/// Goes on with the current table, and tells whether it is then complete.
pub fn rows(writer: &mut Writer, pending: &mut Pending, piece: &mut Vec<u8>) -> bool {
    let Pending { outcome, table: position, row, .. } = pending;
    let Some(table) = outcome.tables.get(*position) else { return true };
    if (*position, *row) == (0, 0) {
        begin(writer, piece);
        piece.extend_from_slice(b"name,tags");
        for name in outcome.column_names() {
            piece.push(b',');
            push_text(piece, name);
        }
        piece.push(b'\n');
    }
    let (mut start, mut tags) = (Vec::new(), String::new());
    push_tags(&mut tags, &table.tags);
    push_text(&mut start, &table.name);
    start.push(b',');
    push_text(&mut start, tags.strip_prefix(',').unwrap_or_default());
    let count = outcome.row_count(table);
    outcome.write_rows(table, (row, count), piece, |piece, _, time, values| {
        piece.extend_from_slice(&start);
        let time = time.map(|time| Scalar::Integer(time.nanos() / writer.style.epoch_nanos.unwrap_or(1)));
        for value in time.iter().chain(values) {
            piece.push(b',');
            match value {
                Scalar::Null => {}
                Scalar::Float(value) => drop(write!(piece, "{value}")),
                Scalar::Integer(value) => drop(write!(piece, "{value}")),
                Scalar::Unsigned(value) => drop(write!(piece, "{value}")),
                Scalar::Boolean(value) => drop(write!(piece, "{value}")),
                Scalar::Text(value) => push_text(piece, value),
            }
        }
        piece.push(b'\n');
    });
    *row == count
}
