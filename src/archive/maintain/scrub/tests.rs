use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::pass::BYTES_PER_FILE;
use super::*;
use crate::archive::Archive;
use crate::archive::{EnvOptions, ItemWrites, Options};
use crate::file::{Mapped, check_frugally};
use crate::model::{NANOS_PER_DAY, Pattern, Points, Stream, Table, Time, Window};

const NOW: Time = Time::from_seconds(1_800_000_000);
/// In 2011 and in 2012.
const STARTS: [i64; 2] = [1_300_000_000, 1_340_000_000];
const FILES: u64 = 5;

fn open(directory: &TempDir) -> Archive {
    let env_options = EnvOptions { threads: false, clock: Arc::new(|| NOW), ..EnvOptions::default() };
    Archive::open_in(directory, Options::default(), env_options).unwrap()
}

fn put(archive: &Archive, name: &str, start: i64, count: i64) {
    let point = |second| (Time::from_seconds(second), fastrand::Rng::with_seed(second as u64).f64());
    archive.put(&name.parse::<Stream>().unwrap(), (start..start + count).map(point).collect::<Points>()).unwrap();
}

/// Two streams in two years, and a table outside them.
fn filled() -> (TempDir, Archive) {
    let directory = tempfile::tempdir().unwrap();
    let archive = open(&directory);
    STARTS
        .into_iter()
        .for_each(|start| ["a", "XX.B..BHZ"].into_iter().for_each(|name| put(&archive, name, start, 500)));
    let mut writes = ItemWrites::default();
    writes.put("@lines/3".parse::<Table>().unwrap(), b"key", &[7; 3000]);
    archive.store(writes).stamp.unwrap();
    archive.flush().unwrap();
    (directory, archive)
}

