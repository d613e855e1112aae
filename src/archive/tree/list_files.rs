//! A list that must not be lost unnoticed, in two files that are only ever replaced whole.
//!
//! New entries go to a short file, which is folded into the long one now and then. One without the other is a loss.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::archive::env::state;
use crate::disk::{SyncKind, Volume};
use crate::format::{Decoded, FORMAT_VERSION, control, names};
use crate::model::{Error, Result};

/// The short file is folded in when it has this many entries, and this part of all.
const MIN_FOLDED: usize = 4096;
const PARTS_OF_ALL: usize = 16;

pub struct ListFiles {
    volume: Arc<Volume>,
    magic: control::Magic,
    paths: [PathBuf; 2],
}

/// What could be read of a list.
pub struct Loaded<T> {
    pub long: Vec<T>,
    /// `None` if both files have to be written.
    pub short: Option<Vec<T>>,
    pub failure: Option<Error>,
}

impl ListFiles {
    pub fn new(volume: Arc<Volume>, control: &Path, name: &str, magic: control::Magic) -> Self {
        Self { volume, magic, paths: [control.join(name), control.join(format!("recent-{name}"))] }
    }

    pub fn is_due_to_fold(recent: usize, all: usize) -> bool {
        recent >= MIN_FOLDED.max(all / PARTS_OF_ALL)
    }

    pub fn are_absent(&self) -> bool {
        self.paths.iter().all(|path| matches!(self.volume.stat(path), Ok(None)))
    }

    /// The files that are there.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.paths.iter().filter(|path| matches!(self.volume.stat(path), Ok(Some(_))))
    }

    pub fn save_recent(&self, body: &[u8]) -> Result<()> {
        let [_, short] = &self.paths;
        self.replace(short, body)
    }

    pub fn save_all(&self, body: &[u8]) -> Result<()> {
        let [long, short] = &self.paths;
        // It says that the first save has not ended, so that the other file is not missed.
        if self.volume.stat(short)?.is_none() {
            self.replace(short, &[names::UNFINISHED])?;
        }
        self.replace(long, body).and_then(|()| self.replace(short, &[]))
    }

    fn replace(&self, path: &Path, body: &[u8]) -> Result<()> {
        let bytes = control::wrap_as(FORMAT_VERSION, self.magic, body);
        state::replace_as([SyncKind::Labels, SyncKind::LabelsName], &self.volume, path, &bytes)
    }

    pub fn load<T>(&self, decode: fn(&[u8]) -> Decoded<Vec<T>>) -> Loaded<T> {
        let read = |path: &PathBuf| -> Result<Option<Option<Vec<T>>>> {
            let Some(bytes) = self.volume.read_whole(path)? else { return Ok(None) };
            match control::unwrap(self.magic, &bytes, path)? {
                [names::UNFINISHED] => Ok(Some(None)),
                body => decode(body).map(|entries| Some(Some(entries))).map_err(|problem| problem.at(path, 0)),
            }
        };
        // Whatever cannot be read closes streams until a repair, so a passing failure gets a second chance.
        let [long, short] = self.paths.each_ref().map(|path| read(path).or_else(|_| read(path)));
        let missing = |path: &PathBuf| Error::io("read", path, io::ErrorKind::NotFound.into());
        let failure = match (&long, &short, &self.paths) {
            (Err(cause), ..) | (_, Err(cause), _) => Some(cause.clone()),
            (Ok(Some(_)), Ok(None), [_, path]) | (Ok(None), Ok(Some(Some(_))), [path, _]) => Some(missing(path)),
            _ => None,
        };
        let [long, short] = [long, short].map(|entries| entries.ok().flatten().flatten());
        Loaded { long: long.unwrap_or_default(), short, failure }
    }
}
