//! Opening an archive and wiring its parts together, and the last steps of closing it.

use std::any::Any;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::recover::recover;
use super::threads::spawn_threads;
use super::{Archive, Engine};
use crate::archive::change::Plan;
use crate::archive::env::{Alarm, CONTROL_DIRECTORY, Env, EnvOptions, Options};
use crate::archive::journal::log;
use crate::archive::maintain::{
    ColdStore, Corrector, Describer, Flusher, Packer, Parts, Purger, Repairer, Rescuer, Scrubber, Sealer, Watcher,
    set_aside,
};
use crate::archive::subscribe::Subscriptions;
use crate::archive::tree::foreign;
use crate::archive::write::{Committer, GroupCommit};
use crate::disk::{Address, SyncKind, Volume};
use crate::model::{Error, Finding, IoContext, Report, Result};

/// Decides about damage in the control directory. If it succeeds, opening goes on without the damaged part.
type OnDamage<'a> = &'a mut dyn FnMut(&Volume, Error) -> Result<()>;

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl Archive {
    pub fn open_in(directory: impl AsRef<Path>, options: Options, env_options: EnvOptions) -> Result<Self> {
        foreign::refuse_ruby_tree(&Volume::new(Arc::clone(&env_options.disk)), directory.as_ref())?;
        Self::start(Engine::open(directory.as_ref(), options, env_options, None, &mut |_, damage| Err(damage))?)
    }

    /// Serves what is published at `place`, looks for more every `interval`, and refuses writes. `scratch` is empty.
    pub fn follow(
        place: &Address,
        interval: Duration,
        scratch: &Path,
        options: Options,
        env_options: EnvOptions,
    ) -> Result<Self> {
        Self::start(Engine::open(scratch, options, env_options, Some((place, interval)), &mut |_, damage| Err(damage))?)
    }

    pub fn repair_journal_in(directory: impl AsRef<Path>, options: Options, env_options: EnvOptions) -> Result<Report> {
        foreign::refuse_ruby_tree(&Volume::new(Arc::clone(&env_options.disk)), directory.as_ref())?;
        let (control, mut findings, mut kept) =
            (Self::control_directory(directory.as_ref()), Vec::new(), BTreeSet::new());
        let archive =
            Self::start(Engine::open(directory.as_ref(), options, env_options, None, &mut |volume, damage| {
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
        if archive.engine.env.env_options().threads {
            archive.threads.lock().iter_mut().try_for_each(|threads| spawn_threads(&archive.engine, threads))?;
        }
        Ok(archive)
    }
}

impl Engine {
    /// With a place to `follow`, and how often to look there, the archive only serves that.
    fn open(
        root: &Path,
        options: Options,
        env_options: EnvOptions,
        follow: Option<(&Address, Duration)>,
        on_damage: OnDamage,
    ) -> Result<Self> {
        options.check()?;
        let root = std::path::absolute(root).during("open", root)?;
        let env = Env::new(root, options, env_options, follow.map(|(place, _)| place.clone()));
        let (volume, control) = (env.volume(), env.control());
        create_directories(volume, env.root(), &log::directory(&control), env.options().create)?;
        let lock = volume.lock(&control.join("lock"))?.ok_or_else(|| Error::Locked(env.root().to_owned()))?;
        let parts = recover(&env, &mut |damage| on_damage(volume, damage))?;
        let engine = Self::wire(parts, follow, lock)?;
        engine.cold.load_markers()?;
        engine.resume();
        Ok(engine)
    }

    fn wire(parts: Parts, follow: Option<(&Address, Duration)>, lock: Box<dyn Any + Send + Sync>) -> Result<Self> {
        let rescuer = Arc::new(Rescuer::new(&parts));
        let flusher = Arc::new(Flusher::new(&parts, &rescuer));
        let sealer = Arc::new(Sealer::new(&parts, &flusher));
        let mut cold = ColdStore::new(&parts, &flusher, &sealer);
        follow.into_iter().try_for_each(|(place, interval)| cold.follow(place, interval))?;
        let cold = Arc::new(cold);
        let (packer, purger) = (Packer::new(&parts, &flusher, &cold), Purger::new(&parts, &rescuer));
        let (repairer, watcher) =
            (Repairer::new(&parts, &rescuer, &flusher, &cold), Watcher::new(&parts, &flusher, &cold));
        let (scrubber, describer, corrector) =
            (Scrubber::new(&parts), Describer::new(&parts), Corrector::new(&parts, &flusher));
        let Parts { env, journal, buffers, catalog, index, sequencer, reader, editor, checkpointer } = parts;
        let group = Arc::new(GroupCommit::new(&env, &journal, &buffers, &sequencer, &checkpointer));
        Ok(Self {
            committer: Committer::new(&env, &index, &sequencer, &reader, &editor, &checkpointer, &group),
            subscriptions: Arc::new(Subscriptions::new(&env, &buffers, &catalog, &index, &sequencer, &reader)),
            describer,
            corrector,
            watch_alarm: Alarm::default(),
            seal_alarm: Alarm::default(),
            lock: Mutex::new(Some(lock)),
            env,
            journal,
            catalog,
            index,
            sequencer,
            reader,
            editor,
            checkpointer,
            group,
            rescuer,
            flusher,
            sealer,
            cold,
            packer,
            purger,
            repairer,
            watcher,
            scrubber,
        })
    }

    /// Takes up what a fault held up in the last run. What fails now is logged, and tried again in the background.
    fn resume(&self) {
        self.catalog.load_damage();
        self.catalog.years().notice_filled(self.env.now());
        let _ = self.editor.lock_plan().and_then(|mut plan| {
            plan.settle_again()?;
            let uncompared = self.catalog.parking().uncompared_streams();
            if uncompared.is_empty() { Ok(()) } else { self.checkpointer.checkpoint(&mut plan, uncompared) }
        });
        let _ = (self.rescuer.tend_links(true), self.flusher.file_parked());
        if let Err(cause) = self.flusher.check_none_parked(|_, _| true) {
            tracing::warn!("records of {} streams are parked: {cause}", self.catalog.parking().stream_count());
        }
        self.env.keep_reserve();
    }

    /// The last step of closing, when no other thread writes any more. If it fails, the journal is kept.
    pub fn shut(&self) -> Result<()> {
        let (_rewriting, mut plan) = (self.editor.lock_rewriting(), self.editor.lock_plan_unchecked());
        self.catalog.years().refresh();
        if let Err(error) = plan.check_ended().and_then(|()| self.checkpointer.checkpoint_all(&mut plan)) {
            return self.journal.lock().sync().and(Err(error));
        }
        self.journal.lock().clear()?;
        plan.admit_older_releases(self.index.descriptions().has_names())?;
        self.watcher.save_hints();
        self.env.keep_reserve();
        if self.watcher.has_moved_in_years() {
            self.editor.unsealed().set_complete(false);
        }
        // No record depends on these.
        let tidied = self.sequencer.close().and(self.rescuer.remove_links(&plan));
        if let Err(error) = tidied.and(self.editor.unsealed().save(self.env.volume(), &self.env.control())) {
            tracing::warn!("{error}");
        }
        Ok(())
    }
}

/// Creates the directories down to `deepest`. Those above `root` are made durable here, and the others by the caller.
fn create_directories(volume: &Volume, root: &Path, deepest: &Path, may_create_root: bool) -> Result<()> {
    let mut missing = Vec::new();
    for directory in root.ancestors() {
        match volume.stat(directory)? {
            Some(stat) if stat.is_directory => break,
            Some(_) => return Err(Error::invalid(format!("{}: not a directory", directory.display()))),
            None if may_create_root => missing.push(directory),
            None => return Err(Error::invalid(format!("{}: no such archive; name it with --data", root.display()))),
        }
    }
    // Each name is synced before the next is made, so a first start that was killed left at most its last unsynced.
    let is_first_start = volume.stat(&Plan::path(&root.join(CONTROL_DIRECTORY)))?.is_none();
    if is_first_start && let Some(parent) = root.ancestors().nth(missing.len() + 1) {
        volume.sync_foreign_directory(parent, SyncKind::Setup)?;
    }
    for directory in missing.into_iter().rev() {
        volume.create_directories(directory)?;
        volume.sync_directory(directory.parent().unwrap_or(directory), SyncKind::Setup)?;
    }
    volume.create_directories(deepest)
}
