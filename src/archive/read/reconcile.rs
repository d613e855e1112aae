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
use crate::archive::tree::FileRef;
use crate::file::{Merge, Piece, Source};
use crate::format::{Block, Format, Summary};
use crate::model::{Item, Packet, Points, Result, Selection, Stamp, StreamId, Table, Time, Value, ValueKey, Window};

/// How often each stamp and value occurs under one key.
type ItemCounts = HashMap<(Stamp, Option<Bytes>), u32>;

type PointKey = (Time, ValueKey);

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
    /// Whether the file is known to be later than all of `other`. If not, stamps tell which of two replacements counts.
    is_later: bool,
    /// The time of the last replacing point that was kept. It hides the copies of those that follow it.
    replaced_at: Option<Time>,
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
        let (matched, unmatched_items, is_lenient, is_later, replaced_at, differing) = Default::default();
        let (own_since, other_since) = (since, Stamp::BEFORE_ALL);
        Self {
            other,
            own_since,
            other_since,
            is_lenient,
            matched,
            is_later,
            replaced_at,
            other_items,
            unmatched_items,
            differing,
        }
    }

    /// For a file that is parked since this stamp, among the `older` layers.
    pub fn for_parked(older: Snapshot, since: Stamp, selection: Selection) -> Self {
        if older.has_stamps_from(since) {
            return Self { other_since: since, is_later: since > Stamp(0), ..Self::new(older, selection) };
        }
        // Only a client can have repeated a record then, while it could not be compared.
        Self { is_lenient: true, other_items: None, ..Self::for_points_since(older, None, selection) }
    }

    /// The parts of `piece` that only its own file has.
    pub fn rest_of(&mut self, piece: Piece) -> Result<Vec<Piece>> {
        match piece {
            Piece::Points(points, stamp) if self.own_since.is_some_and(|since| stamp >= since) => {
                let rest = self.rest_of_points(&points, stamp)?;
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

    fn rest_of_points(&mut self, points: &Points, stamp: Stamp) -> Result<Points> {
        let (Some(&first), Some(&last)) = (points.times().first(), points.times().last()) else {
            return Ok(Points::default());
        };
        let window = Window::new(first, last.plus_nanos(1));
        let mut copies: HashMap<PointKey, u32> = points.iter_typed().map(|point| (key(point), 0)).collect();
        self.each_other_run(window, |run| {
            run.iter_typed().for_each(|point| _ = copies.entry(key(point)).and_modify(|count| *count += 1));
        })?;
        let (replacements, mut rest) = (self.other_replacements(window)?, Points::default());
        for (index, key) in points.iter_typed().map(key).enumerate() {
            let (time, replacement) = (key.0, replacements.get(&key.0));
            let matched = self.matched.entry(key.clone()).or_default();
            let is_repeat = match replacement {
                _ if self.replaced_at == Some(time) => false,
                Some((_, replaced)) if *replaced > stamp => true,
                _ if points.replaces(index) => replacement.is_some_and(|(value, _)| *value == key.1),
                _ => copies.get(&key).is_some_and(|copies| *copies > *matched),
            };
            if is_repeat {
                *matched += 1;
            } else {
                self.replaced_at = if points.replaces(index) { Some(time) } else { self.replaced_at };
                rest.append_range(points, index..index + 1);
            }
        }
        self.matched.retain(|(time, _), _| *time == last);
        Ok(rest)
    }

    /// The replacing points that `other` shows in `window`, with the stamps of their runs.
    fn other_replacements(&self, window: Window) -> Result<HashMap<Time, (ValueKey, Stamp)>> {
        let (near, mut found) = (self.other.within(window), HashMap::default());
        let replaces = |file: &FileRef| file.meta(near.id()).is_ok_and(|meta| meta.trailer.replaces());
        if self.is_later || !(near.buffer.may_replace() || near.all_files().any(replaces)) {
            return Ok(found);
        }
        for piece in Merge::new(near.pieces(window, |summary| summary.format == Format::Points)).within(window) {
            if let Piece::Points(points, stamp) = piece? {
                let replacing = points.iter_typed().enumerate().filter(|(index, _)| points.replaces(*index));
                found.extend(replacing.map(|(_, (time, value))| (time, (value.into_key(), stamp))));
            }
        }
        Ok(found)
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

fn key((time, value): (Time, Value)) -> PointKey {
    (time, value.into_key())
}
