//! Cold years: sealed files that lie in another place, listed by a marker in the tree.
//!
//! Only [`switch`] takes files from one layer to the other, so a record is in both only if a backup was restored.
//! `formats/cold.md` gives the layouts.

mod account;
mod copy;
mod follow;
mod place;
mod recall;
mod send;
mod switch;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use self::follow::Follower;
use self::place::{ColdPlace, FailedYears};
use crate::archive::arrivals::Sequencer;
use crate::archive::change::{FileChanged, FileEditor, Layer};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::maintain::Parts;
use crate::archive::maintain::deletions::DeletionLog;
use crate::archive::maintain::flush::Flusher;
use crate::archive::maintain::seal::Sealer;
use crate::archive::tree::{Catalog, Manifest, StreamIndex, layout};
use crate::disk::Address;
use crate::model::{Error, Finding, Report, Result, Window};

/// What can be done with cold years.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "lowercase", deny_unknown_fields)]
#[expect(missing_docs, reason = "the fields are the command's arguments")]
pub enum ColdTask {
    /// Copies a year to a place, reads it back, and deletes it here.
    Move { year: i32, to: Address },
    /// Brings a moved year back. The copy stays at its place.
    Recall { year: i32 },
    /// Copies the sealed files of all years that are not moved.
    Sync { to: Address },
}

/// Where a year is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct YearInfo {
    pub year: i32,
    pub local_files: u64,
    pub local_bytes: u64,
    pub cold_files: u64,
    pub cold_bytes: u64,
    pub place: Option<Address>,
    /// Why some of its files could not be counted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// How far the running task is with the year that it works on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ColdProgress {
    pub done_bytes: u64,
    pub total_bytes: u64,
}

pub struct ColdStore {
    env: Arc<Env>,
    journal: Arc<Journal>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    flusher: Arc<Flusher>,
    sealer: Arc<Sealer>,
    deletions: DeletionLog,
    /// Set if the archive only serves a place.
    follower: Option<Follower>,
    failed_years: FailedYears,
    markers: Mutex<BTreeMap<i32, Arc<Manifest>>>,
    /// Held by the one task that runs.
    busy: Mutex<()>,
    done_bytes: AtomicU64,
    total_bytes: AtomicU64,
}

