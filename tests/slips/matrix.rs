//! Each slip befalls the year 2019: while the archive is open, after a clean stop, and after a kill. Then all is tried.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;

use riffstore::internals::archive::{ColdTask, Interest, Order};
use riffstore::internals::model::Stamp;
use riffstore::{Pattern, Report, Result, StreamId, Window};
use rustix::io::Errno;

use crate::common::files_under;
use crate::scene::{BOILER, Ban, STREAMS, Scene, copy_tree, flip_last_byte, stream, year};

#[derive(Clone, Copy, Debug, PartialEq)]
enum When {
    Serving,
    Stopped,
    /// The journal then holds records that the year's files have too.
    Killed,
}

/// What reads of the year give while the slip lasts.
#[derive(Clone, Copy, PartialEq)]
enum Reads {
    All,
    /// These streams give an error, and the others all.
    FailFor(&'static [&'static str]),
    /// Only what the archive still holds outside the year's directory.
    WhatIsLeft,
}

struct Slip {
    prepare: fn(&mut Scene),
    inflict: fn(&Scene),
    mend: fn(&Scene),
    reads: Reads,
    /// What `/healthz` must say, if late records cannot be filed.
    warning: Option<&'static str>,
}

const PARKED: Option<&str> = Some("streams with parked records: ");
const UNREACHABLE: Option<&str> = Some("unreachable years: 2019");
const HARMLESS: Slip =
    Slip { prepare: |_| {}, inflict: |_| {}, mend: Scene::lift_bans, reads: Reads::All, warning: None };
const CLOSED: Slip = Slip { reads: Reads::FailFor(&STREAMS), warning: UNREACHABLE, ..HARMLESS };

fn rename(scene: &Scene, from: &str, to: &str) {
    fs::rename(scene.site.path(from), scene.site.path(to)).unwrap();
}

fn move_to_place(scene: &mut Scene) {
    assert_eq!(scene.cold(|to| ColdTask::Move { year: 2019, to }).unwrap().findings, []);
}

macro_rules! slips {
    ($($name:ident: $slip:expr, $($when:ident)|+;)*) => {
        $(#[test]
        fn $name() {
            [$(When::$when),+].into_iter().for_each(|when| cross(&$slip, when));
        })*
    };
}

