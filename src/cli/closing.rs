//! Ending a command whose archive may fail to close.
//!
//! The archive is closed before the result is printed, so that a slow reader of the output does not hold it.

use super::Status;
use super::output::tell;
use crate::model::Result;

/// For a command whose result holds whether or not the archive was `closed` well.
pub(super) fn print_after_closing(
    closed: Result<()>,
    print: impl FnOnce() -> anyhow::Result<Status>,
) -> anyhow::Result<Status> {
    finish(closed, print(), Status::Incomplete)
}

/// For a command that has stored data, which may not all be synced unless the archive was `closed` well.
pub(super) fn print_after_writing(
    closed: Result<()>,
    print: impl FnOnce() -> anyhow::Result<Status>,
) -> anyhow::Result<Status> {
    finish(closed, print(), Status::Failure)
}

fn finish(closed: Result<()>, printed: anyhow::Result<Status>, unclosed: Status) -> anyhow::Result<Status> {
    let Err(error) = closed else { return printed };
    tell(format_args!("riffstore: the archive was not closed, and its journal is kept for the next start: {error}"));
    match printed {
        Ok(Status::Success | Status::Incomplete) => Ok(unclosed),
        Err(error) if super::is_broken_pipe(&error) => Ok(unclosed),
        worse => worse,
    }
}
