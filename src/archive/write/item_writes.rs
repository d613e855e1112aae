//! Items for one or more tables, to be stored together or not at all.

use crate::format::journal::Batch;
use crate::format::keyed::{NewItem, Unsorted};
use crate::model::{Result, Stamp, StreamId, Table};

/// The items that have no stamp of their own all get the same one, and count as having arrived before the others.
#[derive(Clone, Debug, Default)]
pub struct ItemWrites {
    /// By table, and by whether the items have stamps of their own.
    parts: Vec<((Table, bool), Unsorted)>,
    bytes: usize,
}

impl ItemWrites {
    /// A writer with more to come should store what it has at this size.
    pub const FULL_BYTES: usize = 4 << 20;

    /// Adds a value.
    #[inline]
    pub fn put(&mut self, table: Table, key: &[u8], value: &[u8]) {
        self.push(table, NewItem { key, stamp: None, value: Some(value) });
    }

    /// Adds a value that brings its stamp, as from a backup.
    pub fn put_stamped(&mut self, table: Table, key: &[u8], stamp: Stamp, value: &[u8]) {
        self.push(table, NewItem { key, stamp: Some(stamp), value: Some(value) });
    }

    /// Adds a tombstone.
    pub fn delete(&mut self, table: Table, key: &[u8]) {
        self.push(table, NewItem { key, stamp: None, value: None });
    }

    /// Adds any item. It is checked when the writes are stored.
    #[inline]
    pub fn push(&mut self, table: Table, item: NewItem) {
        let wanted = (table, item.stamp.is_some());
        let position = self.parts.partition_point(|(part, _)| *part < wanted);
        if self.parts.get(position).is_none_or(|(part, _)| *part != wanted) {
            self.parts.insert(position, (wanted, Unsorted::default()));
        }
        self.bytes += self.parts.get_mut(position).map_or(0, |(_, items)| items.push(item));
    }

    /// The memory that the items take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether there is no item.
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Does on this thread most of what the one that stores the items would have to.
    #[must_use]
    pub fn sorted(mut self) -> Self {
        self.parts.iter_mut().for_each(|(_, items)| items.sort());
        self
    }

    /// A table may come twice.
    pub fn parts(&self) -> impl ExactSizeIterator<Item = (Table, &Unsorted)> {
        self.parts.iter().map(|((table, _), items)| (*table, items))
    }

    pub(super) fn add_to(self, frame: &mut Batch) -> Result<()> {
        if frame.is_empty() {
            *frame = Batch::with_capacity(self.bytes);
        }
        for ((table, _), items) in self.parts {
            frame.push_blocks(&StreamId::Table(table).into(), &items.into_groups(table.scheme())?);
        }
        Ok(())
    }
}
