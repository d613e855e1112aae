//! Reading the META of every file in the background, after a crash or when a year has been moved in.
//!
//! That finds the files that wait to be sealed, those with new stamps, and the labels of their streams.

use std::collections::BTreeSet;

use crate::archive::engine::Engine;
use crate::archive::tree::{Found, label_in_sid};
use crate::model::{Result, StreamId, Window};

/// What a survey of a year has met.
pub struct Surveyed {
    pub files: u64,
    /// Whether the stamps of all its channels are known.
    all_read: bool,
}

impl Engine {
    pub fn survey_tree(&self) -> Result<()> {
        let mut all_read = true;
        for year in self.catalog.years_in(Window::ALL).into_iter().map(Some).chain([None]) {
            all_read &= self.survey_part(year)?.all_read;
        }
        if all_read {
            self.recent.lock().mark_complete();
        }
        let _ = self.names.save();
        self.unsealed.lock().complete = true;
        Ok(())
    }

    /// Surveys a year, or with `None` the files outside the years, and removes what rewrites have left behind.
    pub fn survey_part(&self, year: Option<i32>) -> Result<Surveyed> {
        let (mut ids, mut temporaries, mut findings) = (BTreeSet::new(), Vec::new(), Vec::new());
        let mut surveyed = Surveyed { files: 0, all_read: true };
        self.catalog.walk(year, &mut |found| {
            match found {
                Found::File(id) => drop(ids.insert(id)),
                Found::Temporary(path) => temporaries.push(path),
                Found::Unreadable(_) => surveyed.all_read &= year.is_none(),
                Found::Misplaced(_) | Found::OutOfReach(..) => {}
            }
            self.check_open()
        })?;
        let rewriting = self.rewriting.lock();
        // A recall that is not settled has its only local copies under temporary names.
        if year.is_none_or(|year| self.catalog.fences.check_year(year).is_ok()) {
            // One that cannot be removed, as in a year that is write-protected, does no harm.
            temporaries.iter().for_each(|path| _ = self.volume.remove(path));
        }
        drop(rewriting);
        for id in ids {
            self.check_open()?;
            let (_stream_files, files) = self.files_of(id, year.as_slice(), &mut findings);
            for file in files.iter().filter(|file| year.is_none_or(|year| file.days.first.year() == year)) {
                surveyed.files += 1;
                let Ok(meta) = file.meta(id) else {
                    surveyed.all_read &= !matches!(id, StreamId::Channel(_));
                    self.names.note(&label_in_sid(id, file));
                    continue;
                };
                self.names.note([&meta.stream]);
                self.recent.lock().note(id, &meta.trailer);
                if !meta.trailer.sealed {
                    self.unsealed.lock().note(id, &meta.trailer, self.now(), self.options.max_days_per_file);
                }
            }
        }
        surveyed.all_read &= findings.is_empty();
        Ok(surveyed)
    }
}
