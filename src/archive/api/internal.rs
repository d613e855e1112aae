//! What the project's own protocols and tests need of an [`Archive`]. None of it is part of the stable API.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use uuid::Uuid;

use super::Archive;
use super::threads::spawn_threads;
use crate::archive::engine::Engine;
use crate::archive::maintain::{ColdProgress, ColdTask, YearInfo, set_aside};
use crate::archive::options::{EnvOptions, Options};
use crate::archive::read::PointReader;
use crate::archive::subscribe::{Choose, Interest, Order, Subscription};
use crate::archive::tree::{foreign, layout};
use crate::archive::write::Spool;
use crate::disk::{Address, Volume};
use crate::file::Source;
use crate::format::Span;
use crate::format::journal::Batch;
use crate::model::{
    Channel, Error, Finding, Packet, Pattern, Report, Result, Stamp, Stored, Stream, StreamId, StreamInfo, Window,
};

#[doc(hidden)]
impl Archive {
    pub fn open_in(directory: impl AsRef<Path>, options: Options, env_options: EnvOptions) -> Result<Self> {
        foreign::refuse_ruby_tree(&Volume::new(Arc::clone(&env_options.disk)), directory.as_ref())?;
        Self::start(Engine::open(directory.as_ref(), options, env_options, &mut |_, damage| Err(damage))?)
    }

    /// Whether `source` has the name and the form of a file of the original Ruby store.
    pub(crate) fn is_ruby_file(source: &impl Source) -> bool {
        foreign::is_ruby_file(source)
    }

    /// Serves what is published at `place`, looks for more every `interval`, and refuses writes. `scratch` is empty.
    pub fn follow(
        place: &Address,
        interval: Duration,
        scratch: &Path,
        options: Options,
        env_options: EnvOptions,
    ) -> Result<Self> {
        let mut engine = Engine::open(scratch, options, env_options, &mut |_, damage| Err(damage))?;
        engine.follow(place, interval)?;
        Self::start(engine)
    }

    pub fn run_cold(&self, task: &ColdTask) -> Result<Report> {
        self.engine.run_cold(task)
    }

    pub fn cold_progress(&self) -> ColdProgress {
        self.engine.cold.progress()
    }

    /// Where each year is.
    pub fn years(&self) -> Result<Vec<YearInfo>> {
        self.open_engine()?.years()
    }

    /// Whether reading this window has to wait for another place.
    #[inline]
    pub fn is_cold(&self, id: StreamId, window: Window) -> bool {
        self.engine.cold.layer.has_any(id, window)
    }

    pub fn repair_journal_in(directory: impl AsRef<Path>, options: Options, env_options: EnvOptions) -> Result<Report> {
        foreign::refuse_ruby_tree(&Volume::new(Arc::clone(&env_options.disk)), directory.as_ref())?;
        let (control, mut findings, mut kept) =
            (Self::control_directory(directory.as_ref()), Vec::new(), BTreeSet::new());
        let archive = Self::start(Engine::open(directory.as_ref(), options, env_options, &mut |volume, damage| {
            let mut finding = Finding::of(damage, &control);
            if kept.insert(finding.path.clone()) {
                let aside = set_aside(volume, &control, &finding.path)?;
                finding.problem += &format!("; the rest was recovered, and the original is {}", aside.display());
            }
            findings.push(finding);
            Ok(())
        })?)?;
        let mut report = archive.repair()?;
        report.findings.extend(archive.close().err().map(|error| Finding::of(error, &control)));
        report.changed += kept.len() as u64;
        report.findings.splice(..0, findings);
        Ok(report)
    }

    fn start(engine: Engine) -> Result<Self> {
        let archive = Self { engine: Arc::new(engine), threads: Mutex::new(Some(Vec::new())) };
        if archive.engine.env_options.threads {
            archive.threads.lock().iter_mut().try_for_each(|threads| spawn_threads(&archive.engine, threads))?;
        }
        Ok(archive)
    }

    /// Does on this thread what the background threads do in a second.
    pub fn tick(&self) -> Result<()> {
        let engine = self.open_engine()?;
        engine.tend_journal().and(engine.checkpoint_due()).and(engine.tend_files().map(drop)).and(engine.refresh())
    }

    pub fn control_directory(directory: &Path) -> PathBuf {
        directory.join(layout::CONTROL_DIRECTORY)
    }

    /// Resolves when `batch` is synced and visible, to its first stamp. It needs the archive's threads, but no runtime.
    pub async fn commit(&self, batch: Batch) -> Result<Stamp> {
        if batch.is_empty() { Ok(self.horizon()) } else { self.engine.submit(batch)?.await }
    }

    /// Like [`Archive::commit`], without a hop to another thread unless a group is under way.
    pub fn commit_blocking(&self, batch: Batch) -> Result<Stamp> {
        if batch.is_empty() { Ok(self.horizon()) } else { self.engine.commit(batch) }
    }

