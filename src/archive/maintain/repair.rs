//! Checking every file, and rebuilding those that are damaged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;

use super::Parts;
use super::audit::Auditor;
use super::cold::ColdStore;
use super::flush::Flusher;
use super::rebuild::Rebuild;
use super::rescue::Rescuer;
use crate::archive::change::{FileEditor, Hold};
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, FileRef, Selector, StreamFiles, StreamIndex, foreign, layout};
use crate::disk::{Access, SyncKind, Volume};
use crate::file::{Checked, Source, check};
use crate::model::{Days, Error, Finding, Pattern, Report, Result, StreamId, Window};

pub struct Repairer {
    pub(super) env: Arc<Env>,
    pub(super) journal: Arc<Journal>,
    pub(super) buffers: Arc<Buffers>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) index: Arc<StreamIndex>,
    pub(super) reader: Arc<Reader>,
    pub(super) editor: Arc<FileEditor>,
    rescuer: Arc<Rescuer>,
    flusher: Arc<Flusher>,
    cold: Arc<ColdStore>,
    auditor: Auditor,
}

impl Repairer {
    pub fn new(parts: &Parts, rescuer: &Arc<Rescuer>, flusher: &Arc<Flusher>, cold: &Arc<ColdStore>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            journal: Arc::clone(&parts.journal),
            buffers: Arc::clone(&parts.buffers),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            reader: Arc::clone(&parts.reader),
            editor: Arc::clone(&parts.editor),
            rescuer: Arc::clone(rescuer),
            flusher: Arc::clone(flusher),
            cold: Arc::clone(cold),
            auditor: Auditor::new(parts),
        }
    }

    pub fn verify(&self) -> Result<Report> {
        let mut report = self.check_all(|_, file, problems, report| {
            self.env.counters().damage_by_verify.add(problems.iter().any(Error::is_damage).into());
            report.findings.extend(problems.into_iter().map(|problem| Finding::of(problem, file.view.path())));
            Ok(())
        })?;
        self.auditor.audit_all(&self.editor.lock_rewriting())?;
        let advice = "restore it, or run \"riffstore forget\" with its path if it was removed on purpose";
        report.findings.extend(self.catalog.missing_files().into_iter().map(|file| self.missing_finding(file, advice)));
        let failures = [self.index.labels().failure(), self.index.descriptions().failure()];
        report.findings.extend(failures.into_iter().flatten().map(|cause| Finding::of(cause, self.env.control())));
        let advice = "bring its year back, import it elsewhere, or delete it";
        report.findings.extend(self.rescuer.findings(|_| true, advice));
        report.findings.extend(self.flusher.parked_finding(|_, _| true));
        self.cold.verify_cold(&mut report).map(|()| report)
    }

    pub fn repair(&self) -> Result<Report> {
        let rewriting = self.editor.lock_rewriting();
        let mut report = self.check_all(|stream_files, file, problems, report| {
            let (path, key, is_parked) = (file.view.path(), (stream_files.id, file.days.first), file.parked.is_some());
            drop(file);
            let is_damage = problems.iter().all(|problem| matches!(problem, Error::Damaged { .. }));
            let Some(finding) = problems.into_iter().next().map(|problem| Finding::of(problem, &path)) else {
                return Ok(());
            };
            let mut task = Rebuild::new(self, is_parked, finding, report);
            if is_damage {
                // A record that is put meanwhile would be checked against the damaged file, and end up there twice.
                let _claim = stream_files.claim.lock();
                self.editor.rewrite(&rewriting, &[key], Hold::Always, &mut task)?;
            }
            task.finish();
            Ok(())
        })?;
        self.auditor.audit_all(&rewriting)?;
        let missing = self.catalog.missing_files();
        if let Err(error) = self.auditor.go_on_without(&rewriting, &missing) {
            report.findings.push(Finding::of(error, self.env.root()));
        }
        let rescued = self.rescuer.rescue_streams(&rewriting, |_| true)?;
        drop(rewriting);
        report.findings.extend(missing.into_iter().map(|file| match rescued.contains(&file) {
            true => Finding { lost: Vec::new(), ..self.missing_finding(file, "its records were rescued") },
            false => self.missing_finding(file, "riffstore goes on without it"),
        }));
        self.repair_labels(&mut report)?;
        self.repair_descriptions(&mut report)?;
        // Records may have been waiting for these files.
        self.flusher.flush_noting(None, &mut report)?;
        Ok(report)
    }

    /// Makes a new list of labels from the files, if the old one is damaged or incomplete.
    fn repair_labels(&self, report: &mut Report) -> Result<()> {
        let Some(cause) = self.index.labels().failure() else { return Ok(()) };
        for id in self.index.select(Selector::All)?.streams.into_keys() {
            // A stream that has data now stays closed. Only one that has none left can lose its name unnoticed.
            self.index
                .labelled(id)
                .map_or_else(|_| self.index.labels().note_lost(id), |stream| self.index.labels().note([&stream]));
        }
        self.index
            .labels()
            .paths()
            .try_for_each(|path| set_aside(self.env.volume(), &self.env.control(), path).map(drop))?;
        self.index.labels().accept_loss()?;
        let mut finding = Finding::of(cause, self.env.control());
        finding.problem += "; the list of names was made anew from the files";
        finding.problem +=
            "\n  lost: the names of streams that have no files; rules know each again after one write by name";
        report.findings.push(finding);
        report.changed += 1;
        Ok(())
    }

    /// The missing files at or below `path` were removed on purpose, so the records that wait for them can be filed.
    pub fn forget(&self, path: &Path) -> Result<Report> {
        let report = self.auditor.forget(path)?;
        self.flusher.file_parked().map(|()| report)
    }

    /// Makes a new list of descriptions from the years and their files, if the old one is damaged or incomplete.
    fn repair_descriptions(&self, report: &mut Report) -> Result<()> {
        let descriptions = self.index.descriptions();
        let Some(cause) = descriptions.failure() else { return Ok(()) };
        self.catalog.years_in(Window::ALL).into_iter().for_each(|year| self.index.adopt_year(year));
        // A listing takes in the descriptions of all files.
        self.reader.streams(&Pattern::all())?;
        descriptions.paths().try_for_each(|path| set_aside(self.env.volume(), &self.env.control(), path).map(drop))?;
        descriptions.accept_loss()?;
        let mut finding = Finding::of(cause, self.env.control());
        finding.problem += "; the list of descriptions was made anew from the files";
        finding.problem += "\n  lost: the descriptions that no file here carries; describe those streams again";
        report.findings.push(finding);
        report.changed += 1;
        Ok(())
    }

    fn missing_finding(&self, (id, days): (StreamId, Days), advice: &str) -> Finding {
        Finding {
            path: self.env.root().join(layout::file_path(id, days)),
            problem: format!("it has disappeared, and not by riffstore's doing; {advice}"),
            lost: Vec::from_iter((!id.is_timeless()).then_some(days.window())),
            ..Finding::default()
        }
    }

    /// Reads every byte of every file from the disk, and gives those with problems to `on_problems`.
    fn check_all(
        &self,
        mut on_problems: impl FnMut(&Arc<StreamFiles>, FileRef, Vec<Error>, &mut Report) -> Result<()>,
    ) -> Result<Report> {
        let mut report = Report::default();
        self.catalog.refresh_all();
        if !self.catalog.fences().years().is_empty() {
            // Whatever stays fenced off is a finding below.
            let _ = self.editor.lock_plan().and_then(|mut plan| plan.settle_again());
        }
        for (id, years) in self.index.select(Selector::All)?.into_streams(self.env.root(), &mut report.findings) {
            let (stream_files, mut files) = self.catalog.files_of(id, &years, &mut report.findings);
            // Parked files come first, since the repair of the tree's compares it with them.
            files.splice(..0, stream_files.list.lock().parked_in(Window::ALL).iter().cloned());
            for file in files {
                self.env.check_open()?;
                report.files += 1;
                file.meta(id).iter().for_each(|meta| self.env.note_file(meta));
                match check_file(id, &file) {
                    Ok(records) => report.records += records,
                    Err(_) if let Some(problem) = foreign::advice(&file.view) => {
                        report.findings.push(Finding { path: file.view.path(), problem, ..Finding::default() });
                    }
                    Err(problems) => on_problems(&stream_files, file, problems, &mut report)?,
                }
            }
        }
        // A year that cannot be reached is met once for each stream.
        let mut told = HashSet::default();
        report.findings.retain(|finding| told.insert(finding.to_string()));
        Ok(report)
    }
}

