//! Records that cannot reach their files.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use riffstore::internals::archive::{EnvOptions, ItemWrites};
use riffstore::internals::disk::{Call, SyncKind, WatchedDisk};
use riffstore::internals::model::Selection;
use riffstore::{Archive, Error, Options, Pattern, Points, Table, Time, Window};
use rustix::io::Errno;

use crate::common::{Site, files_under};
use crate::scene::{BOILER, Ban, STREAMS, Scene, flip_last_byte, stream, time, year};

const PROTECTED: Ban = Ban::Writing(Errno::ACCESS);

fn seconds(first: i64, count: i64) -> Points {
    (first..first + count)
        .map(|second| (Time::from_seconds(year(2019).start.seconds() + second), second as f32))
        .collect()
}

fn with_protected_year() -> Scene {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3]);
    scene.archive().flush().unwrap();
    scene.ban("2019", PROTECTED);
    scene
}

#[test]
fn far_more_is_parked_than_buffers_and_journal_hold() {
    let mut scene = Scene::new();
    scene.stop();
    fs::create_dir(scene.data("2019")).unwrap();
    scene.start();
    scene.ban("2019", PROTECTED);
    for put in 0..300 {
        scene.archive().put(&stream("flood"), seconds(put * 1000, 1000)).unwrap();
    }
    let bytes =
        |path: &str| files_under(&scene.data(path)).iter().map(|file| file.metadata().unwrap().len()).sum::<u64>();
    assert!(bytes(".riffstore/parked") > 1 << 20 && bytes(".riffstore/journal") < 128 << 10);
    scene.crash();
    assert!(scene.read("flood", Window::ALL).unwrap().into_iter().eq(0..300_000));
    scene.lift_bans();
    scene.archive().flush().unwrap();
    assert!(scene.parked_files().is_empty() && scene.read("flood", Window::ALL).unwrap().into_iter().eq(0..300_000));
}

#[test]
fn points_to_many_damaged_streams_pin_no_segment_of_the_journal() {
    let (scene, names) = (Scene::new(), Vec::from_iter((0..17).map(|number| format!("damaged/{number}"))));
    names.iter().for_each(|name| _ = scene.archive().put(&stream(name), seconds(0, 1)).unwrap());
    scene.archive().flush().unwrap();
    files_under(&scene.data("2019")).iter().for_each(|file| flip_last_byte(file));
    for (first, name) in (0..).step_by(4000).zip(&names) {
        scene.archive().put(&stream(name), seconds(1, 1)).unwrap();
        scene.archive().put(&stream("healthy"), seconds(first, 4000)).unwrap();
    }
    assert!(scene.archive().flush().is_err());
    let health = "ok\nwarning: streams with parked records: 17\nwarning: damaged or missing files: 17\n";
    assert_eq!(scene.get("/healthz"), (200, health.into()));
    assert_eq!(scene.archive().repair().unwrap().changed, 17);
    assert!(names.iter().all(|name| scene.read(name, Window::ALL).unwrap() == [0, 1]));
}

#[test]
fn other_days_of_a_stream_reach_their_files_while_one_is_parked() {
    let mut scene = with_protected_year();
    for name in STREAMS {
        scene.put(name, 2019, 3);
        scene.put(name, 2020, 3);
    }
    assert!(scene.archive().flush().is_err());
    assert!(STREAMS.iter().all(|name| scene.files_of(name, 2020).len() == 1));
    assert_eq!(scene.parked_files().len(), STREAMS.len());
}

#[test]
fn equal_points_that_were_written_twice_stay_twice() {
    let mut scene = Scene::new();
    for is_protected in [false, true, true] {
        scene.archive().put(&stream(BOILER), seconds(7, 1)).unwrap();
        if is_protected {
            scene.ban("2019", PROTECTED);
        }
        assert_eq!(scene.archive().flush().is_err(), is_protected);
    }
    scene.crash();
    assert_eq!(scene.read(BOILER, Window::ALL).unwrap(), [7; 3]);
    scene.lift_bans();
    scene.archive().flush().unwrap();
    assert_eq!(scene.read(BOILER, Window::ALL).unwrap(), [7; 3]);
}

