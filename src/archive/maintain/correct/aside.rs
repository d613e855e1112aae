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
    pub aside: Option<PathBuf>,
}

impl Corrector {
    /// With a `directory`, what goes is written to a file there, which is durable once `barrier` is finished.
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
            Ok(parted.removed)
        })
        .peekable();
        let path = directory.filter(|_| pieces.peek().is_some()).map(|directory| {
            let name = layout::file_path(edit.id(), file.days);
            directory.join(file.days.first.year().to_string()).join(name.file_name().unwrap_or_default())
        });
        match &path {
            Some(path) => {
                let copy = self.create_aside(path, barrier)?;
                let writer = FileWriter::create(
                    &copy,
                    edit.stream.clone().named(None),
                    uuid::Uuid::new_v4().into_bytes(),
                    0,
                    State::Sealed,
                );
                let mut writer = writer.described(self.index.descriptions().revision(edit.id()));
                barrier.write(&copy, || {
                    pieces.try_for_each(|piece| writer.add(&piece?))?;
                    writer.finish(None, self.env.env_options().index)
                })?;
            }
            None => pieces.try_for_each(|piece| piece.map(drop))?,
        }
        drop(pieces);
        Ok(Removed { aside: path, ..removed })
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
