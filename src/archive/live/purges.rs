//! What purges have deleted, for those who remember something of a stream's contents.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::{StreamId, Window};

#[derive(Default)]
pub struct Purges {
    count: AtomicU64,
}

impl Purges {
    /// A file of this stream has lost what it had in this window.
    pub fn note(&self, _: StreamId, _: Window) {
        self.count.fetch_add(1, Relaxed);
    }

    /// How many files purges have changed.
    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }
}
