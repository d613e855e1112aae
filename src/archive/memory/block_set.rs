//! Blocks in memory, found by time, and those of a table by key too.

use std::collections::BTreeMap;

use super::group_set::GroupSet;
use crate::format::Block;
use crate::model::{Selection, Time, Window};

/// What a block costs in memory besides its payload.
pub const BLOCK_OVERHEAD_BYTES: usize = 224;

/// A start, and a place in the order of arrival.
type Key = (Time, usize);

#[derive(Clone, Default)]
pub struct BlockSet {
    /// By how far a window has to look back for them. One long block must not make it look far among the short ones.
    by_reach: BTreeMap<i64, BTreeMap<Key, Block>>,
    groups: GroupSet,
    count: usize,
    bytes: usize,
    replaces: bool,
}

impl BlockSet {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether any run has points that hide earlier ones.
    pub fn replaces(&self) -> bool {
        self.replaces
    }

    pub fn add(&mut self, block: Block) {
        self.replaces |= block.summary.replaces;
        let nanos = block.summary.end.nanos_since(block.summary.start).max(1);
        let reach = 16_i64.saturating_pow(nanos.ilog(16) + 1);
        self.bytes += block.payload.len() + BLOCK_OVERHEAD_BYTES;
        if block.summary.format.is_keyed() {
            self.bytes += BLOCK_OVERHEAD_BYTES;
            self.groups.add(self.count, block.clone());
        }
        self.by_reach.entry(reach).or_default().insert((block.summary.start, self.count), block);
        self.count += 1;
    }

    /// The groups that may hold selected items, in order of arrival.
    pub fn groups(&self, selection: &Selection) -> Vec<&Block> {
        self.groups.meeting(selection)
    }

    /// Any one of the blocks that start in `window`.
    pub fn any_starting_in(&self, window: Window) -> Option<&Block> {
        self.by_reach.values().find_map(|blocks| starting_in(blocks, window).next()).map(|(_, block)| block)
    }

    /// In order of start and arrival, each with its place in the order of arrival.
    pub fn starting_in(&self, window: Window) -> Vec<(usize, &Block)> {
        in_order(self.by_reach.values().flat_map(|blocks| starting_in(blocks, window)))
    }

    /// Ordered and numbered like [`BlockSet::starting_in`].
    pub fn touching(&self, window: Window) -> Vec<(usize, &Block)> {
        let near = self.by_reach.iter().flat_map(|(reach, blocks)| starting_in(blocks, window.extended_back(*reach)));
        in_order(near.filter(|(_, block)| block.summary.touches(window)))
    }

    /// In order of start and arrival.
    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Block> {
        let mut all: Vec<_> = self.by_reach.values_mut().flatten().collect();
        all.sort_by_key(|(key, _)| **key);
        all.into_iter().map(|(_, block)| block)
    }

    /// In order of start and arrival.
    pub fn into_all(self) -> Vec<Block> {
        let mut all: Vec<_> = self.by_reach.into_values().flatten().collect();
        all.sort_by_key(|(key, _)| *key);
        all.into_iter().map(|(_, block)| block).collect()
    }
}

fn starting_in(blocks: &BTreeMap<Key, Block>, window: Window) -> impl Iterator<Item = (&Key, &Block)> {
    blocks.range((window.start, 0)..(window.end.max(window.start), 0))
}

fn in_order<'a>(blocks: impl Iterator<Item = (&'a Key, &'a Block)>) -> Vec<(usize, &'a Block)> {
    let mut all: Vec<_> = blocks.map(|((_, arrival), block)| (*arrival, block)).collect();
    all.sort_by_key(|(arrival, block)| (block.summary.start, *arrival));
    all
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::format::{Format, Summary};

    proptest! {
        #[test]
        fn window_finds_long_and_short_blocks(spans in prop::collection::vec((0..5000_i64, 0..13_u32), 0..40), from in 0..6000_i64) {
            let mut set = BlockSet::default();
            for (start, magnitude) in &spans {
                let (start, end) = (Time::from_nanos(*start), Time::from_nanos(start + (1 << magnitude)));
                let summary = Summary { format: Format::Any { unit: Default::default() }, start, end, ..Summary::default() };
                set.add(Block { summary, payload: Default::default() });
            }
            let overlaps = |(_, (start, magnitude)): &(usize, &(i64, u32))| *start < from + 9 && start + (1 << magnitude) > from;
            let mut expected: Vec<_> = spans.iter().enumerate().filter(overlaps).map(|(arrival, span)| (span.0, arrival)).collect();
            expected.sort_unstable();
            let found = set.touching(Window::new(Time::from_nanos(from), Time::from_nanos(from + 9)));
            prop_assert!(found.iter().map(|(arrival, block)| (block.summary.start.nanos(), *arrival)).eq(expected));
        }
    }
}
