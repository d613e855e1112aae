//! Lets small imports into different streams share their syncs, which cost more than their data.

use std::collections::BTreeSet;

use super::Destination;
use crate::archive::check_packets;
use crate::model::{Error, Packet, Result, Stored, Stream, StreamId};

/// A larger import is worth syncs of its own.
const SMALL_BYTES: usize = 256 << 10;
/// As many as one request to a server may name.
pub(crate) const MOST_STREAMS: usize = 1024;
const MOST_BYTES: usize = 8 << 20;
/// What a packet takes in memory besides its content, roughly.
const PACKET_BYTES: usize = 128;

/// Imports that are not stored yet.
#[derive(Default)]
pub(super) struct Gathered {
    writes: Vec<(Stream, Vec<Packet>)>,
    ids: BTreeSet<StreamId>,
    bytes: usize,
    /// The counts of those that are.
    stored: Stored,
}

impl Gathered {
    /// An [`Error::Invalid`] is always about these packets.
    pub fn import(&mut self, store: &mut dyn Destination, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        // What comes later is compared with what came before, so that has to be stored.
        if self.ids.contains(&stream.id()) || self.ids.len() == MOST_STREAMS || self.bytes >= MOST_BYTES {
            self.store_all(store)?;
        }
        let bytes = packets.iter().map(|packet| PACKET_BYTES + content_bytes(packet)).sum();
        if SMALL_BYTES < bytes {
            self.stored += store.import(stream, packets)?;
        } else {
            check_packets(stream.id(), &packets)?;
            self.bytes += bytes;
            self.ids.insert(stream.id());
            self.writes.push((stream.clone(), packets));
        }
        Ok(())
    }

    /// Lets a read of this stream see all that was imported into it.
    pub fn store_if_held(&mut self, store: &mut dyn Destination, id: StreamId) -> Result<()> {
        if self.ids.contains(&id) { self.store_all(store) } else { Ok(()) }
    }

    /// Stores the rest, and returns the counts of all.
    pub fn finish(mut self, store: &mut dyn Destination) -> Result<Stored> {
        self.store_all(store).map(|()| self.stored)
    }

    fn store_all(&mut self, store: &mut dyn Destination) -> Result<()> {
        let Self { writes, .. } = std::mem::replace(self, Self { stored: self.stored, ..Self::default() });
        if !writes.is_empty() {
            // They come from files that count as done, so no refusal may pass for a fault of the current one.
            self.stored += store.import_many(writes).map_err(|error| match error {
                Error::Invalid(reason) => Error::internal(reason),
                other => other,
            })?;
        }
        Ok(())
    }
}

fn content_bytes(packet: &Packet) -> usize {
    match packet {
        Packet::Points(points) => points.heap_bytes(),
        Packet::Raw(raw) => raw.data.len(),
        Packet::Any(any) => any.content.len(),
        Packet::MiniSeed(record) => record.bytes.len(),
    }
}