/// The number of records in a sound file.
pub fn check_file(id: StreamId, file: &FileRef) -> Result<u64, Vec<Error>> {
    problems_of(id, file, file.view.uncached(|source| Ok(check(source))))
}

/// Like [`check_file`], from a finished check, which does not know the file's name.
pub fn problems_of(id: StreamId, file: &FileRef, checked: Result<Checked>) -> Result<u64, Vec<Error>> {
    let mut checked = checked.map_err(|error| vec![error])?;
    checked.problems.extend(checked.meta.as_ref().and_then(|meta| file.check_name(id, meta).err()));
    if checked.problems.is_empty() || checked.problems.iter().any(Error::is_damage) {
        file.view.handle.set_damaged(!checked.problems.is_empty());
    }
    checked.meta.filter(|_| checked.problems.is_empty()).map(|meta| meta.trailer.records).ok_or(checked.problems)
}

/// Copies a damaged file into the control directory, durably, under a name that is not taken.
pub fn set_aside(volume: &Volume, control: &Path, path: &Path) -> Result<PathBuf> {
    const COPY_BYTES: u64 = 1 << 20;
    let (directory, name) = (control.join("damaged"), path.file_name().unwrap_or_default().to_string_lossy());
    volume.create_directories(&directory)?;
    let taken = volume.list(&directory)?.unwrap_or_default();
    let free = (1..=taken.len() + 1).map(|number| format!("{name}.{number}")).find(|name| !taken.contains(name));
    let original = volume.open(path, Access::Read)?;
    let (copy, size) = (volume.open(&directory.join(free.unwrap_or_default()), Access::Create)?, original.size()?);
    for offset in (0..size).step_by(COPY_BYTES as usize) {
        copy.write(offset, &original.read(offset, COPY_BYTES.min(size - offset) as usize)?)?;
    }
    volume.sync(&copy, SyncKind::Aside)?;
    [&directory, control].into_iter().try_for_each(|directory| volume.sync_directory(directory, SyncKind::Aside))?;
    Ok(copy.path().to_owned())
}
