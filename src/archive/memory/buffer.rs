//! The records of one stream that are not in a file yet.

use std::collections::BTreeSet;

use super::block_set::{BLOCK_OVERHEAD_BYTES, BlockSet};
use super::decode::{BUFFERED_ARRIVAL, buffered_groups};
use crate::file::{FileWriter, MergedItems, Piece};
use crate::format::journal::{Pair, split_pair};
use crate::format::{Block, Format, run};
use crate::model::{Day, Points, Result, Selection, Stamp, StreamId, Time, Window};

#[derive(Clone, Default)]
pub struct Buffer {
    /// Those of one time in order of arrival, and all newer than every run of points among the blocks.
    points: Points,
    /// The time of the last point, unless the points are out of order or one of them replaces another.
    order: Order,
    /// Newer still, and as they came. With many streams each push is a cache miss, so it should touch one vector.
    pairs: Vec<Pair>,
    /// Whether the pairs hide earlier points of their times.
    pairs_replace: bool,
    /// Of the newest of the points and pairs.
    points_stamp: Stamp,
    blocks: Option<Box<BlockSet>>,
}

#[derive(Clone, Copy, Default)]
enum Order {
    #[default]
    Empty,
    SortedUpTo(Time),
    Unsorted,
}

impl FromIterator<Block> for Buffer {
    fn from_iter<I: IntoIterator<Item = Block>>(blocks: I) -> Self {
        let mut buffer = Self::default();
        blocks.into_iter().for_each(|block| buffer.add_block(block));
        buffer
    }
}

impl Buffer {
    pub fn of_points(points: Points, stamp: Stamp) -> Self {
        let mut buffer = Self { points, ..Self::default() };
        buffer.note_points(0, stamp);
        buffer
    }

    /// Gives the points the stamp `first`, and the blocks every `stride`th after it.
    pub fn restamp(&mut self, first: Stamp, stride: u64) {
        self.points_stamp = first;
        let blocks = self.blocks.iter_mut().flat_map(|blocks| blocks.all_mut());
        (1..).zip(blocks).for_each(|(position, block)| block.summary.stamp = first.plus(position * stride));
    }

    /// In order of start.
    pub fn into_blocks(self) -> Vec<Block> {
        self.blocks.map(|blocks| blocks.into_all()).unwrap_or_default()
    }

