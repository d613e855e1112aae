//! `riffstore repair`

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::{counted, print_report, with_spinner, without_repeats};
use super::store::Remote;
use crate::archive::Archive;
use crate::model::{Error, Report, Result};

#[derive(Debug, clap::Args)]
pub(super) struct Repair {
    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Repair {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let (report, closed) = with_spinner("repairing", || repair(&self.remote, config))?;
        let summary = format!("{}: {} repaired", counted(report.files, "file"), report.changed);
        print_after_closing(closed, || print_report(&without_repeats(report), self.json, summary))
    }
}

/// Returns the report, and how closing went.
fn repair(remote: &Remote, config: &Config) -> anyhow::Result<(Report, Result<()>)> {
    let mut store = match remote.open_patiently(config) {
        // An archive with a damaged journal does not open.
        Err(error) if matches!(error.downcast_ref(), Some(Error::Damaged { .. })) => {
            return Ok((Archive::repair_journal(config.directory())?, Ok(())));
        }
        opened => opened?,
    };
    Ok((store.repair()?, store.close()))
}
