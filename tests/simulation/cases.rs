//! Sequences that deserve a name, most of them because they once broke a promise.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::archive::Batch;
use riffstore::internals::disk::{Access, Disk, SyncKind};
use riffstore::{Archive, Kind, Window};

use crate::crashes::Crasher;
use crate::disk::{Behaviour, Class, Failure, Fault};
use crate::image::Fate;
use crate::model::Verdict;
use crate::workload::{self, put_days};
use crate::world::{NEW_YEAR_SECOND, ROOT, STREAMS, Setup, World};

pub fn started(setup: Setup) -> Verdict<(Crasher, World)> {
    let crasher = Crasher::new(setup, 0, 3, usize::MAX);
    let mut world = crasher.world(0);
    world.start()?;
    Ok((crasher, world))
}

/// Makes the first operation of `class` in `action` fail, which is found by a rehearsal on a copy.
fn fail_in_restart(world: &mut World, class: Class, failure: Failure, action: fn(&mut World) -> Verdict) -> Verdict {
    let mut copy = World::at(world.now(), world.setup, 0, Behaviour::default());
    copy.start().and_then(|()| action(&mut copy))?;
    let position = copy.disk.machine().behaviour.operations.iter().position(|found| *found == class).unwrap();
    world.crash_to(world.now());
    let at = world.disk.machine().behaviour.operations.len() + position;
    world.disk.machine().behaviour.fault = Some(Fault { at, failure, lasting: false });
    world.start().and_then(|()| action(world))?;
    assert_eq!(world.disk.machine().behaviour.failed, [class]);
    Ok(())
}

#[test]
fn record_that_a_failed_sync_left_in_the_cache_is_made_durable_by_the_restart() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    fail_in_restart(&mut world, Class::Sync(SyncKind::Journal), Failure::Io, |world| put_days(world, 0, &[0]))?;
    workload::kill(&mut world)?;
    assert_eq!(world.judge_reads()?.unwrap().len(), 1, "the cache still shows the record");
    crasher.crash(&world.now())?;
    crasher.step(&mut world, workload::send_again).map(drop)
}

#[test]
fn directories_of_a_killed_first_start_are_made_durable_by_the_next() -> Verdict {
    let (mut crasher, mut first) = started(Setup::ROOMY)?;
    for moment in first.take_moments() {
        let mut world = World::at(moment, Setup::ROOMY, 0, Behaviour::default());
        world.start().and_then(|()| put_days(&mut world, 0, &[0]))?;
        crasher.crash(&world.now())?;
    }
    Ok(())
}

#[test]
fn repaired_file_does_not_get_its_records_from_the_journal_again() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 0, &[0])?;
    workload::flush(&mut world)?;
    put_days(&mut world, 0, &[0])?;
    world.take_moments();
    crasher.step(&mut world, workload::harm_and_repair).map(drop)
}

#[test]
fn sealing_reports_a_damaged_meta_that_is_still_sound_in_the_cache() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 0, &[0])?;
    workload::flush(&mut world)?;
    world.judge_reads()?;
    world.harm();
    let report = world.unseen(Archive::compact).unwrap();
    assert_eq!((report.changed, report.findings.len()), (0, 1));
    world.take_moments();
    crasher.step(&mut world, World::repair).map(drop)
}

#[test]
fn records_replayed_over_a_damaged_file_are_there_once_after_repair() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    for flushes in [true, true, false] {
        let packets = [Kind::Points, Kind::Raw, Kind::Any, Kind::MiniSeed]
            .map(|kind| world.packet_at(2, kind, NEW_YEAR_SECOND + 600));
        packets.into_iter().try_for_each(|packet| world.put(2, vec![packet]).map(drop))?;
        if flushes {
            workload::flush(&mut world)?;
        }
    }
    world.harm();
    world.take_moments();
    crasher.step(&mut world, workload::kill).map(drop)
}

#[test]
fn join_does_not_hide_records_that_repair_left_to_the_journal() -> Verdict {
    let (_, mut world) = started(Setup::ROOMY)?;
    for days in [&[2][..], &[0], &[0, 2]] {
        workload::reopen(&mut world)?;
        put_days(&mut world, 0, days)?;
        workload::flush(&mut world)?;
    }
    world.harm();
    world.take_moments();
    workload::kill(&mut world)?;
    for moment in world.take_moments() {
        let mut world = World::at(moment, Setup::ROOMY, 0, Behaviour::default());
        world.clock_seconds.fetch_add(40 * 86_400, Relaxed);
        world.open().unwrap();
        for _ in 0..2 {
            world.sync_by(Archive::tick)?;
            world.clock_seconds.fetch_add(20, Relaxed);
        }
        workload::kill(&mut world)?;
    }
    Ok(())
}

#[test]
fn batch_that_is_not_synced_yet_is_not_torn_by_a_checkpoint() -> Verdict {
    let (mut crasher, mut world) = started(Setup { syncs_each_write: false, checkpoint_streams: 1, ..Setup::ROOMY })?;
    let (mut batch, mut all) = (Batch::default(), Vec::new());
    for (uuid, bytes, records) in [world.plain(0, 1), world.plain(1, 1)] {
        batch.push_records(uuid, &bytes);
        all.extend(records);
    }
    world.write(all, |archive| archive.store(batch).stamp)?;
    world.take_moments();
    crasher.step(&mut world, workload::flush).map(drop)
}

