//! Sequences on tables that deserve a name.

use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::file::{Mapped, read_meta};
use riffstore::internals::format::Trailer;
use riffstore::{Archive, StreamId};

use crate::cases::started;
use crate::crashes::Crasher;
use crate::disk::{Behaviour, Class, Failure, Fault};
use crate::ledger::{BLOBS, Change, LINES, METERS, TABLES};
use crate::model::Verdict;
use crate::tables::{self, blob, line};
use crate::workload::{self, Operation};
use crate::world::{NEW_YEAR_SECOND, Setup, World};

/// Of the one file of a table.
fn trailer(world: &World, table: usize) -> Trailer {
    let files = world.archive_files().into_iter();
    let metas = files.map(|(path, bytes)| read_meta(&Mapped::new(path, bytes.to_vec())).unwrap());
    let own: Vec<_> = metas.filter(|meta| meta.stream.id() == StreamId::Table(TABLES[table])).collect();
    assert_eq!(own.len(), 1);
    own[0].trailer
}

fn file(world: &mut World, changes: &[Change]) -> Verdict {
    world.write_items(changes).and_then(|()| workload::flush(world))
}

#[test]
fn rewrite_catches_up_with_a_checkpoint_and_survives_every_crash() -> Verdict {
    for table in [METERS, LINES, BLOBS] {
        let (mut crasher, mut world) = started(Setup::ROOMY)?;
        let [before, during] = match table {
            METERS => [[0, 1], [1, 2]].map(|days| days.map(|day| world.meter_at(NEW_YEAR_SECOND + day * 86_400))),
            LINES => [[line("a", "x"), line("b", "x")], [line("a", "y"), line("a", "x")]],
            _ => [[blob(1, Some("old")), blob(2, Some("old"))], [blob(1, None), blob(2, Some("new"))]],
        };
        file(&mut world, &before)?;
        world.compact_around(table, |world| file(world, &during).map(|()| drop(world.take_moments())))?;
        crasher.step(&mut world, |_| Ok(()))?;
        let Trailer { sealed, appends, generation, .. } = trailer(&world, table);
        assert_eq!((sealed, appends, generation), (false, 1, 1), "one rewrite, with one run behind it");
    }
    Ok(())
}

#[test]
fn file_of_many_runs_is_merged_in_the_background_and_survives_every_crash() -> Verdict {
    for (table, most_runs) in [(LINES, 16), (METERS, 64)] {
        let (mut crasher, mut world) = started(Setup::ROOMY)?;
        for run in 0..=most_runs {
            world.sync_by(Archive::tick)?;
            let change =
                if table == LINES { line("a", ["x", "x", "y"][run % 3]) } else { world.meter_at(NEW_YEAR_SECOND) };
            file(&mut world, &[change])?;
        }
        assert_eq!(trailer(&world, table).appends as usize, most_runs);
        world.take_moments();
        crasher.step(&mut world, |world| world.sync_by(Archive::tick))?;
        assert!(trailer(&world, table).sealed);
    }
    Ok(())
}

#[test]
fn settled_stamp_holds_after_a_power_cut_with_the_clock_set_back() -> Verdict {
    let (mut crasher, mut world) = started(Setup { syncs_each_write: false, ..Setup::ROOMY })?;
    tables::put_across(&mut world)?;
    world.clock_seconds.fetch_add(86_400, Relaxed);
    world.take_moments();
    crasher.step(&mut world, tables::settle_stamp).map(drop)
}

#[test]
fn items_replayed_over_a_damaged_file_keep_their_order_and_number() -> Verdict {
    for changes in [
        [[line("a", "x"), line("a", "y")], [line("a", "x"), line("a", "x")], [line("a", "z"), line("a", "x")]],
        [
            [blob(1, Some("old")), blob(2, Some("old"))],
            [blob(1, None), blob(3, Some("x"))],
            [blob(2, None), blob(3, None)],
        ],
    ] {
        let (mut crasher, mut world) = started(Setup::ROOMY)?;
        file(&mut world, &changes[0]).and_then(|()| file(&mut world, &changes[1]))?;
        world.write_items(&changes[2])?;
        world.harm();
        world.take_moments();
        crasher.step(&mut world, workload::kill)?;
    }
    Ok(())
}

