//! `riffstore verify`

use super::Status;
use super::config::Config;
use super::output::{counted, print_report, without_repeats};
use super::store::Remote;
use crate::model::Report;

#[derive(Debug, clap::Args)]
pub(super) struct Verify {
    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Verify {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        self.remote.run(config, "verifying", |store| store.verify().map(without_repeats), |report| self.print(&report))
    }

    fn print(&self, report: &Report) -> anyhow::Result<Status> {
        let verdict = match report.findings.len() as u64 {
            0 => "no damage".into(),
            count => counted(count, "problem"),
        };
        let (files, records) = (counted(report.files, "file"), counted(report.records, "record"));
        print_report(report, self.json, format!("{files}, {records}: {verdict}"))
    }
}
