//! Sealing: which files are rewritten into their canonical form, together with which neighbours.

use std::sync::Arc;
use std::time::Duration;

use super::Parts;
use super::flush::Flusher;
use crate::archive::change::{Draft, FileEditor, FileKey, Hold, Outcome, ROUND_FILES, Rewrite, Rewriting, Sources};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::tree::{Catalog, Selector, StreamIndex, layout};
use crate::disk::Barrier;
use crate::model::{Day, Days, Finding, NANOS_PER_SECOND, Report, Result, StreamId, Window};

const RETRY_NANOS: i64 = 600 * NANOS_PER_SECOND;

pub struct Sealer {
    env: Arc<Env>,
    journal: Arc<Journal>,
    buffers: Arc<Buffers>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    flusher: Arc<Flusher>,
}

impl Sealer {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            journal: Arc::clone(&parts.journal),
            buffers: Arc::clone(&parts.buffers),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            flusher: Arc::clone(flusher),
        }
    }

    /// Seals some of the files whose time has come. Returns whether there were any.
    pub fn seal_due(&self) -> Result<bool> {
        let rewriting = self.editor.lock_rewriting();
        self.env.volume().writable()?;
        let (due, mut report) = (self.editor.unsealed().take_due(self.env.now(), ROUND_FILES), Report::default());
        let sealed = self.seal(&rewriting, &due, Hold::Never, &mut report);
        report.findings.iter().for_each(|finding| tracing::warn!("not sealed: {finding}"));
        // Closing cuts a rewrite short, and the next start takes it up again.
        let is_open = self.env.check_open().is_ok();
        let again = sealed.as_ref().unwrap_or(&due);
        let retry_at = self.env.now().plus_nanos(if is_open { RETRY_NANOS } else { 0 });
        again.iter().for_each(|file| self.editor.unsealed().postpone(*file, retry_at));
        sealed.map(|_| !due.is_empty())
    }

    /// Seals the files that imports appended to.
    pub fn seal_imported(&self) -> Result<()> {
        // Closing must not wait for a compaction or a repair, which give up once it has begun.
        let Some(rewriting) = self.editor.try_lock_rewriting(Duration::from_secs(2)) else { return Ok(()) };
        let imported = self.editor.unsealed().take_imported();
        self.seal(&rewriting, &imported, Hold::Never, &mut Report::default()).map(drop)
    }

    pub fn compact(&self) -> Result<Report> {
        let mut report = Report::default();
        self.flusher.flush_noting(None, &mut report)?;
        let rewriting = self.editor.lock_rewriting();
        let mut files = Vec::new();
        for (id, years) in self.index.select(Selector::All)?.into_streams(self.env.root(), &mut report.findings) {
            let listed = self.catalog.files_of(id, &years, &mut report.findings).1;
            report.files += listed.len() as u64;
            files.extend(listed.into_iter().map(|file| (id, file.days.first)));
        }
        self.seal(&rewriting, &files, Hold::OnRetry, &mut report)?;
        let _plan = self.editor.lock_plan()?;
        self.checkpointer.rotate_and_retire()?;
        Ok(report)
    }

    /// Seals every file of one stream.
    pub fn compact_stream(&self, id: StreamId) -> Result<Report> {
        let (rewriting, mut report) = (self.editor.lock_rewriting(), Report::default());
        let (_stream_files, files) =
            self.catalog.files_of(id, &self.catalog.years_in(Window::ALL), &mut report.findings);
        let files: Vec<FileKey> = files.into_iter().map(|file| (id, file.days.first)).collect();
        report.files = files.len() as u64;
        self.seal(&rewriting, &files, Hold::OnRetry, &mut report).map(|_| report)
    }

    /// Seals `files`, which are in order, whether their time has come or not.
    pub fn seal_now(&self, files: &[FileKey], findings: &mut Vec<Finding>) -> Result<()> {
        let (rewriting, mut report) = (self.editor.lock_rewriting(), Report::default());
        self.seal(&rewriting, files, Hold::OnRetry, &mut report)?;
        findings.append(&mut report.findings);
        Ok(())
    }

    /// Seals `files`, which are in order. Returns those that failed.
    fn seal(&self, rewriting: &Rewriting, files: &[FileKey], hold: Hold, report: &mut Report) -> Result<Vec<FileKey>> {
        let mut task = Seal { sealer: self, report, failed: Vec::new() };
        self.editor.rewrite(rewriting, files, hold, &mut task).map(|()| task.failed)
    }

    /// The file that holds `day`, with the neighbours that fit in one file with it, unless it is sealed and has none.
    fn group_to_seal(&self, id: StreamId, day: Day) -> Result<Option<Sources>> {
        let stream_files = self.catalog.stream_files(id);
        let mut list = stream_files.list.lock();
        self.catalog.refresh(id, &mut list, day.year(), Days::only(day).window())?;
        if !id.is_timeless() {
            self.catalog.years().check_filled(day.year())?;
        }
        let (mut group, mut bytes): (Option<Days>, u64) = (None, 0);
        for file in list.files_in(layout::year_window(day.year())) {
            let joined = group.map(|days| days.join(file.days));
            bytes += file.view.len;
            match joined.filter(|days| self.editor.fits_one_file(id, *days, bytes)) {
                Some(days) => group = Some(days),
                None if file.days.first > day => break,
                None => (group, bytes) = (Some(file.days), file.view.len),
            }
        }
        let Some(days) = group.filter(|days| days.contains(day)) else { return Ok(None) };
        let files = list.files_in(days.window()).to_vec();
        drop(list);
        if let [only] = files.as_slice()
            && only.meta(id)?.trailer.sealed
        {
            return Ok(None);
        }
        // After a repair the journal may hold frames for one file that a neighbour's watermark would hide. The
        // checkpoint that writes them brings the file up for sealing again.
        let filed_up_to = self.buffers.lock().filed_up_to(id);
        for file in &files {
            let watermark = file.meta(id)?.trailer.watermark;
            if watermark.journal == self.journal.id() && watermark.sequence > filed_up_to {
                return Ok(None);
            }
        }
        Ok(Some(Sources { stream_files, files, days }))
    }
}

struct Seal<'a> {
    sealer: &'a Sealer,
    report: &'a mut Report,
    failed: Vec<FileKey>,
}

impl Rewrite for Seal<'_> {
    fn sources(&mut self, (id, day): FileKey) -> Result<Option<Sources>> {
        self.sealer.group_to_seal(id, day)
    }

    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>> {
        self.sealer.editor.draft_as(rewriting, sources, None, barrier, Some).map(Some)
    }

    fn note(&mut self, file: FileKey, outcome: Outcome) {
        match outcome {
            Outcome::Replaced { .. } => self.sealer.env.counters().sealed_files.add(1),
            Outcome::Failed(..) => self.failed.push(file),
        }
        outcome.add_to(self.report);
    }
}
