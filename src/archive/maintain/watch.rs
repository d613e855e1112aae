//! Keeping up with what happens to the tree from outside, and trying again what a fault has held up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Parts;
use super::audit::Auditor;
use super::cold::ColdStore;
use super::flush::Flusher;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::FileEditor;
use crate::archive::env::Env;
use crate::archive::tree::{Catalog, StreamIndex};
use crate::model::{NANOS_PER_SECOND, Result, Time};

const RETRY_NANOS: i64 = 5 * NANOS_PER_SECOND;
/// Added for each stream that is parked, so that the retries of very many stay a small part of the work.
const RETRY_NANOS_PER_STREAM: i64 = NANOS_PER_SECOND / 1000;
#[derive(Default)]
struct WatchState {
    /// When parked records were last tried, and how many changes the years had seen by then.
    tried: Option<(Time, u32)>,
    /// The years that were moved in and may still be being copied, each with its next look and its files at the last.
    arriving: BTreeMap<i32, (Time, Option<u64>)>,
}

pub struct Watcher {
    pub(super) env: Arc<Env>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) index: Arc<StreamIndex>,
    pub(super) sequencer: Arc<Sequencer>,
    pub(super) editor: Arc<FileEditor>,
    pub(super) flusher: Arc<Flusher>,
    pub(super) cold: Arc<ColdStore>,
    pub(super) auditor: Auditor,
    state: Mutex<WatchState>,
}

impl Watcher {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>, cold: &Arc<ColdStore>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            sequencer: Arc::clone(&parts.sequencer),
            editor: Arc::clone(&parts.editor),
            flusher: Arc::clone(flusher),
            cold: Arc::clone(cold),
            auditor: Auditor::new(parts),
            state: Mutex::default(),
        }
    }

    /// Does nothing that takes long unless something is parked. It is meant to run once a second.
    pub fn watch_tree(&self) -> Result<()> {
        if self.env.is_read_only() {
            return Ok(());
        }
        self.catalog.years().refresh();
        // One that cannot be read concerns its own year.
        let _ = self.cold.load_markers();
        let (now, changes) = (self.env.now(), self.catalog.years().changes());
        let wait_nanos = RETRY_NANOS + self.catalog.parking().stream_count() as i64 * RETRY_NANOS_PER_STREAM;
        let before = self.state.lock().tried;
        if before.is_some_and(|(then, seen)| seen == changes && now.nanos_since(then).saturating_abs() < wait_nanos) {
            return Ok(());
        }
        if before.is_some_and(|(_, seen)| seen != changes) {
            self.catalog.caches().close_files();
        }
        self.state.lock().tried = Some((now, changes));
        self.catalog.years().notice_filled(now);
        // A long checkpoint or rewrite holds the plan, and there is seldom anything to wait for.
        if self.catalog.parking().has_any() || !self.catalog.fences().years().is_empty() {
            self.editor.lock_plan()?.settle_again()?;
            self.flusher.file_parked()?;
        }
        if let Some(mut plan) = self.editor.try_lock_plan(Duration::ZERO) {
            plan.admit_older_releases(self.index.descriptions().has_names())?;
        }
        self.save_hints();
        self.env.keep_reserve();
        Ok(())
    }

    /// Each is tried again if it fails, and none is needed for the records.
    pub fn save_hints(&self) {
        if self.env.volume().writable().is_ok() {
            // A year may have got its first index, by which the next start tells it from an empty mount point.
            if self.index.year_indexes().save(self.index.descriptions()) {
                self.catalog.years().refresh();
            }
            self.catalog.save_absences();
            let _ = (self.index.labels().save(), self.index.descriptions().save(), self.sequencer.save_clock());
        }
    }

    /// Searches a year that was moved in, again and again for as long as it grows.
    pub fn survey_moved_in_years(&self) -> Result<()> {
        let (now, mut watch) = (self.env.now(), self.state.lock());
        watch.arriving.extend(self.catalog.years().take_moved_in().into_iter().map(|year| (year, (now, None))));
        let is_due = |time: Time| !(1..=RETRY_NANOS).contains(&time.nanos_since(now));
        let due = Vec::from_iter(
            watch.arriving.iter().filter(|(_, (time, _))| is_due(*time)).map(|(year, seen)| (*year, seen.1)),
        );
        drop(watch);
        for (year, before) in due {
            self.index.adopt_year(year);
            let files = Some(self.survey_part(Some(year))?.files);
            if files == before {
                self.state.lock().arriving.remove(&year);
            } else {
                self.state.lock().arriving.insert(year, (self.env.now().plus_nanos(RETRY_NANOS), files));
                self.catalog.years().note_change(year);
            }
        }
        Ok(())
    }

    /// Whether a year was moved in that has not been searched to the end.
    pub fn has_moved_in_years(&self) -> bool {
        !self.catalog.years().take_moved_in().is_empty() || !self.state.lock().arriving.is_empty()
    }
}
