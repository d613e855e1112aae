//! `riffstore compact`

use super::Status;
use super::config::Config;
use super::output::{counted, print_report, without_repeats};
use super::store::Remote;
use crate::model::Report;

#[derive(Debug, clap::Args)]
pub(super) struct Compact {
    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Compact {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let print = |report: Report| {
            print_report(&report, self.json, format!("{}: {} rewritten", counted(report.files, "file"), report.changed))
        };
        self.remote.run(config, "compacting", |store| store.compact().map(without_repeats), print)
    }
}
