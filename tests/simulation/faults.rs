//! Every operation fails, once and from then on.

use riffstore::Error;
use riffstore::internals::disk::SyncKind;

use crate::crashes::Crasher;
use crate::disk::{Behaviour, Class, Failure, Fault};
use crate::model::Verdict;
use crate::workload;
use crate::world::{Setup, World};

const STEPS: usize = 24;
/// How many operations meet the fault, or what it left behind, before it goes away.
const STEPS_AFTER: usize = 4;

/// The disk operations of a run in which nothing fails.
fn operations(seed: u64) -> Vec<Class> {
    let mut world = World::new(Setup::of_seed(seed), seed, Behaviour::default());
    world.start().unwrap();
    (0..STEPS).for_each(|_| world.choose().1(&mut world).unwrap());
    world.disk.machine().behaviour.operations.clone()
}

/// Returns how many crash states it judged.
fn run(seed: u64, fault: Fault, log: &mut Vec<&'static str>) -> Verdict<u64> {
    let setup = Setup::of_seed(seed);
    let mut crasher = Crasher::new(setup, fault.at as u64, 1, usize::MAX);
    let mut world = World::new(setup, seed, Behaviour { fault: Some(fault), ..Behaviour::default() });
    world.start()?;
    while world.failures() == 0 {
        let (name, operation) = world.choose();
        *log = vec![name];
        operation(&mut world)?;
    }
    // Up to here every run was the same.
    world.random.seed(fault.at as u64);
    world.judge_reads()?;
    crasher.crash(&world.now())?;
    judge_stopped(&mut world)?;
    for _ in 0..world.random.usize(..=STEPS_AFTER) {
        let (name, operation) = world.choose();
        log.push(name);
        operation(&mut world)?;
        world.judge_reads()?;
    }

    log.push("the fault goes away");
    world.disk.machine().behaviour.fault = None;
    if fault.failure != Failure::Io {
        judge_resumed(&mut world)?;
    }
    crasher.crash(&world.now())?;
    log.push("restart, send again, power cut");
    workload::kill(&mut world)?;
    workload::send_again(&mut world)?;
    world.judge_writable()?;
    crasher.crash(&world.now())?;
    Ok(crasher.states)
}

/// After a failed sync the archive takes no writes, even though the disk would.
fn judge_stopped(world: &mut World) -> Verdict {
    if !world.disk.machine().has_failed_sync || world.archive.is_none() {
        return Ok(());
    }
    match world.archive.as_deref().map(riffstore::Archive::flush) {
        Some(Err(Error::WritesStopped(_))) if world.judge_writable().is_err() => Ok(()),
        other => Err(format!("writes go on after a failed sync: {other:?}")),
    }
}

fn judge_resumed(world: &mut World) -> Verdict {
    let failed = world.disk.machine().behaviour.failed.clone();
    if world.archive.is_none() || world.model.is_harmed() || world.disk.machine().has_failed_sync {
        return Ok(());
    }
    // A stream whose checkpoint failed is tried again after a few seconds.
    world.clock_seconds.fetch_add(10, std::sync::atomic::Ordering::Relaxed);
    match world.archive.as_ref().unwrap().tick() {
        // A failed append could not be undone, as its file could not get its old name back.
        Err(Error::WritesStopped(_)) if failed[1..].contains(&Class::Rename) => Ok(()),
        Err(error) => Err(format!("writes do not resume: {error}")),
        Ok(()) => world.judge_writable().map(drop),
    }
}

/// The spare may still have its old name on the disk, so a new header in it would keep the archive from opening.
#[test]
fn spare_segment_is_not_written_after_its_retirement_failed() -> Verdict {
    for (at, class) in operations(0).into_iter().enumerate() {
        if matches!(class, Class::Sync(SyncKind::Retirement) | Class::Free) {
            run(0, Fault { at, failure: Failure::Io, lasting: class == Class::Free }, &mut Vec::new())?;
        }
    }
    Ok(())
}

#[test]
fn no_failing_operation_breaks_a_promise() {
    let (seeds, is_long) = crate::seeds(0..4);
    let (mut runs, mut states) = (0, 0);
    for seed in seeds.clone() {
        let mut faults = Vec::new();
        for (at, class) in operations(seed).into_iter().enumerate() {
            let failures = [Failure::Io, Failure::NoSpace, Failure::ShortWrite].into_iter();
            for failure in failures.filter(|failure| failure.can_begin_at(class)) {
                faults.extend([false, true].map(|lasting| (class, Fault { at, failure, lasting })));
            }
        }
        for (class, fault) in faults.into_iter().step_by(if is_long { 1 } else { 67 }) {
            let mut log = Vec::new();
            states += run(seed, fault, &mut log)
                .unwrap_or_else(|broken| panic!("seed {seed}, {fault:?} at {class:?}, {log:?}: {broken}"));
            runs += 1;
        }
    }
    println!("seeds {seeds:?}: {runs} faults, {states} crash states");
}
