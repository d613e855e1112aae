//! A stream as it is at one moment: its files at their committed lengths, and a copy of its buffers.

use std::sync::Arc;

use super::buffer::Buffer;
use super::buffers::Buffers;
use super::catalog::{FileRef, Slot, files_in};
use super::engine::Engine;
use super::loans::{Loan, SMALL_COPY_BYTES};
use super::tree;
use crate::file::{Lookup, Merge, Piece, View, Wanted};
use crate::format::{Summary, run};
use crate::model::{Result, Selection, Stamp, StreamId, Window};

/// Added to the offset of a local block to give its number of arrival: after all cold ones, before all buffered ones.
pub const LOCAL_ARRIVAL: u64 = 1 << 62;
pub const BUFFERED_ARRIVAL: u64 = 1 << 63;

/// Queries may hold this part of the memory budget in copies of buffers.
const PARTS_OF_BUDGET: usize = 8;

pub struct Snapshot {
    slot: Arc<Slot>,
    /// Files in other places. They may share days with the local ones, whose records arrived later.
    pub cold: Vec<FileRef>,
    pub files: Vec<FileRef>,
    /// Sorted.
    pub buffer: Buffer,
    loan: Option<Arc<Loan>>,
}

impl Engine {
    /// Like [`Engine::snapshot`], for a reader that may be slow.
    pub fn lasting_snapshot(&self, id: StreamId, window: Window, look_back_nanos: i64) -> Result<Snapshot> {
        let bytes = |buffers: &Buffers| buffers.of(id).map(|buffer| buffer.bytes_in(window)).sum();
        self.within_loans(id, bytes, || self.snapshot(id, window, look_back_nanos))
    }

    /// Takes a snapshot that copies `bytes` of the stream's buffers. While others hold too much in copies, a large buffer
    /// is written to its files instead of being copied once more.
    pub fn within_loans(
        &self,
        id: StreamId,
        bytes: impl Fn(&Buffers) -> usize,
        take: impl FnOnce() -> Result<Snapshot>,
    ) -> Result<Snapshot> {
        let is_large = || bytes(&self.buffers.lock()) > SMALL_COPY_BYTES;
        // One large copy at a time, or a crowd would all find room before the first was counted.
        let turn = is_large().then(|| self.copying.lock());
        if turn.is_some() && self.loans.bytes() > self.options.buffer_bytes / PARTS_OF_BUDGET && is_large() {
            // Reads go on when writes fail, and the checkpoint logs why.
            let _ = self.lock_plan().and_then(|mut plan| self.checkpoint(&mut plan, vec![id]));
        }
        take()
    }

    /// What stream `id` has in `window`, where a record may have started up to `look_back_nanos` earlier.
    pub fn snapshot(&self, id: StreamId, window: Window, look_back_nanos: i64) -> Result<Snapshot> {
        let reach = if window.is_empty() { window } else { window.extended_back(look_back_nanos) };
        // Held first, so that a file in a year that is new since then is on its shelf.
        let _slot = self.catalog.slot(id);
        self.snapshot_of(id, &self.catalog.years_in(reach), reach, window)
    }

    /// The files of `years` that reach into `days`, and the buffered records in `window`.
    pub fn snapshot_of(&self, id: StreamId, years: &[i32], days: Window, window: Window) -> Result<Snapshot> {
        self.snapshot_with(id, years, [days, window], |buffers| buffers.select(id, window))
    }

    /// Like [`Engine::snapshot_of`], with what `select` takes of the buffers.
    pub fn snapshot_with(
        &self,
        id: StreamId,
        years: &[i32],
        [days, window]: [Window; 2],
        select: impl FnOnce(&Buffers) -> Buffer,
    ) -> Result<Snapshot> {
        let slot = self.catalog.slot(id);
        let mut shelf = slot.shelf.lock();
        tree::years_to_list(id, years).iter().try_for_each(|year| self.catalog.list(id, &mut shelf, *year))?;
        let files = shelf.files_in(days).to_vec();
        let mut cold = self.cold.layer.files(id, window);
        cold.retain(|file| days.touches(file.days.first.start(), file.days.last.end().plus_nanos(-1)));
        // A checkpoint moves records from the buffers to the shelf while it holds both locks.
        let mut buffer = select(&self.buffers.lock());
        drop(shelf);
        buffer.sort();
        Ok(Snapshot { slot, cold, files, loan: self.loans.lend(buffer.bytes()), buffer })
    }
}

