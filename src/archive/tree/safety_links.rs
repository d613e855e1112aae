//! Second names, in the control directory, for the files of the years that were written to within the last day.
//!
//! To another file system `mv` copies a year and then deletes it, and the copy lacks what was filed in between. A hard
//! link keeps those records at no cost in space. This archive removes a link before it removes the file, so a file that
//! has only its link left is an *orphan*: another program has deleted it.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout;
use crate::archive::env::{CONTROL_DIRECTORY, Env};
use crate::disk::{Barrier, Stat, SyncKind, Volume};
use crate::model::{Error, Result, StreamId};

pub struct SafetyLinks {
    volume: Arc<Volume>,
    root: PathBuf,
    directory: PathBuf,
}

/// A safety link. Its name is `YEAR.ORIGIN.INODE.STREAM`.
#[derive(Clone)]
pub struct Link {
    pub path: PathBuf,
    pub id: StreamId,
    pub year: i32,
    /// Tells the directory that the year had then from a copy of it.
    origin: u64,
}

/// The years' directories as they were first seen during one plan. A link that gets a stale one is only compared once more.
#[derive(Default)]
pub struct Origins(BTreeMap<i32, u64>);

impl SafetyLinks {
    pub fn new(env: &Env) -> Self {
        Self { volume: Arc::clone(env.volume()), root: env.root().to_owned(), directory: env.control().join("links") }
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Links the file at `path`, which is about to be written. It fails only if the file has gone.
    ///
    /// A file goes without a link if its year lies on another file system, or if that has no hard links.
    pub fn add(
        &self,
        (id, year): (StreamId, i32),
        path: &Path,
        origins: &mut Origins,
        barrier: &mut Barrier,
    ) -> Result<()> {
        let Some(name) = self.name_for(id, year, path, origins)? else { return Ok(()) };
        let mut linked = self.volume.hard_link(path, &name);
        if linked.as_ref().is_err_and(|error| error.io_kind() == Some(ErrorKind::NotFound)) {
            let control = self.root.join(CONTROL_DIRECTORY);
            if self.volume.create_directories_below(&control, &self.directory).is_err() {
                return Ok(());
            }
            barrier.add_directory(&control);
            linked = self.volume.hard_link(path, &name);
        }
        match linked {
            Ok(()) => barrier.add_directory(&self.directory),
            Err(error) if error.io_kind() == Some(ErrorKind::NotFound) => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    /// Removes the links of `files`, which are about to go. If any had one, their `successor` gets one first.
    pub fn hand_over(
        &self,
        (id, year): (StreamId, i32),
        files: impl IntoIterator<Item = PathBuf>,
        successor: Option<&Path>,
        barrier: &mut Barrier,
    ) -> Result<()> {
        let (mut links, origins) = (Vec::new(), &mut Origins::default());
        for file in files {
            if self.volume.stat(&file)?.is_some_and(|stat| stat.links > 1)
                && let Some(name) = self.name_for(id, year, &file, origins)?
                && self.volume.stat(&name)?.is_some()
            {
                links.push(name);
            }
        }
        if links.is_empty() {
            return Ok(());
        }
        successor.iter().try_for_each(|successor| self.add((id, year), successor, origins, barrier))?;
        barrier.add_directory(&self.directory);
        links.iter().try_for_each(|link| self.volume.remove(link))
    }

    /// What makes changes to the links durable, where no other sync is at hand.
    pub fn barrier(&self) -> Barrier<'_> {
        Barrier::new(&self.volume, false, SyncKind::SafetyLink, SyncKind::SafetyLink)
    }

    /// Makes every removal of a link durable, also those of a run that was killed.
    pub fn sync(&self) -> Result<()> {
        match self.volume.stat(&self.directory)? {
            Some(_) => self.volume.sync_directory(&self.directory, SyncKind::SafetyLink),
            None => Ok(()),
        }
    }

    pub fn all(&self) -> Result<Vec<Link>> {
        let parse = |name: String| {
            let mut parts = name.splitn(4, '.');
            let (year, origin) = (layout::year_of(parts.next()?)?, u64::from_str_radix(parts.next()?, 16).ok()?);
            Some(Link { id: parts.nth(1)?.parse().ok()?, year, origin, path: self.directory.join(&name) })
        };
        let names =
            if self.volume.stat(&self.directory)?.is_some() { self.volume.list(&self.directory)? } else { None };
        Ok(names.into_iter().flatten().filter_map(parse).collect())
    }

    /// Whether the year still has the directory in which the file was linked.
    pub fn has_same_year(&self, link: &Link) -> Result<bool> {
        Ok(self.year_stat(link.year)?.is_some_and(|stat| origin_of(&stat) == link.origin))
    }

    /// `None` for a file outside the years.
    fn name_for(&self, id: StreamId, year: i32, path: &Path, origins: &mut Origins) -> Result<Option<PathBuf>> {
        if id.is_timeless() {
            return Ok(None);
        }
        let gone = || Error::io("write", path, ErrorKind::NotFound.into());
        let origin = match origins.0.get(&year) {
            Some(known) => *known,
            None => *origins.0.entry(year).or_insert(origin_of(&self.year_stat(year)?.ok_or_else(gone)?)),
        };
        let inode = self.volume.stat(path)?.ok_or_else(gone)?.identity.inode;
        Ok(Some(self.directory.join(format!("{year}.{origin:x}.{inode:x}.{id}"))))
    }

    fn year_stat(&self, year: i32) -> Result<Option<Stat>> {
        self.volume.stat(&self.root.join(year.to_string()))
    }
}

/// Unlike the number of its device, the inode and the birth of a directory outlast a new mount.
fn origin_of(directory: &Stat) -> u64 {
    directory.identity.inode ^ directory.identity.born_nanos.cast_unsigned()
}
