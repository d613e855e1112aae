//! The operating system's file system.

use std::any::Any;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;

use super::{Access, Device, Disk, DiskFile, Identity, Space, Stat, SyncKind};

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

/// The magic numbers of ext2 to ext4, XFS, Btrfs, F2FS and tmpfs. On others, as on FUSE, `syncfs` may succeed and do nothing.
const HONOURING_SYNCFS: [u32; 5] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x0102_1994];

fn honours_syncfs(directory: &Path) -> io::Result<bool> {
    Ok(HONOURING_SYNCFS.contains(&(rustix::fs::statfs(directory)?.f_type as u32)))
}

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
        let metadata = fs::metadata(path)?;
        let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        let identity = Identity { device: metadata.dev(), inode: metadata.ino(), born_nanos: born.as_nanos() as i64 };
        // rsync sets a directory's mtime back, and a backup by hard links changes a file's ctime.
        let (seconds, nanos) = match metadata.is_dir() {
            true => (metadata.ctime(), metadata.ctime_nsec()),
            false => (metadata.mtime(), metadata.mtime_nsec()),
        };
        let changed_nanos = seconds.wrapping_mul(1_000_000_000).wrapping_add(nanos);
        Ok(Stat {
            len: metadata.len(),
            is_directory: metadata.is_dir(),
            identity,
            links: metadata.nlink(),
            changed_nanos,
        })
    }

    fn permits(&self, path: &Path, access: Access) -> io::Result<()> {
        use rustix::fs::{Access as Mode, AtFlags, CWD};
        let mode = if access == Access::Read { Mode::READ_OK } else { Mode::WRITE_OK };
        match rustix::fs::accessat(CWD, path, mode, AtFlags::EACCESS) {
            Err(rustix::io::Errno::NOSYS) => Ok(()),
            other => Ok(other?),
        }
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

    fn hard_link(&self, file: &Path, name: &Path) -> io::Result<()> {
        fs::hard_link(file, name)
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
            Entry::Vacant(_) if !honours_syncfs(directory)? => return Ok(None),
            Entry::Vacant(unknown) => unknown.insert(Arc::new(WholeDevice(File::open(directory)?))),
        })))
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        let usage = rustix::fs::statvfs(path)?;
        Ok(Space {
            free_bytes: usage.f_bavail.saturating_mul(usage.f_frsize),
            total_bytes: usage.f_blocks.saturating_mul(usage.f_frsize),
            // Some FUSE file systems leave the count for ordinary users at 0.
            free_inodes: (usage.f_files > 0).then_some(usage.f_favail.max(usage.f_ffree)),
        })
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

    #[cfg(target_os = "linux")]
    fn read_cached(&self, offset: u64, buffer: &mut [u8]) -> bool {
        let len = buffer.len();
        rustix::io::preadv2(self, &mut [io::IoSliceMut::new(buffer)], offset, rustix::io::ReadWriteFlags::NOWAIT)
            == Ok(len)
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_file_system_that_is_not_known_to_honour_syncfs_is_synced_file_by_file() {
        assert!(RealDisk::default().device("/proc".as_ref()).unwrap().is_none());
        assert!(honours_syncfs("/dev/shm".as_ref()).unwrap());
    }
}
