//! `riffstore import`

mod flags;

use std::path::{Path, PathBuf};

use indicatif::ProgressBar;

use self::flags::ImportFlags;
use super::Status;
use super::closing::print_after_writing;
use super::config::Config;
use super::output::{counted, print, print_json, progress_bar, tell};
use super::quota::{Quota, TOLD_PER_FILE};
use super::select::Times;
use super::store::{Remote, Store};
use super::tally::all_have_data;
use crate::model::{Item, Packet, Result, Stored, Stream, Table};
use crate::transfer::import::store::Loader;
use crate::transfer::import::{self, ImportOptions, Outcome, Place, Sink, Skipped};

/// A message may quote its input, which can be of any length.
const MAX_MESSAGE_CHARS: usize = 2000;

#[derive(Debug, clap::Args)]
pub(super) struct Import {
    /// Files, directories, or - for standard input; the format is detected
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Print the summary as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    flags: ImportFlags,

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
        let options = ImportOptions::from(self.flags.clone());
        // A refusal must not leave a new archive behind.
        if self.remote.is_missing(config) {
            check_times(&options, None)?;
        }
        let mut store = self.remote.open(config, true)?;
        check_times(&options, Some(&mut *store))?;
        let bar = progress_bar(import::total_bytes(&self.paths));
        let mut sink =
            Storing { store, loader: Loader::default(), bar, summary: Summary::default(), quotas: Quotas::default() };
        let outcome = import::import(&self.paths, &options, &mut sink);
        let Storing { mut store, loader, bar, mut summary, quotas, .. } = sink;
        bar.suspend(|| quotas.tell_the_rest());
        let outcome = outcome?;
        summary.records = loader.finish(&mut *store)?;
        let closed = store.close();
        drop(bar);
        print_after_writing(closed, || self.print(&Summary { files: outcome.imported, ..summary }, outcome))
    }

    fn print(&self, summary: &Summary, outcome: Outcome) -> anyhow::Result<Status> {
        let Summary { files, records: Stored { stored, duplicate, differing }, skipped } = *summary;
        if self.json {
            print_json(summary)?;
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

/// Refuses a `--start` or an `--end` that may be a date without its dashes. `store` is `None` if there is no archive.
fn check_times(options: &ImportOptions, store: Option<&mut dyn Store>) -> anyhow::Result<()> {
    let times = Times::new(options.start, options.end);
    match (store, &options.stream) {
        (Some(store), Some(stream)) if times.has_doubt() => {
            let streams = store.streams(&stream.id().to_string().parse()?)?;
            times.check_for_change(|year| all_have_data(store, &streams, year))
        }
        _ => times.check_for_change(|_| Ok(false)),
    }
}

struct Storing {
    store: Box<dyn Store>,
    loader: Loader,
    bar: ProgressBar,
    summary: Summary,
    quotas: Quotas,
}

/// Each kind of message has its own bound, so that bad rows never hide a file that was refused.
struct Quotas {
    parts: Quota,
    files: Quota,
    notes: Quota,
}

impl Default for Quotas {
    fn default() -> Self {
        // A wide CSV file has a note for each column.
        let notes = Quota::new(10 * TOLD_PER_FILE);
        Self { parts: Quota::new(TOLD_PER_FILE), files: Quota::new(TOLD_PER_FILE), notes }
    }
}

impl Quotas {
    fn tell_the_rest(self) {
        self.parts.tell_the_rest("more skipped");
        self.files.tell_the_rest("more skipped in whole or in part");
        self.notes.tell_the_rest("more notes");
    }
}

impl Sink for Storing {
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.loader.packets(&mut *self.store, stream, packets)
    }

    fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        self.loader.items(&mut *self.store, table, items)
    }

    fn begin_items(&mut self) {
        self.loader.begin_items();
    }

    fn skipped(&mut self, skipped: Skipped) {
        self.summary.skipped += 1;
        let quota = if skipped.place == Place::File { &mut self.quotas.files } else { &mut self.quotas.parts };
        if quota.admits(&skipped.path) {
            self.bar.suspend(|| tell(format_args!("{:.MAX_MESSAGE_CHARS$}", skipped.to_string())));
        }
    }

    fn note(&mut self, path: &Path, note: &str) {
        if self.quotas.notes.admits(path) {
            self.bar.suspend(|| tell(format_args!("{}: {note:.MAX_MESSAGE_CHARS$}", path.display())));
        }
    }

    fn progress(&mut self, bytes: u64) {
        self.bar.inc(bytes);
    }
}