#[test]
fn records_that_were_sent_again_while_their_year_was_away_are_kept_once() {
    let mut scene = Scene::new();
    let values = ["XX.RAW..HHZ", "XX.SEED..BHZ", "camera", BOILER].map(|name| (name, scene.put(name, 2019, 3)));
    scene.archive().flush().unwrap();
    fs::rename(scene.data("2019"), scene.site.path("shelf")).unwrap();
    for (name, value) in values {
        let store = if name == BOILER { Archive::import } else { Archive::put_all };
        let stored = store(scene.archive(), &stream(name), vec![Scene::packet(name, 2019, 3, value)]).unwrap();
        assert_eq!((stored.stored, scene.read(name, year(2019)).unwrap()), (1, vec![value]));
    }
    fs::rename(scene.site.path("shelf"), scene.data("2019")).unwrap();
    assert_eq!(scene.read(BOILER, year(2019)).unwrap().len(), 1);
    scene.archive().flush().unwrap();
    scene.assert_whole(2019);
}

#[test]
fn year_that_is_begun_anew_gets_the_parked_records() {
    let mut scene = with_protected_year();
    scene.lift_bans();
    scene.restart();
    fs::remove_dir_all(scene.data("2019")).unwrap();
    scene.model.clear();
    scene.put_all(2019, &[3]);
    assert!(scene.archive().flush().unwrap_err().to_string().contains("make an empty directory of this name"));
    fs::create_dir(scene.data("2019")).unwrap();
    (0..2).for_each(|_| scene.wait(301));
    scene.archive().flush().unwrap();
    scene.assert_whole(2019);
}

#[test]
fn purge_takes_parked_records_too() {
    let mut scene = with_protected_year();
    scene.put_all(2019, &[8, 9, 9]);
    let last = scene.model[&("@tstorage", 2019)].last().unwrap();
    let window = Window::new(time("2019-01-05"), time("2019-01-09").plus_nanos(i64::from(*last) * 4_000_000_000));
    let report = scene.archive().purge(&Pattern::all(), window).unwrap();
    assert_eq!((report.records, report.findings), (14, vec![]));
    scene
        .model
        .iter_mut()
        .for_each(|((name, _), values)| _ = values.drain(1..if *name == "@tstorage" { 3 } else { 4 }));
    scene.lift_bans();
    scene.crash();
    scene.assert_whole(2019);
}

#[test]
fn parked_lines_and_blobs_keep_their_order_and_their_deletions() {
    let mut scene = Scene::new();
    let (lines, blobs) = (Table::Lines(1), Table::Blobs(1));
    let write = |scene: &Scene, line: &str, blob: Option<&str>| {
        let mut writes = ItemWrites::default();
        writes.put(lines, b"key", line.as_bytes());
        writes.put(blobs, line.as_bytes(), b"kept");
        match blob {
            Some(blob) => writes.put(blobs, b"key", blob.as_bytes()),
            None => writes.delete(blobs, b"key"),
        }
        scene.archive().store(writes).stamp.unwrap();
    };
    let check = |scene: &Scene| {
        let values = |table| {
            Vec::from_iter(
                scene.archive().items(table, Selection::All).unwrap().map(|item| item.unwrap().value.unwrap()),
            )
        };
        assert_eq!(values(lines), ["one", "two", "two"]);
        assert_eq!(values(blobs), ["kept"; 2]);
        assert_eq!(scene.archive().item(blobs, b"key").unwrap().and_then(|item| item.value), None);
    };
    write(&scene, "one", Some("old"));
    scene.archive().flush().unwrap();
    ["lines", "blobs"].into_iter().for_each(|directory| scene.ban(directory, PROTECTED));
    for blob in [Some("new"), None] {
        write(&scene, "two", blob);
        assert!(scene.archive().flush().is_err());
    }
    check(&scene);
    scene.crash();
    check(&scene);
    scene.lift_bans();
    scene.archive().flush().unwrap();
    check(&scene);
}

#[test]
fn damaged_parked_file_is_found_and_repaired() {
    let mut scene = with_protected_year();
    scene.put_all(2019, &[3]);
    assert!(scene.archive().flush().is_err());
    scene.parked_files().iter().for_each(|file| flip_last_byte(file));
    scene.crash();
    assert!(matches!(scene.read(BOILER, year(2019)), Err(Error::Damaged { .. })));
    assert_eq!(scene.archive().repair().unwrap().changed, 5);
    scene.assert_whole(2019);
    scene.lift_bans();
    scene.restart();
    scene.assert_whole(2019);
}

#[test]
fn release_that_knows_no_parking_is_kept_out_only_while_records_are_parked() {
    let mut scene = with_protected_year();
    scene.put(BOILER, 2019, 3);
    scene.stop();
    // It takes this for a journal segment of a newer version.
    let notice = fs::read(scene.data(".riffstore/journal/0000000000")).unwrap();
    assert_eq!((notice.len(), &notice[..10], &notice[42..52]), (84, &b"RIFFJRNL\x02\0"[..], &b"RIFFJRNL\x02\0"[..]));
    scene.lift_bans();
    scene.start();
    scene.stop();
    assert!(files_under(&scene.data(".riffstore/journal")).is_empty());
}

