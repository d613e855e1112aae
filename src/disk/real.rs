//! The operating system's file system.

use std::any::Any;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use super::{Access, Device, Disk, DiskFile, Stat, SyncKind};

#[derive(Default)]
pub struct RealDisk {
    /// Held open, because `syncfs` reports the failures since its descriptor was opened.
    devices: Mutex<HashMap<u64, Arc<dyn Device>>>,
}

/// Before Linux 5.8, `syncfs` returned success whatever had happened.
static SYNCFS_REPORTS_FAILURES: LazyLock<bool> = LazyLock::new(|| {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|digit: char| !digit.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    cfg!(target_os = "linux") && (numbers.next(), numbers.next()) >= (Some(5_u32), Some(8))
});

impl Disk for RealDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn DiskFile>> {
        let mut options = File::options();
        options.read(true).write(access != Access::Read).create_new(access == Access::Create);
        Ok(Arc::new(options.open(path)?))
    }

    fn scratch(&self, directory: &Path) -> io::Result<Arc<dyn DiskFile>> {
        Ok(Arc::new(tempfile::tempfile_in(directory)?))
    }

    fn lock(&self, path: &Path) -> io::Result<Option<Box<dyn Any + Send + Sync>>> {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Box::new(Lock(file)))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        fs::metadata(path).map(|metadata| Stat { len: metadata.len(), is_directory: metadata.is_dir() })
    }

    fn create_directory(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn remove_directory(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }

    fn link(&self, target: &Path, name: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(target, name)
    }

    fn sync_directory(&self, path: &Path, _: SyncKind) -> io::Result<()> {
        File::open(path)?.sync_all()
    }

    fn device(&self, directory: &Path) -> io::Result<Option<Arc<dyn Device>>> {
        if !*SYNCFS_REPORTS_FAILURES {
            return Ok(None);
        }
        let number = fs::metadata(directory)?.dev();
        Ok(Some(Arc::clone(match self.devices.lock().entry(number) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(Arc::new(WholeDevice(File::open(directory)?))),
        })))
    }

    fn free_bytes(&self, path: &Path) -> io::Result<u64> {
        let usage = rustix::fs::statvfs(path)?;
        Ok(usage.f_bavail.saturating_mul(usage.f_frsize))
    }

    fn total_bytes(&self, path: &Path) -> io::Result<u64> {
        let usage = rustix::fs::statvfs(path)?;
        Ok(usage.f_blocks.saturating_mul(usage.f_frsize))
    }
}

struct Lock(File);

/// Closing would not be enough: a child process that is being started shares the descriptor for a moment.
impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl DiskFile for File {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    #[cfg(target_os = "linux")]
    fn reserve(&self, len: u64) {
        let _ = rustix::fs::fallocate(self, rustix::fs::FallocateFlags::KEEP_SIZE, 0, len);
    }

    #[cfg(not(target_os = "linux"))]
    fn reserve(&self, _: u64) {}

    #[cfg(target_os = "linux")]
    fn evict(&self) {
        let _ = rustix::fs::fadvise(self, 0, None, rustix::fs::Advice::DontNeed);
    }

    fn sync(&self, _: SyncKind) -> io::Result<()> {
        self.sync_data()
    }
}

struct WholeDevice(File);

impl Device for WholeDevice {
    #[cfg(target_os = "linux")]
    fn sync(&self, _: SyncKind) -> io::Result<()> {
        Ok(rustix::fs::syncfs(&self.0)?)
    }

    #[cfg(not(target_os = "linux"))]
    fn sync(&self, _: SyncKind) -> io::Result<()> {
        self.0.metadata().and(Err(io::ErrorKind::Unsupported.into()))
    }
}
