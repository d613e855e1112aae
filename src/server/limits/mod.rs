//! What clients may ask of the server, over all protocols together.

pub(super) mod budget;
pub(super) mod failure_log;
pub(super) mod matching;
pub(super) mod slots;
pub(super) mod spool;
pub(super) mod work_limit;

use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tracing::warn;

/// Descriptors kept back for the journal, checkpoints, sealing, listeners and the control socket's clients.
const RESERVED_DESCRIPTORS: usize = 96;
/// However few descriptors there are, clients get this many.
const MIN_CLIENT_DESCRIPTORS: u32 = 10;

/// The `[limits]` table of the configuration. `deploy/riffstore.toml` describes each key.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub(super) connections: NonZeroU32,
    pub(super) put_records: NonZeroU32,
    pub(super) line_protocol_bytes: usize,
    pub(super) line_protocol_streams: usize,
    pub(super) buffer_bytes: usize,
    pub(super) spooled_requests: NonZeroU32,
    pub(super) long_replies: NonZeroU32,
    stall_seconds: NonZeroU64,
    pub(super) logged_failures_per_minute: u32,
}

impl Default for Limits {
    fn default() -> Self {
        const {
            Self {
                connections: NonZeroU32::new(10_000).unwrap(),
                put_records: NonZeroU32::new(16 << 20).unwrap(),
                line_protocol_bytes: 128 << 20,
                line_protocol_streams: 100_000,
                buffer_bytes: 64 << 20,
                spooled_requests: NonZeroU32::new(10_000).unwrap(),
                long_replies: NonZeroU32::new(128).unwrap(),
                stall_seconds: NonZeroU64::new(30).unwrap(),
                logged_failures_per_minute: 60,
            }
        }
    }
}

impl Limits {
    pub(super) fn stall_timeout(&self) -> Duration {
        Duration::from_secs(self.stall_seconds.get())
    }

    /// Takes all the descriptors that the system allows, and gives clients no more than leave `archive_files` free.
    #[must_use]
    pub fn fit_descriptors(self, archive_files: usize) -> Self {
        let (wanted, descriptors) = (self.connections, raise_descriptor_limit());
        let fitted = self.within(descriptors.saturating_sub(archive_files));
        if fitted.connections < wanted {
            let room = fitted.connections;
            warn!("{descriptors} file descriptors leave room for {room} connections; \"ulimit -Hn\" sets the number");
        }
        fitted
    }

    /// Like [`Limits::fit_descriptors`], for a process whose limit is not ours to raise.
    pub(super) fn fit_present_descriptors(self, archive_files: usize) -> Self {
        self.within(as_count(getrlimit(Resource::Nofile).current).saturating_sub(archive_files))
    }

    /// A spool is a file too. With a fifth of the room, stalled clients make only a short queue for one.
    fn within(self, descriptors: usize) -> Self {
        let room = descriptors.saturating_sub(RESERVED_DESCRIPTORS + self.long_replies.get() as usize);
        let room = u32::try_from(room).unwrap_or(u32::MAX).max(MIN_CLIENT_DESCRIPTORS);
        let at_most = |limit: NonZeroU32, most: u32| limit.min(NonZeroU32::new(most).unwrap_or(NonZeroU32::MIN));
        let connections = at_most(self.connections, room - self.spooled_requests.get().min(room / 5));
        Self { connections, spooled_requests: at_most(self.spooled_requests, room - connections.get()), ..self }
    }
}

/// Raises the soft limit as far as it goes, and returns it.
fn raise_descriptor_limit() -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).is_ok();
    as_count(if raised { maximum } else { current })
}

/// `None` is no limit.
fn as_count(limit: Option<u64>) -> usize {
    limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scarce_descriptors_are_shared_between_connections_and_spools() {
        for (descriptors, expected) in
            [(0, (8, 2)), (1024 - 256, (436, 108)), (15_224, (10_000, 5000)), (usize::MAX, (10_000, 10_000))]
        {
            let limits = Limits::default().within(descriptors);
            assert_eq!((limits.connections.get(), limits.spooled_requests.get()), expected);
        }
    }
}
