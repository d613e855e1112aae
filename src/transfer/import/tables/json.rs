//! JSON and JSON Lines: a list of records, each an object or an array. A line is a record, counted from 1.
//!
//! The file is read twice, because any record may bring a new column. Numbers keep their digits as written.

use std::fmt;

use encoding_rs::{Encoding, UTF_8};
use indexmap::IndexSet;
use serde::Deserializer as _;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

use super::{MAX_COLUMNS, store, too_wide, typed_number};
use crate::model::{Error, Result, ValueType};
use crate::transfer::import::csv::dialect::rewrite::rewrite;
use crate::transfer::import::csv::dialect::{Dialect, own};
use crate::transfer::import::csv::{CellType, Row};
use crate::transfer::import::unpack::Allowance;
use crate::transfer::import::{Feed, ImportOptions, Input, Place};
use crate::transfer::spreadsheet;

const MAX_DEPTH: usize = 8;

/// The values of a record that are no objects, each with the keys that lead to it, joined by dots.
type Members<'a> = Vec<(String, &'a str)>;

/// Whether the text opens an object or a list of records.
pub fn is_json(head: &str) -> bool {
    let marks = String::from_iter(head.chars().filter(|letter| !letter.is_whitespace()).take(3));
    ["{\"", "[{\"", "[[", "[]"].iter().any(|opening| marks.starts_with(opening))
}

pub fn import(
    input: &Input,
    encoding: &'static Encoding,
    options: &ImportOptions,
    allowance: &mut Allowance,
    feed: &mut Feed,
) -> Result<()> {
    let file = input.mapped()?.first(input.len());
    if encoding != UTF_8 {
        allowance.take(input.len())?;
    }
    let (text, ..) = encoding.decode(&file);
    let (records, beside) = Records::find(&text)?;
    let (mut names, mut bad_lines) = (IndexSet::new(), 0_u64);
    records.for_each(|_, members| {
        bad_lines += u64::from(members.is_err());
        names.extend(members.into_iter().flatten().map(|(name, _)| name));
        if names.len() > MAX_COLUMNS { Err(too_wide()) } else { Ok(()) }
    })?;
    if names.is_empty() && bad_lines == 0 {
        feed.note(input.path(), "a list without records");
        return Ok(());
    }
    let is_export = names.iter().eq(["stream", "time", "value"]);
    let dialect = match is_export {
        true => own::typed(
            [("value", None), ("bool", Some(CellType::Value(ValueType::Bool))), ("text", Some(CellType::Hex))]
                .into_iter(),
        ),
        false => Dialect::with_header("", Row::new(0, &names)),
    };
    // What stands beside the list may name the zone, as a title above a table does.
    let above = beside.iter().map(|(name, value)| Row::new(0, [name.clone(), text_of(value)])).collect();
    let tables = rewrite(input, b',', allowance, |out| {
        out.begin(1, Dialect { above, ..dialect })?;
        records.for_each(|line, members| {
            let mut cells = vec![String::new(); names.len() + if is_export { 2 } else { 0 }];
            for (name, value) in members.unwrap_or_default() {
                let (column, text) = (names.get_index_of(&name).unwrap_or(0), text_of(value));
                let (column, text) = match (name.as_str(), value) {
                    ("stream", _) => (column, spreadsheet::guard(&text).into_owned()),
                    ("value", "true" | "false") if is_export => (column + 1, text),
                    ("value", "\"NaN\"" | "\"Infinity\"" | "\"-Infinity\"") => (column, text),
                    ("value", _) if is_export && value.starts_with('"') => {
                        (column + 2, own::text_cell(text.as_bytes()))
                    }
                    _ if value.starts_with(|first: char| first == '-' || first.is_ascii_digit()) => {
                        (column, typed_number(text, options.decimal))
                    }
                    _ => (column, text),
                };
                cells.get_mut(column).into_iter().for_each(|cell| cell.clone_from(&text));
            }
            out.row(line, cells)
        })
    })?;
    if bad_lines > 0 {
        records.for_each(|line, members| {
            members.err().into_iter().for_each(|reason| feed.skip(input.path(), Place::Line(line), reason));
            Ok(())
        })?;
    }
    store(tables, options, feed)
}

/// A string without its quotes, nothing for null, and any other value as it is written.
fn text_of(value: &str) -> String {
    match value {
        "null" => String::new(),
        _ if value.starts_with('"') => serde_json::from_str(value).unwrap_or_else(|_| value.to_owned()),
        _ if value.starts_with(['[', '{']) => "a list".to_owned(),
        _ => value.to_owned(),
    }
}

