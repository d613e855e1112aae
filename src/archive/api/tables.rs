//! What protocols do with tables. None of it is part of the stable API.

use bytes::Bytes;
use foldhash::HashSet;

use super::Archive;
use crate::archive::env::SyncMode;
use crate::archive::read::{Items, Probe, StepHook, unlimited};
use crate::archive::tree::{Selected, Selector};
use crate::archive::write::Writes;
use crate::format::journal::Batch;
use crate::model::{Error, Item, Report, Result, Scheme, Selection, Stamp, Stored, StreamId, Table};

#[doc(hidden)]
impl Archive {
    /// Sorts `writes` for [`Archive::commit`].
    pub fn prepare(&self, writes: Writes) -> Result<Batch> {
        let refusal = writes.parts().find_map(|(table, _)| self.refusal(StreamId::Table(table)));
        refusal.map_or_else(|| writes.into_batch(), Err)
    }

    /// Returns the stamp of the items that had none.
    pub fn write_items(&self, writes: Writes) -> Result<Stamp> {
        self.commit_blocking(self.prepare(writes)?)
    }

    /// Stores items with their stamps, but not those that the table has. It is quickest for items in key order.
    pub fn import_items(&self, table: Table, items: Vec<Item>) -> Result<Stored> {
        let stream_files = self.engine.catalog.stream_files(StreamId::Table(table));
        let _claim = stream_files.claim.lock();
        self.engine.env.check_takes_writes()?;
        let identity = |item: &Item| (item.key.clone(), item.stamp, item.value.clone());
        let mut missing: HashSet<(Bytes, Stamp, Option<Bytes>)> = items.iter().map(identity).collect();
        if let Some((lowest, highest)) =
            items.iter().map(|item| &item.key).min().zip(items.iter().map(|item| &item.key).max())
        {
            for stored in self.items(table, Selection::Between(lowest.clone(), highest.clone()))? {
                missing.remove(&identity(&stored?));
            }
        }
        let (mut writes, mut counts) = (Writes::default(), Stored::default());
        for item in items.iter().filter(|item| missing.remove(&identity(item))) {
            writes.push(table, item.into());
            counts.stored += 1;
        }
        counts.duplicate = items.len() as u64 - counts.stored;
        if writes.is_empty() { self.engine.journal.sync_acknowledged() } else { self.write_items(writes).map(drop) }?;
        Ok(counts)
    }

    pub fn items(&self, table: Table, selection: Selection) -> Result<Items> {
        self.items_within(table, selection, &unlimited())
    }

    /// Like [`Archive::items`]. An error of `step` ends the read.
    pub fn items_within(&self, table: Table, selection: Selection, step: &StepHook) -> Result<Items> {
        if matches!(selection, Selection::Meters { .. }) && table.scheme() != Scheme::TStorage {
            return Err(Error::invalid(format!("{table} has no meters")));
        }
        self.open_engine()?.reader.items(table, selection, step)
    }

    /// The newest item of a blob's key, which may be a tombstone. It takes one read of data.
    pub fn item(&self, table: Table, key: &[u8]) -> Result<Option<Item>> {
        match self.probe(table, key, usize::MAX)? {
            Probe::Found { item, .. } => Ok(Some(item)),
            Probe::TooLarge | Probe::Missing => Ok(None),
        }
    }

    /// A stamp of about now. The writes that have it or a lower one include all that were acknowledged. They are visible
    /// and durable, and there will never be another.
    pub fn settled_stamp(&self) -> Result<Stamp> {
        let engine = self.open_engine()?;
        // If no new stamp can be had, as on a full disk, the last one will do.
        let _ = engine.sequencer.advance_past(Stamp(0));
        let stamp = engine.sequencer.wait_for_horizon(engine.sequencer.feed().last_given());
        if engine.env.options().sync != SyncMode::Always {
            engine.journal.sync_acknowledged()?;
        }
        Ok(stamp)
    }

    pub fn flush_table(&self, table: Table) -> Result<()> {
        self.engine.checkpointer.checkpoint_stream(StreamId::Table(table))
    }

    /// Flushes a table and seals its files, while reads and writes go on.
    pub fn compact_table(&self, table: Table) -> Result<Report> {
        self.flush_table(table)?;
        self.engine.sealer.compact_stream(StreamId::Table(table))
    }

    /// Flushes, and seals the files whose time has come. For a process that ends before the background would.
    pub fn flush_and_tidy(&self) -> Result<()> {
        self.engine.flusher.flush()?;
        self.engine.flusher.check_none_parked(|id, _| matches!(id, StreamId::Table(Table::Lines(_))))?;
        while self.engine.sealer.seal_due()? {}
        Ok(())
    }

    /// The tables without times that have a file or buffered items, and why some directories could not be read.
    pub(crate) fn timeless_tables(&self) -> Result<(Vec<StreamId>, Vec<Error>)> {
        let Selected { streams, unsearched, .. } = self.open_engine()?.index.select(Selector::OutsideYears)?;
        Ok((streams.into_keys().collect(), unsearched.into_iter().map(|(_, cause)| cause).collect()))
    }

    /// Like [`Archive::item`], but it reads no more than `most_bytes`.
    pub(crate) fn probe(&self, table: Table, key: &[u8], most_bytes: usize) -> Result<Probe> {
        self.open_engine()?.reader.newest_item(table, key, most_bytes)
    }

    /// What a table without times has in its files and its buffers.
    pub(crate) fn table_bytes(&self, table: Table) -> Result<u64> {
        self.engine.reader.table_bytes(table)
    }

    /// How many files purges have changed.
    pub(crate) fn purged_files(&self) -> u64 {
        self.engine.sequencer.purges().count()
    }
}