#[test]
fn stamp_that_is_settled_on_a_full_disk_is_durable_all_the_same() -> Verdict {
    let (mut crasher, mut world) = started(Setup { syncs_each_write: false, ..Setup::ROOMY })?;
    tables::put_across(&mut world)?;
    world.clock_seconds.fetch_add(86_400, Relaxed);
    let at = world.disk.machine().behaviour.operations.len();
    world.disk.machine().behaviour.fault = Some(Fault { at, failure: Failure::NoSpace, lasting: false });
    tables::settle_stamp(&mut world)?;
    assert_eq!(world.disk.machine().behaviour.failed, [Class::Create], "the ceiling could not be raised");
    assert!(!world.model.ledger.has_cached(), "a stamp was settled");
    crasher.crash(&world.now())
}

const DAY: &[Operation] = &[
    tables::put_across,
    |world| world.compact_around(LINES, |world| tables::put_across(world).and_then(|()| workload::flush(world))),
    workload::tick,
    tables::put_across,
    |world| world.compact_around(BLOBS, |world| tables::put_across(world).and_then(|()| workload::flush(world))),
    tables::put_stamped,
    tables::purge_table,
];

/// A write that failed must not turn up below a stamp that was settled after it.
#[test]
fn no_failing_operation_on_tables_unsettles_a_stamp() -> Verdict {
    let ((seeds, is_long), mut runs) = (crate::seeds(0..2), 0);
    for seed in seeds.clone() {
        let setup = Setup { syncs_each_write: seed % 2 == 0, ..Setup::of_seed(seed) };
        let run = |fault| -> Verdict<Vec<Class>> {
            let mut world = World::new(setup, seed, Behaviour { fault, ..Behaviour::default() });
            world.start()?;
            for operation in DAY {
                operation(&mut world).and_then(|()| tables::settle_stamp(&mut world))?;
                if world.failures() > 0 {
                    break;
                }
            }
            Crasher::new(setup, seed, 1, usize::MAX).crash(&world.now())?;
            Ok(world.disk.machine().behaviour.operations.clone())
        };
        for (at, class) in run(None)?.into_iter().enumerate().step_by(if is_long { 1 } else { 17 }) {
            for failure in [Failure::Io, Failure::ShortWrite].into_iter().filter(|failure| failure.can_begin_at(class))
            {
                let fault = Fault { at, failure, lasting: at % 2 == 0 };
                run(Some(fault)).map_err(|broken| format!("seed {seed}, {fault:?} at {class:?}: {broken}"))?;
                runs += 1;
            }
        }
    }
    println!("seeds {seeds:?}: {runs} faults");
    Ok(())
}

const LIFE: &[(&str, Operation)] = &[
    ("put items", tables::put_items),
    ("put across tables", tables::put_across),
    ("put across tables", tables::put_across),
    ("put stamped items", tables::put_stamped),
    ("settle a stamp", tables::settle_stamp),
    ("compact a table", tables::compact_table),
    ("compact among writes", tables::compact_among_writes),
    ("purge a table", tables::purge_table),
    ("flush", workload::flush),
    ("tick", workload::tick),
    ("set the clock back", workload::set_clock_back),
    ("harm and repair", workload::harm_and_repair),
    ("kill", workload::kill),
    ("power cut", workload::power_cut),
];

/// It crashes at few of the moments, and so reaches longer histories than the general workload does.
#[test]
fn tables_live_long_among_crashes_and_repairs() -> Verdict {
    let (seeds, mut states) = (crate::seeds(0..4).0, 0);
    for seed in seeds.clone() {
        let mut crasher = Crasher::new(Setup::of_seed(seed), seed, 1, usize::MAX);
        let mut world = crasher.world(seed);
        world.start()?;
        for step in 0..40 {
            let (name, operation) = LIFE[world.random.usize(..LIFE.len())];
            let place = |broken| format!("seed {seed}, step {step} ({name}): {broken}");
            world.take_moments();
            operation(&mut world).and_then(|()| world.judge_reads()).map_err(place)?;
            let moments = world.take_moments();
            let Some(moment) = world.random.choice(moments) else { continue };
            match world.random.u8(..6) {
                0 | 1 => crasher.crash(&moment).map_err(place)?,
                2 => {
                    world.crash_to(moment);
                    world.start().map_err(place)?;
                }
                _ => {}
            }
        }
        states += crasher.states;
    }
    println!("seeds {seeds:?}: {states} crash states");
    Ok(())
}
