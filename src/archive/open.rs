//! Starting and stopping: settle the plan, replay the journal; checkpoint, empty the journal.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::api::Replay;
use super::arrivals::{Feed, Recent, Stamps};
use super::change::{Plan, Unsealed};
use super::counters::Counters;
use super::engine::Engine;
use super::journal::{Journal, Settings, log};
use super::options::{EnvOptions, Options};
use super::tree::{Catalog, Labels, Parking, SafetyLinks, Years, layout};
use crate::disk::{SyncKind, Volume};
use crate::model::{Error, IoContext, Result, Window};

/// Decides about damage in the control directory. If it succeeds, opening goes on without the damaged part.
pub type OnDamage<'a> = &'a mut dyn FnMut(&Volume, Error) -> Result<()>;

/// Several segments fit in the journal, so that it can be retired piece by piece.
pub fn segment_bytes(options: &Options, env_options: &EnvOptions) -> u64 {
    env_options.segment_bytes.min(options.journal_bytes / 8)
}

impl Engine {
    pub fn open(root: &Path, options: Options, env_options: EnvOptions, on_damage: OnDamage) -> Result<Self> {
        options.check()?;
        let root = std::path::absolute(root).during("open", root)?;
        let (volume, control) =
            (Arc::new(Volume::new(Arc::clone(&env_options.disk))), root.join(layout::CONTROL_DIRECTORY));
        let directory = log::directory(&control);
        create_directories(&volume, &root, &directory, options.create)?;
        let lock = volume.lock(&control.join("lock"))?.ok_or_else(|| Error::Locked(root.clone()))?;
        let on_damage = &mut |damage| on_damage(&volume, damage);

        let has_plan = volume.stat(&Plan::path(&control))?.is_some_and(|stat| stat.len > 0);
        let segments = log::list(&volume, &control)?;
        let was_clean_stop = !has_plan && segments.is_empty();
        let years = Years::open(root.clone(), Arc::clone(&volume), was_clean_stop)?;
        let catalog = Catalog::new(root.clone(), Arc::clone(&volume), years, options.open_files);
        let links = Arc::new(SafetyLinks::new(Arc::clone(&volume), &root));
        let plan = Plan::open(Arc::clone(&volume), &root, &catalog, &links, env_options.few_files, on_damage)?;
        let mut stamps = match Stamps::open(&volume, &control) {
            Err(damage @ Error::Damaged { .. }) => {
                on_damage(damage)?;
                volume.remove(&Stamps::path(&control))?;
                Stamps::open(&volume, &control)?
            }
            other => other?,
        };
        let mut unsealed = Unsealed::take_saved(&volume, &control)?;
        [&control, &root].into_iter().try_for_each(|directory| volume.sync_directory(directory, SyncKind::Setup))?;

        let (parking, temporaries) = Parking::open(&volume, &root, &catalog)?;
        temporaries.iter().for_each(|path| _ = volume.remove(path));
        let mut replay = Replay::new(&catalog, &parking, (env_options.clock)());
        let counters = Arc::<Counters>::default();
        let settings = Settings {
            directory,
            counters: Arc::clone(&counters),
            segment_bytes: segment_bytes(&options, &env_options),
            prewrite_bytes: env_options.prewrite_bytes,
        };
        let mut journal =
            Journal::open(Arc::clone(&volume), settings, &segments, &mut |frame| replay.frame(&frame), on_damage)?;
        let (newest, frames, mut buffers) = (replay.newest, replay.frames, replay.into_buffers()?);
        if frames > 0 {
            tracing::info!(
                "replayed {frames} journal frames; {} streams have records to write",
                buffers.stream_count()
            );
        }
        buffers.applied = journal.sequence_at_start();
        stamps.skip_past(newest);
        let recent = Recent::take_saved(&volume, &control, stamps.last())?;
        stamps.load_clock(&volume, &root);
        let (names, has_timeless) = (Labels::new(Arc::clone(&volume), &control), layout::has_timeless(&volume, &root));
        let (has_new_years, lacks_names) = (!catalog.years.take_arrived().is_empty(), names.begin_if_new());
        unsealed.complete &= !has_new_years && !lacks_names;
        unsealed.complete |= catalog.years_in(Window::ALL).is_empty() && !has_timeless;
        buffers.has_timeless |= has_timeless;
        // On a full disk this fails, and the first write tries again. What is served meanwhile should outlast a power cut.
        journal.sync().or_else(|_| journal.sync_replayed_in_place()).or_else(|_| volume.writable())?;

        let engine = Self {
            journal_id: journal.id(),
            feed: Feed::new(stamps.last(), options.buffer_bytes / 16),
            recent: Mutex::new(recent),
            channels: Default::default(),
            roster: Default::default(),
            digests: Default::default(),
            journal: Mutex::new(journal),
            stamps: Mutex::new(stamps),
            buffers: Mutex::new(buffers),
            plan: Mutex::new(plan),
            unsealed: Mutex::new(unsealed),
            lock: Mutex::new(Some(lock)),
            cold: Default::default(),
            queue: Default::default(),
            gauges: Default::default(),
            pulse: Default::default(),
            loans: Default::default(),
            copying: Default::default(),
            stuck: Default::default(),
            orphans: Default::default(),
            links,
            reserve: Default::default(),
            watch: Default::default(),
            rewriting: Default::default(),
            checkpoint_alarm: Default::default(),
            watch_alarm: Default::default(),
            seal_alarm: Default::default(),
            scrub_alarm: Default::default(),
            purges: Default::default(),
            closing: Default::default(),
            root,
            options,
            env_options,
            volume,
            catalog,
            parking,
            names,
            counters,
        };
        engine.load_markers()?;
        engine.gauges.note_buffers(&engine.buffers.lock());
        engine.gauges.note_journal(&engine.journal.lock());
        engine.resume();
        Ok(engine)
    }

