//! The body of a write: rows of a time and a value, as JSON or as CSV.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::query::parse_time;
use crate::model::{Error, Points, Result, Sample, Time};

/// Numbers stay text until they are parsed here, so that no digit of a time or a value is lost on the way.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a time and a value")]
struct Row<'a> {
    #[serde(borrow, default, deserialize_with = "present")]
    time: Option<&'a RawValue>,
    value: &'a RawValue,
}

/// Keeps a `null` from passing for a time that was left out.
fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

/// The points of all rows, or the first thing that is wrong. A JSON row without a time is at `now`.
pub fn parse(body: &[u8], now: Time) -> Result<Points> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    match body.trim_ascii_start().first() {
        Some(b'[' | b'{') => parse_json(body, now),
        _ => parse_csv(body),
    }
}

fn parse_json(body: &[u8], now: Time) -> Result<Points> {
    let rows: Vec<Row> = serde_json::from_slice(body).map_err(|cause| {
        Error::invalid(format!(r#"the body is not like [{{"time": "...", "value": 1.5}}]: {:.200}"#, cause.to_string()))
    })?;
    let mut points = Points::default();
    for (number, Row { time, value }) in (1..).zip(rows) {
        let time = time.map_or(Ok(now), |time| parse_time(&unquoted(time)));
        push(&mut points, time, &unquoted(value)).map_err(|error| Error::invalid(format!("row {number}: {error}")))?;
    }
    Ok(points)
}

fn unquoted(value: &RawValue) -> Cow<'_, str> {
    let text = value.get();
    let string = text.starts_with('"').then(|| serde_json::from_str(text).ok()).flatten();
    string.map_or(text.into(), Cow::Owned)
}

fn parse_csv(body: &[u8]) -> Result<Points> {
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(body);
    if !reader.headers().is_ok_and(|header| header == ["time", "value"][..]) {
        return Err(Error::invalid("the body must be a JSON array, or CSV whose first line is time,value"));
    }
    let (mut points, mut row) = (Points::default(), csv::StringRecord::new());
    while reader.read_record(&mut row).map_err(|cause| Error::invalid(cause.to_string()))? {
        let [time, value] = [0, 1].map(|column| row.get(column).unwrap_or_default());
        push(&mut points, parse_time(time), value)
            .map_err(|error| Error::invalid(format!("row {}: {error}", points.len() + 1)))?;
    }
    Ok(points)
}

fn push(points: &mut Points, time: Result<Time>, value: &str) -> Result<()> {
    points.push(time?.storable()?, Sample::F64(parse_value(value)?));
    Ok(())
}

fn parse_value(text: &str) -> Result<f64> {
    let refuse = |problem| Err(Error::invalid(format!("the value {text:.40} {problem}")));
    match (text.parse::<f64>(), text.parse::<i128>()) {
        // A large float is printed with zeros for its last digits, and that text is taken too.
        (Ok(value), Ok(integer)) if value as i128 != integer && value.to_string() != text => {
            refuse("has more digits than a point holds, which is a 64-bit float")
        }
        (Ok(value), _) if value.is_infinite() && text.contains(|letter: char| letter.is_ascii_digit()) => {
            refuse("is too large")
        }
        (Ok(value), _) => Ok(value),
        (Err(_), _) if text.is_empty() => Err(Error::invalid("the value is empty; write NaN for none")),
        (Err(_), _) => refuse("is not a number; write \"NaN\" for none"),
    }
}
