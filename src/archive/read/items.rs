//! Reading the items of a table.

use std::iter::Peekable;
use std::sync::Arc;

use bytes::Bytes;

use super::Reader;
use super::packets::{StepHook, unlimited};
use super::snapshot::Snapshot;
use crate::archive::env::Reading;
use crate::archive::memory::{Buffer, ReadLease, StreamBuffers, buffered_groups, unreadable};
use crate::archive::tree::{FileRef, Freshness, StreamFiles, layout};
use crate::file::{Blocks, Group, Lookup, MergedItems, Source, View};
use crate::format::{Block, Decoded, keyed};
use crate::model::{Amount, Item, Result, Selection, StreamId, Table, Window};

type Groups = Box<dyn Iterator<Item = Result<Group>> + Send>;

/// The selected items of a table as it was when the query began, in key order. After an error it ends.
pub struct Items {
    merged: MergedItems<Groups>,
    /// `None` in a rewrite.
    reading: Option<Reading>,
    _held: (Arc<StreamFiles>, Option<Arc<ReadLease>>),
}

impl Items {
    /// About how much memory it holds between two items. With large values that can be much.
    pub(crate) fn held_bytes(&self) -> usize {
        self.merged.held_bytes()
    }
}

impl Iterator for Items {
    type Item = Result<Item>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let next = self.merged.find(|found| !matches!(found, Ok(Item { value: None, .. })));
        if let Some(reading) = &mut self.reading {
            reading.note(&next, Amount::of_item);
        }
        next
    }
}

/// The outcome of looking for one item.
pub enum Probe {
    /// Its value keeps `read_bytes` of memory.
    Found {
        item: Item,
        read_bytes: usize,
    },
    /// There is one, but it was not read.
    TooLarge,
    Missing,
}

impl Probe {
    fn of(group: &Block, selection: &Selection) -> Decoded<Self> {
        let (item, read_bytes) = (keyed::decode(group, selection)?.pop(), group.payload.len());
        Ok(item.map_or(Self::Missing, |item| Self::Found { item, read_bytes }))
    }
}

impl Reader {
    pub fn items(&self, table: Table, selection: Selection, step: &StepHook) -> Result<Items> {
        let (id, reading) = (StreamId::Table(table), Reading::begin(self.env.counters()));
        let bytes = |buffers: &StreamBuffers| buffers.groups(id, &selection).map(|group| group.payload.len()).sum();
        let snapshot = self.within_budget(id, bytes, || self.table_snapshot(table, &selection))?;
        Ok(Items { reading: Some(reading), ..snapshot.items_within(table, selection, step) })
    }

    /// The last item of `key` to arrive, in a table whose groups have one item each. Only that group is read, and only
    /// if it has at most `most_bytes`.
    pub fn newest_item(&self, table: Table, key: &[u8], most_bytes: usize) -> Result<Probe> {
        let (id, selection) = (StreamId::Table(table), Selection::Key(Bytes::copy_from_slice(key)));
        let (_stream_files, files, buffered) =
            self.only_files(id, |buffers| buffers.groups(id, &selection).last().cloned())?;
        match buffered {
            Some(group) if group.payload.len() > most_bytes => return Ok(Probe::TooLarge),
            Some(group) => {
                return Probe::of(&group, &selection).map_err(|problem| unreadable(id, group.summary.start, &problem));
            }
            None => {}
        }
        for file in files.iter().rev().flatten() {
            match lookup(table, file, &selection)?.last().transpose()? {
                Some(entry) if entry.len as usize > most_bytes => return Ok(Probe::TooLarge),
                Some(entry) => {
                    let (offset, group) = (entry.offset, file.view.block(entry)?);
                    return Probe::of(&group, &selection).map_err(|problem| file.view.damaged(offset, problem));
                }
                None => {}
            }
        }
        Ok(Probe::Missing)
    }

    /// What a table without times has in its files and its buffers.
    pub fn table_bytes(&self, table: Table) -> Result<u64> {
        let id = StreamId::Table(table);
        let (_, files, buffered) = self.only_files(id, |buffers| buffers.of(id).map(Buffer::bytes).sum::<usize>())?;
        Ok(files.iter().flatten().map(|file| file.view.len).sum::<u64>() + buffered as u64)
    }

    /// The file of a table without times and its parked one, and what `look` finds in the buffers at the same moment.
    fn only_files<T>(
        &self,
        id: StreamId,
        look: impl FnOnce(&StreamBuffers) -> T,
    ) -> Result<(Arc<StreamFiles>, [Option<FileRef>; 2], T)> {
        let stream_files = self.catalog.stream_files(id);
        let mut list = stream_files.list.lock();
        for year in layout::years_to_list(id, &[]) {
            self.catalog.refresh(id, &mut list, *year, Window::ALL)?;
        }
        let files = [false, true].map(|is_parked| list.layer_in(is_parked, Window::ALL).last().cloned());
        let found = look(&self.buffers.lock());
        drop(list);
        Ok((stream_files, files, found))
    }

    fn table_snapshot(&self, table: Table, selection: &Selection) -> Result<Snapshot> {
        let (id, window) = (StreamId::Table(table), selection.window(table.scheme()));
        let (_stream_files, years) = self.catalog.years_to_read(id, window, Freshness::Checked);
        let select = |buffers: &StreamBuffers| buffers.groups(id, selection).cloned().collect();
        let (snapshot, unlisted) = self.gather(id, &years, [window; 2], Freshness::Checked, select);
        snapshot.checked(unlisted, window, selection)
    }
}

impl Snapshot {
    /// Of a table. Its files follow each other in key order, because a key with a time begins with its day.
    pub fn items(&self, table: Table, selection: Selection) -> Items {
        self.items_within(table, selection, &unlimited())
    }

    /// `step` is called for each group, since many may be read before an item is selected.
    fn items_within(&self, table: Table, selection: Selection, step: &StepHook) -> Items {
        let id = self.id();
        let filed = |files: &[FileRef], arrival: u64| -> Groups {
            let (files, selection) = (files.to_vec(), selection.clone());
            Box::new(
                files
                    .into_iter()
                    .flat_map(move |file| groups_of(lookup(table, &file, &selection), arrival, &selection)),
            )
        };
        let layers = self.layers().map(|(arrival, files)| filed(files, arrival));
        let local = layers.reduce(interleave).unwrap_or_else(|| Box::new(std::iter::empty()));
        let buffered =
            buffered_groups(id, self.buffer.groups(&Selection::All).into_iter().cloned().collect(), selection);
        let step = Arc::clone(step);
        let groups: Groups = Box::new(interleave(local, Box::new(buffered)).map(move |group| step().and(group)));
        Items { merged: MergedItems::new(table.scheme(), groups), reading: None, _held: self.held() }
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

/// Two sequences in order of rank as one. An error comes as soon as it is met.
fn interleave(older: Groups, newer: Groups) -> Groups {
    let [mut older, mut newer]: [Peekable<Groups>; 2] = [older.peekable(), newer.peekable()];
    Box::new(std::iter::from_fn(move || match (older.peek(), newer.peek()) {
        (Some(Ok(old)), Some(Ok(new))) if new.rank() < old.rank() => newer.next(),
        (None, _) | (_, Some(Err(_))) => newer.next(),
        _ => older.next(),
    }))
}
