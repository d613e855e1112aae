//! Which files each stream has. It is only a cache of the directory listings: any of it can be dropped and read again.
//!
//! Other programs delete, restore and move files, so a listing is compared with the disk before it is relied on.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::cold_layer::ColdLayer;
use super::damage::DamagedFile;
use super::fences::Fences;
use super::file_list::{FileList, FileRef, Listing, StreamFiles, Trust, files_in};
use super::layout::{self, Found};
use super::parking::Parking;
use super::years::Years;
use crate::archive::env::Env;
use crate::file::{Caches, Handle, Remote, View};
use crate::model::{Day, Days, Error, Result, StreamId, Window};

/// When streams and files together are this many, those not in use are forgotten.
const MAX_ITEMS: usize = 300_000;
/// Further files that disappear are only logged.
const MAX_MISSING: usize = 10_000;

pub struct Catalog {
    env: Arc<Env>,
    caches: Arc<Caches>,
    years: Years,
    fences: Fences,
    parking: Parking,
    cold: ColdLayer,
    /// What the last run, or this one, has saved of damaged and missing files.
    pub(super) saved_damage: Mutex<Vec<DamagedFile>>,
    streams: Mutex<HashMap<StreamId, Arc<StreamFiles>>>,
    files_seen: AtomicUsize,
    /// How many files other programs have deleted or replaced.
    files_lost: AtomicU32,
    /// The files that have disappeared from a year that is still here.
    missing: Mutex<BTreeMap<(StreamId, Day), Days>>,
}

impl Catalog {
    /// After a stop that was not clean, the years that have gone since are not forgotten.
    pub fn open(env: &Arc<Env>, was_clean_stop: bool) -> Result<Self> {
        let years = Years::open(env.root().to_owned(), Arc::clone(env.volume()), was_clean_stop)?;
        let caches = Arc::new(Caches::new(Arc::clone(env.volume()), env.options().open_files));
        let (fences, parking, cold, saved_damage, streams, files_seen, files_lost, missing) = Default::default();
        let env = Arc::clone(env);
        Ok(Self { env, caches, years, fences, parking, cold, saved_damage, streams, files_seen, files_lost, missing })
    }

    pub(super) fn env(&self) -> &Env {
        &self.env
    }

    pub fn caches(&self) -> &Caches {
        &self.caches
    }

    pub fn years(&self) -> &Years {
        &self.years
    }

    pub fn fences(&self) -> &Fences {
        &self.fences
    }

    pub fn parking(&self) -> &Parking {
        &self.parking
    }

    pub fn cold(&self) -> &ColdLayer {
        &self.cold
    }

    pub fn stream_files(&self, id: StreamId) -> Arc<StreamFiles> {
        let mut streams = self.streams.lock();
        if streams.len() + self.files_seen.load(Relaxed) > MAX_ITEMS {
            let has_damage = self.caches.damaged_files() > 0;
            streams.retain(|_, stream_files| {
                Arc::strong_count(stream_files) > 1 || (has_damage && !damaged_of(stream_files).is_empty())
            });
            self.files_seen.store(0, Relaxed);
        }
        Arc::clone(
            streams
                .entry(id)
                .or_insert_with(|| Arc::new(StreamFiles { id, list: Mutex::default(), claim: Mutex::new(()) })),
        )
    }

    /// The years that hold any of `window`.
    pub fn years_in(&self, window: Window) -> Vec<i32> {
        self.years.within(window)
    }

    /// A handle for a file that is about to be given this name, which is relative to the data directory.
    pub fn new_handle(&self, path: PathBuf) -> Arc<Handle> {
        self.files_seen.fetch_add(1, Relaxed);
        Handle::new(&self.caches, self.env.root().join(path))
    }

    /// A handle for a file in another place, which messages call `path`.
    pub fn remote_handle(&self, path: PathBuf, remote: Remote) -> Arc<Handle> {
        let handle = Handle::new(&self.caches, path);
        handle.redirect(remote);
        handle
    }

