//! `riffstore repair`

use super::Status;
use super::config::Config;
use super::output::{counted, print_report, with_spinner};
use super::store::Remote;
use crate::archive::Archive;
use crate::model::{Error, Report};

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
        let report = with_spinner("repairing", || repair(&self.remote, config))?;
        print_report(&report, self.json, format!("{}: {} repaired", counted(report.files, "file"), report.changed))
    }
}

fn repair(remote: &Remote, config: &Config) -> anyhow::Result<Report> {
    let mut store = match remote.open_patiently(config) {
        // An archive with a damaged journal does not open.
        Err(error) if matches!(error.downcast_ref(), Some(Error::Damaged { .. })) => {
            return Ok(Archive::repair_journal(config.directory())?);
        }
        opened => opened?,
    };
    let report = store.repair()?;
    store.close()?;
    Ok(report)
}
