//! Spreading one read over the cores that other such reads leave free.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use parking_lot::Mutex;

/// How many more threads may be started. Every caller works too, so that is one less than the cores.
pub struct SpareCores(AtomicUsize);

/// Gives a core back when it is dropped.
struct Borrowed<'a>(&'a AtomicUsize);

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

impl Default for SpareCores {
    fn default() -> Self {
        Self((thread::available_parallelism().map_or(1, NonZero::get) - 1).into())
    }
}

impl SpareCores {
    /// Calls `work` for each of the `jobs`, which are begun in order. There are about `count` of them.
    pub fn for_each<Job>(&self, jobs: impl Iterator<Item = Job> + Send, count: usize, work: impl Fn(Job) + Sync) {
        let jobs = Mutex::new(jobs);
        let drain = || std::iter::from_fn(|| jobs.lock().next()).for_each(&work);
        let borrow = |_| self.0.fetch_update(Relaxed, Relaxed, |spare| spare.checked_sub(1)).ok();
        thread::scope(|scope| {
            for core in (1..count).map_while(borrow).map(|_| Borrowed(&self.0)) {
                // If no thread can be started, the others do its share.
                drop(thread::Builder::new().name("read".into()).spawn_scoped(scope, || (drain(), drop(core))));
            }
            drain();
        });
    }
}
