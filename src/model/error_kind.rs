//! The sorts of failure that a caller can tell apart.

use std::io;

/// What sort of failure an [`Error`](super::Error) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request is at fault.
    Invalid,
    /// The request is over a limit. It may succeed in parts.
    TooLarge,
    /// A right is lacking, or a login is not accepted.
    Denied,
    /// Something else holds what the request needs. Retryable.
    Busy,
    /// A server, or the place of a cold year, cannot be reached now. Retryable.
    Unavailable,
    /// The disk has no room for the write. Retryable.
    DiskFull,
    /// Stored bytes are wrong, or the disk cannot give them.
    Damaged,
    /// It takes a later riffstore, or a Cargo feature that this build lacks.
    Unsupported,
    /// The operating system refused an operation for another reason.
    Io,
    /// The archive takes no writes until it is opened again.
    WritesStopped,
    /// The archive was closed.
    Closed,
    /// riffstore failed, or a server failed without telling the kind.
    Internal,
}

impl ErrorKind {
    /// Whether the same call may succeed later, with no change by the caller.
    ///
    /// A write may have been stored if its connection broke, and in part if it had several streams. Repeat it as an
    /// import, which skips what is there.
    pub fn is_retryable(self) -> bool {
        matches!(self, Self::Busy | Self::Unavailable | Self::DiskFull)
    }

    pub(super) fn of_io(error: &io::Error) -> Self {
        use io::ErrorKind::*;
        match error.kind() {
            ResourceBusy | WouldBlock | Interrupted => Self::Busy,
            TimedOut | ConnectionRefused | ConnectionReset | ConnectionAborted | NotConnected | BrokenPipe
            | HostUnreachable | NetworkUnreachable | NetworkDown => Self::Unavailable,
            _ if error.get_ref().is_some_and(|cause| cause.is::<HungUp>()) => Self::Unavailable,
            _ => Self::Io,
        }
    }
}

/// Tells the early end of a connection from that of a file, for which the system has the same kind.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct HungUp(pub &'static str);

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::{Error, Malformed};

    #[test]
    fn only_failures_that_pass_by_themselves_are_retryable() {
        let read = |cause: io::Error| Error::io("read", "a", cause);
        let cold = |cause| Error::Cold { year: 2012, place: "b".into(), cause: Arc::new(cause) };
        for (error, kind, is_retryable) in [
            (Error::invalid("a"), ErrorKind::Invalid, false),
            (Error::internal("a"), ErrorKind::Internal, false),
            (Error::busy("a"), ErrorKind::Busy, true),
            (read(io::ErrorKind::StorageFull.into()), ErrorKind::DiskFull, true),
            (read(io::Error::from_raw_os_error(5)), ErrorKind::Damaged, false),
            (read(io::ErrorKind::UnexpectedEof.into()), ErrorKind::Io, false),
            (read(io::Error::new(io::ErrorKind::UnexpectedEof, HungUp("a"))), ErrorKind::Unavailable, true),
            (cold(read(io::ErrorKind::TimedOut.into())), ErrorKind::Unavailable, true),
            (cold(read(io::ErrorKind::InvalidData.into())), ErrorKind::Damaged, false),
            (cold(Malformed::new("a").at("b", 0)), ErrorKind::Damaged, false),
            (Error::WritesStopped(Arc::new(read(io::ErrorKind::StorageFull.into()))), ErrorKind::WritesStopped, false),
        ] {
            assert_eq!((error.kind(), error.is_retryable()), (kind, is_retryable), "{error:?}");
        }
    }
}
