//! Subscribers get every record of their channels once, whatever happens to the files meanwhile.

#![cfg(feature = "cli")]
#![cfg(test)]

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Waker};

use fastrand::Rng;
use riffstore::internals::archive::{Delivery, EnvOptions, Interest, Order, Subscription};
use riffstore::internals::disk::WatchedDisk;
use riffstore::internals::file::IndexShape;
use riffstore::internals::model::Stamp;
use riffstore::{Any, Archive, Options, Packet, Rate, Raw, Sample, SampleType, Stream, Tag, Time, Window, WriteBatch};

const CHANNELS: [&str; 2] = ["XX.ONE..BHZ", "XX.TWO..BHZ"];
const MIDNIGHT: i64 = 1_325_376_000;

fn open(directory: &tempfile::TempDir) -> Archive {
    let mut options = Options::default();
    // The feed then holds about ten records.
    options.buffer_bytes = 32 << 10;
    let index = IndexShape { page_items: 4, tail_bytes: 100, held_entries: 5 };
    let env_options =
        EnvOptions { threads: false, index, prewrite_bytes: 4096, few_files: usize::MAX, ..EnvOptions::default() };
    Archive::open_in(directory, options, env_options).unwrap()
}

fn subscribe(archive: &Archive, order: Order, after: Stamp) -> Subscription {
    let interest = Interest { window: Window::ALL, after };
    archive.subscribe_with(order, interest, Box::new(move |channel| (channel.codes()[1] != "NOT").then_some(interest)))
}

fn has_news(subscription: &Subscription) -> bool {
    pin!(subscription.wait()).poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn drain(subscription: &mut Subscription) -> Vec<Delivery> {
    let mut all = Vec::new();
    while has_news(subscription) {
        all.extend(subscription.next_batch().unwrap());
    }
    all
}

fn record(second: i64, content: u32) -> Packet {
    let time = Time::from_seconds(second);
    Any::new(Tag::default(), time, time, content.to_le_bytes().to_vec()).unwrap().into()
}

/// How often each sample and record came: by channel, time and, for a record, content.
type Tally = BTreeMap<(String, Time, Option<Vec<u8>>), u32>;

fn tally(tally: &mut Tally, channel: &str, packet: &Packet) {
    let keys: Vec<_> = match packet {
        Packet::Raw(raw) => {
            raw.iter().inspect(|p| assert_eq!(p.value, Sample::Int(7))).map(|p| (p.time, None)).collect()
        }
        Packet::Any(any) => vec![(any.start(), Some(any.content().to_vec()))],
        other => panic!("{other:?} was not stored"),
    };
    keys.into_iter().for_each(|(time, content)| *tally.entry((channel.to_owned(), time, content)).or_default() += 1);
}

struct Writer {
    random: Rng,
    next_second: [i64; 2],
    written: Tally,
}

impl Writer {
    fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), next_second: [MIDNIGHT - 200; 2], written: Tally::new() }
    }

    fn step(&mut self, archive: &Archive) {
        let which = self.random.usize(..2);
        let packet = match self.random.u8(..12) {
            0 => return archive.flush().unwrap(),
            1 => return drop(archive.compact().unwrap()),
            2 => {
                archive.put(&"XX.NOT..BHZ".parse().unwrap(), record(0, self.random.u32(..))).unwrap();
                return;
            }
            3 => return self.import_into_both(archive),
            4..=5 => record(MIDNIGHT + self.random.i64(-2..2) * 86_400, self.random.u32(..)),
            _ => {
                let (start, count) = (Time::from_seconds(self.next_second[which]), self.random.usize(1..20));
                self.next_second[which] += count as i64;
                Raw::new(start, Rate::new(1, 1), SampleType::I8, Tag::default(), vec![7; count]).unwrap().into()
            }
        };
        tally(&mut self.written, CHANNELS[which], &packet);
        let stream: Stream = CHANNELS[which].parse().unwrap();
        if self.random.u8(..6) == 0 { archive.import(&stream, vec![packet]) } else { archive.put(&stream, packet) }
            .unwrap();
    }

    fn import_into_both(&mut self, archive: &Archive) {
        let writes = CHANNELS.map(|channel| {
            let packets = vec![record(MIDNIGHT, self.random.u32(..)), record(MIDNIGHT - 1, self.random.u32(..))];
            packets.iter().for_each(|packet| tally(&mut self.written, channel, packet));
            (channel.parse().unwrap(), packets)
        });
        archive.write(WriteBatch::imported(writes.into())).unwrap();
    }
}

