//! What the project's own protocols and tests need of an [`Archive`].

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Archive;
use crate::archive::env::{CONTROL_DIRECTORY, Env};
use crate::archive::maintain::{ColdProgress, ColdTask, Rule, Staged, YearInfo};
use crate::archive::tree::foreign;
use crate::archive::write::{Receipt, Spool, WriteBatch};
use crate::file::Source;
use crate::format::journal::Batch;
use crate::model::{
    Corrected, Correction, Day, Error, NameRule, Pattern, Repeats, Report, Result, Stamp, Stream, StreamId, Time,
    Window,
};

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl Archive {
    /// Whether `source` has the name and the form of a file of the original Ruby store.
    pub(crate) fn is_ruby_file(source: &impl Source) -> bool {
        foreign::is_ruby_file(source)
    }

    pub fn run_cold(&self, task: &ColdTask) -> Result<Report> {
        self.engine.cold.run_cold(task)
    }

    pub fn cold_progress(&self) -> ColdProgress {
        self.engine.cold.progress()
    }

    /// Where each year is.
    pub fn years(&self) -> Result<Vec<YearInfo>> {
        self.open_engine()?.cold.years()
    }

    /// Does on this thread what the background threads do in a second.
    pub fn tick(&self) -> Result<()> {
        let engine = self.open_engine()?;
        engine
            .journal
            .tend()
            .and(engine.checkpointer.checkpoint_due())
            .and(engine.tend_files().map(drop))
            .and(engine.cold.refresh())
    }

    pub fn control_directory(directory: &Path) -> PathBuf {
        directory.join(CONTROL_DIRECTORY)
    }

    /// Stores a journal frame without blocking, and resolves to its first stamp. It needs the archive's threads, but no runtime.
    pub async fn commit(&self, batch: Batch) -> Result<Stamp> {
        if batch.is_empty() { Ok(self.horizon()) } else { self.engine.group.submit(batch)?.await }
    }

    /// Like [`Archive::write`], for all that a batch can hold, and with the outcome of each stream.
    pub fn store(&self, batch: impl Into<WriteBatch>) -> Receipt {
        self.engine.committer.write(batch.into())
    }

    /// Whether a commit is unlikely to wait for a checkpoint.
    pub fn has_room(&self) -> bool {
        !self.engine.checkpointer.pressure_is_above(75)
    }

    /// Why writes to this one stream are refused, if they are. Ask before adding it to a [`Batch`].
    #[inline]
    pub fn refusal(&self, id: StreamId) -> Option<Error> {
        self.engine.checkpointer.stuck().refusal(id)
    }

    /// What a write to this stream that names no rule does with repeated points. It calls no disk.
    #[inline]
    pub fn repeats_of(&self, id: StreamId) -> Repeats {
        self.engine.committer.rules().of_id(id)
    }

    /// The rule for repeats, if no stream has one of its own, is an alias, or refuses writes.
    pub fn repeats_of_all(&self) -> Option<Repeats> {
        let are_alike = !self.has_described_names() && !self.engine.checkpointer.stuck().may_refuse();
        self.engine.committer.rules().for_all().filter(|_| are_alike)
    }

    /// A place for the records of a correction.
    pub fn stage(&self) -> Result<Staged> {
        Ok(Staged::new(self.spool()?, &self.engine.index))
    }

    pub fn correct(&self, correction: &Correction, staged: Option<&Staged>, is_dry_run: bool) -> Result<Corrected> {
        self.open_engine()?.corrector.correct(correction, staged, is_dry_run)
    }

    /// The missing files at or below `path`, which is relative to the data directory, were removed on purpose.
    pub fn forget(&self, path: &Path) -> Result<Report> {
        self.open_engine()?.repairer.forget(path)
    }

    /// What was last saved under `name`.
    pub fn load_state(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.open_engine()?.env.load_state(name)
    }

    /// Replaces a small value, after syncing every write that has returned. Each name must have one writer.
    pub fn save_state(&self, name: &str, value: &[u8]) -> Result<()> {
        self.engine.journal.sync_acknowledged()?;
        self.engine.env.save_state(name, value)
    }

    /// Like [`Archive::purge`], as if only the `chosen` streams were there. So a refusal tells nothing of the others.
    pub fn purge_chosen(&self, pattern: &Pattern, window: Window, chosen: impl Fn(StreamId) -> bool) -> Result<Report> {
        let streams = self.streams_among(pattern, |info| chosen(info.stream.id()))?;
        let ids = pattern.choose(&streams).for_deletion(pattern)?;
        self.engine.reader.check_is_no_former_name(pattern, &ids)?;
        self.purge(&pattern.fixed_to(ids), window)
    }

    /// The time by which data expires, `elapsed` after the last call. A clock that jumps is followed only if `trusted`.
    pub(crate) fn retention_time(&self, elapsed: Duration, trusted: bool) -> Result<Time> {
        self.open_engine()?.purger.retention_time(elapsed, trusted)
    }

    /// Deletes what has expired.
    pub(crate) fn expire(&self, rules: &[Rule], today: Day) -> Result<Report> {
        self.open_engine()?.purger.expire(rules, today)
    }

    /// For a protocol that keeps files of its own in the data directory.
    pub(crate) fn env(&self) -> &Env {
        &self.engine.env
    }

    #[cfg(test)]
    pub(crate) fn scrubber(&self) -> &crate::archive::maintain::Scrubber {
        &self.engine.scrubber
    }

    /// Lets stamps follow the system's clock at once, although it has jumped.
    pub fn trust_clock(&self) {
        self.engine.sequencer.trust_clock();
    }

    pub fn spool(&self) -> Result<Spool> {
        Spool::new(&self.engine.env)
    }

    /// The stream that has the described name which `id` was derived from, or else `id`.
    #[inline]
    pub fn resolve(&self, id: StreamId) -> StreamId {
        self.engine.index.descriptions().resolve(id)
    }

    /// False if every stream is known by its label or its id.
    #[inline]
    pub fn has_described_names(&self) -> bool {
        self.engine.index.descriptions().has_names()
    }

    /// The stream under its described name. It fails if that may have been lost.
    pub fn named(&self, stream: Stream) -> Result<Stream> {
        let descriptions = self.engine.index.descriptions();
        descriptions.failure().map_or_else(|| Ok(descriptions.named(stream)), Err)
    }

    /// The rules whose change a new name has to be confirmed for, from now on and in later runs.
    pub fn save_name_rules(&self, rules: &[NameRule]) -> Result<()> {
        self.open_engine()?.index.name_rules().set(rules)
    }
}
