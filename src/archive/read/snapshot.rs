//! A stream as it is at one moment: its files at their committed lengths, and a copy of its buffers.

use std::sync::Arc;

use super::items::items_since;
use crate::archive::memory::{Buffer, ReadLease};
use crate::archive::tree::{FileRef, Layers, StreamFiles, Unlisted, files_in};
use crate::file::{Lookup, Merge, Piece, View, Wanted};
use crate::format::{Summary, run};
use crate::model::{Result, Selection, Stamp, StreamId, Window};

/// Added to the offset of a local block to give its number of arrival: after all cold ones, before all parked and buffered ones.
pub const TREE_ARRIVAL: u64 = 1 << 62;
const PARKED_ARRIVAL: u64 = 3 << 61;
#[derive(Clone)]
pub struct Snapshot {
    stream_files: Arc<StreamFiles>,
    /// Files in other places. They may share days with the local ones, whose records arrived later.
    pub cold: Vec<FileRef>,
    pub files: Vec<FileRef>,
    /// They may share days with both, and their records arrived later still.
    pub parked: Vec<FileRef>,
    /// Sorted.
    pub buffer: Buffer,
    lease: Option<Arc<ReadLease>>,
}

impl Snapshot {
    pub(super) fn new(layers: Layers, buffer: Buffer, lease: Option<Arc<ReadLease>>) -> Self {
        let Layers { stream_files, cold, files, parked } = layers;
        Self { stream_files, cold, files, parked, buffer, lease }
    }

    pub fn of_files(stream_files: &Arc<StreamFiles>, cold: Vec<FileRef>, files: Vec<FileRef>) -> Self {
        Self {
            stream_files: Arc::clone(stream_files),
            cold,
            files,
            parked: Vec::new(),
            buffer: Buffer::default(),
            lease: None,
        }
    }

    /// The files that reach into `window`, and what is buffered there.
    pub fn within(&self, window: Window) -> Self {
        let [cold, files, parked] =
            [&self.cold, &self.files, &self.parked].map(|files| files_in(files, window).to_vec());
        let mut buffer = Buffer::default();
        buffer.add_part_of(&self.buffer, window);
        Self { parked, buffer, ..Self::of_files(&self.stream_files, cold, files) }
    }

    /// Makes it fit to answer for `window`, or fails if a year of that is `unlisted`.
    ///
    /// A record belongs to the year in which it starts, so a year that is only looked back into fails nothing.
    pub fn checked(mut self, unlisted: Unlisted, window: Window, selection: &Selection) -> Result<Self> {
        let is_asked = |year| self.id().is_timeless() || window.touches_year(year);
        match unlisted.into_iter().find_map(|(year, cause)| cause.filter(|_| is_asked(year))) {
            Some(cause) => Err(cause),
            None => self.drop_repeats(window, selection).map(|()| self),
        }
    }

    /// Whether a file may have records with this stamp or a later one.
    pub fn has_stamps_from(&self, stamp: Stamp) -> bool {
        self.all_files().any(|file| file.meta(self.id()).ok().is_none_or(|meta| meta.trailer.newest >= stamp))
    }

    pub fn id(&self) -> StreamId {
        self.stream_files.id
    }

    /// The layers that have files, the oldest first, each with what is added to its offsets to number their arrival.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = (u64, &[FileRef])> {
        let layers = [(0, self.cold.as_slice()), (TREE_ARRIVAL, &self.files), (PARKED_ARRIVAL, &self.parked)];
        layers.into_iter().filter(|(_, files)| !files.is_empty())
    }

    /// The files of all layers.
    pub fn all_files(&self) -> impl DoubleEndedIterator<Item = &FileRef> {
        self.layers().flat_map(|(_, files)| files)
    }

    /// What a reader has to keep for as long as it uses the files or the buffer.
    pub fn held(&self) -> (Arc<StreamFiles>, Option<Arc<ReadLease>>) {
        (Arc::clone(&self.stream_files), self.lease.clone())
    }

    /// Everything, in the order and the form in which a sealed file holds it.
    pub fn canonical(&self) -> Box<dyn Iterator<Item = Result<Piece>>> {
        match self.id() {
            StreamId::Table(_) => self.canonical_in(Window::ALL, &Selection::All),
            _ => Box::new(Merge::new(self.pieces(Window::ALL, |_| true))),
        }
    }

    /// Like [`Snapshot::canonical`], for the selected items of a table, or for what another stream has in `window`.
    pub fn canonical_in(&self, window: Window, selection: &Selection) -> Box<dyn Iterator<Item = Result<Piece>>> {
        match self.id() {
            StreamId::Table(table) => Box::new(self.items(table, selection.clone()).map(|item| item.map(Piece::Item))),
            _ => Box::new(Merge::new(self.pieces(window, |_| true)).within(window)),
        }
    }

    /// Like [`Snapshot::canonical`], for files whose tombstones still have older blobs to hide.
    pub fn with_tombstones(&self) -> Box<dyn Iterator<Item = Result<Piece>>> {
        let StreamId::Table(table) = self.id() else { return self.canonical() };
        let files = self.all_files().map(|file| (file.clone(), 0)).collect();
        Box::new(items_since(table, files).map(|item| item.map(Piece::Item)))
    }

    /// A lookup in each file whose days reach into `days`, the oldest layer first.
    pub fn lookups(&self, days: Window, window: Window, wanted: Wanted) -> impl Iterator<Item = Result<Lookup<View>>> {
        let files = self.layers().flat_map(move |(_, files)| files_in(files, days));
        files.map(move |file| lookup(self.id(), file, window, wanted))
    }

    /// What the indexes of all layers say of the blocks that touch `window`, in order of start.
    pub fn summaries(&self, window: Window) -> impl Iterator<Item = Result<Summary>> {
        let mut layers = [&self.cold, &self.files, &self.parked].map(|files| {
            let entries = files.iter().flat_map(move |file| {
                let lookup = lookup(self.id(), file, window, |_| true);
                lookup.as_ref().err().cloned().map(Err).into_iter().chain(lookup.into_iter().flatten())
            });
            entries.map(|entry| entry.map(|entry| entry.summary)).peekable()
        });
        // An error comes as soon as it is met.
        std::iter::from_fn(move || {
            let starts =
                layers.each_mut().map(|layer| layer.peek().map(|next| next.as_ref().ok().map(|next| next.start)));
            let (_, first) = starts.into_iter().zip(0..).filter(|(start, _)| start.is_some()).min()?;
            layers.get_mut::<usize>(first)?.next()
        })
    }

    /// What an index would hold of the buffered records that touch `window`, in order of their start.
    pub fn buffered_summaries(&self, window: Window) -> Vec<Summary> {
        let points = self.buffer.points();
        let runs = run::cut_points(points).map(|run| Summary::of_run(points, run, Stamp::default()));
        let mut all: Vec<_> =
            runs.chain(self.buffer.blocks_touching(window).map(|block| block.summary.clone())).collect();
        all.sort_by_key(|summary| summary.start);
        all
    }
}

pub fn lookup(id: StreamId, file: &FileRef, window: Window, wanted: Wanted) -> Result<Lookup<View>> {
    Ok(Lookup::new(file.view.clone(), file.meta(id)?, window).only(wanted))
}
