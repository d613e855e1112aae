//! `riffdump records` and `data` for a table, whose blocks are groups of items.

use riffstore::Result;
use riffstore::internals::file::{Group, MergedItems, Source};
use riffstore::internals::format::keyed::{KeySpan, describe_key};
use riffstore::internals::format::{Entry, Summary};
use riffstore::internals::model::{Item, MeterKey, Scheme, Selection};
use serde_json::{Value, json};

use crate::File;
use crate::describe::{self, hex};
use crate::output::{Fields, Output, fields};

pub fn list(file: &File, scheme: Scheme, out: &mut Output) {
    let row = |Entry { summary, offset, len, .. }: &Entry| {
        let Summary { keys, start, end, count, stamp, .. } = summary;
        let times = if scheme.is_timeless() { Vec::new() } else { fields![start: start, end: end] };
        let rest = fields![count: count, received: describe::received(*stamp)];
        [fields![offset: offset, bytes: len, kind: summary.format.kind()], key_span(scheme, keys), times, rest].concat()
    };
    out.table(&in_order(file).into_iter().map(row).collect::<Vec<_>>(), "no records");
}

pub fn key_span(scheme: Scheme, keys: &KeySpan) -> Fields {
    fields![first_key: describe_key(scheme, keys.first()), last_key: describe_key(scheme, keys.last())]
}

/// Every item that is stored, in order of key and arrival: also tombstones, and what they hide.
pub fn write_data(file: &File, scheme: Scheme, out: &mut Output) -> Result<()> {
    let groups = in_order(file).into_iter().map(|entry| {
        let group = Group::of(file.source.block(entry.clone())?, entry.offset, &Selection::All);
        group.map_err(|problem| file.source.damaged(entry.offset, problem))
    });
    // That is the scheme which keeps all.
    for item in MergedItems::new(Scheme::Lines, groups) {
        match item? {
            _ if out.is_closed() => break,
            item if out.is_json() => out.object(&object(scheme, &item)),
            Item { key, stamp, value } => {
                let value = value.map_or("deleted".to_owned(), |value| quoted(&value));
                out.text(format_args!("{}\t{}\t{value}", describe_key(scheme, &key), stamp.time()));
            }
        }
    }
    Ok(())
}

fn in_order(file: &File) -> Vec<&Entry> {
    let mut entries: Vec<&Entry> = file.contents.entries.iter().collect();
    entries.sort_by_key(|entry| entry.sort_key());
    entries
}

fn object(scheme: Scheme, item: &Item) -> Fields {
    let key = match (scheme, MeterKey::of(item), <[u8; 8]>::try_from(&*item.key)) {
        (Scheme::TStorage, Some(MeterKey { cid, mid, moid, cap, acq }), _) => {
            fields![cid: cid, mid: mid, moid: moid, cap: cap, acq: acq, time: scheme.time_of(&item.key)]
        }
        (Scheme::Blobs, _, Ok(number)) => fields![key: i64::from_be_bytes(number) ^ i64::MIN],
        _ => vec![text_or_hex(["key", "key_hex"], &item.key)],
    };
    let value = item.value.as_ref().map_or(("deleted", json!(true)), |value| text_or_hex(["text", "hex"], value));
    [key, fields![received: item.stamp.time()], vec![value]].concat()
}

fn text_or_hex([text_name, hex_name]: [&'static str; 2], bytes: &[u8]) -> (&'static str, Value) {
    str::from_utf8(bytes).map_or_else(|_| (hex_name, hex(bytes).into()), |text| (text_name, text.into()))
}

/// On one line, and harmless to a terminal.
fn quoted(bytes: &[u8]) -> String {
    let part = |part: std::str::Utf8Chunk| format!("{}{}", part.valid().escape_debug(), part.invalid().escape_ascii());
    format!("\"{}\"", bytes.utf8_chunks().map(part).collect::<String>())
}
