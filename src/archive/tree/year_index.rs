//! Keeping the index of each year, by which a file that has gone missing is noticed. It never hides a file.
//!
//! A file enters the index some time after it is made, and leaves it, durably, before it goes. So whenever the index
//! is behind, it only knows less.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::catalog::Catalog;
use super::descriptions::Descriptions;
use super::file_list::{FileRef, files_in};
use super::layout::{self, Found};
use crate::archive::env::{Env, state};
use crate::disk::{Access, Identity, SyncKind};
use crate::format::Trailer;
use crate::format::description::Described;
use crate::format::year_index::{self, IndexChange, IndexedFile, YearIndex};
use crate::model::{Days, Result, Stream, StreamId, Window};

/// Further files of a year are left to its next audit.
const MAX_PENDING: usize = 1 << 18;
/// An index is written anew once it has doubled, and has this size.
const MIN_COMPACTED_BYTES: u64 = 64 << 10;

pub struct YearIndexes {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    /// The files that the indexes lack.
    pending: Mutex<BTreeMap<i32, Vec<IndexedFile>>>,
    /// The years that are due for an audit. `None` until those without an index have been looked for.
    incomplete: Mutex<Option<BTreeSet<i32>>>,
    /// Each index as it was last written or checked. It is held while one is.
    seen: Mutex<BTreeMap<i32, Seen>>,
}

#[derive(Clone, Copy)]
struct Seen {
    identity: Identity,
    len: u64,
    /// The length from which it is compacted.
    limit: u64,
}

impl YearIndexes {
    pub fn new(env: &Arc<Env>, catalog: &Arc<Catalog>) -> Self {
        let (pending, incomplete, seen) = Default::default();
        Self { env: Arc::clone(env), catalog: Arc::clone(catalog), pending, incomplete, seen }
    }

    /// The tree has this file now. It calls no disk.
    pub fn note(&self, stream: &Stream, trailer: &Trailer) {
        let (year, mut pending) = (trailer.days().first.year(), self.pending.lock());
        match pending.entry(year).or_default() {
            _ if stream.id().is_timeless() => {}
            files if files.len() < MAX_PENDING => files.push(IndexedFile::of(stream.clone(), trailer)),
            _ => self.note_incomplete(year),
        }
    }

    pub fn note_incomplete(&self, year: i32) {
        self.incomplete.lock().iter_mut().for_each(|years| _ = years.insert(year));
    }

    /// The years whose indexes may lack files.
    pub fn take_incomplete(&self) -> BTreeSet<i32> {
        let noted = self.incomplete.lock().replace(BTreeSet::new());
        noted.unwrap_or_else(|| {
            self.catalog.years_in(Window::ALL).into_iter().filter(|year| !self.exists(*year)).collect()
        })
    }

    /// Adds the files that were noted, and returns whether there were any. An index that cannot be written only knows less.
    pub fn save(&self, descriptions: &Descriptions) -> bool {
        let years = Vec::from_iter(self.pending.lock().keys().copied());
        for &year in &years {
            let mut seen = self.seen.lock();
            let files = self.pending.lock().remove(&year).unwrap_or_default();
            let ids = BTreeSet::from_iter(files.iter().map(|file| file.stream.id()));
            let described = ids
                .into_iter()
                .filter_map(|id| Some(Described { id, revision: descriptions.revision(id)?, yields_name: false }));
            let changes =
                Vec::from_iter(files.into_iter().map(IndexChange::File).chain(described.map(IndexChange::Description)));
            if !changes.is_empty() && (!self.is_complete_here(year) || self.append(&mut seen, year, changes).is_err()) {
                self.note_incomplete(year);
            }
        }
        !years.is_empty()
    }

    /// Takes the files that share any of these days out of the indexes, durably. To be called before they go.
    pub fn forget(&self, files: impl IntoIterator<Item = (StreamId, Days)>) -> Result<()> {
        let mut by_year = BTreeMap::<i32, Vec<(StreamId, Days)>>::new();
        for (id, days) in files.into_iter().filter(|(id, _)| !id.is_timeless()) {
            by_year.entry(days.first.year()).or_default().push((id, days));
        }
        for (year, mut gone) in by_year {
            let (volume, mut seen) = (self.env.volume(), self.seen.lock());
            gone.sort_unstable();
            let is_gone = |file: &IndexedFile| {
                let up_to = gone.partition_point(|(id, days)| (*id, days.first) <= (file.stream.id(), file.days.last));
                let last = up_to.checked_sub(1).and_then(|position| gone.get(position));
                last.is_some_and(|(id, days)| *id == file.stream.id() && days.last >= file.days.first)
            };
            self.pending.lock().get_mut(&year).into_iter().for_each(|pending| pending.retain(|file| !is_gone(file)));
            let (path, changes) =
                (self.path(year), gone.iter().map(|(id, days)| IndexChange::Gone(*id, *days)).collect());
            if volume.stat(&path)?.is_some() && self.append(&mut seen, year, changes).is_err() {
                // That needs no room, and the next audit makes another.
                volume.writable().and_then(|()| volume.remove(&path))?;
                self.note_incomplete(year);
            }
            if volume.stat(&path)?.is_some() {
                volume.sync(&volume.open(&path, Access::Write)?, SyncKind::YearIndex)?;
            }
            // A run that was killed may have replaced or removed the index without a sync.
            volume.sync_directory(path.parent().unwrap_or(&path), SyncKind::YearIndex)?;
        }
        Ok(())
    }

