//! Putting groups whose keys overlap into one key order.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::hash::BuildHasher;
use std::vec;

use bytes::Bytes;
use foldhash::HashSet;
use foldhash::quality::RandomState;

use super::Source;
use crate::format::keyed::{self, KeySpan};
use crate::format::{Block, Decoded, Entry};
use crate::model::{Item, Result, Scheme, Selection, Stamp};

/// With more versions of one key than this, a repeated one may be given twice.
const MAX_REMEMBERED_VERSIONS: usize = 1 << 20;

/// The selected items of a group.
pub struct Group {
    keys: KeySpan,
    arrival: u64,
    items: Vec<Item>,
}

impl Group {
    /// `arrival` rises from group to group of a table.
    pub fn of(block: Block, arrival: u64, selection: &Selection) -> Decoded<Self> {
        Ok(Self { items: keyed::decode(&block, selection)?, keys: block.summary.keys, arrival })
    }

    /// All of the group that `entry` names.
    pub fn read(source: &impl Source, entry: Entry) -> Result<Self> {
        let offset = entry.offset;
        Self::of(source.block(entry)?, offset, &Selection::All).map_err(|problem| source.damaged(offset, problem))
    }

    /// What takes the place of a lost blob: a tombstone. The empty key only says that its volume exists, and stays.
    pub fn for_lost(keys: KeySpan, arrival: u64) -> Self {
        let (key, value) = (Bytes::copy_from_slice(keys.first()), keys.is_empty().then(Bytes::new));
        let item = Item { key, stamp: Stamp::default(), value };
        Self { keys, arrival, items: vec![item] }
    }

    /// The order in which a [`MergedItems`] takes groups.
    pub fn rank(&self) -> (&[u8], u64) {
        (self.keys.first(), self.arrival)
    }
}

/// What is left of a group. The greatest is the one whose turn it is.
struct Run {
    next: Item,
    rest: vec::IntoIter<Item>,
    arrival: u64,
}

impl Run {
    #[inline]
    fn rank(&self) -> (&[u8], u64) {
        (&self.next.key, self.arrival)
    }
}

impl Ord for Run {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank().cmp(&self.rank())
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Run {}

/// Takes groups in order of their first key and arrival, and gives the items that their scheme keeps, tombstones too, in
/// order of key and arrival.
///
/// It holds only the groups that have begun and not ended: one for each run. After an error it ends.
pub struct MergedItems<I> {
    scheme: Scheme,
    input: Option<I>,
    upcoming: Option<Group>,
    runs: BinaryHeap<Box<Run>>,
    versions: Versions,
}

impl<I: Iterator<Item = Result<Group>>> MergedItems<I> {
    pub fn new(scheme: Scheme, input: I) -> Self {
        Self { scheme, input: Some(input), upcoming: None, runs: BinaryHeap::new(), versions: Versions::default() }
    }

    /// About how much memory the items take that are read and still held.
    pub fn held_bytes(&self) -> usize {
        let begun = self.runs.iter().flat_map(|run| std::iter::once(&run.next).chain(run.rest.as_slice()));
        let held = begun.chain(self.upcoming.iter().flat_map(|group| &group.items)).chain(&self.versions.first);
        held.map(|item| size_of::<Item>() + item.value.as_ref().map_or(0, Bytes::len)).sum()
    }

    /// Takes in every group that may hold the next item.
    #[inline]
    fn admit(&mut self) -> Result<()> {
        loop {
            if self.upcoming.is_none() {
                self.upcoming = self.input.as_mut().and_then(Iterator::next).transpose()?;
                self.input.take_if(|_| self.upcoming.is_none());
            }
            let is_due = |group: &mut Group| self.runs.peek().is_none_or(|run| group.rank() < run.rank());
            let Some(Group { arrival, items, .. }) = self.upcoming.take_if(is_due) else { return Ok(()) };
            let mut rest = items.into_iter();
            self.runs.extend(rest.next().map(|next| Box::new(Run { next, rest, arrival })));
        }
    }

    #[inline]
    fn pop(&mut self) -> Result<Option<Item>> {
        self.admit()?;
        Ok(self.runs.peek_mut().map(|mut run| match run.rest.next() {
            Some(next) => std::mem::replace(&mut run.next, next),
            None => PeekMut::pop(run).next,
        }))
    }

    #[inline]
    fn next_kept(&mut self) -> Result<Option<Item>> {
        while let Some(item) = self.pop()? {
            let is_kept = match self.scheme {
                Scheme::Lines => true,
                Scheme::TStorage => self.versions.is_new(&item),
                Scheme::Blobs => {
                    self.admit()?;
                    self.runs.peek().is_none_or(|newer| newer.next.key != item.key)
                }
            };
            if is_kept {
                return Ok(Some(item));
            }
        }
        Ok(None)
    }
}

impl<I: Iterator<Item = Result<Group>>> Iterator for MergedItems<I> {
    type Item = Result<Item>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_kept().transpose();
        if let Some(Err(_)) = next {
            (self.input, self.upcoming, self.runs) = (None, None, BinaryHeap::new());
        }
        next
    }
}

/// The versions of the latest key. Most keys have one, whose value is then never hashed.
#[derive(Default)]
struct Versions {
    first: Option<Item>,
    /// The seed is random, so no writer can make two values collide.
    hasher: RandomState,
    seen: HashSet<(Stamp, u64)>,
}

impl Versions {
    /// Whether no item since the last change of key has had this stamp and value.
    fn is_new(&mut self, item: &Item) -> bool {
        let print = |stamp, value: &Option<Bytes>| (stamp, self.hasher.hash_one(value));
        let Some(first) = self.first.as_ref().filter(|first| first.key == item.key) else {
            self.first = Some(item.clone());
            if !self.seen.is_empty() {
                self.seen = HashSet::default();
            }
            return true;
        };
        if self.seen.is_empty() || self.seen.len() >= MAX_REMEMBERED_VERSIONS {
            self.seen = HashSet::from_iter([print(first.stamp, &first.value)]);
        }
        self.seen.insert(print(item.stamp, &item.value))
    }
}
