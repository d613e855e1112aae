use std::fs;
use std::path::Path;

use super::backlog::Limits;
use super::*;
use crate::format::mseed::{Builder, Samples};
use crate::model::{MiniSeed, Packet, Stream, Time};
use crate::transfer::import::tests::options;
use crate::transfer::import::walk::Origin;
use crate::transfer::import::{self, Collected, Sink, import_bytes};

const HOUR: i64 = 3600;

fn record(station: usize, hour: i64) -> MiniSeed {
    let builder = Builder::new(format!("XX.S{station}..BHZ").parse().unwrap(), Time::from_seconds(hour * HOUR));
    builder.record(&Samples::I32(vec![1, 2, 3])).unwrap()
}

fn file(records: &[MiniSeed]) -> Vec<u8> {
    records.iter().flat_map(MiniSeed::bytes).copied().collect()
}

fn imported(bytes: &[u8], flags: &str) -> Collected {
    let mut sink = Collected::default();
    import_bytes(Path::new("in"), bytes, &options(flags), &mut sink).unwrap();
    assert_eq!(sink.bytes, bytes.len() as u64);
    sink
}

fn records(sink: &Collected) -> Vec<MiniSeed> {
    let record = |(stream, packet): &(Stream, Packet)| match packet {
        Packet::MiniSeed(record) if *stream == record.channel.into() => record.clone(),
        _ => panic!("{stream} got {packet:?}"),
    };
    sink.packets.iter().map(record).collect()
}

/// The size of each batch, and how much input was done when it came.
#[derive(Default)]
struct Batches {
    sizes: Vec<usize>,
    first_at: Option<u64>,
    progress: u64,
}

impl Sink for Batches {
    fn packets(&mut self, _: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.sizes.push(packets.len());
        self.first_at.get_or_insert(self.progress);
        Ok(())
    }
    fn skipped(&mut self, skipped: import::Skipped) {
        panic!("{skipped}");
    }
    fn note(&mut self, _: &Path, _: &str) {}
    fn progress(&mut self, bytes: u64) {
        self.progress += bytes;
    }
}

fn batches(files: &[&[MiniSeed]], limits: Limits) -> Batches {
    let (mut sink, mut backlog) = (Batches::default(), Backlog::with_limits(limits));
    let mut feed = Feed::new(&mut sink);
    for records in files {
        let input = Rc::new(Input::in_memory(Path::new("in"), file(records).into()));
        super::import(&input, &options(""), &mut backlog, &mut feed).unwrap();
        feed.complete_progress(input.len());
    }
    backlog.hand_over_all(&mut feed).unwrap();
    sink
}

fn multiplexed(stations: usize, hours: i64) -> Vec<MiniSeed> {
    (0..hours).flat_map(|hour| (0..stations).map(move |station| record(station, hour))).collect()
}

#[test]
fn thousands_of_multiplexed_channels_come_in_one_batch_each() {
    assert_eq!(batches(&[&multiplexed(3000, 3)], Limits::default()).sizes, [3; 3000]);
}

#[test]
fn a_day_that_is_spread_over_files_is_one_batch_and_does_not_wait_for_the_end() {
    let all = multiplexed(2, 96);
    let files: Vec<_> = all.chunks(7).collect();
    let batches = batches(&files, Limits { idle_bytes: 4096, ..Limits::default() });
    assert_eq!(batches.sizes, [24; 8]);
    assert!(batches.first_at.unwrap() < batches.progress / 2);
}

#[test]
fn each_limit_cuts_batches_short_and_loses_no_record() {
    let (all, usual) = (multiplexed(2, 24), Limits::default());
    for limits in [
        Limits { batch_bytes: 4096, ..usual },
        Limits { round_bytes: 8192, ..usual },
        Limits { note_bytes: 1024, ..usual },
    ] {
        let sizes = batches(&[&all], limits).sizes;
        assert!(sizes.iter().all(|size| *size <= 8), "{sizes:?}");
        assert_eq!(sizes.iter().sum::<usize>(), 48);
    }
}

#[test]
fn damage_is_reported_by_offset_even_in_the_first_record() {
    let all = multiplexed(1, 5);
    let mut bytes = file(&all);
    bytes[..48].fill(0);
    bytes[1024..1072].fill(0xff);
    let sink = imported(&bytes[..2500], "");
    assert_eq!(records(&sink), [all[1].clone(), all[3].clone()]);
    let places: Vec<_> = sink.skipped.iter().map(|skipped| skipped.place).collect();
    assert_eq!(places, [0, 1024, 2048].map(Place::Byte));
}

#[test]
fn noise_and_control_headers_are_counted_and_are_no_damage() {
    let [volume, noise] = ["000001V 0100018 2.409", "000003"].map(|start| format!("{start:512}").into_bytes());
    let sink = imported(&[&volume, record(0, 0).bytes(), &noise, &noise, record(0, 1).bytes()].concat(), "");
    assert_eq!((records(&sink), sink.skipped), (multiplexed(1, 2), vec![]));
    assert_eq!(sink.notes, ["passed over 1536 bytes without data (noise records: 2, SEED control headers: 1)"]);
}

#[test]
fn a_stream_flag_renames_no_record() {
    let sink = imported(&file(&multiplexed(2, 1)), "--stream XX.S1..BHZ");
    assert_eq!(records(&sink), [record(1, 0)]);
    assert!(sink.skipped[0].reason.contains("(1, the first of XX.S0..BHZ)"), "{:?}", sink.skipped);
}

#[test]
fn a_file_that_changes_between_the_two_readings_is_reported() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("in");
    for changed in [file(&[record(1, 0)]), vec![]] {
        fs::write(&path, record(0, 0).bytes()).unwrap();
        let (mut sink, mut backlog) = (Collected::default(), Backlog::default());
        let mut feed = Feed::new(&mut sink);
        let input = Rc::new(Input::new(&path, Origin::File { bytes: 512 }).unwrap());
        super::import(&input, &options(""), &mut backlog, &mut feed).unwrap();
        fs::write(&path, changed).unwrap();
        backlog.hand_over_all(&mut feed).unwrap();
        assert_eq!((sink.packets.len(), sink.skipped.len()), (0, 1));
    }
}
