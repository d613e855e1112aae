//! Sequence numbers, which are made from stamps so that they mean the same after a restart.
//!
//! A resume may repeat records, and never skips one. `docs/seedlink.md` gives the argument.

use super::wire::Start;
use crate::model::{NANOS_PER_DAY, NANOS_PER_SECOND, Stamp, Time};

/// Version 3 counts seconds in 1..=CYCLE. One more than that still fits 24 bits, and 0 is kept for [`LONG_AGO`].
const CYCLE_SECONDS: i64 = 0xFF_FFFE;
/// The number of a record that arrived more than half a cycle ago. To resume after it is to start from the beginning.
pub const LONG_AGO: u32 = 0;
/// How far a station's clock may be ahead of ours.
const CLOCK_ERROR_NANOS: i64 = NANOS_PER_DAY;

/// Version 3's number for a record with `stamp`, sent when the archive has reached `horizon`.
pub fn short(stamp: Stamp, horizon: Stamp) -> u32 {
    let second = stamp.time().seconds();
    let is_recent = horizon.time().seconds() - second < CYCLE_SECONDS / 2;
    if is_recent { 1 + second.rem_euclid(CYCLE_SECONDS) as u32 } else { LONG_AGO }
}

/// Version 4's numbers for the `count` records of a block, on a connection that has sent up to `previous`.
///
/// Only the last gets the stamp itself, so a resume from any other asks for the block again.
pub fn long(stamp: Stamp, count: usize, previous: u64) -> impl Iterator<Item = u64> {
    let (last, count) = (stamp.0.max(0) as u64, count as u64);
    let first = (last + 1).saturating_sub(count).max(previous + 1);
    (1..=count).map(move |nth| if nth == count { last } else { (first + nth - 1).min(last.saturating_sub(1)) })
}

/// The stamp after which records are wanted.
pub fn resume_after(start: Start, horizon: Stamp) -> Stamp {
    match start {
        Start::Next => horizon,
        // Repaired records share the stamp 0, so having one of them says nothing about the others.
        Start::Earliest | Start::Sequence(0 | 1) => Stamp::BEFORE_ALL,
        Start::Sequence(next) => Stamp(i64::try_from(next - 1).unwrap_or(i64::MAX)).min(horizon),
        Start::ShortSequence(next, time) => match next & 0xFF_FFFF {
            0 | 1 => Stamp::BEFORE_ALL,
            next => {
                let second = second_of(next - 1, time, horizon);
                Stamp(Time::from_seconds(second).nanos().saturating_sub(1)).max(Stamp::BEFORE_ALL)
            }
        },
    }
}

/// The latest second with this number; or, as a record cannot arrive before its `time`, the first one after that.
fn second_of(number: u32, time: Option<Time>, horizon: Stamp) -> i64 {
    let (phase, now) = (i64::from(number) - 1, horizon.time().seconds());
    let latest = now - (now - phase).rem_euclid(CYCLE_SECONDS);
    let earliest = time.map(|time| time.plus_nanos(-CLOCK_ERROR_NANOS).nanos().div_euclid(NANOS_PER_SECOND));
    earliest.map_or(latest, |earliest| latest.min(earliest + (phase - earliest).rem_euclid(CYCLE_SECONDS)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const DAY: i64 = NANOS_PER_DAY;
    const STAMPS: std::ops::Range<i64> = 15_000 * DAY..30_000 * DAY;

    /// Where a client resumes that got the record with `stamp` some time after it arrived, and then stayed away.
    fn resumed(stamp: i64, delay: i64, absence: i64, time: Option<Time>) -> i64 {
        let last = short(Stamp(stamp), Stamp(stamp + delay));
        assert!(last + 1 < 1 << 24);
        resume_after(Start::ShortSequence(last + 1, time), Stamp(stamp + delay + absence)).0
    }

    #[test]
    fn short_numbers_wrap_without_a_skip() {
        let wrap = 100 * CYCLE_SECONDS * NANOS_PER_SECOND;
        assert_eq!([wrap - 1, wrap].map(|stamp| short(Stamp(stamp), Stamp(wrap))), [0xFF_FFFE, 1]);
        assert_eq!(resumed(wrap - 1, 0, 5 * DAY, None), wrap - NANOS_PER_SECOND - 1);
        assert_eq!(resumed(wrap, 0, 5 * DAY, None), wrap - 1);
    }

    proptest! {
        #[test]
        fn absence_of_up_to_97_days_skips_nothing(stamp in STAMPS, delay in 0..400 * DAY, absence in 0..97 * DAY) {
            let after = resumed(stamp, delay, absence, None);
            prop_assert!(after < stamp);
            prop_assert!(stamp - after <= NANOS_PER_SECOND || delay > 97 * DAY);
        }

        #[test]
        fn with_a_time_no_absence_skips(stamp in STAMPS, lateness in -DAY..900 * DAY, absence in 0..3000 * DAY) {
            let after = resumed(stamp, 0, absence, Some(Time::from_nanos(stamp - lateness)));
            prop_assert!(after < stamp);
            prop_assert!(stamp - after <= NANOS_PER_SECOND || lateness > 193 * DAY);
        }

        #[test]
        fn only_the_last_record_of_a_block_resumes_past_it(stamp in STAMPS, count in 1..3000usize) {
            let previous = stamp as u64 - Stamp::PER_CHANNEL_BLOCK;
            let numbers: Vec<u64> = long(Stamp(stamp), count, previous).collect();
            prop_assert!(numbers.len() == count && numbers[0] > previous);
            prop_assert!(numbers.is_sorted_by(|a, b| a < b || (a == b && count > 1024)));
            for (nth, number) in (1..).zip(numbers) {
                let after = resume_after(Start::Sequence(number + 1), Stamp(i64::MAX));
                prop_assert_eq!(after.0 >= stamp, nth == count);
            }
        }
    }
}
