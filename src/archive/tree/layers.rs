//! A stream's files in all three layers at one moment: cold, in the tree, and parked.

use std::sync::Arc;
use std::time::Duration;

use super::catalog::Catalog;
use super::file_list::{FileRef, StreamFiles};
use super::layout;
use crate::model::{Error, Finding, StreamId, Window};

/// How sure a reader has to be that no other program has changed the files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// What was listed before will do.
    Cached,
    /// It will do if the year's last file was compared with the disk within this time.
    Lately(Duration),
    Checked,
}

/// The years whose files of a stream are not known: with the reason, or with `None` if the year is away.
pub type Unlisted = Vec<(i32, Option<Error>)>;

/// Each layer may share days with those before it, and its records arrived later.
#[derive(Clone)]
pub struct Layers {
    pub stream_files: Arc<StreamFiles>,
    pub cold: Vec<FileRef>,
    pub files: Vec<FileRef>,
    pub parked: Vec<FileRef>,
}

impl Layers {
    /// The oldest layer comes first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &FileRef> {
        self.cold.iter().chain(&self.files).chain(&self.parked)
    }
}

fn is_last_checked(files: &[FileRef], age: Duration) -> bool {
    files.last().is_some_and(|last| last.view.was_checked_within(age))
}

impl Catalog {
    /// Like [`Catalog::layers`], without a call to the disk or a wait for one. It is `None` unless `window` has files
    /// only in one year of the tree, and all of them were compared with the disk within `age`.
    pub fn checked_lately<T>(
        &self,
        id: StreamId,
        window: Window,
        age: Duration,
        meanwhile: impl FnOnce() -> T,
    ) -> Option<(Layers, T)> {
        let stream_files = self.stream_files(id);
        let list = stream_files.list.try_lock()?;
        let files = list.files_in(window);
        let is_plain = window.start.day().year() == window.end.plus_nanos(-1).day().year()
            && list.parked_in(window).is_empty()
            && !self.cold().has_any(id, window);
        if !is_plain || files.is_empty() || !files.iter().all(|file| file.view.was_checked_within(age)) {
            return None;
        }
        let (files, seen) = (files.to_vec(), meanwhile());
        drop(list);
        Some((Layers { stream_files, cold: Vec::new(), files, parked: Vec::new() }, seen))
    }

    /// The files of every layer that reach into `days`, of cold ones only those with records in `window`.
    ///
    /// `meanwhile` runs while no file of the stream can change, and so while no checkpoint can empty its buffer.
    pub fn layers<T>(
        &self,
        id: StreamId,
        years: &[i32],
        [days, window]: [Window; 2],
        freshness: Freshness,
        meanwhile: impl FnOnce() -> T,
    ) -> (Layers, Unlisted, T) {
        let stream_files = self.stream_files(id);
        let (mut list, mut unlisted) = (stream_files.list.lock(), Unlisted::new());
        for &year in layout::years_to_list(id, years) {
            let listed = match freshness {
                Freshness::Cached => self.list(id, &mut list, year),
                Freshness::Lately(age) if is_last_checked(list.files_in(layout::year_window(year)), age) => {
                    self.list(id, &mut list, year)
                }
                Freshness::Lately(_) | Freshness::Checked => self.refresh(id, &mut list, year, days),
            };
            if !matches!(listed, Ok(true)) {
                unlisted.push((year, listed.err()));
            }
        }
        let (mut files, parked) = (list.files_in(days).to_vec(), list.parked_in(days).to_vec());
        if !unlisted.is_empty() {
            files.retain(|file| unlisted.iter().all(|(year, _)| *year != file.days.first.year()));
        }
        let mut cold = self.cold().files(id, window);
        cold.retain(|file| days.touches(file.days.first.start(), file.days.last.end().plus_nanos(-1)));
        let seen = meanwhile();
        drop(list);
        (Layers { stream_files, cold, files, parked }, unlisted, seen)
    }

    /// The [`StreamFiles`] has to be held from before, so that a file in a year that is new since then is on its file list.
    pub fn years_to_read(&self, id: StreamId, days: Window, freshness: Freshness) -> (Arc<StreamFiles>, Vec<i32>) {
        if freshness == Freshness::Checked && !id.is_timeless() {
            self.years().notice_moves();
        }
        (self.stream_files(id), if id.is_timeless() { Vec::new() } else { self.years_in(days) })
    }

    /// The files of a stream in `years` of the tree, with the [`StreamFiles`] that must outlive them. A year that cannot be listed
    /// is a finding.
    pub fn files_of(
        &self,
        id: StreamId,
        years: &[i32],
        findings: &mut Vec<Finding>,
    ) -> (Arc<StreamFiles>, Vec<FileRef>) {
        let (stream_files, mut files) = (self.stream_files(id), Vec::new());
        let mut list = stream_files.list.lock();
        for &year in layout::years_to_list(id, years) {
            match self.refresh(id, &mut list, year, Window::ALL) {
                Ok(_) => files.extend_from_slice(list.files_in(layout::year_window(year))),
                Err(error) => findings.push(Finding::of(error, self.env().root())),
            }
        }
        drop(list);
        (stream_files, files)
    }
}
