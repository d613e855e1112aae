//! The plan file, and what becomes of a plan that was not finished.
//!
//! A plan is durable before its first step, and its end is durable before anything relies on the steps. So a plan
//! that fails its checksum was being written or ended, and either way there is nothing to do.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::settle::Settler;
use super::unsettled;
use crate::archive::env::{Env, state};
use crate::archive::journal::DowngradeGuard;
use crate::archive::tree::{Catalog, SafetyLinks};
use crate::disk::{Access, Opened, SyncKind, Volume};
use crate::format::control;
use crate::format::plan::{self, Step};
use crate::model::{Error, Result};

/// Whoever has this may change the files of the tree.
pub struct Plan {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    file: Opened,
    is_begun: bool,
    unsettled: Vec<(Step, Error)>,
    guard: DowngradeGuard,
}

impl Plan {
    pub fn path(control: &Path) -> PathBuf {
        control.join("plan")
    }

    /// Settles what the last run left unfinished. Damage goes to `on_damage`; if that succeeds, the steps are skipped.
    pub fn open(
        env: &Arc<Env>,
        catalog: &Arc<Catalog>,
        on_damage: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Self> {
        let (volume, control) = (env.volume(), env.control());
        let path = Self::path(&control);
        let bytes = volume.read_whole(&path)?;
        let interrupted = match control::unwrap(plan::MAGIC, bytes.as_deref().unwrap_or_default(), &path) {
            Ok(body) => plan::decode(body).map_err(|problem| problem.at(&path, 0)),
            Err(Error::Damaged { .. }) => Ok(Vec::new()),
            Err(error) => return Err(error),
        };
        let (earlier, guard) = (unsettled::load(volume, &control), DowngradeGuard::open(volume, &control)?);
        let has_list = !matches!(&earlier, Ok(steps) if steps.is_empty());
        if let Some(steps) = interrupted.as_ref().ok().filter(|steps| steps.iter().any(is_finished_blindly)) {
            make_durable(volume, &path, steps)?;
        }
        let file = volume.open(&path, if bytes.is_some() { Access::Write } else { Access::Create })?;
        let mut steps = Vec::new();
        for found in [earlier, interrupted] {
            match found {
                Err(damage @ Error::Damaged { .. }) => on_damage(damage)?,
                found => steps.extend(found?),
            }
        }
        if !steps.is_empty() {
            tracing::info!("settling {} files that were being changed", steps.len());
        }
        let (env, catalog) = (Arc::clone(env), Arc::clone(catalog));
        let mut plan = Self { env, catalog, file, is_begun: false, unsettled: Vec::new(), guard };
        // A link that the last run removed must not come back as an orphan once this run has replaced its file.
        SafetyLinks::new(&plan.env).sync()?;
        let left = plan.settler().settle(steps)?;
        if has_list || !left.is_empty() {
            plan.keep_unsettled(left)?;
        }
        // Also if it looks ended: the sync of that end may have failed.
        plan.end()?;
        Ok(plan)
    }

    pub fn begin(&mut self, steps: &[Step]) -> Result<()> {
        self.guard_labels();
        self.check_ended()?;
        if let Err(error) = self.file.write(0, &plan::wrap(steps)) {
            return self.end().and(Err(error));
        }
        self.is_begun = true;
        self.env.volume().sync(&self.file, SyncKind::Plan)
    }

    /// A plan that cannot be ended would undo later work at the next start, so a failure stops all writes.
    pub fn end(&mut self) -> Result<()> {
        self.guard_labels();
        self.env.volume().writable()?;
        self.file.truncate(0).map_err(|cause| self.env.volume().stop_writes(cause))?;
        self.is_begun = false;
        self.env.volume().sync(&self.file, SyncKind::PlanEnd)
    }

    /// A failure holds up no change. The next plan tries again, and until then the journal keeps the first release out.
    fn guard_labels(&mut self) {
        if self.env.has_hidden_label() && self.env.volume().writable().is_ok() {
            let _ = self.guard.raise_for_good(self.env.volume());
        }
    }

    /// Fails once writes have stopped. They stop here if the last holder panicked between its steps.
    pub fn check_ended(&self) -> Result<()> {
        self.env.volume().writable()?;
        match self.is_begun {
            true => Err(self.env.volume().stop_writes(Error::internal("a change to the files was cut short"))),
            false => Ok(()),
        }
    }

    /// Does with some steps of this plan what recovery would, now or when that becomes possible.
    pub fn abandon(&mut self, steps: Vec<Step>) -> Result<()> {
        self.env.volume().writable()?;
        let left = self.settler().settle(steps)?;
        if left.is_empty() { Ok(()) } else { self.keep_unsettled([self.unsettled.clone(), left].concat()) }
    }

    /// To be called before a record is parked, which an older riffstore would miss.
    pub fn bar_older_releases(&mut self) -> Result<()> {
        self.guard.raise(self.env.volume())
    }

    /// Lets an older riffstore open the archive again, if nothing is parked or unsettled. Described names keep it out.
    pub fn admit_older_releases(&mut self, has_names: bool) -> Result<()> {
        self.env.volume().writable()?;
        if self.env.has_hidden_label() {
            self.guard.raise_for_good(self.env.volume())
        } else if has_names {
            self.bar_older_releases()
        } else if self.catalog.parking().has_any() || self.has_unsettled() {
            Ok(())
        } else {
            self.guard.lower(self.env.volume())
        }
    }

    pub fn has_unsettled(&self) -> bool {
        !self.unsettled.is_empty()
    }

    pub fn settle_again(&mut self) -> Result<()> {
        if !self.has_unsettled() {
            return Ok(());
        }
        let left = self.settler().settle(self.unsettled.iter().map(|(step, _)| step.clone()).collect())?;
        if left.len() < self.unsettled.len() { self.keep_unsettled(left) } else { Ok(()) }
    }

    fn keep_unsettled(&mut self, steps: Vec<(Step, Error)>) -> Result<()> {
        if let Some((_, cause)) = steps.last().filter(|_| steps.len() > self.unsettled.len()) {
            tracing::error!("{} files stay half changed, and closed, until this is put right: {cause}", steps.len());
        }
        // Until the list is durable, neither the new fences nor the old ones may be missing.
        self.catalog.fences().set(&[self.unsettled.as_slice(), &steps].concat());
        let plain: Vec<Step> = steps.iter().map(|(step, _)| step.clone()).collect();
        let raised = if steps.is_empty() { Ok(()) } else { self.guard.raise(self.env.volume()) };
        let saved = raised.and_then(|()| unsettled::save(self.env.volume(), &self.env.control(), &plain));
        // Once writes have stopped, only the file lists count, so their files can still be read.
        saved
            .map_err(|cause| self.env.volume().stop_writes(cause))
            .inspect_err(|_| self.catalog.fences().set(&self.unsettled))?;
        let years = self.catalog.fences().years();
        self.catalog.fences().set(&steps);
        self.unsettled = steps;
        years.into_iter().for_each(|year| self.catalog.years().note_change(year));
        Ok(())
    }

    fn settler(&self) -> Settler<'_> {
        Settler::new(&self.env, self.catalog.years())
    }
}

/// The plan's sync may have failed, and a correction that a power cut left half finished would stay so.
///
/// It goes to a new file, since a power cut could tear a write in place when some steps are done. A full disk allows
/// only another sync.
fn make_durable(volume: &Volume, path: &Path, steps: &[Step]) -> Result<()> {
    state::replace_as([SyncKind::Plan, SyncKind::ControlName], volume, path, &plan::wrap(steps))
        .or_else(|_| volume.sync(&volume.open(path, Access::Write)?, SyncKind::Plan))
}

/// Whether recovery finishes the step although nothing in the tree shows that its plan was durable.
fn is_finished_blindly(step: &Step) -> bool {
    matches!(step, Step::Install { .. } | Step::Replace { target: None, .. })
}
