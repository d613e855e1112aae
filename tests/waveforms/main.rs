//! Channels of RAW, ANY and miniSEED packets: what the archive keeps of them, and how they go in and out.

#![cfg(feature = "cli")]
#![cfg(test)]

mod any;
#[path = "../common/mod.rs"]
mod common;
mod field_reports;
mod packing;
mod raw;
mod recordings;
mod transfer;

use std::fs;

use common::Site;
use riffstore::internals::mseed::Builder;
use riffstore::{Archive, Channel, Coverage, MiniSeed, Packet, Samples, Stored, Stream, Time, Window};

const CHANNEL: &str = "XX.TEST..BHZ";
const MILLI: i64 = 1_000_000;
const SECOND: i64 = 1000 * MILLI;
const DAY: i64 = 86_400 * SECOND;

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

/// Counted from the midnight that begins 2021.
fn at(nanos: i64) -> Time {
    time("2021-01-01").plus_nanos(nanos)
}

fn window(start: i64, end: i64) -> Window {
    Window::new(at(start), at(end))
}

fn channel() -> Channel {
    CHANNEL.parse().unwrap()
}

fn stream() -> Stream {
    channel().into()
}

/// For records of one sample a second.
fn builder(start: i64) -> Builder {
    Builder::new(channel(), at(start)).hertz(1.0)
}

fn ten_samples() -> Samples {
    Samples::I32((0..10).collect())
}

/// Lasts ten seconds.
fn record(start: i64) -> MiniSeed {
    builder(start).record(&ten_samples()).unwrap()
}

fn file_of(records: &[MiniSeed]) -> Vec<u8> {
    records.iter().flat_map(MiniSeed::bytes).copied().collect()
}

/// An archive in a temporary directory.
struct Store {
    archive: Archive,
    site: Site,
}

impl Store {
    fn new() -> Self {
        Self::at(Site::new())
    }

    fn at(site: Site) -> Self {
        Self { archive: Archive::open(site.path("data")).unwrap(), site }
    }

    /// Each packet is a write of its own.
    fn with<P: Into<Packet> + Clone>(packets: &[P]) -> Self {
        let store = Self::new();
        for packet in packets {
            store.put(packet.clone());
        }
        store
    }

    fn put(&self, packet: impl Into<Packet>) -> Stored {
        self.archive.put(&stream(), packet).unwrap()
    }

    fn packets(&self, window: Window) -> Vec<Packet> {
        self.archive.query(stream().id(), window).unwrap().map(Result::unwrap).collect()
    }

    fn records(&self, window: Window) -> Vec<MiniSeed> {
        let record = |packet| if let Packet::MiniSeed(record) = packet { record } else { panic!("{packet:?}") };
        self.packets(window).into_iter().map(record).collect()
    }

    /// The RAW samples, with their times.
    fn samples(&self, window: Window) -> Vec<(Time, f64)> {
        let raw = |packet| if let Packet::Raw(raw) = packet { raw } else { panic!("{packet:?}") };
        let packets: Vec<_> = self.packets(window).into_iter().map(raw).collect();
        packets.iter().flat_map(|raw| raw.iter()).map(|point| (point.time, point.value.to_f64())).collect()
    }

    fn coverage(&self) -> Vec<(Coverage, Window)> {
        let segments = self.archive.segments(stream().id(), Window::ALL).unwrap();
        segments.iter().map(|segment| (segment.coverage, Window::new(segment.start, segment.end))).collect()
    }

    /// Runs `check` on the data as it was written, in live files, and sealed after a restart.
    fn check(self, check: impl Fn(&Self)) -> Self {
        check(&self);
        self.archive.flush().unwrap();
        check(&self);
        let sealed = self.sealed();
        check(&sealed);
        sealed
    }

    fn sealed(self) -> Self {
        assert_eq!(self.archive.compact().unwrap().findings, []);
        self.archive.close().unwrap();
        Self::at(self.site)
    }

    /// For each file, the bodies of its chunks with this id.
    fn chunks(&self, id: &[u8; 4]) -> Vec<Vec<Vec<u8>>> {
        let of_file = |name: &String| {
            let bytes = fs::read(self.site.path("data").join(name)).unwrap();
            let (mut rest, mut bodies) = (bytes.as_slice(), Vec::new());
            while let Some((header, after)) = rest.split_first_chunk::<8>() {
                let (body, after) = after.split_at(u32::from_le_bytes(header[4..].try_into().unwrap()) as usize);
                bodies.extend(header.starts_with(id).then(|| body.to_vec()));
                rest = after;
            }
            bodies
        };
        self.site.files().iter().map(of_file).collect()
    }

    fn data_chunks_per_file(&self) -> Vec<usize> {
        self.chunks(b"DATA").iter().map(Vec::len).collect()
    }
}
