//! Checking every file, and rebuilding those that are damaged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::catalog::{FileRef, Slot};
use super::engine::Engine;
use super::rewrite::{Sources, flat_map_ok};
use crate::disk::{Access, SyncKind, Volume};
use crate::file::{Checked, Group, Merge, MergedItems, Piece, Source, check, salvage};
use crate::format::{Entry, Meta, keyed};
use crate::model::{Error, Finding, Item, Report, Result, Scheme, StreamId, Table, Time};

impl Engine {
    pub fn verify(&self) -> Result<Report> {
        let mut report = self.check_all(|_, file, problems, report| {
            self.counters.damage_by_verify.add(problems.iter().any(Error::is_damage).into());
            report.findings.extend(problems.into_iter().map(|problem| Finding::of(problem, file.view.path())));
            Ok(())
        })?;
        self.verify_cold(&mut report).map(|()| report)
    }

    pub fn repair(&self) -> Result<Report> {
        let rewriting = self.rewriting.lock();
        let mut report = self.check_all(|slot, file, problems, report| {
            let (path, first_day) = (file.view.path(), file.days.first);
            drop(file);
            let is_damage = problems.iter().all(|problem| matches!(problem, Error::Damaged { .. }));
            let Some(mut finding) = problems.into_iter().next().map(|problem| Finding::of(problem, &path)) else {
                return Ok(());
            };
            if is_damage {
                // A record that is put meanwhile would be checked against the damaged file, and end up there twice.
                let _claim = slot.claim.lock();
                let mut plan = self.lock_plan()?;
                // A checkpoint may have made it longer since it was checked.
                let file = slot.shelf.lock().file_up_to(first_day).cloned();
                match file.map_or(Ok(0), |file| self.rebuild(&mut plan, slot, file, &mut finding)) {
                    Ok(records) => (report.changed, report.records) = (report.changed + 1, report.records + records),
                    Err(error) => finding.problem += &format!("; it could not be repaired: {error}"),
                }
            }
            report.findings.push(finding);
            Ok(())
        })?;
        drop(rewriting);
        // Records may have been waiting for these files.
        self.flush_noting(&mut report)?;
        Ok(report)
    }

    /// Reads every byte of every file from the disk, and gives those with problems to `on_problems`.
    fn check_all(
        &self,
        mut on_problems: impl FnMut(&Arc<Slot>, FileRef, Vec<Error>, &mut Report) -> Result<()>,
    ) -> Result<Report> {
        let mut report = Report::default();
        for (id, years) in self.inventory(&mut report.findings)? {
            let (slot, files) = self.files_of(id, &years, &mut report.findings);
            for file in files {
                self.check_open()?;
                report.files += 1;
                match check_file(id, &file) {
                    Ok(records) => report.records += records,
                    Err(problems) => on_problems(&slot, file, problems, &mut report)?,
                }
            }
        }
        Ok(report)
    }

    /// Returns how many records were kept, and tells the rest in `finding`.
    fn rebuild(
        &self,
        plan: &mut super::plan::Plan,
        slot: &Arc<Slot>,
        file: FileRef,
        finding: &mut Finding,
    ) -> Result<u64> {
        let (id, path, days) = (slot.id, file.view.path(), file.days);
        let opened = self.volume.open(&path, Access::Read)?;
        let source = (&opened, opened.size()?);
        let saved = salvage(&source, days)?;
        let is_foreign = saved.stream.as_ref().is_some_and(|stream| stream.id() != id)
            || saved.entries.iter().any(|entry| !days.contains(entry.summary.start.day()));
        // Only the archive knows how long the file was, and which days its name promises.
        let ends_early = |meta: &Meta| meta.trailer.used_bytes == source.1 && meta.trailer.days().last < days.last;
        let is_cut =
            saved.is_open_ended || source.1 < file.view.len || saved.last_meta.as_ref().is_some_and(ends_early);
        let aside = set_aside(&self.volume, &self.control(), &path)?;

        let mut heritage = self.heritage(id, saved.last_meta.iter().filter(|meta| meta.stream.id() == id));
        let own = saved.stream.filter(|stream| stream.id() == id);
        let belongs = |entry: &Entry| (own.is_some() || !is_foreign) && days.contains(entry.summary.start.day());
        let entries: Vec<Entry> = saved.entries.into_iter().filter(belongs).collect();
        heritage.packed |= entries.iter().any(|entry| entry.member.is_some());
        heritage.stream = own.into_iter().fold(heritage.stream, Ord::max);
        let mut reconciler = self.reconciler(id, days, heritage.watermark)?;
        heritage.watermark = reconciler.watermark;
        let pieces: Box<dyn Iterator<Item = Result<Piece>>> = match id {
            StreamId::Table(table) => Box::new(salvaged_items(&source, table, entries, &saved.lost_groups)),
            _ => Box::new(Merge::new(entries.into_iter().map(|entry| read_piece(&source, entry)))),
        };
        let pieces = flat_map_ok(pieces, |piece| reconciler.unbuffered(piece));
        let mut barrier = self.rewrite_barrier(1);
        let draft = self.draft(Sources::one(slot, file), heritage, &mut barrier, pieces)?;
        let records = draft.trailer.map_or(0, |trailer| trailer.records);
        self.install_one(plan, draft, barrier)?;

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
    checked.meta.filter(|_| checked.problems.is_empty()).map(|meta| meta.trailer.records).ok_or(checked.problems)
}

/// A blob that is lost counts as deleted: what it had replaced or deleted must not come back.
fn salvaged_items(
    source: &impl Source,
    table: Table,
    kept: Vec<Entry>,
    lost: &[Entry],
) -> impl Iterator<Item = Result<Piece>> {
    let lost = lost.iter().filter(|_| table.scheme() == Scheme::Blobs).map(|entry| (entry.clone(), false));
    let mut entries: Vec<(Entry, bool)> = kept.into_iter().map(|entry| (entry, true)).chain(lost).collect();
    entries.sort_by(|(left, _), (right, _)| left.sort_key().cmp(&right.sort_key()));
    let groups = entries.into_iter().map(move |(entry, is_kept)| {
        if is_kept { Group::read(source, entry) } else { Ok(Group::for_lost(entry.summary.keys, entry.offset)) }
    });
    let items = MergedItems::new(table.scheme(), groups);
    items.filter(|item| !matches!(item, Ok(Item { value: None, .. }))).map(|item| item.map(Piece::Item))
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

fn read_piece(source: &impl Source, entry: Entry) -> Result<(u64, Piece)> {
    let offset = entry.offset;
    Ok((offset, Piece::of(source.block(entry)?, Time::MAX).map_err(|problem| source.damaged(offset, problem))?))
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
