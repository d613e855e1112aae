//! Whether the tree has everything that a correction must see. If not, nothing is changed.

use super::Corrector;
use super::edit::{Addition, Edit, Files, each_day};
use crate::archive::maintain::removal::Removal;
use crate::archive::tree::{FileRef, Freshness};
use crate::model::{Days, Error, Result, StreamId, Window};

impl Corrector {
    pub(super) fn files_of(&self, edit: &Edit) -> Result<Files> {
        let staged = match &edit.addition {
            Some(Addition::Staged { own, .. }) => own.cover().span(),
            _ => Window::EMPTY,
        };
        let own = self.local_files(edit.id(), &edit.removal, staged)?;
        let source = match &edit.addition {
            Some(Addition::Moved { from, .. }) => self.local_files(from.id, &Removal::default(), Window::EMPTY)?,
            _ => Vec::new(),
        };
        Ok(Files { own, source })
    }

    /// All files of a stream in the tree. It fails if records that `removal` means, or any in `also`, may be elsewhere.
    fn local_files(&self, id: StreamId, removal: &Removal, also: Window) -> Result<Vec<FileRef>> {
        let years = self.catalog.years_in(Window::ALL);
        let (layers, unlisted, ()) = self.catalog.layers(id, &years, [Window::ALL; 2], Freshness::Checked, || ());
        let is_meant = |days: Days| removal.touches(days.first.start(), days.last.end().plus_nanos(-1));
        for (year, cause) in unlisted {
            if Days::of_year(year).is_some_and(is_meant) || also.touches_year(year) {
                return Err(cause.unwrap_or_else(|| self.catalog.years().away(year)));
            }
        }
        let missing = self.catalog.missing_files().into_iter().filter(|(owner, _)| *owner == id).map(|(_, days)| days);
        let elsewhere = layers.cold.iter().chain(&layers.parked).map(|file| file.days).chain(missing);
        elsewhere.filter(|days| is_meant(*days)).try_for_each(|days| self.check_changeable(id, days))?;
        Ok(layers.files)
    }

    /// Fails unless the tree has all that the stream has on these days, and can take a file for them.
    pub(super) fn check_changeable(&self, id: StreamId, days: Days) -> Result<()> {
        let year = days.first.year();
        if self
            .catalog
            .cold()
            .files(id, days.window())
            .iter()
            .any(|file| file.days.first <= days.last && file.days.last >= days.first)
        {
            return Err(Error::invalid(format!(
                "nothing is changed, because {id} has these days in a moved year; run \"riffstore cold recall {year}\" first"
            )));
        } else if !self.catalog.years().is_here(year)? {
            return Err(self.catalog.years().away(year));
        }
        self.catalog.fences().check(id, year)?;
        each_day(days).try_for_each(|day| self.catalog.check_nothing_awaited(id, day))?;
        self.flusher.check_none_parked(|owner, day| owner == id && days.contains(day))
    }
}
