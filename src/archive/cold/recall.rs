//! Bringing cold files back into the tree, joined with the late data for their days.

use std::sync::Arc;

use super::manifest::{self, Item, Manifest};
use super::site::Site;
use super::switch::Change;
use crate::archive::catalog::{FileRef, Slot};
use crate::archive::engine::Engine;
use crate::archive::rewrite::Sources;
use crate::archive::snapshot::Snapshot;
use crate::archive::tree;
use crate::disk::Barrier;
use crate::format::Trailer;
use crate::model::{Days, Error, Finding, Report, Result};

/// Each round rewrites the marker, and what it has brought back stays if the recall is interrupted.
const ROUNDS: usize = 16;
const MIN_ROUND_FILES: usize = 64;

/// The files of both layers that are linked by shared days, and so become one.
struct Group {
    slot: Arc<Slot>,
    days: Days,
    cold: Vec<Item>,
    local: Vec<FileRef>,
}

impl Engine {
    /// The report counts the files that came back as changed.
    pub(super) fn recall_year(&self, year: i32) -> Result<Report> {
        let marker = self.cold.marker(year).ok_or_else(|| Error::invalid(format!("{year} has not been moved")))?;
        let mut report = Report { files: marker.files.len() as u64, ..Report::default() };
        self.site(&marker.place).reach(&marker)?;
        (report.changed, report.records) = self.recall(year, |_| true, &mut report.findings)?;
        if let Some(left) = self.cold.marker(year) {
            let problem = format!("{} of {} files are still cold; recall it again", left.files.len(), report.files);
            let path = self.root.join(manifest::marker_name(year));
            report.findings.push(Finding { path, problem, ..Finding::default() });
        }
        Ok(report)
    }

    /// Recalls just the files that share a day with local ones.
    pub(super) fn merge_late_data(&self, year: i32, findings: &mut Vec<Finding>) -> Result<()> {
        self.recall(year, |group| !group.local.is_empty(), findings).map(drop)
    }

    /// Returns how many files and records left the cold layer.
    fn recall(&self, year: i32, chosen: fn(&Group) -> bool, findings: &mut Vec<Finding>) -> Result<(u64, u64)> {
        let Some(all) = self.cold.marker(year) else { return Ok((0, 0)) };
        // After a repair, the journal may hold frames that the watermark of a joined file would hide.
        self.leave_nothing_to_replay()?;
        let (site, mut rest, mut total) = (self.site(&all.place), all.files.as_slice(), (0, 0));
        self.cold.begin(all.bytes());
        while !rest.is_empty()
            && let Some(marker) = self.cold.marker(year)
        {
            let _rewriting = self.rewriting.lock();
            let most = (all.files.len() / ROUNDS).max(MIN_ROUND_FILES);
            let (mut barrier, mut changes) = (self.rewrite_barrier(most.min(rest.len())), Vec::new());
            let mut drafted = Ok(());
            while drafted.is_ok() && changes.len() < most && !rest.is_empty() {
                drafted = self.take_group(&mut rest, &all).and_then(|group| {
                    let bytes = group.cold.iter().map(Item::len).sum();
                    if chosen(&group) {
                        changes.extend(self.draft_or_note(&site, &all, group, &mut barrier, findings)?);
                    }
                    self.cold.advance(bytes);
                    Ok(())
                });
            }
            barrier.finish()?;
            let (files, records) = self.switch(&site, (*marker).clone(), changes)?;
            total = (total.0 + files, total.1 + records);
            drafted?;
        }
        Ok(total)
    }

    /// The group of the first of `rest`, whose members are taken off.
    fn take_group(&self, rest: &mut &[Item], all: &Manifest) -> Result<Group> {
        let first = rest.first().ok_or(Error::Closed)?;
        let (slot, mut days) = (self.catalog.slot(first.id()), first.days());
        let mut shelf = slot.shelf.lock();
        self.catalog.list(slot.id, &mut shelf, all.year)?;
        let of_stream = rest.get(..rest.partition_point(|item| item.id() == slot.id)).unwrap_or_default();
        loop {
            let local = shelf.files_in(days.window());
            let cold = of_stream.iter().take_while(|item| item.days().first <= days.last);
            let joined = local.iter().map(|file| file.days).chain(cold.clone().map(Item::days)).fold(days, Days::join);
            if joined == days {
                let (cold, local): (Vec<_>, _) = (cold.cloned().collect(), local.to_vec());
                *rest = rest.get(cold.len()..).unwrap_or_default();
                drop(shelf);
                return Ok(Group { slot, days, cold, local });
            }
            days = joined;
        }
    }

    /// A file that is damaged or missing is a finding, and stays cold. Anything else ends the recall.
    fn draft_or_note(
        &self,
        site: &Arc<Site>,
        all: &Manifest,
        group: Group,
        barrier: &mut Barrier,
        findings: &mut Vec<Finding>,
    ) -> Result<Option<Change>> {
        let temporary = self.root.join(tree::temporary_path(group.slot.id, group.days));
        match self.draft_group(site, &all.writer, &group, barrier) {
            Ok(trailer) => {
                // Recovery may have to give the draft its name, so the temporary one must be durable.
                let directories = temporary.ancestors().skip(1).take_while(|path| path.starts_with(&self.root));
                directories.for_each(|directory| barrier.add_directory(directory));
                Ok(Some(Change::arrival(group.slot, group.days, group.local, trailer)))
            }
            Err(error) => {
                self.volume.remove(&temporary)?;
                if !concerns_one_file(&error) {
                    return Err(error);
                }
                findings.push(Finding::of(error, temporary));
                Ok(None)
            }
        }
    }

    fn draft_group(&self, site: &Arc<Site>, writer: &str, group: &Group, barrier: &mut Barrier) -> Result<Trailer> {
        let Group { slot, days, cold, local } = group;
        self.volume.create_directories(&self.root.join(tree::directory(slot.id, days.first.year())))?;
        if let ([item], []) = (cold.as_slice(), local.as_slice()) {
            self.check_space(item.len())?;
            let file = self.volume.recreate(&self.root.join(tree::temporary_path(slot.id, *days)))?;
            barrier.write(&file, || self.read_back(site, writer, item, |offset, part| file.write(offset, part)))?;
            return Ok(item.meta.trailer);
        }
        let cold: Vec<FileRef> = cold.iter().map(|item| self.cold_file(site, writer, item).file).collect();
        let files = [cold.as_slice(), local].concat();
        let metas = files.iter().map(|file| file.meta(slot.id)).collect::<Result<Vec<_>>>()?;
        let heritage = self.heritage(slot.id, metas.iter().map(|meta| &**meta));
        let pieces = Snapshot::of_files(slot, cold, local.clone()).canonical();
        let draft = self.draft(Sources { slot: Arc::clone(slot), files, days: *days }, heritage, barrier, pieces)?;
        draft.trailer.ok_or_else(|| Error::Server(format!("the files of {} hold no records", slot.id)))
    }
}

fn concerns_one_file(error: &Error) -> bool {
    use std::io::ErrorKind::{InvalidData, NotFound};
    match error {
        Error::Cold { cause, .. } => concerns_one_file(cause),
        Error::Damaged { .. } | Error::NewerFormat { .. } | Error::Invalid(_) => true,
        other => matches!(other.io_kind(), Some(InvalidData | NotFound)),
    }
}
