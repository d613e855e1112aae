use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::{Call, WatchedDisk};
use riffstore::{Options, Rate, Raw, SampleType};

use super::*;

const ONE_HERTZ: Rate = Rate::new(1, 1);

fn raw(start: i64, rate: Rate, sample_type: SampleType, unit: &str, data: Vec<u8>) -> Raw {
    Raw::new(at(start), rate, sample_type, unit.parse().unwrap(), data).unwrap()
}

fn integers(start: i64, rate: Rate, values: impl Iterator<Item = i32>) -> Raw {
    raw(start, rate, SampleType::I32, "", values.flat_map(i32::to_le_bytes).collect())
}

/// The same value in each of these seconds.
fn level(seconds: Range<i64>, value: i32) -> Raw {
    integers(seconds.start * SECOND, ONE_HERTZ, seconds.map(|_| value))
}

fn levels(stretches: &[(Range<i64>, i32)]) -> Vec<(Time, f64)> {
    let samples = stretches.iter().flat_map(|(seconds, value)| seconds.clone().map(|second| (second, *value)));
    samples.map(|(second, value)| (at(second * SECOND), value.into())).collect()
}

#[test]
fn all_six_types_come_back_bit_for_bit_under_their_caps_code() {
    for (sample_type, code, data) in [
        (SampleType::F64, 1, [f64::MIN, -0.0, f64::NAN].map(f64::to_le_bytes).concat()),
        (SampleType::F32, 2, [f32::MIN, -0.0, f32::NAN].map(f32::to_le_bytes).concat()),
        (SampleType::I64, 100, [i64::MIN, -1, i64::MAX].map(i64::to_le_bytes).concat()),
        (SampleType::I32, 101, [i32::MIN, -1, i32::MAX].map(i32::to_le_bytes).concat()),
        (SampleType::I16, 102, [i16::MIN, -1, i16::MAX].map(i16::to_le_bytes).concat()),
        (SampleType::I8, 103, vec![0x80, 0xff, 0x7f]),
    ] {
        let whole = raw(0, ONE_HERTZ, sample_type, "M/S", data.clone());
        let middle = raw(SECOND, ONE_HERTZ, sample_type, "M/S", data.chunks(data.len() / 3).nth(1).unwrap().into());
        let store = Store::with(std::slice::from_ref(&whole)).check(|store| {
            assert_eq!(store.packets(Window::ALL), [whole.clone().into()]);
            assert_eq!(store.packets(window(1, 2 * SECOND)), [middle.clone().into()]);
        });
        let chunk = &store.chunks(b"DATA")[0][0];
        assert_eq!((chunk[0], &chunk[16..]), (code, data.as_slice()));
    }
}

#[test]
fn individual_measurements_keep_their_own_times_and_are_not_stored_twice() {
    let times = [7 * SECOND, 0, MILLI];
    let store = Store::with(&times.map(|start| integers(start, Rate::new(1, 0), 5..6)));
    store.check(|store| {
        assert_eq!(store.put(integers(MILLI, Rate::INDIVIDUAL, 5..6)).duplicate, 1);
        assert_eq!(store.samples(Window::ALL), [0, MILLI, 7 * SECOND].map(|start| (at(start), 5.0)));
        assert_eq!(store.samples(window(1, 7 * SECOND)), [(at(MILLI), 5.0)]);
    });
}

#[test]
fn rational_rates_are_split_at_new_year_on_the_exact_sample() {
    for (samples, seconds) in [(100, 1), (3, 1), (1, 10), (7, 3), (65_535, 65_534)] {
        let start = -60 * SECOND;
        let time_of = |index: i32| at(start + i64::from(index) * i64::from(seconds) * SECOND / i64::from(samples));
        let expected: Vec<_> = (0..7000).map(|index| (time_of(index), f64::from(index))).collect();
        let (old_year, new_year) = expected.split_at(expected.partition_point(|(time, _)| *time < at(0)));
        let store = Store::with(&[integers(start, Rate::new(samples, seconds), 0..7000)]).check(|store| {
            assert_eq!(store.samples(Window::ALL), expected);
            assert_eq!(store.samples(window(-DAY, 0)), old_year);
            assert_eq!(store.samples(window(0, DAY)), new_year);
            assert_eq!(store.samples(Window::new(time_of(4), time_of(6))), expected[4..6]);
            assert_eq!(store.coverage(), [(Coverage::Data, Window::new(at(start), time_of(7000)))]);
        });
        let names = ["2020/XX/TEST/BHZ/XX.TEST..BHZ.2020.365.data", "2021/XX/TEST/BHZ/XX.TEST..BHZ.2021.000.data"];
        assert_eq!(store.site.files(), names);
        let counts: Vec<_> = store.chunks(b"DATA").concat().iter().map(|chunk| (chunk.len() - 16) / 4).collect();
        assert_eq!(counts, [old_year.len(), new_year.len()]);
    }
}

