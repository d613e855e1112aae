//! Putting runs of points that overlap each other into one time order.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::format::{Block, Decoded, Format, Summary, run};
use crate::model::{Item, Malformed, Packet, Points, Result, Stamp, Time};

/// Sorted points with their newest stamp, an item of a table, or a block of another type.
#[derive(Clone, Debug)]
pub enum Piece {
    Points(Points, Stamp),
    Item(Item),
    Block(Block),
}

impl Piece {
    /// Decodes a run of points, leaving out those from `end` on. Other blocks stay as they are.
    pub fn of(block: Block, end: Time) -> Decoded<Self> {
        let Summary { format, start, stamp, .. } = block.summary;
        if format != Format::Points {
            return Ok(Self::Block(block));
        }
        let points = if (start..=block.summary.end).contains(&end.plus_nanos(-1)) {
            Some(run::decode_before(&block.payload, end)?).filter(|points| points.times().first() == Some(&start))
        } else {
            if let Packet::Points(points) = block.packet()? { Some(points) } else { None }
        };
        points
            .map(|points| Self::Points(points, stamp))
            .ok_or_else(|| Malformed::new("a run does not match its index entry"))
    }

    pub fn start(&self) -> Time {
        match self {
            Self::Points(points, _) => points.times().first().copied().unwrap_or(Time::MIN),
            // Items are merged by key, and never come here.
            Self::Item(_) => Time::MIN,
            Self::Block(block) => block.summary.start,
        }
    }
}

/// A time, and among equal times the order of arrival.
type Rank = (Time, u64);

struct Run {
    points: Points,
    stamp: Stamp,
    /// How many have been given out.
    done: usize,
}

/// Takes pieces in order of their start and arrival, and gives pieces whose points never step back.
///
/// It holds only the runs that overlap the present moment. After an error it ends.
pub struct Merge<I> {
    input: Option<I>,
    upcoming: Option<(u64, Piece)>,
    /// By the rank of their next point, and a serial number that keeps the keys apart.
    runs: BTreeMap<(Rank, u64), Run>,
    serial: u64,
}

impl<I: Iterator<Item = Result<(u64, Piece)>>> Merge<I> {
    /// `input` gives each piece with a number that rises with its arrival.
    pub fn new(input: I) -> Self {
        Self { input: Some(input), upcoming: None, runs: BTreeMap::new(), serial: 0 }
    }

    fn hold(&mut self, arrival: u64, run: Run) {
        if let Some(next) = run.points.times().get(run.done) {
            self.serial += 1;
            self.runs.insert(((*next, arrival), self.serial), run);
        }
    }

    /// Takes out every held point that ranks before `horizon`.
    fn release(&mut self, horizon: Option<Rank>) -> Option<Piece> {
        let mut due: Vec<(u64, Run, Range<usize>)> = Vec::new();
        while let Some(first) = self.runs.first_entry().filter(|first| horizon.is_none_or(|rank| first.key().0 < rank))
        {
            let (((_, arrival), _), run) = first.remove_entry();
            let end = run.points.times().partition_point(|time| horizon.is_none_or(|rank| (*time, arrival) < rank));
            let range = run.done..end;
            due.push((arrival, run, range));
        }
        if let [(_, run, range)] = due.as_slice()
            && range.len() == run.points.len()
        {
            return due.pop().map(|(_, run, _)| Piece::Points(run.points, run.stamp));
        }
        let stamp = due.iter().map(|(_, run, _)| run.stamp).max()?;
        due.sort_by_key(|(arrival, ..)| *arrival);
        let mut points = Points::default();
        for (arrival, run, range) in due {
            points.append_range(&run.points, range.clone());
            self.hold(arrival, Run { done: range.end, ..run });
        }
        points.sort();
        Some(Piece::Points(points, stamp))
    }
}

impl<I: Iterator<Item = Result<(u64, Piece)>>> Iterator for Merge<I> {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if self.upcoming.is_none() {
                match self.input.as_mut().and_then(Iterator::next) {
                    Some(Ok(piece)) => self.upcoming = Some(piece),
                    Some(Err(error)) => {
                        (self.input, self.runs) = (None, BTreeMap::new());
                        return Some(Err(error));
                    }
                    None => self.input = None,
                }
            }
            let horizon = self.upcoming.as_ref().map(|(arrival, piece)| (piece.start(), *arrival));
            if let Some(piece) = self.release(horizon) {
                return Some(Ok(piece));
            }
            match self.upcoming.take()? {
                (arrival, Piece::Points(points, stamp)) => self.hold(arrival, Run { points, stamp, done: 0 }),
                (_, block) => return Some(Ok(block)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn merging_equals_a_stable_sort(runs in prop::collection::vec(prop::collection::vec(0..20_i64, 1..8), 0..8)) {
            let mut serial = 0.0_f32;
            let mut pieces = Vec::new();
            let mut expected = Points::default();
            for (arrival, mut seconds) in (0..).zip(runs) {
                seconds.sort_unstable();
                let number = |second| { serial += 1.0; (Time::from_seconds(second), serial) };
                let points: Points = seconds.into_iter().map(number).collect();
                expected.append(&points);
                pieces.push((arrival, Piece::Points(points, Stamp(0))));
            }
            let mut expected: Vec<_> = expected.iter().collect();
            expected.sort_by_key(|point| point.time);
            pieces.sort_by_key(|(arrival, piece)| (piece.start(), *arrival));

            let mut merged = Vec::new();
            for piece in Merge::new(pieces.into_iter().map(Ok)) {
                let Piece::Points(points, _) = piece.unwrap() else { panic!("no block went in") };
                merged.extend(points.iter());
            }
            prop_assert_eq!(merged, expected);
        }
    }
}