    /// Lets `audit` bring the index of `year` up to date, and writes it if it has changed.
    pub fn revise(&self, year: i32, audit: impl FnOnce(&mut YearIndex) -> Result<()>) -> Result<()> {
        let mut seen = self.seen.lock();
        if !self.is_complete_here(year) {
            return Ok(());
        }
        let (mut index, is_sound) = self.load(year, &[])?;
        let before = index.clone();
        audit(&mut index)?;
        // A year that is write-protected is still checked against the index that it has.
        if !is_sound || index != before {
            let _ = self.write(&mut seen, year, &index);
        }
        Ok(())
    }

    pub fn remove_if_empty(&self, year: i32) {
        let _seen = self.seen.lock();
        if self.load(year, &[]).is_ok_and(|(index, is_sound)| is_sound && index.files.is_empty()) {
            let _ = self.env.volume().remove(&self.path(year));
        }
    }

    /// Those in the index of `year`. If that cannot be read, the files still tell.
    pub fn descriptions(&self, year: i32) -> Vec<Described> {
        let bytes = self.env.volume().read_whole(&self.path(year)).ok().flatten().unwrap_or_default();
        YearIndex::decode(year, &bytes).map(|(index, _)| index.descriptions.into_values().collect()).unwrap_or_default()
    }

    fn path(&self, year: i32) -> PathBuf {
        self.env.root().join(year.to_string()).join(layout::YEAR_INDEX)
    }

    fn exists(&self, year: i32) -> bool {
        !matches!(self.env.volume().stat(&self.path(year)), Ok(None))
    }

    /// Whether the year is here, and no copy may still bring files or an index.
    fn is_complete_here(&self, year: i32) -> bool {
        let years = self.catalog.years();
        matches!(years.is_here(year), Ok(true)) && years.has_existed(year) && years.check_filled(year).is_ok()
    }

    fn append(&self, seen: &mut BTreeMap<i32, Seen>, year: i32, changes: Vec<IndexChange>) -> Result<()> {
        let (volume, path) = (self.env.volume(), self.path(year));
        volume.writable()?;
        let stat = volume.stat(&path)?;
        let known = seen
            .remove(&year)
            .filter(|known| stat.is_some_and(|stat| (stat.identity, stat.len) == (known.identity, known.len)));
        if let Some(known) = known.filter(|known| known.len < known.limit) {
            let bytes = year_index::encode(year, changes.into_iter());
            volume.open(&path, Access::Write)?.write(known.len, &bytes)?;
            seen.insert(year, Seen { len: known.len + bytes.len() as u64, ..known });
            return Ok(());
        }
        let (mut index, is_sound) = self.load(year, &changes)?;
        if !is_sound {
            self.note_incomplete(year);
        }
        changes.into_iter().for_each(|change| index.apply(change));
        self.write(seen, year, &index)
    }

    /// An index without files is removed, so that a year which has moved to a cold place leaves an empty directory.
    fn write(&self, seen: &mut BTreeMap<i32, Seen>, year: i32, index: &YearIndex) -> Result<()> {
        let (volume, path, bytes) = (self.env.volume(), self.path(year), year_index::encode(year, index.changes()));
        seen.remove(&year);
        volume.writable()?;
        if index.files.is_empty() {
            return volume.stat(&path)?.map_or(Ok(()), |_| volume.remove(&path));
        }
        self.env.check_space_to_rewrite(path.parent().unwrap_or(&path), bytes.len() as u64)?;
        state::replace(volume, &path, &bytes)?;
        let limit = MIN_COMPACTED_BYTES.max(2 * bytes.len() as u64);
        seen.extend(volume.stat(&path)?.map(|stat| (year, Seen { identity: stat.identity, len: stat.len, limit })));
        Ok(())
    }

    /// What can be believed of the index, and whether that is all of a file. `coming` are about to be added.
    fn load(&self, year: i32, coming: &[IndexChange]) -> Result<(YearIndex, bool)> {
        let path = self.path(year);
        let Some(bytes) = self.env.volume().read_whole(&path)? else { return Ok(Default::default()) };
        let problem = match YearIndex::decode(year, &bytes) {
            Ok((index, len)) if !self.is_foreign(year, &index, coming)? => return Ok((index, len == bytes.len())),
            Ok(_) => "it lists none of the files that are there".to_owned(),
            Err(problem) => problem.to_string(),
        };
        tracing::warn!("{}: {problem}, so it is made anew", path.display());
        Ok(Default::default())
    }

    /// Whether none of its files is there, while others are that it cannot have missed by being behind.
    fn is_foreign(&self, year: i32, index: &YearIndex, coming: &[IndexChange]) -> Result<bool> {
        let (volume, root) = (self.env.volume(), self.env.root());
        for IndexedFile { stream, days, file_id, .. } in index.files.values() {
            // An older copy of a file has fewer days, and so another name.
            let (_stream_files, files) = self.catalog.files_of(stream.id(), &[year], &mut Vec::new());
            let is_another = |file: &FileRef| file.meta(stream.id()).is_ok_and(|meta| meta.trailer.file_id != *file_id);
            if !files_in(&files, days.window()).iter().all(is_another) {
                return Ok(false);
            }
        }
        let coming =
            coming.iter().filter_map(|change| if let IndexChange::File(file) = change { Some(file) } else { None });
        let pending = self.pending.lock().get(&year).cloned().unwrap_or_default();
        let (own, mut has_others) = (BTreeSet::from_iter(coming.chain(&pending).map(|file| file.stream.id())), false);
        layout::walk(volume, root, year, &mut |found| {
            has_others |= matches!(found, Found::File(id) if !own.contains(&id));
            Ok(())
        })?;
        Ok(has_others && !index.files.is_empty())
    }
}