fn tally_all(into: &mut Tally, deliveries: &[Delivery]) {
    for delivery in deliveries {
        delivery.packets.iter().for_each(|packet| tally(into, delivery.channel.as_str(), packet));
    }
}

#[test]
fn subscriber_of_any_pace_gets_each_sample_and_record_once() {
    for seed in 0..16 {
        let (directory, mut writer) = (tempfile::tempdir().unwrap(), Writer::new(seed));
        let (archive, order) = (open(&directory), if seed % 2 == 0 { Order::Arrival } else { Order::Time });
        (0..20).for_each(|_| writer.step(&archive));
        let (mut subscription, mut deliveries) = (subscribe(&archive, order, Stamp::BEFORE_ALL), Vec::new());
        for _ in 0..25 {
            (0..writer.random.usize(..1 << (seed % 5))).for_each(|_| writer.step(&archive));
            deliveries.extend(subscription.next_batch().unwrap());
        }
        deliveries.extend(drain(&mut subscription));
        assert!(order == Order::Time || deliveries.is_sorted_by(|left, right| left.stamp < right.stamp), "seed {seed}");
        let mut received = Tally::new();
        tally_all(&mut received, &deliveries);
        assert_eq!(received, writer.written, "seed {seed}");
    }
}

#[test]
fn resume_after_a_restart_skips_nothing_and_repeats_no_record() {
    for seed in 0..6 {
        let (directory, mut writer) = (tempfile::tempdir().unwrap(), Writer::new(seed));
        let (mut after, mut received) = (Stamp::BEFORE_ALL, Tally::new());
        for round in 0..6 {
            let archive = open(&directory);
            (0..15).for_each(|_| writer.step(&archive));
            let mut deliveries = drain(&mut subscribe(&archive, Order::Arrival, after));
            deliveries.truncate(if round < 5 { writer.random.usize(..12) } else { usize::MAX });
            after = deliveries.last().map_or(after, |last| last.stamp);
            tally_all(&mut received, &deliveries);
        }
        received.iter_mut().filter(|(key, _)| key.2.is_none()).for_each(|(_, times)| *times = 1);
        assert_eq!(received, writer.written, "seed {seed}");
    }
}

#[test]
fn backlog_of_several_rounds_comes_in_order_of_arrival() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    // Each import is dated before the last one.
    for part in 0..10 {
        let records = (0..1000).map(|index| record(MIDNIGHT - part * 20_000 + index, (part * 1000 + index) as u32));
        archive.import(&CHANNELS[part as usize % 2].parse().unwrap(), records.collect()).unwrap();
    }
    let packets =
        drain(&mut subscribe(&archive, Order::Arrival, Stamp::BEFORE_ALL)).into_iter().flat_map(|d| d.packets);
    let number = |packet| match packet {
        Packet::Any(any) => u32::from_le_bytes(any.content().try_into().unwrap()),
        other => panic!("{other:?} was not stored"),
    };
    assert!(packets.map(number).eq(0..10_000));
}

