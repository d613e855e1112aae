//! What the engine does for keyed data, whichever protocol it comes through.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use bytes::Bytes;
use fastrand::Rng;
use riffstore::internals::archive::{EnvOptions, ItemWrites};
use riffstore::internals::file::{IndexShape, Mapped, Survey, read_meta};
use riffstore::internals::model::{MeterKey, NANOS_PER_DAY, Selection};
use riffstore::{Archive, Error, Options, Pattern, Table};

const LINES: Table = Table::Lines(3);
const BLOBS: Table = Table::Blobs(7);

fn open(directory: &Path) -> Archive {
    let index = IndexShape { page_items: 3, tail_bytes: 100, held_entries: 5 };
    Archive::open_in(directory, Options::default(), EnvOptions { index, threads: false, ..EnvOptions::default() })
        .unwrap()
}

fn put(archive: &Archive, table: Table, key: &[u8], value: &[u8]) {
    let mut writes = ItemWrites::default();
    writes.put(table, key, value);
    archive.store(writes).stamp.unwrap();
}

fn values(archive: &Archive, table: Table, selection: Selection) -> Vec<Vec<u8>> {
    archive.items(table, selection).unwrap().map(|item| item.unwrap().value.unwrap().to_vec()).collect()
}

fn blob(archive: &Archive, key: &[u8]) -> Option<Vec<u8>> {
    archive.item(BLOBS, key).unwrap()?.value.map(|value| value.to_vec())
}

#[derive(Default)]
struct Model {
    lines: BTreeMap<Vec<u8>, Vec<Vec<u8>>>,
    blobs: BTreeMap<Vec<u8>, Vec<u8>>,
    meters: Vec<(MeterKey, Vec<u8>)>,
}

fn meter(random: &mut Rng) -> MeterKey {
    let cap = random.i64(-3..3) * 20 * NANOS_PER_DAY + random.i64(-2..2);
    MeterKey { cid: random.i32(0..3), mid: random.i64(-4..4), moid: random.i32(0..2), cap, acq: random.i64(-9..9) }
}

impl Model {
    fn write(&mut self, archive: &Archive, random: &mut Rng) {
        let mut writes = ItemWrites::default();
        for _ in 0..random.usize(1..60) {
            // Values of some KiB, so that one key fills several groups.
            let (key, value) =
                (vec![random.u8(..4); random.usize(..3)], random.u64(..).to_le_bytes().repeat(random.usize(..400)));
            match random.u8(..7) {
                0..3 => {
                    writes.put(LINES, &key, &value);
                    self.lines.entry(key).or_default().push(value);
                }
                3 => {
                    writes.put(BLOBS, &key, &value);
                    self.blobs.insert(key, value);
                }
                4 => {
                    writes.delete(BLOBS, &key);
                    self.blobs.remove(&key);
                }
                _ => {
                    let repeated = random.choice(&self.meters).filter(|_| random.u8(..5) == 0).cloned();
                    let record = repeated.unwrap_or((meter(random), value));
                    writes.put_stamped(Table::TStorage, &record.0.item_key(), record.0.stamp(), &record.1);
                    if !self.meters.contains(&record) {
                        self.meters.push(record);
                    }
                }
            }
        }
        archive.store(writes).stamp.unwrap();
    }

    fn check(&self, archive: &Archive, random: &mut Rng) {
        assert!(values(archive, LINES, Selection::All) == self.lines.values().flatten().cloned().collect::<Vec<_>>());
        assert!(values(archive, BLOBS, Selection::All) == self.blobs.values().cloned().collect::<Vec<_>>());
        for (key, expected) in &self.lines {
            assert!(values(archive, LINES, Selection::Key(Bytes::copy_from_slice(key))) == *expected);
            assert!(blob(archive, key).as_ref() == self.blobs.get(key));
        }
        let (one, other) = (meter(random), meter(random));
        let corner = |pick: fn(i64, i64) -> i64| MeterKey {
            cid: pick(one.cid.into(), other.cid.into()) as i32,
            mid: pick(one.mid, other.mid),
            moid: pick(one.moid.into(), other.moid.into()) as i32,
            cap: pick(one.cap, other.cap),
            acq: pick(one.acq, other.acq),
        };
        for (first, last) in [(corner(i64::min), corner(i64::max)), (MeterKey::MIN, MeterKey::MAX)] {
            let fields = |key: &MeterKey| [key.cid.into(), key.mid, key.moid.into(), key.cap, key.acq];
            let inside = |key| (0..5).all(|at| (fields(&first)[at]..=fields(&last)[at]).contains(&fields(key)[at]));
            let mut expected: Vec<_> = self.meters.iter().filter(|(key, _)| inside(key)).cloned().collect();
            let found = archive.items(Table::TStorage, Selection::Meters { first, last }).unwrap().map(Result::unwrap);
            let mut found: Vec<_> =
                found.map(|item| (MeterKey::of(&item).unwrap(), item.value.unwrap().to_vec())).collect();
            expected.sort();
            found.sort();
            assert!(found == expected, "{} records of {first:?} to {last:?} for {}", found.len(), expected.len());
        }
    }
}

