//! `riffstore lines test`

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::mpsc::SyncSender;
use std::time::Instant;

use anyhow::{Context, bail};
use fastrand::Rng;
use foldhash::quality::FixedState;

use super::write::{Portion, WRITE_BYTES, store_all};
use crate::archive::ItemWrites;
use crate::cli::Status;
use crate::cli::closing::print_after_writing;
use crate::cli::config::Config;
use crate::cli::output::{counted, print, with_spinner};
use crate::cli::store::{Remote, Store};
use crate::model::{Result, Selection, Stamp};
use crate::transfer::lines::{self, Line};

/// Keys whose values are read as a user would, and checked for their order too.
const WATCHED_KEYS: usize = 1000;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Test {
    /// How many keys to choose from, by a normal distribution
    #[arg(long, value_name = "N", default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    keys: u64,

    /// How many lines to write
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    values: u64,

    #[command(flatten)]
    remote: Remote,
}

/// Stands for some lines in any order.
#[derive(Debug, Default, PartialEq)]
struct Tally {
    lines: u64,
    sum: u64,
}

impl Tally {
    fn add(&mut self, key: &[u8], value: &[u8]) {
        (self.lines, self.sum) = (self.lines + 1, self.sum.wrapping_add(FixedState::default().hash_one((key, value))));
    }
}

/// Stands for some values in their order.
fn chained(before: u64, value: &[u8]) -> u64 {
    FixedState::default().hash_one((before, value))
}

#[derive(Default)]
struct Written {
    all: Tally,
    watched: HashMap<Vec<u8>, u64, FixedState>,
}

impl Test {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let mut store = self.remote.open(config, true)?;
        let mut newest = Stamp::BEFORE_ALL;
        with_spinner("reading what is there", || each_line(&mut *store, |stamp, _| newest = newest.max(stamp)))?;

        let (began, Self { keys, values, .. }) = (Instant::now(), self);
        let written =
            with_spinner("writing", || store_all(&mut *store, move |portions| generate(keys, values, portions)))?;
        let seconds = began.elapsed().as_secs_f64();
        with_spinner("checking", || check(&mut *store, &written, newest))?;
        let (lines, watched) = (counted(values, "line"), counted(written.watched.len() as u64, "key"));
        let rate = values as f64 / seconds;
        print_after_writing(store.close(), || {
            print(format_args!(
                "{lines} written in {seconds:.2} s ({rate:.0} a second); all came back, and those of {watched} in order"
            ))?;
            Ok(Status::Success)
        })
    }
}

fn each_line(store: &mut dyn Store, mut visit: impl FnMut(Stamp, Line)) -> Result<()> {
    for section in lines::sections() {
        store
            .items(section, Selection::All)?
            .try_for_each(|item| item.map(|item| visit(item.stamp, Line::of(&item))))?;
    }
    Ok(())
}

fn generate(keys: u64, values: u64, portions: &SyncSender<Portion>) -> anyhow::Result<Written> {
    let (mut random, mut written, mut writes) = (Rng::new(), Written::default(), ItemWrites::default());
    let (seed, mut key, mut value) = (random.u64(..), Vec::new(), Vec::new());
    for number in 1..=values {
        // A key follows from its number, so that no list of them is needed.
        let key_seed = FixedState::with_seed(seed).hash_one(normal_below(keys, &mut random));
        fill(&mut key, 32, &mut Rng::with_seed(key_seed));
        fill(&mut value, 64, &mut random);
        lines::add(&mut writes, &key, &value);
        written.all.add(&key, &value);
        // The first keys to come, so that none of their values is missed.
        if let Some(chain) = written.watched.get_mut(&key) {
            *chain = chained(*chain, &value);
        } else if written.watched.len() < WATCHED_KEYS {
            written.watched.insert(key.clone(), chained(0, &value));
        }
        if writes.bytes() >= WRITE_BYTES || number == values {
            portions.send((std::mem::take(&mut writes).sorted(), number)).context("storing has stopped")?;
        }
    }
    Ok(written)
}

/// With a mean of half the count and a deviation of a quarter.
fn normal_below(count: u64, random: &mut Rng) -> u64 {
    let standard = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos();
    ((count as f64 * (0.5 + standard / 4.0)) as u64).min(count - 1)
}

/// From 1 to `most` random letters and digits.
fn fill(text: &mut Vec<u8>, most: usize, random: &mut Rng) {
    text.resize(random.usize(1..=most), 0);
    text.iter_mut().for_each(|byte| *byte = random.digit(36) as u8);
}

/// Lines with stamps up to `older` were there before.
fn check(store: &mut dyn Store, written: &Written, older: Stamp) -> anyhow::Result<()> {
    let mut found = Tally::default();
    each_line(store, |stamp, Line { key: [key, _], value }| {
        if stamp > older {
            found.add(key, value);
        }
    })?;
    if found != written.all {
        bail!(
            "{} were written, and the {} that came back are not the same",
            counted(written.all.lines, "line"),
            found.lines
        );
    }
    for (key, expected) in &written.watched {
        let ((section, selection), mut chain) = (lines::place_of(key), 0);
        for item in store.items(section, selection)? {
            let item = item?;
            chain = if item.stamp > older { chained(chain, Line::of(&item).value) } else { chain };
        }
        if chain != *expected {
            bail!("the values of the key {} do not come back as they were written", key.escape_ascii());
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::Archive;

    #[test]
    fn a_missing_a_changed_and_a_reordered_value_are_each_noticed() {
        let mut written = Written::default();
        for value in [b"1", b"2"] {
            written.all.add(b"k", value);
            let chain = written.watched.entry(b"k".to_vec()).or_default();
            *chain = chained(*chain, value);
        }
        for (stored, is_right) in [("12", true), ("1", false), ("13", false), ("21", false)] {
            let directory = tempfile::tempdir().unwrap();
            let (mut archive, mut writes) = (Archive::open(&directory).unwrap(), ItemWrites::default());
            stored.bytes().for_each(|value| lines::add(&mut writes, b"k", &[value]));
            Archive::store(&archive, writes).stamp.unwrap();
            assert_eq!(check(&mut archive, &written, Stamp::BEFORE_ALL).is_ok(), is_right, "{stored}");
        }
    }
}
