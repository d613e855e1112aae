//! Which RAW samples a subscriber has had.
//!
//! A file merges contiguous samples into blocks that keep their newest stamp. A subscriber that turns to the files
//! would get the older part of such a block again. Any stretch can come back like this, because late samples may fill
//! the gap beside it. Forgetting a stretch can only repeat samples, and never skips one.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::archive::arrivals::Purges;
use crate::model::{Channel, Rate, Raw, Stamp, Time, Window};

/// Each channel can keep this many stretches, whatever the others have.
const OWN_STRETCHES: usize = 16;
/// How many more the channels of a subscriber have together: about 3 MiB.
const SHARED_STRETCHES: usize = 1 << 16;

#[derive(Default)]
pub struct Sent {
    channels: HashMap<Channel, Stretches>,
    /// How many stretches all channels have.
    count: usize,
    /// How many packets have been noted.
    serial: u64,
}

struct Stretches {
    /// Disjoint, from half a sample before the first to half a sample after the last. Each has its end, and the serial
    /// number of its latest packet.
    by_start: BTreeMap<Time, (Time, u64)>,
    /// The highest stamp so far. Purges from before it have been taken into account.
    stamp: Stamp,
}

impl Sent {
    /// The parts of `raw` that were not sent before. All of it now counts as sent.
    pub fn unsent(&mut self, channel: Channel, raw: &Raw, stamp: Stamp, purges: &Purges) -> Vec<Raw> {
        if raw.rate == Rate::INDIVIDUAL || raw.is_empty() {
            return [raw].into_iter().filter(|raw| !raw.is_empty()).cloned().collect();
        }
        let own = self.channels.entry(channel).or_insert_with(|| Stretches { by_start: BTreeMap::new(), stamp });
        self.count -= own.by_start.len();
        // New samples may have taken the place of those that were sent.
        purges.since(channel, own.stamp).into_iter().for_each(|window| own.forget(window));
        (own.stamp, self.serial) = (own.stamp.max(stamp), self.serial + 1);
        let parts = own.add(raw, self.serial);
        self.count += own.by_start.len();
        if self.count > SHARED_STRETCHES + OWN_STRETCHES * self.channels.len() {
            self.forget_oldest();
        }
        parts
    }

    /// Frees half of the shared stretches: those that were last added to the longest ago.
    fn forget_oldest(&mut self) {
        let mut shared = Vec::new();
        for (channel, own) in &self.channels {
            let mut by_age: Vec<_> = own.by_start.iter().map(|(start, (_, serial))| (*serial, *start)).collect();
            by_age.sort_unstable();
            by_age.truncate(by_age.len().saturating_sub(OWN_STRETCHES));
            shared.extend(by_age.into_iter().map(|(serial, start)| (serial, channel, start)));
        }
        shared.sort_unstable_by_key(|(serial, ..)| *serial);
        shared.truncate(shared.len().saturating_sub(SHARED_STRETCHES / 2));
        let oldest: Vec<_> = shared.into_iter().map(|(_, channel, start)| (*channel, start)).collect();
        self.count -= oldest.len();
        for (channel, start) in oldest {
            self.channels.get_mut(&channel).and_then(|own| own.by_start.remove(&start));
        }
    }
}

impl Stretches {
    /// Takes out the stretches that overlap `window`, the latest first.
    fn take_overlapping(&mut self, window: Window) -> Vec<(Time, (Time, u64))> {
        let overlapping = self.by_start.range(..window.end).rev().take_while(|(_, (end, _))| window.start < *end);
        let taken: Vec<_> = overlapping.map(|(start, rest)| (*start, *rest)).collect();
        for (start, _) in &taken {
            self.by_start.remove(start);
        }
        taken
    }

    fn forget(&mut self, window: Window) {
        for (start, (end, serial)) in self.take_overlapping(window) {
            let around = [(start, window.start), (window.end, end)].into_iter().filter(|(start, end)| start < end);
            self.by_start.extend(around.map(|(start, end)| (start, (end, serial))));
        }
    }

    /// Returns the parts of `raw` that no stretch had.
    fn add(&mut self, raw: &Raw, serial: u64) -> Vec<Raw> {
        let half = raw.rate.period_nanos() / 2;
        let mut joined = Window::new(raw.start.plus_nanos(-half), raw.end().plus_nanos(-half));
        let near = Window::new(joined.start.plus_nanos(-half), joined.end.plus_nanos(half));
        let (mut parts, mut done) = (Vec::new(), 0);
        for (start, (end, _)) in self.take_overlapping(near).into_iter().rev() {
            parts.push(raw.slice(done..raw.count_before(start)));
            done = raw.count_before(end);
            joined = Window::new(joined.start.min(start), joined.end.max(end));
        }
        parts.push(raw.slice(done..raw.len()));
        parts.retain(|part| !part.is_empty());
        self.by_start.insert(joined.start, (joined.end, serial));
        parts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{SampleType, Tag};

    #[test]
    fn a_channel_of_endless_gaps_is_bounded_and_leaves_the_others_their_stretches() {
        let (mut sent, purges) = (Sent::default(), Purges::default());
        let mut is_new = |channel: &str, second| {
            let raw = Raw::new(Time::from_seconds(second), Rate::new(1, 1), SampleType::I8, Tag::default(), vec![0]);
            !sent.unsent(channel.parse().unwrap(), &raw.unwrap(), Stamp(1), &purges).is_empty()
        };
        assert!(is_new("XX.QUIET..BHZ", 0));
        assert!((0..70_000).all(|gap| is_new("XX.GAPS..BHZ", 3 * gap)));
        assert!(!is_new("XX.QUIET..BHZ", 0) && !is_new("XX.GAPS..BHZ", 3 * 40_000));
        assert_eq!(sent.count, sent.channels.values().map(|own| own.by_start.len()).sum::<usize>());
        assert!(sent.count < SHARED_STRETCHES);
    }
}
