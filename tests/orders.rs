//! Slips of an operator's hand: orders with two readings, the wrong directory, and input that is bad all through.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;
#[path = "orders/foreign.rs"]
mod foreign;
#[path = "orders/messages.rs"]
mod messages;
#[path = "orders/patterns.rs"]
mod patterns;
#[path = "orders/set_aside.rs"]
mod set_aside;
#[path = "orders/times.rs"]
mod times;

use common::{Ran, Site};
use riffstore::{Archive, Points, Time};

/// An archive in which each of `streams` has a point at each of `times`.
fn site_with(streams: &[&str], times: &[&str]) -> Site {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    let points: Points = times.iter().map(|time| (time.parse::<Time>().unwrap(), 1.0)).collect();
    for stream in streams {
        archive.put(&stream.parse().unwrap(), points.clone()).unwrap();
    }
    archive.close().unwrap();
    site
}

/// Runs `test` on such an archive: once alone, and once while a server holds it.
fn offline_and_served(streams: &[&str], times: &[&str], test: impl Fn(&Site)) {
    for is_served in [false, true] {
        let site = site_with(streams, times);
        let _server = is_served.then(|| site.serve(""));
        test(&site);
    }
}

/// The names that `streams` lists with these flags.
fn listed(site: &Site, flags: &str) -> Vec<String> {
    site.ok(&format!("streams {flags}")).lines().skip(1).map(|row| row.split(' ').next().unwrap().to_owned()).collect()
}

/// Runs a command that must exit with `code`, and say each of `told` on stderr.
#[track_caller]
fn assert_tells(site: &Site, arguments: &str, code: i32, told: &[&str]) -> Ran {
    let ran = site.run(arguments);
    assert!(ran.code == code && told.iter().all(|text| ran.stderr.contains(text)), "riffstore {arguments}: {ran:?}");
    ran
}
