//! Logging that clients cannot flood.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::warn;

const PERIOD: Duration = Duration::from_secs(60);

/// Logs a limited number of failures a minute, and counts the rest.
#[derive(Debug)]
pub(crate) struct FailureLog {
    per_minute: u64,
    /// When the period began, and the failures since.
    period: Mutex<(Instant, u64)>,
}

impl FailureLog {
    pub fn new(per_minute: u32) -> Self {
        Self { per_minute: per_minute.into(), period: Mutex::new((Instant::now(), 0)) }
    }

    pub fn note(&self, peer: impl Display, cause: impl Display) {
        let mut period = self.period.lock();
        let (began, count) = &mut *period;
        if began.elapsed() >= PERIOD {
            if *count > self.per_minute {
                warn!("{} more failures were not logged", *count - self.per_minute);
            }
            (*began, *count) = (Instant::now(), 0);
        }
        *count += 1;
        if *count <= self.per_minute {
            warn!("{peer}: {cause}");
        } else if *count == self.per_minute + 1 {
            warn!("too many failures to log; for up to a minute they are only counted");
        }
    }
}