#[test]
fn long_backlog_of_shuffled_times_comes_in_order_of_arrival_while_it_moves_to_sealed_files() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, mut random, mut expected) = (Archive::open(&directory).unwrap(), Rng::with_seed(7), Vec::new());
    let window = Window::new(Time::from_seconds(MIDNIGHT - 3000), Time::from_seconds(MIDNIGHT + 9000));
    for part in 0..200 {
        // Mostly in time order, with late records, and many that start together.
        let mut second = || [part * 60 + random.i64(0..60), random.i64(0..14_000), 5000][random.usize(0..3)] - 4000;
        let mut seconds: Vec<_> = (0..100).map(|_| MIDNIGHT + second()).collect();
        seconds.sort();
        let records: Vec<_> = (part as u32 * 100..).zip(seconds).map(|(number, at)| (at, record(at, number))).collect();
        let inside = records.iter().filter(|(at, _)| window.contains(Time::from_seconds(*at)));
        expected.extend(inside.map(|(_, record)| record.clone()));
        let records = records.into_iter().map(|(_, record)| record).collect();
        archive.put_all(&CHANNELS[part as usize % 2].parse().unwrap(), records).unwrap();
        if part == 100 {
            archive.flush().unwrap();
        }
    }
    let interest = Interest { window, after: Stamp::BEFORE_ALL };
    let (mut subscription, mut received) =
        (archive.subscribe_with(Order::Arrival, interest, Box::new(move |_| Some(interest))), Vec::new());
    while has_news(&subscription) {
        received.extend(subscription.next_batch().unwrap().into_iter().flat_map(|delivery| delivery.packets));
        if received.len() > 5000 {
            archive.compact().unwrap();
        }
    }
    assert!(expected.len() > 16_000 && received == expected, "{} of {}", received.len(), expected.len());
}

#[test]
fn subscriber_from_the_horizon_waits_for_the_next_record() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, stream) = (open(&directory), CHANNELS[0].parse().unwrap());
    archive.put(&stream, record(MIDNIGHT, 1)).unwrap();
    let mut subscription = subscribe(&archive, Order::Arrival, archive.horizon());
    assert!(drain(&mut subscription).is_empty());
    archive.put(&stream, record(MIDNIGHT - 86_400 * 400, 2)).unwrap();
    assert!(subscription.is_live());
    assert_eq!(drain(&mut subscription)[0].packets, [record(MIDNIGHT - 86_400 * 400, 2)]);
}

#[test]
fn samples_that_replace_purged_ones_are_delivered() {
    let directory = tempfile::tempdir().unwrap();
    let (archive, stream) = (open(&directory), CHANNELS[0].parse().unwrap());
    let samples = |value| {
        Raw::new(Time::from_seconds(MIDNIGHT), Rate::new(1, 1), SampleType::I8, Tag::default(), vec![value; 5]).unwrap()
    };
    let mut subscription = subscribe(&archive, Order::Arrival, Stamp::BEFORE_ALL);
    for value in [1, 2] {
        archive.put(&stream, samples(value)).unwrap();
        assert_eq!(drain(&mut subscription)[0].packets, [Packet::Raw(samples(value))]);
        archive.purge(&riffstore::Pattern::all(), Window::ALL).unwrap();
    }
}

/// Ten samples, a second apart.
fn put_samples(archive: &Archive, channel: &str, second: i64) {
    let start = Time::from_seconds(MIDNIGHT + second);
    let raw = Raw::new(start, Rate::new(1, 1), SampleType::I8, Tag::default(), vec![7; 10]).unwrap();
    archive.put(&channel.parse().unwrap(), raw).unwrap();
}

/// The seconds of the samples that a subscriber gets next, after it has fallen out of the feed and all is merged.
fn seconds_after_falling_behind(archive: &Archive, subscription: &mut Subscription) -> Vec<i64> {
    (0..20).for_each(|number| drop(archive.put(&"XX.NOT..BHZ".parse().unwrap(), record(number, fastrand::u32(..)))));
    archive.compact().unwrap();
    let mut received = Tally::new();
    tally_all(&mut received, &drain(subscription));
    let seconds = received.into_iter().map(|((_, time, _), times)| vec![time.seconds() - MIDNIGHT; times as usize]);
    seconds.flatten().collect()
}

fn purge(archive: &Archive, channel: &str, seconds: std::ops::Range<i64>) {
    let [start, end] = [seconds.start, seconds.end].map(|second| Time::from_seconds(MIDNIGHT + second));
    assert!(archive.purge(&channel.parse().unwrap(), Window::new(start, end)).unwrap().records > 0);
}

