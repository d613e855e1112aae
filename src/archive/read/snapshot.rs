//! A stream as it is at one moment: its files at their committed lengths, and a copy of its buffers.

use std::sync::Arc;

use super::items::items_since;
use crate::archive::engine::Engine;
use crate::archive::memory::{Buffer, BufferTable, ReadLease, SMALL_COPY_BYTES};
use crate::archive::tree::{FileRef, StreamFiles, files_in, layout};
use crate::file::{Lookup, Merge, Piece, View, Wanted};
use crate::format::{Summary, run};
use crate::model::{Error, Result, Selection, Stamp, StreamId, Window};

/// Added to the offset of a local block to give its number of arrival: after all cold ones, before all parked and buffered ones.
pub const LOCAL_ARRIVAL: u64 = 1 << 62;
const PARKED_ARRIVAL: u64 = 3 << 61;
pub const BUFFERED_ARRIVAL: u64 = 1 << 63;

/// Queries may hold this part of the memory budget in copies of buffers.
const PARTS_OF_BUDGET: usize = 8;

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

/// How sure a reader has to be that no other program has changed the files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// What was listed before will do.
    Cached,
    Checked,
}

/// The years whose files of a stream are not known: with the reason, or with `None` if the year is away.
pub type Unlisted = Vec<(i32, Option<Error>)>;

impl Engine {
    /// Like [`Engine::snapshot`], for a reader that may be slow.
    pub fn lasting_snapshot(&self, id: StreamId, window: Window, look_back_nanos: i64) -> Result<Snapshot> {
        let bytes = |buffers: &BufferTable| buffers.of(id).map(|buffer| buffer.bytes_in(window)).sum();
        self.within_budget(id, bytes, || self.snapshot(id, window, look_back_nanos))
    }

    /// Takes a snapshot that copies `bytes` of the stream's buffers. While others hold too much in copies, a large buffer
    /// is written to its files instead of being copied once more.
    pub fn within_budget(
        &self,
        id: StreamId,
        bytes: impl Fn(&BufferTable) -> usize,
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
        self.snapshot_for(window, id, reach, window)
    }

    /// The files that reach into `days`, and the buffered records in `window`.
    ///
    /// A year that cannot be reached is an error if it touches what is `asked`, and otherwise counts as empty.
    pub fn snapshot_for(&self, asked: Window, id: StreamId, days: Window, window: Window) -> Result<Snapshot> {
        let (_stream_files, years) = self.years_to_read(id, days, Freshness::Checked);
        let (snapshot, mut unlisted) =
            self.gather(id, &years, [days, window], Freshness::Checked, |buffers| buffers.select(id, window));
        unlisted.retain(|(year, _)| id.is_timeless() || asked.touches_year(*year));
        snapshot.checked(unlisted, window, &Selection::All)
    }

    /// The [`StreamFiles`] has to be held from before, so that a file in a year that is new since then is on its file list.
    pub fn years_to_read(&self, id: StreamId, days: Window, freshness: Freshness) -> (Arc<StreamFiles>, Vec<i32>) {
        if freshness == Freshness::Checked && !id.is_timeless() {
            self.catalog.years.notice_moves();
        }
        (self.catalog.stream_files(id), if id.is_timeless() { Vec::new() } else { self.catalog.years_in(days) })
    }

    /// The files of every layer that reach into `days`, and what `select` takes of the buffers.
    pub fn gather(
        &self,
        id: StreamId,
        years: &[i32],
        [days, window]: [Window; 2],
        freshness: Freshness,
        select: impl FnOnce(&BufferTable) -> Buffer,
    ) -> (Snapshot, Unlisted) {
        let stream_files = self.catalog.stream_files(id);
        let (mut list, mut unlisted) = (stream_files.list.lock(), Unlisted::new());
        for &year in layout::years_to_list(id, years) {
            let listed = match freshness {
                Freshness::Cached => self.catalog.list(id, &mut list, year),
                Freshness::Checked => self.catalog.refresh(id, &mut list, year, days),
            };
            if !matches!(listed, Ok(true)) {
                unlisted.push((year, listed.err()));
            }
        }
        let (mut files, parked) = (list.files_in(days).to_vec(), list.parked_in(days).to_vec());
        if !unlisted.is_empty() {
            files.retain(|file| unlisted.iter().all(|(year, _)| *year != file.days.first.year()));
        }
        let mut cold = self.cold.layer.files(id, window);
        cold.retain(|file| days.touches(file.days.first.start(), file.days.last.end().plus_nanos(-1)));
        // A checkpoint moves records from the buffers to the file list while it holds both locks.
        let mut buffer = select(&self.buffers.lock());
        drop(list);
        buffer.sort();
        (Snapshot { stream_files, cold, files, parked, lease: self.loans.lease(buffer.bytes()), buffer }, unlisted)
    }
}

impl Snapshot {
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
        let layers = [(0, self.cold.as_slice()), (LOCAL_ARRIVAL, &self.files), (PARKED_ARRIVAL, &self.parked)];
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
            StreamId::Table(table) => Box::new(self.items(table, Selection::All).map(|item| item.map(Piece::Item))),
            _ => Box::new(Merge::new(self.pieces(Window::ALL, |_| true))),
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
