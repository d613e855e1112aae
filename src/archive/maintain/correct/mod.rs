//! Corrections: replacing, filling, moving and thinning stored records, each whole or not at all.
//!
//! All new files are drafted while writes go on. Then checkpoints are held, whatever they have changed meanwhile is
//! drafted again, and one plan puts all drafts in place. What is removed is kept in `.riffstore/replaced`.

mod aside;
mod edit;
mod order;
mod reach;
mod redraft;
mod staged;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use self::aside::{Removed, Tally};
use self::edit::{Edit, Files, reach};
pub use self::staged::Staged;
use super::Parts;
use super::deletions::DeletionLog;
use super::flush::Flusher;
use super::removal::Removal;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::{Draft, FileEditor, FileKey, Rewriting};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, StreamIndex, files_in};
use crate::disk::{Barrier, SyncKind};
use crate::format::deletion::Deletion;
use crate::model::{Corrected, CorrectedStream, Correction, Days, Result, StreamId, Time, Window};

/// From this many files on, they are synced with their whole device.
const MANY_FILES: usize = 64;

pub struct Corrector {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    reader: Arc<Reader>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    flusher: Arc<Flusher>,
    deletions: DeletionLog,
}

/// The views that something was made from. While they are the same, it need not be made again.
type Inputs = Vec<(u64, u64)>;

/// What has been worked out so far.
#[derive(Default)]
struct Work {
    /// Where removed records go. It is `None` in a dry run.
    aside: Option<PathBuf>,
    removed: BTreeMap<FileKey, (Inputs, Removed)>,
    drafted: BTreeMap<(StreamId, Days), (Inputs, Tally, Option<Draft>)>,
}

