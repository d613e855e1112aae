//! Ending a read from outside, or after a number of steps.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use crate::model::{Error, Result};

/// How many steps a read may take before it has to queue among the long ones, where its client's leaving ends it.
const QUICK_STEPS: i64 = 1024;
/// How many it may take on a thread that other connections wait for.
const TINY_STEPS: i64 = 8;

/// How many more steps a read may take. A step is a small piece of work, such as one block or one stream of a listing.
///
/// Clones share the count, so whoever waits for a read on another thread can end it. The default has no limit.
#[derive(Clone, Debug)]
pub(crate) struct WorkLimit(Arc<AtomicI64>);

impl Default for WorkLimit {
    fn default() -> Self {
        Self(Arc::new(i64::MAX.into()))
    }
}

impl WorkLimit {
    /// For a first try at a read that looks short.
    pub fn quick() -> Self {
        Self(Arc::new(QUICK_STEPS.into()))
    }

    /// For a read on one of the network's threads.
    pub fn tiny() -> Self {
        Self(Arc::new(TINY_STEPS.into()))
    }

    /// Lets the read go on for as long as it needs.
    pub fn lift(&self) {
        self.0.store(i64::MAX, Relaxed);
    }

    /// Makes the next step fail.
    pub fn cancel(&self) {
        self.0.store(-1, Relaxed);
    }

    /// Whether it was cancelled, or has refused a step.
    pub fn is_reached(&self) -> bool {
        self.0.load(Relaxed) < 0
    }

    /// To be called before each step.
    pub fn step(&self) -> Result<()> {
        match self.0.fetch_sub(1, Relaxed) {
            1.. => Ok(()),
            _ => Err(Error::invalid("a long request was given up, because its client has left or closed its side")),
        }
    }

    /// [`WorkLimit::step`], in the form that the archive takes.
    pub fn hook(&self) -> Arc<dyn Fn() -> Result<()> + Send + Sync> {
        let limit = self.clone();
        Arc::new(move || limit.step())
    }
}
