//! `riffstore serve` under kills, crowds and awkward loads. `docs/reliability.md` has the figures.
//!
//! The sizes are reduced unless `RIFFSTORE_FULL_SIZE` is set. Times are printed, and never asserted.

#![cfg(feature = "cli")]
#![cfg(test)]
#![cfg(target_os = "linux")]

mod common;

mod process {
    mod broken_clock;
    mod crowd;
    mod growth;
    mod kills;
    mod many_streams;
    pub mod meter;
}

use std::time::Instant;

use common::Served;
use common::plain::Record;

/// 2012-01-01T00:00:00Z
const NEW_YEAR: u32 = 1_325_376_000;
const DAY: u32 = 86_400;

fn sized(reduced: u32, full: u32) -> u32 {
    if std::env::var_os("RIFFSTORE_FULL_SIZE").is_some() { full } else { reduced }
}

/// UUIDs that spread over the directories as random ones do.
fn uuid(number: u32) -> String {
    format!("{:08x}-0000-4000-8000-000000000000", number.wrapping_mul(0x9E37_79B1))
}

/// A record whose value follows from its time, and does not compress away.
fn record(time: u32) -> Record {
    (time, fastrand::Rng::with_seed(time.into()).f32().to_bits())
}

fn series(start: u32, count: u32) -> Vec<Record> {
    (start..start + count).map(record).collect()
}

/// The most memory that the server has had resident.
fn peak_mib(server: &Served) -> u32 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    kib.parse::<u32>().unwrap().div_ceil(1024)
}

fn timed<T>(what: &str, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    println!("{what}: {:.2?}", start.elapsed());
    result
}
