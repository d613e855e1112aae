//! Replacing files by a sealed rewrite of them. Sealing, purging and repair all go this way.
//!
//! The rewrite is made under a temporary name while writes go on. It takes the place of its sources, under a plan,
//! only if they have not changed meanwhile.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::plan::Plan;
use crate::archive::engine::Engine;
use crate::archive::read::Snapshot;
use crate::archive::tree::{Changing, FileRef, StreamFiles, layout};
use crate::disk::{Access, Barrier, SyncKind};
use crate::file::{FileWriter, Lookup, Piece, State, View};
use crate::format::plan::Step;
use crate::format::{Meta, Trailer, Watermark};
use crate::model::{Days, Error, Result, Stamp, Stream, StreamId, Table, Window};

/// The most replaced files that readers may keep open. Beyond it, files that are being read are left for later.
pub const MAX_PINNED_FILES: usize = 64;
/// Its chunk header, envelope and index entry, generously.
const BYTES_AROUND_A_BLOB: u64 = 128;

/// Neighbouring files of one stream that become one.
pub struct Sources {
    pub stream_files: Arc<StreamFiles>,
    pub files: Vec<FileRef>,
    pub days: Days,
}

/// What a rewrite inherits.
pub struct InheritedMeta {
    pub stream: Stream,
    pub file_id: [u8; 16],
    pub generation: u32,
    pub watermark: Watermark,
    pub packed: bool,
}

/// A rewrite that has not taken its place yet.
pub struct Draft {
    pub sources: Sources,
    pub temporary: PathBuf,
    /// `None` if nothing is left of the sources.
    pub trailer: Option<Trailer>,
}

impl Sources {
    pub fn one(stream_files: &Arc<StreamFiles>, file: FileRef) -> Self {
        Self { stream_files: Arc::clone(stream_files), days: file.days, files: vec![file] }
    }

    /// As in [`FileRef::parked`].
    fn parked(&self) -> Option<Stamp> {
        self.files.first()?.parked
    }

    /// Relative to the data directory.
    fn path_for(&self, days: Days) -> PathBuf {
        layout::path_in_layer(self.stream_files.id, days, self.parked())
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.view.len).sum()
    }

    /// What a rewrite takes at most, if these are a volume whose index can be read.
    fn lasting_blob_bytes(&self) -> Option<u64> {
        let file = self.files.first().filter(|_| matches!(self.stream_files.id, StreamId::Table(Table::Blobs(_))))?;
        let mut entries = Lookup::new(file.view.clone(), file.meta(self.stream_files.id).ok()?, Window::ALL).peekable();
        let mut bytes = 0;
        while let Some(entry) = entries.next().transpose().ok()? {
            let is_replaced = matches!(entries.peek(), Some(Ok(next)) if next.summary.keys == entry.summary.keys);
            bytes += if is_replaced { 0 } else { u64::from(entry.len) + BYTES_AROUND_A_BLOB };
        }
        Some(bytes)
    }

    pub fn path(&self) -> PathBuf {
        self.files.first().map(|file| file.view.handle.path()).unwrap_or_default()
    }
}

