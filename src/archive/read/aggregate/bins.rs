//! The bins of one slice while they are filled.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::format::aggregate::{Aggregate, Measured};
use crate::model::{Intervals, Packet, Time, Window};

/// With more, the slice ends earlier.
const MAX_BINS: usize = 1 << 13;

pub struct Bins<'a> {
    intervals: &'a Intervals,
    /// By the start of their interval.
    filled: BTreeMap<Time, Aggregate>,
    /// Samples from here on are left for the next slice.
    end: Time,
}

impl<'a> Bins<'a> {
    pub fn new(intervals: &'a Intervals, end: Time) -> Self {
        Self { intervals, filled: BTreeMap::new(), end }
    }

    pub fn end(&self) -> Time {
        self.end
    }

    /// Adds the samples that lie in one of the `windows`, which are in order. Points must be sorted.
    pub fn add_packet(&mut self, packet: Packet, windows: &[Window]) {
        let measured = Measured::of(packet);
        for window in windows {
            for (start, aggregate) in measured.parts(*window, self.intervals) {
                if !self.add(start, aggregate) {
                    return;
                }
            }
        }
    }

    /// Adds the aggregate of a stretch if its samples lie in one interval and one of the `windows`. Otherwise it
    /// returns the parts of those windows in which the samples have to be looked at more closely.
    pub fn add_stretch(&mut self, aggregate: Aggregate, windows: &[Window]) -> Vec<Window> {
        let Some(reach) = aggregate.reach() else { return Vec::new() };
        let (span, met) =
            (Window::new(reach.first, reach.last.plus_nanos(1)), touching(windows, reach.first, reach.last));
        if let [window] = met
            && window.overlap(span) == span
            && let interval = self.intervals.around(span.start)
            && span.end <= interval.end
        {
            self.add(interval.start, aggregate);
            return Vec::new();
        }
        met.iter().map(|window| window.overlap(span)).collect()
    }

    /// False if the interval is beyond the end.
    fn add(&mut self, start: Time, aggregate: Aggregate) -> bool {
        if start >= self.end {
            return false;
        }
        match self.filled.entry(start) {
            Entry::Occupied(known) => known.into_mut().absorb(&aggregate),
            Entry::Vacant(empty) => drop(empty.insert(aggregate)),
        }
        if self.filled.len() > MAX_BINS
            && let Some((last, _)) = self.filled.pop_last()
        {
            self.end = last;
        }
        true
    }

    pub fn into_filled(self) -> BTreeMap<Time, Aggregate> {
        self.filled
    }
}

/// Those of the ordered `windows` that hold an instant from `first` to `last`.
pub fn touching(windows: &[Window], first: Time, last: Time) -> &[Window] {
    let range =
        windows.partition_point(|window| window.end <= first)..windows.partition_point(|window| window.start <= last);
    windows.get(range).unwrap_or_default()
}
