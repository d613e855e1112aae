//! `riffstore cold pack` and `unpack`

use super::Status;
use super::config::Config;
use super::output::{counted, print_report, without_repeats};
use super::store::{Remote, Store};
use crate::model::Report;

#[derive(Debug, clap::Args)]
pub(super) struct Packing {
    year: i32,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Packing {
    pub fn run(self, config: &Config, packed: bool) -> anyhow::Result<Status> {
        let (activity, done) = if packed { ("packing", "packed") } else { ("unpacking", "unpacked") };
        let work = |store: &mut dyn Store| store.set_packed(self.year, packed).map(without_repeats);
        self.remote.run(config, activity, work, |report| self.print(config, &report, done))
    }

    fn print(&self, config: &Config, report: &Report, done: &str) -> anyhow::Result<Status> {
        if report.files == 0 && report.findings.is_empty() {
            let (directory, year) = (config.directory().display(), self.year);
            anyhow::bail!("{directory}: there are no files of {year} here");
        }
        print_report(report, self.json, format!("{}: {} {done}", counted(report.files, "file"), report.changed))
    }
}
