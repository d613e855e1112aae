//! A file that is absent here is never a reason to delete its copy at a place.

use std::fs;
use std::path::PathBuf;

use riffstore::internals::archive::ColdTask;
use riffstore::internals::disk::Address;
use riffstore::{Pattern, Report, Window};

use crate::common::files_under;
use crate::scene::{BOILER, STREAMS, Scene, copy_tree, stream, time, year};

/// Twice, since an object is deleted one sync after it has left the manifest.
fn sync(scene: &Scene) -> Report {
    scene.archive().compact().unwrap();
    [(); 2].map(|()| scene.cold(|to| ColdTask::Sync { to }).unwrap())[1].clone()
}

fn objects(scene: &Scene) -> Vec<PathBuf> {
    files_under(&scene.site.path("place/files"))
}

fn listed(scene: &Scene) -> usize {
    fs::read_to_string(&files_under(&scene.site.path("place/manifests"))[0]).unwrap().matches("\"sha256\"").count()
}

fn synced() -> (Scene, Vec<PathBuf>) {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3, 4]);
    assert_eq!(sync(&scene).findings, []);
    let objects = objects(&scene);
    assert_eq!((objects.len(), listed(&scene)), (7, 7));
    // No safety link is left to bring a file back.
    scene.restart();
    scene.assert_whole(2019);
    (scene, objects)
}

#[test]
fn copies_of_deleted_files_stay_and_the_files_are_named() {
    let (mut scene, before) = synced();
    let deleted = STREAMS.map(|name| scene.files_of(name, 2019).remove(0));
    deleted.iter().for_each(|file| fs::remove_file(file).unwrap());
    scene.restart();
    let named = |scene: &Scene| Vec::from_iter(sync(scene).findings.into_iter().map(|finding| finding.path));
    assert!(deleted.iter().all(|file| named(&scene).contains(file)));
    assert_eq!((objects(&scene), listed(&scene)), (before.clone(), 7));

    // A late record makes a new file for the same day, which is no newer generation.
    scene.put_all(2019, &[3]);
    assert_eq!(named(&scene).len(), 5);
    assert_eq!((objects(&scene), listed(&scene)), (before.clone(), 7));

    scene.stop();
    scene.site.ok("import place/files");
    scene.start();
    assert_eq!(sync(&scene).findings, []);
    scene.assert_whole(2019);
    assert_eq!((objects(&scene).iter().filter(|object| before.contains(object)).count(), listed(&scene)), (2, 7));
}

#[test]
fn copies_of_a_year_whose_disk_is_not_mounted_stay() {
    let (mut scene, before) = synced();
    scene.stop();
    fs::rename(scene.data("2019"), scene.site.path("disk")).unwrap();
    for has_mount_point in [true, false] {
        if has_mount_point { fs::create_dir(scene.data("2019")) } else { fs::remove_dir(scene.data("2019")) }.unwrap();
        for _ in 0..2 {
            let ran = scene.site.run("cold sync --to place");
            let (problem, count) = if has_mount_point { ("mount its disk", 1) } else { ("it is missing here", 7) };
            assert_eq!((ran.code, ran.stdout.matches(problem).count()), (3, count), "{ran:?}");
        }
        assert_eq!((objects(&scene), listed(&scene)), (before.clone(), 7));
    }
}

#[test]
fn older_copy_that_is_restored_does_not_supersede_the_newer_one() {
    let (mut scene, _) = synced();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    scene.put_all(2019, &[3]);
    assert_eq!(sync(&scene).findings, []);
    let newer = objects(&scene);
    copy_tree(&scene.site.path("backup"), &scene.data("2019"));
    assert_eq!((sync(&scene).findings.len(), objects(&scene)), (5, newer));
}