    /// The memory that it takes.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.points.heap_bytes()
            + self.pairs.capacity() * size_of::<Pair>()
            + self.blocks.as_ref().map_or(0, |blocks| blocks.bytes())
    }

    /// At least the memory of its records in `window`.
    pub fn bytes_in(&self, window: Window) -> usize {
        let points = if self.is_sorted() { self.points.range_in(window).len() } else { self.points.len() };
        let blocks = self.blocks_touching(window).map(|block| block.payload.len() + BLOCK_OVERHEAD_BYTES);
        points * size_of::<(Time, f64)>() + self.points.text_bytes() + blocks.sum::<usize>()
    }

    #[inline]
    pub fn add_pairs(&mut self, pairs: &[Pair], replaces: bool, stamp: Stamp) {
        if replaces != self.pairs_replace {
            self.absorb_pairs();
            self.pairs_replace = replaces;
        }
        match pairs {
            [pair] => self.pairs.push(*pair),
            _ => self.pairs.extend_from_slice(pairs),
        }
        self.points_stamp = stamp;
        // A read has to look at every pair.
        if self.pairs.len() >= run::MAX_POINTS {
            self.absorb_pairs();
        }
    }

    /// Like [`Buffer::add_pairs`], if the pair fits in memory that the buffer already has.
    #[inline]
    pub fn try_add_pair(&mut self, pair: Pair, replaces: bool, stamp: Stamp) -> bool {
        let fits = self.pairs.len() < self.pairs.capacity().min(run::MAX_POINTS) && replaces == self.pairs_replace;
        if fits {
            self.pairs.push(pair);
            self.points_stamp = stamp;
        }
        fits
    }

    fn absorb_pairs(&mut self) {
        let before = self.points.len();
        self.points.extend_f32(std::mem::take(&mut self.pairs).iter().map(split_pair));
        if self.pairs_replace {
            self.points.replace_from(before);
        }
        self.note_points(before, self.points_stamp);
    }

    pub fn add_points(&mut self, points: &Points, stamp: Stamp) {
        self.absorb_pairs();
        let before = self.points.len();
        self.points.append(points);
        self.note_points(before, stamp);
    }

    /// Like [`Buffer::add_points`] for one of many short writes. Earlier points may move into runs.
    pub fn add_short_run(&mut self, points: &Points, stamp: Stamp) {
        self.absorb_pairs();
        // A run takes half the memory, and columns that are used again need not grow.
        if self.points.len() >= run::WORTHWHILE_POINTS {
            self.code_points();
        }
        let (before, order) = (self.points.len(), self.order);
        self.add_points(points, stamp);
        // Writes on several connections overtake each other, which is much quicker to undo than by sorting.
        if matches!((order, self.order), (Order::SortedUpTo(_), Order::Unsorted))
            && self.points.is_sorted_from(before)
            && self.points.merge_if_in_gap(before)
        {
            self.order = self.points.times().last().copied().map_or(Order::Empty, Order::SortedUpTo);
        }
    }

    /// Moves the points and pairs into runs, which are newer than all others.
    fn code_points(&mut self) {
        self.sort();
        let blocks = self.blocks.get_or_insert_default();
        for mut run in Block::runs_of(&self.points) {
            run.summary.stamp = self.points_stamp;
            blocks.add(run);
        }
        self.points.clear();
        self.order = Order::Empty;
    }

    #[inline]
    fn note_points(&mut self, before: usize, stamp: Stamp) {
        let added = self.points.times().get(before..).unwrap_or_default();
        let (Some(first), Some(last)) = (added.first(), added.last()) else { return };
        let follows = match self.order {
            Order::Empty => true,
            Order::SortedUpTo(time) => time < *first || (time == *first && !self.points.replaces(before)),
            Order::Unsorted => false,
        };
        self.order =
            if follows && self.points.is_sorted_from(before) { Order::SortedUpTo(*last) } else { Order::Unsorted };
        self.points_stamp = self.points_stamp.max(stamp);
    }

    pub fn add_block(&mut self, block: Block) {
        if block.summary.format == Format::Points && !(self.points.is_empty() && self.pairs.is_empty()) {
            self.code_points();
            self.points = Points::default();
        }
        self.blocks.get_or_insert_default().add(block);
    }

    /// Adds what `other` has in `window`, as later arrivals.
    pub fn add_part_of(&mut self, other: &Self, window: Window) {
        let mut blocks: Vec<_> = other.numbered_blocks_touching(window).collect();
        blocks.sort_unstable_by_key(|(arrival, _)| *arrival);
        blocks.into_iter().for_each(|(_, block)| self.add_block(block.clone()));
        self.absorb_pairs();
        let before = self.points.len();
        if !matches!(other.order, Order::Unsorted) {
            self.points.append_range(&other.points, other.points.range_in(window));
        } else {
            let inside = other.points.times().iter().enumerate().filter(|(_, time)| window.contains(**time));
            inside.for_each(|(index, _)| self.points.append_range(&other.points, index..index + 1));
        }
        let first_pair = self.points.len();
        self.points.extend_f32(other.pairs.iter().map(split_pair).filter(|(time, _)| window.contains(*time)));
        if other.pairs_replace {
            self.points.replace_from(first_pair);
        }
        self.note_points(before, other.points_stamp);
    }

    /// The latest time among the points that are in no run.
    pub fn last_point(&self) -> Option<Time> {
        let times = self.points.times();
        let listed = if matches!(self.order, Order::Unsorted) { times.iter().max() } else { times.last() };
        self.pairs.iter().map(|pair| split_pair(pair).0).chain(listed.copied()).max()
    }

    pub fn is_sorted(&self) -> bool {
        self.pairs.is_empty() && !matches!(self.order, Order::Unsorted)
    }

    pub fn sort(&mut self) {
        self.absorb_pairs();
        if !self.is_sorted() {
            self.points.sort();
            self.order = self.points.times().last().copied().map_or(Order::Empty, Order::SortedUpTo);
        }
    }

    /// Whether any point of this sorted buffer may hide earlier ones.
    pub fn may_replace(&self) -> bool {
        self.points.may_replace() || self.blocks.as_ref().is_some_and(|blocks| blocks.replaces())
    }

    /// No record has a later stamp.
    pub fn newest(&self) -> Stamp {
        self.blocks_starting_in(Window::ALL).map(|block| block.summary.stamp).fold(self.points_stamp, Stamp::max)
    }

    /// The points of this sorted buffer that are in no run.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// The groups that may hold selected items, in order of arrival.
    pub fn groups(&self, selection: &Selection) -> Vec<&Block> {
        self.blocks.as_ref().map(|blocks| blocks.groups(selection)).unwrap_or_default()
    }

    pub fn blocks_touching(&self, window: Window) -> impl Iterator<Item = &Block> {
        self.numbered_blocks_touching(window).map(|(_, block)| block)
    }

    pub fn blocks_starting_in(&self, window: Window) -> impl Iterator<Item = &Block> {
        self.numbered_blocks(window).map(|(_, block)| block)
    }

    /// The blocks that start in `window`.
    pub fn blocks_in_order_of_arrival(&self, window: Window) -> Vec<&Block> {
        let mut blocks: Vec<_> = self.numbered_blocks(window).collect();
        blocks.sort_unstable_by_key(|(arrival, _)| *arrival);
        blocks.into_iter().map(|(_, block)| block).collect()
    }

    fn numbered_blocks_touching(&self, window: Window) -> impl Iterator<Item = (usize, &Block)> {
        self.blocks.iter().flat_map(move |blocks| blocks.touching(window))
    }

    fn numbered_blocks(&self, window: Window) -> impl Iterator<Item = (usize, &Block)> {
        self.blocks.iter().flat_map(move |blocks| blocks.starting_in(window))
    }

    fn any_block_in(&self, window: Window) -> Option<&Block> {
        self.blocks.as_ref()?.any_starting_in(window)
    }

    /// Any one of the days that it has records for.
    pub fn some_day(&self) -> Option<Day> {
        let block = || self.any_block_in(Window::ALL).map(|block| block.summary.start);
        let pair = || self.pairs.first().map(|pair| split_pair(pair).0);
        self.points.times().first().copied().or_else(pair).or_else(block).map(Time::day)
    }

    /// The days that this sorted buffer has records for.
    pub fn days(&self) -> BTreeSet<Day> {
        let times = self.points.times();
        let runs = run::cut(times).filter_map(|run| times.get(run.start).copied());
        let mut days: Vec<Day> =
            runs.chain(self.blocks_starting_in(Window::ALL).map(|block| block.summary.start)).map(Time::day).collect();
        days.dedup();
        days.into_iter().collect()
    }

    /// Whether this sorted buffer has records that start in `window`.
    pub fn has_any_in(&self, window: Window) -> bool {
        !self.points.range_in(window).is_empty() || self.any_block_in(window).is_some()
    }

    /// Writes the records of this sorted buffer that start in `window`: the runs in order of arrival, which their
    /// offsets have to keep, and then the rest in time order. The items of a table go in key order.
    pub fn write(&self, id: StreamId, window: Window, writer: &mut FileWriter) -> Result<()> {
        if let StreamId::Table(table) = id {
            let groups = self.blocks_in_order_of_arrival(window).into_iter().cloned().collect();
            let groups = buffered_groups(id, groups, Selection::All);
            return MergedItems::new(table.scheme(), groups).try_for_each(|item| writer.add_item(&item?));
        }
        let (mut runs, others): (Vec<_>, Vec<_>) =
            self.numbered_blocks(window).partition(|(_, block)| block.summary.format == Format::Points);
        runs.sort_unstable_by_key(|(arrival, _)| *arrival);
        runs.into_iter().try_for_each(|(_, run)| writer.add_block(run))?;
        let mut from = window.start;
        for (_, block) in others {
            let before = Window::new(std::mem::replace(&mut from, block.summary.start), block.summary.start);
            writer.add_points(&self.points, self.points.range_in(before), self.points_stamp)?;
            writer.add_block(block)?;
        }
        writer.add_points(&self.points, self.points.range_in(Window::new(from, window.end)), self.points_stamp)
    }

    /// All of this sorted buffer, in order of start and arrival. The numbers of arrival are above any file offset, and
    /// runs among the blocks are not decoded yet.
    pub fn pieces(&self) -> Vec<(u64, Piece)> {
        let loose = run::cut(self.points.times()).map(|run| Piece::Points(self.points.slice(run), self.points_stamp));
        let block =
            |(arrival, block): (usize, &Block)| (BUFFERED_ARRIVAL | arrival as u64, Piece::Block(block.clone()));
        let mut pieces: Vec<_> =
            self.numbered_blocks(Window::ALL).map(block).chain(loose.map(|piece| (u64::MAX, piece))).collect();
        pieces.sort_by_key(|(_, piece)| piece.start());
        pieces
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::model::{Packet, Value};

    #[test]
    fn short_writes_that_overtake_and_overlap_each_other_leave_the_last_value_of_each_time() {
        let (mut random, mut buffer, mut expected) = (fastrand::Rng::with_seed(1), Buffer::default(), BTreeMap::new());
        for turn in 0..400 {
            // Neighbours swap places, and now and then a write reaches into those beside it.
            let first = 20 * (turn ^ 1) + if random.u8(..8) == 0 { random.i64(-2..=2) } else { 0 };
            let rows = (first..first + 20).map(|minute| (Time::from_seconds(60 * minute), Value::I64(turn)));
            expected.extend(rows.clone());
            let mut points = Points::from_iter(rows);
            points.replace_from(0);
            buffer.add_short_run(&points, Stamp::default());
            assert!(!buffer.is_sorted() || buffer.points().is_sorted_from(0));
        }
        assert!(buffer.points().len() < run::WORTHWHILE_POINTS + 20);
        let mut found = BTreeMap::new();
        for block in buffer.blocks_in_order_of_arrival(Window::ALL) {
            let Ok(Packet::Points(run)) = block.packet() else { panic!("{:?}", block.summary) };
            assert_eq!(run.count_replacing(0..run.len()), run.len());
            found.extend(run.iter_typed());
        }
        found.extend(buffer.points().iter_typed());
        assert_eq!(found, expected);
    }
}
