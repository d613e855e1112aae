//! The scrub: reading every file again, slowly, so that damage is found while a backup still has the data.
//!
//! It changes nothing but its own saved position, and holds no lock while it reads or rests.

mod pass;
#[cfg(test)]
mod tests;

use std::num::{NonZeroU32, NonZeroU64};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::warn;

use self::pass::Progress;
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Alarm, Env, yield_to_others};
use crate::archive::maintain::{Auditor, Parts};
use crate::archive::tree::{Catalog, StreamIndex};
use crate::model::{Error, Result};

/// Shorter rests are saved up.
const SHORTEST_REST: Duration = Duration::from_millis(20);
/// How much slower it goes while checkpoints are behind. To stop altogether might be for ever.
const SLOWDOWN_UNDER_PRESSURE: u32 = 10;
/// The clock may be set meanwhile.
const LONGEST_WAIT: Duration = Duration::from_hours(1);

/// The `[scrub]` table of the configuration.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ScrubOptions {
    enabled: bool,
    interval_days: NonZeroU32,
    bytes_per_second: NonZeroU64,
    delay_seconds: u32,
}

impl Default for ScrubOptions {
    fn default() -> Self {
        const {
            Self {
                enabled: true,
                interval_days: NonZeroU32::new(30).unwrap(),
                bytes_per_second: NonZeroU64::new(16 << 20).unwrap(),
                delay_seconds: 600,
            }
        }
    }
}

impl ScrubOptions {
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// The rest that pays for reading `bytes`.
    fn rest_for(&self, bytes: u64, is_under_pressure: bool) -> Duration {
        let rest = Duration::from_secs(bytes).div_f64(self.bytes_per_second.get() as f64);
        rest.saturating_mul(if is_under_pressure { SLOWDOWN_UNDER_PRESSURE } else { 1 })
    }
}

pub struct Scrubber {
    auditor: Auditor,
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    checkpointer: Arc<Checkpointer>,
    alarm: Alarm,
}

impl Scrubber {
    pub fn new(parts: &Parts) -> Self {
        Self {
            auditor: Auditor::new(parts),
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            checkpointer: Arc::clone(&parts.checkpointer),
            alarm: Alarm::default(),
        }
    }

    /// Ends a rest, so that the scrub sees that the archive is closing.
    pub fn wake(&self) {
        self.alarm.ring();
    }

    /// Ends with [`Error::Closed`].
    pub fn scrub_for_ever(&self, options: ScrubOptions) -> Result<()> {
        yield_to_others();
        let (mut progress, mut owed) = (Progress::load(&self.env), Duration::ZERO);
        self.rest(Duration::from_secs(options.delay_seconds.into()))?;
        let pay = &mut |bytes| {
            owed = owed.saturating_add(options.rest_for(bytes, self.checkpointer.pressure_is_above(50)));
            if owed < SHORTEST_REST { self.env.check_open() } else { self.rest(std::mem::take(&mut owed)) }
        };
        loop {
            if let Some(wait) = progress.wait(self.env.now(), &options) {
                self.rest(wait.min(LONGEST_WAIT))?;
                continue;
            }
            match self.scrub(&mut progress, &options, pay) {
                Ok(()) => {}
                Err(Error::Closed) => return Err(Error::Closed),
                Err(error) => {
                    warn!("the scrub failed, and goes on in an hour: {error}");
                    self.rest(LONGEST_WAIT)?;
                }
            }
        }
    }

    /// Fails as soon as the archive closes.
    fn rest(&self, length: Duration) -> Result<()> {
        let began = Instant::now();
        while self.env.check_open().is_ok() && began.elapsed() < length {
            self.alarm.wait(length.saturating_sub(began.elapsed()).min(LONGEST_WAIT));
        }
        self.env.check_open()
    }
}
