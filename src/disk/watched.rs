//! The real disk for tests that count, delay or fail its calls. None of them cuts the power, so it never syncs.

use std::any::Any;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Access, Device, Disk, DiskFile, RealDisk, Space, Stat, SyncKind};

/// What is asked of the disk. The numbers are of bytes, and for `List` of the names that were found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Open(Access),
    Scratch,
    Lock,
    List(usize),
    Stat,
    Permits(Access),
    CreateDirectory,
    Rename,
    Remove,
    Link,
    SyncDirectory,
    FreeBytes,
    Read(usize),
    Write(usize),
    Truncate,
    Sync(SyncKind),
}

type Watcher = Arc<dyn Fn(Call, &Path) -> io::Result<()> + Send + Sync>;

pub struct WatchedDisk {
    real: RealDisk,
    tell: Watcher,
}

impl WatchedDisk {
    /// `watcher` hears of each call before it changes anything, with the new name if there are two. Its error is the call's.
    pub fn new(watcher: impl Fn(Call, &Path) -> io::Result<()> + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { real: RealDisk::default(), tell: Arc::new(watcher) })
    }

    fn before(&self, call: Call, path: &Path) -> io::Result<&RealDisk> {
        (self.tell)(call, path).map(|()| &self.real)
    }

    fn watch(&self, real: Arc<dyn DiskFile>, path: &Path) -> Arc<dyn DiskFile> {
        Arc::new(WatchedFile { real, path: path.to_owned(), tell: Arc::clone(&self.tell) })
    }
}

impl Disk for WatchedDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn DiskFile>> {
        Ok(self.watch(self.before(Call::Open(access), path)?.open(path, access)?, path))
    }

    fn scratch(&self, directory: &Path) -> io::Result<Arc<dyn DiskFile>> {
        Ok(self.watch(self.before(Call::Scratch, directory)?.scratch(directory)?, directory))
    }

    fn lock(&self, path: &Path) -> io::Result<Option<Box<dyn Any + Send + Sync>>> {
        self.before(Call::Lock, path)?.lock(path)
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        let names = self.real.list(directory);
        (self.tell)(Call::List(names.as_ref().map_or(0, Vec::len)), directory).and(names)
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        self.before(Call::Stat, path)?.stat(path)
    }

    fn permits(&self, path: &Path, access: Access) -> io::Result<()> {
        self.before(Call::Permits(access), path)?.permits(path, access)
    }

    fn create_directory(&self, path: &Path) -> io::Result<()> {
        self.before(Call::CreateDirectory, path)?.create_directory(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before(Call::Rename, to)?.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.before(Call::Remove, path)?.remove(path)
    }

    fn remove_directory(&self, path: &Path) -> io::Result<()> {
        self.before(Call::Remove, path)?.remove_directory(path)
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        self.before(Call::Stat, path)?.resolve(path)
    }

    fn link(&self, target: &Path, name: &Path) -> io::Result<()> {
        self.before(Call::Link, name)?.link(target, name)
    }

    fn hard_link(&self, file: &Path, name: &Path) -> io::Result<()> {
        self.before(Call::Link, name)?.hard_link(file, name)
    }

    fn sync_directory(&self, path: &Path, _: SyncKind) -> io::Result<()> {
        self.before(Call::SyncDirectory, path)?.stat(path).map(drop)
    }

    fn device(&self, _: &Path) -> io::Result<Option<Arc<dyn Device>>> {
        Ok(None)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        self.before(Call::FreeBytes, path)?.space(path)
    }
}

struct WatchedFile {
    real: Arc<dyn DiskFile>,
    path: PathBuf,
    tell: Watcher,
}

impl WatchedFile {
    fn before(&self, call: Call) -> io::Result<&dyn DiskFile> {
        (self.tell)(call, &self.path).map(|()| &*self.real)
    }
}

impl DiskFile for WatchedFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.before(Call::Read(buffer.len()))?.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.before(Call::Write(bytes.len()))?.write_at(offset, bytes)
    }

    fn size(&self) -> io::Result<u64> {
        self.before(Call::Stat)?.size()
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.before(Call::Truncate)?.truncate(len)
    }

    fn reserve(&self, _: u64) {}

    fn sync(&self, kind: SyncKind) -> io::Result<()> {
        self.before(Call::Sync(kind)).map(drop)
    }
}
