//! Leaving out of one file the records that another place holds too.
//!
//! A watermark usually tells which copy counts. There is none to ask for a file that was damaged or out of reach at a
//! replay, or that was restored from a backup, so its records are compared one by one.

use std::iter::Peekable;

use bytes::Bytes;
use foldhash::HashMap;

use super::dedupe::Deduper;
use super::items::Items;
use super::snapshot::Snapshot;
use crate::archive::memory::decode;
use crate::file::{Piece, Source};
use crate::format::{Block, Format, Summary};
use crate::model::{Item, Packet, Point, Points, Result, Selection, Stamp, StreamId, Table, Time, Window};

/// How often each stamp and value occurs under one key.
type ItemCounts = HashMap<(Stamp, Option<Bytes>), u32>;

/// A point's time and the bits of its value.
type PointKey = (Time, u64);

/// Takes the pieces of a file in their canonical order. A record that is elsewhere once is left out once.
pub struct Reconciler {
    other: Snapshot,
    /// Equal points may be separate writes. They are taken for copies only from these stamps on, here and in `other`.
    own_since: Option<Stamp>,
    other_since: Stamp,
    /// Whether a file of `other` that cannot be read counts as empty.
    is_lenient: bool,
    /// The points of the last piece's last time that have met their copy. The next piece may go on with that time.
    matched: HashMap<PointKey, u32>,
    other_items: Option<Peekable<Items>>,
    /// The last key, with its items in `other` that have not met their copy.
    unmatched_items: (Option<Bytes>, ItemCounts),
    /// How many RAW samples were left out for others with a different value.
    pub differing: u64,
}

impl Reconciler {
    /// For a file any of whose selected records `other` may have.
    pub fn new(other: Snapshot, selection: Selection) -> Self {
        Self::for_points_since(other, Some(Stamp::BEFORE_ALL), selection)
    }

    /// For a file whose points with an earlier stamp than `since` are its alone. With `None` they all are.
    pub fn for_points_since(other: Snapshot, since: Option<Stamp>, selection: Selection) -> Self {
        // Of a blob only the newest item counts, so one that comes twice does no harm, and one that is left out might.
        let other_items = match other.id() {
            StreamId::Table(table @ (Table::TStorage | Table::Lines(_))) => {
                Some(other.items(table, selection).peekable())
            }
            _ => None,
        };
        let (matched, unmatched_items) = Default::default();
        let (own_since, other_since) = (since, Stamp::BEFORE_ALL);
        Self { other, own_since, other_since, is_lenient: false, matched, other_items, unmatched_items, differing: 0 }
    }

    /// For a file that is parked since this stamp, among the `older` layers.
    pub fn for_parked(older: Snapshot, since: Stamp, selection: Selection) -> Self {
        if older.has_stamps_from(since) {
            return Self { other_since: since, ..Self::new(older, selection) };
        }
        // Only a client can have repeated a record then, while it could not be compared.
        Self { is_lenient: true, other_items: None, ..Self::for_points_since(older, None, selection) }
    }

    /// The parts of `piece` that only its own file has.
    pub fn rest_of(&mut self, piece: Piece) -> Result<Vec<Piece>> {
        match piece {
            Piece::Points(points, stamp) if self.own_since.is_some_and(|since| stamp >= since) => {
                let rest = self.rest_of_points(&points)?;
                Ok(Vec::from_iter((!rest.is_empty()).then_some(Piece::Points(rest, stamp))))
            }
            Piece::Points(..) => Ok(vec![piece]),
            Piece::Item(item) => Ok(Vec::from_iter((!self.take_copy_of(&item)?).then_some(Piece::Item(item)))),
            Piece::Block(block) => {
                let (stamp, mut deduper) = (block.summary.stamp, Deduper::new(&self.other, self.is_lenient));
                deduper.dedupe(vec![block])?;
                self.differing += deduper.counts.differing;
                let restamped = |mut block: Block| {
                    block.summary.stamp = stamp;
                    Piece::Block(block)
                };
                Ok(deduper.new_blocks.into_blocks().into_iter().map(restamped).collect())
            }
        }
    }

    fn rest_of_points(&mut self, points: &Points) -> Result<Points> {
        let (Some(&first), Some(&last)) = (points.times().first(), points.times().last()) else {
            return Ok(Points::default());
        };
        let mut copies: HashMap<PointKey, u32> = points.iter().map(|point| (key(point), 0)).collect();
        self.each_other_run(Window::new(first, last.plus_nanos(1)), |run| {
            run.iter().for_each(|point| _ = copies.entry(key(point)).and_modify(|count| *count += 1));
        })?;
        let mut rest = Points::default();
        for point in points.iter() {
            let matched = self.matched.entry(key(point)).or_default();
            if copies.get(&key(point)).is_some_and(|copies| *copies > *matched) {
                *matched += 1;
            } else {
                rest.push(point.time, point.value);
            }
        }
        self.matched.retain(|(time, _), _| *time == last);
        Ok(rest)
    }

    fn each_other_run(&self, window: Window, mut visit: impl FnMut(&Points)) -> Result<()> {
        let is_run = |summary: &Summary| summary.format == Format::Points;
        visit(self.other.buffer.points());
        let mut visit_block = |block: &Block| {
            decode(self.other.id(), block).map(|packet| {
                if let Packet::Points(points) = packet {
                    visit(&points)
                }
            })
        };
        self.other
            .buffer
            .blocks_touching(window)
            .filter(|block| is_run(&block.summary))
            .try_for_each(&mut visit_block)?;
        for lookup in self.other.lookups(window, window, is_run) {
            let mut lookup = lookup?.received_after(Stamp(self.other_since.0.saturating_sub(1)));
            while let Some(entry) = lookup.next().transpose()? {
                visit_block(&lookup.source().block(entry)?)?;
            }
        }
        Ok(())
    }

    fn take_copy_of(&mut self, item: &Item) -> Result<bool> {
        let (Some(others), (key, unmatched)) = (&mut self.other_items, &mut self.unmatched_items) else {
            return Ok(false);
        };
        if key.as_ref() != Some(&item.key) {
            (*key, *unmatched) = (Some(item.key.clone()), HashMap::default());
            while let Some(other) =
                others.next_if(|next| !matches!(next, Ok(next) if next.key > item.key)).transpose()?
            {
                if other.key == item.key {
                    *unmatched.entry((other.stamp, other.value)).or_default() += 1;
                }
            }
        }
        let copies = unmatched.get_mut(&(item.stamp, item.value.clone()));
        Ok(copies.filter(|count| **count > 0).map(|count| *count -= 1).is_some())
    }
}

fn key(point: Point) -> PointKey {
    (point.time, point.value.to_f64().to_bits())
}
