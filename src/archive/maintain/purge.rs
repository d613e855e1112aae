//! Deleting a window of some streams.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Parts;
use super::deletions::DeletionLog;
use super::removal::Removal;
use super::rescue::Rescuer;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::{Draft, FileEditor, FileKey, Hold, Outcome, Rewrite, Rewriting, Sources};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Env, PLAN_BYTES};
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::read::{Reader, Snapshot, unlimited};
use crate::archive::tree::{Catalog, Inventory, Link, StreamIndex, files_in, layout};
use crate::disk::Barrier;
use crate::format::Trailer;
use crate::format::deletion::Deletion;
use crate::model::{Error, Finding, Pattern, Report, Result, StreamId, Time, Window};

pub struct Purger {
    pub(super) env: Arc<Env>,
    pub(super) journal: Arc<Journal>,
    pub(super) buffers: Arc<Buffers>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) index: Arc<StreamIndex>,
    pub(super) sequencer: Arc<Sequencer>,
    pub(super) reader: Arc<Reader>,
    pub(super) editor: Arc<FileEditor>,
    pub(super) checkpointer: Arc<Checkpointer>,
    pub(super) rescuer: Arc<Rescuer>,
    deletions: DeletionLog,
}

impl Purger {
    pub fn new(parts: &Parts, rescuer: &Arc<Rescuer>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            journal: Arc::clone(&parts.journal),
            buffers: Arc::clone(&parts.buffers),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            sequencer: Arc::clone(&parts.sequencer),
            reader: Arc::clone(&parts.reader),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            rescuer: Arc::clone(rescuer),
            deletions: DeletionLog::new(&parts.env),
        }
    }

    pub fn purge(&self, pattern: &Pattern, window: Window) -> Result<Report> {
        let (rewriting, mut report) = (self.editor.lock_rewriting(), Report::default());
        drop(self.editor.lock_plan()?);
        self.catalog.years().refresh();
        let (mut streams, unsearched) = self.reader.select_for_deletion(pattern, window)?;
        report.findings = unsearched;
        report.findings.extend(self.away_findings(window));
        // No window holds items that have no time.
        streams.retain(|id, _| !window.is_empty() && (!id.is_timeless() || window == Window::ALL));
        if streams.is_empty() {
            return Ok(report);
        }
        let _room = self.editor.use_reserve();
        self.rescuer.rescue_streams(&rewriting, |id| streams.contains_key(&id))?;
        let is_concerned = |link: &Link| streams.contains_key(&link.id) && window.touches_year(link.year);
        report.findings.extend(self.rescuer.findings(is_concerned, "nothing is deleted from it"));
        let purged = self.purge_streams(&rewriting, &streams, window, &mut report);
        if report.changed > 0 {
            let (Report { records, changed, .. }, Window { start, end }) = (&report, window);
            let times = match (start > Time::MIN, end < Time::MAX) {
                (true, true) => format!("{start} to {end}"),
                (true, false) => format!("from {start}"),
                (false, true) => format!("before {end}"),
                (false, false) => "all times".into(),
            };
            tracing::info!("deleted {records} records from {changed} files of {:.200}, {times}", pattern.to_string());
        }
        purged.map(|()| report)
    }

    fn away_findings(&self, window: Window) -> impl Iterator<Item = Finding> {
        let away = self.catalog.years().absences().away.into_iter().filter(move |year| window.touches_year(*year));
        let problem = "it was moved away, so nothing in it is deleted";
        away.map(|year| Finding {
            path: self.env.root().join(year.to_string()),
            problem: problem.into(),
            ..Finding::default()
        })
    }

    fn purge_streams(
        &self,
        rewriting: &Rewriting,
        streams: &Inventory,
        window: Window,
        report: &mut Report,
    ) -> Result<()> {
        let deletions: Vec<Deletion> = streams.iter().map(|(id, years)| self.deletion(*id, years, window)).collect();
        self.index.labels().note(deletions.iter().map(|deletion| &deletion.stream));
        let mut is_logged = false;
        let mut prepare = || {
            self.index.labels().save()?;
            if !is_logged {
                is_logged = self.deletions.log_deletions(rewriting, &deletions).map(|()| true)?;
            }
            // A removed file takes its watermark along, so the journal must hold nothing that a replay would bring back.
            self.checkpointer.leave_nothing_to_replay()
        };
        let is_cramped = match prepare() {
            Ok(()) => self.env.volume().space(self.env.root())?.free_bytes < PLAN_BYTES,
            Err(error) if error.is_disk_full() => true,
            Err(error) => return Err(error),
        };
        if is_cramped {
            self.free_space(streams, window, report)?;
            match prepare() {
                Ok(()) => {}
                Err(error) if report.changed == 0 || matches!(error, Error::WritesStopped(_) | Error::Closed) => {
                    return Err(error);
                }
                Err(error) => {
                    report.findings.push(Finding::of(error, self.env.root()));
                    return Ok(());
                }
            }
        }
        // What goes whole makes the room that the rest needs. Parked records may move into the tree at any time.
        for (only_whole, is_parked) in [(true, true), (true, false), (false, true), (false, false)] {
            let mut unlisted = Vec::new();
            let files = self.files_to_purge(streams, window, is_parked, &mut unlisted);
            if !only_whole {
                report.files += files.len() as u64;
                report.findings.append(&mut unlisted);
            }
            let mut task = Purge { purger: self, window, only_whole, is_parked, hidden: BTreeMap::new(), report };
            self.editor.rewrite(rewriting, &files, Hold::Always, &mut task)?;
        }
        report.findings.extend(streams.keys().flat_map(|id| self.out_of_reach(*id, window)));
        report.findings.dedup();
        Ok(())
    }

    fn deletion(&self, id: StreamId, years: &[i32], window: Window) -> Deletion {
        let (_stream_files, files) = self.catalog.files_of(id, years, &mut Vec::new());
        // A file from another archive has stamps of its own, and a TStorage client may bring any.
        let files = files_in(&files, window);
        let stamps = files.iter().filter_map(|file| Some(file.meta(id).ok()?.trailer.newest));
        let up_to = stamps.fold(self.sequencer.feed().last_given(), Ord::max);
        let mut years = Vec::from_iter(files.iter().filter(|_| !id.is_timeless()).map(|file| file.days.first.year()));
        years.dedup();
        let stream = self.index.labelled(id).unwrap_or_else(|_| id.into());
        Deletion { time: self.env.now(), stream, window, quality: None, up_to, years, is_kept: false }
    }

    /// The files of one layer that reach into `window`. What cannot be listed goes to `findings`.
    fn files_to_purge(
        &self,
        streams: &Inventory,
        window: Window,
        is_parked: bool,
        findings: &mut Vec<Finding>,
    ) -> Vec<FileKey> {
        let (years, mut files) = (self.catalog.years_in(window), Vec::new());
        for &id in streams.keys() {
            let listed = match is_parked {
                true => self.catalog.stream_files(id).list.lock().parked_in(window).to_vec(),
                false => self.catalog.files_of(id, &years, findings).1,
            };
            files.extend(files_in(&listed, window).iter().map(|file| (id, file.days.first)));
        }
        files
    }

    /// A finding for each moved year in which stream `id` has something in `window` that therefore cannot be changed.
    fn out_of_reach(&self, id: StreamId, window: Window) -> Vec<Finding> {
        let mut years: Vec<i32> =
            self.catalog.cold().files(id, window).iter().map(|file| file.days.first.year()).collect();
        years.dedup();
        let finding = |year| Finding {
            path: self.env.root().join(layout::marker_name(year)),
            problem: format!("{id} was left as it is in this moved year; run \"riffstore cold recall {year}\" first"),
            ..Finding::default()
        };
        years.into_iter().map(finding).collect()
    }

    /// One file of stream `id` has lost this many records.
    fn count(&self, id: StreamId, window: Window, deleted: u64, report: &mut Report) {
        self.sequencer.purges().note(id, window);
        (report.changed, report.records) = (report.changed + 1, report.records + deleted);
    }

    /// On a disk without room even for a plan, removes the files that go whole and that no replay can bring back.
    fn free_space(&self, streams: &Inventory, window: Window, report: &mut Report) -> Result<()> {
        // If nothing is buffered, this needs no room either.
        let _ = self.checkpointer.leave_nothing_to_replay();
        let plan = self.editor.lock_plan()?;
        for (&id, years) in streams.iter().filter(|(id, _)| self.buffers.lock().of(**id).next().is_none()) {
            let (stream_files, files) = self.catalog.files_of(id, years, &mut Vec::new());
            for file in files_in(&files, window) {
                let Ok(trailer) = file.meta(id).map(|meta| meta.trailer) else { continue };
                if is_inside(&trailer, window)
                    && !self.journal.may_replay_into(&trailer)
                    && self.editor.unlink(&plan, &stream_files, file).is_ok()
                {
                    self.count(id, window, trailer.records, report);
                    report.files += 1;
                }
            }
        }
        self.env.volume().writable()
    }
}

