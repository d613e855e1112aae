//! The writer and lookups, against a list of what was written.

use super::*;
use crate::format::RAW_BLOCK_BYTES;

const TINY: IndexShape = IndexShape { page_items: 3, tail_bytes: 60, held_entries: 5 };

/// Every write holds whole records only, so the blocks come back as they went in.
fn assert_lookups_match(file: &TestFile, random: &mut fastrand::Rng, seconds: i64) {
    let source = file.source();
    assert_sound(&source);
    let mut model = file.blocks.clone();
    model.sort_by_key(|block| block.summary.start);
    assert_eq!(read(&source, Window::ALL).unwrap(), model);
    for _ in 0..20 {
        let start = random.i64(-5..seconds + 5);
        let window = Window::new(at(start), at(start + random.i64(1..30)));
        let overlaps = |block: &&Block| {
            let (start, end) = (block.summary.start, block.summary.end);
            start < window.end && (end > window.start || start == window.start)
        };
        assert_eq!(read(&source, window).unwrap(), model.iter().filter(overlaps).cloned().collect::<Vec<_>>());
    }
}

#[test]
fn appends_in_any_order_are_found_in_deep_trees() {
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut file = TestFile::new(CHANNEL, TINY);
        for _ in 0..30 {
            let packets: Vec<_> = (0..random.usize(1..8))
                .map(|_| match (random.i64(0..300), random.u8(0..4)) {
                    (second, 0) => miniseed(second, 2),
                    (second, 1) => any(second, random.i64(0..200), &[random.u8(..)]),
                    (second, _) => any(second, 0, &[random.u8(..)]),
                })
                .collect();
            file.write(State::Live, packets);
        }
        assert!(file.meta.as_ref().unwrap().trailer.height >= 4, "seed {seed}");
        assert_lookups_match(&file, &mut random, 300);
    }
}

#[test]
fn full_size_pages_grow_to_three_levels() {
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    assert_eq!(file.write(State::Sealed, (0..30_000).map(|second| any(second, 1, b""))).trailer.height, 3);
    file.write(State::Live, (0..200).map(|step| any(step * 149, 2, b"late")));
    assert_lookups_match(&file, &mut fastrand::Rng::with_seed(1), 30_000);
}

#[test]
fn an_earlier_length_shows_the_file_as_it_was() {
    let mut file = TestFile::new(CHANNEL, TINY);
    for second in (0..40).rev() {
        file.write(State::Live, [any(second, 0, b"x")]);
    }
    for (writes, len) in (1..).zip(&file.commits) {
        let blocks = read(&in_memory(file.bytes()[..*len].to_vec()), Window::ALL).unwrap();
        assert_eq!(records(&blocks), records(&file.blocks[..writes]));
    }
}

#[test]
fn reverse_backfill_keeps_the_tree_shallow() {
    let mut file = TestFile::new(CHANNEL, IndexShape { page_items: 8, tail_bytes: 0, held_entries: 5 });
    for second in (0..256).rev() {
        file.write(State::Live, [any(second, 0, b"x")]);
    }
    // Pages that are half full hold 4^4 entries in four levels.
    assert!(file.meta.as_ref().unwrap().trailer.height <= 4);
    assert_lookups_match(&file, &mut fastrand::Rng::with_seed(1), 256);
}

#[test]
fn points_come_back_in_time_and_then_arrival_order() {
    let mut random = fastrand::Rng::with_seed(2);
    let (mut file, mut model) = (TestFile::new("boiler/temperature", TINY), Vec::new());
    for _ in 0..40 {
        let new: Vec<_> =
            (0..random.usize(1..400)).map(|_| (at(random.i64(0..172_800) / 600 * 600), random.f64())).collect();
        file.write(State::Live, [new.iter().copied().collect::<Points>().into()]);
        model.extend(new);
    }
    model.sort_by_key(|(time, _)| *time);
    let source = file.source();
    assert_sound(&source);
    let mut blocks = Blocks::new(Lookup::new(source, Arc::new(file.meta.unwrap()), Window::ALL));
    let mut merged = Points::default();
    for piece in Merge::new(std::iter::from_fn(|| blocks.next_piece())) {
        let Piece::Points(points, _) = piece.unwrap() else { panic!("only points were written") };
        merged.append(&points);
    }
    assert_eq!(merged, model.into_iter().collect());
}

fn data_chunks(source: &Mapped) -> Vec<u64> {
    let chunks = Walker::new(source).map(Result::unwrap).filter(|chunk| matches!(chunk.content, Content::Data(_)));
    chunks.map(|chunk| chunk.end - chunk.body()).collect()
}

#[test]
fn contiguous_samples_share_one_chunk_with_an_entry_per_block() {
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    file.write(State::Sealed, (0..864).map(|part| raw(part * 100..part * 100 + 100)));
    let source = file.source();
    assert_sound(&source);
    assert_eq!(data_chunks(&source), [16 + 86_400 * 4]);
    let blocks = read(&source, Window::ALL).unwrap();
    assert_eq!(blocks.len(), (86_400 * 4_usize).div_ceil(RAW_BLOCK_BYTES));
    assert_eq!(records(&blocks), records(&file.blocks));
    assert_eq!(read(&source, Window::new(at(50_000), at(50_001))).unwrap().len(), 1);
}

#[test]
fn a_gap_or_midnight_starts_a_new_chunk() {
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    file.write(State::Sealed, [raw(0..10), raw(11..20), raw(20..30), raw(86_390..86_405)]);
    assert_sound(&file.source());
    assert_eq!(data_chunks(&file.source()), [10, 19, 10, 5].map(|samples| 16 + 4 * samples));
}

#[test]
fn samples_between_microseconds_keep_their_times() {
    let thirds = Raw::new(at(0), Rate::new(3, 1), SampleType::I8, "M".parse().unwrap(), vec![1; 150_000]).unwrap();
    let mut file = TestFile::new(CHANNEL, IndexShape::default());
    file.write(State::Sealed, [1..70_001, 70_001..150_000].map(|range| thirds.slice(range).into()));
    assert_sound(&file.source());
    assert_eq!(data_chunks(&file.source()).len(), 1);
    assert_eq!(records(&read(&file.source(), Window::ALL).unwrap()), records(&file.blocks));
}

#[test]
fn a_label_that_comes_later_is_kept() {
    let labelled: Stream = "boiler/temperature".parse().unwrap();
    let mut file = TestFile::new(&labelled.id().to_string(), TINY);
    file.write(State::Live, [points([1])]);
    file.stream = labelled.clone();
    file.write(State::Live, [points([2])]);
    assert_sound(&file.source());
    assert_eq!(read_meta(&file.source()).unwrap().stream, labelled);
}
