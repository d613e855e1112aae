//! InfluxDB's JSON, in one object or in chunks.

use std::io::Write;

use chrono::{Datelike, Offset, Timelike};
use chrono_tz::Tz;
use serde::Serialize;

use super::{Pending, Writer};
use crate::model::Time;
use crate::server::protocols::influxql::eval::Table;
use crate::server::protocols::influxql::scalar::Scalar;

/// Below this, a float without a fraction is written as an integer, as InfluxDB does.
const WHOLE_FLOATS: f64 = 1e18;

/// A string or a number, which a vector always takes.
fn push(piece: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) {
    drop(serde_json::to_writer(piece, value));
}

fn begin_result(writer: &mut Writer, statement: usize, piece: &mut Vec<u8>) {
    let is_first = !std::mem::replace(&mut writer.has_begun, true) || writer.style.chunk_rows.is_some();
    piece.extend_from_slice(if is_first { br#"{"results":["# } else { b"," });
    piece.extend_from_slice(br#"{"statement_id":"#);
    push(piece, &statement);
}

fn end_result(writer: &Writer, piece: &mut Vec<u8>) {
    piece.extend_from_slice(if writer.style.chunk_rows.is_some() { b"}]}\n" } else { b"}" });
}

pub fn without_tables(writer: &mut Writer, statement: usize, error: Option<&str>, piece: &mut Vec<u8>) {
    begin_result(writer, statement, piece);
    if let Some(error) = error {
        piece.extend_from_slice(br#","error":"#);
        push(piece, error);
    }
    end_result(writer, piece);
}

pub fn finish(writer: &Writer, piece: &mut Vec<u8>) {
    match (writer.has_begun, writer.style.chunk_rows) {
        (false, _) => piece.extend_from_slice(b"{}\n"),
        (true, None) => piece.extend_from_slice(b"]}\n"),
        (true, Some(_)) => {}
    }
}

/// Goes on with the current table, at most to the end of a chunk, and tells whether the table is then complete.
pub fn rows(writer: &mut Writer, pending: &mut Pending, piece: &mut Vec<u8>) -> bool {
    let Pending { statement, outcome, table: position, row } = pending;
    let Some(table) = outcome.tables.get(*position) else { return true };
    let (is_chunked, chunk_rows) = (writer.style.chunk_rows.is_some(), writer.style.chunk_rows.unwrap_or(usize::MAX));
    let (count, start) = (outcome.row_count(table), *row - *row % chunk_rows);
    let end = count.min(start.saturating_add(chunk_rows));
    if *row == start {
        if is_chunked || *position == 0 {
            begin_result(writer, *statement, piece);
            piece.extend_from_slice(br#","series":["#);
        } else {
            piece.push(b',');
        }
        begin_series(table, outcome.column_names(), piece);
    }
    outcome.write_rows(table, (row, end), piece, |piece, row, time, values| {
        piece.extend_from_slice(if row == start { br#","values":[["# } else { b",[" });
        if let Some(time) = time {
            match writer.style.epoch_nanos {
                Some(unit) => push(piece, &(time.nanos() / unit)),
                None => push_date(piece, time, outcome.zone),
            }
            piece.push(b',');
        }
        for value in values {
            push_value(piece, value);
            piece.push(b',');
        }
        piece.pop();
        piece.push(b']');
    });
    if *row < end {
        return false;
    }
    let (is_whole, is_last) = (end == count, *position + 1 == outcome.tables.len());
    let partial = |is_partial: bool| if is_partial { &br#","partial":true"#[..] } else { b"" };
    piece.extend((count > 0).then_some(b']'));
    piece.extend_from_slice(partial(!is_whole));
    piece.push(b'}');
    if is_chunked || is_last {
        piece.push(b']');
        piece.extend_from_slice(partial(!(is_whole && is_last)));
        end_result(writer, piece);
    }
    is_whole
}

fn begin_series<'a>(table: &Table, columns: impl Iterator<Item = &'a String>, piece: &mut Vec<u8>) {
    piece.push(b'{');
    if !table.name.is_empty() {
        piece.extend_from_slice(br#""name":"#);
        push(piece, table.name.as_str());
        piece.push(b',');
    }
    for (position, (key, value)) in table.tags.iter().enumerate() {
        piece.extend_from_slice(if position == 0 { br#""tags":{"# } else { b"" });
        push(piece, key.as_str());
        piece.push(b':');
        push(piece, value.as_str());
        piece.extend_from_slice(if position + 1 == table.tags.len() { b"}," } else { b"," });
    }
    piece.extend_from_slice(br#""columns":"#);
    push(piece, &Vec::from_iter(columns));
}

fn push_value(piece: &mut Vec<u8>, value: &Scalar) {
    match value {
        Scalar::Null => piece.extend_from_slice(b"null"),
        Scalar::Float(value) if value.abs() < WHOLE_FLOATS && *value == (*value as i64) as f64 => {
            push(piece, &(*value as i64));
        }
        Scalar::Float(value) => push(piece, value),
        Scalar::Integer(value) => push(piece, value),
        Scalar::Unsigned(value) => push(piece, value),
        Scalar::Boolean(value) => push(piece, value),
        Scalar::Text(value) => push(piece, value.as_str()),
    }
}

/// RFC 3339 by the zone's clock, without zeros at the end of the fraction.
fn push_date(piece: &mut Vec<u8>, time: Time, zone: Option<Tz>) {
    // The format has no room for the seconds of the offsets before standard time.
    let minutes = zone.map_or(0, |zone| time.datetime().with_timezone(&zone).offset().fix().local_minus_utc() / 60);
    let shown = time.datetime().naive_utc() + chrono::TimeDelta::minutes(minutes.into());
    let two = |number: u32| [b'0' + (number / 10 % 10) as u8, b'0' + (number % 10) as u8];
    let year = shown.year().unsigned_abs();
    piece.push(b'"');
    piece.extend(two(year / 100));
    piece.extend(two(year));
    let parts = [shown.month(), shown.day(), shown.hour(), shown.minute(), shown.second()];
    for (separator, number) in b"--T::".iter().zip(parts) {
        piece.push(*separator);
        piece.extend(two(number));
    }
    if shown.nanosecond() != 0 {
        drop(write!(piece, ".{:09}", shown.nanosecond()));
        while piece.pop_if(|digit| *digit == b'0').is_some() {}
    }
    match minutes {
        0 => piece.push(b'Z'),
        _ => drop(write!(
            piece,
            "{}{:02}:{:02}",
            if minutes < 0 { '-' } else { '+' },
            minutes.abs() / 60,
            minutes.abs() % 60
        )),
    }
    piece.push(b'"');
}
