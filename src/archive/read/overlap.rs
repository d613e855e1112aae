//! Keeping a snapshot from giving a record twice where its layers of files share days.
//!
//! They seldom share records: a backup may be restored beside its cold copy, and a parked file may repeat the tree's.
//! Such a file gives way to those of its records that no older layer has.

use std::sync::Arc;

use super::dedupe::RAW_LOOK_BACK_NANOS;
use super::pieces::flat_map_ok;
use super::reconcile::Reconciler;
use super::snapshot::Snapshot;
use crate::archive::memory::Buffer;
use crate::archive::tree::{Catalog, FileRef, StreamFiles, files_in};
use crate::file::{Lookup, Piece};
use crate::format::keyed::Unsorted;
use crate::model::{Day, Days, Error, Result, Scheme, Selection, StreamId, Window};

/// The most that one read holds of such records.
const MAX_REST_BYTES: usize = 64 << 20;

/// Whether `file` of the tree may hold records that the `cold` files have, and not only later ones.
pub fn is_restored(id: StreamId, file: &FileRef, cold: &[FileRef], window: Window) -> Result<bool> {
    let meta = file.meta(id)?;
    for copy in files_in(cold, file.days.window()) {
        let (trailer, days) = (copy.meta(id)?.trailer, copy.days.window());
        let shared = Window::new(window.start.max(days.start), window.end.min(days.end));
        let mut entries = Lookup::new(file.view.clone(), Arc::clone(&meta), shared);
        let is_old = entries.find(|entry| !matches!(entry, Ok(entry) if entry.summary.stamp > trailer.newest));
        if trailer.file_id == meta.trailer.file_id || is_old.transpose()?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Snapshot {
    /// The cold files and those of the tree with which a parked file of `day` may share records.
    pub fn older_layers(catalog: &Catalog, stream_files: &Arc<StreamFiles>, day: Day) -> Self {
        let (near, list) = (Days::only(day).window().extended_back(RAW_LOOK_BACK_NANOS), stream_files.list.lock());
        Self::of_files(stream_files, catalog.cold().files(stream_files.id, near), list.files_in(near).to_vec())
    }

    /// Makes each selected record in `window` come from one layer only.
    pub fn drop_repeats(&mut self, window: Window, selection: &Selection) -> Result<()> {
        if self.layers().count() < 2 {
            return Ok(());
        }
        let id = self.id();
        // The tree's is the nearer of two equal files.
        let equals =
            |copy: &FileRef, file: &FileRef| file.meta(id).ok().is_some_and(|meta| copy.meta(id).ok() == Some(meta));
        self.cold.retain(|copy| !matches!(files_in(&self.files, copy.days.window()), [file] if equals(copy, file)));
        // In the other tables an item that comes twice counts once.
        if matches!(id, StreamId::Table(table) if table.scheme() != Scheme::Lines) {
            return Ok(());
        }
        let (stream_files, tree, mut rest) = (self.held().0, self.files.clone(), Rest::default());
        // A file that cannot be read stays, and fails the read that needs it.
        let is_repeating = |file: &mut FileRef| {
            !files_in(&self.cold, file.days.window()).is_empty()
                && is_restored(id, file, &self.cold, window).unwrap_or(false)
        };
        for file in Vec::from_iter(self.files.extract_if(.., is_repeating)) {
            let cold = Self::of_files(&stream_files, self.cold.clone(), Vec::new());
            rest.add(
                Self::of_files(&stream_files, Vec::new(), vec![file]),
                Reconciler::new(cold, selection.clone()),
                window,
                selection,
            )?;
        }
        for file in std::mem::take(&mut self.parked) {
            let (days, since) = (file.days.window(), file.parked.unwrap_or_default());
            let older =
                Self::of_files(&stream_files, files_in(&self.cold, days).to_vec(), files_in(&tree, days).to_vec());
            if older.has_stamps_from(since) && older.all_files().all(|file| file.meta(id).is_ok()) {
                let reconciler = Reconciler::for_parked(older, since, selection.clone());
                rest.add(Self::of_files(&stream_files, Vec::new(), vec![file]), reconciler, window, selection)?;
            } else {
                self.parked.push(file);
            }
        }
        rest.put_before(&mut self.buffer)
    }
}

/// The records that are left of the files which gave way.
#[derive(Default)]
struct Rest {
    buffer: Buffer,
    lines: Unsorted,
    line_bytes: usize,
}

impl Rest {
    fn add(&mut self, file: Snapshot, mut reconciler: Reconciler, window: Window, selection: &Selection) -> Result<()> {
        for piece in flat_map_ok(file.canonical_in(window, selection), |piece| reconciler.rest_of(piece)) {
            match piece? {
                Piece::Points(points, stamp) => self.buffer.add_points(&points, stamp),
                Piece::Block(block) => self.buffer.add_block(block),
                Piece::Item(item) => self.line_bytes += self.lines.push((&item).into()),
            }
            if self.buffer.bytes() + self.line_bytes > MAX_REST_BYTES {
                return Err(Error::TooLarge(format!(
                    "{} has two files for the same days; ask for a shorter time, or join them with \"riffstore flush\" \
                     or \"riffstore cold recall\"",
                    file.id()
                )));
            }
        }
        Ok(())
    }

    fn put_before(mut self, later: &mut Buffer) -> Result<()> {
        if self.line_bytes > 0 {
            self.lines.into_groups(Scheme::Lines)?.into_iter().for_each(|group| self.buffer.add_block(group));
        }
        if self.buffer.bytes() > 0 {
            self.buffer.add_part_of(later, Window::ALL);
            self.buffer.sort();
            *later = self.buffer;
        }
        Ok(())
    }
}
