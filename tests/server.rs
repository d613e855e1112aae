//! `riffstore serve` as a process, seen from its sockets and its directory.

#![cfg(feature = "cli")]
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod common;

mod server {
    mod framed;
    mod get_put;
    mod life_cycle;
    mod limits;
    mod operations;
}

use common::plain::Record;

const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";
const OTHER_UUID: &str = "0a1b2c3d-0000-4000-8000-000000000001";
/// 2012-01-01T00:00:00Z
const NEW_YEAR: u32 = 1_325_376_000;
const DAY: u32 = 86_400;

fn record(time: u32, value: f32) -> Record {
    (time, value.to_bits())
}

/// A record a second from `start` on, with values that do not compress away.
fn series(start: u32, count: u32) -> Vec<Record> {
    (start..start + count).map(|time| record(time, fastrand::Rng::with_seed(time.into()).f32())).collect()
}

/// Flips a bit in the middle of the archive's last file.
fn damage_last_file(site: &common::Site) -> String {
    let name = site.files().pop().unwrap();
    let path = site.path("data").join(&name);
    let mut bytes = std::fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(path, bytes).unwrap();
    name
}