    /// Reads the stream's directory of `year` into `list`, unless that was done before. False if the year is away.
    pub fn list(&self, id: StreamId, list: &mut FileList, year: i32) -> Result<bool> {
        let is_listed = list.listing_mut(year).is_some();
        if is_listed && list.is_changing() {
            return Ok(true);
        }
        let is_here = id.is_timeless() || self.years.is_here(year)?;
        let fenced = if is_here { self.fences.check(id, year) } else { Ok(()) };
        if !is_here || fenced.is_err() {
            list.forget_year(year);
            return fenced.map(|()| false);
        }
        if is_listed { Ok(true) } else { self.read_directory(id, list, year, self.fingerprint(id, year)?) }
    }

    /// Like [`Catalog::list`], and takes in what other programs have done to the directory and to the files in `window`.
    pub fn refresh(&self, id: StreamId, list: &mut FileList, year: i32, window: Window) -> Result<bool> {
        let (was_listed, is_here) = (list.listing_mut(year).is_some(), self.list(id, list, year)?);
        // Once writes have stopped, the disk may hold the half of a change that the next start undoes.
        if !was_listed || list.is_changing() || self.env.volume().writable().is_err() {
            return Ok(is_here);
        }
        let Some(listing) = list.listing_mut(year) else { return Ok(is_here) };
        let epoch = self.years.epoch();
        let (is_same_epoch, trust) = (listing.checked == epoch, listing.trust);
        if listing.fingerprint.is_none() && is_same_epoch && trust == Trust::Fresh {
            return Ok(true);
        }
        let fingerprint = self.fingerprint(id, year)?;
        let is_current = match trust {
            Trust::OwnChange => is_same_epoch && fingerprint.is_some(),
            Trust::Fresh => is_same_epoch && fingerprint == listing.fingerprint,
            Trust::Confirmed => fingerprint == listing.fingerprint,
        };
        if is_current {
            let trust = if trust == Trust::OwnChange { Trust::Fresh } else { trust };
            *listing = Listing { year, fingerprint, checked: epoch, trust };
        }
        if !is_current && !self.read_directory(id, list, year, fingerprint)? {
            return Ok(false);
        }
        let year_window = layout::year_window(year);
        let window = Window::new(window.start.max(year_window.start), window.end.min(year_window.end));
        let mut stale = Vec::new();
        for file in list.files_in(window).iter().filter(|file| !file.view.handle.is_refused()) {
            if !self.env.volume().stat(&file.view.handle.path())?.is_some_and(|stat| file.view.is_described_by(&stat)) {
                stale.push(file.days);
            }
        }
        if stale.is_empty() { Ok(true) } else { self.read_names(id, list, year, fingerprint, &stale) }
    }

    /// Compares all that is known with the disk. A failure is met again by whoever uses that stream.
    pub fn refresh_all(&self) {
        self.years.refresh();
        for stream_files in self.all_streams() {
            let mut list = stream_files.list.lock();
            list.listed_years()
                .into_iter()
                .for_each(|year| drop(self.refresh(stream_files.id, &mut list, year, Window::ALL)));
        }
    }

    /// Visits everything in `year`, or with `None` outside the years, for as long as `visit` succeeds.
    pub(super) fn walk(&self, year: Option<i32>, visit: &mut dyn FnMut(Found) -> Result<()>) -> Result<()> {
        let Some(year) = year else { return layout::walk_timeless(self.env.volume(), self.env.root(), visit) };
        match self.years.look_again(year) {
            Ok(true) => {}
            Ok(false) => return Ok(()),
            Err(cause) => return visit(Found::Unreadable(cause)),
        }
        let mut failure = None;
        layout::walk(self.env.volume(), self.env.root(), year, &mut |found| {
            if let Found::Unreadable(cause) = &found {
                failure = Some(cause.clone());
            }
            visit(found)
        })?;
        self.years.note_walked(year, failure);
        Ok(())
    }

