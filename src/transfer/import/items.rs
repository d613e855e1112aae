//! The items of a table on their way to the sink.

use super::Feed;
use crate::model::{Item, Result, Table};

const BATCH_BYTES: usize = 16 << 20;
/// What an item takes in memory besides its value, roughly.
const ITEM_BYTES: usize = 160;

pub(super) struct Batch {
    table: Table,
    items: Vec<Item>,
    bytes: usize,
}

impl Batch {
    pub fn of(table: Table) -> Self {
        Self { table, items: Vec::new(), bytes: 0 }
    }

    pub fn add(&mut self, item: Item, feed: &mut Feed) -> Result<()> {
        self.bytes += ITEM_BYTES + item.value.as_ref().map_or(0, |value| value.len());
        self.items.push(item);
        if self.bytes >= BATCH_BYTES { self.hand_over(feed) } else { Ok(()) }
    }

    pub fn hand_over(&mut self, feed: &mut Feed) -> Result<()> {
        let Self { items, .. } = std::mem::replace(self, Self::of(self.table));
        if items.is_empty() { Ok(()) } else { feed.items(self.table, items) }
    }
}
