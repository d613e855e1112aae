//! `riffstore verify`

use super::Status;
use super::config::Config;
use super::output::{counted, print_report};
use super::store::Remote;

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
        let report = self.remote.run(config, "verifying", |store| store.verify())?;
        let verdict = match report.findings.len() as u64 {
            0 => "no damage".into(),
            count => counted(count, "problem"),
        };
        let (files, records) = (counted(report.files, "file"), counted(report.records, "record"));
        print_report(&report, self.json, format!("{files}, {records}: {verdict}"))
    }
}
