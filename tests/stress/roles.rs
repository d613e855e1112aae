//! What each thread does, round after round, until the run is over.

use std::time::Duration;

use fastrand::Rng;

use crate::readers::{READERS, WAVEFORMS};
use crate::run::{Outcome, Run};
use crate::series::{Kind, Series, YEARS};
use crate::server::Server;
use crate::writers::WRITERS;
use crate::{listings, live, maintenance};

/// An operator's thread lets this many other operations go by after each command.
const PAUSE_OPERATIONS: u64 = 12;
/// A client that has found no work leaves the cores to the purges and writes that make some.
const IDLE_PAUSE: Duration = Duration::from_millis(20);
const SAMPLED: &[Kind] = &[Kind::Points, Kind::Raw, Kind::MiniSeed];
const COUNTED: &[Kind] = &[Kind::Points, Kind::Raw, Kind::Any, Kind::MiniSeed, Kind::Meters];

type Work = dyn Fn(&Server, &Series, &mut Rng) -> Outcome;

/// Something that a client does to one series.
pub struct Operation {
    name: &'static str,
    kinds: &'static [Kind],
    work: Box<Work>,
}

fn operation(
    name: &'static str,
    kinds: &'static [Kind],
    work: impl Fn(&Server, &Series, &mut Rng) -> Outcome + 'static,
) -> Operation {
    Operation { name, kinds, work: Box::new(work) }
}

pub fn writes() -> Vec<Operation> {
    let writes = WRITERS.iter().map(|writer| {
        let kinds = std::slice::from_ref(&writer.kind);
        operation(writer.name, kinds, |server, series, rng| writer.write_anywhere(server, series, rng))
    });
    writes.collect()
}

pub fn reads() -> Vec<Operation> {
    let reads = READERS.iter().map(|reader| {
        operation(reader.name, reader.kinds, |server, series, rng| reader.read_anywhere(server, series, rng))
    });
    let others = [
        operation("SeedLink live", WAVEFORMS, live::seedlink),
        operation("CAPS live", WAVEFORMS, live::caps),
        operation("FDSN availability", WAVEFORMS, listings::availability),
        operation("GET envelope", SAMPLED, listings::envelope),
        operation("framed listing", COUNTED, listings::framed_streams),
        operation("GET streams", COUNTED, listings::api_streams),
        operation("SeedLink INFO", WAVEFORMS, listings::seedlink_info),
        operation("CAPS INFO", WAVEFORMS, listings::caps_info),
    ];
    reads.chain(others).collect()
}

/// Does each operation once in a round, in a random order and on a random series.
pub fn client(run: &Run, all: &[Series], mut operations: Vec<Operation>, mut rng: Rng) -> Option<()> {
    run.update(|progress| {
        operations.iter().for_each(|operation| _ = progress.tally.entry(operation.name).or_default())
    });
    loop {
        rng.shuffle(&mut operations);
        for Operation { name, kinds, work } in &operations {
            let suitable: Vec<_> = all.iter().filter(|series| kinds.contains(&series.kind)).collect();
            let series = rng.choice(suitable).unwrap();
            if !run.perform(name, series.name, |server| work(server, series, &mut rng))? {
                std::thread::sleep(IDLE_PAUSE);
            }
        }
    }
}

/// The operator's threads, by name, and one round of each.
pub const OPERATORS: [(&str, Round); 3] = [("purges", purges), ("rewrites", rewrites), ("cold years", cold_years)];

type Round = fn(&Run, &[Series], usize, &mut Rng) -> Option<()>;

pub fn operator(run: &Run, all: &[Series], (name, round): (&'static str, Round), mut rng: Rng) -> Option<()> {
    (0..).try_for_each(|number| {
        run.update(|progress| progress.rounds.insert(name, number));
        round(run, all, number, &mut rng)
    })
}

fn command(run: &Run, name: &'static str, work: impl FnMut(&Server) -> Outcome) -> Option<()> {
    run.perform(name, "by command", work)?;
    run.let_pass(PAUSE_OPERATIONS)
}

fn purges(run: &Run, all: &[Series], _: usize, rng: &mut Rng) -> Option<()> {
    let timed: Vec<_> = all.iter().filter(|series| series.has_times()).collect();
    let one = *rng.choice(&timed).unwrap();
    let lines = all.iter().find(|series| series.kind == Kind::Lines).unwrap();
    command(run, "purge one stream", |server| maintenance::purge_window(server, one.name, &[one], rng))?;
    for _ in 0..3 {
        command(run, "purge all streams", |server| maintenance::purge_window(server, "*", &timed, rng))?;
    }
    command(run, "purge lines", |server| maintenance::purge_lines(server, lines))
}

fn rewrites(run: &Run, _: &[Series], _: usize, rng: &mut Rng) -> Option<()> {
    let year = rng.choice(YEARS).unwrap();
    command(run, "flush", maintenance::flush)?;
    command(run, "pack", |server| maintenance::set_packing(server, "pack", year))?;
    command(run, "compact", maintenance::compact)?;
    command(run, "verify", maintenance::verify)?;
    command(run, "unpack", |server| maintenance::set_packing(server, "unpack", year))?;
    command(run, "compact a volume", maintenance::compact_volume)
}

/// The second move merges the late data that has come since the first.
fn cold_years(run: &Run, _: &[Series], round: usize, _: &mut Rng) -> Option<()> {
    command(run, "cold move", |server| maintenance::move_year(server, round))?;
    command(run, "cold move", |server| maintenance::move_year(server, round))?;
    command(run, "cold recall", |server| maintenance::recall_year(server, round))?;
    command(run, "cold sync", maintenance::sync)
}
