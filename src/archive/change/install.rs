//! Putting drafts in the place of their sources, under a plan, if those have not changed meanwhile.

use std::path::PathBuf;
use std::sync::Arc;

use super::FileEditor;
use super::draft::{Draft, Sources};
use super::events::{FileChanged, Layer};
use super::plan::Plan;
use crate::archive::tree::{Changing, FileRef, StreamFiles, layout};
use crate::disk::{Access, Barrier, SyncKind};
use crate::file::View;
use crate::format::plan::Step;
use crate::model::{Error, Result};

/// The most replaced files that readers may keep open. Beyond it, files that are being read are left for later.
pub const MAX_PINNED_FILES: usize = 64;

impl FileEditor {
    /// Puts durable drafts in place. For each it tells whether that happened, or its sources had changed.
    pub fn install(&self, plan: &mut Plan, drafts: Vec<Draft>) -> Result<Vec<Result<bool>>> {
        // Were a stream listed again before the removals, it would show files that overlap.
        let mut relinked = self.links.barrier();
        let checked = Vec::from_iter(drafts.iter().map(|draft| self.begin_install(draft, &mut relinked)));
        let current = drafts.iter().zip(&checked).filter(|(_, checked)| matches!(checked, Ok(Some(_))));
        let steps: Vec<Step> = current.map(|(draft, _)| draft.step()).collect();
        let current = drafts.iter().zip(&checked).filter(|(_, checked)| matches!(checked, Ok(Some(_))));
        let prepared = self.index.year_indexes().forget(current.filter_map(|(draft, _)| draft.vacated()));
        prepared.and(relinked.finish()).and_then(|()| plan.begin(&steps)).inspect_err(|_| self.discard_all(&drafts))?;
        let barrier = |kind| self.env.barrier(steps.len(), kind, kind);
        let (mut renames, mut removals) = (barrier(SyncKind::RewriteName), barrier(SyncKind::Removal));
        let (mut outcomes, mut replaced, mut begun, mut in_use) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (draft, checked) in drafts.into_iter().zip(&checked) {
            let (step, is_current) = (draft.step(), checked.as_ref().map(Option::is_some).map_err(Error::clone));
            let swap = |is_current| if is_current { self.swap(&draft).map(|old| replaced.extend(old)) } else { Ok(()) };
            let outcome = is_current.clone().and_then(swap).and(is_current);
            if let Ok(true) = outcome {
                renames.add_directory(draft.temporary.parent().unwrap_or(self.env.root()));
                begun.push(step);
            } else {
                self.discard(&draft.temporary);
            }
            outcomes.push(outcome);
            in_use.push((draft.sources.stream_files, draft.sources.days.first.year()));
        }
        let finished = renames.finish().and_then(|()| {
            for path in &replaced {
                self.env.volume().remove(path)?;
                removals.add_directory(path.parent().unwrap_or(self.env.root()));
            }
            removals.finish()
        });
        if finished.is_err() {
            plan.abandon(begun)?;
        }
        plan.end()?;
        // Readers have seen these changes, and they are finished as soon as they can be.
        let fences = in_use.iter().map(|(stream_files, year)| self.catalog.fences().check(stream_files.id, *year));
        Ok(outcomes
            .into_iter()
            .zip(fences)
            .map(|(outcome, fence)| if finished.is_ok() { outcome } else { fence.and(outcome) })
            .collect())
    }

    /// `None` if the draft's sources have changed, by a write or by another program.
    fn begin_install(&self, draft: &Draft, relinked: &mut Barrier) -> Result<Option<Changing>> {
        let Draft { sources, temporary, trailer } = draft;
        let (Sources { stream_files, files, days }, is_parked) = (sources, sources.parked().is_some());
        self.env.volume().permits(temporary.parent().unwrap_or(self.env.root()), Access::Write)?;
        let mut list = stream_files.list.lock();
        if !is_parked && !self.catalog.refresh(stream_files.id, &mut list, days.first.year(), days.window())? {
            return Err(self.catalog.years().away(days.first.year()));
        }
        if !are_same(list.layer_in(is_parked, days.window()), files) {
            return Ok(None);
        }
        if !is_parked {
            let (paths, successor) = (files.iter().map(|file| file.view.handle.path()), trailer.map(|_| &**temporary));
            self.links.hand_over((stream_files.id, days.first.year()), paths, successor, relinked)?;
        }
        Ok(Some(list.begin_change()))
    }

    /// Shows readers the draft instead of its sources. Returns the sources that are left to remove.
    fn swap(&self, Draft { sources, temporary, trailer }: &Draft) -> Result<Vec<PathBuf>> {
        let (id, parked) = (sources.stream_files.id, sources.parked());
        let mut list = sources.stream_files.list.lock();
        sources.files.iter().try_for_each(|file| self.pin_for_readers(file))?;
        let new = trailer.map(|trailer| {
            let view =
                View { handle: self.catalog.new_handle(sources.path_for(trailer.days())), len: trailer.used_bytes };
            FileRef { days: trailer.days(), view, parked }
        });
        let target = new.as_ref().map(|file| file.view.handle.path());
        target.iter().try_for_each(|target| self.env.volume().rename(temporary, target))?;
        list.replace(parked.is_some(), sources.days, new);
        if parked.is_some() {
            self.catalog.parking().note(&sources.stream_files, &list, None);
        }
        let now = trailer.as_ref().map(|trailer| (Layer::local(parked.is_some()), trailer));
        self.announce(&FileChanged { stream: &id.into(), gone: &sources.files, now, is_append: false });
        let paths = sources.files.iter().map(|file| file.view.handle.path());
        Ok(paths.filter(|path| Some(path) != target.as_ref()).collect())
    }

    /// Keeps a file open that is about to go while it is being read. Its file list must be locked, so that no reader can join.
    pub fn pin_for_readers(&self, file: &FileRef) -> Result<()> {
        // The file list has one reference and the caller another.
        if Arc::strong_count(&file.view.handle) <= 2 {
            return Ok(());
        }
        if file.view.handle.pinned_in_all() >= MAX_PINNED_FILES {
            let cause = std::io::Error::other("too many replaced files are still being read; try again later");
            return Err(Error::io("replace", file.view.handle.path(), cause));
        }
        file.view.handle.pin()
    }

    /// Removes a file of the tree without a plan, for a disk that has no room for one. Removing one name is atomic.
    pub fn unlink(&self, _: &Plan, stream_files: &StreamFiles, file: &FileRef) -> Result<()> {
        self.index.year_indexes().forget([(stream_files.id, file.days)])?;
        let mut unlinked = self.links.barrier();
        self.links.hand_over(
            (stream_files.id, file.days.first.year()),
            [file.view.handle.path()],
            None,
            &mut unlinked,
        )?;
        unlinked.finish()?;
        let mut list = stream_files.list.lock();
        self.pin_for_readers(file)?;
        self.env.volume().remove(&file.view.handle.path())?;
        list.replace(false, file.days, None);
        drop(list);
        let (stream, gone) = (&stream_files.id.into(), std::slice::from_ref(file));
        self.announce(&FileChanged { stream, gone, now: None, is_append: false });
        self.env.volume().sync_directory(
            &self.env.root().join(layout::directory(stream_files.id, file.days.first.year())),
            SyncKind::Removal,
        )
    }
}

/// Whether both are the same files at the same lengths.
pub fn are_same(now: &[FileRef], then: &[FileRef]) -> bool {
    now.len() == then.len() && now.iter().zip(then).all(|(now, then)| now.view.same_as(&then.view))
}
