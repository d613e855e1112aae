//! Slowing down whoever guesses. An address has one attempt at a time, and each failure doubles its wait.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

use crate::model::{Error, Result};

const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(16);
/// A success forgives nothing, or one account would do for guessing at the others.
const FORGIVEN_AFTER: Duration = Duration::from_mins(10);
/// A client that keeps coming back with a wrong secret must not fill every connection with its queue.
const PATIENCE: Duration = Duration::from_secs(20);
const REMEMBERED_ADDRESSES: usize = 1 << 16;

pub(super) struct Brake {
    records: Cache<IpAddr, Arc<Mutex<Record>>>,
    /// How long an attempt waits for its turn.
    patience: Duration,
}

impl Default for Brake {
    fn default() -> Self {
        Self { records: Cache::new(REMEMBERED_ADDRESSES), patience: PATIENCE }
    }
}

/// The last failure of an address.
#[derive(Clone, Copy, Default)]
struct Record(Option<(Instant, Duration)>);

impl Record {
    fn failed_at(self, now: Instant) -> Self {
        let recent = self.0.filter(|(then, _)| now < *then + FORGIVEN_AFTER);
        Self(Some((now, recent.map_or(FIRST_WAIT, |(_, wait)| LONGEST_WAIT.min(2 * wait)))))
    }

    async fn wait(self) {
        if let Some((then, wait)) = self.0.filter(|(then, wait)| then.elapsed() < *wait) {
            sleep_until(then + wait).await;
        }
    }
}

impl Brake {
    /// Runs `check` when it is this address's turn. `None` is a failure, and comes only after its wait.
    pub async fn attempt<T>(&self, address: IpAddr, check: impl Future<Output = Option<T>>) -> Result<Option<T>> {
        let Ok(record) = self.records.get_or_insert_with(&source_of(address), || Ok::<_, Infallible>(Arc::default()));
        let too_many = |_| Error::busy("too many logins from this address are waiting; try again later");
        let mut record = timeout(self.patience, record.lock()).await.map_err(too_many)?;
        let before = *record;
        before.wait().await;
        // Until it is known to be none, it is a failure: a client may leave as soon as the answer is late.
        *record = before.failed_at(Instant::now());
        let outcome = check.await;
        *record = if outcome.is_some() { before } else { before.failed_at(Instant::now()) };
        record.wait().await;
        Ok(outcome)
    }
}

/// With IPv6, one machine has a whole network of 64 bits.
fn source_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        version4 => version4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_limit_and_start_over_after_a_quiet_time() {
        let (now, mut record) = (Instant::now(), Record::default());
        let mut fail = |at| {
            record = record.failed_at(at);
            record.0.unwrap().1.as_millis()
        };
        assert_eq!([now; 8].map(&mut fail), [250, 500, 1000, 2000, 4000, 8000, 16_000, 16_000]);
        assert_eq!(fail(now + Duration::from_mins(11)), 250);
    }

    #[tokio::test]
    async fn an_attempt_whose_turn_does_not_come_is_refused_unchecked() {
        let (brake, address) = (Brake { patience: Duration::ZERO, ..Brake::default() }, [192, 0, 2, 1].into());
        let queued = async { Some(brake.attempt(address, async { Some(()) }).await) };
        assert!(matches!(brake.attempt(address, queued).await, Ok(Some(Err(error))) if error.is_retryable()));
    }

    #[test]
    fn one_machine_is_one_source() {
        let source = |text: &str| source_of(text.parse().unwrap());
        assert_eq!((source("2001:db8::1"), source("::ffff:192.0.2.1")), (source("2001:db8::2:3"), source("192.0.2.1")));
        assert_ne!(source("2001:db8::1"), source("2001:db8:0:1::1"));
    }
}
