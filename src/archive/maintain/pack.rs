//! Packing the files of a year, and unpacking them. Both are rewrites, a file at a time, while writes go on.

use std::sync::Arc;

use super::Parts;
use super::cold::ColdStore;
use super::flush::Flusher;
use crate::archive::change::{FileEditor, Sources};
use crate::archive::env::Env;
use crate::archive::tree::{Catalog, Selector, StreamFiles, StreamIndex};
use crate::model::{Day, Error, Finding, Kind, Report, Result};

/// How much larger than its packed form a file is expected to be, at most, when asking for room.
const UNPACKING_GROWTH: u64 = 4;

/// What became of a file.
enum Outcome {
    Rewritten { records: u64 },
    LeftAlone,
    WrittenToMeanwhile,
}

pub struct Packer {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    editor: Arc<FileEditor>,
    flusher: Arc<Flusher>,
    cold: Arc<ColdStore>,
}

impl Packer {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>, cold: &Arc<ColdStore>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            flusher: Arc::clone(flusher),
            cold: Arc::clone(cold),
        }
    }

    pub fn set_packed(&self, year: i32, packed: bool) -> Result<Report> {
        let mut report = Report::default();
        report.findings.extend(self.cold.moved_away(year));
        self.flusher.flush_noting(Some(year), &mut report)?;
        for id in self.index.select(Selector::Year(year))?.noting(self.env.root(), &mut report.findings).into_keys() {
            let (stream_files, files) = self.catalog.files_of(id, &[year], &mut report.findings);
            let days: Vec<Day> =
                files.into_iter().map(|file| file.days.first).filter(|day| day.year() == year).collect();
            for day in days {
                report.files += 1;
                let outcome = match self.repack(&stream_files, day, packed, false) {
                    Ok(Outcome::WrittenToMeanwhile) => self.repack(&stream_files, day, packed, true),
                    outcome => outcome,
                };
                match outcome {
                    Ok(Outcome::Rewritten { records }) => {
                        (report.changed, report.records) = (report.changed + 1, report.records + records);
                    }
                    Ok(_) => {}
                    Err(error @ (Error::WritesStopped(_) | Error::Closed)) => return Err(error),
                    Err(error) => report.findings.push(Finding::of(error, self.env.root())),
                }
            }
        }
        Ok(report)
    }

    /// Rewrites the file that holds `day`. With `hold_writes` no checkpoint can change it meanwhile.
    fn repack(&self, stream_files: &Arc<StreamFiles>, day: Day, packed: bool, hold_writes: bool) -> Result<Outcome> {
        let _rewriting = self.editor.lock_rewriting();
        self.env.check_open().and_then(|()| self.env.volume().writable())?;
        let held = hold_writes.then(|| self.editor.lock_plan()).transpose()?;
        let Some(file) = stream_files.list.lock().file_up_to(day).filter(|file| file.days.contains(day)).cloned()
        else {
            return Ok(Outcome::LeftAlone);
        };
        let before = file.meta(stream_files.id)?.trailer;
        let is_done = if packed { before.is_packed() && before.sealed } else { !before.is_packed() };
        if is_done || !(before.holds(Kind::MiniSeed) || before.holds(Kind::Raw)) {
            return Ok(Outcome::LeftAlone);
        }
        if !packed {
            self.env.check_space(file.view.len.saturating_mul(UNPACKING_GROWTH))?;
        }
        let mut barrier = self.editor.rewrite_barrier(1);
        let draft = self.editor.draft_as(Sources::one(stream_files, file), Some(packed), &mut barrier, Some)?;
        let (after, drafts) = (draft.trailer.unwrap_or_default(), vec![draft]);
        let synced = barrier.finish();
        if synced.is_ok() && after.is_packed() != packed {
            self.editor.discard_all(&drafts);
            return Ok(Outcome::LeftAlone);
        }
        let plan = synced.and_then(|()| held.map_or_else(|| self.editor.lock_plan(), Ok));
        let mut plan = plan.inspect_err(|_| self.editor.discard_all(&drafts))?;
        Ok(match self.editor.install(&mut plan, drafts)?.pop().transpose()? {
            Some(true) => Outcome::Rewritten { records: after.records },
            _ => Outcome::WrittenToMeanwhile,
        })
    }
}
