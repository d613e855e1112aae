//! What one write stores, and what became of it.

use std::fmt;

use foldhash::HashMap;
use uuid::Uuid;

use super::item_writes::ItemWrites;
use super::spool::Spool;
use crate::format::journal::Batch;
use crate::model::{Item, Packet, Repeats, Result, Stamp, Stored, Stream, StreamId, Table};

/// Packets for any number of streams, which [`Archive::write`](crate::Archive::write) stores with the syncs of one.
///
/// The default treats repeated points as [`Options::repeats`](crate::Options::repeats) says for each stream.
#[derive(Default)]
pub struct WriteBatch {
    pub(super) repeats: Option<Repeats>,
    /// Whether it goes straight into sealed files, each stream whole or not at all.
    pub(super) is_import: bool,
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
        Self { repeats: Some(repeats), ..Self::default() }
    }

    /// What a client sends of it.
    pub(crate) fn into_packets(self) -> (Vec<(Stream, Vec<Packet>)>, Option<Repeats>) {
        let packets =
            |(stream, content)| if let Content::Packets(packets) = content { Some((stream, packets)) } else { None };
        (self.parts.into_iter().filter_map(packets).collect(), self.repeats)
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
    pub fn of(writes: Vec<(Stream, Vec<Packet>)>, repeats: Option<Repeats>) -> Self {
        let parts = writes.into_iter().map(|(stream, packets)| (stream, Content::Packets(packets))).collect();
        Self { parts, repeats, ..Self::default() }
    }

    /// Like [`WriteBatch::of`] for large amounts, of which what is stored already is left out.
    pub fn imported(writes: Vec<(Stream, Vec<Packet>)>) -> Self {
        Self { is_import: true, ..Self::of(writes, Some(Repeats::Skip)) }
    }

    /// Adds records that are coded for the journal already.
    #[must_use]
    pub fn with_frame(self, frame: Batch) -> Self {
        Self { frame, ..self }
    }

    /// Like [`WriteBatch::of`] with the rules of the settings, and each stream succeeds or fails by itself.
    pub fn independent(writes: Vec<(Stream, Vec<Packet>)>) -> Self {
        Self { is_independent: true, ..Self::of(writes, None) }
    }

    /// The records of a plain PUT, which are stored in bounded memory.
    pub fn spooled(uuid: Uuid, records: Spool) -> Self {
        Self { parts: vec![(StreamId::Uuid(uuid).into(), Content::Spooled(records))], ..Self::default() }
    }

    /// Items with their stamps, except those that the table has. It is quickest for items in key order.
    pub fn imported_items(table: Table, items: Vec<Item>) -> Self {
        Self { parts: vec![(StreamId::Table(table).into(), Content::Items(items))], ..Self::imported(Vec::new()) }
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
