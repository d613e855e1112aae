//! What a program that embeds the archive can do beyond one put and one query. It needs no feature.
#![cfg(test)]

use std::time::Duration;

use riffstore::internals::mseed::Builder;
use riffstore::{
    Any, Archive, Arrivals, Error, Packet, Pattern, Points, Rate, Raw, Repeats, Sample, SampleType, Samples, Since,
    Stream, Tag, Time, Window, WriteBatch,
};

const CHANNEL: &str = "XX.A..BHZ";

fn stream(name: &str) -> Stream {
    name.parse().unwrap()
}

fn points(seconds: i64) -> Points {
    Points::from_iter([(Time::from_seconds(seconds), 1.5)])
}

fn record(seconds: i64, values: &[i32]) -> Packet {
    let builder = Builder::new(CHANNEL.parse().unwrap(), Time::from_seconds(seconds)).hertz(1.0).record_bytes(256);
    builder.record(&Samples::I32(values.to_vec())).unwrap().into()
}

fn batch(repeats: Repeats) -> WriteBatch {
    let mut batch = WriteBatch::new(repeats);
    batch.add(&stream("a"), points(1));
    batch.add(&stream(CHANNEL), record(0, &[7]));
    batch.add(&stream("a"), points(2));
    batch
}

#[test]
fn batch_keeps_or_skips_repeated_points_and_never_stores_a_record_twice() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    let counts = [Repeats::Keep, Repeats::Skip, Repeats::Keep].map(|repeats| archive.write(batch(repeats)).unwrap());
    assert_eq!(counts.map(|counts| (counts.stored, counts.duplicate)), [(3, 0), (0, 3), (2, 1)]);
}

#[test]
fn one_refused_packet_keeps_the_whole_batch_out() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    for repeats in [Repeats::Keep, Repeats::Skip] {
        let mut batch = batch(repeats);
        batch.add(&stream("XX.OTHER..BHZ"), record(0, &[7]));
        assert!(matches!(archive.write(batch), Err(Error::Invalid(_))));
    }
    assert_eq!(archive.streams(&Pattern::all()).unwrap().len(), 0);
}

#[test]
fn samples_of_every_kind_come_as_numbers_and_are_cut_to_the_window() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, at) = (Archive::open(&directory).unwrap(), Time::from_seconds);
    let raw = Raw::new(
        at(30),
        Rate::new(1, 1),
        SampleType::I64,
        Tag::default(),
        [i64::MAX, 2].map(i64::to_le_bytes).concat(),
    );
    let any = Any::new(Tag::default(), at(15), at(15), vec![1]);
    let packets = vec![record(8, &[1, 2, 3, 4]), any.unwrap().into(), points(20).into(), raw.unwrap().into()];
    archive.put_all(&stream(CHANNEL), packets).unwrap();

    let mut found = Vec::new();
    for columns in archive.samples(stream(CHANNEL).id(), Window::new(at(10), at(31))).unwrap() {
        found.extend(columns.unwrap().iter().map(|point| (point.time.seconds(), point.value)));
    }
    assert_eq!(
        found,
        [(10, Sample::Int(3)), (11, Sample::Int(4)), (20, Sample::F64(1.5)), (30, Sample::Int(i64::MAX))]
    );
}

/// All that is there, with the last position.
fn drain(arrivals: &mut Arrivals) -> (Vec<Packet>, i64) {
    let all = Vec::from_iter(std::iter::from_fn(|| arrivals.receive(Duration::ZERO).unwrap()));
    (all.iter().flat_map(|received| received.packets.clone()).collect(), all.last().map_or(0, |last| last.position))
}

#[test]
fn subscription_resumes_after_a_restart_and_ends_when_the_archive_closes() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    archive.put(&stream(CHANNEL), record(50, &[1])).unwrap();
    let [mut all, mut new, mut other] =
        [("XX.*.*.*", Since::Beginning), (CHANNEL, Since::Now), ("YY.*.*.*", Since::Beginning)]
            .map(|(pattern, since)| archive.subscribe(&pattern.parse().unwrap(), since).unwrap());
    archive.put(&stream(CHANNEL), record(10, &[2])).unwrap();
    let (packets, position) = drain(&mut all);
    assert_eq!(packets, [record(50, &[1]), record(10, &[2])]);
    assert_eq!((drain(&mut new), drain(&mut other).0), ((vec![record(10, &[2])], position), vec![]));

    archive.put(&stream(CHANNEL), record(0, &[3])).unwrap();
    archive.close().unwrap();
    assert!(matches!(other.receive(Duration::MAX), Err(Error::Closed)));
    let archive = Archive::open(&directory).unwrap();
    assert_eq!(drain(&mut archive.subscribe(&Pattern::all(), Since::Position(position)).unwrap()).0, [record(0, &[3])]);
}

#[test]
fn subscription_fails_where_it_would_skip_records() {
    let directory = tempfile::tempdir().unwrap();
    Archive::open(&directory).unwrap().put(&stream(CHANNEL), record(50, &[1])).unwrap();
    std::fs::rename(directory.path().join("1970"), directory.path().join("unplugged")).unwrap();
    std::os::unix::fs::symlink("disk", directory.path().join("1970")).unwrap();
    let archive = Archive::open(&directory).unwrap();
    let first = |since| archive.subscribe(&Pattern::all(), since)?.receive(Duration::ZERO);
    assert!(matches!(first(Since::Position(0)), Err(Error::Io { .. })));
    assert!(matches!(first(Since::Position(i64::MAX)), Err(Error::Invalid(_))));
    assert!(matches!(first(Since::Now), Ok(None)));
}

/// Whether a read from memory succeeds depends on the system's cache and on the time, but what it gives does not.
#[test]
fn read_from_memory_gives_the_files_and_the_buffer_or_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, id) = (Archive::open(&directory).unwrap(), stream("a").id());
    let (window, step) =
        (Window::new(Time::from_seconds(0), Time::from_seconds(10)), std::sync::Arc::new(|| Ok(())) as _);
    let cached = || {
        Some(Vec::from_iter(
            archive.query_cached_points(id, window, &step)?.flat_map(|points| points.unwrap().times().to_vec()),
        ))
    };
    archive.put(&stream("a"), points(2)).and_then(|_| archive.compact()).unwrap();
    assert_eq!(cached(), None, "nobody has opened the new file yet");

    archive.put(&stream("a"), points(1)).unwrap();
    assert_eq!(archive.query_points(id, window).unwrap().total(), 2);
    assert!(cached().is_none_or(|times| times == [1, 2].map(Time::from_seconds)));
    archive.purge(&Pattern::all(), Window::ALL).unwrap();
    assert_eq!(cached(), None);
}
