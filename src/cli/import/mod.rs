//! `riffstore import`

mod flags;
mod preview;
mod storing;

use std::path::PathBuf;

use self::flags::ImportFlags;
use self::preview::Preview;
use self::storing::{Finished, Storing};
use super::Status;
use super::closing::print_after_writing;
use super::config::Config;
use super::corrected::{print_rows, tell_consequences, totals};
use super::output::{counted, print, print_json, progress_bar, tell, with_spinner};
use super::select::Times;
use super::store::{Remote, Store};
use super::tally::all_have_data;
use crate::archive::Archive;
use crate::model::{Corrected, Correction, Stored};
use crate::transfer::import::{self, ImportOptions, Outcome};

#[derive(Debug, clap::Args)]
pub(super) struct Import {
    /// Files, directories, or - for standard input; the format is detected
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Put the data in the place of the times that it covers, whole or not at all. What it replaces is set aside
    #[arg(long)]
    replace: bool,

    /// Add only what is missing, cutting records where needed, whole or not at all
    #[arg(long, conflicts_with = "replace")]
    fill: bool,

    /// Show what was detected and what would be stored and replaced, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Take a name of four parts, such as site.b1.r101.temp, for a plain name and not for a channel
    #[arg(long)]
    plain_names: bool,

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
    /// Only for --replace, --fill and --dry-run.
    #[serde(skip_serializing_if = "Option::is_none")]
    correction: Option<Corrected>,
    /// Only for --dry-run.
    #[serde(skip_serializing_if = "Option::is_none")]
    detected: Option<Preview>,
}

impl Import {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let options = ImportOptions::from(self.flags.clone());
        // A refusal must not leave a new archive behind, and neither must a dry run.
        let is_missing = self.remote.is_missing(config);
        if is_missing {
            check_times(&options, None)?;
        }
        let scratch = (is_missing && self.dry_run).then(tempfile::tempdir).transpose()?;
        let mut store: Box<dyn Store> = match (&scratch, self.correction()) {
            (Some(empty), _) => Box::new(Archive::open(empty)?),
            (None, Some(_)) => self.remote.open_for_long(config, true)?,
            (None, None) => self.remote.open(config, true)?,
        };
        check_times(&options, Some(&mut *store))?;
        let bar = progress_bar(import::total_bytes(&self.paths));
        let mut sink = Storing::new(store, bar, &self);
        let outcome = import::import(&self.paths, &options, &mut sink);
        let Finished { mut store, loader, staging, skipped, detected } = sink.finish();
        let outcome = outcome?;
        let mut summary = Summary {
            files: outcome.imported,
            records: loader.finish(&mut *store)?,
            skipped,
            correction: None,
            detected,
        };
        if let Some((correction, staging)) = self.correction().zip(staging) {
            if self.replace && skipped > 0 {
                anyhow::bail!("nothing is replaced, because some of the input was skipped; mend that or leave it out");
            }
            let corrected = with_spinner("correcting", || store.correct(correction, staging, self.dry_run))?;
            summary.records = Stored { stored: totals(&corrected).1, duplicate: corrected.duplicate, differing: 0 };
            summary.correction = Some(corrected);
        }
        print_after_writing(store.close(), || self.print(&summary, outcome))
    }

    /// `None` for an import that stores as it reads.
    fn correction(&self) -> Option<Correction> {
        let kinds =
            [(self.replace, Correction::Replace), (self.fill, Correction::Fill), (self.dry_run, Correction::Import)];
        kinds.into_iter().find(|(is_asked, _)| *is_asked).map(|(_, correction)| correction)
    }

    fn print(&self, summary: &Summary, outcome: Outcome) -> anyhow::Result<Status> {
        let Summary { files, records: Stored { stored, duplicate, differing }, skipped, ref correction, ref detected } =
            *summary;
        if self.json {
            print_json(summary)?;
        } else {
            detected.iter().try_for_each(Preview::print)?;
            correction.iter().try_for_each(print_rows)?;
            let files = counted(files, "file");
            print(format!(
                "{files}: {stored} stored, {duplicate} duplicate, {differing} differing, {skipped} skipped"
            ))?;
        }
        let way_back = r#""riffstore import --replace" puts it back"#;
        correction.iter().for_each(|corrected| tell_consequences(corrected, way_back));
        if self.dry_run {
            tell("this was a dry run, and nothing is stored");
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
