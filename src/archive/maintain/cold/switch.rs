//! Taking files from one layer to the other. The moment of change is the renaming of the new marker.
//!
//! A plan names that marker's revision. If recovery finds it, it finishes the changes to the tree; if not, none began.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::ColdStore;
use super::copy::LocalFile;
use super::place::ColdPlace;
use crate::archive::change::{FileChanged, Layer, MAX_PINNED_FILES, Rewriting, are_same};
use crate::archive::tree::{Catalog, Changing, FileRef, Manifest, ManifestEntry, StreamFiles, layout};
use crate::disk::SyncKind;
use crate::file::View;
use crate::format::Trailer;
use crate::format::plan::Step;
use crate::model::{Days, Result};

/// What becomes of some days of a stream.
pub struct Change {
    stream_files: Arc<StreamFiles>,
    days: Days,
    /// All that the tree had for these days when the change was prepared.
    local: Vec<FileRef>,
    way: Way,
}

enum Way {
    /// The one local file gives way to its copy.
    Out(ManifestEntry),
    /// The files of both layers give way to a durable draft.
    In(Box<Trailer>),
}

impl Change {
    pub fn departure(LocalFile { stream_files, file }: LocalFile, copy: ManifestEntry) -> Self {
        Self { stream_files, days: file.days, local: vec![file], way: Way::Out(copy) }
    }

    pub fn arrival(stream_files: Arc<StreamFiles>, days: Days, local: Vec<FileRef>, draft: Trailer) -> Self {
        Self { stream_files, days, local, way: Way::In(Box::new(draft)) }
    }

    /// `None` if the local files have changed, by a write or by another program.
    fn begin(&self, catalog: &Catalog) -> Option<Changing> {
        let (mut list, Self { stream_files, days, local, .. }) = (self.stream_files.list.lock(), self);
        let is_here = matches!(catalog.refresh(stream_files.id, &mut list, days.first.year(), days.window()), Ok(true));
        let is_current = is_here && are_same(list.files_in(days.window()), local);
        is_current.then(|| list.begin_change())
    }

    /// The draft, and the name that it gets.
    fn renaming(&self) -> Option<(PathBuf, PathBuf)> {
        let Way::In(draft) = &self.way else { return None };
        Some((
            layout::temporary_path(self.stream_files.id, self.days),
            layout::file_path(self.stream_files.id, draft.days()),
        ))
    }

    fn removals(&self) -> impl Iterator<Item = PathBuf> {
        let kept = self.renaming().map(|(_, name)| name);
        let paths = self.local.iter().map(|file| layout::file_path(self.stream_files.id, file.days));
        paths.filter(move |path| Some(path) != kept.as_ref())
    }
}

impl ColdStore {
    /// Applies those `changes` whose local files are still as they were to the tree and to `marker`, which is the
    /// present one. Returns how many files and records entered or left the cold layer.
    pub fn switch(
        &self,
        _: &Rewriting,
        cold_place: &Arc<ColdPlace>,
        mut marker: Manifest,
        changes: Vec<Change>,
    ) -> Result<(u64, u64)> {
        let mut plan = self.editor.lock_plan()?;
        let mut begun = Vec::new();
        let is_current = |change: &Change| change.begin(&self.catalog).map(|changing| begun.push(changing)).is_some();
        let (changes, stale): (Vec<_>, Vec<_>) = changes.into_iter().partition(is_current);
        stale
            .iter()
            .filter_map(Change::renaming)
            .try_for_each(|(draft, _)| self.env.volume().remove(&self.env.root().join(draft)))?;
        if changes.is_empty() {
            return Ok((0, 0));
        }
        let leaving = changes.iter().filter(|change| matches!(change.way, Way::Out(_)));
        self.index.year_indexes().forget(leaving.map(|change| (change.stream_files.id, change.days)))?;
        let mut unlinked = self.editor.links().barrier();
        for change @ Change { stream_files, local, .. } in &changes {
            let draft = change.renaming().map(|(draft, _)| self.env.root().join(draft));
            let paths = local.iter().map(|file| file.view.handle.path());
            self.editor.links().hand_over((stream_files.id, marker.year), paths, draft.as_deref(), &mut unlinked)?;
        }
        unlinked.finish()?;
        let counts = amend(&mut marker, &changes);
        let (name, (revision, bytes)) = (layout::marker_name(marker.year), marker.revise()?);
        let (path, temporary) = (self.env.root().join(&name), self.env.root().join(format!(".{name}.new")));
        let file = self.env.volume().recreate(&temporary)?;
        file.write(0, &bytes).inspect_err(|_| _ = self.env.volume().remove(&temporary))?;
        self.env.volume().sync(&file, SyncKind::Marker)?;

        let renames = changes.iter().filter_map(Change::renaming).collect();
        let removals = changes.iter().flat_map(Change::removals).collect();
        let steps = vec![Step::Switch { revision, marker: name.into(), renames, removals }];
        plan.begin(&steps)?;
        let renamed = self.env.volume().rename(&temporary, &path);
        let renamed = renamed.and_then(|()| self.env.volume().sync_directory(self.env.root(), SyncKind::MarkerName));
        renamed.map_err(|cause| self.env.volume().stop_writes(cause))?;
        let applied = self.apply_changes(cold_place, &marker.writer, &changes);
        let (year, is_empty) = (marker.year, marker.files.is_empty());
        match is_empty {
            true => self.markers.lock().remove(&year),
            false => self.markers.lock().insert(year, Arc::new(marker)),
        };
        if applied.is_err() {
            plan.abandon(steps)?;
        }
        plan.end()?;
        self.catalog.fences().check_year(year)?;
        let directories = applied.unwrap_or_default();

        // This only tidies up: an empty marker or directory means nothing.
        if is_empty {
            self.env.volume().remove(&path)?;
        }
        if directories.iter().all(|directory| {
            self.env.volume().list(directory).is_ok_and(|names| names.is_none_or(|names| names.is_empty()))
        }) {
            self.index.year_indexes().remove_if_empty(year);
        }
        let year = self.env.root().join(year.to_string());
        for directory in &directories {
            let mut below_year = directory.ancestors().take_while(|directory| *directory != year);
            let _ = below_year.try_for_each(|directory| self.env.env_options().disk.remove_directory(directory));
        }
        Ok(counts)
    }

