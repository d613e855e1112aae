//! The real engine on a simulated disk that loses power, fails and decays. `docs/reliability.md` gives the method.
//!
//! `RIFFSTORE_SEEDS=FIRST..END` runs those seeds at full length instead of the quick set.

#![cfg(feature = "cli")]
#![cfg(test)]

mod cases;
mod changes;
mod cold;
mod crashes;
mod damage;
mod disk;
mod faults;
mod image;
mod ledger;
mod model;
mod oracle;
mod parking;
mod syncs;
mod table_cases;
mod tables;
mod workload;
mod world;

use std::ops::Range;

/// The seeds to run, and whether they were asked for.
fn seeds(quick: Range<u64>) -> (Range<u64>, bool) {
    let Ok(text) = std::env::var("RIFFSTORE_SEEDS") else { return (quick, false) };
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    (first.parse().unwrap()..end.parse().unwrap(), true)
}
