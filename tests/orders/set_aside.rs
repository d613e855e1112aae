//! `import` takes what `repair` has set aside.

use std::fs;

use riffstore::internals::archive::ItemWrites;
use riffstore::internals::model::{MeterKey, Selection};
use riffstore::{Any, Archive, Points, Rate, Raw, SampleType, Table, Tag, Time};

use crate::common::{Site, files_under};
use crate::foreign::{UUID, ruby_file};
use crate::{assert_tells, site_with};

const TABLES: [Table; 3] = [Table::TStorage, Table::Lines(6), Table::Blobs(1)];
const BLOB: [u8; 8] = [0x80, 0, 0, 0, 0, 0, 0, 1];

/// A file of each kind.
fn site_of_all_kinds() -> Site {
    let (site, start) = (Site::new(), "2024-01-01".parse::<Time>().unwrap());
    let archive = Archive::open(site.path("data")).unwrap();
    archive.put(&"points".parse().unwrap(), Points::from_iter([(start, 1.5)])).unwrap();
    let raw = Raw::new(start, Rate::new(1, 1), SampleType::I8, Tag::default(), vec![1, 2, 3]).unwrap();
    archive.put(&".RAW..BHZ".parse().unwrap(), raw).unwrap();
    archive.put(&"XX.CAM..IMG".parse().unwrap(), Any::new(Tag::default(), start, start, "image").unwrap()).unwrap();
    let (mut writes, meter) = (ItemWrites::default(), MeterKey::default());
    writes.put_stamped(Table::TStorage, &meter.item_key(), meter.stamp(), b"reading");
    [b"x", b"y", b"x"].into_iter().for_each(|value| writes.put(Table::Lines(6), b"123456789", value));
    writes.put(Table::Blobs(1), &BLOB, b"\0\0\0\x07old");
    archive.store(writes).stamp.unwrap();
    archive.close().unwrap();
    site
}

/// The values of all tables, and the bytes of all other streams.
fn everything(site: &Site, directory: &str) -> (Vec<Vec<u8>>, String) {
    let exported = site.ok(&format!("export --data {directory} --stream * --format raw"));
    let archive = Archive::open(site.path(directory)).unwrap();
    let items = TABLES.into_iter().flat_map(|table| archive.items(table, Selection::All).unwrap());
    (items.map(|item| item.unwrap().value.unwrap().to_vec()).collect(), exported)
}

#[test]
fn every_kind_of_file_comes_back_once_also_with_a_damaged_beginning() {
    let site = site_of_all_kinds();
    let expected = everything(&site, "data");
    for _ in 0..2 {
        for file in site.files() {
            let mut bytes = fs::read(site.path("data").join(&file)).unwrap();
            bytes[..8].fill(0xee);
            site.write(&format!("data/{file}"), bytes);
        }
        assert_eq!(site.run("repair").code, 3);
    }
    let aside = files_under(&site.path("data/.riffstore/damaged"));
    assert_eq!(aside.len(), 12);

    let summary = site.run("import data/.riffstore/damaged --data whole").stdout;
    assert!(summary.starts_with("12 files: 10 stored, 10 duplicate"), "{summary}");
    let server = site.serve("--data single");
    aside.iter().for_each(|file| drop(site.run(&format!("import {} --data single", file.display()))));
    server.stop();
    assert!(site.run("import data/.riffstore/damaged").stdout.starts_with("12 files: 0 stored, 20 duplicate"));
    for directory in ["whole", "single", "data"] {
        assert_eq!(everything(&site, directory), expected, "{directory}");
    }
}

#[test]
fn a_blob_that_was_set_aside_does_not_replace_a_newer_one() {
    let site = site_of_all_kinds();
    fs::copy(site.path("data/blobs/1/1.volume"), site.path("1.volume.1")).unwrap();
    let mut writes = ItemWrites::default();
    writes.put(Table::Blobs(1), &BLOB, b"\0\0\0\x07new");
    Archive::open(site.path("data")).unwrap().store(writes).stamp.unwrap();
    assert!(site.ok("import 1.volume.1").contains("0 stored, 1 duplicate"));
    assert_eq!(everything(&site, "data").0.last().unwrap(), b"\0\0\0\x07new");
}

#[test]
fn a_ruby_file_is_read_once_and_a_wiped_file_is_not_taken_for_one() {
    let site = site_with(&["other"], &["2024-01-01"]);
    for number in 1..=2 {
        site.write(&format!("damaged/{UUID}_003_006.{number}"), ruby_file());
    }
    fs::copy(site.path("data/.riffstore/stamp"), site.path("damaged/stamp.1")).unwrap();
    assert_eq!(site.ok("import damaged"), "3 files: 2 stored, 0 duplicate, 0 differing, 0 skipped\n");
    site.write(&format!("{UUID}_001_001.1"), [0; 64]);
    assert_tells(&site, &format!("import {UUID}_001_001.1"), 3, &["data may be lost"]);
    let exported = site.ok(&format!("export --stream {UUID}"));
    assert_eq!(exported, "time,value\n2012-01-03T00:00:00Z,1.5\n2012-01-06T00:00:00Z,2.5\n");
}
