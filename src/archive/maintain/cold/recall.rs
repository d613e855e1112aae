//! Bringing cold files back into the tree, joined with the late data for their days.

use std::ops::Range;
use std::sync::Arc;

use super::ColdStore;
use super::place::ColdPlace;
use super::switch::Change;
use crate::archive::change::{Rewriting, Sources};
use crate::archive::read::{Reconciler, Snapshot, TREE_ARRIVAL, flat_map_ok, is_restored};
use crate::archive::tree::{FileRef, Manifest, ManifestEntry, StreamFiles, layout};
use crate::disk::Barrier;
use crate::file::{Merge, Piece, Source};
use crate::format::Trailer;
use crate::model::{Days, Error, ErrorKind, Finding, Report, Result, Selection, StreamId, Window};

/// Each round rewrites the marker, and what it has brought back stays if the recall is interrupted.
const ROUNDS: usize = 16;
const MIN_ROUND_FILES: usize = 64;

/// The files of both layers that are linked by shared days, and so become one.
struct LinkedFiles {
    stream_files: Arc<StreamFiles>,
    days: Days,
    cold: Vec<ManifestEntry>,
    local: Vec<FileRef>,
}

impl ColdStore {
    /// The report counts the files that came back as changed.
    pub fn recall_year(&self, year: i32) -> Result<Report> {
        let marker = self.marker(year).ok_or_else(|| Error::invalid(format!("{year} has not been moved")))?;
        let mut report = Report { files: marker.files.len() as u64, ..Report::default() };
        if !self.catalog.years().is_here(year)? || !self.catalog.years().has_existed(year) {
            self.catalog.years().begin_anew(year);
            self.env.volume().create_directories(&self.env.root().join(year.to_string()))?;
            self.catalog.years().refresh();
        }
        // A backup that was restored needs no place.
        let is_here = |entry: &ManifestEntry| {
            self.catalog.files_of(entry.id(), &[year], &mut Vec::new()).1.iter().any(|file| is_copy(entry, file))
        };
        if !marker.files.iter().all(is_here) {
            self.cold_place(&marker.place).reach(&marker)?;
        }
        (report.changed, report.records) = self.recall(year, |_| true, &mut report.findings)?;
        if let Some(left) = self.marker(year) {
            let problem = format!("{} of {} files are still cold; recall it again", left.files.len(), report.files);
            let path = self.env.root().join(layout::marker_name(year));
            report.findings.push(Finding { path, problem, ..Finding::default() });
        }
        Ok(report)
    }

    /// Recalls just the files that share a day with local ones.
    pub fn merge_late_data(&self, year: i32, findings: &mut Vec<Finding>) -> Result<()> {
        self.recall(year, |group| !group.local.is_empty(), findings).map(drop)
    }

    /// Returns how many files and records left the cold layer.
    fn recall(&self, year: i32, chosen: fn(&LinkedFiles) -> bool, findings: &mut Vec<Finding>) -> Result<(u64, u64)> {
        let Some(all) = self.marker(year) else { return Ok((0, 0)) };
        // After a repair, the journal may hold frames that the watermark of a joined file would hide.
        self.checkpointer.leave_nothing_to_replay()?;
        let (cold_place, mut rest, mut total) = (self.cold_place(&all.place), all.files.as_slice(), (0, 0));
        self.begin(all.bytes());
        while !rest.is_empty()
            && let Some(marker) = self.marker(year)
        {
            let rewriting = self.editor.lock_rewriting();
            let most = (all.files.len() / ROUNDS).max(MIN_ROUND_FILES);
            let (mut barrier, mut changes) = (self.editor.rewrite_barrier(most.min(rest.len())), Vec::new());
            let mut drafted = Ok(());
            while drafted.is_ok() && changes.len() < most && !rest.is_empty() {
                drafted = self.take_group(&mut rest, &all).and_then(|group| {
                    let bytes = group.cold.iter().map(ManifestEntry::len).sum();
                    if chosen(&group) {
                        changes.extend(self.draft_or_note(
                            &rewriting,
                            &cold_place,
                            &all,
                            group,
                            &mut barrier,
                            findings,
                        )?);
                    }
                    self.advance(bytes);
                    Ok(())
                });
            }
            barrier.finish()?;
            let (files, records) = self.switch(&rewriting, &cold_place, (*marker).clone(), changes)?;
            total = (total.0 + files, total.1 + records);
            drafted?;
        }
        Ok(total)
    }

    /// The group of the first of `rest`, whose members are taken off.
    fn take_group(&self, rest: &mut &[ManifestEntry], all: &Manifest) -> Result<LinkedFiles> {
        let first = rest.first().ok_or(Error::Closed)?;
        let (stream_files, mut days) = (self.catalog.stream_files(first.id()), first.days());
        let mut list = stream_files.list.lock();
        self.catalog.refresh(stream_files.id, &mut list, all.year, Window::ALL)?;
        let of_stream = rest.get(..rest.partition_point(|entry| entry.id() == stream_files.id)).unwrap_or_default();
        loop {
            let local = list.files_in(days.window());
            let cold = of_stream.iter().take_while(|entry| entry.days().first <= days.last);
            let joined =
                local.iter().map(|file| file.days).chain(cold.clone().map(ManifestEntry::days)).fold(days, Days::join);
            if joined == days {
                let (cold, local): (Vec<_>, _) = (cold.cloned().collect(), local.to_vec());
                *rest = rest.get(cold.len()..).unwrap_or_default();
                drop(list);
                return Ok(LinkedFiles { stream_files, days, cold, local });
            }
            days = joined;
        }
    }

