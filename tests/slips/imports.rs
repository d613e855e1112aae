//! Importing an archive that has not filed all that it acknowledged.

use std::fs;
use std::path::PathBuf;

use riffstore::Table;
use riffstore::internals::archive::ItemWrites;
use rustix::io::Errno;

use crate::common::{Ran, files_under};
use crate::scene::{Ban, Scene};

/// Its records are in files, in files and the journal, in parked files, and in the journal alone.
fn source() -> Scene {
    let mut scene = Scene::new();
    [2019, 2020].into_iter().for_each(|year| scene.put_all(year, &[3]));
    scene.archive().flush().unwrap();
    scene.ban("2019", Ban::Writing(Errno::ACCESS));
    scene.put_all(2019, &[4]);
    assert!(scene.archive().flush().is_err());
    [2019, 2020, 2021].into_iter().for_each(|year| scene.put_all(year, &[3, 5]));
    scene
}

fn contents(scene: &Scene) -> Vec<(PathBuf, Vec<u8>)> {
    files_under(&scene.data("")).into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn import(source: &Scene, part: &str) -> (Ran, Scene) {
    let (before, mut target) = (contents(source), Scene::new());
    target.stop();
    let ran = target.site.run(&format!("import {}", source.data(part).display()));
    assert!(contents(source) == before, "the source was changed");
    target.model = source.model.clone();
    target.start();
    (ran, target)
}

#[test]
fn journal_and_parked_files_of_a_running_or_killed_archive_come_along() {
    let mut source = source();
    for is_killed in [false, true] {
        if is_killed {
            source.kill();
        }
        let (ran, target) = import(&source, "");
        assert!(ran.code == 0 && ran.stdout.contains(": 45 stored, 0 duplicate"), "{ran:?}");
        [2019, 2020, 2021].into_iter().for_each(|year| target.assert_whole(year));
    }
}

#[test]
fn one_year_brings_just_its_own_part_of_them() {
    let (ran, mut target) = import(&source(), "2019");
    assert_eq!(ran.code, 0, "{ran:?}");
    target.model.retain(|(_, year), _| *year == 2019);
    [2019, 2020, 2021].into_iter().for_each(|year| target.assert_whole(year));
}

#[test]
fn what_cannot_be_taken_from_the_journal_is_told() {
    let (mut source, mut writes) = (source(), ItemWrites::default());
    writes.put(Table::Lines(1), b"key", b"value");
    source.archive().store(writes).stamp.unwrap();
    source.kill();
    let segment = source.data(".riffstore/journal/0000000001");
    let mut bytes = fs::read(&segment).unwrap();
    bytes[130] ^= 1;
    fs::write(segment, bytes).unwrap();
    let (ran, target) = import(&source, "");
    assert!(ran.code == 3 && ran.stderr.contains("@lines/1") && ran.stderr.contains("journal is damaged"), "{ran:?}");
    target.assert_whole(2021);
}
