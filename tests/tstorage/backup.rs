//! `export` and `import` of TStorage records.

use std::fs;
use std::path::Path;

use riffstore::internals::model::MeterKey;
use riffstore::internals::transfer::export::{MeterExporter, MeterFormat};
use riffstore::internals::transfer::import::{Collected, ImportOptions, import_bytes};

use super::peer::*;
use crate::common::Site;
use crate::{connect, noise, serve, site_with};

/// Two versions of a record, and what no GET returns: the largest values, and an acq in the future.
fn records() -> Vec<Record> {
    let keys = [
        MIN,
        [1, -2, 3, NEW_YEAR - 1, 10],
        [1, -2, 3, NEW_YEAR, 10],
        [1, -2, 3, NEW_YEAR, 20],
        [2, 5, -4, NEW_YEAR + DAY, 200 * 365 * DAY],
        MAX,
    ];
    (0..).zip(keys).map(|(number, key)| (key, [0xa0 + number].repeat(number.into()))).collect()
}

fn csv(records: &[Record]) -> Vec<String> {
    let row = |(key, payload): &Record| {
        key.map(|field| format!("{field},")).concat()
            + &payload.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
    };
    records.iter().map(row).collect()
}

#[track_caller]
fn rows(site: &Site, flags: &str) -> Vec<String> {
    let text = site.ok(&format!("export --stream @tstorage --format csv {flags}"));
    text.strip_prefix("cid,mid,moid,cap,acq,payload\n").unwrap().lines().map(String::from).collect()
}

#[test]
fn backup_restores_every_record_once_locally_through_a_server_and_over_the_network() {
    for way in ["locally", "control socket", "network"] {
        let site = site_with(&records());
        let servers = (way != "locally").then(|| [serve(&site, ""), serve(&site, "--data copy")]);
        let [from, to] = match &servers {
            Some(servers) if way == "network" => {
                servers.each_ref().map(|server| format!("--server {}", server.address))
            }
            _ => ["--data data".into(), "--data copy".into()],
        };
        site.ok(&format!("export --stream @tstorage --output backup {from}"));
        assert_eq!(site.ok(&format!("import backup {to}")), "1 file: 6 stored, 0 duplicate, 0 differing, 0 skipped\n");
        assert_eq!(site.ok(&format!("import backup {to}")), "1 file: 0 stored, 6 duplicate, 0 differing, 0 skipped\n");
        assert_eq!(rows(&site, &to), csv(&records()), "{way}");
        drop(servers);
        assert_eq!(connect(&serve(&site, "--data copy")).all(), records()[..4], "{way}");
    }
}

#[test]
fn export_takes_a_range_of_each_field() {
    let site = site_with(&records());
    for (flags, expected) in [
        ("--start 2024-01-01 --end 2024-01-02", 2..4),
        ("--start 2024-01-01", 2..6),
        ("--end 2024-01-01", 0..2),
        ("--start 2024-01-01 --end 2024-01-01", 0..0),
        ("--cid 1", 1..4),
        ("--cid 2..", 4..6),
        ("--mid -2..5", 1..4),
        ("--moid -4", 4..5),
        ("--cap ..0", 0..1),
        ("--acq ..20 --cid 1..3", 1..3),
        ("--acq 9223372036854775807", 5..6),
    ] {
        assert_eq!(rows(&site, flags), csv(&records()[expected]), "{flags}");
    }
    site.ok("export --stream @tstorage --acq 20 --output one.json");
    let json: serde_json::Value = serde_json::from_slice(&fs::read(site.path("one.json")).unwrap()).unwrap();
    let expected =
        serde_json::json!([{"cid": 1, "mid": -2, "moid": 3, "cap": NEW_YEAR, "acq": 20, "payload": "a3a3a3"}]);
    assert_eq!(json, expected);
    for flags in [
        "@tstorage --cid 3..3",
        "@tstorage --format raw",
        "@tstorage --cap 1 --end 1",
        "* --cid 1",
        "* --format backup",
    ] {
        assert_eq!(site.run(&format!("export --stream {flags}")).code, 2, "{flags}");
    }
}

#[test]
fn backup_of_nothing_is_a_sound_backup() {
    let site = site_with(&[]);
    site.ok("export --stream @tstorage --output backup");
    assert_eq!(site.ok("import backup"), "1 file: 0 stored, 0 duplicate, 0 differing, 0 skipped\n");
}