    /// A file that is damaged or missing is a finding, and stays cold. Anything else ends the recall.
    fn draft_or_note(
        &self,
        rewriting: &Rewriting,
        cold_place: &Arc<ColdPlace>,
        all: &Manifest,
        group: LinkedFiles,
        barrier: &mut Barrier,
        findings: &mut Vec<Finding>,
    ) -> Result<Option<Change>> {
        let temporary = self.env.root().join(layout::temporary_path(group.stream_files.id, group.days));
        match self.draft_group(rewriting, cold_place, &all.writer, &group, barrier) {
            Ok(trailer) => {
                // Recovery may have to give the draft its name, so the temporary one must be durable.
                let directories = temporary.ancestors().skip(1).take_while(|path| path.starts_with(self.env.root()));
                directories.for_each(|directory| barrier.add_directory(directory));
                Ok(Some(Change::arrival(group.stream_files, group.days, group.local, trailer)))
            }
            Err(error) => {
                self.env.volume().remove(&temporary)?;
                if !concerns_one_file(&error) {
                    return Err(error);
                }
                findings.push(Finding::of(error, temporary));
                Ok(None)
            }
        }
    }

    fn draft_group(
        &self,
        rewriting: &Rewriting,
        cold_place: &Arc<ColdPlace>,
        writer: &str,
        group: &LinkedFiles,
        barrier: &mut Barrier,
    ) -> Result<Trailer> {
        let LinkedFiles { stream_files, days, cold, local } = group;
        self.catalog.years().expect(days.first.year());
        self.editor.create_directory(stream_files.id, days.first.year())?;
        if let ([entry], [] | [_]) = (cold.as_slice(), local.as_slice())
            && local.iter().all(|file| is_copy(entry, file))
        {
            self.env.check_space(entry.len())?;
            let file =
                self.env.volume().recreate(&self.env.root().join(layout::temporary_path(stream_files.id, *days)))?;
            let copy_local = |local: &FileRef| {
                let copy = |part: Range<u64>| {
                    let bytes = local.view.read(part.start, (part.end - part.start) as usize)?;
                    file.write(part.start, &bytes).map(|()| bytes)
                };
                self.sha256(entry.len(), copy).is_ok_and(|sha256| sha256 == entry.sha256)
            };
            barrier.write(&file, || match local.first().is_some_and(copy_local) {
                true => Ok(()),
                false => self.read_back(cold_place, writer, entry, |offset, part| file.write(offset, part)),
            })?;
            return Ok(entry.meta.trailer);
        }
        let cold: Vec<FileRef> = cold.iter().map(|entry| self.cold_file(cold_place, writer, entry).file).collect();
        let files = [cold.as_slice(), local].concat();
        let metas = files.iter().map(|file| file.meta(stream_files.id)).collect::<Result<Vec<_>>>()?;
        let inherited = self.editor.inherit(stream_files.id, metas.iter().map(|meta| &**meta));
        let restored = local.iter().map(|file| is_restored(stream_files.id, file, &cold, Window::ALL));
        let pieces = match restored.collect::<Result<Vec<_>>>()?.contains(&true) {
            true => without_repeats(stream_files, cold, local.clone()),
            false => Snapshot::of_files(stream_files, cold, local.clone()).canonical(),
        };
        let draft = self.editor.draft(
            rewriting,
            Sources { stream_files: Arc::clone(stream_files), files, days: *days },
            inherited,
            barrier,
            pieces,
        )?;
        draft.trailer.ok_or_else(|| Error::internal(format!("the files of {} hold no records", stream_files.id)))
    }
}

fn is_copy(entry: &ManifestEntry, file: &FileRef) -> bool {
    file.days == entry.days() && file.meta(entry.id()).is_ok_and(|meta| meta == entry.meta)
}

/// The records of both layers in canonical order, without those of `local` that `cold` has too.
fn without_repeats(
    stream_files: &Arc<StreamFiles>,
    cold: Vec<FileRef>,
    local: Vec<FileRef>,
) -> Box<dyn Iterator<Item = Result<Piece>>> {
    // An item that comes twice counts once anyway.
    if let StreamId::Table(_) = stream_files.id {
        return Snapshot::of_files(stream_files, cold, local).canonical();
    }
    let mut reconciler = Reconciler::new(Snapshot::of_files(stream_files, cold.clone(), Vec::new()), Selection::All);
    let rest = flat_map_ok(Snapshot::of_files(stream_files, Vec::new(), local).canonical(), move |piece| {
        reconciler.rest_of(piece)
    });
    let (mut older, mut newer) =
        (Snapshot::of_files(stream_files, cold, Vec::new()).canonical().peekable(), rest.peekable());
    let mut serial = 0;
    let interleaved = std::iter::from_fn(move || {
        let is_newer = match (older.peek(), newer.peek()) {
            (Some(Ok(old)), Some(Ok(new))) => new.start() < old.start(),
            (Some(Err(_)), _) | (_, None) => false,
            _ => true,
        };
        serial += 1;
        let (next, layer) = if is_newer { (newer.next()?, TREE_ARRIVAL) } else { (older.next()?, 0) };
        Some(next.map(|piece| (layer | serial, piece)))
    });
    Box::new(Merge::new(interleaved))
}

pub fn concerns_one_file(error: &Error) -> bool {
    use std::io::ErrorKind::{InvalidData, NotFound};
    match error {
        Error::Cold { cause, .. } => concerns_one_file(cause),
        Error::Damaged { .. } | Error::NewerFormat { .. } | Error::Invalid(_) => true,
        Error::Other { kind: ErrorKind::Damaged, .. } => true,
        other => matches!(other.io_kind(), Some(InvalidData | NotFound)),
    }
}
