//! A disk whose errors name their path, and which remembers the first sync that failed.

use std::any::Any;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::{Access, Device, Disk, DiskFile, Space, Stat, SyncKind};
use crate::model::{Error, IoContext, Malformed, Result};

pub struct Volume {
    disk: Arc<dyn Disk>,
    failure: OnceLock<Arc<Error>>,
}

/// An open file.
#[derive(Clone)]
pub struct Opened {
    file: Arc<dyn DiskFile>,
    path: Arc<Path>,
}

impl Volume {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        Self { disk, failure: OnceLock::new() }
    }

    /// Fails once writes have stopped.
    pub fn writable(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |cause| Err(Error::WritesStopped(Arc::clone(cause))))
    }

    /// Stops all writing, because what is on the disk is no longer known. Returns the error to give for that.
    pub fn stop_writes(&self, cause: Error) -> Error {
        Error::WritesStopped(Arc::clone(self.failure.get_or_init(|| {
            tracing::error!("writes have stopped, and the journal is kept: {cause}");
            Arc::new(cause)
        })))
    }

    pub fn open(&self, path: &Path, access: Access) -> Result<Opened> {
        let action = if access == Access::Create { "create" } else { "open" };
        Ok(Opened { file: self.disk.open(path, access).during(action, path)?, path: path.into() })
    }

    /// Creates an empty file, in place of any that has the name.
    pub fn recreate(&self, path: &Path) -> Result<Opened> {
        self.remove(path)?;
        self.open(path, Access::Create)
    }

    /// The whole of a small file, or `None` if there is none.
    pub fn read_whole(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        if self.stat(path)?.is_none() {
            return Ok(None);
        }
        let file = self.open(path, Access::Read)?;
        file.read(0, file.size()? as usize).map(Some)
    }

    pub fn scratch(&self, directory: &Path) -> Result<Opened> {
        Ok(Opened { file: self.disk.scratch(directory).during("create a file", directory)?, path: directory.into() })
    }

    pub fn lock(&self, path: &Path) -> Result<Option<Box<dyn Any + Send + Sync>>> {
        self.disk.lock(path).during("lock", path)
    }

    /// The sorted names in a directory, or `None` if there is no such directory.
    pub fn list(&self, directory: &Path) -> Result<Option<Vec<String>>> {
        let mut names = unless_missing(self.disk.list(directory)).during("list", directory)?;
        names.iter_mut().for_each(|names| names.sort_unstable());
        Ok(names)
    }

    pub fn stat(&self, path: &Path) -> Result<Option<Stat>> {
        unless_missing(self.disk.stat(path)).during("look at", path)
    }

    /// Fails if `path` is closed to this process. Where it does not exist, the nearest directory above it counts.
    pub fn permits(&self, path: &Path, access: Access) -> Result<()> {
        for existing in path.ancestors() {
            let action = if access == Access::Read { "read" } else { "write" };
            if unless_missing(self.disk.permits(existing, access)).during(action, existing)?.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Creates a directory and those of its parents that are missing. None of them is durable yet.
    pub fn create_directories(&self, path: &Path) -> Result<()> {
        self.create_directories_below("".as_ref(), path)
    }

    /// Like [`Volume::create_directories`], but fails rather than create `base`.
    pub fn create_directories_below(&self, base: &Path, path: &Path) -> Result<()> {
        let mut created = self.disk.create_directory(path);
        if let (Err(error), Some(parent)) = (&created, path.parent().filter(|parent| *parent != base))
            && error.kind() == ErrorKind::NotFound
        {
            self.create_directories_below(base, parent)?;
            created = self.disk.create_directory(path);
        }
        match created {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            other => other.during("create", path),
        }
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.disk.rename(from, to).during("rename", from)
    }

    /// Removing a file that is not there succeeds.
    pub fn remove(&self, path: &Path) -> Result<()> {
        unless_missing(self.disk.remove(path)).map(drop).during("remove", path)
    }

    /// Removes a directory that is empty, or not there.
    pub fn remove_directory(&self, path: &Path) -> Result<()> {
        unless_missing(self.disk.remove_directory(path)).map(drop).during("remove", path)
    }

    /// The path without links and `..`, or `None` if it leads nowhere.
    pub fn resolve(&self, path: &Path) -> Result<Option<PathBuf>> {
        unless_missing(self.disk.resolve(path)).during("look at", path)
    }

    pub fn link(&self, target: &Path, name: &Path) -> Result<()> {
        self.disk.link(target, name).during("create the link", name)
    }

    pub fn hard_link(&self, file: &Path, name: &Path) -> Result<()> {
        self.disk.hard_link(file, name).during("link", file)
    }

    pub fn space(&self, path: &Path) -> Result<Space> {
        self.disk.space(path).during("find the free space", path)
    }

    pub fn sync(&self, file: &Opened, kind: SyncKind) -> Result<()> {
        self.guard_sync(&file.path, || file.file.sync(kind))
    }

    /// A directory that was moved or closed to us cannot be opened. No sync has failed then, so writes go on.
    pub fn sync_directory(&self, path: &Path, kind: SyncKind) -> Result<()> {
        use ErrorKind::{NotADirectory, NotFound, PermissionDenied};
        self.writable()?;
        match self.disk.sync_directory(path, kind) {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => {
                Err(Error::io("open", path, error))
            }
            synced => self.guard_sync(path, || synced),
        }
    }

    /// Syncs a directory outside the archive, unless it is closed to us or lies on a medium that cannot be written.
    pub fn sync_foreign_directory(&self, path: &Path, kind: SyncKind) -> Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem};
        self.guard_sync(path, || match self.disk.sync_directory(path, kind) {
            Err(error) if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | InvalidInput) => Ok(()),
            other => other,
        })
    }

    pub(super) fn device(&self, directory: &Path) -> Result<Option<Arc<dyn Device>>> {
        self.disk.device(directory).during("open", directory)
    }

    /// After a failed sync the system may have dropped the bytes and marked them clean, so a second would lie.
    pub(super) fn guard_sync(&self, path: &Path, sync: impl FnOnce() -> io::Result<()>) -> Result<()> {
        self.writable()?;
        sync().during("sync", path).map_err(|cause| self.stop_writes(cause))
    }
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        other => other.map(Some),
    }
}

impl Opened {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The same file, known by the name that it was given since.
    #[must_use]
    pub fn renamed(self, path: PathBuf) -> Self {
        Self { path: path.into(), ..self }
    }

    pub fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.read_into(offset, &mut bytes).map(|()| bytes)
    }

    pub fn read_into(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        match self.file.read_at(offset, buffer) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(Malformed::new("the file is cut short").at(self.path(), offset))
            }
            other => other.during("read", &self.path),
        }
    }

    /// `None` unless the system has all those bytes in memory.
    pub fn read_cached(&self, offset: u64, len: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.file.read_cached(offset, &mut bytes).then_some(bytes)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write_at(offset, bytes).during("write", &self.path)
    }

    pub fn size(&self) -> Result<u64> {
        self.file.size().during("look at", &self.path)
    }

    pub fn truncate(&self, len: u64) -> Result<()> {
        self.file.truncate(len).during("truncate", &self.path)
    }

    pub fn reserve(&self, len: u64) {
        self.file.reserve(len);
    }

    pub fn evict(&self) {
        self.file.evict();
    }
}
