//! Making the sealed rewrite of some files, under a temporary name, while writes go on.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::unsealed::FileKey;
use super::{FileEditor, Rewriting};
use crate::archive::read::{Snapshot, flat_map_ok};
use crate::archive::tree::{FileRef, StreamFiles, layout};
use crate::disk::{Barrier, SyncKind};
use crate::file::Source;
use crate::file::{FileWriter, Lookup, Piece, State};
use crate::format::plan::Step;
use crate::format::{Extra, Meta, Trailer, Watermark};
use crate::model::{Days, Error, Result, Revision, Stamp, Stream, StreamId, Table, Window};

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
    pub description: Option<Revision>,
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
    pub(super) fn parked(&self) -> Option<Stamp> {
        self.files.first()?.parked
    }

    /// Relative to the data directory.
    pub(super) fn path_for(&self, days: Days) -> PathBuf {
        layout::path_in_layer(self.stream_files.id, days, self.parked())
    }

    pub fn key(&self) -> FileKey {
        (self.stream_files.id, self.days.first)
    }

    /// The trailer of the first file.
    pub fn trailer(&self) -> Result<Trailer> {
        self.files.first().map_or(Ok(Trailer::default()), |file| Ok(file.meta(self.stream_files.id)?.trailer))
    }

    /// A file whose META cannot be read counts as empty.
    pub fn records(&self) -> u64 {
        self.files.iter().filter_map(|file| file.meta(self.stream_files.id).ok()).map(|meta| meta.trailer.records).sum()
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

    /// The fields and chunks of a later riffstore that a rewrite keeps. Of several with one tag, the last file's counts.
    fn kept_extras(&self) -> Result<Vec<Extra>> {
        let mut kept = BTreeMap::new();
        for file in &self.files {
            // Only a repair rewrites such a file.
            let Ok(meta) = file.meta(self.stream_files.id) else { continue };
            for field in meta.extras.iter().filter(|field| field.tag.is_kept()) {
                match file.view.extra(field) {
                    Err(damage @ Error::Damaged { .. }) => tracing::warn!("a chunk is left out: {damage}"),
                    extra => drop(kept.insert(field.tag, extra?)),
                }
            }
        }
        Ok(kept.into_values().collect())
    }

    pub fn path(&self) -> PathBuf {
        self.files.first().map(|file| file.view.handle.path()).unwrap_or_default()
    }
}

impl FileEditor {
    pub fn rewrite_barrier(&self, files: usize) -> Barrier<'_> {
        self.env.barrier(files, SyncKind::Rewrite, SyncKind::Rewrite)
    }

    /// What the rewrite of files with these METAs inherits. With none, it is a new file.
    pub fn inherit<'a>(&self, id: StreamId, metas: impl Iterator<Item = &'a Meta> + Clone) -> InheritedMeta {
        let trailers = || metas.clone().map(|meta| &meta.trailer);
        let ours = trailers().map(|trailer| trailer.watermark).filter(|mark| mark.journal == self.journal_id);
        InheritedMeta {
            stream: metas.clone().map(|meta| &meta.stream).max().cloned().unwrap_or_else(|| id.into()),
            description: (metas.clone().map(|meta| meta.description.clone()))
                .fold(self.index.descriptions().revision(id), Revision::newest),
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
        rewriting: &Rewriting,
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
        self.draft(rewriting, sources, inherited, barrier, kept)
    }

    /// Writes `pieces`, which are in order, to a temporary file.
    pub fn draft(
        &self,
        _: &Rewriting,
        sources: Sources,
        inherited: InheritedMeta,
        barrier: &mut Barrier,
        pieces: impl Iterator<Item = Result<Piece>>,
    ) -> Result<Draft> {
        let (mut pieces, empty) = (pieces.peekable(), Draft::of_nothing(self.env.root(), sources));
        if pieces.peek().is_none() {
            return Ok(empty);
        }
        let Draft { sources, temporary, .. } = empty;
        let has_room = |bytes| self.env.check_space_to_rewrite(temporary.parent().unwrap_or(self.env.root()), bytes);
        has_room(sources.bytes()).or_else(|full| sources.lasting_blob_bytes().map_or(Err(full), has_room))?;
        let file = self.env.volume().recreate(&temporary)?;
        let written = barrier.write(&file, || {
            let InheritedMeta { stream, description, file_id, generation, watermark, packed } = inherited;
            let writer = FileWriter::create(&file, stream, file_id, generation, State::Sealed);
            let mut writer = writer.packed(packed).described(description);
            sources.kept_extras()?.into_iter().for_each(|extra| writer.add_extra(extra));
            for piece in pieces {
                self.env.check_open()?;
                writer.add(&piece?)?;
                writer.relieve(self.env.env_options().index)?;
            }
            writer.finish(Some(watermark), self.env.env_options().index)
        });
        let meta = written.inspect_err(|_| self.discard(&temporary))?;
        self.env.note_file(&meta);
        Ok(Draft { sources, temporary, trailer: Some(meta.trailer) })
    }

    /// A temporary file that stays is harmless, and the next walk of the tree removes it.
    pub fn discard(&self, temporary: &Path) {
        if let Err(error) = self.env.volume().remove(temporary)
            && !matches!(self.env.volume().stat(temporary), Ok(None))
        {
            tracing::warn!("{error}");
            self.unsealed().set_complete(false);
        }
    }

    /// Discards a draft unless its trailer shows that it `is_worthwhile`. That of a draft of nothing is all zeros.
    pub fn keep_if(&self, draft: Draft, is_worthwhile: impl FnOnce(&Trailer) -> bool) -> Option<Draft> {
        if is_worthwhile(&draft.trailer.unwrap_or_default()) {
            return Some(draft);
        }
        self.discard(&draft.temporary);
        None
    }

    pub(super) fn discard_all(&self, drafts: &[Draft]) {
        drafts.iter().for_each(|draft| self.discard(&draft.temporary));
    }
}

impl Draft {
    /// The sources are to go, and nothing is to take their place.
    pub fn of_nothing(root: &Path, sources: Sources) -> Self {
        Self { temporary: root.join(layout::temporary_beside(&sources.path_for(sources.days))), sources, trailer: None }
    }

    /// The days of its sources in the tree, if it leaves any of them without a file.
    pub(super) fn vacated(&self) -> Option<(StreamId, Days)> {
        let (Sources { stream_files, files, days }, kept) = (&self.sources, self.trailer.map(|trailer| trailer.days()));
        let is_vacated =
            !files.is_empty() && self.sources.parked().is_none() && kept.is_none_or(|kept| kept.join(*days) != kept);
        is_vacated.then_some((stream_files.id, *days))
    }

    pub(super) fn step(&self) -> Step {
        let Sources { stream_files, files, .. } = &self.sources;
        // A removal may be finished much later, so it names the file that it means.
        let doomed = || files.first()?.meta(stream_files.id).ok().map(|meta| meta.trailer);
        let Trailer { file_id, generation, .. } = self.trailer.or_else(doomed).unwrap_or_default();
        let (target, sources) = (self.trailer.map(|trailer| self.sources.path_for(trailer.days())), files.iter());
        Step::Replace { file_id, generation, target, sources: sources.map(|file| file.path(stream_files.id)).collect() }
    }
}
