//! What every cache and index is told when a file has changed.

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