    /// Rises whenever another program is seen to have moved a year, or deleted or replaced a file.
    pub fn outside_changes(&self) -> u32 {
        self.years.changes().wrapping_add(self.files_lost.load(Relaxed))
    }

    /// The files in which damage has been met.
    pub fn damaged_files(&self) -> Vec<(StreamId, FileRef)> {
        let streams = if self.caches.damaged_files() > 0 { self.all_streams() } else { Vec::new() };
        streams
            .iter()
            .flat_map(|stream_files| damaged_of(stream_files).into_iter().map(|file| (stream_files.id, file)))
            .collect()
    }

    /// The files that are known to have disappeared, except with their year. It calls no disk.
    pub fn missing_files(&self) -> Vec<(StreamId, Days)> {
        let (away, mut missing) = (self.years.absences().away, self.missing.lock());
        missing.retain(|(id, day), _| id.is_timeless() || !away.contains(&day.year()));
        missing.iter().map(|((id, _), days)| (*id, *days)).collect()
    }

    /// Fails if a file with this day may yet be put back or copied in, which would overwrite one that is made now.
    pub fn check_nothing_awaited(&self, id: StreamId, day: Day) -> Result<()> {
        if let Some(days) = self.missing_in(id, Days::only(day)) {
            let cause =
                "it has disappeared; put it back, or run \"riffstore forget\" with its path to go on without it";
            return Err(Error::io(
                "write to this file",
                self.env.root().join(layout::file_path(id, days)),
                io::Error::other(cause),
            ));
        }
        if id.is_timeless() { Ok(()) } else { self.years.check_filled(day.year()) }
    }

    /// The days of a missing file that shares any of `days`. A file that is given those would overlap it once it is back.
    pub fn missing_in(&self, id: StreamId, days: Days) -> Option<Days> {
        let missing = self.missing.lock();
        let ((owner, _), last) = missing.range(..=(id, days.last)).next_back()?;
        (*owner == id && last.last >= days.first).then_some(*last)
    }

    /// A file had disappeared in an earlier run.
    pub fn note_missing(&self, id: StreamId, days: Days) {
        self.missing.lock().insert((id, days.first), days);
    }

    /// The files that began on these days are back, or are no longer wanted.
    pub fn forget_missing(&self, id: StreamId, days: Days) {
        self.missing.lock().extract_if((id, days.first)..=(id, days.last), |_, _| true).for_each(drop);
    }

    fn all_streams(&self) -> Vec<Arc<StreamFiles>> {
        self.streams.lock().values().cloned().collect()
    }

    fn fingerprint(&self, id: StreamId, year: i32) -> Result<Option<u32>> {
        let stat = self.env.volume().stat(&self.env.root().join(layout::directory(id, year)))?;
        let hasher = foldhash::quality::FixedState::default();
        Ok(stat.map(|stat| hasher.hash_one((stat.identity.device, stat.identity.inode, stat.changed_nanos)) as u32))
    }

    fn read_directory(&self, id: StreamId, list: &mut FileList, year: i32, fingerprint: Option<u32>) -> Result<bool> {
        self.read_names(id, list, year, fingerprint, &[])
    }

