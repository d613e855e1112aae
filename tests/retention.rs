//! The server deletes what its rules say has expired, and `purge --dry-run` tells beforehand.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use common::Site;

const RULES: &str =
    "[[retention]]\nstreams = 'kept'\nkeep_days = 'forever'\n[[retention]]\nstreams = '*'\nkeep_days = 30\n";

/// Two streams that ended long ago.
fn site() -> Site {
    let site = Site::new();
    site.write("in.csv", "time,value\n2020-01-01T00:00:00Z,1\n2020-06-01T00:00:00Z,2\n2020-06-02T00:00:00Z,3\n");
    site.write("riffstore.toml", RULES);
    site.ok("import in.csv --stream kept");
    site.ok("import in.csv --stream other");
    site
}

fn rows(site: &Site, stream: &str) -> usize {
    site.run(&format!("export --stream {stream}")).stdout.lines().skip(1).count()
}

/// Runs a server until it has applied the rules once, and returns its log.
fn apply(site: &Site, flags: &str) -> String {
    use std::io::{BufRead, BufReader};
    let mut command =
        site.command(&format!("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --config riffstore.toml {flags}"));
    let mut server = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    let (mut stderr, mut log) = (BufReader::new(server.stderr.take().unwrap()), String::new());
    while !log.contains("retention deleted")
        && !log.contains("retention failed")
        && stderr.read_line(&mut log).unwrap() > 0
    {}
    server.kill().unwrap();
    server.wait().unwrap();
    log
}

#[test]
fn clock_far_ahead_of_the_archive_is_doubted_aloud_until_it_is_trusted() {
    let site = site();
    let log = apply(&site, "");
    assert!(log.contains("doubts the clock") && log.contains("deleted 1 records"), "{log}");
    assert_eq!((rows(&site, "kept"), rows(&site, "other")), (3, 2));
    let log = apply(&site, "--trust-clock");
    assert!(!log.contains("doubts the clock") && log.contains("deleted 2 records"), "{log}");
    assert_eq!((rows(&site, "kept"), rows(&site, "other")), (3, 0));
}

#[test]
fn dry_run_tells_what_would_go_and_deletes_nothing() {
    let site = site();
    assert_eq!(site.ok("purge --stream other --before 2020-06-02 --dry-run"), "STREAM  RECORDS\nother   2\n");
    assert_eq!(site.ok("purge --expired --dry-run --config riffstore.toml"), "STREAM  RECORDS\nother   3\n");
    for flags in ["--stream other --dry-run --yes", "--expired --yes", "--expired", "--yes"] {
        assert_eq!(site.run(&format!("purge --config riffstore.toml {flags}")).code, 2, "{flags}");
    }
    assert_eq!((rows(&site, "kept"), rows(&site, "other")), (3, 3));
}

#[test]
fn lists_keep_what_they_name_and_the_dry_run_agrees_with_the_server() {
    let site = site();
    let kept = ["meter.gas", "meter.water", "meter.power", "cpu,host=a", "kept"];
    kept[..4].iter().chain(&["cpu"]).for_each(|stream| drop(site.ok(&format!("import in.csv --stream {stream}"))));
    site.write(
        "riffstore.toml",
        r"retention = [
            { streams = 'meter.gas,meter.water,meter.power', keep_days = 'forever' },
            { streams = ['cpu\,host=a', 'kept', 'typo'], keep_days = 'forever' },
            { streams = '*', keep_days = 90 }]",
    );
    let warning = "rule 2: \"typo\" matches no stream";
    let dry_run = site.run("purge --expired --dry-run --config riffstore.toml");
    assert_eq!(dry_run.stdout, "STREAM  RECORDS\ncpu     3\nother   3\n");
    assert!(dry_run.stderr.contains(warning) && dry_run.stderr.contains("everything before"), "{dry_run:?}");
    let log = apply(&site, "--trust-clock");
    assert!(log.contains(warning) && log.contains("retention deleted 6 records"), "{log}");
    assert_eq!(kept.map(|stream| rows(&site, stream)), [3; 5]);
}

#[test]
fn a_name_outlives_the_files_that_were_written_under_it() {
    let site = site();
    let uuid = "kept".parse::<riffstore::Stream>().unwrap().id();
    site.write("later.csv", "time,value\n2021-06-01T00:00:00Z,4\n");
    site.ok(&format!("import later.csv --stream {uuid}"));
    site.ok("purge --stream kept --before 2021-01-01 --yes");
    assert_eq!(rows(&site, "ke*"), 1);
}

#[test]
fn rule_for_a_stream_without_data_is_not_taken_for_a_list() {
    let site = site();
    site.ok("import in.csv --stream other,host=a");
    site.ok("purge --stream other,host=a --yes");
    let rule = |streams| format!("[[retention]]\nstreams = '{streams}'\nkeep_days = 30\n");
    site.write("riffstore.toml", rule("other,host=a") + &rule("kept"));
    let log = apply(&site, "--trust-clock");
    assert!(log.contains("is also the name of a stream"), "{log}");
    assert_eq!((rows(&site, "other"), rows(&site, "kept")), (3, 0));
}
