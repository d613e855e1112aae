//! Whether an object at a place may leave its manifest: only if each of its records is here, or was purged.
//!
//! A file that is merely absent here may have been lost, and its object is then the only copy.

use std::sync::Arc;

use super::ColdStore;
use super::copy::LocalFile;
use super::place::ColdPlace;
use super::recall::concerns_one_file;
use crate::archive::change::are_same;
use crate::archive::maintain::deletions::Purged;
use crate::archive::maintain::removal::Removal;
use crate::archive::read::{Reconciler, Snapshot};
use crate::archive::tree::{Manifest, ManifestEntry, files_in};
use crate::format::Trailer;
use crate::format::deletion::Deletion;
use crate::model::{Error, Finding, Result, Selection, StreamId, Window};

/// Checks the objects of one manifest.
pub struct Accountant<'a> {
    store: &'a ColdStore,
    cold_place: &'a Arc<ColdPlace>,
    manifest: &'a Manifest,
    /// Read when it is needed, with the length that the log then had.
    purged: Option<(u64, Purged)>,
}

impl<'a> Accountant<'a> {
    pub fn new(store: &'a ColdStore, cold_place: &'a Arc<ColdPlace>, manifest: &'a Manifest) -> Self {
        Self { store, cold_place, manifest, purged: None }
    }

    /// Whether the tree, the cold layer and the recorded purges together account for every record of `entry`.
    pub fn accounts_for(&mut self, entry: &ManifestEntry) -> Result<bool> {
        let (id, days, trailer) = (entry.id(), entry.days().window(), entry.meta.trailer);
        let (stream_files, files) = self.store.catalog.files_of(id, &[self.manifest.year], &mut Vec::new());
        let files = files_in(&files, days).to_vec();
        let here = Snapshot::of_files(&stream_files, self.store.catalog.cold().files(id, days), files);
        // Sealing and packing change neither the number of records nor their stamps.
        let metas = Vec::from_iter(here.all_files().filter_map(|file| file.meta(id).ok()));
        let summary =
            |trailer: &Trailer| (trailer.file_id, trailer.records, trailer.newest, trailer.first, trailer.last);
        if metas.iter().any(|meta| summary(&meta.trailer) == summary(&trailer)) {
            return Ok(true);
        }
        let purged = self.removals(id, entry)?;
        if purged.iter().any(|removal| removal.takes_all(trailer.first, trailer.last)) {
            return Ok(true);
        }
        if metas.is_empty() && purged.is_empty() {
            return Ok(false);
        }
        let object = self.store.cold_file(self.cold_place, &self.manifest.writer, entry).file;
        let mut reconciler = Reconciler::new(here, Selection::All);
        for piece in Snapshot::of_files(&stream_files, vec![object], Vec::new()).canonical() {
            self.store.env.check_open()?;
            let piece = match piece {
                // An object that is gone or damaged is worth less than whatever is here.
                Err(error) if concerns_one_file(&error) => return Ok(!metas.is_empty()),
                piece => piece?,
            };
            let cut = |pieces: Vec<_>, removal: &Removal| {
                pieces.into_iter().flat_map(|piece| removal.rest_of(piece)).collect()
            };
            for part in purged.iter().fold(vec![piece], cut) {
                match reconciler.rest_of(part) {
                    Ok(rest) if rest.is_empty() && reconciler.differing == 0 => {}
                    Err(error @ Error::Cold { .. }) if !concerns_one_file(&error) => return Err(error),
                    _ => return Ok(false),
                }
            }
        }
        Ok(true)
    }

    /// Tells of an `entry` that is not accounted for.
    pub fn finding(&self, entry: &ManifestEntry) -> Finding {
        let path = self.store.env.root().join(entry.path());
        let copy = self.cold_place.address.of(&entry.key(&self.manifest.writer));
        let problem = format!(
            "it is missing here, wholly or in part, and no purge is recorded; its copy stays, and \"riffstore import\" \
             brings it back: {}",
            copy.display()
        );
        Finding { path, problem, ..Finding::default() }
    }

    fn removals(&mut self, id: StreamId, entry: &ManifestEntry) -> Result<Vec<Removal>> {
        let all = self.manifest;
        let is_listed = |id: StreamId| all.files.binary_search_by_key(&id, ManifestEntry::id).is_ok();
        // A purge may have run since the last look, and it is logged before it shows in the files.
        let len = self.store.deletions.deletion_log_len()?;
        let known = self.purged.take().filter(|(then, _)| *then == len);
        let purged = known.map_or_else(|| self.store.deletions.purged(is_listed).map(|purged| (len, purged)), Ok)?;
        Ok(orders_for(&self.purged.insert(purged).1, id, &entry.meta.trailer))
    }
}

/// The purges that concern the file of stream `id` with this `trailer`.
fn orders_for(purged: &Purged, id: StreamId, trailer: &Trailer) -> Vec<Removal> {
    let orders = purged.get(&id).into_iter().flatten();
    orders.filter(|order| order.concerns(trailer)).map(|order| order.removal()).collect()
}

impl ColdStore {
    /// Logs that earlier purges do not speak for these files, which are here. A later loss must not pass for a purge.
    pub fn note_kept(&self, files: &[(LocalFile, ManifestEntry)]) -> Result<()> {
        let rewriting = self.editor.lock_rewriting();
        let is_listed = |id: StreamId| files.binary_search_by_key(&id, |(_, entry)| entry.id()).is_ok();
        let (purged, mut kept) = (self.deletions.purged(is_listed)?, Vec::new());
        for (LocalFile { stream_files, file }, ManifestEntry { meta, .. }) in files {
            let Trailer { first, last, newest, .. } = meta.trailer;
            // While a first record is left that no purge covers, the loss of this file will be seen.
            if orders_for(&purged, stream_files.id, &meta.trailer).iter().any(|removal| removal.touches(first, first))
                && are_same(stream_files.list.lock().files_in(file.days.window()), std::slice::from_ref(file))
            {
                let (stream, window, years) = (meta.stream.clone(), Window::new(first, last.plus_nanos(1)), Vec::new());
                kept.push(Deletion {
                    time: self.env.now(),
                    stream,
                    window,
                    quality: None,
                    up_to: newest,
                    years,
                    is_kept: true,
                });
            }
        }
        if kept.is_empty() { Ok(()) } else { self.deletions.log_deletions(&rewriting, &kept) }
    }
}