impl Snapshot {
    pub fn of_files(slot: &Arc<Slot>, cold: Vec<FileRef>, files: Vec<FileRef>) -> Self {
        Self { slot: Arc::clone(slot), cold, files, buffer: Buffer::default(), loan: None }
    }

    pub fn id(&self) -> StreamId {
        self.slot.id
    }

    /// The layers that have files, the oldest first, each with what is added to its offsets to number their arrival.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = (u64, &[FileRef])> {
        [(0, self.cold.as_slice()), (LOCAL_ARRIVAL, &self.files)].into_iter().filter(|(_, files)| !files.is_empty())
    }

    /// The files of all layers.
    pub fn all_files(&self) -> impl DoubleEndedIterator<Item = &FileRef> {
        self.layers().flat_map(|(_, files)| files)
    }

    /// What a reader has to keep for as long as it uses the files or the buffer.
    pub fn held(&self) -> (Arc<Slot>, Option<Arc<Loan>>) {
        (Arc::clone(&self.slot), self.loan.clone())
    }

    /// Everything, in the order and the form in which a sealed file holds it.
    pub fn canonical(&self) -> Box<dyn Iterator<Item = Result<Piece>>> {
        match self.id() {
            StreamId::Table(table) => Box::new(self.items(table, Selection::All).map(|item| item.map(Piece::Item))),
            _ => Box::new(Merge::new(self.pieces(Window::ALL, |_| true))),
        }
    }

    /// A lookup in each file whose days reach into `days`: first the cold ones, then the local ones.
    pub fn lookups(&self, days: Window, window: Window, wanted: Wanted) -> impl Iterator<Item = Result<Lookup<View>>> {
        let files = files_in(&self.cold, days).iter().chain(files_in(&self.files, days));
        files.map(move |file| lookup(self.id(), file, window, wanted))
    }

    /// What the indexes of both layers say of the blocks that touch `window`, in order of start.
    pub fn summaries(&self, window: Window) -> impl Iterator<Item = Result<Summary>> {
        let [mut cold, mut local] = [&self.cold, &self.files].map(|files| {
            let entries = files.iter().flat_map(move |file| {
                let lookup = lookup(self.id(), file, window, |_| true);
                lookup.as_ref().err().cloned().map(Err).into_iter().chain(lookup.into_iter().flatten())
            });
            entries.map(|entry| entry.map(|entry| entry.summary)).peekable()
        });
        std::iter::from_fn(move || match (cold.peek(), local.peek()) {
            (Some(Ok(older)), Some(Ok(newer))) if newer.start < older.start => local.next(),
            (None, _) | (_, Some(Err(_))) => local.next(),
            _ => cold.next(),
        })
    }

    /// What an index would hold of the buffered records that touch `window`, in order of their start.
    pub fn buffered_summaries(&self, window: Window) -> Vec<Summary> {
        let points = self.buffer.points();
        let runs = run::cut(points.times()).map(|run| Summary::of_run(points, run, Stamp::default()));
        let mut all: Vec<_> =
            runs.chain(self.buffer.blocks_touching(window).map(|block| block.summary.clone())).collect();
        all.sort_by_key(|summary| summary.start);
        all
    }
}

pub fn lookup(id: StreamId, file: &FileRef, window: Window, wanted: Wanted) -> Result<Lookup<View>> {
    Ok(Lookup::new(file.view.clone(), file.meta(id)?, window).only(wanted))
}
