//! The files of one stream, as far as they are known.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::layout;
use crate::file::{Source, View};
use crate::format::Meta;
use crate::model::{Day, Days, Malformed, Result, Stamp, StreamId, Time, Window};

/// A stream's place in the catalogue. Whoever uses its files holds it, so that a file never gets a second handle.
pub struct StreamFiles {
    pub id: StreamId,
    pub list: Mutex<FileList>,
    /// Held from checking what the stream has until the write that relies on it is visible.
    pub claim: Mutex<()>,
}

#[derive(Default)]
pub struct FileList {
    listings: Vec<Listing>,
    /// Those of the tree, in order of their days.
    files: Vec<FileRef>,
    /// The parked files, one for each day, in order.
    parked: Vec<FileRef>,
    change: Weak<()>,
}

/// What was seen of a stream's directory in one year.
#[derive(Clone, Copy)]
pub struct Listing {
    pub year: i32,
    /// Of the directory's identity and time of change, or `None` if there was no directory.
    pub fingerprint: Option<u32>,
    /// The epoch in which that was last compared with the disk.
    pub checked: u32,
    pub trust: Trust,
}

/// A time of change is coarse, so it proves a listing current only if it was already old when that was made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// This archive has changed the directory since, and the file list with it. That holds until the epoch ends.
    OwnChange,
    /// The fingerprint is new, and holds until the epoch ends.
    Fresh,
    Confirmed,
}

/// While this lives, the stream's files may hold bytes and have names that are not committed. Only the file list counts.
#[must_use]
pub struct Changing(#[expect(dead_code, reason = "it is only held")] Arc<()>);

/// A file with the days in its name, at its committed length.
#[derive(Clone)]
pub struct FileRef {
    pub days: Days,
    pub view: View,
    /// Set if the file is parked. The other layers may then have its records too, but not under an earlier stamp.
    pub parked: Option<Stamp>,
}

impl FileList {
    /// The files of the listed years whose days reach into `window`.
    pub fn files_in(&self, window: Window) -> &[FileRef] {
        files_in(&self.files, window)
    }

    pub fn parked_in(&self, window: Window) -> &[FileRef] {
        files_in(&self.parked, window)
    }

    /// The files of one layer whose days reach into `window`.
    pub fn layer_in(&self, is_parked: bool, window: Window) -> &[FileRef] {
        if is_parked { self.parked_in(window) } else { self.files_in(window) }
    }

    /// The last file that begins on or before `day`.
    pub fn file_up_to(&self, day: Day) -> Option<&FileRef> {
        self.files.get(self.files.partition_point(|file| file.days.first <= day).checked_sub(1)?)
    }

    /// Puts `file` in the place of all those of its layer that share a day with `days`, whose year is listed.
    pub fn replace(&mut self, is_parked: bool, days: Days, file: Option<FileRef>) {
        if let Some(listing) = self.listing_mut(days.first.year()).filter(|_| !is_parked) {
            listing.trust = Trust::OwnChange;
        }
        let files = if is_parked { &mut self.parked } else { &mut self.files };
        if files.is_empty() {
            files.reserve_exact(1);
        }
        files.splice(positions(files, days.window()), file);
    }

    pub fn listing_mut(&mut self, year: i32) -> Option<&mut Listing> {
        let position = self.listings.binary_search_by_key(&year, |listing| listing.year).ok()?;
        self.listings.get_mut(position)
    }

    /// Makes the next comparison with the disk look for a directory that was absent a moment ago.
    pub fn doubt_absence(&mut self, year: i32) {
        let is_absent = |listing: &&mut Listing| listing.fingerprint.is_none() && listing.trust == Trust::Fresh;
        if let Some(listing) = self.listing_mut(year).filter(is_absent) {
            listing.checked = listing.checked.wrapping_sub(1);
        }
    }

    pub fn listed_years(&self) -> Vec<i32> {
        self.listings.iter().map(|listing| listing.year).collect()
    }

    /// `files` are all that the year has, in order.
    pub fn set_year(&mut self, listing: Listing, files: Vec<FileRef>) {
        self.forget_year(listing.year);
        let position = self.files.partition_point(|file| file.days.first.year() < listing.year);
        self.files.reserve_exact(files.len());
        self.files.splice(position..position, files);
        self.listings.reserve_exact(1);
        self.listings.insert(self.listings.partition_point(|other| other.year < listing.year), listing);
    }

    pub fn forget_year(&mut self, year: i32) {
        if let Ok(position) = self.listings.binary_search_by_key(&year, |listing| listing.year) {
            self.listings.remove(position);
            self.files.drain(positions(&self.files, layout::year_window(year)));
        }
    }

    pub fn begin_change(&mut self) -> Changing {
        let token = self.change.upgrade().unwrap_or_default();
        self.change = Arc::downgrade(&token);
        Changing(token)
    }

    pub fn is_changing(&self) -> bool {
        self.change.strong_count() > 0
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
    /// A file of the tree, or of a place.
    pub fn new(days: Days, view: View) -> Self {
        Self { days, view, parked: None }
    }

    /// Where this file of stream `id` lies, relative to the data directory.
    pub fn path(&self, id: StreamId) -> PathBuf {
        layout::path_in_layer(id, self.days, self.parked)
    }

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
        let belongs = layout::file_path(meta.stream.id(), meta.trailer.days());
        let problem = Malformed::new(format!("the name does not match the content, which is {}", belongs.display()));
        Err(self.view.damaged(meta.trailer.offset, problem))
    }
}