#[test]
fn recorded_purge_and_newer_generation_do_retire_a_copy() {
    let (mut scene, before) = synced();
    scene.archive().purge(&Pattern::all(), Window::new(time("2019-01-03"), time("2019-01-04"))).unwrap();
    scene.put_all(2019, &[4]);
    scene.archive().pack(2019).unwrap();
    assert_eq!(sync(&scene).findings, []);
    assert!(objects(&scene).len() == 5 && objects(&scene).iter().all(|object| !before.contains(object)));
    let log = fs::read_to_string(scene.data(".riffstore/deletions.log")).unwrap();
    assert!(log.contains(r#""stream":"boiler/flow","start":"2019-01-03T00:00:00Z","end":"2019-01-04T00:00:00Z""#));
}

#[test]
fn purge_does_not_speak_for_records_that_came_after_it() {
    let (mut scene, _) = synced();
    scene.archive().purge(&Pattern::all(), year(2019)).unwrap();
    scene.put(BOILER, 2019, 3);
    assert_eq!((sync(&scene).findings, objects(&scene).len()), (vec![], 1));
    scene.stop();
    fs::remove_file(&scene.files_of(BOILER, 2019)[0]).unwrap();
    scene.start();
    assert_eq!((sync(&scene).findings.len(), objects(&scene).len()), (1, 1));
}

#[test]
fn purge_that_was_undone_from_a_backup_does_not_speak_for_a_later_loss() {
    let (mut scene, before) = synced();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    scene.archive().purge(&Pattern::all(), Window::ALL).unwrap();
    copy_tree(&scene.site.path("backup"), &scene.data("2019"));
    assert_eq!(sync(&scene).findings, []);
    scene.stop();
    fs::remove_dir_all(scene.data("2019")).unwrap();
    scene.start();
    assert_eq!((sync(&scene).findings.len(), objects(&scene)), (7, before));
}

#[test]
fn purge_names_a_year_that_is_away_and_does_not_speak_for_it() {
    let (mut scene, before) = synced();
    scene.put_all(2020, &[3]);
    fs::rename(scene.data("2019"), scene.site.path("shelf")).unwrap();
    let report = scene.archive().purge(&Pattern::all(), Window::ALL).unwrap();
    assert_eq!((report.records, report.findings.len(), &report.findings[0].path), (5, 1, &scene.data("2019")));
    assert_eq!((sync(&scene).findings.len(), objects(&scene)), (7, before));
}

#[test]
fn purge_inside_a_file_speaks_for_every_place() {
    let mut scene = Scene::new();
    [3, 4, 5].into_iter().for_each(|day| _ = scene.put(BOILER, 2019, day));
    let places = ["near", "far"].map(|name| ColdTask::Sync { to: Address::Folder(scene.site.path(name)) });
    scene.archive().compact().unwrap();
    places.iter().for_each(|sync| assert_eq!(scene.archive().run_cold(sync).unwrap().changed, 1));
    scene.archive().purge(&Pattern::all(), Window::new(time("2019-01-04"), time("2019-01-05"))).unwrap();
    for sync in &places {
        let report = scene.archive().run_cold(sync).unwrap();
        assert_eq!((report.changed, report.findings), (1, vec![]));
    }
}

#[test]
fn file_that_is_served_from_its_place_is_no_longer_missed() {
    let (mut scene, _) = synced();
    fs::remove_file(&scene.files_of(BOILER, 2019)[0]).unwrap();
    assert_eq!(scene.archive().verify().unwrap().findings.len(), 1);
    scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap();
    scene.stop();
    fs::copy(&files_under(&scene.site.path("place/manifests"))[0], scene.data("2019.cold")).unwrap();
    scene.start();
    scene.assert_whole(2019);
    assert_eq!(scene.archive().verify().unwrap().findings, []);
}

fn moved() -> Scene {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3, 4]);
    assert_eq!(scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap().changed, 7);
    scene
}

