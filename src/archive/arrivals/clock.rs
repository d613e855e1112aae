//! The time that stamps follow: the system's, unless that has jumped ahead.
//!
//! Stamps never go back, so one that is taken from a clock which is a year ahead spoils those of a whole year. A jump
//! is therefore believed only when the clock has kept to it for a day.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{NANOS_PER_DAY, Time};

/// The longest step ahead that is followed at once while the archive is open.
const STEP_NANOS: i64 = NANOS_PER_DAY;
/// The longest step ahead that is followed across a restart, where a jump cannot be told from a pause.
const PAUSE_NANOS: i64 = 30 * NANOS_PER_DAY;
const PROBATION_NANOS: i64 = NANOS_PER_DAY;
/// 2026. A clock that shows less has not been set yet, as on a machine without a battery, so setting it is no jump.
const EARLIEST: Time = Time::from_seconds(1_767_225_600);

/// What outlasts a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Belief {
    /// The last time that was believed, unless the archive is new.
    pub time: Option<Time>,
    /// What the system's clock showed when it was first doubted.
    pub doubted_since: Option<Time>,
}

pub struct Clock {
    belief: Belief,
    /// The uptime at the last reading, and what the system's clock showed then.
    last: Option<(Duration, Time)>,
}

impl Clock {
    pub fn new(belief: Belief) -> Self {
        Self { belief, last: None }
    }

    pub fn belief(&self) -> Belief {
        self.belief
    }

    /// The system's clock is right, whatever was expected.
    pub fn trust(&mut self) {
        self.belief = Belief::default();
    }

    /// The time to go by when the system's clock shows `now`. `uptime` never jumps.
    pub fn read(&mut self, now: Time, uptime: Duration) -> Time {
        let last = self.last.replace((uptime, now));
        let elapsed = last.map_or(0, |(then, _)| uptime.saturating_sub(then).as_nanos() as i64);
        let tolerance = if last.is_some() { STEP_NANOS } else { PAUSE_NANOS };
        let expected = self.belief.time.filter(|time| *time >= EARLIEST).map_or(now, |time| time.plus_nanos(elapsed));
        let has_kept_to = |since: &Time| {
            let shown = last.map_or(*since, |(_, shown)| shown.plus_nanos(elapsed));
            (-STEP_NANOS..=tolerance).contains(&now.nanos_since(shown))
        };
        let since = self.belief.doubted_since.filter(has_kept_to).unwrap_or(now);
        // A clock that was doubted, and is set right, may still be ahead by the pauses that could not be counted.
        let was_set_back = self.belief.doubted_since.is_some_and(|since| now < since.plus_nanos(-STEP_NANOS));
        let tolerance = if was_set_back { PAUSE_NANOS } else { tolerance };
        self.belief = if now.nanos_since(expected) <= tolerance || now.nanos_since(since) >= PROBATION_NANOS {
            // A clock that is behind does no harm, and its return must not pass for a jump.
            Belief { time: Some(now.max(expected)), doubted_since: None }
        } else {
            Belief { time: Some(expected), doubted_since: Some(since) }
        };
        if self.belief.doubted_since.is_some() { expected } else { now }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_hours(1);

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    /// Each step is the hours since the last or `None` for a restart, the system's clock, and the time to go by.
    #[track_caller]
    fn assert_follows(steps: &[(Option<u32>, &str, &str)]) {
        let (mut clock, mut uptime) = (Clock::new(Belief::default()), Duration::ZERO);
        for &(hours, shown, expected) in steps {
            match hours {
                Some(hours) => uptime += HOUR * hours,
                None => (clock, uptime) = (Clock::new(clock.belief()), Duration::ZERO),
            }
            assert_eq!(clock.read(time(shown), uptime), time(expected), "at {shown}");
        }
    }

    #[test]
    fn jump_that_is_taken_back_is_never_followed() {
        assert_follows(&[
            (None, "2026-03-01", "2026-03-01"),
            (Some(1), "2027-03-01", "2026-03-01T01:00"),
            (Some(1), "2026-03-01T02:00", "2026-03-01T02:00"),
            (None, "2027-03-05", "2026-03-01T02:00"),
            (Some(1), "2026-03-05", "2026-03-05"),
        ]);
    }

    #[test]
    fn jump_is_followed_once_the_clock_has_kept_to_it_for_a_day() {
        assert_follows(&[
            (None, "2026-03-01", "2026-03-01"),
            (None, "2026-09-01", "2026-03-01"),
            (Some(23), "2026-09-01T23:00", "2026-03-01T23:00"),
            (Some(1), "2040-01-01", "2026-03-02"),
            (Some(1), "2026-09-02T01:00", "2026-03-02T01:00"),
            (None, "2026-09-04", "2026-09-04"),
        ]);
    }

    #[test]
    fn pauses_and_clocks_that_were_behind_are_no_jumps() {
        assert_follows(&[
            (None, "2026-03-01", "2026-03-01"),
            (None, "2026-03-30", "2026-03-30"),
            (Some(2400), "2026-07-08", "2026-07-08"),
            (None, "1970-01-01", "1970-01-01"),
            (Some(1), "2026-07-08T03:00", "2026-07-08T03:00"),
        ]);
    }
}
