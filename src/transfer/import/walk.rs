//! Turns the paths of a command line into files, in sorted order.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::aside;
use crate::archive::Archive;
use crate::model::{Error, IoContext, Result};

/// What is behind a path.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    File {
        bytes: u64,
    },
    Pipe,
    Stdin,
    /// A directory that was named or has a journal. Its files follow.
    Directory,
}

impl Origin {
    pub fn bytes(self) -> Option<u64> {
        match self {
            Self::File { bytes } => Some(bytes),
            Self::Directory => Some(0),
            Self::Pipe | Self::Stdin => None,
        }
    }
}

pub(super) struct Found {
    pub path: PathBuf,
    pub input: Result<Origin>,
}

/// Follows symlinks, enters each directory once, and leaves out hidden names, READMEs and licences unless they were named.
pub(super) fn walk(paths: &[PathBuf]) -> impl Iterator<Item = Found> {
    Walk { named: paths.iter().rev().cloned().collect(), inside: Vec::new(), entered: HashSet::new() }
}

/// Both lists are stacks: the next path is the last.
struct Walk {
    named: Vec<PathBuf>,
    inside: Vec<PathBuf>,
    entered: HashSet<PathBuf>,
}

impl Walk {
    fn visit(&mut self, path: &Path, is_named: bool) -> Result<Option<Origin>> {
        if path == Path::new("-") {
            return Ok(Some(Origin::Stdin));
        }
        let metadata = fs::metadata(path).during("open", path)?;
        if metadata.is_dir() {
            let is_new = self.enter(path).during("list", path)?;
            let is_archive = || Archive::control_directory(path).symlink_metadata().is_ok();
            Ok((is_new && (is_named || is_archive())).then_some(Origin::Directory))
        } else if metadata.is_file() {
            Ok((is_named || !is_paperwork(path)).then_some(Origin::File { bytes: metadata.len() }))
        } else if is_named {
            Ok(Some(Origin::Pipe))
        } else {
            Err(Error::invalid("not a regular file"))
        }
    }

    /// False if it was entered before.
    fn enter(&mut self, directory: &Path) -> std::io::Result<bool> {
        if !self.entered.insert(directory.canonicalize()?) {
            return Ok(false);
        }
        let mut names =
            fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name())).collect::<std::io::Result<Vec<_>>>()?;
        names.retain(|name| !is_hidden(name.as_encoded_bytes()));
        names.sort();
        self.inside.extend(names.iter().rev().map(|name| directory.join(name)));
        Ok(true)
    }
}

/// The day file of a channel without a network code starts with a dot too, here and in SDS, and has seven parts.
pub(super) fn is_hidden(name: &[u8]) -> bool {
    let is_set_aside =
        str::from_utf8(name).ok().and_then(aside::original_name).is_some_and(|name| name.split('.').count() == 7);
    name.starts_with(b".") && name.split(|byte| *byte == b'.').count() != 7 && !is_set_aside
}

/// What comes with a data set, and is not data.
pub(super) fn is_paperwork(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, extension) = (name.split(['.', '-']).next().unwrap_or_default(), path.extension().unwrap_or_default());
    let has = |extensions: &[&str]| extensions.iter().any(|known| extension.eq_ignore_ascii_case(known));
    // In small letters it may well be the name of a stream.
    ["README", "LICENSE", "LICENCE", "COPYING"].iter().any(|word| match stem == *word {
        true => !has(&["csv", "tsv"]),
        false => {
            word.eq_ignore_ascii_case(name.rsplit_once('.').map_or(&name, |(stem, _)| stem)) && has(&["", "md", "txt"])
        }
    })
}

impl Iterator for Walk {
    type Item = Found;

    fn next(&mut self) -> Option<Found> {
        loop {
            let is_named = self.inside.is_empty();
            let path = self.inside.pop().or_else(|| self.named.pop())?;
            if let Some(input) = self.visit(&path, is_named).transpose() {
                return Some(Found { path, input });
            }
        }
    }
}
