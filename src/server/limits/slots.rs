//! Room for a bounded number of costly requests.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{Semaphore, SemaphorePermit};

/// A fair semaphore that tells its holders when others wait, so that a stalled one can make way.
#[derive(Debug)]
pub(crate) struct Slots {
    free: Semaphore,
    total: u32,
    waiting: AtomicUsize,
}

/// Some of the [`Slots`], given back when dropped.
#[derive(Debug)]
pub(crate) struct Slot<'a> {
    slots: &'a Slots,
    _permit: Option<SemaphorePermit<'a>>,
}

impl Slots {
    pub fn new(total: u32) -> Self {
        Self { free: Semaphore::new(total as usize), total, waiting: 0.into() }
    }

    /// How many wait for a slot.
    pub fn waiting(&self) -> usize {
        self.waiting.load(Relaxed)
    }

    /// A slot, if one is free now.
    pub fn try_take(&self) -> Option<Slot<'_>> {
        self.free.try_acquire().ok().map(|permit| Slot { slots: self, _permit: Some(permit) })
    }

    /// Waits for `count` slots, or for all if there are fewer.
    pub async fn take(&self, count: u32) -> Slot<'_> {
        let count = count.min(self.total);
        if let Ok(permit) = self.free.try_acquire_many(count) {
            return Slot { slots: self, _permit: Some(permit) };
        }
        let _waiting = Waiting::among(&self.waiting);
        // Acquiring fails only on a closed semaphore, and this one is never closed.
        let permit = self.free.acquire_many(count).await.ok();
        Slot { slots: self, _permit: permit }
    }
}

impl Slot<'_> {
    /// Whether someone waits for a slot.
    pub fn is_wanted(&self) -> bool {
        self.slots.waiting() > 0
    }
}

/// Counts a waiter until it is served or cancelled.
struct Waiting<'a>(&'a AtomicUsize);

impl<'a> Waiting<'a> {
    fn among(waiting: &'a AtomicUsize) -> Self {
        waiting.fetch_add(1, Relaxed);
        Self(waiting)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