/// Sends `new` over samples that wait in memory, and over samples in a file. All that is stored has the value 1.
fn assert_trimmed(stored: &[Range<i64>], new: Range<i64>, expected: &[(Range<i64>, i32)]) {
    let kept = levels(expected).iter().filter(|(_, value)| *value == 2.0).count() as u64;
    let dropped = (new.end - new.start) as u64 - kept;
    for is_filed in [false, true] {
        let store = Store::with(&stored.iter().map(|seconds| level(seconds.clone(), 1)).collect::<Vec<_>>());
        let store = if is_filed { store.sealed() } else { store };
        let counts = store.put(level(new.clone(), 2));
        assert_eq!((counts.stored, counts.duplicate, counts.differing), (kept, dropped, dropped));
        let store = store.check(|store| assert_eq!(store.samples(Window::ALL), levels(expected)));
        assert!(store.data_chunks_per_file().iter().all(|count| *count == 1));
    }
}

#[test]
fn an_overlap_at_the_front_is_trimmed() {
    assert_trimmed(&[0..4, 4..10], 5..15, &[(0..10, 1), (10..15, 2)]);
}

#[test]
fn an_overlap_at_the_back_is_trimmed() {
    assert_trimmed(&[10..12, 12..20], 5..15, &[(5..10, 2), (10..20, 1)]);
}

#[test]
fn a_packet_inside_stored_samples_adds_nothing() {
    assert_trimmed(&[0..10, 10..20], 5..15, &[(0..20, 1)]);
}

#[test]
fn a_packet_that_spans_several_and_midnight_fills_only_the_gaps() {
    let expected = [(-9..-6, 2), (-6..-3, 1), (-3..2, 2), (2..4, 1), (4..5, 2), (5..8, 1), (8..12, 2)];
    assert_trimmed(&[-6..-3, 2..4, 5..8], -9..12, &expected);
}

#[test]
fn only_a_change_of_packet_type_or_unit_brings_a_new_head() {
    let photo = riffstore::Any::new("JPEG".parse().unwrap(), at(20 * SECOND), at(20 * SECOND), vec![1]).unwrap();
    let packets: [Packet; 6] = [
        raw(0, ONE_HERTZ, SampleType::I8, "M/S", vec![1]).into(),
        raw(SECOND, ONE_HERTZ, SampleType::I16, "M/S", vec![2, 0]).into(),
        raw(2 * SECOND, ONE_HERTZ, SampleType::I16, "V", vec![3, 0]).into(),
        record(3 * SECOND).into(),
        photo.into(),
        raw(30 * SECOND, ONE_HERTZ, SampleType::I16, "V", vec![4, 0]).into(),
    ];
    let store = Store::with(&packets).check(|store| assert_eq!(store.packets(Window::ALL), packets));
    let heads =
        [b"\x01\0\x01M/S\0", b"\x01\0\x01V\0\0\0", b"\x01\0\x02\0\0\0\0", b"\x01\0\x03\0\0\0\0", b"\x01\0\x01V\0\0\0"];
    assert_eq!(store.chunks(b"HEAD"), [heads]);
    assert_eq!(store.data_chunks_per_file(), [6]);
}

#[test]
fn a_short_window_reads_little_of_a_day_long_chunk() {
    let store = Store::with(&[integers(0, Rate::new(20, 1), 0..1_728_000)]).sealed();
    assert_eq!(store.data_chunks_per_file(), [1]);
    store.archive.close().unwrap();

    let read = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&read);
    let disk = WatchedDisk::new(move |call, _| {
        if let Call::Read(bytes) = call {
            counter.fetch_add(bytes, Relaxed);
        }
        Ok(())
    });
    let env_options = EnvOptions { disk, threads: false, ..EnvOptions::default() };
    let store =
        Store { archive: Archive::open_in(store.site.path("data"), Options::default(), env_options).unwrap(), ..store };
    read.store(0, Relaxed);
    let values: Vec<_> = store.samples(window(DAY / 2, DAY / 2 + SECOND)).iter().map(|(_, value)| *value).collect();
    assert_eq!(values, (864_000..864_020).map(f64::from).collect::<Vec<_>>());
    // One block of 64 KiB and a few index pages, of 6.9 MB.
    assert!((64 << 10..96 << 10).contains(&read.load(Relaxed)), "{read:?}");
}