slips! {
    year_that_is_write_protected: Slip {
        inflict: |scene| scene.ban("2019", Ban::Writing(Errno::ACCESS)),
        warning: PARKED,
        ..HARMLESS
    }, Serving | Stopped | Killed;

    year_that_is_mounted_read_only: Slip {
        inflict: |scene| scene.ban("2019", Ban::Writing(Errno::ROFS)),
        warning: PARKED,
        ..HARMLESS
    }, Serving | Stopped | Killed;

    year_whose_own_disk_is_full: Slip {
        inflict: |scene| scene.ban("2019", Ban::Writing(Errno::NOSPC)),
        warning: PARKED,
        ..HARMLESS
    }, Serving;

    year_that_belongs_to_another_user: Slip { inflict: |scene| scene.ban("2019", Ban::Everything), ..CLOSED }, Serving | Stopped | Killed;

    year_behind_a_link_that_leads_nowhere: Slip {
        prepare: |scene| {
            rename(scene, "data/2019", "disk");
            symlink(scene.site.path("disk"), scene.data("2019")).unwrap();
        },
        inflict: |scene| rename(scene, "disk", "unplugged"),
        mend: |scene| rename(scene, "unplugged", "disk"),
        ..CLOSED
    }, Serving | Stopped | Killed;

    empty_directory_in_the_place_of_a_year: Slip {
        inflict: |scene| {
            rename(scene, "data/2019", "disk");
            fs::create_dir(scene.data("2019")).unwrap();
        },
        mend: |scene| rename(scene, "disk", "data/2019"),
        ..CLOSED
    }, Serving;

    year_that_is_moved_away: Slip {
        inflict: |scene| rename(scene, "data/2019", "shelf"),
        mend: |scene| {
            assert!(!scene.data("2019").exists(), "its name was taken");
            rename(scene, "shelf", "data/2019");
        },
        reads: Reads::WhatIsLeft,
        warning: Some("years that were moved away: 2019"),
        ..HARMLESS
    }, Serving | Killed;

    files_whose_names_overlap: Slip {
        inflict: |scene| {
            let file = &scene.files_of(BOILER, 2019)[0];
            fs::copy(file, file.to_str().unwrap().replace("_003_", "_002_")).unwrap();
        },
        mend: |scene| fs::remove_file(&scene.files_of(BOILER, 2019)[0]).unwrap(),
        reads: Reads::FailFor(&[BOILER]),
        warning: Some("damaged or missing files: 1"),
        ..HARMLESS
    }, Serving | Stopped | Killed;

    files_with_damaged_ends: Slip {
        inflict: |scene| STREAMS.iter().for_each(|name| flip_last_byte(&scene.files_of(name, 2019)[0])),
        mend: |scene| assert_eq!(scene.archive().repair().unwrap().changed, 5),
        reads: Reads::FailFor(&STREAMS),
        warning: Some("damaged or missing files: 5"),
        ..HARMLESS
    }, Stopped | Killed;

    unreadable_lost_and_found: Slip {
        prepare: |scene| fs::create_dir(scene.data("2019/lost+found")).unwrap(),
        inflict: |scene| scene.ban("2019/lost+found", Ban::Everything),
        ..HARMLESS
    }, Serving | Stopped | Killed;

    unreadable_directory_of_one_station: Slip {
        inflict: |scene| scene.ban("2019/XX/RAW", Ban::Everything),
        reads: Reads::FailFor(&["XX.RAW..HHZ"]),
        ..CLOSED
    }, Serving | Stopped | Killed;

    year_that_rsync_has_written_again: Slip {
        inflict: |scene| {
            copy_tree(&scene.data("2019"), &scene.site.path("backup"));
            copy_tree(&scene.site.path("backup"), &scene.data("2019"));
        },
        ..HARMLESS
    }, Serving | Stopped | Killed;

    backup_that_is_restored_beside_the_marker: Slip {
        prepare: |scene| {
            copy_tree(&scene.data("2019"), &scene.site.path("backup"));
            move_to_place(scene);
        },
        inflict: |scene| copy_tree(&scene.site.path("backup"), &scene.data("2019")),
        mend: |scene| assert_eq!(scene.cold(|_| ColdTask::Recall { year: 2019 }).unwrap().findings, []),
        ..HARMLESS
    }, Serving | Stopped | Killed;

    damaged_marker: Slip {
        prepare: move_to_place,
        inflict: |scene| {
            rename(scene, "data/2019.cold", "marker");
            scene.site.write("data/2019.cold", "{");
        },
        mend: |scene| rename(scene, "marker", "data/2019.cold"),
        ..CLOSED
    }, Stopped | Killed;
}

fn cross(slip: &Slip, when: When) {
    println!("{when:?}");
    let mut scene = Scene::new();
    [2018, 2019, 2020].into_iter().for_each(|year| scene.put_all(year, &[3, 4]));
    scene.archive().compact().unwrap();
    scene.put_all(2019, &[3]);
    scene.archive().flush().unwrap();
    (slip.prepare)(&mut scene);
    scene.assert_whole(2019);
    match when {
        When::Serving => (slip.inflict)(&scene),
        When::Stopped | When::Killed => {
            if when == When::Stopped {
                scene.stop()
            } else {
                scene.kill()
            }
            (slip.inflict)(&scene);
            scene.start();
        }
    }
    let before = scene.model.clone();
    let write_and_read = |scene: &mut Scene| {
        scene.put_all(2019, &[3, 9]);
        scene.put_all(2020, &[5]);
        assert_reads(scene, slip.reads, &before);
        scene.wait(700);
        assert_reads(scene, slip.reads, &before);
    };
    write_and_read(&mut scene);
    assert_lists(&scene);
    assert_health(&scene, slip.warning);
    maintain_the_others(&mut scene);
    // Without its device, an empty directory cannot be told from a new year once the archive has stopped.
    if when != When::Serving || !scene.data("2019").read_dir().is_ok_and(|mut names| names.next().is_none()) {
        scene.crash();
        write_and_read(&mut scene);
        scene.restart();
        assert_reads(&scene, slip.reads, &before);
    }
    assert_lists(&scene);
    assert_health(&scene, slip.warning);

    (slip.mend)(&scene);
    scene.wait(10);
    assert!(scene.parked_files().is_empty(), "{:?}", scene.parked_files());
    for _ in 0..2 {
        [2018, 2019, 2020].into_iter().for_each(|year| scene.assert_whole(year));
        assert_eq!(scene.archive().verify().unwrap().findings, []);
        assert_health(&scene, None);
        scene.crash();
    }
    scene.stop();
    assert_eq!(files_under(&scene.data(".riffstore/journal")).len(), 0);
}

