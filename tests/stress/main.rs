//! Real threads against the real server: writers and readers on every protocol, beside maintenance and kills.
//!
//! The seed fixes the random numbers of each thread. How the threads interleave is up to the machine, so a seed makes
//! a fault likely to come again, and not certain.
//!
//! | Variable | Sets |
//! |---|---|
//! | `RIFFSTORE_SEED` | The seed; 0 unless given |
//! | `RIFFSTORE_MINUTES` | The long form, which lasts so long and also judges the server's memory |
//! | `RIFFSTORE_BIN` | Another `riffstore` binary, such as an optimised one |

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
#[path = "../fdsn/http.rs"]
mod http;
mod ledger;
mod ledger_tests;
mod listings;
mod live;
mod maintenance;
mod memory;
mod packets;
mod readers;
mod roles;
mod run;
#[expect(dead_code, reason = "this test uses a part")]
#[path = "../seedlink/peer.rs"]
mod seedlink;
mod series;
mod server;
mod supervisor;
#[expect(dead_code, reason = "this test uses a part")]
#[path = "../tstorage/peer.rs"]
mod tstorage;
mod writers;

use std::str::FromStr;
use std::time::{Duration, Instant};

use memory::Memory;
use rustix::process::Signal;
use supervisor::{Load, Supervisor, supervise};

const ENDINGS: [Signal; 4] = [Signal::KILL, Signal::KILL, Signal::TERM, Signal::KILL];

#[test]
fn every_answer_is_right_beside_maintenance_and_kills() {
    let seed = setting("RIFFSTORE_SEED").unwrap_or(0);
    match setting::<f64>("RIFFSTORE_MINUTES") {
        None => supervise(&Load { seed, clients: 3, step_seconds: 20 }, short_form),
        Some(minutes) => supervise(&Load { seed, clients: 8, step_seconds: 4 }, |supervisor| {
            long_form(supervisor, Duration::from_secs_f64(minutes * 60.0))
        }),
    }
}

fn short_form(supervisor: &mut Supervisor) -> Option<()> {
    ENDINGS.into_iter().try_for_each(|signal| supervisor.restart(signal))?;
    supervisor.wait_for_rounds(2)
}

/// The restarts take the first quarter of the time. One process then lives through the rest, and its memory is judged.
fn long_form(supervisor: &mut Supervisor, length: Duration) -> Option<()> {
    let (start, mut minute, mut restarts) = (Instant::now(), 1, 0);
    let mut memory = Memory::default();
    while start.elapsed() < length {
        if start.elapsed() < length / 4 {
            supervisor.restart(ENDINGS[restarts % ENDINGS.len()])?;
            (restarts, memory) = (restarts + 1, Memory::default());
        }
        std::thread::sleep(Duration::from_secs(1));
        supervisor.run.let_pass(1)?;
        let sample = memory.sample(supervisor.pid());
        if start.elapsed().as_secs() >= minute * 60 {
            let finished = supervisor.run.update(|progress| progress.finished);
            println!("minute {minute}: {sample}; {finished} operations and {restarts} restarts so far");
            minute += 1;
        }
    }
    match memory.verdict() {
        Ok(figures) => println!("memory levels off: {figures}"),
        Err(figures) => panic!("memory does not level off: {figures}"),
    }
    Some(())
}

fn setting<T: FromStr>(name: &str) -> Option<T> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}