/// One pass over the files of one layer.
struct Purge<'a> {
    purger: &'a Purger,
    window: Window,
    only_whole: bool,
    is_parked: bool,
    /// The points in each file that others hide. They go with any rewrite, and no reader has counted them.
    hidden: BTreeMap<FileKey, u64>,
    report: &'a mut Report,
}

impl Rewrite for Purge<'_> {
    fn sources(&mut self, file: FileKey) -> Result<Option<Sources>> {
        let Some(sources) = self.purger.editor.file_with(file, self.is_parked)? else { return Ok(None) };
        let trailer = sources.trailer()?;
        let is_due =
            self.window.touches(trailer.first, trailer.last) && (!self.only_whole || is_inside(&trailer, self.window));
        Ok(is_due.then_some(sources))
    }

    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>> {
        let (Purger { env, editor, .. }, before) = (self.purger, sources.trailer()?);
        let removal = Removal::of(self.window, None);
        let file = Snapshot::of_files(&sources.stream_files, Vec::new(), sources.files.clone());
        // A file that goes whole need not be readable.
        let hidden = file.count_hidden(&unlimited()).unwrap_or(0);
        self.hidden.extend((hidden > 0).then_some(((file.id(), sources.days.first), hidden)));
        drop(file);
        let draft = match is_inside(&before, self.window) {
            true => Draft::of_nothing(env.root(), sources),
            false => editor.draft_as(rewriting, sources, None, barrier, |piece| removal.rest_of(piece))?,
        };
        Ok(editor.keep_if(draft, |after| after.records + hidden < before.records))
    }

    fn note(&mut self, file @ (id, _): FileKey, outcome: Outcome) {
        match outcome {
            Outcome::Replaced { records_before, records } => {
                let deleted = records_before.saturating_sub(records + self.hidden.remove(&file).unwrap_or(0));
                self.purger.count(id, self.window, deleted, self.report);
                self.report.files += u64::from(self.only_whole);
            }
            // The pass for the other files meets it again.
            Outcome::Failed(..) if self.only_whole => {}
            failed => failed.add_to(self.report),
        }
    }
}

fn is_inside(trailer: &Trailer, window: Window) -> bool {
    window.contains(trailer.first) && window.contains(trailer.last)
}
