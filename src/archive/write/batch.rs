//! What one write stores, and what became of it.

use std::fmt;

use foldhash::HashMap;
use uuid::Uuid;

use super::item_writes::ItemWrites;
use super::spool::Spool;
use crate::format::journal::Batch;
use crate::model::{Item, Packet, Result, Stamp, Stored, Stream, StreamId, Table};

/// What a write does with points that the stream already has. RAW samples and whole records are never stored twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Repeats {
    /// All points are kept.
    #[default]
    Keep,
    /// A point is left out for each stored one with the same time and value, so the write is safe to repeat. It goes
    /// straight into sealed files, which pays for large amounts, best in whole days.
    Skip,
}

/// Packets for any number of streams, which [`Archive::write`](crate::Archive::write) stores with the syncs of one.
#[derive(Default)]
pub struct WriteBatch {
    pub(super) repeats: Repeats,
    pub(super) parts: Vec<(Stream, Content)>,
    /// Where [`WriteBatch::add`] has put each stream among the parts.
    positions: HashMap<StreamId, usize>,
    /// Whether a stream that is refused leaves the others alone.
    pub(super) is_independent: bool,
    /// These need no comparison with what is stored.
    pub(super) items: ItemWrites,
    pub(super) frame: Batch,
}

/// What a batch has for one stream.
pub enum Content {
    Packets(Vec<Packet>),
    /// The 8-byte records of a plain PUT.
    Spooled(Spool),
    /// They keep their stamps, and those that the table has are left out.
    Items(Vec<Item>),
}

impl WriteBatch {
    /// An empty batch that treats repeated points so.
    pub fn new(repeats: Repeats) -> Self {
        Self { repeats, ..Self::default() }
    }

    /// Adds a packet. It is checked when the batch is written.
    pub fn add(&mut self, stream: &Stream, packet: impl Into<Packet>) {
        let position = *self.positions.entry(stream.id()).or_insert(self.parts.len());
        match self.parts.get_mut(position) {
            Some((known, Content::Packets(packets))) => {
                // One of them may have the label.
                *known = stream.clone().max(known.clone());
                packets.push(packet.into());
            }
            _ => self.parts.push((stream.clone(), Content::Packets(vec![packet.into()]))),
        }
    }
}

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl WriteBatch {
    /// Each stream must be named once.
    pub fn of(writes: Vec<(Stream, Vec<Packet>)>, repeats: Repeats) -> Self {
        let parts = writes.into_iter().map(|(stream, packets)| (stream, Content::Packets(packets))).collect();
        Self { parts, ..Self::new(repeats) }
    }

    /// Like [`WriteBatch::of`] with all points kept, but each stream succeeds or fails by itself.
    pub fn independent(writes: Vec<(Stream, Vec<Packet>)>) -> Self {
        Self { is_independent: true, ..Self::of(writes, Repeats::Keep) }
    }

    /// The records of a plain PUT, which are stored in bounded memory.
    pub fn spooled(uuid: Uuid, records: Spool) -> Self {
        Self { parts: vec![(StreamId::Uuid(uuid).into(), Content::Spooled(records))], ..Self::default() }
    }

    /// Items with their stamps, except those that the table has. It is quickest for items in key order.
    pub fn imported_items(table: Table, items: Vec<Item>) -> Self {
        Self { parts: vec![(StreamId::Table(table).into(), Content::Items(items))], ..Self::new(Repeats::Skip) }
    }
}

#[doc(hidden)]
impl From<ItemWrites> for WriteBatch {
    fn from(items: ItemWrites) -> Self {
        Self { items, ..Self::default() }
    }
}

#[doc(hidden)]
impl From<Batch> for WriteBatch {
    fn from(frame: Batch) -> Self {
        Self { frame, ..Self::default() }
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("repeats", &self.repeats).field("streams", &self.parts.len()).finish()
    }
}

/// What became of a batch.
#[must_use]
pub struct Receipt {
    /// One for each stream, in the order of the batch.
    pub outcomes: Vec<Result<Stored>>,
    /// The first stamp of what went through the journal, or the horizon if nothing did.
    pub stamp: Result<Stamp>,
}

impl Receipt {
    /// The counts of all streams together, or the first failure.
    pub fn total(self) -> Result<Stored> {
        let mut total = Stored::default();
        self.outcomes.into_iter().try_for_each(|outcome| outcome.map(|counts| total += counts))?;
        self.stamp.map(|_| total)
    }
}
