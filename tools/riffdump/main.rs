//! Shows what is in archive files, riffstore's or those of CAPS. It needs no server and changes nothing.

mod check;
mod chunks;
mod describe;
mod index;
mod items;
mod output;
mod records;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use riffstore::internals::file::{Contents, Mapped};
use riffstore::internals::mseed::is_miniseed;
use riffstore::{Coverage, Error};

use crate::check::Assertions;
use crate::output::Output;

/// Show what is in archive files of riffstore or CAPS
#[derive(Parser)]
#[command(name = "riffdump", version, subcommand_negates_reqs = true, arg_required_else_help = true)]
#[command(override_usage = "riffdump [MODE] [OPTIONS] FILE...", disable_help_subcommand = true)]
#[command(subcommand_value_name = "MODE", subcommand_help_heading = "Modes")]
#[command(after_help = "Exit status: 0 success, 1 failure, 2 bad usage, 3 a file is damaged")]
struct Command {
    #[command(subcommand)]
    task: Option<Task>,

    #[command(flatten)]
    files: Files,

    /// Print one JSON array
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Args)]
struct Files {
    /// Archive files
    #[arg(value_name = "FILE", required = true)]
    paths: Vec<PathBuf>,
}

#[derive(Subcommand)]
enum Task {
    #[command(flatten)]
    Dump(Mode),
    /// Print the script that completes these modes in a shell
    Completions { shell: Shell },
}

#[derive(Subcommand)]
enum Mode {
    /// List the chunks as they lie in the file (the default)
    Chunks(Files),
    /// Show the B+ tree
    Index(Files),
    /// List the records in time order, or a table's groups in key order
    Records(Files),
    /// Write the data in time order: samples as time,value; miniSEED and ANY content as stored; items as text
    Data(Files),
    /// List the gaps
    Gaps(Files),
    /// List the overlaps
    Overlaps(Files),
    /// Check every byte
    Check {
        #[command(flatten)]
        files: Files,
        #[command(flatten)]
        assertions: Assertions,
    },
}

/// From best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Success,
    Damaged,
    Failure,
}

/// A file that has been checked.
struct File {
    source: Mapped,
    contents: Contents,
}

fn main() -> ExitCode {
    let Command { task, files, json } = Command::parse();
    let mode = match task {
        None => Mode::Chunks(files),
        Some(Task::Dump(mode)) => mode,
        Some(Task::Completions { shell }) => return print_completions(shell),
    };
    let (Mode::Chunks(files)
    | Mode::Index(files)
    | Mode::Records(files)
    | Mode::Data(files)
    | Mode::Gaps(files)
    | Mode::Overlaps(files)
    | Mode::Check { files, .. }) = &mode;
    let (mut out, mut status) = (Output::new(json), Status::Success);
    for path in &files.paths {
        status = status.max(dump(&mode, path, &mut out).unwrap_or_else(fail));
        // A check goes on, because its exit status is its result.
        if out.is_closed() && !matches!(mode, Mode::Check { .. }) {
            break;
        }
    }
    let written = out.finish().map_or_else(|error| fail(anyhow::anyhow!("cannot write: {error}")), |()| status);
    ExitCode::from(match written {
        Status::Success => 0,
        Status::Failure => 1,
        Status::Damaged => 3,
    })
}

fn print_completions(shell: Shell) -> ExitCode {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "riffdump", &mut script);
    io::stdout().write_all(&script).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn dump(mode: &Mode, path: &Path, out: &mut Output) -> anyhow::Result<Status> {
    let source = Mapped::open(path)?;
    if is_miniseed(&source.first(4096)) {
        anyhow::bail!("{}: this is miniSEED, not an archive file; \"riffstore import\" stores it", path.display());
    }
    let file = File { contents: Contents::of(&source)?, source };
    out.begin_file(path);
    if !matches!(mode, Mode::Data(_) | Mode::Check { .. }) {
        out.title(&describe::file(&file));
    }
    let mut undecodable = Vec::new();
    match mode {
        Mode::Chunks(_) => chunks::list(&file, out)?,
        Mode::Index(_) => index::show(&file, out),
        Mode::Records(_) if let Some(scheme) = file.contents.scheme() => items::list(&file, scheme, out),
        Mode::Data(_) if let Some(scheme) = file.contents.scheme() => items::write_data(&file, scheme, out)?,
        Mode::Records(_) => records::list(&file, out)?,
        Mode::Data(_) => undecodable = records::write_data(&file, out)?,
        Mode::Gaps(_) => records::list_coverage(&file, Coverage::Gap, out),
        Mode::Overlaps(_) => records::list_coverage(&file, Coverage::Overlap, out),
        Mode::Check { assertions, .. } => return check::report(&file, assertions, out),
    }
    out.flush();
    let problems: Vec<_> = file.contents.problems.iter().chain(&undecodable).map(located).collect();
    problems.iter().for_each(|(offset, problem)| tell(path, &format!("at byte {offset}: {problem}")));
    file.contents.losses().for_each(|loss| tell(path, &loss));
    Ok(if problems.is_empty() { Status::Success } else { Status::Damaged })
}

/// Without the advice to repair, which does not fit a CAPS file or a copy.
fn located(problem: &Error) -> (u64, String) {
    match problem {
        Error::Damaged { offset, problem, .. } => (*offset, problem.clone()),
        other => (0, other.to_string()),
    }
}

fn tell(path: &Path, message: &str) {
    let _ = writeln!(io::stderr(), "{}: {message}", path.display());
}

fn fail(error: anyhow::Error) -> Status {
    let _ = writeln!(io::stderr(), "riffdump: {error}");
    Status::Failure
}