/// The year goes at each call that a checkpoint, a compaction or a purge makes to the disk.
#[test]
fn year_may_be_moved_away_in_the_middle_of_any_change() {
    for at in 0.. {
        let (site, countdown) = (Site::new(), Arc::new(AtomicI64::new(-1)));
        let (counter, [here, away]) = (Arc::clone(&countdown), ["data/2019", "away"].map(|name| site.path(name)));
        let disk = WatchedDisk::new(
            move |_, _| if counter.fetch_sub(1, SeqCst) == 0 { fs::rename(&here, &away) } else { Ok(()) },
        );
        let open = || {
            Archive::open_in(
                site.path("data"),
                Options::default(),
                EnvOptions { disk: Arc::clone(&disk) as _, threads: false, ..EnvOptions::default() },
            )
        };
        let (archive, day) = (open().unwrap(), 86_400);
        let put = |seconds_in: &[i64]| {
            seconds_in.iter().for_each(|first| _ = archive.put(&stream(BOILER), seconds(*first, 1)).unwrap())
        };
        put(&[2 * day, 2 * day + 1]);
        archive.flush().unwrap();
        put(&[0, 3 * day]);
        countdown.store(at, SeqCst);
        let doomed = Window::new(time("2019-01-03"), time("2019-01-03T00:00:01Z"));
        let _ = (archive.compact(), archive.purge(&Pattern::all(), doomed));
        if countdown.swap(-1, SeqCst) >= 0 {
            assert!(at > 50);
            break;
        }
        put(&[2 * day + 2, 400 * day]);
        archive.close().unwrap();
        let archive = open().unwrap();
        assert!(!site.path("data/2019").exists(), "at {at}");
        fs::rename(site.path("away"), site.path("data/2019")).unwrap();
        archive.flush().unwrap();
        assert_eq!(archive.verify().unwrap().findings, [], "at {at}");
        archive.purge(&Pattern::all(), doomed).unwrap();
        let values = archive
            .query_points(stream(BOILER).id(), Window::ALL)
            .unwrap()
            .flat_map(|points| Vec::from_iter(points.unwrap().iter()));
        assert_eq!(
            Vec::from_iter(values.map(|point| point.value.to_f64() as i64)),
            [0, 2 * day + 1, 2 * day + 2, 3 * day, 400 * day],
            "at {at}"
        );
    }
}

#[test]
fn panic_in_the_engine_stops_writes_and_leaves_nobody_waiting() {
    for kind in [SyncKind::Journal, SyncKind::Append] {
        let site = Site::new();
        let disk = WatchedDisk::new(
            move |call, _| if call == Call::Sync(kind) { panic!("as the test wants") } else { Ok(()) },
        );
        let mut options = Options::default();
        options.buffer_bytes = 64 << 10;
        let archive =
            Archive::open_in(site.path("data"), options, EnvOptions { disk, ..EnvOptions::default() }).unwrap();
        let write_until_refused =
            || (0..).find_map(|put| archive.put(&stream(BOILER), seconds(put * 100, 100)).err()).unwrap();
        let refusals = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(write_until_refused)).map(|writer| writer.join().unwrap())
        });
        assert!(refusals.iter().all(|error| matches!(error, Error::WritesStopped(_))), "{refusals:?}");
        assert!(archive.streams(&Pattern::all()).is_ok() && archive.close().is_err());
        assert_eq!(site.run("verify").code, 0);
    }
}

#[test]
fn directory_that_cannot_be_synced_in_recovery_holds_up_no_other_stream() {
    let mut scene = with_protected_year();
    scene.put_all(2020, &[3]);
    scene.put(BOILER, 2019, 3);
    scene.archive().flush().unwrap_err();
    scene.put(BOILER, 2019, 3);
    scene.put_all(2020, &[3]);
    scene.ban(".riffstore/plan", Ban::Only(Call::Truncate));
    scene.archive().flush().unwrap_err();
    scene.kill();
    scene.lift_bans();
    scene.ban("2019", PROTECTED);
    scene.ban("2020/XX/RAW", Ban::Only(Call::SyncDirectory));
    scene.start();
    for _ in 0..2 {
        scene.archive().flush().unwrap_err();
        scene.assert_whole(2019);
        assert_eq!(scene.read(BOILER, year(2020)).unwrap(), scene.model[&(BOILER, 2020)]);
    }
    scene.lift_bans();
    scene.archive().flush().unwrap();
    [2019, 2020].into_iter().for_each(|year| scene.assert_whole(year));
}
