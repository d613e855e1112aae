//! What protocols do with tables.

use super::Archive;
use crate::archive::env::SyncMode;
use crate::archive::read::{Items, Probe, StepHook, unlimited};
use crate::archive::tree::{Selected, Selector};
use crate::archive::write::ItemWrites;
use crate::format::journal::Batch;
use crate::model::{Error, Item, Report, Result, Scheme, Selection, Stamp, StreamId, Table};

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl Archive {
    /// Sorts `writes` into a frame for [`Archive::commit`].
    pub fn prepare(&self, writes: ItemWrites) -> Result<Batch> {
        let mut frame = Batch::default();
        self.engine.committer.code_items(writes, &mut frame).map(|()| frame)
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
