//! Holding the index of a year against its directory, to find the files that have gone missing.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::Parts;
use super::deletions::DeletionLog;
use crate::archive::change::{FileEditor, Rewriting};
use crate::archive::env::Env;
use crate::archive::tree::{Catalog, FileRef, Selector, StreamIndex, files_in, layout};
use crate::format::Trailer;
use crate::format::description::Described;
use crate::format::year_index::{IndexChange, IndexedFile, YearIndex};
use crate::model::{Days, Error, Report, Result, StreamId, Window};

pub struct Auditor {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    editor: Arc<FileEditor>,
    deletions: DeletionLog,
}

impl Auditor {
    pub fn new(parts: &Parts) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            deletions: DeletionLog::new(&parts.env),
        }
    }

    /// Adds to the index what it lacks, and tells the catalogue of the files that only the index has.
    pub fn audit(&self, year: i32) -> Result<()> {
        self.audit_with(&self.editor.lock_rewriting(), year)
    }

    pub fn audit_all(&self, rewriting: &Rewriting) -> Result<()> {
        self.catalog.years_in(Window::ALL).into_iter().try_for_each(|year| self.audit_with(rewriting, year))
    }

    /// It fails only when the archive closes. Whoever reads the year meets any other failure again.
    fn audit_with(&self, _: &Rewriting, year: i32) -> Result<()> {
        self.index.year_indexes().save(self.index.descriptions());
        let _ = self.index.year_indexes().revise(year, |index| self.compare(year, index));
        self.env.check_open()
    }

    fn compare(&self, year: i32, index: &mut YearIndex) -> Result<()> {
        let mut ids = BTreeSet::from_iter(self.index.select(Selector::Year(year))?.streams.into_keys());
        ids.extend(index.files.keys().map(|(id, _)| *id));
        let (Some(all), mut absent) = (Days::of_year(year), Vec::new()) else { return Ok(()) };
        for id in ids {
            self.env.check_open()?;
            let mut findings = Vec::new();
            let (_stream_files, files) = self.catalog.files_of(id, &[year], &mut findings);
            if !findings.is_empty() || !self.catalog.years().is_here(year)? {
                continue;
            }
            let indexed = index.files.range((id, all.first)..=(id, all.last)).map(|(_, file)| file);
            let lacking = Vec::from_iter(indexed.filter_map(|file| lacking_part(file, &files)));
            for file in &files {
                let known = index.files.get(&(id, file.days.first));
                if known.is_none_or(|known| (known.days, known.bytes) != (file.days, file.view.len))
                    && let Ok(meta) = file.meta(id)
                {
                    self.index.adopt(id, meta.description.clone());
                    index.apply(IndexChange::File(IndexedFile::of(meta.stream.clone(), &meta.trailer)));
                }
            }
            // An older copy has taken the place of its file in the index, and the rest is still expected.
            lacking.iter().for_each(|part| index.apply(IndexChange::File(part.clone())));
            absent.extend(lacking);
            let revision = self.index.descriptions().revision(id).filter(|_| !files.is_empty());
            index.descriptions.extend(revision.map(|revision| (id, Described { id, revision, yields_name: false })));
        }
        if !absent.is_empty() {
            self.judge(&absent, index)?;
        }
        Ok(())
    }

    /// An index that was restored from a backup still has the files that were purged or moved since.
    fn judge(&self, absent: &[IndexedFile], index: &mut YearIndex) -> Result<()> {
        let purged = self.deletions.purged(|id| absent.binary_search_by_key(&id, |file| file.stream.id()).is_ok())?;
        for &IndexedFile { ref stream, days, first, last, newest, .. } in absent {
            let (id, trailer) = (stream.id(), Trailer { first, last, newest, ..Trailer::default() });
            let mut orders = purged.get(&id).into_iter().flatten().filter(|order| order.concerns(&trailer));
            if self.catalog.cold().files(id, days.window()).iter().any(|file| file.days.contains(days.first))
                || orders.any(|order| order.removal().takes_all(first, last.min(days.last.end().plus_nanos(-1))))
            {
                index.apply(IndexChange::Gone(id, days));
            } else {
                self.catalog.note_missing(id, days);
            }
        }
        Ok(())
    }

    /// Stops expecting these missing files.
    pub fn go_on_without(&self, _: &Rewriting, files: &[(StreamId, Days)]) -> Result<()> {
        self.index.year_indexes().forget(files.iter().copied())?;
        files.iter().for_each(|(id, days)| self.catalog.forget_missing(*id, *days));
        self.catalog.save_absences();
        Ok(())
    }

    /// The missing files at or below `path`, which is relative to the data directory, were removed on purpose.
    pub fn forget(&self, path: &Path) -> Result<Report> {
        let rewriting = self.editor.lock_rewriting();
        self.env.check_takes_writes()?;
        self.catalog.refresh_all();
        let year = path.iter().next().and_then(|name| layout::year_of(name.to_str()?));
        year.into_iter().try_for_each(|year| self.audit_with(&rewriting, year))?;
        let mut files = self.catalog.missing_files();
        files.retain(|(id, days)| path.iter().next().is_some() && layout::file_path(*id, *days).starts_with(path));
        if files.is_empty() {
            let path = path.display();
            return Err(Error::invalid(format!(
                "no file at {path} is missing; \"riffstore verify\" names those that are"
            )));
        }
        self.go_on_without(&rewriting, &files)?;
        tracing::info!("{} files at {} were removed on purpose", files.len(), path.display());
        Ok(Report { files: files.len() as u64, changed: files.len() as u64, ..Report::default() })
    }
}

/// All of an `indexed` file if none of the `files` shares a day with it, or else the days at an end that none has.
fn lacking_part(indexed: &IndexedFile, files: &[FileRef]) -> Option<IndexedFile> {
    let (present, Days { first, last }) = (files_in(files, indexed.days.window()), indexed.days);
    let days = match present.first().zip(present.last()) {
        None => indexed.days,
        Some((_, tail)) if tail.days.last < last => Days { first: tail.days.last.end().day(), last },
        Some((head, _)) if head.days.first > first => {
            Days { first, last: head.days.first.start().plus_nanos(-1).day() }
        }
        Some(_) => return None,
    };
    let (first, last) = (indexed.first.max(days.first.start()), indexed.last.min(days.last.end().plus_nanos(-1)));
    Some(IndexedFile { days, first, last, ..indexed.clone() })
}
