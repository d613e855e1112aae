//! Checking every file, and rebuilding those that are damaged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;

use super::Parts;
use super::cold::ColdStore;
use super::flush::Flusher;
use super::rescue::Rescuer;
use crate::archive::change::{FileEditor, Plan, Sources};
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::read::{Reader, Reconciler, flat_map_ok};
use crate::archive::tree::{Catalog, FileRef, Freshness, Selector, StreamFiles, StreamIndex, foreign, layout};
use crate::disk::{Access, SyncKind, Volume};
use crate::file::{Checked, Group, Merge, MergedItems, Piece, Source, check, mergeable, salvage};
use crate::format::{Entry, Meta, Watermark, keyed};
use crate::model::{Days, Error, Finding, Item, Report, Result, Scheme, Selection, StreamId, Table, Window};

pub struct Repairer {
    env: Arc<Env>,
    journal: Arc<Journal>,
    buffers: Arc<Buffers>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    reader: Arc<Reader>,
    editor: Arc<FileEditor>,
    rescuer: Arc<Rescuer>,
    flusher: Arc<Flusher>,
    cold: Arc<ColdStore>,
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
        }
    }

    pub fn verify(&self) -> Result<Report> {
        let mut report = self.check_all(|_, file, problems, report| {
            self.env.counters().damage_by_verify.add(problems.iter().any(Error::is_damage).into());
            report.findings.extend(problems.into_iter().map(|problem| Finding::of(problem, file.view.path())));
            Ok(())
        })?;
        let advice = "restore it, or run \"riffstore repair\" to go on without it";
        report.findings.extend(self.catalog.missing_files().into_iter().map(|file| self.missing_finding(file, advice)));
        report.findings.extend(self.index.labels().failure().map(|cause| Finding::of(cause, self.env.control())));
        report.findings.extend(self.flusher.parked_finding(|_, _| true));
        self.cold.verify_cold(&mut report).map(|()| report)
    }

    pub fn repair(&self) -> Result<Report> {
        let rewriting = self.editor.lock_rewriting();
        let mut report = self.check_all(|stream_files, file, problems, report| {
            let (path, days, is_parked) = (file.view.path(), file.days.window(), file.parked.is_some());
            drop(file);
            let is_damage = problems.iter().all(|problem| matches!(problem, Error::Damaged { .. }));
            let Some(mut finding) = problems.into_iter().next().map(|problem| Finding::of(problem, &path)) else {
                return Ok(());
            };
            if is_damage {
                // A record that is put meanwhile would be checked against the damaged file, and end up there twice.
                let _claim = stream_files.claim.lock();
                let mut plan = self.editor.lock_plan()?;
                // A checkpoint may have made it longer since it was checked.
                let file = stream_files.list.lock().layer_in(is_parked, days).first().cloned();
                match file.map_or(Ok(0), |file| self.rebuild(&mut plan, stream_files, file, &mut finding)) {
                    Ok(records) => (report.changed, report.records) = (report.changed + 1, report.records + records),
                    Err(error) => finding.problem += &format!("; it could not be repaired: {error}"),
                }
            }
            report.findings.push(finding);
            Ok(())
        })?;
        let missing = self.catalog.missing_files();
        missing.iter().for_each(|(id, days)| self.catalog.forget_missing(*id, *days));
        let rescued = self.rescuer.rescue_streams(|_| true)?;
        drop(rewriting);
        report.findings.extend(missing.into_iter().map(|file| match rescued.contains(&file) {
            true => Finding { lost: Vec::new(), ..self.missing_finding(file, "its records were rescued") },
            false => self.missing_finding(file, "riffstore goes on without it"),
        }));
        self.repair_names(&mut report)?;
        // Records may have been waiting for these files.
        self.flusher.flush_noting(None, &mut report)?;
        Ok(report)
    }

    fn missing_finding(&self, (id, days): (StreamId, Days), advice: &str) -> Finding {
        Finding {
            path: self.env.root().join(layout::file_path(id, days)),
            problem: format!("it has disappeared while the archive was open; {advice}"),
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
        for (id, years) in self.index.select(Selector::All)?.noting(self.env.root(), &mut report.findings) {
            let (stream_files, mut files) = self.catalog.files_of(id, &years, &mut report.findings);
            // Parked files come first, since the repair of the tree's compares it with them.
            files.splice(..0, stream_files.list.lock().parked_in(Window::ALL).iter().cloned());
            for file in files {
                self.env.check_open()?;
                report.files += 1;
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

    /// What keeps a rebuilt file from holding records that are also buffered or parked, and the watermark that says so.
    ///
    /// The file may have lost its own, `known`, and writes that came since could not be compared with it.
    fn reconciler(&self, _: &Plan, id: StreamId, file: &FileRef, known: Watermark) -> Result<(Reconciler, Watermark)> {
        let window = file.days.window();
        let (mut newer, _) =
            self.reader.gather(id, &[], [window; 2], Freshness::Cached, |buffers| buffers.select(id, window));
        (newer.cold, newer.files) = (Vec::new(), Vec::new());
        newer.parked.retain(|_| file.parked.is_none());
        // The journal is about to have the only copy.
        self.journal.lock().sync()?;
        let buffers = self.buffers.lock();
        let (oldest, filed_up_to) = (buffers.oldest(id), buffers.filed_up_to(id));
        drop(buffers);
        let doubted = oldest.filter(|_| self.catalog.parking().insists_in(id, file.days));
        let sequence = if doubted.is_some() { filed_up_to } else { filed_up_to.max(known.sequence) };
        let since = newer.parked.iter().filter_map(|file| file.parked).chain(doubted).min();
        Ok((
            Reconciler::for_points_since(newer, since, Selection::All),
            Watermark { journal: self.journal.id(), sequence },
        ))
    }

    /// Returns how many records were kept, and tells the rest in `finding`.
    fn rebuild(
        &self,
        plan: &mut Plan,
        stream_files: &Arc<StreamFiles>,
        file: FileRef,
        finding: &mut Finding,
    ) -> Result<u64> {
        let (id, path, days) = (stream_files.id, file.view.path(), file.days);
        let opened = self.env.volume().open(&path, Access::Read)?;
        let source = (&opened, opened.size()?);
        let saved = salvage(&source, days)?;
        let is_foreign = saved.stream.as_ref().is_some_and(|stream| stream.id() != id)
            || saved.entries.iter().any(|entry| !days.contains(entry.summary.start.day()));
        // Only the archive knows how long the file was, and which days its name promises.
        let ends_early = |meta: &Meta| meta.trailer.used_bytes == source.1 && meta.trailer.days().last < days.last;
        let is_cut =
            saved.is_open_ended || source.1 < file.view.len || saved.last_meta.as_ref().is_some_and(ends_early);
        let aside = set_aside(self.env.volume(), &self.env.control(), &path)?;

        let mut inherited = self.editor.inherit(id, saved.last_meta.iter().filter(|meta| meta.stream.id() == id));
        let own = saved.stream.filter(|stream| stream.id() == id);
        let belongs = |entry: &Entry| (own.is_some() || !is_foreign) && days.contains(entry.summary.start.day());
        let entries: Vec<Entry> = saved.entries.into_iter().filter(belongs).collect();
        inherited.packed |= entries.iter().any(|entry| entry.member.is_some());
        let has_lost_label = own.is_none();
        inherited.stream = own.into_iter().chain(self.index.labelled(id)).fold(inherited.stream, Ord::max);
        if has_lost_label && inherited.stream.may_lack_label() {
            self.index.labels().note_lost(id);
        }
        self.index.labels().note([&inherited.stream]);
        self.index.labels().save()?;
        let (mut reconciler, watermark) = self.reconciler(plan, id, &file, inherited.watermark)?;
        inherited.watermark = watermark;
        let keeps_tombstones = file.parked.is_some();
        let pieces: Box<dyn Iterator<Item = Result<Piece>>> = match id {
            StreamId::Table(table) => Box::new(
                salvaged_items(&source, table, entries, &saved.lost_groups)
                    .filter(move |item| keeps_tombstones || !matches!(item, Ok(Item { value: None, .. })))
                    .map(|item| item.map(Piece::Item)),
            ),
            _ => Box::new(Merge::new(entries.into_iter().map(|entry| mergeable(&source, entry)))),
        };
        let pieces = flat_map_ok(pieces, |piece| reconciler.rest_of(piece));
        let mut barrier = self.editor.rewrite_barrier(1);
        let draft = self.editor.draft(Sources::one(stream_files, file), inherited, &mut barrier, pieces)?;
        let records = draft.trailer.map_or(0, |trailer| trailer.records);
        self.editor.install_one(plan, draft, barrier)?;

        finding.problem += &format!("; rebuilt with {records} records, and the original is {}", aside.display());
        if is_foreign {
            finding.problem += ", which also holds records of other days or streams; import it";
        }
        (finding.lost, finding.unchecked) = (if is_cut { vec![days.window()] } else { saved.lost }, saved.unchecked);
        if id.is_timeless() {
            tell_lost_keys(finding, &saved.lost_groups, is_cut || saved.has_unlisted_loss);
        }
        Ok(records)
    }
}

/// The number of records in a sound file.
pub fn check_file(id: StreamId, file: &FileRef) -> Result<u64, Vec<Error>> {
    problems_of(id, file, file.view.uncached(|source| Ok(check(source))))
}

/// The same from the outcome of a check, which does not know the file's name.
pub fn problems_of(id: StreamId, file: &FileRef, checked: Result<Checked>) -> Result<u64, Vec<Error>> {
    let mut checked = checked.map_err(|error| vec![error])?;
    checked.problems.extend(checked.meta.as_ref().and_then(|meta| file.check_name(id, meta).err()));
    if checked.problems.is_empty() || checked.problems.iter().any(Error::is_damage) {
        file.view.handle.set_damaged(!checked.problems.is_empty());
    }
    checked.meta.filter(|_| checked.problems.is_empty()).map(|meta| meta.trailer.records).ok_or(checked.problems)
}

/// A blob that is lost counts as deleted: what it had replaced or deleted must not come back.
fn salvaged_items(
    source: &impl Source,
    table: Table,
    kept: Vec<Entry>,
    lost: &[Entry],
) -> impl Iterator<Item = Result<Item>> {
    let lost = lost.iter().filter(|_| table.scheme() == Scheme::Blobs).map(|entry| (entry.clone(), false));
    let mut entries: Vec<(Entry, bool)> = kept.into_iter().map(|entry| (entry, true)).chain(lost).collect();
    entries.sort_by(|(left, _), (right, _)| left.sort_key().cmp(&right.sort_key()));
    let groups = entries.into_iter().map(move |(entry, is_kept)| {
        if is_kept { Group::read(source, entry) } else { Ok(Group::for_lost(entry.summary.keys, entry.offset)) }
    });
    MergedItems::new(table.scheme(), groups)
}

/// Times say nothing of items that have none.
fn tell_lost_keys(finding: &mut Finding, lost: &[Entry], has_unlisted: bool) {
    const MOST_TOLD: usize = 20;
    if !std::mem::take(&mut finding.unchecked).is_empty() {
        finding.problem += "\n  unchecked: some items, which may have been the content of another";
    }
    for Entry { summary, .. } in lost.iter().take(MOST_TOLD) {
        finding.problem += &format!("\n  lost: {}", keyed::describe(summary));
    }
    finding.lost.clear();
    if has_unlisted || lost.len() > MOST_TOLD {
        finding.problem += "\n  lost: items that are not listed here";
    }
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

impl Repairer {
    /// Makes a new list of labels from the files, if the old one is damaged or incomplete.
    fn repair_names(&self, report: &mut Report) -> Result<()> {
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
}
