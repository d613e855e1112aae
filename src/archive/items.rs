//! Reading the items of a table.

use std::iter::Peekable;
use std::sync::Arc;

use bytes::Bytes;

use super::buffers::Buffers;
use super::catalog::{FileRef, Slot};
use super::engine::Engine;
use super::loans::Loan;
use super::query::unreadable;
use super::snapshot::{BUFFERED_ARRIVAL, LOCAL_ARRIVAL, Snapshot};
use crate::file::{Blocks, Group, Lookup, MergedItems, Source, View};
use crate::format::{Block, keyed};
use crate::model::{Item, Result, Selection, StreamId, Table, Window};

type Groups = Box<dyn Iterator<Item = Result<Group>> + Send>;

/// The selected items of a table as it was when the query began, in key order. After an error it ends.
pub struct Items {
    merged: MergedItems<Groups>,
    _held: (Arc<Slot>, Option<Arc<Loan>>),
}

impl Iterator for Items {
    type Item = Result<Item>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.merged.find(|found| !matches!(found, Ok(Item { value: None, .. })))
    }
}

impl Engine {
    pub fn items(&self, table: Table, selection: Selection) -> Result<Items> {
        let id = StreamId::Table(table);
        let bytes = |buffers: &Buffers| buffers.groups(id, &selection).map(|group| group.payload.len()).sum();
        let snapshot = self.within_loans(id, bytes, || self.table_snapshot(table, &selection))?;
        Ok(snapshot.items(table, selection))
    }

    /// The last item of `key` to arrive, in a table whose groups have one item each. Only that group is read.
    pub fn newest_item(&self, table: Table, key: &[u8]) -> Result<Option<Item>> {
        let (id, selection) = (StreamId::Table(table), Selection::Key(Bytes::copy_from_slice(key)));
        let snapshot = self.table_snapshot(table, &selection)?;
        if let Some(group) = snapshot.buffer.groups(&selection).pop() {
            let items = keyed::decode(group, &selection);
            return Ok(items.map_err(|problem| unreadable(id, group.summary.start, &problem))?.pop());
        }
        let Some(file) = snapshot.files.last() else { return Ok(None) };
        let Some(entry) = lookup(table, file, &selection)?.last().transpose()? else { return Ok(None) };
        let offset = entry.offset;
        let items = keyed::decode(&file.view.block(entry)?, &selection);
        Ok(items.map_err(|problem| file.view.damaged(offset, problem))?.pop())
    }

    fn table_snapshot(&self, table: Table, selection: &Selection) -> Result<Snapshot> {
        let (id, window) = (StreamId::Table(table), selection.window(table.scheme()));
        // Held first, so that a file in a year that is new since then is on its shelf.
        let _slot = self.catalog.slot(id);
        let years = if id.is_timeless() { Vec::new() } else { self.catalog.years_in(window) };
        self.snapshot_with(id, &years, [window; 2], |buffers| buffers.groups(id, selection).cloned().collect())
    }
}

impl Snapshot {
    /// Of a table. Its files follow each other in key order, because a key with a time begins with its day.
    pub fn items(&self, table: Table, selection: Selection) -> Items {
        let id = self.id();
        let filed = |files: &[FileRef], arrival: u64| -> Groups {
            let (files, selection) = (files.to_vec(), selection.clone());
            Box::new(
                files
                    .into_iter()
                    .flat_map(move |file| groups_of(lookup(table, &file, &selection), arrival, &selection)),
            )
        };
        let local = interleave(filed(&self.cold, 0), filed(&self.files, LOCAL_ARRIVAL));
        let buffered =
            buffered_groups(id, self.buffer.groups(&Selection::All).into_iter().cloned().collect(), selection);
        Items { merged: MergedItems::new(table.scheme(), interleave(local, Box::new(buffered))), _held: self.held() }
    }
}

fn lookup(table: Table, file: &FileRef, selection: &Selection) -> Result<Lookup<View>> {
    let (meta, window) = (file.meta(StreamId::Table(table))?, selection.window(table.scheme()));
    Ok(Lookup::new(file.view.clone(), meta, window).selecting(selection.clone()))
}

/// The groups that `lookup` finds. `arrival` is added to their offsets.
fn groups_of(lookup: Result<Lookup<View>>, arrival: u64, selection: &Selection) -> Groups {
    let (mut blocks, selection) = match lookup {
        Ok(lookup) => (Blocks::new(lookup), selection.clone()),
        Err(error) => return Box::new(std::iter::once(Err(error))),
    };
    Box::new(std::iter::from_fn(move || blocks.next_group(arrival, &selection)))
}

/// What was appended to the files of a table since they had these lengths, tombstones included.
pub fn items_since(table: Table, files: Vec<(FileRef, u64)>) -> impl Iterator<Item = Result<Item>> {
    let appended = files.into_iter().filter(|(file, len)| file.view.len > *len).flat_map(move |(file, len)| {
        let lookup = file.meta(StreamId::Table(table)).map(|meta| Lookup::new(file.view, meta, Window::ALL));
        groups_of(lookup.map(|lookup| lookup.appended_at(len)), 0, &Selection::All)
    });
    MergedItems::new(table.scheme(), appended)
}

/// `blocks` are in order of arrival.
pub fn buffered_groups(id: StreamId, blocks: Vec<Block>, selection: Selection) -> impl Iterator<Item = Result<Group>> {
    let mut numbered: Vec<(u64, Block)> = (BUFFERED_ARRIVAL..).zip(blocks).collect();
    numbered.sort_by(|(_, left), (_, right)| left.summary.keys.rank().cmp(&right.summary.keys.rank()));
    numbered.into_iter().map(move |(arrival, block)| {
        let start = block.summary.start;
        Group::of(block, arrival, &selection).map_err(|problem| unreadable(id, start, &problem))
    })
}

/// Two sequences in order of rank as one. An error comes as soon as it is met.
fn interleave(older: Groups, newer: Groups) -> Groups {
    let [mut older, mut newer]: [Peekable<Groups>; 2] = [older.peekable(), newer.peekable()];
    Box::new(std::iter::from_fn(move || match (older.peek(), newer.peek()) {
        (Some(Ok(old)), Some(Ok(new))) if new.rank() < old.rank() => newer.next(),
        (None, _) | (_, Some(Err(_))) => newer.next(),
        _ => older.next(),
    }))
}
