//! To another file system `mv` copies a year and then deletes it, while records go on being filed in it.

use std::fs;
use std::os::unix::fs::symlink;

use riffstore::{Pattern, Window};

use crate::common::files_under;
use crate::scene::{BOILER, STREAMS, Scene, copy_tree, stream, year};

fn links(scene: &Scene) -> usize {
    let directory = scene.data(".riffstore/links");
    if directory.exists() { files_under(&directory).len() } else { 0 }
}

/// The copy lacks a record on a day that it has, and those of two later days.
fn copied_and_written_to() -> Scene {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3]);
    scene.restart();
    copy_tree(&scene.data("2019"), &scene.site.path("shelf"));
    scene.put_all(2019, &[3, 4, 200]);
    scene.archive().flush().unwrap();
    scene
}

fn wait_for_the_copy_to_count_as_complete(scene: &Scene) {
    (0..3).for_each(|_| scene.wait(301));
    assert_eq!(scene.get("/healthz").1, "ok\n");
    scene.assert_whole(2019);
    assert_eq!(scene.archive().verify().unwrap().findings, []);
}

#[test]
fn records_that_were_filed_after_the_copy_are_there_when_it_is_back() {
    let events: [fn(&mut Scene); 4] =
        [|_| {}, |scene| drop(scene.archive().compact().unwrap()), Scene::crash, |scene| scene.wait(80_000)];
    for (before, after) in events.into_iter().zip([Scene::restart, Scene::crash, |_: &mut Scene| {}, Scene::crash]) {
        let mut scene = copied_and_written_to();
        before(&mut scene);
        fs::remove_dir_all(scene.data("2019")).unwrap();
        scene.wait(1);
        after(&mut scene);
        scene.wait(3 * 86_400);
        assert!(scene.get("/healthz").1.contains("warning: rescued files: 11\n"), "{}", scene.get("/healthz").1);
        let findings = scene.archive().verify().unwrap().findings;
        assert_eq!(
            findings.iter().filter(|finding| finding.path.starts_with(scene.data(".riffstore/links"))).count(),
            11
        );
        copy_tree(&scene.site.path("shelf"), &scene.data("2019"));
        scene.wait(1);
        scene.assert_whole(2019);
        wait_for_the_copy_to_count_as_complete(&scene);
    }
}

#[test]
fn equal_points_are_all_kept_whenever_they_were_written() {
    let mut scene = Scene::new();
    let put = |scene: &Scene| {
        scene.archive().put(&stream(BOILER), Scene::packet(BOILER, 2019, 3, 7)).unwrap();
        let _ = scene.archive().flush();
    };
    put(&scene);
    copy_tree(&scene.data("2019"), &scene.site.path("shelf"));
    put(&scene);
    fs::remove_dir_all(scene.data("2019")).unwrap();
    put(&scene);
    symlink(scene.site.path("shelf"), scene.data("2019")).unwrap();
    scene.model.insert((BOILER, 2019), vec![7; 3]);
    scene.wait(1);
    scene.assert_whole(2019);
    wait_for_the_copy_to_count_as_complete(&scene);
}

#[test]
fn backup_by_hard_links_does_not_pass_for_a_rename_once_the_copy_is_here() {
    let scene = copied_and_written_to();
    for (number, file) in files_under(&scene.data("2019")).iter().enumerate() {
        fs::hard_link(file, scene.site.path(&format!("backup-{number}"))).unwrap();
    }
    fs::remove_dir_all(scene.data("2019")).unwrap();
    symlink(scene.site.path("shelf"), scene.data("2019")).unwrap();
    wait_for_the_copy_to_count_as_complete(&scene);
}

#[test]
fn year_that_is_linked_back_before_its_absence_is_seen_is_whole() {
    let mut scene = copied_and_written_to();
    fs::remove_dir_all(scene.data("2019")).unwrap();
    symlink(scene.site.path("shelf"), scene.data("2019")).unwrap();
    scene.put_all(2019, &[4]);
    scene.wait(1);
    scene.crash();
    scene.assert_whole(2019);
    wait_for_the_copy_to_count_as_complete(&scene);
}

#[test]
fn nothing_is_filed_again_while_the_year_is_being_deleted() {
    let scene = copied_and_written_to();
    for path in fs::read_dir(scene.data("2019")).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
    }
    scene.wait(3601);
    fs::remove_dir(scene.data("2019")).unwrap();
    fs::rename(scene.site.path("shelf"), scene.data("2019")).unwrap();
    wait_for_the_copy_to_count_as_complete(&scene);
}

#[test]
fn purge_is_not_undone_by_a_rescue() {
    let mut scene = copied_and_written_to();
    let late = Window::new(year(2019).start.plus_nanos(3 * 86_400_000_000_000), year(2019).end);
    assert_eq!(scene.archive().purge(&Pattern::all(), late).unwrap().records, 10);
    scene.model.values_mut().for_each(|values| values.truncate(2));
    fs::remove_dir_all(scene.data("2019")).unwrap();
    fs::rename(scene.site.path("shelf"), scene.data("2019")).unwrap();
    assert_eq!(scene.archive().purge(&BOILER.parse().unwrap(), Window::ALL).unwrap().findings, []);
    scene.model.remove(&(BOILER, 2019));
    wait_for_the_copy_to_count_as_complete(&scene);
}

#[test]
fn older_file_that_is_restored_over_a_newer_one_loses_nothing() {
    let scene = copied_and_written_to();
    for name in ["XX.RAW..HHZ", "XX.SEED..BHZ"] {
        let file = scene.files_of(name, 2019).remove(0);
        fs::rename(scene.site.path("shelf").join(file.strip_prefix(scene.data("2019")).unwrap()), file).unwrap();
    }
    scene.wait(3601);
    scene.assert_whole(2019);
}

#[test]
fn repair_brings_back_a_file_that_was_deleted_soon_after_a_write() {
    let scene = copied_and_written_to();
    fs::remove_file(&scene.files_of(BOILER, 2019)[0]).unwrap();
    let findings = scene.archive().repair().unwrap().findings;
    assert!(matches!(&findings[..], [only] if only.problem.ends_with("were rescued") && only.lost.is_empty()));
    scene.assert_whole(2019);
}

#[test]
fn links_go_with_a_rename_and_with_a_clean_stop() {
    let mut scene = copied_and_written_to();
    assert_eq!(links(&scene), files_under(&scene.data("2019")).len());
    scene.restart();
    assert_eq!(links(&scene), 0);
    scene.put_all(2019, &[3]);
    scene.archive().flush().unwrap();
    assert_eq!(links(&scene), STREAMS.len());
    fs::rename(scene.data("2019"), scene.site.path("renamed")).unwrap();
    scene.wait(1);
    assert_eq!(links(&scene), 0);
}

#[test]
fn link_goes_a_day_after_the_last_write() {
    let mut scene = Scene::new();
    scene.put(BOILER, 2019, 3);
    scene.archive().compact().unwrap();
    let now =
        std::time::UNIX_EPOCH + std::time::Duration::from_secs(crate::scene::time(crate::scene::NOW).seconds() as u64);
    fs::File::open(&scene.files_of(BOILER, 2019)[0]).unwrap().set_modified(now).unwrap();
    for (seconds, expected) in [(82_000, 1), (8_000, 0)] {
        scene.wait(seconds);
        assert_eq!(links(&scene), expected);
    }
}
