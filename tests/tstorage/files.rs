//! Where records lie, what reading them costs, and how they are moved and deleted.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::model::{MeterKey, Selection, Table};

use super::peer::*;
use crate::common::{Site, files_under};
use crate::meter::open_metered;
use crate::{connect, noise, serve, site_with};

/// One on each side of the new year 2024, one in its summer, and one in the year 2100.
fn years() -> Vec<Record> {
    [-1, 0, 180 * DAY, 27_800 * DAY].map(|cap| ([1, 2, 3, NEW_YEAR + cap, 5], cap.to_string().into_bytes())).to_vec()
}

#[test]
fn files_lie_under_the_year_of_cap_and_move_to_cold_storage_and_back() {
    let site = site_with(&years());
    let folders = |site: &Site| {
        site.files().iter().filter_map(|name| Some(name.split_once("/tstorage/")?.0.to_owned())).collect::<Vec<_>>()
    };
    assert_eq!(folders(&site), ["2023", "2024", "2100"]);

    let server = serve(&site, "");
    let (records, acq0) = connect(&server).get(MIN, MAX);
    site.ok(&format!("cold move 2024 --to {}", site.path("shelf").display()));
    assert_eq!(folders(&site), ["2023", "2100"]);
    assert_eq!(files_under(&site.path("shelf/files")).len(), 1);
    assert_eq!(connect(&server).get(MIN, with(MAX, 4, acq0)), (years(), acq0));
    server.stop();

    let server = serve(&site, "");
    assert_eq!(connect(&server).get(with(MIN, 3, NEW_YEAR), with(MAX, 3, NEW_YEAR + 1)).0, records[1..2]);
    site.ok("cold recall 2024");
    assert_eq!(folders(&site), ["2023", "2024", "2100"]);
    assert_eq!(connect(&server).all(), years());
    site.ok("verify");
}

#[test]
fn purge_goes_by_cap_and_is_not_undone_by_a_crash() {
    let site = Site::new();
    let server = serve(&site, "");
    connect(&server).puta(&years());
    let window = "--start 2024-01-01 --end 2025-01-01";
    assert_eq!(site.ok(&format!("purge --stream * {window} --dry-run")), "STREAM     RECORDS\n@tstorage  2\n");
    assert_eq!(site.ok(&format!("purge --stream @tstorage {window} --yes")), "deleted 2 records\n");
    server.kill();
    let server = serve(&site, "");
    assert_eq!(connect(&server).all(), [years()[0].clone(), years()[3].clone()]);

    connect(&server).puta(&[(MIN, vec![]), (MAX, vec![])]);
    assert_eq!(site.ok("purge --stream @tstorage --dry-run"), "STREAM     RECORDS\n@tstorage  4\n");
    assert_eq!(site.ok("purge --stream @tstorage --yes"), "deleted 4 records\n");
    assert_eq!((connect(&server).all(), site.files()), (vec![], vec![]));
}

#[test]
fn retention_goes_by_cap() {
    let site = site_with(&years());
    site.write("riffstore.toml", "[[retention]]\nstreams = '@tstorage'\nkeep_days = 30\n");
    let mut command = site.command("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --config riffstore.toml");
    let mut server = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(server.stderr.take().unwrap()).lines().map(Result::unwrap);
    let outcome = log.find(|line| line.contains("retention")).unwrap();
    server.kill().unwrap();
    server.wait().unwrap();
    assert!(outcome.contains("deleted 3 records"), "{outcome}");
    assert_eq!(connect(&serve(&site, "")).all(), years()[3..]);
}

/// The records that a search from `first` to `last` finds in a newly opened archive, and the bytes that it reads.
fn cost(site: &Site, first: Key, last: Key) -> (usize, u64) {
    let key = |[cid, mid, moid, cap, acq]: Key| MeterKey { cid: cid as i32, mid, moid: moid as i32, cap, acq };
    let (archive, meter) = open_metered(&site.path("data"));
    let before = meter.bytes.load(Relaxed);
    let items = archive.items(Table::TStorage, Selection::Meters { first: key(first), last: key(last) }).unwrap();
    (items.map(Result::unwrap).count(), meter.bytes.load(Relaxed) - before)
}

#[test]
fn many_meters_share_a_file_and_a_narrow_query_reads_little_of_it() {
    let reading = |day: i64, mid: i64| ([mid % 3, mid, 1, NEW_YEAR + day * DAY, day], noise(mid as u64, 200));
    let site = Site::new();
    let server = serve(&site, "");
    for day in 0..4 {
        connect(&server).puta(&(0..20_000).map(|mid| reading(day, mid)).collect::<Vec<_>>());
    }
    server.stop();
    for _ in ["as appended", "as sealed"] {
        assert_eq!(site.files(), ["2024/tstorage/tstorage_001_004"]);
        let size = std::fs::metadata(site.path("data/2024/tstorage/tstorage_001_004")).unwrap().len();
        let one = reading(2, 7777).0;
        for (first, last, records, share) in [
            (one, one, 1, 100),
            (with(with(MIN, 0, 1), 1, 7777), with(with(MAX, 0, 1), 1, 7777), 4, 50),
            (with(MIN, 1, 7777), with(MAX, 1, 7777), 4, 20),
            (with(MIN, 3, one[3]), with(MAX, 3, one[3]), 20_000, 3),
            (with(MIN, 4, 4), with(MAX, 4, NEW_YEAR), 0, 100),
        ] {
            let (found, bytes) = cost(&site, first, last);
            assert!(found == records && bytes < size / share, "{first:?}: {found} records, {bytes} of {size} bytes");
        }
        site.ok("compact");
    }
}

#[test]
fn uniformly_random_keys_do_not_make_a_file_each() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut key = || [rng.i64(0..MAX[0]), rng.i64(..), rng.i32(..).into(), rng.i64(..), rng.i64(..0)];
    let records: Vec<Record> = (0..40_000).map(|number| (key(), noise(number, 8))).collect();
    let site = site_with(&records);
    // Caps span 554 years. Those near the present have a file a month, and the others one, or a few until they are sealed.
    let files = site.files().len();
    assert!(files <= 554 * 4, "{files} files");
    let (found, bytes) = cost(&site, records[0].0, records[0].0);
    assert!(found == 1 && bytes < 64 << 10, "{bytes} bytes");
    assert!(connect(&serve(&site, "")).all() == sorted(records));
}
