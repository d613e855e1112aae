//! Small files of every packet type, cut at every length and with every byte flipped.

use super::*;
use crate::format::{FORMAT_VERSION, Footer};
use crate::model::Error;

/// Makes a packet that starts at this second and lasts under ten.
type Maker = fn(i64) -> Packet;

const POINTS: Maker = |second| points([second, second + 1, second + 1, second + 5]);
const RAW: Maker = |second| raw(second..second + 6);
const ANY: Maker = |second| any(second, 2, b"DATA\x04\0\0\0ringHEAD\x07\0\0\0");
const MINISEED: Maker = |second| miniseed(second, if second % 20 == 0 { 2 } else { 3 });
const MIXED: Maker = |second| [POINTS, RAW, ANY, MINISEED][(second / 10 % 4) as usize](second);

fn sealed(stream: &str, make: Maker) -> TestFile {
    let mut file = TestFile::new(stream, IndexShape::default());
    file.write(State::Sealed, [0, 10, 20, 30].map(make));
    file
}

/// It has earlier METAs, a page and entries in its last META.
fn live(stream: &str, make: Maker) -> TestFile {
    let mut file = TestFile::new(stream, IndexShape::default());
    file.write(State::Live, [make(30)]);
    file.shape.tail_bytes = 0;
    file.write(State::Live, [make(0), make(10)]);
    file.shape = IndexShape::default();
    file.write(State::Live, [make(20)]);
    file
}

fn is_in(windows: &[Window], time: Time) -> bool {
    windows.iter().any(|window| window.contains(time))
}

/// Holds reading, checking and salvaging of `bytes` to what was `written`. Returns the salvage.
fn assert_honest(bytes: Vec<u8>, written: &[(Time, Vec<u8>)], may_seem_whole: bool, case: &str) -> Salvage {
    let source = in_memory(bytes);
    match read(&source, Window::ALL) {
        Ok(blocks) => assert_eq!(records(&blocks), written, "{case}"),
        Err(error) => assert!(matches!(error, Error::Damaged { offset, .. } if offset <= source.size()), "{case}"),
    }
    assert!(!check(&source).problems.is_empty(), "{case}: check saw nothing");

    let saved = salvage(&source, the_day()).unwrap();
    assert!(saved.entries.is_sorted_by(|left, right| left.sort_key() < right.sort_key()), "{case}");
    let mut missing = written.to_vec();
    for record in records(&saved_blocks(&source, &saved)) {
        match missing.iter().position(|wanted| *wanted == record) {
            Some(position) => drop(missing.remove(position)),
            None => {
                assert!(!written.contains(&record), "{case}: {record:?} is there twice");
                assert!(is_in(&saved.unchecked, record.0), "{case}: {record:?} is wrong");
            }
        }
    }
    for (time, _) in missing.iter().filter(|_| !may_seem_whole) {
        assert!(is_in(&saved.lost, *time), "{case}: {time} is missing from {saved:?}");
    }
    saved
}

fn flip_every_byte(file: &TestFile) {
    let (bytes, written) = (file.bytes(), records(&file.blocks));
    let intact = salvage(&file.source(), the_day()).unwrap();
    assert_sound(&file.source());
    assert_eq!(records(&saved_blocks(&file.source(), &intact)), written);
    for position in 0..bytes.len() {
        let is_padding = bytes[position.saturating_sub(16)..].iter().take(32).all(|byte| *byte == 0);
        for mask in &[0x01, 0x20, 0xff][..if is_padding { 1 } else { 3 }] {
            let (mut flipped, case) = (bytes.clone(), format!("byte {position} ^ {mask:#x}"));
            flipped[position] ^= mask;
            assert!(!check_ours_or_caps(&in_memory(flipped.clone())).problems.is_empty(), "{case}: taken for CAPS");
            let saved = assert_honest(flipped, &written, false, &case);
            let hit =
                intact.entries.iter().find(|entry| (entry.offset..entry.end_offset()).contains(&(position as u64)));
            let kept: u64 = saved.entries.iter().map(|entry| entry.summary.records()).sum();
            assert_eq!(kept, written.len() as u64 - hit.map_or(0, |entry| entry.summary.records()), "{case}");
            if let Some(entry) = hit {
                assert_eq!(
                    saved.lost,
                    [Window::new(entry.summary.start, entry.summary.last().plus_nanos(1))],
                    "{case}"
                );
            }
        }
    }
}

