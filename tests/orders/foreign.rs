//! A tree of the original Ruby store is recognised, and left as it is.

use std::fs;
use std::path::PathBuf;

use riffstore::Archive;

use crate::common::{Site, files_under};
use crate::{assert_tells, listed, site_with};

pub const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";

/// The header and two records, of 3 and 6 January 2012.
pub fn ruby_file() -> Vec<u8> {
    let (first, last) = (1_325_548_800, 1_325_808_000);
    [first, last, first, 1.5_f32.to_bits(), last, 2.5_f32.to_bits()].map(u32::to_le_bytes).concat()
}

fn add_ruby_year(site: &Site) {
    site.write(&format!("data/2012/b7/31/{UUID}_003_006"), ruby_file());
}

fn contents(site: &Site) -> Vec<(Vec<u8>, PathBuf)> {
    files_under(&site.path("data")).into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect()
}

#[test]
fn every_command_and_the_library_refuse_it_and_say_how_to_import_it() {
    let site = Site::new();
    add_ruby_year(&site);
    site.write("in.csv", "time,value\n2024-01-01,1\n");
    let before = contents(&site);
    for command in [
        "serve --listen 127.0.0.1:0 --http 127.0.0.1:0",
        "import in.csv",
        "export --stream *",
        "streams",
        "gaps",
        "flush",
        "compact",
        "verify",
        "repair",
        "purge --stream * --yes",
        "cold list",
        "cold pack 2012",
        "cold move 2012 --to place",
        "lines write",
    ] {
        assert_tells(&site, command, 1, &["original Ruby store", "riffstore import ./data --data"]);
    }
    for error in
        [Archive::open(site.path("data")).unwrap_err(), Archive::repair_journal(site.path("data")).unwrap_err()]
    {
        assert!(error.to_string().contains("original Ruby store"), "{error}");
    }
    assert!(contents(&site) == before && !site.path("data/.riffstore").exists());
    assert!(site.ok("import ./data --data new").contains("2 stored"));
}

#[test]
fn a_control_directory_that_a_reading_command_has_left_does_not_disguise_it() {
    let site = site_with(&[], &[]);
    add_ruby_year(&site);
    let before = contents(&site);
    assert_tells(&site, "repair", 1, &["original Ruby store"]);
    assert!(contents(&site) == before);
}

#[test]
fn an_archive_that_holds_a_ruby_year_opens_also_without_its_control_directory() {
    for (stream, day) in [("ours", "2011-01-01"), ("ours", "2012-06-01"), ("XX.OURS..BHZ", "2012-06-01")] {
        let site = site_with(&[stream], &[day]);
        add_ruby_year(&site);
        assert_eq!(listed(&site, &format!("--stream {stream}")), [stream]);
        fs::remove_dir_all(site.path("data/.riffstore")).unwrap();
        assert_eq!(listed(&site, &format!("--stream {stream}")), [stream]);
    }
}