#[test]
fn tables_agree_with_a_model_through_flushes_compactions_and_restarts() {
    for seed in 0..4 {
        let (directory, mut random, mut model) = (tempfile::tempdir().unwrap(), Rng::with_seed(seed), Model::default());
        let mut archive = open(directory.path());
        for _ in 0..50 {
            model.write(&archive, &mut random);
            match random.u8(..12) {
                0..5 => archive.flush().unwrap(),
                5 => assert_eq!(archive.compact().unwrap().findings, []),
                6 => {
                    archive.close().unwrap();
                    archive = open(directory.path());
                }
                _ => {}
            }
            model.check(&archive, &mut random);
        }
        assert_eq!(archive.verify().unwrap().findings, []);
    }
}

#[test]
fn a_reader_keeps_its_snapshot_through_a_compaction() {
    let directory = tempfile::tempdir().unwrap();
    let archive = open(directory.path());
    put(&archive, LINES, b"k", b"filed");
    archive.flush().unwrap();
    put(&archive, LINES, b"k", b"buffered");
    let items = archive.items(LINES, Selection::All).unwrap();
    put(&archive, LINES, b"k", b"later");
    archive.compact_table(LINES).unwrap();
    assert_eq!(items.map(|item| item.unwrap().value.unwrap()).collect::<Vec<_>>(), ["filed", "buffered"]);
}

#[test]
fn sealing_catches_up_with_writes_that_never_pause() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, mut expected) = (open(directory.path()), Vec::new());
    std::thread::scope(|scope| {
        let sealer =
            scope.spawn(|| (0..20).for_each(|_| assert_eq!(archive.compact_table(LINES).unwrap().findings, [])));
        while !sealer.is_finished() {
            expected.push(expected.len().to_string().repeat(500).into_bytes());
            put(&archive, LINES, b"k", expected.last().unwrap());
            archive.flush_table(LINES).unwrap();
        }
    });
    assert!(values(&archive, LINES, Selection::All) == expected);
    assert_eq!(archive.verify().unwrap().findings, []);
}

#[test]
fn repair_names_a_lost_blob_and_does_not_bring_back_what_it_replaced() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, key) = (open(directory.path()), (5 ^ i64::MIN).to_be_bytes());
    for (key, value) in [(&b""[..], "mark"), (b"other", "kept"), (&key, "replaced"), (&key, "damaged")] {
        put(&archive, BLOBS, key, value.as_bytes());
        archive.flush().unwrap();
    }
    archive.close().unwrap();
    let path = directory.path().join("blobs/7/7.volume");
    let mut bytes = fs::read(&path).unwrap();
    for value in ["mark", "damaged"] {
        let position = memchr::memmem::find(&bytes, value.as_bytes()).unwrap();
        bytes[position] ^= 1;
    }
    fs::write(&path, bytes).unwrap();

    let archive = open(directory.path());
    assert!(matches!(archive.item(BLOBS, &key), Err(Error::Damaged { .. })));
    let [finding] = archive.repair().unwrap().findings.try_into().unwrap();
    assert!(finding.problem.ends_with("lost: 1 item, key 5") && finding.lost.is_empty(), "{finding}");
    assert_eq!((blob(&archive, &key), blob(&archive, b"other")), (None, Some(b"kept".to_vec())));
    assert_eq!(blob(&archive, b""), Some(Vec::new()));
}

