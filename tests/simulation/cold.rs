//! Years are moved to a second device and recalled, among writes, crashes and failing operations.

use std::path::Path;

use riffstore::internals::archive::ColdTask;
use riffstore::internals::disk::{Address, SyncKind};
use riffstore::{Archive, Report, Time, Window};

use crate::crashes::Crasher;
use crate::disk::{Behaviour, Failure, Fault};
use crate::image::{Fate, Naming};
use crate::ledger::METERS;
use crate::model::Verdict;
use crate::tables;
use crate::workload::{self, Operation, put_days};
use crate::world::{Setup, World};

pub const SHELF: &str = "/shelf";

fn run(world: &mut World, task: &ColdTask) -> Verdict<Option<Report>> {
    let report = world.call(|archive| archive.run_cold(task))?;
    match report.as_ref().and_then(|report| report.findings.first()) {
        Some(finding) if world.failures() == 0 => Err(format!("{task:?} is incomplete: {finding}")),
        _ => Ok(report),
    }
}

/// The files of `year` in the tree and at its place.
fn files(world: &World, year: i32) -> (u64, u64) {
    let years = world.archive.as_ref().map(|_| world.unseen(Archive::years).unwrap()).unwrap_or_default();
    years.iter().find(|info| info.year == year).map_or((0, 0), |info| (info.local_files, info.cold_files))
}

/// A device of its own, so that no sync of the archive's device covers it.
pub fn mount_shelf(world: &World) {
    let image = &mut world.disk.machine().image;
    if image.find(SHELF.as_ref()).is_err() {
        let (root, shelf) = (image.find("/".as_ref()).unwrap(), image.add_directory(1));
        image.directory_mut(root).change(Naming::Link("shelf".into(), shelf));
        image.sync(root);
    }
}

pub fn move_year(world: &mut World, year: i32) -> Verdict {
    mount_shelf(world);
    let is_in_year = |time: Time| time.to_string().starts_with(&year.to_string());
    if world.model.records().map(|record| record.time).chain(world.model.ledger.times(METERS)).any(is_in_year) {
        let to = Address::Folder(Path::new(SHELF).join("sensors"));
        let is_whole = run(world, &ColdTask::Move { year, to })?.is_some_and(|report| report.findings.is_empty());
        assert!(!is_whole || files(world, year).0 == 0, "files were left in the tree");
    }
    Ok(())
}

fn recall_year(world: &mut World, year: i32) -> Verdict {
    if files(world, year).1 > 0 {
        let is_whole = run(world, &ColdTask::Recall { year })?.is_some_and(|report| report.findings.is_empty());
        assert!(!is_whole || files(world, year).1 == 0, "files were left at the place");
    }
    Ok(())
}

const LIFE: &[(&str, Operation)] = &[
    ("first start", World::start),
    ("write", |world| put_days(world, 0, &[0, 2]).and_then(|()| put_days(world, 2, &[0, 1]))),
    ("write items", |world| tables::put_days(world, &[0, 0, 2])),
    ("move", |world| move_year(world, 2012)),
    ("late data", |world| put_days(world, 0, &[2, 3]).and_then(|()| put_days(world, 2, &[1, 5]))),
    ("late items", |world| tables::put_days(world, &[0, 0, 3])),
    ("move again", |world| move_year(world, 2012)),
    ("more late data", |world| put_days(world, 0, &[0]).and_then(|()| workload::flush(world))),
    ("recall", |world| recall_year(world, 2012)),
];

#[test]
fn no_crash_in_a_move_or_recall_loses_or_doubles_a_record() -> Verdict {
    for setup in [Setup::ROOMY, Setup { has_second_device: true, has_device_sync: true, few_files: 0, ..Setup::ROOMY }]
    {
        let mut crasher = Crasher::new(setup, 0, 2, if crate::seeds(0..0).1 { 5 } else { 400 });
        let mut world = crasher.world(0);
        for (name, operation) in LIFE {
            crasher.step(&mut world, operation).map_err(|broken| format!("{name}: {broken}"))?;
        }
        assert_eq!(
            files(&world, 2012),
            (5, 0),
            "one file each of the UUID stream and the table, and three days of the channel"
        );
        println!("{} crash states, {} of them from a second crash", crasher.states, crasher.states_in_recovery);
    }
    Ok(())
}

/// After a kill the names of the copies may be only in the cache, and the next run finds them there.
#[test]
fn move_that_was_killed_anywhere_is_finished_durably_by_the_next() -> Verdict {
    let mut crasher = Crasher::new(Setup::ROOMY, 0, 1, usize::MAX);
    let mut first = crasher.world(0);
    first.start().and_then(|()| put_days(&mut first, 0, &[0])).and_then(|()| workload::compact(&mut first))?;
    mount_shelf(&first);
    first.take_moments();
    move_year(&mut first, 2012)?;
    for moment in first.take_moments() {
        let mut world = World::at(moment, Setup::ROOMY, 0, Behaviour::default());
        world.start().and_then(|()| move_year(&mut world, 2012))?;
        assert_eq!(files(&world, 2012), (0, 1));
        crasher.crash(&world.now())?;
    }
    Ok(())
}