#[test]
fn move_after_the_loss_of_the_marker_forgets_no_file() {
    let mut scene = moved();
    scene.stop();
    fs::remove_file(scene.data("2019.cold")).unwrap();
    scene.start();
    scene.put_all(2019, &[4, 200]);
    let report = scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap();
    assert_eq!(report.findings.iter().filter(|finding| finding.problem.contains("its copy stays")).count(), 7);
    assert!(report.findings.iter().any(|finding| finding.problem.contains("to this name")), "{report:?}");
    // So far from now, one file of the table takes the whole year, and that shares days with its lost one.
    assert_eq!(listed(&scene), 7 + 4);
    scene.stop();
    fs::copy(&files_under(&scene.site.path("place/manifests"))[0], scene.data("2019.cold")).unwrap();
    scene.start();
    scene.assert_whole(2019);
}

#[test]
fn move_brings_back_nothing_that_a_release_without_a_log_has_purged() {
    let mut scene = moved();
    scene.cold(|_| ColdTask::Recall { year: 2019 }).unwrap();
    scene.archive().purge(&BOILER.parse().unwrap(), Window::ALL).unwrap();
    scene.model.remove(&(BOILER, 2019));
    fs::remove_file(scene.data(".riffstore/deletions.log")).unwrap();
    assert_ne!(scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap().findings, []);
    scene.assert_whole(2019);

    let id = stream(BOILER).id().to_string();
    let own = objects(&scene).into_iter().filter(|object| object.to_str().unwrap().contains(&id));
    own.for_each(|object| fs::remove_file(object).unwrap());
    let findings = [(); 2].map(|()| scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap().findings.len());
    assert_eq!((findings, listed(&scene)), ([1, 0], 6));
}

#[test]
fn place_that_is_away_shows_in_health_until_it_is_read_again() {
    let scene = moved();
    fs::rename(scene.site.path("place"), scene.site.path("gone")).unwrap();
    scene.read(BOILER, year(2019)).unwrap_err();
    assert_eq!(scene.get("/healthz"), (200, "ok\nwarning: unreachable years: 2019\n".into()));
    fs::rename(scene.site.path("gone"), scene.site.path("place")).unwrap();
    scene.assert_whole(2019);
    assert_eq!(scene.get("/healthz").1, "ok\n");
}

#[test]
fn move_with_an_outdated_marker_is_refused() {
    let mut scene = moved();
    let outdated = fs::read(scene.data("2019.cold")).unwrap();
    scene.put(BOILER, 2019, 3);
    scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap();
    scene.stop();
    fs::write(scene.data("2019.cold"), outdated).unwrap();
    scene.start();
    let manifest = |scene: &Scene| fs::read(&files_under(&scene.site.path("place/manifests"))[0]).unwrap();
    let (before, refusal) = (manifest(&scene), scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap_err());
    assert!(refusal.to_string().contains("copy that over it") && manifest(&scene) == before, "{refusal}");
}

#[test]
fn restored_copy_of_the_very_files_is_counted_once_and_needs_no_place() {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3, 4]);
    scene.archive().compact().unwrap();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap();
    copy_tree(&scene.site.path("backup"), &scene.data("2019"));
    fs::remove_dir_all(scene.site.path("place")).unwrap();
    scene.wait(1);
    scene.assert_whole(2019);
    assert!(scene.archive().streams(&Pattern::all()).unwrap().iter().all(|info| info.records == 2));
    assert_eq!(scene.cold(|_| ColdTask::Recall { year: 2019 }).unwrap().findings, []);
    assert!(!scene.data("2019.cold").exists());
    scene.assert_whole(2019);
}

#[test]
fn late_point_that_equals_a_cold_one_is_no_restored_copy() {
    let mut scene = moved();
    let value = scene.model[&(BOILER, 2019)][0];
    scene.archive().put(&stream(BOILER), Scene::packet(BOILER, 2019, 3, value)).unwrap();
    scene.model.get_mut(&(BOILER, 2019)).unwrap().insert(0, value);
    scene.archive().flush().unwrap();
    scene.assert_whole(2019);
    scene.cold(|_| ColdTask::Recall { year: 2019 }).unwrap();
    scene.assert_whole(2019);
}
