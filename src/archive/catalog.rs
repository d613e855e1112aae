//! Which files each stream has. It is only a cache of the directory listings: any of it can be dropped and read again.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};

use super::tree;
use crate::disk::Volume;
use crate::file::{Caches, Handle, Remote, Source, View};
use crate::format::Meta;
use crate::model::{Day, Days, Malformed, Result, StreamId, Time, Window};

/// When streams and files together are this many, those not in use are forgotten.
const MAX_ITEMS: usize = 300_000;

pub struct Catalog {
    root: PathBuf,
    volume: Arc<Volume>,
    caches: Arc<Caches>,
    years: RwLock<BTreeSet<i32>>,
    slots: Mutex<HashMap<StreamId, Arc<Slot>>>,
    files_seen: AtomicUsize,
}

/// A stream's place in the catalogue. Whoever uses its files holds it, so that a file never gets a second handle.
pub struct Slot {
    pub id: StreamId,
    pub shelf: Mutex<Shelf>,
    /// Held from checking what the stream has until the write that relies on it is visible.
    pub claim: Mutex<()>,
}

#[derive(Default)]
pub struct Shelf {
    listed_years: Vec<i32>,
    /// In order of their days.
    files: Vec<FileRef>,
}

/// A file with the days in its name, at its committed length.
#[derive(Clone)]
pub struct FileRef {
    pub days: Days,
    pub view: View,
}

impl Catalog {
    pub fn open(root: PathBuf, volume: Arc<Volume>, open_files: usize) -> Result<Self> {
        let years = RwLock::new(tree::years(&volume, &root)?.into_iter().collect());
        let caches = Arc::new(Caches::new(Arc::clone(&volume), open_files));
        Ok(Self { root, volume, caches, years, slots: Mutex::default(), files_seen: AtomicUsize::new(0) })
    }

    pub fn slot(&self, id: StreamId) -> Arc<Slot> {
        let mut slots = self.slots.lock();
        if slots.len() + self.files_seen.load(Relaxed) > MAX_ITEMS {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1);
            self.files_seen.store(0, Relaxed);
        }
        Arc::clone(
            slots.entry(id).or_insert_with(|| Arc::new(Slot { id, shelf: Mutex::default(), claim: Mutex::new(()) })),
        )
    }

    /// The years with files that hold any of `window`.
    pub fn years_in(&self, window: Window) -> Vec<i32> {
        if window.is_empty() {
            return Vec::new();
        }
        let (first, last) = (window.start.day().year(), window.end.plus_nanos(-1).day().year());
        self.years.read().range(first..=last).copied().collect()
    }

    /// A handle for a file that is about to be given this name.
    pub fn new_handle(&self, id: StreamId, days: Days) -> Arc<Handle> {
        self.files_seen.fetch_add(1, Relaxed);
        Handle::new(&self.caches, self.root.join(tree::file_path(id, days)))
    }

    /// A handle for a file in another place, which messages call `path`.
    pub fn remote_handle(&self, path: PathBuf, remote: Remote) -> Arc<Handle> {
        let handle = Handle::new(&self.caches, path);
        handle.redirect(remote);
        handle
    }

    /// Reads the stream's directory of `year` into `shelf`, unless that was done before.
    pub fn list(&self, id: StreamId, shelf: &mut Shelf, year: i32) -> Result<()> {
        if shelf.listed_years.contains(&year) {
            return Ok(());
        }
        let names = self.volume.list(&self.root.join(tree::directory(id, year)))?;
        if names.is_none() && id.is_timeless() {
            tree::check_absent(&self.volume, &self.root.join(tree::directory(id, year)))?;
        } else if names.is_none()
            && self.years.read().contains(&year)
            && self.volume.stat(&self.root.join(year.to_string()))?.is_none()
        {
            return Err(tree::unreachable_year(&self.root, year));
        }
        let mut files = Vec::new();
        let named = names.iter().flatten().filter_map(|name| tree::parse_name(year, name));
        for (_, days) in named.filter(|(owner, _)| *owner == id) {
            let handle = self.new_handle(id, days);
            // A link that leads nowhere stays on the shelf, so that reading it fails.
            let len = self.volume.stat(&handle.path())?.map_or(0, |stat| stat.len);
            files.push(FileRef { days, view: View { handle, len } });
        }
        if let Some([left, right]) = files.array_windows().find(|[left, right]| left.days.last >= right.days.first) {
            let other = left.view.path();
            return Err(crate::model::Error::io(
                "use this file",
                right.view.path(),
                std::io::Error::other(format!(
                    "its days overlap those of {}; move one of them out of the archive and import it",
                    other.display()
                )),
            ));
        }
        let position = shelf.files.partition_point(|file| file.days.first.year() < year);
        shelf.files.reserve_exact(files.len());
        shelf.files.splice(position..position, files);
        shelf.listed_years.push(year);
        Ok(())
    }

    /// Puts `file` in the place of all those that share a day with `days`, whose year is listed.
    pub fn replace(&self, id: StreamId, shelf: &mut Shelf, days: Days, file: Option<FileRef>) {
        if !id.is_timeless() && !self.years.read().contains(&days.first.year()) {
            self.years.write().insert(days.first.year());
        }
        if shelf.files.is_empty() {
            shelf.files.reserve_exact(1);
        }
        shelf.files.splice(positions(&shelf.files, days.window()), file);
    }
}

impl Shelf {
    /// The files of the listed years whose days reach into `window`.
    pub fn files_in(&self, window: Window) -> &[FileRef] {
        files_in(&self.files, window)
    }

    /// The last file that begins on or before `day`.
    pub fn file_up_to(&self, day: Day) -> Option<&FileRef> {
        self.files.get(self.files.partition_point(|file| file.days.first <= day).checked_sub(1)?)
    }
}

/// Those of the ordered `files` whose days reach into `window`.
pub fn files_in(files: &[FileRef], window: Window) -> &[FileRef] {
    files.get(positions(files, window)).unwrap_or_default()
}

fn positions(files: &[FileRef], window: Window) -> Range<usize> {
    let first = files.partition_point(|file| file.days.last.end() <= window.start);
    first..files.partition_point(|file| file.days.first.start() < window.end).max(first)
}

impl FileRef {
    /// The first and last instant of the days in its name: what a file with a damaged META still tells.
    pub fn named_span(&self) -> [Time; 2] {
        [self.days.first.start(), self.days.last.end().plus_nanos(-1)]
    }

    /// The META of this file of stream `id`.
    pub fn meta(&self, id: StreamId) -> Result<Arc<Meta>> {
        let meta = self.view.meta()?;
        self.check_name(id, &meta).map(|()| meta)
    }

    /// Like [`FileRef::meta`], past the cache: a change to a file must not bury damage that nobody has been told of.
    pub fn meta_on_disk(&self, id: StreamId) -> Result<Meta> {
        let meta = crate::file::read_meta(&self.view)?;
        self.check_name(id, &meta).map(|()| meta)
    }

    /// A file that was renamed, or cut back to an earlier META, would otherwise give a wrong or short answer.
    pub fn check_name(&self, id: StreamId, meta: &Meta) -> Result<()> {
        if meta.stream.id() == id && meta.trailer.days() == self.days {
            return Ok(());
        }
        let belongs = tree::file_path(meta.stream.id(), meta.trailer.days());
        let problem = Malformed::new(format!("the name does not match the content, which is {}", belongs.display()));
        Err(self.view.damaged(meta.trailer.offset, problem))
    }
}
