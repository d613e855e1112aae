//! Finding what an edit removes from one file, and keeping that in a file of its own.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::Corrector;
use super::edit::{Edit, ends_of, records_of};
use crate::archive::read::{Snapshot, flat_map_ok};
use crate::archive::tree::{FileRef, layout};
use crate::disk::{Barrier, Opened};
use crate::file::{FileWriter, Piece, State};
use crate::model::{Day, Result, Selection, Time, Window};

/// How many records there are, and when.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub records: u64,
    pub span: Option<(Time, Time)>,
}

impl Tally {
    pub fn count(&mut self, piece: &Piece) {
        self.add(Self { records: records_of(piece), span: Some(ends_of(piece)) });
    }

    pub fn add(&mut self, more: Self) {
        self.records += more.records;
        self.span =
            self.span.into_iter().chain(more.span).reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)));
    }
}

/// What goes from one file.
#[derive(Default)]
pub struct Removed {
    pub tally: Tally,
    /// Those that lose records, or get what is left of one that was cut.
    pub days: BTreeSet<Day>,
    /// The starts of the records that were cut, which may lie outside the removal's windows.
    pub cut_starts: Vec<Window>,
    pub aside: Vec<PathBuf>,
}

impl Corrector {
    /// With a `directory`, what goes is written to files there, which are durable once `barrier` is finished.
    pub(super) fn remove_from(
        &self,
        edit: &Edit,
        file: &FileRef,
        directory: Option<&Path>,
        barrier: &mut Barrier,
    ) -> Result<Removed> {
        let mut removed = Removed::default();
        let snapshot = Snapshot::of_files(&edit.stream_files, Vec::new(), vec![file.clone()]);
        let mut pieces = flat_map_ok(snapshot.canonical_in(edit.removal.span(), &Selection::All), |piece| {
            self.env.check_open()?;
            let parted = edit.part(piece)?;
            for piece in &parted.removed {
                let (first, last) = ends_of(piece);
                removed.tally.count(piece);
                removed.days.extend([first.day(), last.day()]);
                removed.days.extend(parted.kept.iter().map(|rest| rest.start().day()));
                removed
                    .cut_starts
                    .extend((!edit.removal.touches(first, first)).then(|| Window::new(first, first.plus_nanos(1))));
            }
            Ok(Vec::from_iter(parted.removed.into_iter().flat_map(|piece| edit.removal.by_window(piece))))
        })
        .peekable();
        let mut paths = Vec::new();
        while let (Some(directory), Some(_)) = (directory, pieces.peek()) {
            let (year, name) = (file.days.first.year(), layout::file_path(edit.id(), file.days));
            let folder = if paths.is_empty() { year.to_string() } else { format!("{year}-{}", paths.len() + 1) };
            let path = directory.join(folder).join(name.file_name().unwrap_or_default());
            // Putting a file back replaces all from its first point to its last, so it has those of one window.
            let mut own_window = None;
            let mut is_own = |piece: &Result<Piece>| match piece {
                Ok(points @ Piece::Points(..)) => {
                    let window = edit.removal.window_of(points.start());
                    *own_window.get_or_insert(window) == window
                }
                _ => true,
            };
            self.write_aside(edit, &path, std::iter::from_fn(|| pieces.next_if(&mut is_own)), barrier)?;
            paths.push(path);
        }
        pieces.try_for_each(|piece| piece.map(drop))?;
        drop(pieces);
        Ok(Removed { aside: paths, ..removed })
    }

    fn write_aside(
        &self,
        edit: &Edit,
        path: &Path,
        mut pieces: impl Iterator<Item = Result<Piece>>,
        barrier: &mut Barrier,
    ) -> Result<()> {
        let (copy, file_id) = (self.create_aside(path, barrier)?, uuid::Uuid::new_v4().into_bytes());
        let writer = FileWriter::create(&copy, edit.stream.clone().named(None), file_id, 0, State::Sealed);
        let mut writer = writer.described(self.index.descriptions().revision(edit.id()));
        barrier.write(&copy, || {
            pieces.try_for_each(|piece| writer.add(&piece?))?;
            writer.finish(None, self.env.env_options().index).map(drop)
        })
    }

    fn create_aside(&self, path: &Path, barrier: &mut Barrier) -> Result<Opened> {
        let control = self.env.control();
        self.env.check_space(0)?;
        self.env.volume().create_directories_below(&control, path.parent().unwrap_or(path))?;
        path.ancestors()
            .skip(1)
            .take_while(|directory| directory.starts_with(&control))
            .for_each(|directory| barrier.add_directory(directory));
        self.env.volume().recreate(path)
    }
}
