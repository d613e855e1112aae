//! What a dry run shows of the input: how each file was read, and what it has for each stream.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use crate::cli::escape::Escaped;
use crate::cli::output::{print, print_table};
use crate::model::{Packet, Stream, Time, Value};

/// A directory may hold millions of files.
const MAX_FACTS: usize = 1000;

#[derive(Debug, Default, Serialize)]
pub struct Preview {
    facts: Vec<String>,
    /// Those with points or RAW samples.
    streams: BTreeMap<Stream, Seen>,
}

#[derive(Debug, Default, Serialize)]
struct Seen {
    unit: Option<String>,
    first: Option<Reading>,
    last: Option<Reading>,
}

#[derive(Debug, Serialize)]
struct Reading {
    time: Time,
    value: Value,
}

impl Preview {
    pub fn add_fact(&mut self, path: &Path, fact: &str) {
        if self.facts.len() < MAX_FACTS {
            self.facts.push(format!("{}: {fact}", path.display()));
        }
    }

    pub fn add_unit(&mut self, stream: &Stream, unit: &str) {
        self.streams.entry(stream.clone()).or_default().unit = Some(unit.to_owned());
    }

    pub fn add_packets(&mut self, stream: &Stream, packets: &[Packet]) {
        for packet in packets {
            let ends = match packet {
                Packet::Points(points) => {
                    let times = || points.times().iter().copied().zip(0..);
                    [times().min(), times().max()]
                        .map(|end| end.and_then(|(time, index)| Some((time, points.values().get(index)?))))
                }
                Packet::Raw(raw) => {
                    [0, raw.len().saturating_sub(1)].map(|index| Some((raw.time_of(index), raw.sample(index)?.into())))
                }
                _ => continue,
            };
            let [first, last] = ends.map(|end| end.map(|(time, value)| Reading { time, value }));
            let seen = self.streams.entry(stream.clone()).or_default();
            seen.first = seen.first.take().into_iter().chain(first).min_by_key(|reading| reading.time);
            seen.last = seen.last.take().into_iter().chain(last).max_by_key(|reading| reading.time);
        }
    }

    pub fn print(&self) -> std::io::Result<()> {
        self.facts.iter().try_for_each(|fact| print(Escaped(fact)))?;
        if self.streams.is_empty() {
            return Ok(());
        }
        let row = |(stream, Seen { unit, first, last }): (&Stream, &Seen)| {
            let [first, last] =
                [first, last].map(|end| end.as_ref().map(|end| format!("{} {:.40}", end.time, end.value.to_string())));
            [Some(stream.to_string()), unit.clone(), first, last].map(Option::unwrap_or_default)
        };
        print_table(["STREAM", "UNIT", "FIRST VALUE", "LAST VALUE"], self.streams.iter().map(row))?;
        print("")
    }
}
