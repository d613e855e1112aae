//! Putting runs of points that overlap each other into one time order.
//!
//! Any number of runs may overlap. When they are too many to hold, each keeps only its next few points, and is decoded
//! again for the rest. That needs no scratch file, so a full disk stops no read.

use std::collections::BTreeMap;
use std::iter::Fuse;
use std::ops::Range;

use super::Source;
use crate::format::{Block, Decoded, Entry, Format, Summary, run};
use crate::model::{Item, Malformed, Packet, Points, Result, Stamp, Time, Window};

/// The most points that are held of runs that can be decoded again: 16 MiB.
const HELD_POINTS: usize = 1 << 20;
/// However many runs there are, each may keep this many points, so that none is decoded more than 128 times.
const MIN_SHARE_POINTS: usize = 32;
/// The most points in a piece that is given out.
const PIECE_POINTS: usize = 32 << 10;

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

/// What a [`Merge`] takes: a number that rises with arrival, a piece, and perhaps a way to get its points again.
pub trait Mergeable {
    type Reread: Fn() -> Result<Points>;

    fn into_parts(self) -> (u64, Piece, Option<Self::Reread>);
}

/// Such a run is held whole for as long as it overlaps others.
impl Mergeable for (u64, Piece) {
    type Reread = fn() -> Result<Points>;

    fn into_parts(self) -> (u64, Piece, Option<Self::Reread>) {
        (self.0, self.1, None)
    }
}

impl<R: Fn() -> Result<Points>> Mergeable for (u64, Piece, Option<R>) {
    type Reread = R;

    fn into_parts(self) -> Self {
        self
    }
}

/// The piece of one entry of a file, for a [`Merge`] that can read it again.
pub fn mergeable<'a>(
    source: &'a impl Source,
    entry: Entry,
) -> Result<(u64, Piece, Option<impl Fn() -> Result<Points> + 'a>)> {
    let offset = entry.offset;
    let piece =
        Piece::of(source.block(entry.clone())?, Time::MAX).map_err(|problem| source.damaged(offset, problem))?;
    let reread =
        move || run::decode(&source.block(entry.clone())?.payload).map_err(|problem| source.damaged(offset, problem));
    Ok((offset, piece, Some(reread)))
}

/// A time; among equal times the order of arrival; and then the order of input, which no two runs share.
type Rank = (Time, u64, u64);

struct Run<R> {
    /// The part of the run that is in memory.
    points: Points,
    /// How many of `points` have been given out.
    done: usize,
    /// Where in the whole run the wanted points are that follow `points`.
    unread: Range<usize>,
    reread: Option<R>,
    stamp: Stamp,
}

impl<R: Fn() -> Result<Points>> Run<R> {
    fn left(&self) -> &[Time] {
        self.points.times().get(self.done..).unwrap_or_default()
    }

    /// How many points it holds that it could let go.
    fn weight(&self) -> usize {
        if self.reread.is_some() { self.points.len() } else { 0 }
    }

    /// Keeps only the next `share` points, if the others can be had again.
    fn shrink_to(&mut self, share: usize) {
        if self.weight() > share {
            let end = self.points.len().min(self.done + share);
            self.unread.start -= self.points.len() - end;
            (self.points, self.done) = (self.points.slice(self.done..end), 0);
        }
    }

    /// Takes up to `share` further points into memory, if all those there have been given out.
    fn refill(&mut self, share: usize) -> Result<()> {
        if let Some(reread) = self.reread.as_ref().filter(|_| self.left().is_empty() && !self.unread.is_empty()) {
            let end = self.unread.end.min(self.unread.start + share);
            (self.points, self.done) = (reread()?.slice(self.unread.start..end), 0);
            self.unread.start = end;
        }
        Ok(())
    }
}

