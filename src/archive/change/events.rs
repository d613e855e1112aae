//! Telling every cache and index that a file has changed.

use super::FileEditor;
use crate::archive::tree::FileRef;
use crate::format::{Meta, Trailer};
use crate::model::Stream;

/// Where a file lies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layer {
    Cold,
    Tree,
    Parked,
}

/// A file was appended to, has taken the place of others, was removed, or was found.
pub struct FileChanged<'a> {
    pub stream: &'a Stream,
    /// The files that are gone.
    pub gone: &'a [FileRef],
    /// The file as it is now, if there is one.
    pub now: Option<(Layer, &'a Trailer)>,
    pub is_append: bool,
}

impl Layer {
    /// That of a file which is not cold.
    pub fn local(is_parked: bool) -> Self {
        if is_parked { Self::Parked } else { Self::Tree }
    }
}

impl<'a> FileChanged<'a> {
    /// A file that this run has not written has turned up.
    pub fn found(layer: Layer, meta: &'a Meta) -> Self {
        Self { stream: &meta.stream, gone: &[], now: Some((layer, &meta.trailer)), is_append: false }
    }
}

impl FileEditor {
    pub fn announce(&self, &FileChanged { stream, gone, now, is_append }: &FileChanged) {
        let id = stream.id();
        gone.iter().filter(|file| file.parked.is_none()).for_each(|file| self.unsealed().forget((id, file.days.first)));
        let Some((layer, trailer)) = now else { return self.index.note_changed(id) };
        let year = (layer == Layer::Tree && !id.is_timeless()).then(|| trailer.first.day().year());
        year.into_iter().for_each(|year| self.catalog.years().note_written(year));
        self.index.note_file(stream, year);
        self.sequencer.recent().note(id, trailer);
        if layer == Layer::Tree && !gone.is_empty() {
            self.index.year_indexes().note(stream, trailer);
        }
        // A sealed file that an import has made may still have a neighbour to join.
        if layer == Layer::Tree && (is_append || !trailer.sealed) {
            self.unsealed().note(id, trailer, self.env.now(), self.env.options().max_days_per_file);
        }
    }
}
