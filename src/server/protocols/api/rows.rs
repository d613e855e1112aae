//! The body of a write: rows of a time, a value and perhaps a stream and a type, as JSON or as CSV.

use std::borrow::Cow;

use indexmap::IndexMap;
use indexmap::map::Entry;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::query::parse_time;
use crate::model::{Error, Points, Result, Stream, Time, Value, ValueType, is_rounded};
use crate::transfer::spreadsheet;

/// Numbers stay text until they are parsed here, so that no digit of a time or a value is lost on the way.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a time and a value")]
struct Row<'a> {
    #[serde(borrow, default, deserialize_with = "present")]
    time: Option<&'a RawValue>,
    value: &'a RawValue,
    stream: Option<String>,
    #[serde(rename = "type")]
    value_type: Option<ValueType>,
}

/// What the request's parameters say of the rows that do not say it themselves.
#[derive(Clone, Debug, Default)]
pub struct Defaults {
    pub stream: Option<Stream>,
    pub value_type: Option<ValueType>,
    /// The time of a JSON row without one.
    pub now: Time,
}

/// The points of each stream, by the name that the rows give it.
struct Gathered<'a> {
    defaults: &'a Defaults,
    streams: IndexMap<Option<String>, (Stream, Points)>,
    rows: usize,
}

/// Keeps a `null` from passing for a time that was left out.
fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

/// The points of each stream, or the first thing that is wrong.
pub fn parse(body: &[u8], defaults: &Defaults) -> Result<Vec<(Stream, Points)>> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let mut gathered = Gathered { defaults, streams: IndexMap::new(), rows: 0 };
    match body.trim_ascii_start().first() {
        Some(b'[' | b'{') => parse_json(body, &mut gathered),
        _ => parse_csv(body, &mut gathered),
    }?;
    Ok(gathered.streams.into_values().collect())
}

fn parse_json(body: &[u8], gathered: &mut Gathered) -> Result<()> {
    let rows: Vec<Row> = serde_json::from_slice(body).map_err(|cause| {
        Error::invalid(format!(r#"the body is not like [{{"time": "...", "value": 1.5}}]: {:.200}"#, cause.to_string()))
    })?;
    for Row { time, value, stream, value_type } in rows {
        let time = time.map_or(Ok(gathered.defaults.now), |time| parse_time(&unquoted(time)));
        let value = match (value_type.or(gathered.defaults.value_type), value.get()) {
            (Some(ValueType::Text), json) if !json.starts_with('"') || unquoted(value) == json => {
                Err(Error::invalid(format!("the value {json:.40} is not a string")))
            }
            (None, "true" | "false") => parse_typed(value.get(), Some(ValueType::Bool)),
            (value_type, _) => parse_typed(&unquoted(value), value_type),
        };
        gathered.push(stream, time, value)?;
    }
    Ok(())
}

fn unquoted(value: &RawValue) -> Cow<'_, str> {
    let text = value.get();
    let string = text.starts_with('"').then(|| serde_json::from_str(text).ok()).flatten();
    string.map_or(text.into(), Cow::Owned)
}

fn parse_csv(body: &[u8], gathered: &mut Gathered) -> Result<()> {
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::Headers).from_reader(body);
    let has_streams = match reader.headers() {
        Ok(header) if header == ["time", "value"][..] => false,
        Ok(header) if header == ["stream", "time", "value"][..] => true,
        _ => {
            return Err(Error::invalid(
                "the body must be a JSON array, or CSV whose first line is time,value or stream,time,value",
            ));
        }
    };
    let (value_type, mut row) = (gathered.defaults.value_type, csv::StringRecord::new());
    while reader.read_record(&mut row).map_err(|cause| Error::invalid(cause.to_string()))? {
        let [time, value] = [0, 1].map(|column| row.get(column + usize::from(has_streams)).unwrap_or_default());
        let value = if value_type == Some(ValueType::Text) { spreadsheet::unguard(value) } else { value.trim() };
        let stream = row.get(0).filter(|_| has_streams).map(|name| spreadsheet::unguard(name).to_owned());
        gathered.push(stream, parse_time(time.trim()), parse_typed(value, value_type))?;
    }
    Ok(())
}

impl Gathered<'_> {
    fn push(&mut self, name: Option<String>, time: Result<Time>, value: Result<Value>) -> Result<()> {
        self.rows += 1;
        let pushed = || {
            let (_, points) = match self.streams.entry(name) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let stream = match (new.key(), &self.defaults.stream) {
                        (Some(name), None) => name.parse()?,
                        (None, Some(stream)) => stream.clone(),
                        _ => {
                            return Err(Error::invalid(
                                "the stream must be in the parameter stream or in each row, and not in both",
                            ));
                        }
                    };
                    new.insert((stream, Points::default()))
                }
            };
            points.push_typed(time?.storable()?, value?);
            Ok(())
        };
        pushed().map_err(|error: Error| Error::invalid(format!("row {}: {error}", self.rows)))
    }
}

fn parse_typed(text: &str, value_type: Option<ValueType>) -> Result<Value> {
    match value_type {
        None | Some(ValueType::Float) => parse_value(text).map(Value::F64),
        Some(typed) => Value::parse(text, typed)
            .ok_or_else(|| Error::invalid(format!("the value {text:.40} does not fit the type {typed}"))),
    }
}

fn parse_value(text: &str) -> Result<f64> {
    let refuse = |problem| Err(Error::invalid(format!("the value {text:.40} {problem}")));
    match text.parse::<f64>() {
        Ok(value) if is_rounded(text, value) => {
            refuse("has more digits than a point holds, which is a 64-bit float unless the type is i64 or u64")
        }
        Ok(value) if value.is_infinite() && text.contains(|letter: char| letter.is_ascii_digit()) => {
            refuse("is too large")
        }
        Ok(value) => Ok(value),
        Err(_) if text.is_empty() => Err(Error::invalid("the value is empty; write NaN for none")),
        Err(_) => refuse("is not a number; write \"NaN\" for none, or give the type text or bool"),
    }
}
