//! What one statement may use: the archive, its client's rights, and a bounded amount of memory.

use std::cell::Cell;

use crate::archive::Archive;
use crate::model::{Error, Result, StreamId, Time, Window};
use crate::server::access::Rights;
use crate::server::limits::work_limit::WorkLimit;

const MAX_HELD_BYTES: usize = 128 << 20;
/// So many values are handled between two looks at whether the client is still there.
const VALUES_PER_STEP: usize = 1024;
/// A statement that reads more streams leaves the thread that took the request.
const MAX_BRIEF_STREAMS: usize = 16;

pub struct Context<'a> {
    pub archive: &'a Archive,
    pub rights: &'a Rights,
    pub limit: &'a WorkLimit,
    /// The one that the request names, or empty.
    pub database: &'a str,
    pub now: Time,
    /// Whether it runs on the thread that took the request.
    pub is_brief: bool,
    pub tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    held_bytes: Cell<usize>,
    values: Cell<usize>,
    is_deferred: Cell<bool>,
}

impl Context<'_> {
    /// Counts memory that the statement takes, and the work of filling it.
    pub fn hold(&self, bytes: usize) -> Result<()> {
        self.tally.held_bytes.update(|held| held.saturating_add(bytes));
        if self.tally.held_bytes.get() > MAX_HELD_BYTES {
            return Err(Error::invalid(format!(
                "the statement needs more than {} MiB for its points; narrow its time range, or use GROUP BY time() or LIMIT",
                MAX_HELD_BYTES >> 20
            )));
        }
        self.work(1 + bytes / 256)
    }

    pub fn release(&self, bytes: usize) {
        self.tally.held_bytes.update(|held| held.saturating_sub(bytes));
    }

    /// Counts the work of handling so many values. It fails once the client has left.
    pub fn work(&self, values: usize) -> Result<()> {
        let values = self.tally.values.get().saturating_add(values);
        self.tally.values.set(values % VALUES_PER_STEP);
        (0..values / VALUES_PER_STEP).try_for_each(|_| self.limit.step())
    }

    /// Fails, and marks the statement as deferred, if these streams are too much for a brief try.
    pub fn prepare_to_read(&self, streams: &[StreamId], window: Window) -> Result<()> {
        if self.is_brief
            && (streams.len() > MAX_BRIEF_STREAMS || streams.iter().any(|id| self.archive.is_cold(*id, window)))
        {
            self.tally.is_deferred.set(true);
            return Err(Error::internal("the statement was deferred"));
        }
        Ok(())
    }

    pub fn is_deferred(&self) -> bool {
        self.tally.is_deferred.get()
    }
}