    /// The files that are known keep their handles, unless their days are among the `stale` ones.
    fn read_names(
        &self,
        id: StreamId,
        list: &mut FileList,
        year: i32,
        fingerprint: Option<u32>,
        stale: &[Days],
    ) -> Result<bool> {
        let directory = self.env.root().join(layout::directory(id, year));
        let names = if fingerprint.is_some() { self.env.volume().list(&directory)? } else { None };
        if names.is_none() && id.is_timeless() {
            layout::check_absent(self.env.volume(), &directory)?;
        } else if names.is_none() && !self.is_year_here(year, !list.files_in(layout::year_window(year)).is_empty())? {
            list.forget_year(year);
            return Ok(false);
        }
        let named = names.iter().flatten().filter_map(|name| layout::parse_name(year, name));
        let mut files: Vec<FileRef> = Vec::new();
        for (_, days) in named.filter(|(owner, _)| *owner == id) {
            let file = match files.pop_if(|earlier| earlier.days.last >= days.first) {
                Some(earlier) => self.overlapping(id, &earlier, days),
                None => self.known_or_new(id, list, days, stale.contains(&days))?,
            };
            files.push(file);
        }
        for known in list.files_in(layout::year_window(year)) {
            self.note_fate(id, known, files_in(&files, known.days.window()));
        }
        let (checked, fingerprint) = (self.years.epoch(), fingerprint.filter(|_| names.is_some()));
        let was_old = |before: &mut Listing| before.fingerprint == fingerprint && before.checked != checked;
        let is_confirmed = fingerprint.is_some() && list.listing_mut(year).is_some_and(was_old);
        let trust = if is_confirmed { Trust::Confirmed } else { Trust::Fresh };
        list.set_year(Listing { year, fingerprint, checked, trust }, files);
        Ok(true)
    }

    /// Of a year in which a stream has no directory. That is usual, so a closer look needs a reason.
    fn is_year_here(&self, year: i32, had_files: bool) -> Result<bool> {
        let is_gone = || {
            Ok(self.years.has_existed(year)
                && self.env.volume().stat(&self.env.root().join(year.to_string()))?.is_none())
        };
        if had_files || is_gone()? { self.years.look_again(year) } else { Ok(true) }
    }

    fn known_or_new(&self, id: StreamId, list: &FileList, days: Days, is_stale: bool) -> Result<FileRef> {
        let path = layout::file_path(id, days);
        if let [known] = list.files_in(days.window())
            && (known.days == days && !is_stale && !known.view.handle.is_refused())
            && known.view.handle.path() == self.env.root().join(&path)
        {
            return Ok(known.clone());
        }
        let handle = self.new_handle(path);
        // A link that leads nowhere stays on the file list, so that reading it fails.
        let stat = self.env.volume().stat(&handle.path())?;
        let view = View { handle, len: stat.map_or(0, |stat| stat.len) };
        stat.inspect(|stat| _ = view.is_described_by(stat));
        self.forget_missing(id, days);
        Ok(FileRef::new(days, view))
    }

    /// Stands for files that share days. Serving both could double records, and serving one could hide some.
    fn overlapping(&self, id: StreamId, earlier: &FileRef, days: Days) -> FileRef {
        let (other, handle) = (earlier.view.handle.path(), self.new_handle(layout::file_path(id, days)));
        let cause =
            format!("its days overlap those of {}; move one of them out of the archive and import it", other.display());
        handle.refuse(Error::io("use this file", handle.path(), io::Error::other(cause)));
        FileRef::new(earlier.days.join(days), View { handle, len: 0 })
    }

    /// Tells what another program has done to a file, whose days these others have now.
    fn note_fate(&self, id: StreamId, known: &FileRef, now: &[FileRef]) {
        if known.view.handle.is_refused() || now.iter().any(|file| file.view.is_same_file(&known.view)) {
            return;
        }
        self.files_lost.fetch_add(1, Relaxed);
        // A file that is still being copied in only grows.
        if now.iter().all(|file| file.view.len < known.view.len && !file.view.handle.is_refused()) {
            let fate = if now.is_empty() { "has disappeared" } else { "was replaced by a shorter file" };
            tracing::warn!("{}: it {fate}, and not by riffstore's doing", known.view.handle.path().display());
        }
        let mut missing = self.missing.lock();
        if now.is_empty() && missing.len() < MAX_MISSING {
            missing.insert((id, known.days.first), known.days);
        }
    }
}

fn damaged_of(stream_files: &StreamFiles) -> Vec<FileRef> {
    let list = stream_files.list.lock();
    let files = list.files_in(Window::ALL).iter().chain(list.parked_in(Window::ALL));
    files.filter(|file| file.view.handle.is_damaged()).cloned().collect()
}
