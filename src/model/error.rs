//! Errors that say what failed, where, and what to do about it.

use std::borrow::Cow;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::ErrorKind;

/// The result of anything that the archive does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. It can be cloned, because one failed sync fails every write that shared it.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller's input was refused, and none of it was stored.
    #[error("{0}")]
    Invalid(String),

    /// The request selects more than can be answered at once.
    #[error("{0}")]
    TooLarge(String),

    /// The client lacks a right, or its login is not accepted.
    #[error("{0}")]
    Denied(String),

    /// The operating system refused an operation.
    #[error("{}: cannot {action}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file, or the address of the peer.
        path: PathBuf,
        /// What the system answered.
        cause: Arc<io::Error>,
    },

    /// Stored bytes are not the ones that were written.
    #[error("{}: at byte {offset}: {problem}; run \"riffstore repair\"", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The damaged file.
        path: PathBuf,
        /// Where the damaged structure starts.
        offset: u64,
        /// What is wrong there.
        problem: String,
    },

    /// A later riffstore wrote this file. It is left untouched.
    #[error("{}: format version {version} is newer than this riffstore reads; upgrade riffstore", path.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// The format version that it declares.
        version: u16,
    },

    /// The request needs a year that lies in another place, and that cannot be read now.
    #[error("the year {year} is at {place}, and cannot be read from there: {cause}")]
    #[non_exhaustive]
    Cold {
        /// The year.
        year: i32,
        /// A path or a URL.
        place: String,
        /// What went wrong.
        cause: Arc<Error>,
    },

    /// Another process has the archive open.
    #[error("{}: another process holds this archive", .0.display())]
    Locked(PathBuf),

    /// The write was refused to leave room for data that is already acknowledged.
    #[error("disk is full ({free_bytes} bytes free, {needed_bytes} needed); writes resume when there is room")]
    #[non_exhaustive]
    DiskFull {
        /// What the file system has left.
        free_bytes: u64,
        /// What this write and the next checkpoint need.
        needed_bytes: u64,
    },

    /// A sync failed, so the disk can no longer be trusted with writes. Reads go on.
    #[error("writes have stopped until riffstore is restarted: {0}")]
    WritesStopped(Arc<Error>),

    /// The archive was closed.
    #[error("the archive is closed")]
    Closed,

    /// riffstore failed, here or in the server that a client asked, with this message.
    #[error("{0}")]
    Server(String),

    /// A failure that has only a kind and a message. Ask [`Error::kind`], since it may get a variant of its own.
    #[error("{message}")]
    #[non_exhaustive]
    Other {
        /// What [`Error::kind`] returns.
        kind: ErrorKind,
        /// What failed.
        message: String,
    },

    /// Unstable. A denial that an access rule would end. It never leaves the server: clients get [`Error::Denied`].
    #[doc(hidden)]
    #[error("{0}")]
    LacksRight(String),
}

impl Error {
    /// The sort of failure, for deciding what to do about it. Messages are for people, and may change.
    ///
    /// ```
    /// use riffstore::{Archive, ErrorKind};
    ///
    /// let directory = tempfile::tempdir()?;
    /// let _holder = Archive::open(&directory)?;
    /// let error = Archive::open(&directory).unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Busy);
    /// assert!(error.is_retryable());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(_) => ErrorKind::Invalid,
            Self::TooLarge(_) => ErrorKind::TooLarge,
            Self::Denied(_) | Self::LacksRight(_) => ErrorKind::Denied,
            Self::Io { .. } if self.is_disk_full() => ErrorKind::DiskFull,
            Self::Io { .. } if self.is_damage() => ErrorKind::Damaged,
            Self::Io { cause, .. } => ErrorKind::of_io(cause),
            Self::Damaged { .. } => ErrorKind::Damaged,
            Self::NewerFormat { .. } => ErrorKind::Unsupported,
            Self::Cold { cause, .. } => match cause.kind() {
                lasting @ (ErrorKind::Damaged | ErrorKind::Unsupported) => lasting,
                _ if cause.io_kind() == Some(io::ErrorKind::InvalidData) => ErrorKind::Damaged,
                _ => ErrorKind::Unavailable,
            },
            Self::Locked(_) => ErrorKind::Busy,
            Self::DiskFull { .. } => ErrorKind::DiskFull,
            Self::WritesStopped(_) => ErrorKind::WritesStopped,
            Self::Closed => ErrorKind::Closed,
            Self::Server(_) => ErrorKind::Internal,
            Self::Other { kind, .. } => *kind,
        }
    }

    /// Whether the same call may succeed later, with no change by the caller. See [`ErrorKind::is_retryable`].
    pub fn is_retryable(&self) -> bool {
        self.kind().is_retryable()
    }

    /// The request is sound, but something else holds what it needs for now.
    pub(crate) fn busy(message: impl Into<String>) -> Self {
        Self::Other { kind: ErrorKind::Busy, message: message.into() }
    }

    /// riffstore itself is at fault, and not the caller.
    pub(crate) fn internal(message: impl Into<String>) -> Self {
        Self::Server(message.into())
    }

    /// The caller is at fault.
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    pub(crate) fn io(action: &'static str, path: impl Into<PathBuf>, cause: io::Error) -> Self {
        Self::Io { action, path: path.into(), cause: Arc::new(cause) }
    }

    /// Whether stored bytes are wrong, or the disk cannot give them.
    pub(crate) fn is_damage(&self) -> bool {
        const EIO: i32 = 5;
        match self {
            Self::Io { action: "read", cause, .. } => cause.raw_os_error() == Some(EIO),
            other => matches!(other, Self::Damaged { .. }),
        }
    }

    /// Whether the same read may well succeed the next time, unlike one of a file that is damaged, closed or gone.
    pub(crate) fn is_passing(&self) -> bool {
        use io::ErrorKind::{NotFound, Other, PermissionDenied};
        self.io_kind().is_some_and(|kind| !matches!(kind, NotFound | Other | PermissionDenied))
    }

    /// Whether this archive or the system has found the disk full.
    pub(crate) fn is_disk_full(&self) -> bool {
        matches!(self, Self::DiskFull { .. })
            || matches!(self.io_kind(), Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
    }

    pub(crate) fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Self::Io { cause, .. } => Some(cause.kind()),
            _ => None,
        }
    }
}

/// Adds the action and the path to an I/O error.
pub trait IoContext<T> {
    /// Reads as "PATH: cannot ACTION: cause".
    fn during(self, action: &'static str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn during(self, action: &'static str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| Error::io(action, path.as_ref(), cause))
    }
}

/// What a codec says of bytes that it cannot read. Whoever knows where they came from adds the place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(Cow<'static, str>);

impl Malformed {
    /// `problem` is a clause that can follow "at byte N: ".
    pub fn new(problem: impl Into<Cow<'static, str>>) -> Self {
        Self(problem.into())
    }

    /// The bytes came from this place in a file.
    pub fn at(self, path: impl Into<PathBuf>, offset: u64) -> Error {
        Error::Damaged { path: path.into(), offset, problem: self.0.into_owned() }
    }

    /// The bytes came from the caller.
    pub fn in_input(self) -> Error {
        Error::Invalid(self.0.into_owned())
    }
}

/// A value that decodes but breaks a rule of the model is malformed too.
impl From<Error> for Malformed {
    fn from(error: Error) -> Self {
        Self::new(error.to_string())
    }
}
