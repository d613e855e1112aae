//! Records are parked and filed among crashes, while a part of the tree is write-protected or a year is away.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::Archive;

use crate::crashes::Crasher;
use crate::disk::{Behaviour, Failure, Fault};
use crate::image::{Fate, Image, Naming};
use crate::model::{Promise, Verdict};
use crate::tables;
use crate::workload::{self, Operation, put_days};
use crate::world::{CONTROL, ROOT, Setup, World};

const PARTS: [&str; 4] =
    ["/srv/sensors/data/2012", "/srv/sensors/data/2011", "/srv/sensors/data/lines", "/srv/sensors/data/blobs"];

fn protect(world: &World, part: Option<&'static str>) {
    world.disk.machine().behaviour.protected = part;
}

fn parked_files(world: &World) -> usize {
    world.disk.machine().image.files(&Path::new(CONTROL).join("parked")).len()
}

/// A flush fails while anything is parked, but it has made all records durable.
fn park(world: &mut World) -> Verdict {
    let failures = world.failures();
    match world.archive.as_ref().map(|archive| archive.flush()) {
        Some(Err(_)) if world.failures() > failures => {}
        Some(Err(error)) if parked_files(world) == 0 && failures == 0 => return Err(format!("refused: {error}")),
        Some(_) if failures == 0 => world.promises().turn_cached_into(Promise::Durable),
        _ => {}
    }
    Ok(())
}

fn write_every_kind(world: &mut World) -> Verdict {
    [workload::batch, workload::put, workload::import, tables::put_across]
        .into_iter()
        .try_for_each(|write| write(world))
}

fn rename_year(image: &mut Image, from: &str, to: &str) {
    let root = image.find(ROOT.as_ref()).unwrap();
    let year = image.find(&Path::new(ROOT).join(from)).unwrap();
    image.directory_mut(root).change(Naming::Rename(from.into(), to.into(), year));
    image.sync(root);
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
    ("park", park),
    ("park", park),
    ("tick", workload::tick),
    ("kill", workload::kill),
    ("close and open", workload::reopen),
    ("protect another part or none", |world| {
        let part = PARTS.get(world.random.usize(..=PARTS.len())).copied();
        protect(world, part);
        Ok(())
    }),
    ("end the protection", |world| {
        protect(world, None);
        workload::flush(world)
    }),
];

/// Each crash state is judged with the protection gone, so recovery has to file what is parked.
#[test]
fn no_crash_while_records_are_parked_or_filed_breaks_a_promise() -> Verdict {
    let ((seeds, is_long), mut states, mut parked) = (crate::seeds(0..3), 0, 0);
    for seed in seeds.clone() {
        let mut crasher = Crasher::new(Setup::of_seed(seed), seed, if is_long { 3 } else { 1 }, 100);
        let mut world = crasher.world(seed);
        world.start().and_then(|()| write_every_kind(&mut world)).and_then(|()| workload::flush(&mut world))?;
        protect(&world, Some(PARTS[0]));
        for step in 0..30 {
            let (name, operation) = MIXED[world.random.usize(..MIXED.len())];
            let place = |broken| format!("seed {seed}, step {step} ({name}): {broken}");
            world.take_moments();
            operation(&mut world).and_then(|()| world.judge_reads()).map_err(place)?;
            parked += parked_files(&world);
            let mut moments = world.take_moments();
            world.random.shuffle(&mut moments);
            moments.iter().take(if is_long { 60 } else { 3 }).try_for_each(|at| crasher.crash(at)).map_err(place)?;
        }
        states += crasher.states;
    }
    assert!(parked > 0);
    println!("seeds {seeds:?}: {states} crash states");
    Ok(())
}

fn with_parked_records(part: &'static str) -> Verdict<World> {
    let mut world = World::new(Setup::ROOMY, 3, Behaviour { keeps_trail: true, ..Behaviour::default() });
    world.start()?;
    for protected in [None, Some(part)] {
        protect(&world, protected);
        (0..3).try_for_each(|stream| put_days(&mut world, stream, &[0, 1]))?;
        write_every_kind(&mut world).and_then(|()| park(&mut world))?;
    }
    assert!(parked_files(&world) > 0);
    world.take_moments();
    Ok(world)
}

#[test]
fn filing_can_be_cut_at_every_operation() -> Verdict {
    for part in [PARTS[0], PARTS[2], PARTS[3]] {
        let mut world = with_parked_records(part)?;
        protect(&world, None);
        Crasher::new(Setup::ROOMY, 0, 1, if crate::seeds(0..0).1 { 5 } else { 200 })
            .step(&mut world, workload::flush)?;
        assert_eq!(parked_files(&world), 0);
    }
    Ok(())
}