impl Corrector {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            sequencer: Arc::clone(&parts.sequencer),
            reader: Arc::clone(&parts.reader),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            flusher: Arc::clone(flusher),
            deletions: DeletionLog::new(&parts.env),
        }
    }

    pub fn correct(&self, correction: &Correction, staged: Option<&Staged>, is_dry_run: bool) -> Result<Corrected> {
        if *correction == Correction::Import {
            return staged.map_or(Ok(Corrected::default()), |staged| self.count_new(staged));
        }
        // What stays out of the tree is met below, if it matters here.
        let _ = self.flusher.flush();
        let rewriting = self.editor.lock_rewriting();
        drop(self.editor.lock_plan()?);
        self.catalog.years().refresh();
        let (edits, effects): (Vec<_>, Vec<_>) = self.edits(correction, staged)?.into_iter().unzip();
        let mut work =
            Work { aside: (!is_dry_run).then(|| self.new_aside_directory()).transpose()?, ..Work::default() };
        let outcome = self.prepare(&rewriting, &edits, &mut work);
        let outcome =
            outcome.and_then(|()| if is_dry_run { Ok(()) } else { self.commit(&rewriting, &edits, &mut work) });
        // Only drafts that no plan has named are left.
        let unused = work.drafted.values().filter_map(|(.., draft)| draft.as_ref());
        let is_abandoned = unused.map(|draft| self.editor.discard(&draft.temporary)).count() > 0;
        if outcome.is_err() && (is_abandoned || work.drafted.is_empty()) {
            self.clear_aside(&work);
        }
        outcome?;
        let streams =
            Vec::from_iter(edits.iter().zip(effects).filter_map(|(edit, effects)| work.report(edit, effects)));
        let given: u64 = staged.iter().flat_map(|staged| staged.streams.values()).map(|stream| stream.records).sum();
        let duplicate = given.saturating_sub(streams.iter().map(|stream| stream.added).sum());
        let set_aside = work.aside.filter(|_| streams.iter().any(|stream| stream.removed > 0));
        for CorrectedStream { stream, removed, added, .. } in streams.iter().filter(|_| !is_dry_run) {
            tracing::info!("a correction has removed {removed} records from {stream}, and added {added}");
        }
        Ok(Corrected { streams, duplicate, set_aside })
    }

    /// Removes what a correction that was not made has set aside.
    fn clear_aside(&self, work: &Work) {
        let volume = self.env.volume();
        work.removed.values().flat_map(|(_, removed)| &removed.aside).for_each(|path| _ = volume.remove(path));
        if let Some(directory) = &work.aside {
            let years = volume.list(directory).ok().flatten().unwrap_or_default();
            years
                .iter()
                .map(|year| directory.join(year))
                .chain([directory.clone()])
                .for_each(|path| _ = volume.remove_directory(&path));
        }
    }

    fn new_aside_directory(&self) -> Result<PathBuf> {
        let (all, now) =
            (self.env.control().join("replaced"), self.env.now().datetime().format("%Y%m%dT%H%M%SZ").to_string());
        let taken = self.env.volume().list(&all)?.unwrap_or_default();
        let mut names = std::iter::once(now.clone()).chain((2..).map(|number| format!("{now}-{number}")));
        Ok(all.join(names.find(|name| !taken.contains(name)).unwrap_or(now)))
    }

    fn commit(&self, rewriting: &Rewriting, edits: &[Edit], work: &mut Work) -> Result<()> {
        self.index.labels().note(edits.iter().map(|edit| &edit.stream));
        self.index.labels().save()?;
        self.flusher.rescuer.rescue_streams(rewriting, |id| edits.iter().any(|edit| edit.id() == id))?;
        // A writer that has compared its records with the old files must not add them to the new ones.
        let claimed = BTreeMap::from_iter(edits.iter().map(|edit| (edit.id(), &edit.stream_files)));
        let _claims = Vec::from_iter(claimed.values().map(|stream_files| stream_files.claim.lock()));
        let mut plan = self.editor.lock_plan()?;
        // A removed file takes its watermark along, so the journal must hold nothing that a replay would bring back.
        self.checkpointer.empty_journal(&mut plan)?;
        self.prepare(rewriting, edits, work)?;
        let deletions = Vec::from_iter(edits.iter().flat_map(|edit| self.deletions_of(edit, work)));
        if !deletions.is_empty() {
            self.deletions.log_deletions(rewriting, &deletions)?;
        }
        let drafts = Vec::from_iter(work.drafted.values_mut().filter_map(|(.., draft)| draft.take()));
        if !drafts.is_empty() {
            self.editor.exchange(&mut plan, drafts)?;
        }
        deletions.iter().for_each(|deletion| self.sequencer.purges().note(deletion.stream.id(), deletion.window));
        self.index.year_indexes().save(self.index.descriptions());
        Ok(())
    }

    /// Brings `work` up to date with the files as they are now, durably.
    fn prepare(&self, rewriting: &Rewriting, edits: &[Edit], work: &mut Work) -> Result<()> {
        let many = if edits.len() > MANY_FILES { edits.len() } else { 0 };
        let (mut barrier, mut asides) =
            (self.editor.rewrite_barrier(many), self.env.barrier(many, SyncKind::Aside, SyncKind::Aside));
        for edit in edits {
            let files = self.files_of(edit)?;
            let mut days = edit.days_added(&files)?;
            for file in files_in(&files.own, reach(edit.removal.span())) {
                let (key, inputs) = ((edit.id(), file.days.first), vec![file.view.identity()]);
                if work.removed.get(&key).is_none_or(|(known, _)| *known != inputs) {
                    work.removed
                        .insert(key, (inputs, self.remove_from(edit, file, work.aside.as_deref(), &mut asides)?));
                }
                days.extend(work.removed.get(&key).iter().flat_map(|(_, removed)| &removed.days));
            }
            let groups = self.files_for(edit.id(), &files.own, &days);
            groups.iter().try_for_each(|days| self.check_changeable(edit.id(), *days))?;
            self.draft_groups(rewriting, (edit, &files), &groups, work, &mut barrier)?;
        }
        barrier.finish().and(asides.finish())
    }

    fn draft_groups(
        &self,
        rewriting: &Rewriting,
        (edit, files): (&Edit, &Files),
        groups: &[Days],
        work: &mut Work,
        barrier: &mut Barrier,
    ) -> Result<()> {
        let inputs_of = |days: Days| {
            let own = files_in(&files.own, reach(days.window()));
            Inputs::from_iter(own.iter().chain(edit.sources_of(files, days)).map(|file| file.view.identity()))
        };
        let is_stale = |(id, days): &(StreamId, Days), (inputs, ..): &mut (Inputs, _, _)| {
            *id == edit.id() && (groups.binary_search(days).is_err() || *inputs != inputs_of(*days))
        };
        let first = Days::only(Time::MIN.day());
        let stale = work.drafted.extract_if((edit.id(), first)..(edit.id(), Days::only(Time::MAX.day())), is_stale);
        stale.filter_map(|(_, (.., draft))| draft).for_each(|draft| self.editor.discard(&draft.temporary));
        for &days in groups {
            if work.drafted.contains_key(&(edit.id(), days)) {
                continue;
            }
            let (added, draft) =
                self.redraft(rewriting, (edit, files), days, work.aside.is_some().then_some(&mut *barrier))?;
            let loses =
                work.removed_from(edit.id()).any(|removed| removed.days.range(days.first..=days.last).next().is_some());
            let is_needed = |draft: &Draft| {
                (added.records > 0 || loses) && (draft.trailer.is_some() || !draft.sources.files.is_empty())
            };
            let (draft, needless): (Vec<_>, Vec<_>) = draft.into_iter().partition(is_needed);
            needless.iter().for_each(|draft| self.editor.discard(&draft.temporary));
            work.drafted.insert((edit.id(), days), (inputs_of(days), added, draft.into_iter().next()));
        }
        Ok(())
    }

    fn deletions_of(&self, edit: &Edit, work: &Work) -> Vec<Deletion> {
        let removed = Vec::from_iter(work.removed_from(edit.id()).filter(|removed| removed.tally.records > 0));
        let years = BTreeSet::from_iter(removed.iter().flat_map(|removed| &removed.days).map(|day| day.year()));
        let cut_starts = removed.iter().flat_map(|removed| &removed.cut_starts);
        let windows = Removal::of_windows(edit.removal.windows().iter().chain(cut_starts).copied().collect());
        // The drafts have later stamps than this, so the order speaks only for the files that they replace.
        let sources = work.drafted_for(edit.id()).filter_map(|(_, draft)| draft).flat_map(|draft| &draft.sources.files);
        let up_to =
            sources.filter_map(|file| Some(file.meta(edit.id()).ok()?.trailer.newest)).max().unwrap_or_default();
        let deletion = |window: &Window| Deletion {
            time: self.env.now(),
            stream: edit.stream.clone().named(None),
            window: *window,
            quality: edit.removal.quality(),
            up_to,
            years: years.iter().copied().collect(),
            is_kept: false,
        };
        windows.windows().iter().filter(|_| !years.is_empty()).map(deletion).collect()
    }
}

impl Work {
    fn removed_from(&self, id: StreamId) -> impl Iterator<Item = &Removed> {
        self.removed.range((id, Time::MIN.day())..=(id, Time::MAX.day())).map(|(_, (_, removed))| removed)
    }

    fn drafted_for(&self, id: StreamId) -> impl Iterator<Item = (Tally, Option<&Draft>)> {
        let [first, last] = [Time::MIN, Time::MAX].map(|time| (id, Days::only(time.day())));
        self.drafted.range(first..last).map(|(_, (_, added, draft))| (*added, draft.as_ref()))
    }

    /// `None` if the stream stays as it is.
    fn report(&self, edit: &Edit, effects: Vec<String>) -> Option<CorrectedStream> {
        let (mut removed, mut added) = (Tally::default(), Tally::default());
        self.removed_from(edit.id()).for_each(|part| removed.add(part.tally));
        self.drafted_for(edit.id()).for_each(|(part, _)| added.add(part));
        let mut both = removed;
        both.add(added);
        let (stream, (first, last)) = (edit.stream.clone(), both.span.unzip());
        (both.records > 0).then_some(CorrectedStream {
            stream,
            removed: removed.records,
            added: added.records,
            first,
            last,
            effects,
        })
    }
}