fn cut_at_every_length(file: &TestFile) {
    let (bytes, written) = (file.bytes(), records(&file.blocks));
    let entries = salvage(&file.source(), the_day()).unwrap().entries;
    let ends: Vec<_> = Walker::new(&file.source()).map(|chunk| chunk.unwrap().end as usize).collect();
    // A file that is cut right behind a META is the file as it once was.
    for len in (0..bytes.len()).filter(|len| !file.commits.contains(len)) {
        // Whole CAPS chunks before our first page or META are a sound CAPS file.
        let cut = in_memory(bytes[..len].to_vec());
        let is_caps = ends.contains(&len) && check_ours_or_caps(&cut).problems.is_empty();
        let saved = assert_honest(bytes[..len].to_vec(), &written, is_caps, &format!("cut to {len}"));
        for whole in entries.iter().filter(|entry| entry.end_offset() <= len as u64) {
            assert!(saved.entries.iter().any(|entry| entry.crc == whole.crc), "cut to {len}: {whole:?} was dropped");
        }
    }
}

fn survives(stream: &str, make: Maker) {
    for file in [sealed(stream, make), live(stream, make)] {
        flip_every_byte(&file);
        cut_at_every_length(&file);
    }
}

#[test]
fn damage_to_points_is_never_silent() {
    survives("boiler/temperature", POINTS);
}

#[test]
fn damage_to_raw_samples_is_never_silent() {
    survives(CHANNEL, RAW);
}

#[test]
fn damage_to_any_packets_is_never_silent() {
    survives(CHANNEL, ANY);
}

#[test]
fn damage_to_miniseed_is_never_silent() {
    survives(CHANNEL, MINISEED);
}

#[test]
fn damage_to_mixed_packets_is_never_silent() {
    survives(CHANNEL, MIXED);
}

#[test]
fn a_wiped_stretch_loses_nothing_silently() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut file = TestFile::new(CHANNEL, IndexShape { page_items: 4, tail_bytes: 100, held_entries: 5 });
    for write in 0..6 {
        file.write(State::Live, (0..5).map(|step| MIXED((step * 6 + write) * 10)));
    }
    let (bytes, written) = (file.bytes(), records(&file.blocks));
    for round in 0..300 {
        let (mut wiped, start) = (bytes.clone(), random.usize(..bytes.len()));
        let stretch = &mut wiped[start..bytes.len().min(start + random.usize(1..20_000))];
        if round % 2 == 0 {
            stretch.fill(0)
        } else {
            random.fill(stretch)
        }
        if wiped != bytes {
            let source = in_memory(wiped);
            assert!(!check(&source).problems.is_empty(), "round {round}");
            let saved = salvage(&source, the_day()).unwrap();
            let kept = records(&saved_blocks(&source, &saved));
            let is_reported = |time| is_in(&saved.lost, time) || is_in(&saved.unchecked, time);
            assert!(written.iter().all(|record| kept.contains(record) || is_reported(record.0)), "round {round}");
            assert!(kept.iter().all(|record| written.contains(record) || is_in(&saved.unchecked, record.0)));
        }
    }
}

#[test]
fn a_lost_leaf_with_its_data_costs_only_its_own_span() {
    let mut file = TestFile::new(CHANNEL, IndexShape { page_items: 3, tail_bytes: 0, held_entries: 5 });
    file.write(State::Sealed, (0..9).map(|step| any(step * 10, 2, b"picture")));
    let chunks: Vec<_> = Walker::new(&file.source()).map(Result::unwrap).collect();
    let mut bytes = file.bytes();
    // SID, HEAD, nine DATA chunks, three leaves: the fifth record is in the second leaf.
    for chunk in [&chunks[6], &chunks[12]] {
        bytes[chunk.offset as usize..chunk.end as usize].fill(0xee);
    }
    let saved = salvage(&in_memory(bytes), the_day()).unwrap();
    assert_eq!(saved.lost, [Window::new(at(30), at(52))]);
    assert_eq!(saved.unchecked, [Window::new(at(30), at(32)), Window::new(at(50), at(52))]);
    let stamps: Vec<_> = saved.entries.iter().map(|entry| entry.summary.stamp.0).collect();
    assert_eq!(stamps, [1, 2, 3, 0, 0, 7, 8, 9]);
}

#[test]
fn pages_confirm_the_data_when_meta_is_damaged() {
    let file = sealed(CHANNEL, RAW);
    let mut bytes = file.bytes();
    *bytes.last_mut().unwrap() ^= 1;
    let saved = salvage(&in_memory(bytes), the_day()).unwrap();
    assert_eq!((saved.lost, saved.unchecked, saved.stream), (vec![], vec![], Some(file.stream.clone())));
    assert_eq!(saved.entries, salvage(&file.source(), the_day()).unwrap().entries);
}

#[test]
fn an_archive_file_inside_an_any_packet_is_not_taken_for_data() {
    let inner = sealed("boiler/temperature", POINTS).bytes();
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    file.write(State::Live, [any(100, 0, &inner), any(200, 0, b"after")]);
    let (bytes, written) = (file.bytes(), records(&file.blocks));
    let second = Walker::new(&file.source()).nth(3).unwrap().unwrap();

    let mut flipped = bytes[..second.end as usize].to_vec();
    flipped[second.offset as usize] ^= 1;
    let source = in_memory(flipped);
    assert_eq!(records(&saved_blocks(&source, &salvage(&source, the_day()).unwrap())), written[..1]);
    for len in (100..second.offset as usize).step_by(7) {
        assert_honest(bytes[..len].to_vec(), &written, false, &format!("cut to {len}"));
    }
}

