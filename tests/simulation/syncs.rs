//! The simulation can fail, and every sync is needed: a tour that survives all crashes does not if one kind is dropped.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::disk::SyncKind;
use riffstore::{Archive, Time, Window};

use crate::cold;
use crate::crashes::Crasher;
use crate::disk::Class;
use crate::ledger::{LINES, METERS};
use crate::model::Verdict;
use crate::tables::{self, blob, line};
use crate::workload::{self, Operation, put_days};
use crate::world::{NEW_YEAR_SECOND, Setup, World};

type Tour = &'static [(&'static str, Operation)];

const STREAM_TOUR: Tour = &[
    ("first start", World::start),
    ("import", workload::import),
    ("first write", |world| put_days(world, 0, &[2])),
    ("new file", workload::flush),
    ("later day", |world| put_days(world, 0, &[2, 3])),
    ("append and rename", workload::flush),
    ("backfill", |world| put_days(world, 0, &[0, 4])),
    ("kill before the plan ends", kill_in_flush),
    ("flush again", workload::flush),
    ("join", workload::compact),
    ("purge", |world| world.purge(0, Window::new(Time::MIN, Time::from_seconds(NEW_YEAR_SECOND + 1)))),
    ("reuse a segment", |world| world.purge(1, Window::ALL).and_then(|()| put_days(world, 1, &[0]))),
    ("repair", workload::harm_and_repair),
    ("close", workload::reopen),
    ("import without a new name", import_later),
    ("move", |world| cold::move_year(world, 2012)),
];

const TABLE_TOUR: Tour = &[
    ("first start", World::start),
    ("settle", tables::settle_stamp),
    ("first write", |world| world.write_items(&[line("a", "x"), blob(1, Some("old"))])),
    ("first record", |world| tables::put_days(world, &[2])),
    ("new files", workload::flush),
    ("later day", |world| tables::put_days(world, &[2, 3])),
    ("append and rename", workload::flush),
    ("backfill", |world| tables::put_days(world, &[0, 4])),
    ("repeat and delete", |world| world.write_items(&[line("a", "x"), blob(1, None)])),
    ("kill before the plan ends", kill_in_flush),
    ("flush again", workload::flush),
    ("join", workload::compact),
    ("purge", |world| world.purge_table(METERS, Window::new(Time::MIN, Time::from_seconds(NEW_YEAR_SECOND + 1)))),
    ("reuse a segment", |world| world.purge_table(LINES, Window::ALL).and_then(|()| tables::put_days(world, &[2]))),
    ("repair", workload::harm_and_repair),
    ("close", workload::reopen),
    ("move", |world| cold::move_year(world, 2012)),
];

/// The first import also saves a name, with a sync that happens to cover the ceiling.
fn import_later(world: &mut World) -> Verdict {
    world.clock_seconds.fetch_add(60, Relaxed);
    workload::import_into(world, 0)
}

fn kill_in_flush(world: &mut World) -> Verdict {
    world.call(Archive::flush)?;
    let plan = std::path::Path::new(crate::world::CONTROL).join("plan");
    let mut moments = world.take_moments();
    moments.retain(|moment| !moment.image.file(moment.image.find(&plan).unwrap()).unwrap().cached.is_empty());
    world.crash_to(moments.pop().unwrap());
    world.start()
}

fn syncs(world: &World) -> BTreeSet<SyncKind> {
    let operations = &world.disk.machine().behaviour.operations;
    operations.iter().filter_map(|class| if let Class::Sync(kind) = class { Some(*kind) } else { None }).collect()
}

/// Returns the kinds of sync that it met.
fn tour(steps: Tour, ignored: Option<SyncKind>) -> Verdict<BTreeSet<SyncKind>> {
    let mut crasher = Crasher::new(Setup::ROOMY, 0, 4, usize::MAX);
    crasher.ignored = ignored;
    let mut world = crasher.world(0);
    for (name, operation) in steps {
        operation(&mut world).map_err(|broken| format!("{name}: {broken}"))?;
        if ignored.is_some_and(|kind| !syncs(&world).contains(&kind)) {
            world.take_moments();
        }
        crasher.step(&mut world, |_| Ok(())).map_err(|broken| format!("{name}: {broken}"))?;
    }
    Ok(syncs(&world))
}

/// A test for each kind, with what must go wrong for streams without it. Tables must suffer too.
/// A new kind does not compile until it has a line.
macro_rules! needed {
    ($($test:ident: $kind:ident => $harm:literal,)*) => {
        const KINDS: &[SyncKind] = &[$(SyncKind::$kind),*];
        const _: fn(SyncKind) = |kind| match kind {
            // No record is lost without it. `changes.rs` shows what is.
            SyncKind::YearIndex => {}
            $(SyncKind::$kind)|* => {}
            // It is for volumes behind links, which the simulated disk does not have.
            SyncKind::Placement => {}
            // No record is lost without it. `cold.rs` shows what is.
            SyncKind::Deletion => {}
        };
        $(#[test]
        fn $test() {
            let [streams, tables] = [STREAM_TOUR, TABLE_TOUR].map(|steps| tour(steps, Some(SyncKind::$kind)).unwrap_err());
            println!("{streams}\n{tables}");
            assert!(streams.contains($harm), "{streams}");
        })*
    };
}

needed! {
    setup_is_needed: Setup => "lost",
    journal_is_needed: Journal => "lost",
    segment_header_is_needed: SegmentHeader => "does not open",
    segment_name_is_needed: SegmentName => "lost",
    retirement_is_needed: Retirement => "does not open",
    plan_is_needed: Plan => "unreadable",
    plan_end_is_needed: PlanEnd => "lost",
    append_is_needed: Append => "unreadable",
    append_name_is_needed: AppendName => "lost",
    rollback_is_needed: Rollback => "unreadable",
    rewrite_is_needed: Rewrite => "unreadable",
    rewrite_name_is_needed: RewriteName => "lost",
    removal_is_needed: Removal => "unreadable",
    safety_link_is_needed: SafetyLink => "never",
    aside_is_needed: Aside => "lost: the original",
    control_file_is_needed: ControlFile => "does not open",
    control_name_is_needed: ControlName => "stamp",
    labels_is_needed: Labels => "damaged",
    labels_name_is_needed: LabelsName => "damaged",
    cold_is_needed: Cold => "unreadable",
    cold_name_is_needed: ColdName => "unreadable",
    marker_is_needed: Marker => "unreadable",
    marker_name_is_needed: MarkerName => "lost",
}

#[test]
fn tour_meets_every_kind_and_survives_with_all_of_them() {
    for steps in [STREAM_TOUR, TABLE_TOUR] {
        assert_eq!(
            tour(steps, None),
            Ok(KINDS.iter().copied().chain([SyncKind::Deletion, SyncKind::YearIndex]).collect())
        );
    }
}
