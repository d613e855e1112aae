//! Points of which the last value of a time wins. Only those that change something are written.

use std::collections::BTreeSet;

use super::{Destination, MOST_STREAMS};
use crate::archive::WriteBatch;
use crate::model::{Packet, Points, Repeats, Result, Stored, Stream, StreamId, Window};

const MOST_BYTES: usize = 8 << 20;

/// What the stream has at the time of a point.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Met {
    Nothing,
    Itself,
    Another,
}

/// Replacing writes that are not stored yet.
#[derive(Default)]
pub(super) struct Replacer {
    writes: Vec<(Stream, Vec<Packet>)>,
    ids: BTreeSet<StreamId>,
    bytes: usize,
    /// The counts of those that are, and of the duplicates.
    stored: Stored,
}

impl Replacer {
    /// Keeps those of the sorted `points` that replace another value, and returns those at times that have none.
    pub fn sort_out(&mut self, store: &mut dyn Destination, stream: &Stream, points: &Points) -> Result<Points> {
        if self.ids.contains(&stream.id()) || self.ids.len() == MOST_STREAMS || self.bytes >= MOST_BYTES {
            self.store_all(store)?;
        }
        // A user may be allowed to write what they may not read. Replacing all comes to the same values.
        let met = compare(store, stream.id(), points).unwrap_or_else(|_| vec![Met::Another; points.len()]);
        let those = |wanted| -> Points {
            points.iter_typed().zip(&met).filter(|(_, met)| **met == wanted).map(|(point, _)| point).collect()
        };
        let (new, changed) = (those(Met::Nothing), those(Met::Another));
        self.stored.duplicate += (points.len() - new.len() - changed.len()) as u64;
        if !changed.is_empty() {
            self.bytes += changed.heap_bytes();
            self.ids.insert(stream.id());
            self.writes.push((stream.clone(), vec![Packet::Points(changed)]));
        }
        Ok(new)
    }

    /// Stores the rest, and returns the counts of all.
    pub fn finish(mut self, store: &mut dyn Destination) -> Result<Stored> {
        self.store_all(store).map(|()| self.stored)
    }

    fn store_all(&mut self, store: &mut dyn Destination) -> Result<()> {
        let Self { writes, .. } = std::mem::replace(self, Self { stored: self.stored, ..Self::default() });
        if !writes.is_empty() {
            self.stored += store.write_batch(WriteBatch::of(writes, Some(Repeats::Replace)))?;
        }
        Ok(())
    }
}

fn compare(store: &mut dyn Destination, id: StreamId, points: &Points) -> Result<Vec<Met>> {
    let (times, mut met) = (points.times(), vec![Met::Nothing; points.len()]);
    let Some((first, last)) = times.first().zip(times.last()) else { return Ok(met) };
    for packet in store.stored(id, Window::new(*first, last.plus_nanos(1)))? {
        let Packet::Points(stored) = packet? else { continue };
        for (time, value) in stored.iter_typed() {
            let Ok(index) = times.binary_search(&time) else { continue };
            let is_same = points.values().get(index) == Some(value);
            if let Some(met) = met.get_mut(index) {
                *met = if is_same && *met == Met::Nothing { Met::Itself } else { Met::Another };
            }
        }
    }
    Ok(met)
}
