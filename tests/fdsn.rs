//! The HTTP listener and the FDSN web services, through the real binary.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "fdsn/availability.rs"]
mod availability;
mod common;
#[path = "fdsn/dataselect.rs"]
mod dataselect;
#[path = "fdsn/http.rs"]
mod http;
#[path = "fdsn/listener.rs"]
mod listener;

use common::{Served, Site};
use http::{Http, Reply};
use riffstore::internals::mseed::Builder;
use riffstore::{Archive, MiniSeed, Packet, Samples, Time};

const DATASELECT: &str = "/fdsnws/dataselect/1/query";
const CHANNEL: &str = "XX.TEST..BHZ";
const CODES: &str = "net=XX&sta=TEST&loc=--&cha=BHZ";
const DAY: f64 = 86_400.0;

/// Seconds from the midnight that begins 2021, to the microsecond.
fn at(seconds: f64) -> Time {
    "2021-01-01".parse::<Time>().unwrap().plus_nanos((seconds * 1e6).round() as i64 * 1000)
}

fn times(start: f64, end: f64) -> String {
    format!("start={}&end={}", at(start), at(end))
}

/// For records of one sample a second.
fn builder(channel: &str, start: f64) -> Builder {
    Builder::new(channel.parse().unwrap(), at(start)).hertz(1.0)
}

fn ten_samples(builder: Builder) -> MiniSeed {
    builder.record(&Samples::I32((0..10).collect())).unwrap()
}

/// Lasts ten seconds.
fn record(start: f64) -> MiniSeed {
    ten_samples(builder(CHANNEL, start))
}

/// Publication versions 1 to 4 are the qualities R, D, Q and M.
fn record_of_version(version: u8, start: f64) -> MiniSeed {
    ten_samples(builder(CHANNEL, start).publication_version(version))
}

fn joined<'a>(records: impl IntoIterator<Item = &'a MiniSeed>) -> Vec<u8> {
    records.into_iter().flat_map(MiniSeed::bytes).copied().collect()
}

/// A site whose archive has `records` in sealed files.
fn site_with(records: &[MiniSeed]) -> Site {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    for of_channel in records.chunk_by(|left, right| left.channel() == right.channel()) {
        let packets = of_channel.iter().cloned().map(Packet::from).collect();
        archive.import(&of_channel[0].channel().into(), packets).unwrap();
    }
    archive.close().unwrap();
    site
}

struct Station {
    server: Served,
    site: Site,
}

impl Station {
    fn with(records: &[MiniSeed]) -> Self {
        Self::serving(site_with(records), "")
    }

    fn serving(site: Site, config: &str) -> Self {
        Self { server: site.serve_with(config), site }
    }

    /// Through the binary protocol, so that it waits in a buffer.
    fn put(&self, channel: &str, packet: impl Into<Packet>) {
        self.server.client().put(&channel.parse().unwrap(), packet).unwrap();
    }

    fn connect(&self) -> Http {
        Http::connect(self.server.listener("HTTP"))
    }

    fn get(&self, target: &str) -> Reply {
        self.connect().get(target)
    }

    /// The body of a dataselect reply; empty for 204.
    #[track_caller]
    fn select(&self, query: &str) -> Vec<u8> {
        self.get(&format!("{DATASELECT}?{query}")).data()
    }

    #[track_caller]
    fn window(&self, start: f64, end: f64) -> Vec<u8> {
        self.select(&format!("{CODES}&{}", times(start, end)))
    }
}