#[test]
fn backup_has_the_specified_bytes() {
    let site = site_with(&[([1, 2, 3, 4, 5], b"hi".to_vec())]);
    site.ok("export --stream @tstorage --cid 1..3 --output backup");
    let key = |key| read_request(GET, key, key)[12..44].to_vec();
    let mut expected = Vec::new();
    for (id, body) in [
        (b"TSBK", [vec![1, 0], key(with(MIN, 0, 1)), key(with(MAX, 0, 2))].concat()),
        (b"TSRC", [vec![34, 0, 0, 0], key([1, 2, 3, 4, 5]), b"hi".to_vec()].concat()),
        (b"TSND", 1_u64.to_le_bytes().to_vec()),
    ] {
        let (size, offset) = ((body.len() as u32).to_le_bytes(), (expected.len() as u64).to_le_bytes());
        let header = [&id[..], &size, &offset, &crc32fast::hash(&body).to_le_bytes()].concat();
        expected.extend([&header[..], &crc32fast::hash(&header).to_le_bytes(), &body].concat());
    }
    assert_eq!(fs::read(site.path("backup")).unwrap(), expected);
}

#[test]
fn cut_or_damaged_backup_exits_3_and_gives_what_is_sound() {
    let records: Vec<Record> = (0..1000).map(|mid| ([1, mid, 1, 1, 1], noise(mid as u64, 500))).collect();
    let site = site_with(&records);
    site.ok("export --stream @tstorage --output backup");
    let (sound, all) = (fs::read(site.path("backup")).unwrap(), csv(&records));
    let mut damaged = sound.clone();
    damaged[100_000..200_000].fill(0);
    for (name, bytes, least, complaint) in [
        ("cut", &sound[..sound.len() / 2], 370, "has no end"),
        ("endless", &sound[..sound.len() - 32], 1000, "has no end"),
        ("damaged", &damaged, 600, "of the backup's 1000 records"),
    ] {
        site.write(name, bytes);
        let ran = site.run(&format!("import {name} --data {name}.data"));
        assert!(ran.code == 3 && ran.stderr.contains(complaint), "{ran:?}");
        let restored = rows(&site, &format!("--data {name}.data"));
        assert!(restored.len() >= least && restored.iter().all(|row| all.contains(row)), "{name}: {}", restored.len());
    }
}

#[test]
fn every_cut_and_every_flipped_bit_is_noticed_and_a_backup_inside_a_payload_stays_there() {
    let backup_of = |mid, payload: &[u8]| {
        let mut bytes = Vec::new();
        let mut exporter = MeterExporter::new(&mut bytes, MeterFormat::Backup, MeterKey::MIN, MeterKey::MAX).unwrap();
        exporter.write(&MeterKey { mid, ..MeterKey::MIN }, payload).unwrap();
        exporter.finish().unwrap();
        bytes
    };
    let import = |bytes: &[u8]| {
        let mut sink = Collected::default();
        let outcome = import_bytes(Path::new("backup"), bytes, &ImportOptions::default(), &mut sink).unwrap();
        assert_eq!(outcome.imported, 1, "{:?}", sink.skipped);
        sink
    };
    let sound = backup_of(1, &backup_of(2, b"inner"));
    let Collected { items, skipped, .. } = import(&sound);
    assert_eq!((items.len(), skipped), (1, vec![]));
    let cuts = (4..sound.len()).map(|length| sound[..length].to_vec());
    let flips = (0..sound.len() * 8).map(|bit| {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        bytes
    });
    for bytes in cuts.chain(flips).chain([sound.repeat(2)]) {
        let sink = import(&bytes);
        assert!(!sink.skipped.is_empty() && (sink.items.is_empty() || sink.items == items));
    }
}

#[test]
fn export_of_everything_and_gaps_pass_over_the_records() {
    let site = site_with(&records());
    for expected in ["time,value\n", "time,value\n2024-01-01T00:00:00Z,1\n"] {
        let ran = site.run("export --stream *");
        assert!(ran.code == 0 && ran.stdout == expected && ran.stderr.contains("left out @tstorage"), "{ran:?}");
        assert!(!site.ok("gaps").contains("@tstorage"));
        site.write("in.csv", "time,value\n2024-01-01T00:00:00Z,1\n");
        site.ok("import in.csv --stream boiler");
    }
    assert_eq!(site.run("export --stream @t*").code, 1);
}
