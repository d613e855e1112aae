//! The streams whose records can be neither filed nor parked, as on a full disk.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::RwLock;

use super::nanos_between;
use crate::model::{Error, NANOS_PER_SECOND, StreamId, Time};

const RETRY_NANOS: u64 = 5 * NANOS_PER_SECOND as u64;

/// Their records are safe in the journal, and they are tried again.
#[derive(Default)]
pub struct Stuck {
    failures: RwLock<HashMap<StreamId, Failure>>,
    /// Spares every record of a healthy archive the lock.
    ever_refused: AtomicBool,
}

struct Failure {
    cause: Error,
    at: Time,
    /// Set once the stream holds so much memory or journal that it would hold up the others.
    refusing: bool,
}

impl Stuck {
    pub fn count(&self) -> usize {
        self.failures.read().len()
    }

    pub fn contains(&self, id: StreamId) -> bool {
        self.failures.read().contains_key(&id)
    }

    /// False if every stream takes writes.
    pub fn may_refuse(&self) -> bool {
        self.ever_refused.load(Relaxed)
    }

    /// Why writes to this stream are refused, if they are.
    #[inline]
    pub fn refusal(&self, id: StreamId) -> Option<Error> {
        if !self.may_refuse() {
            return None;
        }
        self.failures.read().get(&id).filter(|failure| failure.refusing).map(|failure| failure.cause.clone())
    }

    /// Takes the stuck streams out of `due`, and adds those that are due for another try.
    pub fn reschedule(&self, due: &mut Vec<StreamId>, now: Time) {
        let stuck = self.failures.read();
        due.retain(|id| !stuck.contains_key(id));
        due.extend(stuck.iter().filter(|(_, failure)| nanos_between(failure.at, now) >= RETRY_NANOS).map(|(id, _)| id));
    }

    pub fn note_written(&self, id: StreamId) {
        if self.contains(id) {
            self.failures.write().remove(&id);
            tracing::info!("stream {id} reaches its files again");
        }
    }

    /// Returns whether the stream was not stuck before.
    pub fn note_failure(&self, id: StreamId, cause: Error, at: Time, refusing: bool) -> bool {
        self.ever_refused.fetch_or(refusing, Relaxed);
        self.failures.write().insert(id, Failure { cause, at, refusing }).is_none()
    }
}
