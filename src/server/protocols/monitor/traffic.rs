//! What the protocols count.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::OwnedSemaphorePermit;

use crate::archive::Counter;
use crate::model::{Error, ErrorKind};
use crate::server::Protocol;

#[derive(Default)]
pub(crate) struct Traffic {
    /// In the order of [`Protocol::ALL`].
    protocols: [ProtocolTraffic; Protocol::ALL.len()],
    pub(super) over_limit: Counter,
    pub(super) denied: Counter,
    pub(super) bad_requests: Counter,
    pub(super) disk_full: Counter,
    /// The server's own, damage included.
    pub(super) failures: Counter,
    pub(super) damage: Counter,
}

#[derive(Default)]
pub(super) struct ProtocolTraffic {
    pub requests: Counter,
    pub admitted: Counter,
    open: Arc<AtomicU64>,
}

/// A client's place among the connections, until it is dropped.
pub(crate) struct Connection {
    open: Arc<AtomicU64>,
    _permit: OwnedSemaphorePermit,
}

impl Traffic {
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "there are counters for each protocol")]
    pub(super) fn protocol(&self, protocol: Protocol) -> &ProtocolTraffic {
        &self.protocols[protocol as usize]
    }

    #[inline]
    pub fn count_requests(&self, protocol: Protocol, count: usize) {
        self.protocol(protocol).requests.add(count as u64);
    }

    pub fn admit(&self, protocol: Protocol, permit: OwnedSemaphorePermit) -> Connection {
        let counts = self.protocol(protocol);
        counts.admitted.add(1);
        counts.open.fetch_add(1, Relaxed);
        Connection { open: Arc::clone(&counts.open), _permit: permit }
    }

    /// How many clients on the network were let in so far.
    pub fn admitted(&self) -> u64 {
        self.protocols.iter().map(|counts| counts.admitted.get()).sum()
    }

    pub fn count_failure(&self, error: &Error) {
        let counter = match error.kind() {
            ErrorKind::TooLarge | ErrorKind::Busy => &self.over_limit,
            ErrorKind::Denied => &self.denied,
            ErrorKind::Invalid => &self.bad_requests,
            ErrorKind::DiskFull => &self.disk_full,
            _ => &self.failures,
        };
        counter.add(1);
        self.damage.add(error.is_damage().into());
    }
}

impl ProtocolTraffic {
    pub fn open(&self) -> u64 {
        self.open.load(Relaxed)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.open.fetch_sub(1, Relaxed);
    }
}