impl Engine {
    pub fn rewrite_barrier(&self, files: usize) -> Barrier<'_> {
        Barrier::new(&self.volume, files > self.env_options.few_files, SyncKind::Rewrite, SyncKind::Rewrite)
    }

    /// What the rewrite of files with these METAs inherits. With none, it is a new file.
    pub fn inherit<'a>(&self, id: StreamId, metas: impl Iterator<Item = &'a Meta> + Clone) -> InheritedMeta {
        let trailers = || metas.clone().map(|meta| &meta.trailer);
        let ours = trailers().map(|trailer| trailer.watermark).filter(|mark| mark.journal == self.journal_id);
        InheritedMeta {
            stream: metas.clone().map(|meta| &meta.stream).max().cloned().unwrap_or_else(|| id.into()),
            file_id: trailers().next().map_or_else(|| uuid::Uuid::new_v4().into_bytes(), |trailer| trailer.file_id),
            generation: trailers().map(|trailer| trailer.generation).max().unwrap_or(0).wrapping_add(1),
            watermark: ours.max_by_key(|mark| mark.sequence).unwrap_or_default(),
            packed: trailers().any(Trailer::is_packed),
        }
    }

    /// Rewrites sound files, with what `keep` gives for each of their pieces. Unless `packed` says otherwise, the rewrite
    /// is packed if a source is.
    pub fn draft_as<Kept: IntoIterator<Item = Piece>>(
        &self,
        sources: Sources,
        packed: Option<bool>,
        barrier: &mut Barrier,
        mut keep: impl FnMut(Piece) -> Kept,
    ) -> Result<Draft> {
        let id = sources.stream_files.id;
        let metas = sources.files.iter().map(|file| file.meta_on_disk(id)).collect::<Result<Vec<_>>>()?;
        let mut inherited = self.inherit(id, metas.iter());
        inherited.packed = packed.unwrap_or(inherited.packed);
        let pieces = Snapshot::of_files(&sources.stream_files, Vec::new(), sources.files.clone()).canonical();
        let kept = flat_map_ok(pieces, |piece| Ok(keep(piece)));
        self.draft(sources, inherited, barrier, kept)
    }

    /// Writes `pieces`, which are in order, to a temporary file. The caller holds `rewriting`.
    pub fn draft(
        &self,
        sources: Sources,
        inherited: InheritedMeta,
        barrier: &mut Barrier,
        pieces: impl Iterator<Item = Result<Piece>>,
    ) -> Result<Draft> {
        let (mut pieces, empty) = (pieces.peekable(), Draft::of_nothing(&self.root, sources));
        if pieces.peek().is_none() {
            return Ok(empty);
        }
        let Draft { sources, temporary, .. } = empty;
        let has_room = |bytes| self.check_space_to_rewrite(temporary.parent().unwrap_or(&self.root), bytes);
        has_room(sources.bytes()).or_else(|full| sources.lasting_blob_bytes().map_or(Err(full), has_room))?;
        let file = self.volume.recreate(&temporary)?;
        let written = barrier.write(&file, || {
            let InheritedMeta { stream, file_id, generation, watermark, packed } = inherited;
            let mut writer = FileWriter::create(&file, stream, file_id, generation, State::Sealed).packed(packed);
            for piece in pieces {
                self.check_open()?;
                writer.add(&piece?)?;
                writer.relieve(self.env_options.index)?;
            }
            writer.finish(Some(watermark), self.env_options.index)
        });
        let meta = written.inspect_err(|_| self.discard(&temporary))?;
        Ok(Draft { sources, temporary, trailer: Some(meta.trailer) })
    }

    /// A temporary file that stays is harmless, and the next walk of the tree removes it.
    fn discard(&self, temporary: &Path) {
        if let Err(error) = self.volume.remove(temporary)
            && !matches!(self.volume.stat(temporary), Ok(None))
        {
            tracing::warn!("{error}");
            self.unsealed.lock().complete = false;
        }
    }

    pub fn discard_all(&self, drafts: &[Draft]) {
        drafts.iter().for_each(|draft| self.discard(&draft.temporary));
    }

    /// Puts durable drafts in place. For each it tells whether that happened, or its sources had changed.
    pub fn install(&self, plan: &mut Plan, drafts: Vec<Draft>) -> Result<Vec<Result<bool>>> {
        // Were a stream listed again before the removals, it would show files that overlap.
        let mut relinked = self.links.barrier();
        let checked = Vec::from_iter(drafts.iter().map(|draft| self.begin_install(draft, &mut relinked)));
        let current = drafts.iter().zip(&checked).filter(|(_, checked)| matches!(checked, Ok(Some(_))));
        let steps: Vec<Step> = current.map(|(draft, _)| draft.step()).collect();
        relinked.finish().and_then(|()| plan.begin(&steps)).inspect_err(|_| self.discard_all(&drafts))?;
        let barrier = |kind| Barrier::new(&self.volume, steps.len() > self.env_options.few_files, kind, kind);
        let (mut renames, mut removals) = (barrier(SyncKind::RewriteName), barrier(SyncKind::Removal));
        let (mut outcomes, mut replaced, mut begun, mut in_use) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (draft, checked) in drafts.into_iter().zip(&checked) {
            let (step, is_current) = (draft.step(), checked.as_ref().map(Option::is_some).map_err(Error::clone));
            let swap = |is_current| if is_current { self.swap(&draft).map(|old| replaced.extend(old)) } else { Ok(()) };
            let outcome = is_current.clone().and_then(swap).and(is_current);
            if let Ok(true) = outcome {
                renames.add_directory(draft.temporary.parent().unwrap_or(&self.root));
                begun.push(step);
            } else {
                self.discard(&draft.temporary);
            }
            outcomes.push(outcome);
            in_use.push(draft.sources.stream_files);
        }
        let finished = renames.finish().and_then(|()| {
            for path in &replaced {
                self.volume.remove(path)?;
                removals.add_directory(path.parent().unwrap_or(&self.root));
            }
            removals.finish()
        });
        if finished.is_err() {
            plan.abandon(begun)?;
        }
        plan.end()?;
        // Readers have seen these changes, and they are finished as soon as they can be.
        let unfinished = finished.err().filter(|_| plan.has_unsettled());
        Ok(outcomes.into_iter().map(|outcome| unfinished.clone().map_or(outcome, Err)).collect())
    }

    /// `None` if the draft's sources have changed, by a write or by another program.
    fn begin_install(&self, draft: &Draft, relinked: &mut Barrier) -> Result<Option<Changing>> {
        let Draft { sources, temporary, trailer } = draft;
        let (Sources { stream_files, files, days }, is_parked) = (sources, sources.parked().is_some());
        self.volume.permits(temporary.parent().unwrap_or(&self.root), Access::Write)?;
        let mut list = stream_files.list.lock();
        if !is_parked && !self.catalog.refresh(stream_files.id, &mut list, days.first.year(), days.window())? {
            return Err(self.catalog.years.away(days.first.year()));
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
        target.iter().try_for_each(|target| self.volume.rename(temporary, target))?;
        if new.is_none() {
            self.roster.note_shrunk(id);
        }
        list.replace(parked.is_some(), sources.days, new);
        if parked.is_some() {
            self.parking.note(&sources.stream_files, &list, None);
        } else {
            sources.files.iter().for_each(|file| self.unsealed.lock().forget((id, file.days.first)));
            if let Some(trailer) = trailer.filter(|trailer| !trailer.sealed) {
                self.unsealed.lock().note(id, &trailer, self.now(), self.options.max_days_per_file);
            }
        }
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

    /// Syncs and installs one draft whose sources no write can have changed.
    pub fn install_one(&self, plan: &mut Plan, draft: Draft, barrier: Barrier) -> Result<()> {
        barrier.finish().inspect_err(|_| self.discard(&draft.temporary))?;
        let (path, cause) = (draft.sources.path(), "another program has just changed it; try again");
        let is_installed = self.install(plan, vec![draft])?.pop().transpose()?;
        if is_installed == Some(true) { Ok(()) } else { Err(Error::io("replace", path, std::io::Error::other(cause))) }
    }
}

/// Each piece gives way to what `replace` makes of it.
pub fn flat_map_ok<Parts: IntoIterator<Item = Piece>>(
    pieces: impl Iterator<Item = Result<Piece>>,
    mut replace: impl FnMut(Piece) -> Result<Parts>,
) -> impl Iterator<Item = Result<Piece>> {
    pieces.flat_map(move |piece| {
        let (parts, error) =
            piece.and_then(&mut replace).map_or_else(|error| (None, Some(error)), |parts| (Some(parts), None));
        parts.into_iter().flatten().map(Ok).chain(error.map(Err))
    })
}

/// Whether both are the same files at the same lengths.
pub fn are_same(now: &[FileRef], then: &[FileRef]) -> bool {
    now.len() == then.len() && now.iter().zip(then).all(|(now, then)| now.view.same_as(&then.view))
}

impl Draft {
    /// The sources are to go, and nothing is to take their place.
    pub fn of_nothing(root: &Path, sources: Sources) -> Self {
        Self { temporary: root.join(layout::temporary_beside(&sources.path_for(sources.days))), sources, trailer: None }
    }

    fn step(&self) -> Step {
        let Sources { stream_files, files, .. } = &self.sources;
        // A removal may be finished much later, so it names the file that it means.
        let doomed = || files.first()?.meta(stream_files.id).ok().map(|meta| meta.trailer);
        let Trailer { file_id, generation, .. } = self.trailer.or_else(doomed).unwrap_or_default();
        let (target, sources) = (self.trailer.map(|trailer| self.sources.path_for(trailer.days())), files.iter());
        Step::Replace { file_id, generation, target, sources: sources.map(|file| file.path(stream_files.id)).collect() }
    }
}
