//! The life of a run: it starts the server and the threads, ends and restarts the server, and audits the archive.

use std::os::unix::process::ExitStatusExt;

use fastrand::Rng;
use rustix::process::Signal;

use crate::common::{Served, Site};
use crate::maintenance;
use crate::readers::READERS;
use crate::roles::{self, OPERATORS};
use crate::run::{Progress, Run, catch};
use crate::series::{SLOTS, Series};
use crate::server::Server;
use crate::writers::{WRITERS, add_blob_volume};

/// An operation that has had no data to work on after this many rounds of the operators is taken to be broken.
const MOST_ROUNDS: usize = 40;

pub struct Load {
    pub seed: u64,
    /// How many threads write, and how many read.
    pub clients: usize,
    /// The time from one cell to the next. A shorter step makes larger writes.
    pub step_seconds: u16,
}

pub struct Supervisor<'a> {
    pub run: &'a Run,
    site: &'a Site,
    all: &'a [Series],
    served: Option<Served>,
    rng: Rng,
}

/// Runs `script` while all threads work. It panics at any fault, and then keeps the archive.
pub fn supervise(load: &Load, script: impl FnOnce(&mut Supervisor) -> Option<()>) {
    let (site, run, all) = (Site::new(), Run::default(), Series::all(load.step_seconds));
    let mut rng = Rng::with_seed(load.seed);
    let mut supervisor = Supervisor { run: &run, site: &site, all: &all, served: None, rng: rng.fork() };
    let mut log = String::new();
    std::thread::scope(|scope| {
        let (run, all) = (&run, &all);
        for operations in [roles::writes, roles::reads].repeat(load.clients) {
            let rng = rng.fork();
            scope.spawn(move || roles::client(run, all, operations(), rng));
        }
        for operator in OPERATORS {
            let rng = rng.fork();
            scope.spawn(move || roles::operator(run, all, operator, rng));
        }
        let whole = || {
            supervisor.begin();
            script(&mut supervisor)?;
            supervisor.finish()
        };
        if let Err(fault) = catch(whole) {
            run.update(|progress| progress.fail(fault));
        }
        // After a fault, the end of the server frees the threads that wait for it.
        run.end();
        run.close();
        log.extend(supervisor.served.take().map(|served| served.end_with(Signal::KILL).1));
    });
    let Progress { faults, tally, cut_off, .. } = run.update(std::mem::take);
    println!("seed {}: {cut_off} operations were cut off, and these had data to work on: {tally:#?}", load.seed);
    if !faults.is_empty() {
        let directory = site.path("");
        std::mem::forget(site);
        let lines: Vec<_> = log.lines().collect();
        let (log, faults) = (lines[lines.len().saturating_sub(20)..].join("\n"), faults.join("\n"));
        panic!("seed {}, kept in {}:\n{faults}\nThe server's log ends:\n{log}", load.seed, directory.display());
    }
}

impl Supervisor<'_> {
    pub fn pid(&self) -> u32 {
        self.served.as_ref().unwrap().pid()
    }

    /// Ends the server among the operations under way, after a random number of further ones, and starts the next.
    pub fn restart(&mut self, signal: Signal) -> Option<()> {
        self.run.let_pass(self.rng.u64(50..200))?;
        self.end_server(signal)?;
        let server = self.start_server();
        self.run.open(server);
        Some(())
    }

    /// Waits until each of the operators has finished `count` rounds.
    pub fn wait_for_rounds(&self, count: usize) -> Option<()> {
        let has_finished = |progress: &Progress, name| progress.rounds.get(name).is_some_and(|done| *done >= count);
        self.run.wait_for("the operators", |progress| OPERATORS.iter().all(|(name, _)| has_finished(progress, name)))
    }

    /// Fills the slots that no purge reaches, so that every stream and both years always exist.
    fn begin(&mut self) {
        let (served, server) = Server::start(self.site);
        self.served = Some(served);
        add_blob_volume(&server);
        for series in self.all {
            let writer = WRITERS.iter().find(|writer| writer.kind == series.kind).unwrap();
            for slot in [0, SLOTS - 1] {
                assert_eq!(writer.write(&server, series, slot, &mut self.rng), Ok(true));
            }
        }
        self.run.open(server);
    }

    /// Goes on until every kind of operation has had data to work on. Then the archive must be exact and sound.
    fn finish(&mut self) -> Option<()> {
        let first = self.run.update(|progress| progress.rounds.values().copied().min()).unwrap_or(0).max(1);
        for round in first.. {
            self.wait_for_rounds(round)?;
            let tally = self.run.update(|progress| progress.tally.clone());
            let idle: Vec<_> = tally.into_iter().filter(|(_, count)| *count == 0).collect();
            if idle.is_empty() {
                break;
            }
            assert!(round < first + MOST_ROUNDS, "these never had data to work on: {idle:?}");
        }
        self.end_server(Signal::TERM)?;
        let server = self.start_server();
        self.end_server(Signal::TERM)?;
        assert_eq!(maintenance::verify_offline(&server), Ok(true));
        Some(())
    }

    fn end_server(&mut self, signal: Signal) -> Option<()> {
        self.run.close();
        let (status, log) = self.served.take().unwrap().end_with(signal);
        let is_as_told =
            if signal == Signal::KILL { status.signal() == Some(signal.as_raw()) } else { status.success() };
        assert!(is_as_told && !log.contains("panicked"), "the server ended with {status}: {log}");
        self.run.wait_until_idle()
    }

    /// Reads all that the new server has before any thread gets to it, which settles the writes in doubt.
    fn start_server(&mut self) -> Server {
        let (served, server) = Server::start(self.site);
        self.served = Some(served);
        for series in self.all {
            let reader = READERS.iter().find(|reader| reader.kinds.contains(&series.kind)).unwrap();
            match reader.read(&server, series, 0..SLOTS) {
                Ok(cells) => _ = series.ledger.settle(&cells),
                Err(fault) => panic!("{} after a restart: {fault}", series.name),
            }
        }
        server
    }
}
