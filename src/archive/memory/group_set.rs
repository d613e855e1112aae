//! Groups in memory, found by key.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::format::Block;
use crate::model::Selection;

/// Each group has its place in the order of arrival.
#[derive(Clone, Default)]
pub struct GroupSet {
    /// Those with one key, as every blob is. There can be very many.
    by_key: BTreeMap<(Bytes, usize), Block>,
    others: Vec<(usize, Block)>,
}

impl GroupSet {
    pub fn add(&mut self, arrival: usize, group: Block) {
        match group.summary.keys.ends() {
            (first, last) if first == last => drop(self.by_key.insert((Bytes::copy_from_slice(first), arrival), group)),
            _ => self.others.push((arrival, group)),
        }
    }

    /// Those that may hold selected items, in order of arrival.
    pub fn meeting(&self, selection: &Selection) -> Vec<&Block> {
        let [lowest, highest] = selection.bounds();
        let single = (lowest <= highest).then(|| self.by_key.range((lowest, 0)..=(highest, usize::MAX)));
        let single = single.into_iter().flatten().map(|((_, arrival), group)| (*arrival, group));
        let mut all: Vec<_> = (single.chain(self.others.iter().map(|(arrival, group)| (*arrival, group))))
            .filter(|(_, group)| group.summary.may_hold(selection))
            .collect();
        all.sort_unstable_by_key(|(arrival, _)| *arrival);
        all.into_iter().map(|(_, group)| group).collect()
    }
}
