//! `riffstore cold`

use std::ffi::OsStr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::error::ErrorKind;

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::{counted, print_json, print_report, print_table, progress_bar, tell};
use super::pack::Packing;
use super::store::{Holder, ask_for_report, find_holder};
use crate::archive::{ColdProgress, ColdTask, YearInfo};
use crate::client::Client;
use crate::disk::Address;
use crate::model::{Report, Result};
use crate::wire::Request;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Subcommand)]
pub(super) enum Cold {
    /// Store a year's miniSEED and integer RAW data in fewer bytes; it reads back the same
    Pack(Packing),
    /// Rewrite a packed year in the form that CAPS reads
    Unpack(Packing),
    /// Copy a year to another place, read it back, and delete it here; it is still served
    Move {
        year: i32,
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        format: Format,
    },
    /// Bring a moved year back; the copy stays where it is
    Recall {
        year: i32,
        #[command(flatten)]
        format: Format,
    },
    /// Show where each year is
    List(Format),
    /// Copy the sealed files of all years to a place, for read-only servers; nothing is deleted here
    Sync {
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        format: Format,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Destination {
    /// A directory, or s3://BUCKET/PREFIX
    #[arg(long, value_name = "PATH_OR_URL", value_parser = PlaceParser)]
    to: Address,
}

#[derive(Debug, clap::Args)]
pub(super) struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Unlike the usual parsers it does not repeat a bad value, which may hold a key.
#[derive(Clone)]
pub(super) struct PlaceParser;

impl clap::builder::TypedValueParser for PlaceParser {
    type Value = Address;

    fn parse_ref(&self, _: &clap::Command, _: Option<&clap::Arg>, value: &OsStr) -> Result<Address, clap::Error> {
        let text = value.to_str().ok_or_else(|| clap::Error::new(ErrorKind::InvalidUtf8))?;
        text.parse().map_err(|error| clap::Error::raw(ErrorKind::ValueValidation, format!("{error}\n")))
    }
}

impl Cold {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        match self {
            Self::Pack(command) => command.run(config, true),
            Self::Unpack(command) => command.run(config, false),
            Self::Move { year, destination: Destination { to }, format } => {
                let (report, closed) = perform(config, ColdTask::Move { year, to: to.clone() })?;
                print_after_closing(closed, || {
                    print_report(&report, format.json, format!("moved {} to {to}", amount(&report)))
                })
            }
            Self::Recall { year, format } => {
                let (report, closed) = perform(config, ColdTask::Recall { year })?;
                print_after_closing(closed, || {
                    print_report(&report, format.json, format!("recalled {}", amount(&report)))
                })
            }
            Self::Sync { destination: Destination { to }, format } => {
                let (report, closed) = perform(config, ColdTask::Sync { to: to.clone() })?;
                let summary =
                    format!("looked at {}, and sent {} to {to}", counted(report.files, "file"), amount(&report));
                print_after_closing(closed, || print_report(&report, format.json, summary))
            }
            Self::List(format) => list(config, format.json),
        }
    }
}

fn amount(report: &Report) -> String {
    format!("{} with {}", counted(report.changed, "file"), counted(report.records, "record"))
}

fn list(config: &Config, json: bool) -> anyhow::Result<Status> {
    let (years, closed) = match find_holder(config, false)? {
        Holder::ThisProcess(archive) => (archive.years()?, archive.close()),
        Holder::Server(mut client) => (client.years()?, Ok(())),
    };
    let row = |info: &YearInfo| {
        [
            info.year.to_string(),
            info.local_files.to_string(),
            info.local_bytes.to_string(),
            info.cold_files.to_string(),
            info.cold_bytes.to_string(),
            info.place.as_ref().map_or("-".into(), Address::to_string),
        ]
    };
    let titles = ["YEAR", "FILES", "BYTES", "COLD FILES", "COLD BYTES", "PLACE"];
    print_after_closing(closed, || {
        if json { print_json(&years) } else { print_table(titles, years.iter().map(row)) }?;
        let problems = years.iter().filter_map(|info| info.problem.as_ref());
        Ok(Status::complete_if(problems.inspect(|problem| tell(problem)).count() == 0))
    })
}

/// Returns the report, and how closing went.
fn perform(config: &Config, task: ColdTask) -> anyhow::Result<(Report, Result<()>)> {
    Ok(match find_holder(config, false)? {
        Holder::ThisProcess(archive) => {
            let report = with_progress(|| Some(archive.cold_progress()), || archive.run_cold(&task))?;
            (report, archive.close())
        }
        Holder::Server(mut client) => {
            let mut watcher = Client::connect_to_control(config.directory())?;
            let work = || ask_for_report(&mut client, Request::Cold(task));
            (with_progress(|| watcher.cold_progress().ok(), work)?, Ok(()))
        }
    })
}

/// Shows what `ask` says while `work` goes on.
fn with_progress<T>(mut ask: impl FnMut() -> Option<ColdProgress> + Send, work: impl FnOnce() -> T) -> T {
    let (bar, (working, ended)) = (progress_bar(Some(0)), mpsc::channel::<()>());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while !bar.is_hidden() && ended.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let Some(progress) = ask() else { continue };
                bar.set_length(progress.total_bytes);
                bar.set_position(progress.done_bytes);
            }
        });
        let _ends_the_watch = working;
        work()
    })
}
