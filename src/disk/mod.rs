//! The only way to the file system. The engine sees a trait, so that tests can put a failing disk behind it.

mod barrier;
#[cfg(feature = "s3")]
mod bucket;
mod folder;
mod place;
mod real;
mod s3_options;
mod volume;
mod watched;

use std::any::Any;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use barrier::Barrier;
pub use place::{Address, Place, parts};
pub use real::RealDisk;
pub use s3_options::S3Options;
pub use volume::{Opened, Volume};
pub use watched::{Call, WatchedDisk};

/// The ciphers of every TLS connection, to a bucket or from a client.
#[expect(deprecated, reason = "it lacks post-quantum key exchange, but the other provider takes minutes to build")]
pub fn crypto() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    /// Read and write a file that exists.
    Write,
    /// Read and write a new file. One that exists is an error.
    Create,
}

/// What a sync protects. A simulated disk can ignore one kind, to show that it is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SyncKind {
    /// The data directory and its control directory exist.
    Setup,
    /// Journal frames, before they are acknowledged.
    Journal,
    /// A new segment's header, before the segment gets its name.
    SegmentHeader,
    /// That name, before frames go into the segment.
    SegmentName,
    /// The removal of segments.
    Retirement,
    /// A plan, before its first step.
    Plan,
    /// The end of a plan, before anything relies on its result.
    PlanEnd,
    /// Bytes appended to archive files.
    Append,
    /// The names of new and grown archive files.
    AppendName,
    /// The undoing of an unfinished plan.
    Rollback,
    /// A rewritten file, before it takes the place of its sources.
    Rewrite,
    /// Its name, before the sources are removed or it is appended to.
    RewriteName,
    /// The removal of the sources.
    Removal,
    /// The removal of a safety link, before its file goes.
    SafetyLink,
    /// The note in a year's index that a file goes, before it does.
    YearIndex,
    /// The copy of a damaged file or of corrected records, before they are replaced.
    Aside,
    /// The stamp ceiling, or another small file of the control directory, before it replaces the last one.
    ControlFile,
    /// That replacement, before stamps under it are given out.
    ControlName,
    /// A list of labels, before it replaces the last one.
    Labels,
    /// That replacement, before the files that hold those labels may go.
    LabelsName,
    /// An object in a cold folder, before it gets its name.
    Cold,
    /// That name, before anything relies on the object.
    ColdName,
    /// A year's new marker, before it replaces the last one.
    Marker,
    /// That replacement, before files leave or enter the tree.
    MarkerName,
    /// An entry in the log of deletions, before anything is deleted.
    Deletion,
    /// A blob volume's directory and the link to it, before anything is written to the volume; or their removal.
    Placement,
}

#[derive(Clone, Copy, Debug)]
pub struct Stat {
    pub len: u64,
    pub is_directory: bool,
    pub identity: Identity,
    /// How many names a file has.
    pub links: u64,
    /// When a file's bytes, or a directory's names or mode, last changed.
    pub changed_nanos: i64,
}

/// What stays the same when a file is written or renamed, and differs when another one takes its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
    /// A freed inode is soon used again. 0 where the system does not tell.
    pub born_nanos: i64,
}

/// How full a file system is.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub free_bytes: u64,
    pub total_bytes: u64,
    /// `None` where their number is not fixed.
    pub free_inodes: Option<u64>,
}

/// A file system. Symbolic links are followed.
pub trait Disk: Send + Sync {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn DiskFile>>;
    /// A file without a name, on the device of `directory`.
    fn scratch(&self, directory: &Path) -> io::Result<Arc<dyn DiskFile>>;
    /// Takes the lock in the file `path`, for as long as the result lives. `None` if another process has it.
    fn lock(&self, path: &Path) -> io::Result<Option<Box<dyn Any + Send + Sync>>>;
    /// The names in a directory, in any order.
    fn list(&self, directory: &Path) -> io::Result<Vec<String>>;
    fn stat(&self, path: &Path) -> io::Result<Stat>;
    /// Fails if this process may not use a file or directory so, as far as the system tells without trying.
    fn permits(&self, _: &Path, _: Access) -> io::Result<()> {
        Ok(())
    }
    fn create_directory(&self, path: &Path) -> io::Result<()>;
    /// Replaces `to` atomically. Both are in one directory.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Removes a directory if it is empty. It is only for tidiness, so a disk need not be able to.
    fn remove_directory(&self, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// The absolute path of something that exists, without links and `..`. A disk without links need not tell.
    fn resolve(&self, _: &Path) -> io::Result<PathBuf> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Makes a symbolic link. A name that exists is an error.
    fn link(&self, _target: &Path, _name: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Gives a file a second name. A name that exists is an error.
    fn hard_link(&self, file: &Path, name: &Path) -> io::Result<()>;
    fn sync_directory(&self, path: &Path, kind: SyncKind) -> io::Result<()>;
    /// The device that holds `directory`, if its file system is known to sync a whole one and report its failures. The
    /// same device gives the same object.
    fn device(&self, directory: &Path) -> io::Result<Option<Arc<dyn Device>>>;
    fn space(&self, path: &Path) -> io::Result<Space>;
}

pub trait DiskFile: Send + Sync {
    /// Fills all of `buffer`, or fails with [`io::ErrorKind::UnexpectedEof`].
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Like [`DiskFile::read_at`], if the system has all those bytes in memory. It never waits for a disk.
    fn read_cached(&self, _offset: u64, _buffer: &mut [u8]) -> bool {
        false
    }
    /// Writes all of `bytes`. After a failure any part of them may have been written.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Asks for space up to `len` without changing the file's size. It is only a hint.
    fn reserve(&self, len: u64);
    /// Asks the system to forget what it has cached of the file. It is only a hint.
    fn evict(&self) {}
    /// Makes the contents and the size durable, but not the name.
    fn sync(&self, kind: SyncKind) -> io::Result<()>;
}

pub trait Device: Send + Sync {
    /// Makes all contents and names on the device durable.
    fn sync(&self, kind: SyncKind) -> io::Result<()>;
}
