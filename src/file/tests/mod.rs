//! Files that are written for real, and then read from memory.

mod damage;
mod foreign;
mod model;

use std::sync::Arc;

use super::*;
use crate::disk::{Opened, RealDisk, Volume};
use crate::format::mseed::{Builder, Samples};
use crate::format::{Block, Meta};
use crate::model::{Any, Days, Packet, Points, Rate, Raw, Result, SampleType, Stamp, Stream, Time, Window};

const CHANNEL: &str = "XX.TEST..BHZ";
/// 2021-01-02T00:00:00Z.
const MIDNIGHT: i64 = 1_609_545_600;

fn at(seconds: i64) -> Time {
    Time::from_seconds(MIDNIGHT + seconds)
}

fn the_day() -> Days {
    Days::only(at(0).day())
}

fn points(seconds: impl IntoIterator<Item = i64>) -> Packet {
    seconds.into_iter().map(|second| (at(second), second as f32 / 4.0)).collect::<Points>().into()
}

/// One sample a second, whose value is its second.
fn raw(seconds: std::ops::Range<i64>) -> Packet {
    let data: Vec<u8> = seconds.clone().flat_map(|second| (second as i32).to_le_bytes()).collect();
    Raw::new(at(seconds.start), Rate::new(1, 1), SampleType::I32, "M/S".parse().unwrap(), data).unwrap().into()
}

fn any(second: i64, seconds: i64, content: &[u8]) -> Packet {
    Any::new("TEXT".parse().unwrap(), at(second), at(second + seconds), content.to_vec()).unwrap().into()
}

fn miniseed(second: i64, version: u8) -> Packet {
    let builder = Builder::new(CHANNEL.parse().unwrap(), at(second)).hertz(1.0).record_bytes(128);
    let builder = if version == 3 { builder.version3() } else { builder };
    builder.record(&Samples::I32(vec![second as i32, 5, -7])).unwrap().into()
}

struct TestFile {
    file: Opened,
    stream: Stream,
    shape: IndexShape,
    meta: Option<Meta>,
    /// What was given to the writer.
    blocks: Vec<Block>,
    /// The length after each write.
    commits: Vec<usize>,
}

impl TestFile {
    fn new(stream: &str, shape: IndexShape) -> Self {
        let file = Volume::new(Arc::new(RealDisk::default())).scratch(&std::env::temp_dir()).unwrap();
        Self { file, stream: stream.parse().unwrap(), shape, meta: None, blocks: Vec::new(), commits: Vec::new() }
    }

    /// `state` counts only for the first write.
    fn write(&mut self, state: State, packets: impl IntoIterator<Item = Packet>) -> &Meta {
        let mut writer = match self.meta.take() {
            Some(meta) => FileWriter::resume(&self.file, meta, &self.stream),
            None => FileWriter::create(&self.file, self.stream.clone(), [7; 16], 0, state),
        };
        let first = self.blocks.len();
        packets.into_iter().for_each(|packet| Block::split(packet, &mut self.blocks));
        for (stamp, block) in (1..).zip(&mut self.blocks).skip(first) {
            block.summary.stamp = Stamp(stamp);
            let piece = match block.packet().unwrap() {
                Packet::Points(points) => Piece::Points(points, block.summary.stamp),
                _ => Piece::Block(block.clone()),
            };
            writer.add(&piece).unwrap();
        }
        let meta = writer.finish(None, self.shape).unwrap();
        self.commits.push(meta.trailer.used_bytes as usize);
        self.meta.insert(meta)
    }

    fn bytes(&self) -> Vec<u8> {
        self.file.read(0, self.file.size().unwrap() as usize).unwrap()
    }

    fn source(&self) -> Mapped {
        in_memory(self.bytes())
    }
}

fn in_memory(bytes: Vec<u8>) -> Mapped {
    Mapped::new("test.data", bytes)
}

fn read(source: &Mapped, window: Window) -> Result<Vec<Block>> {
    let meta = Arc::new(read_meta(source)?);
    Blocks::new(Lookup::new(source.clone(), meta, window)).map(|found| Ok(found?.1)).collect()
}

/// Every point, sample or whole record with its time, sorted.
fn records(blocks: &[Block]) -> Vec<(Time, Vec<u8>)> {
    let mut all = Vec::new();
    for block in blocks {
        let bits = |point: crate::model::Point| (point.time, point.value.to_f64().to_le_bytes().to_vec());
        match block.packet().unwrap() {
            Packet::Points(points) => all.extend(points.iter().map(bits)),
            Packet::Raw(raw) => all.extend(raw.iter().map(bits)),
            _ => all.push((block.summary.start, block.payload.to_vec())),
        }
    }
    all.sort();
    all
}

fn saved_blocks(source: &Mapped, saved: &Salvage) -> Vec<Block> {
    saved.entries.iter().map(|entry| source.block(entry.clone()).unwrap()).collect()
}

#[track_caller]
fn assert_sound(source: &Mapped) {
    let entries = Survey::of(source, &read_meta(source).unwrap()).unwrap().entries.len();
    for problems in [check(source).problems, check::check_in_parts(source, 1 + entries / 4).problems] {
        assert!(problems.is_empty(), "{problems:?}");
    }
}