/// No answer is wrong, doubled or silently short, and no other year suffers.
#[track_caller]
fn assert_reads(scene: &Scene, reads: Reads, before: &BTreeMap<(&str, i32), Vec<u32>>) {
    scene.assert_whole(2018);
    for name in STREAMS {
        let (found, all) = (scene.read(name, year(2019)), &scene.model[&(name, 2019)]);
        match reads {
            Reads::FailFor(names) if names.contains(&name) => assert!(found.is_err(), "{name}: {found:?}"),
            Reads::WhatIsLeft => {
                let (found, late) = (found.unwrap(), &all[before[&(name, 2019)].len()..]);
                assert!(found.ends_with(late) && all.ends_with(&found), "{name}: {found:?} of {all:?}");
            }
            _ => assert_eq!(&found.unwrap(), all, "{name}"),
        }
    }
    scene.assert_whole(2020);
}

#[track_caller]
fn assert_lists(scene: &Scene) {
    let archive = scene.archive();
    let listed = archive.streams(&Pattern::all()).unwrap();
    assert_eq!(Vec::from_iter(listed.iter().map(|info| info.stream.to_string())), {
        let mut names = STREAMS;
        names.sort_unstable();
        names
    });
    assert_eq!(archive.channels(Window::ALL).unwrap().len(), 2);
    assert!(archive.years().unwrap().iter().any(|info| info.year == 2020 && info.problem.is_none()));
    assert!(scene.get("/api/v1/streams").1.contains(r#""total":5"#));
    assert_eq!(scene.get("/fdsnws/dataselect/1/query?net=*&start=2020-01-01&end=2020-02-01").0, 200);
    assert_eq!(scene.get("/fdsnws/availability/1/extent?net=*&start=2020-01-01&end=2020-02-01").0, 200);
}

#[track_caller]
fn assert_health(scene: &Scene, warning: Option<&str>) {
    let ((code, health), (_, status)) = (scene.get("/healthz"), scene.get("/api/v1/status"));
    assert_eq!(code, 200);
    match warning {
        Some(warning) => assert!(health.contains(warning) && status.contains(warning), "{health}{status}"),
        None => assert_eq!(health, "ok\n"),
    }
    let is_parked = !scene.get("/metrics").1.contains("\nriffstore_parked_streams 0\n");
    assert_eq!((is_parked, !scene.parked_files().is_empty()), (warning.is_some(), warning.is_some()));
}

/// Work on other years and streams is done in full, and the journal is let go.
fn maintain_the_others(scene: &mut Scene) {
    let sound = |report: Result<Report>| report.inspect(|report| assert_eq!(report.findings, [])).unwrap();
    let purged = sound(scene.archive().purge(&Pattern::all(), year(2020)));
    assert_eq!(purged.records, 15);
    scene.model.retain(|(_, year), _| *year != 2020);
    scene.put_all(2020, &[7]);
    assert_eq!(sound(scene.archive().pack(2018)).changed, 2);
    assert_eq!(sound(scene.cold(|to| ColdTask::Move { year: 2018, to })).changed, 7);
    scene.assert_whole(2018);
    assert_eq!(sound(scene.cold(|_| ColdTask::Recall { year: 2018 })).changed, 7);

    // These concern the year too, so they may tell of it.
    assert!(scene.archive().compact().unwrap().changed >= 5);
    assert!(scene.cold(|to| ColdTask::Sync { to }).unwrap().changed >= 5);
    let journal = files_under(&scene.data(".riffstore/journal"));
    assert!(journal.iter().map(|path| path.metadata().unwrap().len()).sum::<u64>() < 256, "{journal:?}");
    let findings = scene.archive().verify().unwrap().findings;
    assert!(findings.iter().all(|finding| finding.path.to_str().unwrap().contains("/2019")), "{findings:?}");

    let newest = Interest { window: Window::new(year(2020).start, Window::ALL.end), after: Stamp::BEFORE_ALL };
    let raw = stream("XX.RAW..HHZ").id();
    let choose = Box::new(move |channel| (StreamId::Channel(channel) == raw).then_some(newest));
    let (mut subscription, mut sent) = (scene.archive().subscribe_with(Order::Arrival, newest, choose), 0);
    while !subscription.is_live() {
        sent += subscription.next_batch().unwrap().len();
    }
    assert_eq!(sent, 1);
}