    /// Whether a commit is unlikely to wait for a checkpoint.
    pub fn has_room(&self) -> bool {
        !self.engine.pressure_is_above(75)
    }

    /// Why writes to this one stream are refused, if they are. Ask before adding it to a [`Batch`].
    #[inline]
    pub fn refusal(&self, id: StreamId) -> Option<Error> {
        self.engine.stuck.refusal(id)
    }

    /// Like [`Archive::put_all`] for several streams, each named once, with one sync. Each succeeds or fails whole.
    pub fn put_many(&self, writes: Vec<(Stream, Vec<Packet>)>) -> Vec<Result<Stored>> {
        self.engine.put_many(writes)
    }

    /// Like [`Archive::import`] for several streams, each named once, with the syncs of one. Returns the sum.
    pub fn import_many(&self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        self.engine.import(writes)
    }

    /// The sorted channels that may have records in `window`. Only the first call for a year reads its directories.
    pub fn channels(&self, window: Window) -> Result<Vec<Channel>> {
        self.open_engine()?.channels(window)
    }

    /// From a channel's first instant to the first that it does not cover. Only its first file and last month are opened.
    pub fn span(&self, channel: Channel) -> Result<Option<Window>> {
        self.open_engine()?.span(channel)
    }

    /// The continuous stretches of samples that touch `window`, by quality, in order of their start. A file that lies
    /// wholly inside has its index read only the first time.
    pub fn time_spans(&self, id: StreamId, window: Window) -> Result<Vec<Span>> {
        self.open_engine()?.time_spans(id, window)
    }

    /// All that [`Archive::time_spans`] gives as one span, from just the indexes at both ends. Only its times and its stamp
    /// hold for the whole. `None` if there is nothing, or if the files are so few that all may as well be read.
    pub fn outline(&self, id: StreamId, window: Window) -> Result<Option<Span>> {
        self.open_engine()?.outline(id, window)
    }

    /// Every record that will ever have this stamp or a lower one is visible.
    pub fn horizon(&self) -> Stamp {
        self.engine.feed.horizon()
    }

    /// Follows the channels for which `choose` gives an interest. `widest` must contain all of those.
    pub fn subscribe(&self, order: Order, widest: Interest, choose: Choose) -> Subscription {
        Subscription::new(Arc::clone(&self.engine), order, widest, choose)
    }

    /// What was last saved under `name`.
    pub fn load_state(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.open_engine()?.load_state(name)
    }

    /// Replaces a small value, after syncing every write that has returned. Each name must have one writer.
    pub fn save_state(&self, name: &str, value: &[u8]) -> Result<()> {
        self.open_engine()?.save_state(name, value)
    }

    /// The stream with its label, if it has one. It fails if a file that may tell cannot be read.
    pub fn labelled(&self, id: StreamId) -> Result<Stream> {
        self.open_engine()?.labelled(id)
    }

    /// Like [`Archive::streams`], as if only the `visible` streams were there.
    pub fn streams_among(&self, pattern: &Pattern, visible: impl Fn(&StreamInfo) -> bool) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.streams_among(pattern, visible)
    }

    /// Like [`Archive::streams`], in steps. `may_select` is asked about each stream, and `choose` about those together.
    pub(crate) fn streams_chosen(
        &self,
        pattern: &Pattern,
        may_select: impl Fn(&Stream) -> Result<bool>,
        choose: impl FnOnce(&mut Vec<StreamInfo>) -> Result<BTreeSet<StreamId>>,
    ) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.streams_chosen(pattern, may_select, choose)
    }

    /// Like [`Archive::purge`], as if only the `chosen` streams were there. So a refusal tells nothing of the others.
    pub fn purge_chosen(&self, pattern: &Pattern, window: Window, chosen: impl Fn(StreamId) -> bool) -> Result<Report> {
        let streams = self.streams_among(pattern, |info| chosen(info.stream.id()))?;
        let ids = pattern.choose(&streams).for_deletion(pattern)?;
        self.engine.check_is_no_former_name(pattern, &ids)?;
        self.purge(&pattern.settled_on(ids), window)
    }

    /// Lets stamps follow the system's clock at once, although it has jumped.
    pub fn trust_clock(&self) {
        self.engine.trust_clock();
    }

    pub fn spool(&self) -> Result<Spool> {
        Spool::new(&self.engine)
    }

    /// Stores the 8-byte records of a plain PUT, all or none, in bounded memory.
    pub fn put_spooled(&self, uuid: Uuid, records: Spool) -> Result<()> {
        self.engine.put_spooled(uuid, &records)
    }

    pub fn query_points(&self, id: StreamId, window: Window) -> Result<PointReader> {
        self.open_engine()?.query_points(id, window)
    }
}
