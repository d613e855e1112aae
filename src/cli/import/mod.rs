//! `riffstore import`

mod gather;

use std::path::{Path, PathBuf};

use indicatif::ProgressBar;

use self::gather::Gathered;
use super::Status;
use super::config::Config;
use super::output::{counted, print, print_json, progress_bar, tell};
use super::store::{Remote, Store};
use crate::model::{Item, Packet, Result, Stored, Stream, Table};
use crate::transfer::import::{self, ImportOptions, Sink, Skipped};

#[derive(Debug, clap::Args)]
pub(super) struct Import {
    /// Files, directories, or - for standard input; the format is detected
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Print the summary as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    options: ImportOptions,

    #[command(flatten)]
    remote: Remote,
}

#[derive(Debug, Default, serde::Serialize)]
struct Summary {
    files: u64,
    #[serde(flatten)]
    records: Stored,
    /// Rows, damaged stretches and whole files.
    skipped: u64,
}

impl Import {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let store = self.remote.open(config, true)?;
        let bar = progress_bar(import::total_bytes(&self.paths));
        let mut sink = Storing { store, gathered: Gathered::default(), bar, summary: Summary::default() };
        let outcome = import::import(&self.paths, &self.options, &mut sink)?;
        let Storing { mut store, gathered, bar, mut summary } = sink;
        summary.records += gathered.finish(&mut *store)?;
        store.close()?;
        drop(bar);

        let summary = Summary { files: outcome.imported, ..summary };
        let Summary { files, records: Stored { stored, duplicate, differing }, skipped } = summary;
        if self.json {
            print_json(&summary)?;
        } else {
            let files = counted(files, "file");
            print(format!(
                "{files}: {stored} stored, {duplicate} duplicate, {differing} differing, {skipped} skipped"
            ))?;
        }
        if files == 0 && outcome.refused == 0 {
            anyhow::bail!("no file to import was found");
        }
        let nothing_was_read = files == 0 && stored + duplicate == 0;
        Ok(if nothing_was_read { Status::Failure } else { Status::complete_if(skipped == 0) })
    }
}

struct Storing {
    store: Box<dyn Store>,
    gathered: Gathered,
    bar: ProgressBar,
    summary: Summary,
}

impl Sink for Storing {
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.gathered.import(&mut *self.store, stream, packets)
    }

    fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        self.summary.records += self.store.import_items(table, items)?;
        Ok(())
    }

    fn skipped(&mut self, skipped: Skipped) {
        self.summary.skipped += 1;
        self.bar.suspend(|| tell(skipped));
    }

    fn note(&mut self, path: &Path, note: &str) {
        self.bar.suspend(|| tell(format_args!("{}: {note}", path.display())));
    }

    fn progress(&mut self, bytes: u64) {
        self.bar.inc(bytes);
    }
}