impl ColdStore {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>, sealer: &Arc<Sealer>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            journal: Arc::clone(&parts.journal),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            sequencer: Arc::clone(&parts.sequencer),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            flusher: Arc::clone(flusher),
            sealer: Arc::clone(sealer),
            deletions: DeletionLog::new(&parts.env),
            follower: None,
            failed_years: FailedYears::default(),
            markers: Mutex::default(),
            busy: Mutex::default(),
            done_bytes: AtomicU64::default(),
            total_bytes: AtomicU64::default(),
        }
    }

    pub fn progress(&self) -> ColdProgress {
        ColdProgress { done_bytes: self.done_bytes.load(Relaxed), total_bytes: self.total_bytes.load(Relaxed) }
    }

    /// The moved years, without what they have here.
    pub fn moved_years(&self) -> Vec<YearInfo> {
        let info = |marker: &Arc<Manifest>| YearInfo {
            year: marker.year,
            cold_files: marker.files.len() as u64,
            cold_bytes: marker.bytes(),
            place: Some(marker.place.clone()),
            ..YearInfo::default()
        };
        self.markers.lock().values().map(info).collect()
    }

    fn begin(&self, total_bytes: u64) {
        self.done_bytes.store(0, Relaxed);
        self.total_bytes.store(total_bytes, Relaxed);
    }

    fn advance(&self, bytes: u64) {
        self.done_bytes.fetch_add(bytes, Relaxed);
    }

    fn marker(&self, year: i32) -> Option<Arc<Manifest>> {
        self.markers.lock().get(&year).cloned()
    }

    pub fn run_cold(&self, task: &ColdTask) -> Result<Report> {
        let busy = || Error::busy("another move, recall or sync is running; try again when it has finished");
        let _busy = self.busy.try_lock().ok_or_else(busy)?;
        self.begin(0);
        self.editor.lock_plan()?.settle_again()?;
        self.catalog.years().refresh();
        self.read_markers()?;
        if let ColdTask::Move { year, .. } | ColdTask::Recall { year } = task {
            self.catalog.years().is_here(*year)?;
            self.catalog.fences().check_year(*year)?;
        }
        match task {
            ColdTask::Move { year, to } => self.move_year(*year, to),
            ColdTask::Recall { year } => self.recall_year(*year),
            ColdTask::Sync { to } => self.sync_years(to),
        }
    }

    /// Reads the markers that are not known yet, unless a task is running. No place is asked.
    pub fn load_markers(&self) -> Result<()> {
        self.busy.try_lock().map_or(Ok(()), |_busy| self.read_markers())
    }

    /// A marker that cannot be read makes its year unreachable. One of a newer format is also an error.
    fn read_markers(&self) -> Result<()> {
        let (mut places, mut outcome) = (BTreeMap::new(), Ok(()));
        for year in self.catalog.years().marked().into_iter().filter(|year| self.marker(*year).is_none()) {
            let path = self.env.root().join(layout::marker_name(year));
            let bytes =
                self.env.volume().read_whole(&path).or_else(|_| self.env.volume().read_whole(&path)).transpose();
            let marker = bytes.map(|bytes| Manifest::decode(&bytes?, year, &path)).transpose();
            if let Some(marker) =
                marker.as_ref().ok().and_then(Option::as_ref).filter(|marker| !marker.files.is_empty())
            {
                let cold_place = places.entry(marker.place.clone()).or_insert_with(|| self.cold_place(&marker.place));
                for entry in &marker.files {
                    self.editor.announce(&FileChanged::found(Layer::Cold, &entry.meta));
                    self.catalog.cold().add(self.cold_file(cold_place, &marker.writer, entry));
                }
            }
            self.catalog.years().note_marker(year, marker.as_ref().err().cloned());
            match marker {
                Ok(Some(marker)) if !marker.files.is_empty() => {
                    drop(self.markers.lock().insert(year, Arc::new(marker)))
                }
                Err(newer @ Error::NewerFormat { .. }) => outcome = Err(newer),
                _ => {}
            }
        }
        outcome
    }

    pub fn years(&self) -> Result<Vec<YearInfo>> {
        let mut years = BTreeMap::new();
        self.catalog.years().notice_moves();
        for year in self.catalog.years_in(Window::ALL) {
            let mut findings = Vec::new();
            let files = self.local_files(year, &mut findings)?;
            let (local_files, local_bytes) = (files.len() as u64, files.iter().map(|local| local.file.view.len).sum());
            let problem = findings.first().map(Finding::to_string);
            years.insert(year, YearInfo { year, local_files, local_bytes, problem, ..YearInfo::default() });
        }
        for cold in self.moved_years() {
            let YearInfo { local_files, local_bytes, problem, .. } = years.remove(&cold.year).unwrap_or_default();
            years.insert(cold.year, YearInfo { local_files, local_bytes, problem, ..cold });
        }
        Ok(years
            .into_values()
            .filter(|info| info.local_files + info.cold_files > 0 || info.problem.is_some())
            .collect())
    }

    /// Reads every moved file, and compares it with its marker.
    pub fn verify_cold(&self, report: &mut Report) -> Result<()> {
        let markers: Vec<_> = self.markers.lock().values().cloned().collect();
        for marker in markers {
            let (cold_place, path) =
                (self.cold_place(&marker.place), self.env.root().join(layout::marker_name(marker.year)));
            // One finding for a place that is away, rather than one for each file.
            if let Err(error) = cold_place.reach(&marker) {
                report.findings.push(Finding::of(error, path));
                continue;
            }
            for entry in &marker.files {
                report.files += 1;
                match self.read_back(&cold_place, &marker.writer, entry, |_, _| Ok(())) {
                    Ok(()) => report.records += entry.meta.trailer.records,
                    Err(Error::Closed) => return Err(Error::Closed),
                    Err(error) => report.findings.push(Finding::of(error, &path)),
                }
            }
        }
        Ok(())
    }

    /// A finding if `year` has cold files, which work on the tree does not reach.
    pub fn cold_finding(&self, year: i32) -> Option<Finding> {
        let problem = format!("the moved files were left as they are; run \"riffstore cold recall {year}\" first");
        let path = self.env.root().join(layout::marker_name(year));
        self.marker(year).map(|_| Finding { path, problem, ..Finding::default() })
    }

    fn cold_place(&self, address: &Address) -> Arc<ColdPlace> {
        let (disk, failed_years) = (Arc::clone(&self.env.env_options().disk), Arc::clone(&self.failed_years));
        Arc::new(ColdPlace::new(address.clone(), disk, self.env.options().s3.clone(), failed_years))
    }
}
