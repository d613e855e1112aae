//! Every change to the files, each under a plan: appending to them, and replacing them by rewrites.

mod append;
mod assign;
mod catch_up;
mod draft;
mod events;
mod exchange;
mod install;
mod plan;
mod rewrite;
mod settle;
mod unsealed;
mod unsettled;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

pub use self::append::{AppendOptions, Appender};
pub use self::assign::{Request, Route};
pub use self::draft::{Draft, Sources};
pub use self::events::{FileChanged, Layer};
pub use self::install::{MAX_PINNED_FILES, are_same};
pub use self::plan::Plan;
pub use self::rewrite::{Hold, Outcome, ROUND_FILES, Rewrite};
pub use self::unsealed::{FileKey, Unsealed};
use crate::archive::arrivals::Sequencer;
use crate::archive::env::{Env, ReserveInUse};
use crate::archive::tree::{Catalog, SafetyLinks, StreamIndex};
use crate::model::Result;

pub struct FileEditor {
    env: Arc<Env>,
    journal_id: u64,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    links: SafetyLinks,
    plan: Mutex<Plan>,
    rewriting: Mutex<()>,
    unsealed: Mutex<Unsealed>,
}

/// The right to make temporary files and to replace files. It is taken before the plan.
pub struct Rewriting<'a>(#[expect(dead_code, reason = "it is only held")] MutexGuard<'a, ()>);

impl FileEditor {
    pub fn new(
        env: &Arc<Env>,
        journal_id: u64,
        catalog: &Arc<Catalog>,
        index: &Arc<StreamIndex>,
        sequencer: &Arc<Sequencer>,
        plan: Plan,
        unsealed: Unsealed,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            journal_id,
            catalog: Arc::clone(catalog),
            index: Arc::clone(index),
            sequencer: Arc::clone(sequencer),
            links: SafetyLinks::new(env),
            plan: Mutex::new(plan),
            rewriting: Mutex::new(()),
            unsealed: Mutex::new(unsealed),
        }
    }

    pub fn announce(&self, &FileChanged { stream, gone, now, is_append }: &FileChanged) {
        let id = stream.id();
        gone.iter().filter(|file| file.parked.is_none()).for_each(|file| self.unsealed().forget((id, file.days.first)));
        let Some((layer, trailer)) = now else { return self.index.note_changed(id) };
        let year = (layer == Layer::Tree && !id.is_timeless()).then(|| trailer.first.day().year());
        year.into_iter().for_each(|year| self.catalog.years().note_written(year));
        self.index.note_file(stream, year);
        self.sequencer.recent().note(id, trailer);
        if layer == Layer::Tree && !gone.is_empty() {
            self.index.year_indexes().note(stream, trailer);
        }
        // A sealed file that an import has made may still have a neighbour to join.
        if layer == Layer::Tree && (is_append || !trailer.sealed) {
            self.unsealed().note(id, trailer, self.env.now(), self.env.options().max_days_per_file);
        }
    }

    /// The right to change files, unless the archive is closing or writes have stopped.
    pub fn lock_plan(&self) -> Result<MutexGuard<'_, Plan>> {
        let plan = self.plan.lock();
        self.env.check_takes_writes()?;
        plan.check_ended()?;
        Ok(plan)
    }

    /// Like [`FileEditor::lock_plan`], for what has to be finished while the archive closes.
    pub fn lock_plan_unchecked(&self) -> MutexGuard<'_, Plan> {
        self.plan.lock()
    }

    /// Like [`FileEditor::lock_plan_unchecked`], but it waits only so long.
    pub fn try_lock_plan(&self, patience: Duration) -> Option<MutexGuard<'_, Plan>> {
        self.plan.try_lock_for(patience)
    }

    pub fn lock_rewriting(&self) -> Rewriting<'_> {
        Rewriting(self.rewriting.lock())
    }

    pub fn try_lock_rewriting(&self, patience: Duration) -> Option<Rewriting<'_>> {
        self.rewriting.try_lock_for(patience).map(Rewriting)
    }

    pub fn links(&self) -> &SafetyLinks {
        &self.links
    }

    /// The files that wait to be sealed.
    pub fn unsealed(&self) -> MutexGuard<'_, Unsealed> {
        self.unsealed.lock()
    }

    /// Frees the space that is held back for a task that makes room, if the disk is full.
    pub fn use_reserve(&self) -> Option<ReserveInUse<'_>> {
        // A descriptor keeps the space of a file that was removed.
        self.env.give_up_reserve().inspect(|_| self.catalog.caches().close_files())
    }
}