#[test]
fn a_purge_of_another_stream_or_window_repeats_no_sample() {
    for purged in CHANNELS {
        let directory = tempfile::tempdir().unwrap();
        let archive = open(&directory);
        let mut subscription = subscribe(&archive, Order::Arrival, Stamp::BEFORE_ALL);
        CHANNELS.iter().for_each(|channel| put_samples(&archive, channel, 0));
        assert_eq!(drain(&mut subscription).len(), 2);
        purge(&archive, purged, 0..3);
        put_samples(&archive, CHANNELS[0], 10);
        assert_eq!(seconds_after_falling_behind(&archive, &mut subscription), Vec::from_iter(10..20), "{purged}");
    }
}

#[test]
fn samples_that_replace_purged_ones_come_once_at_any_pace() {
    for (reads_before_purge, reads_replacement_live) in [(true, true), (true, false), (false, false)] {
        let directory = tempfile::tempdir().unwrap();
        let archive = open(&directory);
        let mut subscription = subscribe(&archive, Order::Arrival, Stamp::BEFORE_ALL);
        assert!(drain(&mut subscription).is_empty());
        [0, 10].into_iter().for_each(|second| put_samples(&archive, CHANNELS[0], second));
        let early = if reads_before_purge { drain(&mut subscription).len() } else { 0 };
        purge(&archive, CHANNELS[0], 10..20);
        assert_eq!(early + drain(&mut subscription).len(), 2);

        put_samples(&archive, CHANNELS[0], 10);
        let first_due = if reads_replacement_live { 10 + 10 * drain(&mut subscription).len() as i64 } else { 10 };
        put_samples(&archive, CHANNELS[0], 20);
        assert_eq!(seconds_after_falling_behind(&archive, &mut subscription), Vec::from_iter(first_due..30));
    }
}

#[test]
fn filling_the_gap_beside_an_old_stretch_repeats_no_sample() {
    let directory = tempfile::tempdir().unwrap();
    let archive = open(&directory);
    let mut subscription = subscribe(&archive, Order::Arrival, Stamp::BEFORE_ALL);
    (0..100).for_each(|stretch| put_samples(&archive, CHANNELS[0], 20 * stretch));
    assert_eq!(drain(&mut subscription).len(), 100);
    put_samples(&archive, CHANNELS[0], 10);
    assert_eq!(seconds_after_falling_behind(&archive, &mut subscription), Vec::from_iter(10..20));
}

#[test]
fn a_costly_choice_is_made_once_for_each_channel_and_never_in_a_quick_batch() {
    let directory = tempfile::tempdir().unwrap();
    let env_options = EnvOptions { disk: WatchedDisk::new(|_, _| Ok(())), threads: false, ..EnvOptions::default() };
    let archive = Archive::open_in(&directory, Options::default(), env_options).unwrap();
    let asked = Arc::new(AtomicUsize::new(0));
    let (counter, interest) = (Arc::clone(&asked), Interest { window: Window::ALL, after: Stamp::BEFORE_ALL });
    let choose = move |_| {
        counter.fetch_add(1, Relaxed);
        None
    };
    let mut subscription = archive.subscribe_with(Order::Arrival, interest, Box::new(choose)).with_costly_choice(true);
    drain(&mut subscription);
    for round in 0..2 {
        let write = |station| (format!("XX.S{station}..BHZ").parse().unwrap(), vec![record(MIDNIGHT, round)]);
        assert!(
            archive.store(WriteBatch::independent((0..1500).map(write).collect())).outcomes.iter().all(Result::is_ok)
        );
        while has_news(&subscription) {
            let (was_quick, before) = (subscription.is_quick(), asked.load(Relaxed));
            subscription.next_batch().unwrap();
            assert!(!was_quick || asked.load(Relaxed) == before);
        }
        assert_eq!(asked.load(Relaxed), 1500);
    }
}
