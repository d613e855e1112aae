//! Putting drafts of any streams in place all at once. Their plan is the moment of change: once it is durable, recovery
//! finishes what is left.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::FileEditor;
use super::draft::Draft;
use super::events::{FileChanged, Layer};
use super::install::are_same;
use super::plan::Plan;
use crate::archive::tree::{FileList, FileRef, StreamFiles, layout};
use crate::disk::{Access, SyncKind};
use crate::file::View;
use crate::format::Trailer;
use crate::format::plan::Step;
use crate::model::{Error, Result, StreamId};

impl FileEditor {
    /// Each draft has one source in the tree or none. The drafts and their temporary names must be durable.
    ///
    /// The streams' readers wait meanwhile, so that none sees a part of it.
    pub fn exchange(&self, plan: &mut Plan, drafts: Vec<Draft>) -> Result<()> {
        let streams: BTreeMap<StreamId, Arc<StreamFiles>> = drafts
            .iter()
            .map(|draft| (draft.sources.stream_files.id, Arc::clone(&draft.sources.stream_files)))
            .collect();
        let vacated = self.index.year_indexes().forget(drafts.iter().filter_map(Draft::vacated));
        let mut lists: BTreeMap<_, _> =
            streams.iter().map(|(id, stream_files)| (*id, stream_files.list.lock())).collect();
        let mut relinked = self.links.barrier();
        let check = |draft: &Draft| match lists.get_mut(&draft.sources.stream_files.id) {
            Some(list) => self.check_exchange(draft, list),
            None => Ok(()),
        };
        let relink = |Draft { sources, temporary, trailer }: &Draft| {
            let (key, paths) = ((sources.stream_files.id, sources.days.first.year()), sources.files.iter());
            self.links.hand_over(
                key,
                paths.map(|file| file.view.handle.path()),
                trailer.map(|_| &**temporary),
                &mut relinked,
            )
        };
        let steps = Vec::from_iter(drafts.iter().flat_map(exchange_steps));
        let begun = (vacated.and_then(|()| drafts.iter().try_for_each(check)))
            .and_then(|()| drafts.iter().try_for_each(relink))
            .and_then(|()| relinked.finish())
            .and_then(|()| plan.begin(&steps));
        // Once writes have stopped, the plan may be on the disk all the same, and then it needs the drafts.
        begun.inspect_err(|_| self.env.volume().writable().iter().for_each(|()| self.discard_all(&drafts)))?;

        let changing = Vec::from_iter(lists.values_mut().map(|list| list.begin_change()));
        let (mut barrier, mut outcome) = (self.env.barrier(steps.len(), SyncKind::Removal, SyncKind::Removal), Ok(()));
        for draft in &drafts {
            barrier.add_directory(draft.temporary.parent().unwrap_or(self.env.root()));
            let list = lists.get_mut(&draft.sources.stream_files.id);
            outcome = outcome.and(list.map_or(Ok(()), |list| self.show_exchanged(draft, list)));
        }
        drop(lists);
        if outcome.and(barrier.finish()).is_err() {
            plan.abandon(steps)?;
        }
        plan.end()?;
        drop(changing);
        drafts.iter().try_for_each(|draft| {
            self.catalog.fences().check(draft.sources.stream_files.id, draft.sources.days.first.year())
        })
    }

    fn check_exchange(&self, Draft { sources, temporary, .. }: &Draft, list: &mut FileList) -> Result<()> {
        let (id, year, days) = (sources.stream_files.id, sources.days.first.year(), sources.days.window());
        self.env.volume().permits(temporary.parent().unwrap_or(self.env.root()), Access::Write)?;
        if !self.catalog.refresh(id, list, year, days)? {
            return Err(self.catalog.years().away(year));
        } else if !are_same(list.files_in(days), &sources.files) {
            return Err(Error::busy(format!("another program has just changed the files of {id}; try again")));
        }
        sources.files.iter().try_for_each(|file| self.pin_for_readers(file))
    }

    /// Readers get the draft also if it cannot be given its name yet.
    fn show_exchanged(&self, Draft { sources, temporary, trailer }: &Draft, list: &mut FileList) -> Result<()> {
        let (id, volume) = (sources.stream_files.id, self.env.volume());
        let name = trailer.map(|trailer| self.env.root().join(layout::file_path(id, trailer.days())));
        let renamed = name.iter().try_for_each(|name| volume.rename(temporary, name));
        let new = trailer.zip(name.as_ref()).map(|(trailer, name)| {
            let handle = self.catalog.new_handle(if renamed.is_ok() { name } else { temporary }.clone());
            FileRef::new(trailer.days(), View { handle, len: trailer.used_bytes })
        });
        list.replace(false, sources.days, new);
        let (stream, now) = (&id.into(), trailer.as_ref().map(|trailer| (Layer::Tree, trailer)));
        self.announce(&FileChanged { stream, gone: &sources.files, now, is_append: sources.files.is_empty() });
        trailer
            .iter()
            .filter(|_| sources.files.is_empty())
            .for_each(|trailer| self.index.year_indexes().note(stream, trailer));
        let mut old =
            sources.files.iter().map(|file| file.view.handle.path()).filter(|path| Some(path) != name.as_ref());
        renamed.and_then(|()| old.try_for_each(|path| volume.remove(&path)))
    }
}

/// A source that has another name than the draft goes by a step of its own.
fn exchange_steps(Draft { sources, trailer, .. }: &Draft) -> impl Iterator<Item = Step> {
    let id = sources.stream_files.id;
    let name = trailer.map(|trailer| layout::file_path(id, trailer.days()));
    let install = trailer.zip(name.clone()).map(|(trailer, path)| Step::Install {
        file_id: trailer.file_id,
        draft: layout::temporary_path(id, sources.days),
        path,
    });
    let removals = sources.files.iter().filter(move |file| Some(file.path(id)) != name).map(move |file| {
        let Trailer { file_id, generation, .. } = file.meta(id).map(|meta| meta.trailer).unwrap_or_default();
        Step::Replace { file_id, generation, target: None, sources: vec![file.path(id)] }
    });
    install.into_iter().chain(removals)
}
