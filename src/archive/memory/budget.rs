//! The memory that readers hold in their copies of buffers. A reader keeps its copy for as long as it likes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A copy up to this size is not counted, and never refused.
pub const SMALL_COPY_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct ReadBudget(Arc<AtomicUsize>);

/// One copy's part of the [`ReadBudget`], given back when dropped.
pub struct ReadLease {
    all: Arc<AtomicUsize>,
    bytes: usize,
}

impl ReadBudget {
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn lease(&self, bytes: usize) -> Option<Arc<ReadLease>> {
        (bytes > SMALL_COPY_BYTES).then(|| {
            self.0.fetch_add(bytes, Relaxed);
            Arc::new(ReadLease { all: Arc::clone(&self.0), bytes })
        })
    }
}

impl Drop for ReadLease {
    fn drop(&mut self) {
        self.all.fetch_sub(self.bytes, Relaxed);
    }
}
