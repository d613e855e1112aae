//! What each volume has done since the server started, and in the last whole second.

use std::collections::BTreeMap;
use std::time::Instant;

use parking_lot::Mutex;

use crate::model::Time;

#[derive(Clone, Copy)]
pub(super) enum Action {
    Write,
    Delete,
    Get,
    Compact,
}

/// Something that has succeeded.
pub(super) struct Work {
    pub vid: i32,
    pub action: Action,
    /// Of blobs, or of compactions.
    pub count: usize,
    pub bytes: usize,
    pub began: Instant,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tally {
    pub count: u64,
    pub bytes: u64,
    pub nanos: u64,
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { count: self.count + other.count, bytes: self.bytes + other.bytes, nanos: self.nanos + other.nanos }
    }
}

/// A tally for each [`Action`].
pub(super) type Tallies = [Tally; 4];

#[derive(Clone, Copy, Default)]
pub(super) struct Meter {
    pub total: Tallies,
    pub last_second: Tallies,
    this_second: Tallies,
    second: u64,
}

impl Meter {
    fn advance(&mut self, second: u64) {
        if second > self.second {
            let ended = std::mem::take(&mut self.this_second);
            self.last_second = if second == self.second + 1 { ended } else { Tallies::default() };
            self.second = second;
        }
    }

    /// Both must have been advanced to the same second.
    pub fn plus(self, other: &Self) -> Self {
        let sum = |mut one: Tallies, other: Tallies| {
            one.iter_mut().zip(other).for_each(|(sum, tally)| *sum = *sum + tally);
            one
        };
        Self { total: sum(self.total, other.total), last_second: sum(self.last_second, other.last_second), ..self }
    }

    fn add(&mut self, second: u64, action: Action, tally: Tally) {
        self.advance(second);
        for tallies in [&mut self.total, &mut self.this_second] {
            tallies.get_mut(action as usize).into_iter().for_each(|sum| *sum = *sum + tally);
        }
    }
}

pub(super) struct Stats {
    started: Instant,
    meters: Mutex<BTreeMap<i32, Meter>>,
    /// The volume that is being compacted, and since when.
    compaction: Mutex<Option<(i32, Time)>>,
}

impl Default for Stats {
    fn default() -> Self {
        Self { started: Instant::now(), meters: Mutex::default(), compaction: Mutex::default() }
    }
}

impl Stats {
    pub fn note(&self, Work { vid, action, count, bytes, began }: Work) {
        let now = Instant::now();
        let tally = Tally { count: count as u64, bytes: bytes as u64, nanos: (now - began).as_nanos() as u64 };
        self.meters.lock().entry(vid).or_default().add((now - self.started).as_secs(), action, tally);
    }

    /// By volume.
    pub fn meters(&self) -> BTreeMap<i32, Meter> {
        let (mut meters, second) = (self.meters.lock().clone(), self.started.elapsed().as_secs());
        meters.values_mut().for_each(|meter| meter.advance(second));
        meters
    }

    /// Shows `vid` as being compacted, for as long as the result lives.
    pub fn compacting(&self, vid: i32) -> impl Drop {
        struct Compacting<'a>(&'a Stats);

        impl Drop for Compacting<'_> {
            fn drop(&mut self) {
                self.0.compaction.lock().take();
            }
        }

        self.compaction.lock().replace((vid, Time::now()));
        Compacting(self)
    }

    pub fn compaction(&self) -> Option<(i32, Time)> {
        *self.compaction.lock()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_of_the_last_whole_second() {
        let (mut meter, one) = (Meter::default(), Tally { count: 1, bytes: 10, nanos: 5 });
        for second in [3, 4, 4, 5] {
            meter.add(second, Action::Write, one);
        }
        assert_eq!((meter.total[0].count, meter.last_second[0]), (4, one + one));
        meter.advance(7);
        assert_eq!((meter.total[0].count, meter.last_second[0].count), (4, 0));
    }
}