#[test]
fn no_failing_operation_in_parking_or_filing_breaks_a_promise() -> Verdict {
    let (before, mut crasher) = (with_parked_records(PARTS[0])?, Crasher::new(Setup::ROOMY, 0, 1, usize::MAX));
    let started = || {
        let mut world =
            World::at(before.now(), Setup::ROOMY, 0, Behaviour { protected: Some(PARTS[0]), ..Behaviour::default() });
        world.serial = before.serial;
        world.start().and_then(|()| put_days(&mut world, 0, &[1, 2])).map(|()| world)
    };
    let park_and_file = |world: &mut World| {
        park(world)?;
        protect(world, None);
        park(world)
    };
    let mut rehearsal = started()?;
    let first = rehearsal.disk.machine().behaviour.operations.len();
    park_and_file(&mut rehearsal)?;
    let end = rehearsal.disk.machine().behaviour.operations.len();
    for at in (first..end).step_by(if crate::seeds(0..0).1 { 1 } else { 5 }) {
        let mut world = started()?;
        world.disk.machine().behaviour.fault = Some(Fault { at, failure: Failure::Io, lasting: false });
        let judged =
            park_and_file(&mut world).and_then(|()| world.judge_reads()).and_then(|_| crasher.crash(&world.now()));
        judged.map_err(|broken| format!("{:?} at {at}: {broken}", world.disk.machine().behaviour.failed))?;
    }
    Ok(())
}

/// The power goes at each operation of a change, and the year's disk is not there, or is read-only, at the next start.
#[test]
fn year_that_is_out_of_reach_after_a_crash_gets_each_record_once_when_it_is_back() -> Verdict {
    let mut first = World::new(Setup::ROOMY, 5, Behaviour { keeps_trail: true, ..Behaviour::default() });
    first.start().and_then(|()| put_days(&mut first, 0, &[2])).and_then(|()| workload::flush(&mut first))?;
    first.sync_by(Archive::tick)?;
    put_days(&mut first, 0, &[0, 2, 3]).and_then(|()| write_every_kind(&mut first))?;
    first.take_moments();
    workload::compact(&mut first)?;
    let mut crasher = Crasher::new(Setup::ROOMY, 0, 1, usize::MAX);
    let stride = if crate::seeds(0..0).1 { 1 } else { 3 };
    for (position, moment) in first.take_moments().into_iter().enumerate().step_by(stride) {
        for is_away in [true, false] {
            let mut state = moment.after_power_cut(&mut Fate::random(&mut first.random));
            if is_away {
                rename_year(&mut state.image, "2012", "away");
            }
            let protected = (!is_away).then_some(PARTS[0]);
            let mut world = World::at(state, Setup::ROOMY, 0, Behaviour { protected, ..Behaviour::default() });
            world.serial = first.serial;
            let mut survive = || {
                world.open().map_err(|error| format!("does not open: {error}"))?;
                put_days(&mut world, 0, &[2, -1]).and_then(|()| world.sync_by(Archive::close))?;
                world.crash_to(world.now());
                world.open().map_err(|error| format!("does not open again: {error}"))?;
                protect(&world, None);
                if is_away {
                    rename_year(&mut world.disk.machine().image, "away", "2012");
                }
                crasher.crash(&world.now())?;
                world.clock_seconds.fetch_add(10, Relaxed);
                world.sync_by(Archive::tick).and_then(|()| world.judge_reads())?;
                if parked_files(&world) > 0 { Err("records stay parked".to_owned()) } else { Ok(()) }
            };
            survive().map_err(|broken| format!("moment {position}, away: {is_away}: {broken}"))?;
        }
    }
    Ok(())
}

/// `mv` has copied the year, records were filed, the year was deleted, and the copy takes its place.
#[test]
fn rescue_of_what_a_copy_lacks_can_be_cut_at_every_operation() -> Verdict {
    let mut world = World::new(Setup::ROOMY, 7, Behaviour { keeps_trail: true, ..Behaviour::default() });
    world.start().and_then(|()| write_every_kind(&mut world))?;
    (0..3).try_for_each(|stream| put_days(&mut world, stream, &[0, 1]))?;
    workload::flush(&mut world)?;
    let copy = world.disk.machine().image.copy(&Path::new(ROOT).join("2012"));
    (0..3).try_for_each(|stream| put_days(&mut world, stream, &[1, 2]))?;
    write_every_kind(&mut world).and_then(|()| workload::flush(&mut world))?;
    {
        let image = &mut world.disk.machine().image;
        let (root, year) = (image.find(ROOT.as_ref()).unwrap(), image.find(&Path::new(ROOT).join("2012")).unwrap());
        image.directory_mut(root).change(Naming::Unlink("2012".into(), year));
        image.directory_mut(root).change(Naming::Link("2012".into(), copy));
        image.sync(root);
    }
    world.take_moments();
    let mut crasher = Crasher::new(Setup::ROOMY, 0, 1, if crate::seeds(0..0).1 { 5 } else { 200 });
    crasher.step(&mut world, |world| world.sync_by(Archive::tick)).map(drop)
}