    /// Shows readers the changes, and makes them durable. Returns the directories that they touch.
    fn apply_changes(
        &self,
        cold_place: &Arc<ColdPlace>,
        writer: &str,
        changes: &[Change],
    ) -> Result<BTreeSet<PathBuf>> {
        let (mut directories, mut outcome) = (BTreeSet::new(), Ok(()));
        // The marker has changed for all of them, so one that fails must not keep readers from the others.
        for change in changes {
            let shown = self.show(cold_place, writer, change);
            let removed = shown.and_then(|()| {
                change.removals().try_for_each(|path| self.env.volume().remove(&self.env.root().join(path)))
            });
            outcome = outcome.and(removed);
            directories
                .insert(self.env.root().join(layout::directory(change.stream_files.id, change.days.first.year())));
        }
        outcome?;
        let mut barrier = self.env.barrier(directories.len(), SyncKind::Removal, SyncKind::Removal);
        directories.iter().map(AsRef::<Path>::as_ref).for_each(|directory| barrier.add_directory(directory));
        barrier.finish().map(|()| directories)
    }

    fn show(&self, cold_place: &Arc<ColdPlace>, writer: &str, change: &Change) -> Result<()> {
        let Change { stream_files, days, local, way } = change;
        let mut list = stream_files.list.lock();
        // The file list has one reference and the change another. With the file list locked, no reader can join.
        for handle in local.iter().map(|file| &file.view.handle).filter(|handle| Arc::strong_count(handle) > 2) {
            let is_pinned = handle.pinned_in_all() < MAX_PINNED_FILES && handle.pin().is_ok();
            match way {
                _ if is_pinned => {}
                Way::Out(copy) => handle.redirect(cold_place.remote(writer, copy)),
                Way::In(_) => handle.pin().unwrap_or_else(|error| tracing::warn!("a read will fail: {error}")),
            }
        }
        match way {
            Way::Out(copy) => {
                self.catalog.cold().add(self.cold_file(cold_place, writer, copy));
                self.editor.announce(&FileChanged { gone: local, ..FileChanged::found(Layer::Cold, &copy.meta) });
                list.replace(false, *days, None);
            }
            Way::In(draft) => {
                let handle = self.catalog.new_handle(layout::file_path(stream_files.id, draft.days()));
                let (temporary, name) =
                    (self.env.root().join(layout::temporary_path(stream_files.id, *days)), handle.path());
                let renamed = self.env.volume().rename(&temporary, &name);
                // Until the plan is settled, the draft is read under the name that it has.
                let handle = if renamed.is_ok() { handle } else { self.catalog.new_handle(temporary) };
                list.replace(false, *days, Some(FileRef::new(draft.days(), View { handle, len: draft.used_bytes })));
                self.catalog.cold().remove(stream_files.id, *days);
                let (stream, now) = (&stream_files.id.into(), Some((Layer::Tree, &**draft)));
                self.editor.announce(&FileChanged { stream, gone: local, now, is_append: false });
                renamed?;
                self.index.year_indexes().note(stream, draft);
            }
        }
        self.catalog.forget_missing(stream_files.id, *days);

        Ok(())
    }
}

/// Returns how many files and records it gains or loses.
fn amend(marker: &mut Manifest, changes: &[Change]) -> (u64, u64) {
    let (mut gained, mut lost) = (Vec::new(), Vec::new());
    for change in changes {
        match &change.way {
            Way::Out(copy) => gained.push(copy.clone()),
            Way::In(_) => lost.extend_from_slice(marker.files_in(change.stream_files.id, change.days)),
        }
    }
    let records = gained.iter().chain(&lost).map(|entry| entry.meta.trailer.records).sum();
    let counts = ((gained.len() + lost.len()) as u64, records);
    let lost: BTreeSet<_> = lost.iter().map(|entry| (entry.id(), entry.days())).collect();
    marker.files.retain(|entry| !lost.contains(&(entry.id(), entry.days())));
    marker.add(gained);
    counts
}