/// Takes pieces in order of their start and arrival, and gives pieces whose points never step back.
///
/// Points that later ones hide are left out, and a block comes before the points of its time.
/// It holds only the runs that overlap the present moment. After an error it ends.
pub struct Merge<I, R = fn() -> Result<Points>> {
    /// Kept to the end, because it may keep open the files from which runs are read again.
    input: Option<Fuse<I>>,
    window: Window,
    upcoming: Option<(u64, Piece, Option<R>)>,
    /// By the rank of their next point.
    runs: BTreeMap<Rank, Box<Run<R>>>,
    /// How many runs have been taken from the input.
    serial: u64,
    /// The weights of `runs` together, and what they should stay under.
    held_points: usize,
    most_points: usize,
}

impl<I, T, R> Merge<I, R>
where
    I: Iterator<Item = Result<T>>,
    T: Mergeable<Reread = R>,
    R: Fn() -> Result<Points>,
{
    pub fn new(input: I) -> Self {
        let (input, runs) = (Some(input.fuse()), BTreeMap::new());
        let (upcoming, serial, held_points) = Default::default();
        Self { input, window: Window::ALL, upcoming, runs, serial, held_points, most_points: HELD_POINTS }
    }

    /// Leaves out the points outside `window`, and so never holds them. Blocks stay as they are.
    #[must_use]
    pub fn within(self, window: Window) -> Self {
        Self { window, ..self }
    }

    /// How many points each of `runs` may keep. Half of the room is left for new runs, so that shrinking is rare.
    fn share(&self, runs: usize) -> usize {
        (self.most_points / 2 / runs.max(1)).max(MIN_SHARE_POINTS)
    }

    fn admit(&mut self, arrival: u64, points: Points, stamp: Stamp, reread: Option<R>) {
        let inside = points.range_in(self.window);
        let unread = inside.end..inside.end;
        let reread = reread.filter(|_| inside.len() > MIN_SHARE_POINTS);
        let points = if inside.len() == points.len() { points } else { points.slice(inside) };
        self.hold(arrival, self.serial, Box::new(Run { points, done: 0, unread, reread, stamp }));
        self.serial += 1;
        if self.held_points > self.most_points.max(2 * MIN_SHARE_POINTS * self.runs.len()) {
            let share = self.share(self.runs.len());
            self.runs.values_mut().for_each(|run| run.shrink_to(share));
            self.held_points = self.runs.values().map(|run| run.weight()).sum();
        }
    }

    fn hold(&mut self, arrival: u64, serial: u64, run: Box<Run<R>>) {
        if let Some(&next) = run.left().first() {
            self.held_points += run.weight();
            self.runs.insert((next, arrival, serial), run);
        }
    }

    /// Takes out the next points, none of which ranks after `horizon`.
    fn release(&mut self, mut horizon: Rank) -> Result<Option<Piece>> {
        let (share, quota) = (self.share(self.runs.len()), (PIECE_POINTS / self.runs.len().max(1)).max(1));
        let mut due = Vec::new();
        while let Some(first) = self.runs.first_entry().filter(|first| *first.key() <= horizon) {
            let ((_, arrival, serial), run) = first.remove_entry();
            self.held_points -= run.weight();
            // No other run may pass the points that this one keeps back, or does not have in memory.
            let (ready, later) = run.left().split_at(quota.min(run.left().len()));
            if let Some(&last) = ready.last().filter(|_| !(later.is_empty() && run.unread.is_empty())) {
                horizon = horizon.min((last, arrival, serial));
            }
            due.push((arrival, serial, run));
        }
        let Some(stamp) = due.iter().map(|(.., run)| run.stamp).max() else { return Ok(None) };
        due.sort_unstable_by_key(|(arrival, serial, _)| (*arrival, *serial));
        let mut points = Points::default();
        for (arrival, serial, mut run) in due {
            let count = run.left().partition_point(|time| (*time, arrival, serial) <= horizon).min(quota);
            if points.is_empty() && count == run.points.len() {
                points = std::mem::take(&mut run.points);
            } else {
                points.append_range(&run.points, run.done..run.done + count);
                run.done += count;
            }
            run.refill(share)?;
            self.hold(arrival, serial, run);
        }
        points.sort();
        // A run that is kept back has arrived later, and a point that replaces is the first of its time in a run.
        if let Some(&last) = points.times().last()
            && self.runs.range(..=(last, u64::MAX, u64::MAX)).any(|(_, run)| run.points.replaces(run.done))
        {
            points = points.slice(points.range_in(Window::new(Time::MIN, last)));
        }
        Ok(Some(Piece::Points(points, stamp)))
    }

    fn next_piece(&mut self) -> Result<Option<Piece>> {
        loop {
            if self.upcoming.is_none() {
                self.upcoming = self.input.as_mut().and_then(Iterator::next).transpose()?.map(T::into_parts);
            }
            // No point may leave before every run with its time is known, since any of them may hide it.
            let horizon = self.upcoming.as_ref().map_or(Time::MAX, |(_, piece, _)| piece.start().plus_nanos(-1));
            match self.release((horizon, u64::MAX, u64::MAX))? {
                Some(Piece::Points(hidden, _)) if hidden.is_empty() => continue,
                Some(piece) => return Ok(Some(piece)),
                None => {}
            }
            match self.upcoming.take() {
                Some((arrival, Piece::Points(points, stamp), reread)) => self.admit(arrival, points, stamp, reread),
                other => return Ok(other.map(|(_, block, _)| block)),
            }
        }
    }
}