#[test]
fn a_newer_format_is_neither_damage_nor_salvaged() {
    let mut bytes = sealed(CHANNEL, RAW).bytes();
    let (len, meta) = (bytes.len(), Footer::find(&bytes).unwrap().chunk_bytes as usize);
    bytes[len - 12..len - 10].copy_from_slice(&(FORMAT_VERSION + 1).to_le_bytes());
    let crc = crc32fast::hash(&bytes[len - meta..len - 4]);
    bytes[len - 4..].copy_from_slice(&crc.to_le_bytes());
    assert!(matches!(check(&in_memory(bytes.clone())).problems[..], [Error::NewerFormat { .. }]));
    for tail in [&b""[..], b"DATA and then nothing"] {
        let source = in_memory([&bytes, tail].concat());
        assert!(matches!(salvage(&source, the_day()), Err(Error::NewerFormat { .. })));
    }
}

#[test]
fn wrong_totals_under_a_right_checksum_are_noticed() {
    let file = live(CHANNEL, MIXED);
    let lies: [fn(&mut Meta); 4] = [
        |meta| meta.trailer.records += 1,
        |meta| meta.trailer.last = at(0),
        |meta| meta.trailer.dead_bytes = 0,
        |meta| meta.tail.clear(),
    ];
    for lie in lies {
        let (mut meta, mut bytes) = (file.meta.clone().unwrap(), file.bytes());
        lie(&mut meta);
        bytes.truncate(meta.trailer.offset as usize);
        meta.put(meta.trailer.offset, &mut bytes);
        assert_eq!(check(&in_memory(bytes)).problems.len(), 1);
    }
}

#[test]
fn the_list_of_problems_is_bounded() {
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    file.write(State::Sealed, (0..300).map(|second| any(second, 0, b"~")));
    let mut bytes = file.bytes();
    for entry in salvage(&file.source(), the_day()).unwrap().entries {
        bytes[entry.end_offset() as usize - 1] = 0;
    }
    assert_eq!(check(&in_memory(bytes)).problems.len(), 100);
}

#[test]
fn a_failing_disk_is_not_taken_for_damage() {
    struct FailingAt(Mapped, std::cell::Cell<i32>);
    impl Source for FailingAt {
        fn path(&self) -> std::path::PathBuf {
            self.0.path()
        }
        fn size(&self) -> u64 {
            self.0.size()
        }
        fn fetch(&self, offset: u64, len: usize) -> Result<bytes::Bytes> {
            match self.1.replace(self.1.get() - 1) {
                0 => Err(Error::io("read", self.path(), std::io::ErrorKind::Other.into())),
                _ => self.0.fetch(offset, len),
            }
        }
    }
    let bytes = live(CHANNEL, MIXED).bytes();
    for len in [bytes.len(), bytes.len() - 1] {
        for reads in 0..100 {
            let disk = || FailingAt(in_memory(bytes[..len].to_vec()), reads.into());
            let (salvaged, checked) = (disk(), disk());
            assert_eq!(matches!(salvage(&salvaged, the_day()), Err(Error::Io { .. })), salvaged.1.get() < 0);
            assert_eq!(matches!(check(&checked).problems.last(), Some(Error::Io { .. })), checked.1.get() < 0);
        }
    }
}

#[test]
fn index_that_is_checked_in_parts_shows_the_same_damage() {
    let mut file = TestFile::new(CHANNEL, IndexShape { page_items: 8, tail_bytes: 100, ..IndexShape::default() });
    // The order of the index is not that of the offsets.
    for first in [20, 0, 10] {
        file.write(State::Live, (first..150).step_by(30).map(MIXED));
    }
    let (source, bytes) = (file.source(), file.bytes());
    let meta = read_meta(&source).unwrap();
    let (mut offsets, mut rest) = (Vec::new(), Some(0));
    while let Some(from) = rest {
        let part = Survey::of_part(&source, &meta, from, 2).unwrap();
        assert!((1..4).contains(&part.entries.len()));
        offsets.extend(part.entries.iter().map(|entry| entry.offset));
        rest = part.rest();
    }
    assert!(offsets.len() == 15 && offsets.is_sorted_by(|left, right| left < right), "{offsets:?}");

    for position in (0..bytes.len()).filter(|position| bytes[*position] != 0) {
        let mut flipped = bytes.clone();
        flipped[position] ^= 0x20;
        let source = in_memory(flipped);
        let [whole, in_parts] = [check(&source), check::check_in_parts(&source, 2)].map(|checked| checked.problems);
        assert!(!whole.is_empty() && format!("{whole:?}") == format!("{in_parts:?}"), "{whole:?} {in_parts:?}");
    }
}