/// Without the log's sync, the sync after a power cut would take the purge for a loss.
#[test]
fn purge_that_has_deleted_a_file_is_on_record_after_any_power_cut() -> Verdict {
    let sync =
        |world: &mut World| run(world, &ColdTask::Sync { to: Address::Folder(Path::new(SHELF).join("sensors")) });
    let outcomes = [None, Some(SyncKind::Deletion)].map(|ignored| {
        let mut world = World::new(Setup::ROOMY, 0, Behaviour { ignored, keeps_trail: true, ..Behaviour::default() });
        world.start().and_then(|()| put_days(&mut world, 0, &[0])).and_then(|()| workload::compact(&mut world))?;
        mount_shelf(&world);
        sync(&mut world)?;
        world.take_moments();
        world.purge(0, Window::ALL)?;
        world.take_moments().iter().try_for_each(|moment| {
            let mut after =
                World::at(moment.after_power_cut(&mut Fate::lose_all()), Setup::ROOMY, 0, Behaviour::default());
            after.start().and_then(|()| sync(&mut after)).map(drop)
        })
    });
    let [with_sync, without] = outcomes;
    assert!(without.unwrap_err().contains("no purge is recorded"));
    with_sync
}

#[test]
fn no_failing_operation_in_a_move_or_recall_loses_or_doubles_a_record() -> Verdict {
    let (setup, is_long) = (Setup::ROOMY, crate::seeds(0..0).1);
    let mut crasher = Crasher::new(setup, 0, 1, usize::MAX);
    let mut before = World::new(setup, 0, Behaviour::default());
    LIFE[..6].iter().try_for_each(|(_, operation)| operation(&mut before))?;
    let operations: [Operation; 2] = [|world| move_year(world, 2012), |world| recall_year(world, 2012)];
    for operation in operations {
        let started = || {
            let mut world = World::at(before.now(), setup, 0, Behaviour::default());
            world.start().map(|()| world)
        };
        let mut rehearsal = started()?;
        let first = rehearsal.disk.machine().behaviour.operations.len();
        operation(&mut rehearsal)?;
        let end = rehearsal.disk.machine().behaviour.operations.len();
        for at in (first..end).step_by(if is_long { 1 } else { 3 }) {
            let mut world = started()?;
            world.disk.machine().behaviour.fault = Some(Fault { at, failure: Failure::Io, lasting: false });
            let judged =
                operation(&mut world).and_then(|()| world.judge_reads()).and_then(|_| crasher.crash(&world.now()));
            judged.map_err(|broken| format!("{:?} at {at}: {broken}", world.disk.machine().behaviour.failed))?;
        }
    }
    Ok(())
}

const MIXED: &[(&str, Operation)] = &[
    ("batch", workload::batch),
    ("put", workload::put),
    ("put", workload::put),
    ("import", workload::import),
    ("send again", workload::send_again),
    ("put across tables", tables::put_across),
    ("put across tables", tables::put_across),
    ("put stamped items", tables::put_stamped),
    ("tick", workload::tick),
    ("kill", workload::kill),
    ("move 2011", |world| move_year(world, 2011)),
    ("move 2012", |world| move_year(world, 2012)),
    ("move 2012", |world| move_year(world, 2012)),
    ("recall 2011", |world| recall_year(world, 2011)),
    ("recall 2012", |world| recall_year(world, 2012)),
];

#[test]
fn years_come_and_go_among_random_writes_and_power_cuts() -> Verdict {
    let (seeds, is_long) = crate::seeds(0..3);
    for seed in seeds {
        let mut crasher = Crasher::new(Setup::of_seed(seed), seed, 1, 100);
        let mut world = crasher.world(seed);
        world.start()?;
        mount_shelf(&world);
        for step in 0..40 {
            let (name, operation) = MIXED[world.random.usize(..MIXED.len())];
            let place = |broken| format!("seed {seed}, step {step} ({name}): {broken}");
            world.take_moments();
            operation(&mut world).and_then(|()| world.judge_reads()).map_err(place)?;
            let mut moments = world.take_moments();
            world.random.shuffle(&mut moments);
            moments.iter().take(if is_long { 40 } else { 2 }).try_for_each(|at| crasher.crash(at)).map_err(place)?;
            if let Some(moment) = moments.pop().filter(|_| world.random.u8(..5) == 0) {
                let cut = moment.after_power_cut(&mut Fate::random(&mut world.random));
                world.crash_to(cut);
                world.start().map_err(place)?;
            }
        }
    }
    Ok(())
}