    /// Takes up what a fault held up in the last run. What fails now is logged, and tried again in the background.
    fn resume(&self) {
        self.load_damage();
        self.catalog.years.notice_filled(self.now());
        let _ = self.lock_plan().and_then(|mut plan| {
            plan.settle_again()?;
            let uncompared = self.parking.insisting_streams();
            if uncompared.is_empty() { Ok(()) } else { self.checkpoint(&mut plan, uncompared) }
        });
        let _ = (self.tend_links(true), self.file_parked());
        if let Err(cause) = self.check_none_parked(|_, _| true) {
            tracing::warn!("records of {} streams are parked: {cause}", self.parking.stream_count());
        }
        self.keep_reserve();
    }

    /// The last step of closing, when no other thread writes any more. If it fails, the journal is kept.
    pub fn shut(&self) -> Result<()> {
        let (_rewriting, mut plan) = (self.rewriting.lock(), self.plan.lock());
        self.catalog.years.survey();
        if let Err(error) = plan.check_ended().and_then(|()| self.checkpoint_all(&mut plan)) {
            return self.journal.lock().sync().and(Err(error));
        }
        self.journal.lock().clear()?;
        self.lower_notice(&mut plan)?;
        self.save_hints();
        self.keep_reserve();
        if self.has_arrivals() {
            self.unsealed.lock().complete = false;
        }
        // These only make the next start quicker and its stamps nearer to the clock.
        let ceiling = self.stamps.lock().close(&self.volume);
        let recent = self.recent.lock().save(&self.volume, &self.control(), self.feed.last_given());
        if let Err(error) =
            ceiling.and(recent).and(self.remove_links()).and(self.unsealed.lock().save(&self.volume, &self.control()))
        {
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
    let is_first_start = volume.stat(&Plan::path(&root.join(layout::CONTROL_DIRECTORY)))?.is_none();
    if is_first_start && let Some(parent) = root.ancestors().nth(missing.len() + 1) {
        volume.sync_foreign_directory(parent, SyncKind::Setup)?;
    }
    for directory in missing.into_iter().rev() {
        volume.create_directories(directory)?;
        volume.sync_directory(directory.parent().unwrap_or(directory), SyncKind::Setup)?;
    }
    volume.create_directories(deepest)
}
