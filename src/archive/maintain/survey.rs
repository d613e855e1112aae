//! Reading the META of every file in the background, after a crash or when a year has been moved in.
//!
//! That finds the files that wait to be sealed, those with new stamps, and the labels of their streams.

use super::watch::Watcher;
use crate::archive::change::{FileChanged, Layer};
use crate::archive::tree::{Selected, Selector, label_in_sid};
use crate::model::{Result, StreamId, Window};

/// What a survey of a year has met.
pub struct Surveyed {
    pub files: u64,
    /// Whether the stamps of all its channels are known.
    all_read: bool,
}

impl Watcher {
    /// Surveys the whole tree if the last stop was not clean, and the years that were moved in.
    pub fn survey(&self) -> Result<()> {
        if !self.editor.unsealed().is_complete() {
            self.survey_tree()?;
        }
        self.survey_moved_in_years()?;
        self.index.year_indexes().take_incomplete().into_iter().try_for_each(|year| self.auditor.audit(year))
    }

    fn survey_tree(&self) -> Result<()> {
        let mut all_read = true;
        for year in self.catalog.years_in(Window::ALL).into_iter().map(Some).chain([None]) {
            all_read &= self.survey_part(year)?.all_read;
        }
        if all_read {
            self.sequencer.recent().mark_complete();
        }
        let _ = self.index.labels().save();
        self.editor.unsealed().set_complete(true);
        Ok(())
    }

    /// Surveys a year, or with `None` the files outside the years, and removes what rewrites have left behind.
    pub fn survey_part(&self, year: Option<i32>) -> Result<Surveyed> {
        let (Selected { streams, unsearched, temporaries, .. }, mut findings) =
            (self.index.select(Selector::part(year))?, Vec::new());
        let mut surveyed = Surveyed { files: 0, all_read: year.is_none() || unsearched.is_empty() };
        let rewriting = self.editor.lock_rewriting();
        // A recall that is not settled has its only local copies under temporary names.
        if year.is_none_or(|year| self.catalog.fences().check_year(year).is_ok()) {
            // One that cannot be removed, as in a year that is write-protected, does no harm.
            temporaries.iter().for_each(|path| _ = self.env.volume().remove(path));
        }
        drop(rewriting);
        for id in streams.into_keys() {
            self.env.check_open()?;
            let (_stream_files, files) = self.catalog.files_of(id, year.as_slice(), &mut findings);
            for file in files.iter().filter(|file| year.is_none_or(|year| file.days.first.year() == year)) {
                surveyed.files += 1;
                let Ok(meta) = file.meta(id) else {
                    surveyed.all_read &= !matches!(id, StreamId::Channel(_));
                    self.index.labels().note(&label_in_sid(id, file));
                    continue;
                };
                // A label that comes with the description is no name that the stream has had here.
                self.index.adopt(id, meta.description.clone());
                self.index.labels().note([&meta.stream]);
                self.env.note_file(&meta);
                self.editor.announce(&FileChanged::found(Layer::Tree, &meta));
            }
        }
        surveyed.all_read &= findings.is_empty();
        year.into_iter().for_each(|year| self.index.year_indexes().note_incomplete(year));
        Ok(surveyed)
    }
}
