//! An operator's commands. Each tells whether it has changed a file, and panics at a failure that is not documented.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use fastrand::Rng;
use riffstore::Report;

use crate::common::Ran;
use crate::run::Outcome;
use crate::series::{SLOTS, Series, YEARS, window_of};
use crate::server::Server;
use crate::writers::blob_call;

/// Purging and packing leave cold files alone.
const IS_COLD: &str = "run \"riffstore cold recall";
/// A file that is written to while it is copied stays where it is.
const MOVE_AGAIN: &str = "move it again";
const RECALL_AGAIN: &str = "recall it again";
/// The place never deletes, so it is changed after this many rounds, and removed when no read can still be at it.
const ROUNDS_PER_PLACE: usize = 8;

/// The report of a command that has finished. Its findings must all have the words `excuse`.
#[track_caller]
fn report(ran: &Ran, excuse: Option<&str>) -> Report {
    let report: Report = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    let is_excused = report.findings.iter().all(|finding| excuse.is_some_and(|words| finding.problem.contains(words)));
    assert!(is_excused && ran.code == if report.findings.is_empty() { 0 } else { 3 }, "{ran:?}");
    report
}

pub fn flush(server: &Server) -> Outcome {
    server.ok("flush", "");
    Ok(true)
}

pub fn compact(server: &Server) -> Outcome {
    Ok(report(&server.run("compact --json", ""), None).changed > 0)
}

pub fn compact_volume(server: &Server) -> Outcome {
    blob_call(server, "/compact_volume?vid=1", "text/plain", b"");
    Ok(true)
}

pub fn verify(server: &Server) -> Outcome {
    judge_verify(&server.run("verify --json", ""))
}

pub fn verify_offline(server: &Server) -> Outcome {
    judge_verify(&server.run_locally("verify --json", ""))
}

fn judge_verify(ran: &Ran) -> Outcome {
    Ok(report(ran, None).records > 0)
}

/// The `verb` is `pack` or `unpack`.
pub fn set_packing(server: &Server, verb: &str, year: i32) -> Outcome {
    let ran = server.run(&format!("cold {verb} {year} --json"), "");
    // A move can take all files away just after the command has begun.
    let found_none = ran.code == 1 && ran.stderr.contains(&format!("there are no files of {year} here"));
    Ok(!found_none && report(&ran, Some(IS_COLD)).changed > 0)
}

/// The year that the cold commands of a round work on.
fn year_of(round: usize) -> i32 {
    YEARS[round % YEARS.len()]
}

pub fn move_year(server: &Server, round: usize) -> Outcome {
    let number = round / ROUNDS_PER_PLACE;
    let place = |number| server.directory.join(format!("place{number}"));
    if let Some(old) = number.checked_sub(2).map(place).filter(|old| old.exists()) {
        std::fs::remove_dir_all(old).unwrap();
    }
    std::fs::create_dir_all(place(number)).unwrap();
    let command = format!("cold move {} --to place{number} --json", year_of(round));
    Ok(report(&server.run_locally(&command, ""), Some(MOVE_AGAIN)).changed > 0)
}

/// It goes on until the whole year is back, as the next move may be to another place.
pub fn recall_year(server: &Server, round: usize) -> Outcome {
    let (year, mut changed) = (year_of(round), 0);
    while is_moved(server, year) {
        changed += report(&server.run_locally(&format!("cold recall {year} --json"), ""), Some(RECALL_AGAIN)).changed;
    }
    Ok(changed > 0)
}

fn is_moved(server: &Server, year: i32) -> bool {
    let ran = server.run_locally("cold list --json", "");
    let years: Vec<serde_json::Value> = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    years.iter().any(|info| info["year"] == year && info["cold_files"] != 0)
}

pub fn sync(server: &Server) -> Outcome {
    std::fs::create_dir_all(server.directory.join("mirror")).unwrap();
    Ok(report(&server.run_locally("cold sync --to mirror --json", ""), None).changed > 0)
}

/// Purges a window of the series that `pattern` selects. The first and the last slot are always spared.
pub fn purge_window(server: &Server, pattern: &str, selected: &[&Series], rng: &mut Rng) -> Outcome {
    let (middle, reach) = (rng.usize(1..SLOTS - 1), rng.usize(1..SLOTS / 4));
    let slots = middle.saturating_sub(reach).max(1)..(middle + reach).min(SLOTS - 1);
    let window = window_of(&slots);
    let command = format!("purge --stream {pattern} --start {} --end {} --yes --json", window.start, window.end);
    purge(selected, slots, || report(&server.run(&command, ""), Some(IS_COLD)))
}

/// Lines have no time, so they go all at once.
pub fn purge_lines(server: &Server, lines: &Series) -> Outcome {
    purge(&[lines], 0..SLOTS, || {
        let ran = server.run(&format!("purge --stream {} --yes --json", lines.name), "");
        // If there were lines after all, the readers find them in slots that must be empty.
        if ran.code == 1 && ran.stderr.contains("no stream matches") { Report::default() } else { report(&ran, None) }
    })
}

fn purge(selected: &[&Series], slots: Range<usize>, command: impl FnOnce() -> Report) -> Outcome {
    selected.iter().for_each(|series| series.ledger.begin_purge(slots.clone()));
    let report = catch_unwind(AssertUnwindSafe(command));
    let is_finished = report.as_ref().is_ok_and(|report| report.findings.is_empty());
    selected.iter().for_each(|series| series.ledger.end_purge(slots.clone(), is_finished));
    Ok(report.unwrap_or_else(|panic| resume_unwind(panic)).records > 0 && is_finished)
}