#[test]
fn unsynced_record_that_is_served_after_a_start_on_a_full_disk_outlasts_a_power_cut() -> Verdict {
    let (_, mut world) = started(Setup { syncs_each_write: false, ..Setup::ROOMY })?;
    put_days(&mut world, 0, &[0])?;
    fail_in_restart(&mut world, Class::Create, Failure::NoSpace, |_| Ok(()))?;
    world.crash_to(world.now().after_power_cut(&mut Fate::lose_all()));
    world.start()?;
    assert_eq!(world.judge_reads()?.unwrap().len(), 1);
    Ok(())
}

#[test]
fn purge_after_a_start_on_a_full_disk_is_not_undone_by_a_replay() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 0, &[0])?;
    fail_in_restart(&mut world, Class::Create, Failure::NoSpace, |_| Ok(()))?;
    world.purge(0, Window::ALL)?;
    assert_eq!(world.model.records().count(), 0, "the purge was acknowledged");
    crasher.crash(&world.now())
}

#[test]
fn file_that_someone_put_in_the_way_of_a_checkpoint_is_not_removed() -> Verdict {
    let (_, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 2, &[0])?;
    workload::flush(&mut world)?;
    let path = Path::new(ROOT).join("2012/II/BFO/BHZ/II.BFO.00.BHZ.2012.001.data");
    world.disk.open(&path, Access::Create).unwrap().write_at(0, b"a file of another program").unwrap();
    put_days(&mut world, 2, &[1])?;
    assert!(world.unseen(Archive::flush).is_err());
    let mut moments = world.take_moments();
    moments.retain(|moment| moment.image.find(&path).is_ok());
    for moment in moments.into_iter().chain([world.now()]) {
        let mut after = World::at(moment, Setup::ROOMY, 0, Behaviour::default());
        after.open().unwrap();
        assert!(after.disk.stat(&path).is_ok());
    }
    Ok(())
}

#[test]
fn label_outlives_its_files_wherever_the_power_goes() -> Verdict {
    let (_, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 1, &[0])?;
    world.take_moments();
    world.purge(1, Window::ALL)?;
    for moment in world.take_moments() {
        for mut fate in [Fate::lose_all(), Fate::random(&mut world.random)] {
            let mut after = World::at(moment.after_power_cut(&mut fate), Setup::ROOMY, 0, Behaviour::default());
            after.start()?;
            assert_eq!(after.unseen(|archive| archive.labelled(STREAMS[1].id())).unwrap(), STREAMS[1]);
        }
    }
    Ok(())
}

#[test]
fn power_cut_can_lose_a_write_only_until_the_next_timed_sync() -> Verdict {
    let (_, mut world) = started(Setup { syncs_each_write: false, ..Setup::ROOMY })?;
    let survivors = |world: &World| {
        let mut after =
            World::at(world.now().after_power_cut(&mut Fate::lose_all()), world.setup, 0, Behaviour::default());
        after.start().map(|()| after.model.records().count())
    };
    put_days(&mut world, 0, &[0])?;
    assert_eq!(survivors(&world)?, 0);
    world.sync_by(Archive::tick)?;
    assert_eq!(survivors(&world)?, 1);
    Ok(())
}

#[test]
fn saved_state_is_whole_and_never_ahead_of_the_records_even_without_a_sync_for_each_write() -> Verdict {
    let (_, mut world) = started(Setup { syncs_each_write: false, ..Setup::ROOMY })?;
    world.call(|archive| archive.save_state("source", b"before"))?;
    put_days(&mut world, 0, &[0])?;
    world.take_moments();
    world.call(|archive| archive.save_state("source", b"after"))?;
    let after_cut = |moment: &crate::world::Moment, mut fate: Fate| {
        let mut copy = World::at(moment.after_power_cut(&mut fate), Setup::ROOMY, 0, Behaviour::default());
        copy.open().unwrap();
        let archive = copy.archive.as_ref().unwrap();
        let state = String::from_utf8(archive.load_state("source").unwrap().unwrap()).unwrap();
        (state, archive.streams(&riffstore::Pattern::all()).unwrap().len())
    };
    for moment in world.take_moments() {
        for _ in 0..8 {
            let (state, streams) = after_cut(&moment, Fate::random(&mut world.random));
            assert!(state == "before" || (state == "after" && streams == 1), "{state} with {streams} streams");
        }
    }
    assert_eq!(after_cut(&world.now(), Fate::lose_all()), ("after".to_owned(), 1));
    Ok(())
}

#[test]
fn safety_link_that_an_earlier_run_removed_cannot_undo_a_purge() -> Verdict {
    let (mut crasher, mut world) = started(Setup::ROOMY)?;
    put_days(&mut world, 0, &[0])?;
    workload::flush(&mut world)?;
    world.take_moments();
    world.sync_by(Archive::close)?;
    for moment in world.take_moments() {
        let mut world = World::at(moment, Setup::ROOMY, 0, Behaviour::default());
        world.start().and_then(|()| world.purge(0, Window::ALL))?;
        crasher.crash(&world.now())?;
    }
    Ok(())
}
