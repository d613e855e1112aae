//! Sealing: which files are rewritten into their canonical form, together with which neighbours.

use std::sync::Arc;
use std::time::Duration;

use super::Parts;
use super::flush::Flusher;
use crate::archive::change::{FileEditor, FileKey, Sources};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::tree::{Catalog, Selector, StreamIndex, layout};
use crate::model::{Day, Days, Finding, NANOS_PER_SECOND, Report, Result, StreamId, Window};

/// One round shares its syncs among at most this many rewrites, or as many as have this many bytes.
const ROUND_FILES: usize = 256;
const ROUND_BYTES: u64 = 64 << 20;
const RETRY_NANOS: i64 = 600 * NANOS_PER_SECOND;

/// The files that a round did not seal.
#[derive(Default)]
struct Left {
    /// They were written to meanwhile.
    changed: Vec<FileKey>,
    failed: Vec<FileKey>,
}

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
        let _rewriting = self.editor.lock_rewriting();
        self.env.volume().writable()?;
        let (due, mut report) = (self.editor.unsealed().take_due(self.env.now(), ROUND_FILES), Report::default());
        let sealed = self.seal(&due, false, &mut report);
        // Closing cuts a rewrite short, and the next start takes it up again.
        let is_open = self.env.check_open().is_ok();
        report.findings.iter().filter(|_| is_open).for_each(|finding| tracing::warn!("not sealed: {finding}"));
        let again = sealed.as_ref().map_or(&due, |left| &left.failed);
        let retry_at = self.env.now().plus_nanos(if is_open { RETRY_NANOS } else { 0 });
        again.iter().for_each(|file| self.editor.unsealed().postpone(*file, retry_at));
        sealed.map(|_| !due.is_empty())
    }

    /// Seals the files that imports appended to.
    pub fn seal_imported(&self) -> Result<()> {
        // Closing must not wait for a compaction or a repair, which give up once it has begun.
        let Some(_rewriting) = self.editor.try_lock_rewriting(Duration::from_secs(2)) else { return Ok(()) };
        let imported = self.editor.unsealed().take_imported();
        self.seal(&imported, false, &mut Report::default()).map(drop)
    }

    pub fn compact(&self) -> Result<Report> {
        let mut report = Report::default();
        self.flusher.flush_noting(None, &mut report)?;
        let _rewriting = self.editor.lock_rewriting();
        let mut files = Vec::new();
        for (id, years) in self.index.select(Selector::All)?.noting(self.env.root(), &mut report.findings) {
            let listed = self.catalog.files_of(id, &years, &mut report.findings).1;
            report.files += listed.len() as u64;
            files.extend(listed.into_iter().map(|file| (id, file.days.first)));
        }
        self.seal_firmly(&files, &mut report)?;
        let _plan = self.editor.lock_plan()?;
        self.checkpointer.empty_journal()?;
        Ok(report)
    }

    /// Seals every file of one stream.
    pub fn compact_stream(&self, id: StreamId) -> Result<Report> {
        let (_rewriting, mut report) = (self.editor.lock_rewriting(), Report::default());
        let (_stream_files, files) =
            self.catalog.files_of(id, &self.catalog.years_in(Window::ALL), &mut report.findings);
        let files: Vec<FileKey> = files.into_iter().map(|file| (id, file.days.first)).collect();
        report.files = files.len() as u64;
        self.seal_firmly(&files, &mut report).map(|()| report)
    }

    /// Seals `files`, which are in order, whether their time has come or not.
    pub fn seal_now(&self, files: &[FileKey], findings: &mut Vec<Finding>) -> Result<()> {
        let (_rewriting, mut report) = (self.editor.lock_rewriting(), Report::default());
        self.seal_firmly(files, &mut report)?;
        findings.append(&mut report.findings);
        Ok(())
    }

    /// The files that were written to during the first try are sealed again while writes wait.
    fn seal_firmly(&self, files: &[FileKey], report: &mut Report) -> Result<()> {
        let left = self.seal(files, false, report)?;
        self.seal(&left.changed, true, report).map(drop)
    }

    /// Seals `files`, which are in order. With `hold_writes` no checkpoint can change them meanwhile.
    fn seal(&self, mut files: &[FileKey], hold_writes: bool, report: &mut Report) -> Result<Left> {
        let mut left = Left::default();
        while !files.is_empty() {
            self.env.check_open()?;
            let held = hold_writes.then(|| self.editor.lock_plan()).transpose()?;
            let groups = self.take_round(&mut files, &mut left, report);
            let (mut barrier, mut drafts, mut keys) =
                (self.editor.rewrite_barrier(groups.len()), Vec::new(), Vec::new());
            for sources in groups {
                let (key, path) = ((sources.stream_files.id, sources.days.first), sources.path());
                match self.editor.draft_as(sources, None, &mut barrier, Some) {
                    Ok(draft) => {
                        keys.push((key, path, draft.trailer.map_or(0, |trailer| trailer.records)));
                        drafts.push(draft);
                    }
                    Err(error) => left.fail(key, Finding::of(error, path), report),
                }
            }
            let plan = barrier.finish().and_then(|()| held.map_or_else(|| self.editor.lock_plan(), Ok));
            let mut plan = plan.inspect_err(|_| self.editor.discard_all(&drafts))?;
            if drafts.is_empty() {
                continue;
            }
            for draft in &mut drafts {
                // A draft that fails to catch up is only out of date.
                self.editor.catch_up(&plan, draft).unwrap_or_else(|error| tracing::warn!("not sealed: {error}"));
            }
            for ((key, path, records), outcome) in keys.into_iter().zip(self.editor.install(&mut plan, drafts)?) {
                match outcome {
                    Ok(true) => {
                        (report.changed, report.records) = (report.changed + 1, report.records + records);
                        self.env.counters().sealed_files.add(1);
                    }
                    Ok(false) => left.changed.push(key),
                    Err(error) => left.fail(key, Finding::of(error, path), report),
                }
            }
        }
        Ok(left)
    }

    /// Takes files off the front until their groups make a round.
    fn take_round(&self, files: &mut &[FileKey], left: &mut Left, report: &mut Report) -> Vec<Sources> {
        let (mut groups, mut bytes) = (Vec::<Sources>::new(), 0);
        while groups.len() < ROUND_FILES
            && bytes < ROUND_BYTES
            && let Some(&(id, day)) = files.split_off_first()
        {
            match self.group_to_seal(id, day) {
                Ok(Some(group)) => {
                    // A checkpoint may have changed the groups since the last one was chosen.
                    if groups.last().is_none_or(|last| last.stream_files.id != id || last.days.last < group.days.first)
                    {
                        let members = files.partition_point(|file| *file <= (id, group.days.last));
                        *files = files.get(members..).unwrap_or_default();
                        bytes += group.bytes();
                        groups.push(group);
                    } else {
                        left.changed.push((id, day));
                    }
                }
                Ok(None) => {}
                Err(error) => left.fail((id, day), Finding::of(error, self.env.root()), report),
            }
        }
        groups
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

impl Left {
    fn fail(&mut self, file: FileKey, finding: Finding, report: &mut Report) {
        self.failed.push(file);
        report.findings.push(finding);
    }
}
