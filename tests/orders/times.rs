//! A date without its dashes is not taken for a second in 1970.

use serde_json::{Value, json};

use crate::common::Site;
use crate::{assert_tells, listed, offline_and_served, site_with};

const DAYS: &[&str] = &["2020-12-19", "2020-12-21", "2020-12-24T06:00:00Z"];

#[test]
fn a_number_that_spells_a_date_deletes_and_stores_nothing_and_a_read_warns() {
    offline_and_served(&["a"], DAYS, |site| {
        site.write("picture", "bytes");
        for (number, date) in [("2020", "2020-01-01"), ("2020358", "2020-12-23"), ("20201220", "2020-12-20")] {
            let both = [&*format!("write {date} for"), &*format!("@{number}")];
            for command in ["purge --yes", "purge --dry-run", "import picture --type JPEG"] {
                assert_tells(site, &format!("{command} --stream a --start {number}"), 2, &both);
            }
            for command in ["export", "gaps"] {
                assert_tells(site, &format!("{command} --stream a --start {number}"), 0, &both);
            }
        }
        assert_tells(site, "purge --stream a --before 20201220120000 --yes", 2, &["2020-12-20T12:00:00Z"]);
        assert_eq!(site.ok("export --stream a").lines().count(), 1 + DAYS.len());
        assert_eq!(site.ok("purge --stream a --start @20201220 --yes"), "deleted 3 records\n");
    });
}

#[test]
fn a_refused_import_creates_no_archive() {
    let site = Site::new();
    site.write("samples.csv", "1\n2\n");
    assert_tells(&site, "import samples.csv --rate 1 --start 20201220", 2, &["2020-12-20"]);
    assert!(!site.path("data").exists());
    site.ok("import samples.csv --rate 1 --start 2020.355");
    assert!(site.ok("export --stream samples").contains("\n2020-12-20T00:00:00Z,1\n"));
}

#[test]
fn such_a_number_counts_seconds_where_each_stream_has_data_in_1970() {
    let site = site_with(&["around"], &["1969-01-01", "2020-01-01"]);
    site.write("old.csv", "time,value\n1969-12-31T00:00:00Z,1\n1970-01-01T00:10:00Z,1\n1970-01-01T01:00:00Z,1\n");
    site.ok("import old.csv");
    for pattern in ["around", "around,old"] {
        assert_tells(&site, &format!("purge --stream {pattern} --start 2020 --yes"), 2, &["@2020"]);
    }
    assert_eq!(site.ok("purge --stream old --start 2020 --yes"), "deleted 1 record\n");
}

#[test]
fn a_dry_run_shows_the_window_and_the_span_and_no_row_of_zeros() {
    offline_and_served(&["a"], DAYS, |site| {
        site.write("early.csv", "time,value\n2001-01-01,1\n");
        site.ok("import early.csv");
        let purge = "purge --stream * --start 2020.355 --end now-1h --dry-run";
        let span = "2 records from 2020-12-21T00:00:00Z to 2020-12-24T06:00:00Z";
        let ran = assert_tells(site, purge, 0, &["the window is from 2020-12-20T00:00:00Z to just before 2", span]);
        assert_eq!(ran.stdout, "STREAM  RECORDS\na       2\n");
        assert_eq!(
            serde_json::from_str::<Value>(&site.ok(&format!("{purge} --json"))).unwrap(),
            json!([{"stream": "a", "records": 2, "first": "2020-12-21T00:00:00Z", "last": "2020-12-24T06:00:00Z"}])
        );
        assert_eq!(listed(site, ""), ["a", "early"]);
    });
}

#[test]
fn a_dry_run_does_not_count_a_moved_year() {
    let site = site_with(&["a"], &["2019-06-01", "2020-06-01", "2021-06-01"]);
    std::fs::create_dir(site.path("place")).unwrap();
    site.ok(&format!("cold move 2020 --to {}", site.path("place").display()));
    assert_tells(&site, "purge --stream a --dry-run", 0, &["moved files of 2020", "would delete 2 records"]);
    assert!(site.run("purge --stream a --yes").stdout.ends_with("deleted 2 records\n"));
}