enum Records<'a> {
    Array(&'a str),
    /// One on each line, of which some may be bad.
    Lines(&'a str),
    /// One after the other, however they are laid out.
    Sequence(&'a str),
}

impl<'a> Records<'a> {
    /// Also returns what an object has beside its one list of records.
    fn find(text: &'a str) -> Result<(Self, Members<'a>)> {
        let mut values = Deserializer::from_str(text).into_iter::<&RawValue>();
        let first = values.next().transpose().map_err(unreadable)?.map_or("[]", RawValue::get);
        if values.next().is_some() {
            return Ok((if first.contains('\n') { Self::Sequence(text) } else { Self::Lines(text) }, Vec::new()));
        } else if first.starts_with('[') {
            return Ok((Self::Array(first), Vec::new()));
        }
        let (lists, beside): (Members, Members) =
            members_of(first)?.into_iter().partition(|(_, value)| value.starts_with('['));
        let of_records =
            Vec::from_iter(lists.iter().filter(|(_, list)| is_json(list) && list.contains(char::is_numeric)));
        match (of_records.as_slice(), lists.is_empty()) {
            // pandas writes an object for each column, whose keys are the rows' numbers or times.
            ([], true)
                if beside
                    .iter()
                    .all(|(name, _)| name.split('.').nth(1).is_some_and(|key| key.starts_with(char::is_numeric))) =>
            {
                Err(Error::invalid(
                    "this JSON has an object for each column; write records, as with orient=\"records\"",
                ))
            }
            ([], true) => Ok((Self::Sequence(text), Vec::new())),
            ([(_, list)], _) => Ok((Self::Array(list), beside)),
            _ => Err(Error::invalid(format!(
                "this JSON has not one list of records, but the lists {:?}; make it one, with jq for instance",
                Vec::from_iter(lists.iter().take(8).map(|(name, _)| name))
            ))),
        }
    }

    /// `visit` gets each record's number, and its members or why it has none.
    fn for_each(&self, mut visit: impl FnMut(u64, Result<Members<'a>, String>) -> Result<()>) -> Result<()> {
        let mut visit = |number, record| visit(number, members_of(record).map_err(|error| error.to_string()));
        match *self {
            Self::Array(text) => for_each_child(text, &mut |number, _, record| visit(number, record)),
            Self::Lines(text) => {
                let lines = (1..).zip(text.lines().map(str::trim));
                lines.filter(|(_, line)| !line.is_empty()).try_for_each(|(number, line)| visit(number, line))
            }
            Self::Sequence(text) => ((1..).zip(Deserializer::from_str(text).into_iter::<&RawValue>()))
                .try_for_each(|(number, record)| visit(number, record.map_err(unreadable)?.get())),
        }
    }
}

/// The members of an array are called by their numbers.
fn members_of(record: &str) -> Result<Members<'_>> {
    fn add<'a>(prefix: &str, text: &'a str, depth: usize, members: &mut Members<'a>) -> Result<()> {
        for_each_child(text, &mut |number, key, value| {
            let name = format!("{prefix}{}", key.unwrap_or_else(|| number.to_string()));
            if value.starts_with('{') && depth < MAX_DEPTH {
                return add(&format!("{name}."), value, depth + 1, members);
            }
            members.push((name, value));
            if members.len() > MAX_COLUMNS { Err(too_wide()) } else { Ok(()) }
        })
    }
    let mut members = Vec::new();
    add("", record, 1, &mut members).map(|()| members)
}

type Visit<'v, 'a> = &'v mut dyn FnMut(u64, Option<String>, &'a str) -> Result<()>;

/// Goes through an object or an array without building it. `visit` gets each value's number from 1, key and text.
fn for_each_child<'a>(text: &'a str, visit: Visit<'_, 'a>) -> Result<()> {
    let (mut reader, mut failure) = (Deserializer::from_str(text), None);
    let read = reader.deserialize_any(Children { visit, failure: &mut failure }).and_then(|()| reader.end());
    failure.map_or(read.map_err(unreadable), Err)
}

struct Children<'v, 'a> {
    visit: Visit<'v, 'a>,
    failure: &'v mut Option<Error>,
}

impl<'a> Children<'_, 'a> {
    fn take<E: serde::de::Error>(
        self,
        mut next: impl FnMut() -> Result<Option<(Option<String>, &'a RawValue)>, E>,
    ) -> Result<(), E> {
        for number in 1.. {
            let Some((key, value)) = next()? else { break };
            *self.failure = (self.visit)(number, key, value.get()).err();
            if self.failure.is_some() {
                return Err(E::custom("stopped"));
            }
        }
        Ok(())
    }
}

impl<'a> Visitor<'a> for Children<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut array: A) -> Result<(), A::Error> {
        self.take(|| Ok(array.next_element()?.map(|value| (None, value))))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<(), A::Error> {
        self.take(|| Ok(object.next_entry()?.map(|(key, value)| (Some(key), value))))
    }
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::invalid(format!("this is not valid JSON: {error}"))
}
