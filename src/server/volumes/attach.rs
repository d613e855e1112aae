//! Making a volume from a file: a volume of another archive, or a bfs superblock. The file is only read.

use std::path::Path;

use bytes::Bytes;

use super::confine::Confined;
use super::ledger::Pending;
use super::{MARK, VolumeError, Volumes, item_key, item_value};
use crate::archive::ItemWrites;
use crate::disk::{Access, Opened};
use crate::file::{Blocks, Lookup, MergedItems, read_meta};
use crate::format::superblock::{self, Needle};
use crate::model::{Error, Result, Scheme, Selection, StreamId, Table, Window};

/// A key, with its value or with `None` to delete it.
type Change = (Bytes, Option<Bytes>);

impl Volumes {
    /// Makes volume `vid` with the blobs of `source`, in `home` or else in the data directory. Where there is no such
    /// file the volume is empty, and lies beside that name. `index` is only checked.
    pub fn attach(
        &self,
        vid: i32,
        source: &Path,
        index: Option<&Path>,
        home: Option<&Path>,
    ) -> Result<(), VolumeError> {
        let _changing = self.changing.lock();
        self.check_new(vid)?;
        if self.has_items(vid)? {
            return Err(VolumeError::Exists);
        }
        index.map(|index| self.confined(index)).transpose()?;
        let home = home.map(|home| self.confined_directory(home)).transpose()?;
        let (file, home) = match self.confined(source)? {
            Confined::Present(path) => (Some(self.open_source(&path)?), home),
            Confined::AbsentFrom(directory) => (None, home.or(Some(directory))),
        };
        let target = home.map(|home| self.choose_target(vid, &home)).transpose()?.flatten();
        let pending = Pending { vid, target, free: None, is_filled: true };
        self.make(pending, || file.map_or(Ok(()), |file| self.copy_file(vid, &file)))
    }

    fn open_source(&self, path: &Path) -> Result<Opened> {
        let disk = self.archive.env().volume();
        // A pipe or a device has no length, and opening one might wait for ever.
        match disk.stat(path)? {
            Some(stat) if !stat.is_directory && stat.len >= superblock::HEADER_BYTES as u64 => {
                disk.open(path, Access::Read)
            }
            _ => Err(Error::invalid(format!("{}: this is neither a volume nor a superblock", path.display()))),
        }
    }

    fn copy_file(&self, vid: i32, file: &Opened) -> Result<()> {
        let mut header = [0; superblock::HEADER_BYTES];
        file.read_into(0, &mut header)?;
        if header.starts_with(&superblock::MAGIC) {
            superblock::check_header(header).map_err(|problem| in_source(problem.at(file.path(), 0)))?;
            self.copy(vid, Needles { file, offset: header.len() as u64, len: file.size()? })
        } else {
            self.copy(vid, volume_items(file).map_err(in_source)?)
        }
    }

    /// Of two changes to a key, the later counts.
    fn copy(&self, vid: i32, changes: impl Iterator<Item = Result<Change>>) -> Result<()> {
        let store = |writes| self.check_space(vid, &writes).and_then(|()| self.archive.store(writes).stamp).map(drop);
        let (table, mut writes) = (Table::Blobs(vid), ItemWrites::default());
        for change in changes {
            match change.map_err(in_source)? {
                (key, _) if key == MARK => {}
                (key, Some(value)) => writes.put(table, &key, &value),
                (key, None) => writes.delete(table, &key),
            }
            if writes.bytes() >= ItemWrites::FULL_BYTES {
                store(std::mem::take(&mut writes))?;
            }
        }
        store(writes)
    }
}

/// The newest item of each key in a volume's file.
fn volume_items(file: &Opened) -> Result<impl Iterator<Item = Result<Change>>> {
    let source = (file, file.size()?);
    let meta = read_meta(&source)?;
    if !matches!(meta.stream.id(), StreamId::Table(Table::Blobs(_))) {
        return Err(Error::invalid(format!("{}: this holds {}, and is no volume", file.path().display(), meta.stream)));
    }
    let mut blocks = Blocks::new(Lookup::new(source, meta.into(), Window::ALL));
    let groups = std::iter::from_fn(move || blocks.next_group(0, &Selection::All));
    Ok(MergedItems::new(Scheme::Blobs, groups).map(|item| item.map(|item| (item.key, item.value))))
}

/// Damage in a file from elsewhere is bad input, and nothing for this archive to repair.
fn in_source(error: Error) -> Error {
    match error {
        Error::Damaged { path, offset, problem } => {
            Error::invalid(format!("{}: at byte {offset}: {problem}; nothing was attached", path.display()))
        }
        other => other,
    }
}

/// The needles of a superblock, in the order in which they were written.
struct Needles<'a> {
    file: &'a Opened,
    offset: u64,
    len: u64,
}

impl Needles<'_> {
    fn read(&mut self) -> Result<Change> {
        let (file, offset, mut head) = (self.file, self.offset, [0; Needle::HEAD_BYTES]);
        file.read_into(offset, &mut head)?;
        let needle = Needle::parse(head).map_err(|problem| problem.at(file.path(), offset))?;
        let body = file.read(offset + head.len() as u64, needle.body_bytes())?;
        let data = needle.data(&body).map_err(|problem| problem.at(file.path(), offset))?;
        self.offset += (head.len() + body.len()) as u64;
        let value = (!needle.deleted).then(|| item_value(needle.cookie, data).into());
        Ok((Bytes::copy_from_slice(&item_key(needle.key)), value))
    }
}

impl Iterator for Needles<'_> {
    type Item = Result<Change>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.offset < self.len).then(|| self.read())
    }
}
