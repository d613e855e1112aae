//! The memory that readers hold in their copies of buffers. A reader keeps its copy for as long as it likes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};

/// A copy up to this size is not counted, and never refused.
pub const SMALL_COPY_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct ReadBudget {
    leased_bytes: Arc<AtomicUsize>,
    copying: Mutex<()>,
}

/// One copy's part of the [`ReadBudget`], given back when dropped.
pub struct ReadLease {
    all: Arc<AtomicUsize>,
    bytes: usize,
}

impl ReadBudget {
    pub fn bytes(&self) -> usize {
        self.leased_bytes.load(Relaxed)
    }

    /// One large copy is made at a time, or a crowd would all find room before the first was counted.
    pub fn wait_for_turn(&self) -> MutexGuard<'_, ()> {
        self.copying.lock()
    }

    pub fn lease(&self, bytes: usize) -> Option<Arc<ReadLease>> {
        (bytes > SMALL_COPY_BYTES).then(|| {
            self.leased_bytes.fetch_add(bytes, Relaxed);
            Arc::new(ReadLease { all: Arc::clone(&self.leased_bytes), bytes })
        })
    }
}

impl Drop for ReadLease {
    fn drop(&mut self) {
        self.all.fetch_sub(self.bytes, Relaxed);
    }
}
