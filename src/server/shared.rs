//! What all connections of all protocols have in common.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::block_in_place;

use super::Limits;
use super::access::{Access, AccessSettings, HOW_TO_GRANT};
use super::limits::budget::{Budget, QUERY_MEMORY_BYTES};
use super::limits::failure_log::FailureLog;
use super::limits::slots::{Slot, Slots};
use super::net::activity::Activity;
use super::protocols::http::Nonces;
use super::protocols::monitor::Traffic;
use crate::archive::Archive;
use crate::model::{Error, Result, Time};

/// Writes that wait on the blocking pool take a slot for each [`WRITE_SLOT_BYTES`], which bounds both threads and memory.
const WRITE_SLOTS: u32 = 128;
const WRITE_SLOT_BYTES: usize = 512 << 10;
/// Reading one item can take 32 MiB, and its size is not known beforehand.
const ITEM_READS: u32 = 8;
/// How many tasks may block at once on the thread that they were running on.
const BRIEF_TASKS: u32 = 64;
/// Threads for all that is bounded by fixed numbers of slots, with plenty to spare.
const OTHER_THREADS: usize = 512;

/// The size of the blocking pool. It must never run out, because it also replaces the threads of brief tasks.
pub(super) fn pool_threads(limits: &Limits) -> usize {
    2 * limits.long_replies.get() as usize + OTHER_THREADS
}

/// The archive, and the resources that [`Limits`] bounds.
pub(crate) struct Shared {
    pub archive: Arc<Archive>,
    pub limits: Limits,
    pub access: Access,
    pub nonces: Nonces,
    pub started: Time,
    pub activity: Activity,
    pub memory: Budget,
    pub query_memory: Budget,
    pub connections: Arc<Semaphore>,
    pub traffic: Traffic,
    pub spools: Slots,
    pub long_replies: Slots,
    /// For the batches that subscribers read out of the files.
    pub backlogs: Slots,
    /// For reading items on the blocking pool.
    pub item_reads: Slots,
    writes: Slots,
    brief_tasks: Slots,
    bad_requests: FailureLog,
    /// Apart from `bad_requests`, so that a noisy client cannot hide a failing disk.
    server_failures: FailureLog,
}

impl Shared {
    pub fn new(archive: Arc<Archive>, limits: Limits, access: AccessSettings) -> Result<Self> {
        Ok(Self {
            access: Access::new(access, Arc::clone(&archive)),
            nonces: Nonces::new()?,
            archive,
            started: Time::now(),
            activity: Activity::default(),
            memory: Budget::new(limits.buffer_bytes),
            query_memory: Budget::new(QUERY_MEMORY_BYTES),
            connections: Arc::new(Semaphore::new(limits.connections.get() as usize)),
            traffic: Traffic::default(),
            spools: Slots::new(limits.spooled_requests.get()),
            long_replies: Slots::new(limits.long_replies.get()),
            backlogs: Slots::new(limits.long_replies.get()),
            item_reads: Slots::new(ITEM_READS),
            writes: Slots::new(WRITE_SLOTS),
            brief_tasks: Slots::new(BRIEF_TASKS),
            bad_requests: FailureLog::new(limits.logged_failures_per_minute),
            server_failures: FailureLog::new(limits.logged_failures_per_minute),
            limits,
        })
    }

    /// Waits until a write of this size may go to the blocking pool.
    pub async fn write_slot(&self, bytes: usize) -> Slot<'_> {
        self.writes.take(u32::try_from(bytes / WRITE_SLOT_BYTES + 1).unwrap_or(u32::MAX)).await
    }

    /// Runs `work` on the blocking pool.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Archive) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let archive = Arc::clone(&self.archive);
        let outcome = tokio::task::spawn_blocking(move || work(&archive)).await;
        outcome.unwrap_or_else(|cause| Err(Error::internal(format!("the request was not finished: {cause}"))))
    }

    /// Runs `work`, which is usually short but may block, on this thread. Another takes over its connections meanwhile.
    ///
    /// Unlike [`Shared::blocking`], the work and its reply wait for no thread to wake up. It cannot be cancelled.
    pub async fn briefly<T>(&self, work: impl FnOnce() -> T) -> T {
        let _slot = self.brief_tasks.take(1).await;
        block_in_place(work)
    }

    /// Like [`Shared::briefly`], but it gives `None` instead of waiting for a slot.
    pub fn try_briefly<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        self.brief_tasks.try_take().map(|_slot| block_in_place(work))
    }

    /// Runs `work` [briefly](Shared::briefly) if it `may_take_long`, and otherwise on the spot.
    pub async fn briefly_if<T>(&self, may_take_long: bool, work: impl FnOnce() -> T) -> T {
        if may_take_long { self.briefly(work).await } else { work() }
    }

    /// Counts that something failed for `peer`, and logs why at a limited rate.
    pub fn log_failure(&self, peer: impl std::fmt::Display, error: &Error) {
        use crate::model::ErrorKind::{Busy, Denied, Invalid, TooLarge};
        self.traffic.count_failure(error);
        match error {
            Error::LacksRight(reason) => self.bad_requests.note(peer, format_args!("{reason}; {HOW_TO_GRANT}")),
            _ if matches!(error.kind(), Invalid | TooLarge | Denied | Busy) => self.bad_requests.note(peer, error),
            _ => self.server_failures.note(peer, error),
        }
    }
}
