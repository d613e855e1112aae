//! Replacing many files, in rounds that share their syncs. Sealing, packing, purging and repair all go this way.

use std::io;
use std::path::PathBuf;

use super::draft::{Draft, Sources};
use super::unsealed::FileKey;
use super::{FileEditor, Rewriting};
use crate::disk::Barrier;
use crate::model::{Days, Error, Finding, Report, Result};

/// One round has at most this many rewrites, or as many as have this many bytes.
pub const ROUND_FILES: usize = 256;
const ROUND_BYTES: u64 = 64 << 20;

/// Whether checkpoints wait while the drafts of a round are made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    Never,
    /// They wait only for a second try at the files that they changed during the first.
    OnRetry,
    Always,
}

/// What became of a file that had a draft, or failed to get one.
pub enum Outcome {
    Replaced {
        records_before: u64,
        records: u64,
    },
    /// With the path to blame, if the error names none.
    Failed(Error, PathBuf),
}

/// What a task does with its files.
pub trait Rewrite {
    /// The files that are to be replaced together with this one. `None` leaves it alone.
    fn sources(&mut self, file: FileKey) -> Result<Option<Sources>>;
    /// What is to take their place. `None` leaves them alone.
    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>>;
    fn note(&mut self, file: FileKey, outcome: Outcome);
}

impl Outcome {
    /// Counts the file and the records that it has now, or tells why it was left.
    pub fn add_to(self, report: &mut Report) {
        match self {
            Self::Replaced { records, .. } => {
                (report.changed, report.records) = (report.changed + 1, report.records + records)
            }
            Self::Failed(error, path) => report.findings.push(Finding::of(error, path)),
        }
    }
}

impl FileEditor {
    /// Rewrites `files`, which are in order. It fails only if no file can be changed any more.
    pub fn rewrite(&self, rewriting: &Rewriting, files: &[FileKey], hold: Hold, task: &mut impl Rewrite) -> Result<()> {
        let mut pass = Pass { editor: self, rewriting, task, hold, is_held: hold == Hold::Always, again: Vec::new() };
        let mut files = files.to_vec();
        while !files.is_empty() {
            let mut rest = files.as_slice();
            while !rest.is_empty() {
                pass.round(&mut rest)?;
            }
            (files, pass.is_held) = (std::mem::take(&mut pass.again), hold != Hold::Never);
            files.sort_unstable();
        }
        Ok(())
    }

    /// The parked file of a stream, or the one in the tree, that holds this day.
    pub fn file_with(&self, (id, day): FileKey, is_parked: bool) -> Result<Option<Sources>> {
        let (stream_files, window) = (self.catalog.stream_files(id), Days::only(day).window());
        let mut list = stream_files.list.lock();
        if !is_parked {
            self.catalog.refresh(id, &mut list, day.year(), window)?;
        }
        Ok(list.layer_in(is_parked, window).first().map(|file| Sources::one(&stream_files, file.clone())))
    }
}

/// One pass over the files of a task.
struct Pass<'a, Task> {
    editor: &'a FileEditor,
    rewriting: &'a Rewriting<'a>,
    task: &'a mut Task,
    hold: Hold,
    is_held: bool,
    /// The files for the next pass.
    again: Vec<FileKey>,
}

impl<Task: Rewrite> Pass<'_, Task> {
    /// Rewrites as many files from the front of `files` as share their syncs.
    fn round(&mut self, files: &mut &[FileKey]) -> Result<()> {
        let editor = self.editor;
        editor.env.check_open().and_then(|()| editor.env.volume().writable())?;
        let held = self.is_held.then(|| editor.lock_plan()).transpose()?;
        let groups = self.take_sources(files)?;
        let (mut barrier, mut drafts) = (editor.rewrite_barrier(groups.len()), Vec::new());
        let drafted = groups.into_iter().try_for_each(|sources| self.draft(sources, &mut barrier, &mut drafts));
        let plan = drafted.and_then(|()| barrier.finish()).and_then(|()| held.map_or_else(|| editor.lock_plan(), Ok));
        let mut plan = plan.inspect_err(|_| editor.discard_all(&drafts))?;
        if drafts.is_empty() {
            return Ok(());
        }
        for draft in &mut drafts {
            // A draft that fails to catch up is only out of date.
            editor.catch_up(&plan, draft).unwrap_or_else(|error| tracing::warn!("not sealed: {error}"));
        }
        let replaced = Vec::from_iter(drafts.iter().map(|Draft { sources, trailer, .. }| {
            let (records_before, records) = (sources.records(), trailer.map_or(0, |trailer| trailer.records));
            (sources.key(), sources.path(), Outcome::Replaced { records_before, records })
        }));
        let installed = editor.install(&mut plan, drafts).unwrap_or_else(|error| vec![Err(error); replaced.len()]);
        for ((file, path, outcome), is_installed) in replaced.into_iter().zip(installed) {
            match is_installed {
                Ok(true) => self.task.note(file, outcome),
                Ok(false) => self.overtaken(file, path),
                Err(error) => self.fail(file, error, path)?,
            }
        }
        Ok(())
    }

    fn take_sources(&mut self, files: &mut &[FileKey]) -> Result<Vec<Sources>> {
        // On a full disk each file that goes makes the room for the next.
        let most = if self.editor.env.is_making_room() { 1 } else { ROUND_FILES };
        let (mut groups, mut bytes) = (Vec::<Sources>::new(), 0);
        while groups.len() < most
            && bytes < ROUND_BYTES
            && let Some(&file @ (id, _)) = files.split_off_first()
        {
            match self.task.sources(file) {
                // A checkpoint may have changed the groups since the last one was chosen.
                Ok(Some(group))
                    if groups.last().is_some_and(|last| last.key().0 == id && last.days.last >= group.days.first) =>
                {
                    self.again.push(file);
                }
                Ok(Some(group)) => {
                    *files =
                        files.get(files.partition_point(|file| *file <= (id, group.days.last))..).unwrap_or_default();
                    bytes += group.bytes();
                    groups.push(group);
                }
                Ok(None) => {}
                Err(error) => self.fail(file, error, self.editor.env.root().to_owned())?,
            }
        }
        Ok(groups)
    }

    fn draft(&mut self, sources: Sources, barrier: &mut Barrier, drafts: &mut Vec<Draft>) -> Result<()> {
        let (file, path) = (sources.key(), sources.path());
        match self.task.draft(self.rewriting, sources, barrier) {
            Ok(draft) => drafts.extend(draft),
            // The other drafts of the round take room only until they are installed.
            Err(error) if error.is_disk_full() && !drafts.is_empty() => self.again.push(file),
            Err(error) => self.fail(file, error, path)?,
        }
        Ok(())
    }

    /// The sources have changed since their draft was made.
    fn overtaken(&mut self, file: FileKey, path: PathBuf) {
        if self.is_held {
            let cause = io::Error::other("another program has just changed it; try again");
            self.task.note(file, Outcome::Failed(Error::io("replace", &path, cause), path));
        } else if self.hold == Hold::OnRetry {
            self.again.push(file);
        }
    }

    fn fail(&mut self, file: FileKey, error: Error, path: PathBuf) -> Result<()> {
        if matches!(error, Error::WritesStopped(_) | Error::Closed) {
            return Err(error);
        }
        self.task.note(file, Outcome::Failed(error, path));
        Ok(())
    }
}
