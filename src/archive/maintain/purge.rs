//! Deleting a window of some streams.

use std::sync::Arc;

use super::Parts;
use super::deletions::DeletionLog;
use super::rescue::Rescuer;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::{Draft, FileEditor, Rewriting, Sources};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Env, PLAN_BYTES};
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, Inventory, StreamFiles, StreamIndex, files_in, layout};
use crate::file::Piece;
use crate::format::deletion::Deletion;
use crate::format::{Block, Summary, Trailer};
use crate::model::{Days, Error, Finding, Pattern, Report, Result, Scheme, StreamId, Time, Window};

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
        self.catalog.years().survey();
        let (mut streams, unsearched) = self.reader.select_for_deletion(pattern, window)?;
        report.findings = unsearched;
        report.findings.extend(self.away_findings(window));
        // No window holds items that have no time.
        streams.retain(|id, _| !window.is_empty() && (!id.is_timeless() || window == Window::ALL));
        if streams.is_empty() {
            return Ok(report);
        }
        let _room = self.editor.use_reserve();
        report.findings.extend(self.rescuer.rescue_before_purge(|id| streams.contains_key(&id), window)?);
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
            if let Err(error) = prepare() {
                return if report.changed > 0 { self.note_unless_fatal(Err(error), report) } else { Err(error) };
            }
        }
        // What goes whole makes the room that the rest needs.
        for only_whole in [true, false] {
            streams.keys().try_for_each(|id| self.purge_stream(*id, window, only_whole, report))?;
        }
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
        Deletion { time: self.env.now(), stream, window, up_to, years, is_kept: false }
    }

    fn purge_stream(&self, id: StreamId, window: Window, only_whole: bool, report: &mut Report) -> Result<()> {
        let (stream_files, years, mut findings) =
            (self.catalog.stream_files(id), self.catalog.years_in(window), Vec::new());
        // Parked files come first, since their records may move into the tree at any time.
        for is_parked in [true, false] {
            if !is_parked {
                self.catalog.files_of(id, &years, &mut findings);
            }
            let inside =
                Vec::from_iter(stream_files.list.lock().layer_in(is_parked, window).iter().map(|file| file.days));
            for days in inside {
                let deleted = self.purge_file(&stream_files, is_parked, days, window, only_whole);
                if !only_whole || matches!(deleted, Ok(1..)) {
                    report.files += 1;
                    self.note_unless_fatal(deleted, report)?;
                }
            }
        }
        if !only_whole {
            report.findings.extend(self.out_of_reach(id, window).into_iter().chain(findings));
        }
        Ok(())
    }

    /// Counts the records that went from one file, or tells why none did.
    fn note_unless_fatal(&self, deleted: Result<u64>, report: &mut Report) -> Result<()> {
        match deleted {
            Ok(0) => {}
            Ok(deleted) => (report.changed, report.records) = (report.changed + 1, report.records + deleted),
            Err(error @ (Error::WritesStopped(_) | Error::Closed)) => return Err(error),
            Err(error) => report.findings.push(Finding::of(error, self.env.root())),
        }
        Ok(())
    }

    /// Returns how many records went.
    fn purge_file(
        &self,
        stream_files: &Arc<StreamFiles>,
        is_parked: bool,
        days: Days,
        window: Window,
        only_whole: bool,
    ) -> Result<u64> {
        let (mut plan, id) = (self.editor.lock_plan()?, stream_files.id);
        let Some(file) = stream_files.list.lock().layer_in(is_parked, days.window()).first().cloned() else {
            return Ok(0);
        };
        let trailer = file.meta(id)?.trailer;
        if !window.touches(trailer.first, trailer.last) || (only_whole && !is_inside(&trailer, window)) {
            return Ok(0);
        }
        let (sources, mut barrier) = (Sources::one(stream_files, file), self.editor.rewrite_barrier(1));
        let draft = match is_inside(&trailer, window) {
            true => Draft::of_nothing(self.env.root(), sources),
            false => self.editor.draft_as(sources, None, &mut barrier, |piece| outside(piece, window))?,
        };
        let deleted = trailer.records.saturating_sub(draft.trailer.map_or(0, |left| left.records));
        if deleted == 0 {
            self.editor.discard_all(&[draft])
        } else {
            self.editor.install_one(&mut plan, draft, barrier)?
        }
        self.sequencer.purges().note(id, window);
        Ok(deleted)
    }

    /// On a disk without room even for a plan, removes the files that go whole and that no replay can bring back.
    ///
    /// Removing one name is atomic, so it can do without a plan.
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
                    self.sequencer.purges().note(id, window);
                    report.files += 1;
                    self.note_unless_fatal(Ok(trailer.records), report)?;
                }
            }
        }
        self.env.volume().writable()
    }
}

fn is_inside(trailer: &Trailer, window: Window) -> bool {
    window.contains(trailer.first) && window.contains(trailer.last)
}

/// What is left of `piece` without the points and samples in `window`, and without a record that starts in it.
pub fn outside(piece: Piece, window: Window) -> Vec<Piece> {
    let around = |inside: std::ops::Range<usize>, len| {
        [0..inside.start, inside.end..len].into_iter().filter(|part| !part.is_empty())
    };
    match piece {
        Piece::Points(points, stamp) => {
            around(points.range_in(window), points.len()).map(|part| Piece::Points(points.slice(part), stamp)).collect()
        }
        Piece::Item(item) if Scheme::TStorage.time_of(&item.key).is_some_and(|time| window.contains(time)) => {
            Vec::new()
        }
        Piece::Item(_) => vec![piece],
        Piece::Block(block) => match block.raw() {
            Some(raw) => around(raw.count_before(window.start)..raw.count_before(window.end), raw.len())
                .map(|part| Block {
                    summary: Summary::of_samples(&raw, part.clone(), block.summary.stamp),
                    payload: raw.slice(part).data,
                })
                .map(Piece::Block)
                .collect(),
            None if window.contains(block.summary.start) => Vec::new(),
            None => vec![Piece::Block(block)],
        },
    }
}

impl Purger {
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
}
