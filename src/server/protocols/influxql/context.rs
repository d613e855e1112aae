//! What one statement may use: the archive, its client's rights, and a bounded amount of memory.

use std::cell::{Cell, RefCell};

use crate::archive::Archive;
use crate::model::{Error, NANOS_PER_DAY, Result, StreamId, Time, Window};
use crate::server::access::Rights;
use crate::server::limits::budget::{Budget, Lease, Purpose, QUERY_MEMORY_BYTES};
use crate::server::limits::work_limit::WorkLimit;

/// A statement's share of the memory for queries.
const MAX_HELD_BYTES: usize = QUERY_MEMORY_BYTES / 4;
/// A statement leases its memory in steps of this size. The first is never refused.
const LEASE_STEP_BYTES: usize = 1 << 20;
/// So many values are handled between two looks at whether the client is still there.
const VALUES_PER_STEP: usize = 1024;
/// A statement that reads more days of streams may open many files, and leaves the thread that took the request.
const MAX_BRIEF_DAYS: usize = 32;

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

/// What a statement has used. Its memory is given back when this is dropped.
pub struct Tally {
    held_bytes: Cell<usize>,
    /// How many it may hold before the lease has to grow.
    covered_bytes: Cell<usize>,
    lease: RefCell<Lease>,
    values: Cell<usize>,
    is_deferred: Cell<bool>,
}

impl Tally {
    /// `memory` is what all statements share.
    pub fn new(memory: &Budget) -> Self {
        Self {
            held_bytes: 0.into(),
            covered_bytes: LEASE_STEP_BYTES.into(),
            lease: memory.share().lease(Purpose::Essential).into(),
            values: 0.into(),
            is_deferred: false.into(),
        }
    }

    fn hold(&self, bytes: usize) -> Result<()> {
        self.held_bytes.update(|held| held.saturating_add(bytes));
        if self.held_bytes.get() > self.covered_bytes.get() { self.grow() } else { Ok(()) }
    }

    #[cold]
    fn grow(&self) -> Result<()> {
        if self.held_bytes.get() > MAX_HELD_BYTES {
            return Err(Error::invalid(format!(
                "the statement needs more than {} MiB for its points; narrow its time range, or use GROUP BY time() or LIMIT",
                MAX_HELD_BYTES >> 20
            )));
        }
        let covered = self.held_bytes.get().next_multiple_of(LEASE_STEP_BYTES);
        if !self.lease.borrow_mut().resize(covered - LEASE_STEP_BYTES) {
            return Err(Error::busy("other statements hold the memory for queries; try again"));
        }
        self.covered_bytes.set(covered);
        Ok(())
    }
}

impl Context<'_> {
    /// Counts memory that the statement takes, and the work of filling it.
    pub fn hold(&self, bytes: usize) -> Result<()> {
        self.tally.hold(bytes)?;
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

    /// Fails, and marks the statement as deferred, if this is too much for a brief try. The window alone may be.
    pub fn prepare_to_read(&self, streams: &[StreamId], window: Window) -> Result<()> {
        let end = if window.end == Time::MAX { self.now } else { window.end };
        let days = usize::try_from(end.nanos_since(window.start) / NANOS_PER_DAY).unwrap_or(0) + 1;
        let is_cold = || streams.iter().any(|id| self.archive.is_cold(*id, window));
        if self.is_brief && (streams.len().max(1).saturating_mul(days) > MAX_BRIEF_DAYS || is_cold()) {
            self.tally.is_deferred.set(true);
            return Err(Error::internal("the statement was deferred"));
        }
        Ok(())
    }

    pub fn is_deferred(&self) -> bool {
        self.tally.is_deferred.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ErrorKind;

    #[test]
    fn statements_share_their_memory_and_small_ones_always_run() {
        let memory = Budget::new(QUERY_MEMORY_BYTES);
        let tally = |bytes| {
            let tally = Tally::new(&memory);
            tally.hold(bytes).map(|()| tally)
        };
        let refusal = |bytes| tally(bytes).err().map(|error| error.kind());
        assert_eq!(refusal((128 << 20) + 1), Some(ErrorKind::Invalid));
        let largest = [(); 4].map(|()| tally(128 << 20).unwrap());
        assert_eq!([1 << 20, 8 << 20].map(refusal), [None, Some(ErrorKind::Busy)]);
        drop(largest);
        assert_eq!(refusal(128 << 20), None);
    }
}