fn tree(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let shown = paths.filter(|path| !path.ends_with(".riffstore") && !path.ends_with(".riffstore-index"));
    shown
        .flat_map(|path| if path.is_dir() { tree(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() })
        .collect()
}

fn flip(path: &Path, offset: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[offset] ^= 1;
    fs::write(path, bytes).unwrap();
}

/// At this rate the position is saved after every file.
fn options() -> ScrubOptions {
    ScrubOptions { bytes_per_second: NonZeroU64::MIN, ..ScrubOptions::default() }
}

fn pass(archive: &Archive, mut pay: impl FnMut(u64) -> Result<()>) -> Result<()> {
    archive.scrubber().scrub(&mut Progress::load(archive.env()), &options(), &mut pay)
}

#[test]
fn a_pass_pays_for_every_byte_of_every_file_and_changes_none() {
    let (directory, archive) = filled();
    let (before, mut paid) = (tree(directory.path()), 0);
    pass(&archive, |bytes| {
        paid += bytes;
        Ok(())
    })
    .unwrap();
    let counters = &archive.counters().scrub;
    assert_eq!((before.len() as u64, counters.files.get(), counters.damaged_files.get()), (FILES, FILES, 0));
    assert!(counters.bytes.get() >= before.values().map(|bytes| bytes.len() as u64).sum());
    assert_eq!(paid, counters.bytes.get() + FILES * BYTES_PER_FILE);
    assert_eq!((counters.progress_millionths.get(), counters.completed_seconds.get()), (1_000_000, 1_800_000_000));
    assert!(tree(directory.path()) == before);
}

#[test]
fn damage_is_found_in_any_file_although_the_caches_hold_what_was_there() {
    let (directory, archive) = filled();
    archive.streams(&Pattern::all()).unwrap();
    for (earlier, (path, bytes)) in tree(directory.path()).into_iter().enumerate() {
        flip(&path, if earlier % 2 == 0 { bytes.len() - 30 } else { bytes.len() / 2 });
        let damaged = tree(directory.path());
        pass(&archive, |_| Ok(())).unwrap();
        assert_eq!(archive.counters().scrub.damaged_files.get(), earlier as u64 + 1, "{path:?}");
        assert!(tree(directory.path()) == damaged);
        fs::write(path, bytes).unwrap();
    }
}

#[test]
fn a_pass_resumes_after_a_restart_and_the_next_waits_for_its_interval() {
    let (directory, archive) = filled();
    drop(archive);
    for restart in 1..=FILES {
        let archive = open(&directory);
        assert_eq!(Progress::load(archive.env()).wait(NOW, &options()), None);
        let files = &archive.counters().scrub.files;
        let outcome = pass(&archive, |_| if files.get() == 1 { Err(Error::Closed) } else { Ok(()) });
        assert_eq!((files.get(), outcome.is_ok()), (1, restart == FILES));
    }
    let archive = open(&directory);
    let progress = Progress::load(archive.env());
    let wait = |days: i64| progress.wait(NOW.plus_nanos(days * NANOS_PER_DAY), &options());
    assert_eq!([wait(29), wait(30), wait(-400)], [Some(Duration::from_hours(24)), None, None]);
    assert_eq!(archive.counters().scrub.completed_seconds.get(), 1_800_000_000);
}

#[test]
fn a_file_that_grows_is_rewritten_or_is_removed_at_any_step_is_not_reported() {
    let changes: [fn(&Archive); 3] = [
        |archive| {
            STARTS.into_iter().for_each(|start| put(archive, "a", start + 86_400, 10));
            archive.flush().unwrap();
        },
        |archive| drop(archive.compact().unwrap()),
        |archive| drop(archive.purge(&Pattern::all(), Window::ALL).unwrap()),
    ];
    for change in changes {
        for chosen in 1..=12 {
            let ((_directory, archive), mut step) = (filled(), 0);
            pass(&archive, |_| {
                step += 1;
                if step == chosen {
                    change(&archive);
                }
                Ok(())
            })
            .unwrap();
            assert!(step >= chosen);
            assert_eq!(archive.counters().scrub.damaged_files.get(), 0);
        }
    }
}

#[test]
fn damage_that_is_repaired_while_it_is_read_is_not_reported() {
    let (directory, archive) = filled();
    tree(directory.path()).iter().for_each(|(path, bytes)| flip(path, bytes.len() / 2));
    let mut step = 0;
    pass(&archive, |_| {
        step += 1;
        if step == 2 {
            assert_eq!(archive.repair().unwrap().changed, FILES);
        }
        Ok(())
    })
    .unwrap();
    assert_eq!(archive.counters().scrub.damaged_files.get(), 0);
}

#[test]
fn a_file_whose_index_is_too_large_to_hold_has_its_data_and_pages_checked() {
    let directory = tempfile::tempdir().unwrap();
    let archive = open(&directory);
    put(&archive, "a", STARTS[0], 20_000);
    archive.compact().unwrap();
    let (path, bytes) = tree(directory.path()).pop_first().unwrap();
    let problems = || check_frugally(&Mapped::open(&path).unwrap(), 0).problems.len();
    assert_eq!(problems(), 0);
    // In the first block, a later one, the page and META.
    for offset in [1000, bytes.len() - 5000, bytes.len() - 2000, bytes.len() - 30] {
        flip(&path, offset);
        assert_ne!(problems(), 0, "{offset}");
        flip(&path, offset);
    }
}

#[test]
fn rests_keep_to_the_rate_and_grow_while_checkpoints_are_behind() {
    let options = ScrubOptions::default();
    assert_eq!([false, true].map(|is_behind| options.rest_for(8 << 20, is_behind).as_millis()), [500, 5000]);
}

/// At a byte a second, the first rest lasts 18 hours.
#[test]
fn closing_ends_a_scrub_that_rests() {
    let (_directory, archive) = filled();
    archive.counters().scrub.progress_millionths.set(1);
    archive.start_scrub(ScrubOptions { delay_seconds: 0, ..options() }).unwrap();
    while archive.counters().scrub.progress_millionths.get() == 1 {
        std::thread::yield_now();
    }
    archive.close().unwrap();
    assert_eq!(archive.counters().scrub.files.get(), 0);
}