impl<I, T, R> Iterator for Merge<I, R>
where
    I: Iterator<Item = Result<T>>,
    T: Mergeable<Reread = R>,
    R: Fn() -> Result<Points>,
{
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_piece().transpose();
        if !matches!(next, Some(Ok(_))) {
            (self.input, self.upcoming, self.runs) = (None, None, BTreeMap::new());
        }
        next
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

        #[test]
        fn merging_in_little_memory_equals_a_stable_sort(
            mut runs in prop::collection::vec(prop::collection::vec(0..60_i64, 1..400), 0..12),
            (start, end) in (-9..30_i64, 20..70_i64),
        ) {
            runs.iter_mut().for_each(|seconds| seconds.sort_unstable());
            check_merge(&runs, Window::new(Time::from_seconds(start), Time::from_seconds(end)), 300);
        }
    }

    #[test]
    fn a_flood_of_equal_times_comes_in_order_of_arrival_and_in_bounded_pieces() {
        check_merge(&vec![vec![7; run::MAX_POINTS]; 20], Window::ALL, 20_000);
    }

    /// Merges sorted runs of seconds whose values number the points, with room for `most_points`.
    fn check_merge(runs: &[Vec<i64>], window: Window, most_points: usize) {
        let mut numbers = (0..).map(f64::from);
        let runs: Vec<Points> = runs
            .iter()
            .map(|seconds| seconds.iter().copied().map(Time::from_seconds).zip(&mut numbers).collect())
            .collect();
        let mut expected: Vec<_> = runs.iter().flat_map(Points::iter).filter(|one| window.contains(one.time)).collect();
        expected.sort_by_key(|point| point.time);

        let mut input: Vec<_> = (0_u64..)
            .zip(&runs)
            .map(|(arrival, run)| (arrival, Piece::Points(run.clone(), Stamp(0)), Some(|| Ok(run.clone()))))
            .collect();
        input.sort_by_key(|(arrival, piece, _)| (piece.start(), *arrival));
        let mut merge = Merge { most_points, ..Merge::new(input.into_iter().map(Ok)).within(window) };
        let mut merged = Vec::new();
        while let Some(piece) = merge.next() {
            let Piece::Points(points, _) = piece.unwrap() else { panic!("no block went in") };
            let held: usize = merge.runs.values().map(|run| run.points.len()).sum();
            assert!(points.len() <= PIECE_POINTS && held <= 2 * most_points.max(64 * runs.len()), "{held} are held");
            merged.extend(points.iter());
        }
        assert!(merged == expected);
    }
}
