//! Valid inputs that hold the items of tables.

use std::fs;

use riffstore::internals::archive::{EnvOptions, ItemWrites};
use riffstore::internals::format::keyed::{Grouper, NewItem};
use riffstore::internals::format::run::Packing;
use riffstore::internals::model::{Item, MeterKey, Scheme, Selection};
use riffstore::internals::server::wire::{Reply, Request};
use riffstore::{Archive, Options, Table};

use crate::seeds::{Result, Seeds};

const TABLES: [(Table, Scheme, &str); 3] = [
    (Table::TStorage, Scheme::TStorage, "2001/tstorage/tstorage_001_001"),
    (Table::Lines(10), Scheme::Lines, "lines/a.section"),
    (Table::Blobs(7), Scheme::Blobs, "blobs/7/7.volume"),
];

/// In key order, with two of each key.
fn items(scheme: Scheme) -> Vec<Item> {
    let item = |number: i64| {
        let key = match scheme {
            Scheme::TStorage => MeterKey { mid: number / 4, cap: number / 2, ..MeterKey::default() }.item_key().into(),
            Scheme::Lines => format!("key{}", number / 2).into_bytes(),
            Scheme::Blobs => ((number / 2) ^ i64::MIN).to_be_bytes().into(),
        };
        let value = (scheme != Scheme::Blobs || number != 3).then(|| format!("the value is {number}").into());
        Item { key: key.into(), stamp: MeterKey { acq: number % 3, ..MeterKey::default() }.stamp(), value }
    };
    (0..8).map(item).collect()
}

fn writes() -> ItemWrites {
    let mut writes = ItemWrites::default();
    for (table, scheme, _) in TABLES {
        items(scheme).iter().for_each(|item| writes.push(table, NewItem { stamp: None, ..item.into() }));
    }
    writes.push(Table::TStorage, (&items(Scheme::TStorage)[1]).into());
    writes
}

pub fn groups() -> Seeds {
    let mut groups = Vec::new();
    for scheme in Scheme::ALL {
        for packing in [Packing::Plain, Packing::Compressed] {
            let mut grouper = Grouper::new(scheme, packing);
            groups.extend(items(scheme).iter().take(4).flat_map(|item| grouper.add(item.into())));
            groups.extend(grouper.finish());
        }
    }
    groups.iter().map(|group| group.payload.to_vec()).collect()
}

/// Each table's file with two runs and once it is sealed, and the journal on the way.
pub fn files_and_segment() -> Result<(Seeds, Vec<u8>)> {
    let directory = tempfile::tempdir()?;
    let env_options = EnvOptions { threads: false, prewrite_bytes: 0, ..EnvOptions::default() };
    let archive = Archive::open_in(&directory, Options::default(), env_options)?;
    let read = |path| fs::read(directory.path().join(path));
    archive.store(writes()).stamp?;
    let segment = read(".riffstore/journal/0000000001")?;
    archive.flush()?;
    archive.store(writes()).stamp?;
    archive.flush()?;
    let live = TABLES.map(|(_, _, path)| read(path));
    archive.compact()?;
    let sealed = TABLES.map(|(_, _, path)| read(path));
    Ok((live.into_iter().chain(sealed).collect::<std::io::Result<_>>()?, segment))
}

pub fn requests_and_reply() -> Result<Seeds> {
    let (table, mut items) = (Table::TStorage, items(Scheme::TStorage));
    let (first, last) = (items[0].key.clone(), items[7].key.clone());
    let boxed = Selection::Meters { first: MeterKey::MIN, last: MeterKey::default() };
    let selections = [Selection::All, Selection::Key(first.clone()), Selection::Between(first, last), boxed];
    let mut all = vec![Vec::new()];
    Reply::Item(items.remove(0)).encode(&mut all[0]).map_err(|problem| problem.to_string())?;
    let gets = selections.map(|selection| Request::GetItems { table, selection });
    for request in gets.into_iter().chain([Request::PutItems(writes()), Request::ImportItems { table, items }]) {
        let (header, body) = request.encode().map_err(|problem| problem.to_string())?;
        all.push([header.as_bytes(), &body].concat());
    }
    Ok(all)
}