#[test]
fn replay_into_a_volume_without_a_watermark_does_not_put_an_older_blob_last() {
    let (site, key) = (common::Site::new(), 5_i64.to_be_bytes());
    let env_options = EnvOptions { threads: false, segment_bytes: 4096, prewrite_bytes: 0, ..EnvOptions::default() };
    let archive = Archive::open_in(site.path("data"), Options::default(), env_options).unwrap();
    // It stays in its buffer, and so keeps the first segment. Each blob fills one.
    put(&archive, LINES, b"slow", b"");
    for (key, fill) in [(&key[..], 1), (&key, 2), (b"other", 3)] {
        put(&archive, BLOBS, key, &[fill; 5000]);
        archive.flush_table(BLOBS).unwrap();
    }
    for file in common::files_under(&site.path("data")) {
        let (copy, mut bytes) = (file.strip_prefix(site.path("data")).unwrap(), fs::read(&file).unwrap());
        if copy.ends_with("7.volume") {
            *bytes.last_mut().unwrap() ^= 1;
        }
        site.write(&format!("crashed/{}", copy.display()), bytes);
    }
    let archive = open(&site.path("crashed"));
    archive.repair().unwrap();
    assert_eq!(blob(&archive, &key).map(|value| value[0]), Some(2));
}

#[test]
fn a_section_from_an_archive_whose_clock_was_ahead_keeps_its_order() {
    let (ahead, here) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let env_options =
        EnvOptions { clock: std::sync::Arc::new(|| "2200-01-01".parse().unwrap()), ..EnvOptions::default() };
    let archive = Archive::open_in(&ahead, Options::default(), env_options).unwrap();
    [LINES, BLOBS].into_iter().for_each(|table| put(&archive, table, b"k", b"first"));
    archive.close().unwrap();
    ["lines", "blobs"]
        .into_iter()
        .for_each(|name| fs::rename(ahead.path().join(name), here.path().join(name)).unwrap());

    let archive = open(here.path());
    [LINES, BLOBS].into_iter().for_each(|table| put(&archive, table, b"k", b"second"));
    archive.compact().unwrap();
    assert_eq!(values(&archive, LINES, Selection::All), [&b"first"[..], b"second"]);
    assert_eq!(blob(&archive, b"k").unwrap(), b"second");
}

#[test]
fn a_volume_on_a_disk_that_is_away_is_an_error_for_itself_alone() {
    let directory = tempfile::tempdir().unwrap();
    fs::create_dir(directory.path().join("blobs")).unwrap();
    std::os::unix::fs::symlink("/nowhere", directory.path().join("blobs/7")).unwrap();
    let archive = open(directory.path());
    put(&archive, LINES, b"k", b"v");
    assert!(archive.item(BLOBS, b"k").unwrap_err().to_string().contains("leads nowhere"));
    assert_eq!(archive.item(Table::Blobs(8), b"k").unwrap(), None);
    let problems: Vec<usize> =
        archive.streams(&Pattern::all()).unwrap().iter().map(|info| info.problems.len()).collect();
    assert_eq!((problems, archive.verify().unwrap().findings.len()), (vec![1, 0], 1));
}

#[test]
fn each_blob_has_an_entry_of_its_own() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, mut writes) = (open(directory.path()), ItemWrites::default());
    (0..40_u8).for_each(|key| writes.put(BLOBS, &[key], b"tiny"));
    archive.store(writes).stamp.unwrap();
    archive.compact().unwrap();
    let file = Mapped::open(&directory.path().join("blobs/7/7.volume")).unwrap();
    assert_eq!(Survey::of(&file, &read_meta(&file).unwrap()).unwrap().entries.len(), 40);
    assert_eq!(archive.verify().unwrap().findings, []);
}

#[test]
fn importing_a_tree_takes_its_tstorage_records_once_and_refuses_its_lines() {
    let site = common::Site::new();
    let (other, key) = (open(&site.path("other")), MeterKey { mid: 4, acq: 77, ..MeterKey::default() });
    let mut writes = ItemWrites::default();
    writes.put_stamped(Table::TStorage, &key.item_key(), key.stamp(), b"reading");
    writes.put(LINES, b"k", b"v");
    other.store(writes).stamp.unwrap();
    other.close().unwrap();

    for counts in ["1 stored, 0 duplicate", "0 stored, 1 duplicate"] {
        let ran = site.run("import other");
        assert!(ran.code == 3 && ran.stdout.contains(counts) && ran.stderr.contains("are not imported"), "{ran:?}");
    }
    let items = open(&site.path("data")).items(Table::TStorage, Selection::All).unwrap();
    assert_eq!(items.map(|item| MeterKey::of(&item.unwrap())).collect::<Vec<_>>(), [Some(key)]);
}
