//! The one way in: a batch is checked, loses its repeats, and goes to the journal or straight into the files.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashSet, HashSetExt};

use super::Committer;
use super::batch::{Content, Receipt, WriteBatch};
use super::fresh::Fresh;
use super::item_writes::ItemWrites;
use super::spool::Spool;
use crate::archive::tree::StreamFiles;
use crate::format::journal::Batch;
use crate::format::journal::split_pair;
use crate::model::{Error, Packet, Points, Repeats, Result, Stamp, Stored, Stream, StreamId};

/// One stream's part of a batch, ready to be stored.
enum Prepared {
    Fresh(Fresh),
    /// With whether its records replace.
    Spooled(Spool, bool),
    /// They are among the items of the batch now.
    Items(Stored),
}

impl Committer {
    pub fn write(&self, batch: WriteBatch) -> Receipt {
        let WriteBatch { repeats, is_import, parts, is_independent, mut items, mut frame, .. } = batch;
        let parts = Vec::from_iter(parts.into_iter().map(|(stream, content)| {
            let stream = self.index.descriptions().resolve_stream(stream);
            (repeats.unwrap_or_else(|| self.rules.of(&stream)), stream, content)
        }));
        if let [(Repeats::Skip, stream, Content::Spooled(spool))] = parts.as_slice() {
            return self.import_spooled(stream, spool);
        }
        let compared = self.streams_to_compare(&parts);
        let _claims = Vec::from_iter(compared.iter().map(|stream_files| stream_files.claim.lock()));
        let mut seen = HashSet::with_capacity(parts.len());
        let prepared = Vec::from_iter(parts.into_iter().map(|(repeats, stream, content)| {
            if !seen.insert(stream.id()) {
                return Err(Error::invalid(format!("{stream} is named twice in one write")));
            }
            self.checkpointer.stuck().refusal(stream.id()).filter(|_| !is_import).map_or(Ok(()), Err)?;
            self.prepare(stream.id(), content, repeats, &mut items).map(|part| (stream, part))
        }));
        let size = |(_, part): &(Stream, Prepared)| if let Prepared::Fresh(fresh) = part { fresh.bytes() } else { 0 };
        let (all_bytes, most_bytes) =
            (prepared.iter().flatten().map(size).sum::<usize>(), self.env.env_options().journalled_bytes);
        // Only one journal frame makes several streams atomic.
        let is_too_large = prepared.len() > 1 && all_bytes > most_bytes && !is_independent && !is_import;
        let too_large = || Error::TooLarge(format!("a write to several streams holds {most_bytes} bytes; split it"));
        let refusal = prepared.iter().find_map(|part| part.as_ref().err().filter(|_| !is_independent).cloned());
        let refusal = refusal.or_else(|| is_too_large.then(too_large));
        if let Err(refusal) = refusal.map_or_else(|| self.code_items(items, &mut frame), Err) {
            return Receipt { outcomes: vec![Err(refusal.clone()); prepared.len()], stamp: Err(refusal) };
        }

        let (mut outcomes, mut journalled, mut direct) = (Vec::new(), Vec::new(), Vec::new());
        for (position, part) in prepared.into_iter().enumerate() {
            // Streams that belong together take the same way.
            let bytes = if is_independent { frame.bytes() + part.as_ref().map_or(0, size) } else { all_bytes };
            outcomes.push(part.and_then(|(stream, part)| match part {
                Prepared::Fresh(fresh @ Fresh { counts, .. }) => {
                    if counts.stored > 0 && (is_import || bytes > most_bytes) {
                        direct.push((position, fresh.into_direct(stream)));
                    } else {
                        fresh.add_to(&mut frame, &stream);
                        journalled.push(position);
                    }
                    Ok(counts)
                }
                Prepared::Spooled(spool, replaces) => spool.into_direct(stream, replaces).map(|write| {
                    let stored = write.amount.records;
                    direct.push((position, write));
                    Stored { stored, ..Stored::default() }
                }),
                Prepared::Items(counts) => {
                    journalled.push(position);
                    Ok(counts)
                }
            }));
        }

        let mut fail = |positions: &[usize], error: &Error| {
            positions.iter().for_each(|position| {
                outcomes.get_mut(*position).into_iter().for_each(|outcome| *outcome = Err(error.clone()))
            });
        };
        while !direct.is_empty() {
            let (positions, writes): (Vec<_>, _) =
                direct.drain(..if is_independent { 1 } else { direct.len() }).unzip();
            self.write_directly(writes, is_import).unwrap_or_else(|error| fail(&positions, &error));
        }
        let stamp = self.commit(frame, !journalled.is_empty()).inspect_err(|error| fail(&journalled, error));
        Receipt { outcomes, stamp }
    }

    /// Sorts `items` into a journal frame, unless one of their tables takes no writes.
    pub fn code_items(&self, items: ItemWrites, frame: &mut Batch) -> Result<()> {
        let refusal = items.parts().find_map(|(table, _)| self.checkpointer.stuck().refusal(StreamId::Table(table)));
        refusal.map_or_else(|| items.add_to(frame), Err)
    }

    /// A PUT that is too large to compare at once is imported piece by piece. It is safe to repeat if that fails.
    fn import_spooled(&self, stream: &Stream, spool: &Spool) -> Receipt {
        let mut total = Stored::default();
        let imported = spool.each_piece(|pairs| {
            let points: Points = pairs.iter().map(split_pair).collect();
            self.write(WriteBatch::imported(vec![(stream.clone(), vec![points.into()])]))
                .total()
                .map(|more| total += more)
        });
        Receipt { outcomes: vec![imported.map(|()| total)], stamp: Ok(self.sequencer.feed().horizon()) }
    }

    /// The streams whose records need comparing, sorted so that two writers who claim them cannot deadlock.
    fn streams_to_compare(&self, parts: &[(Repeats, Stream, Content)]) -> Vec<Arc<StreamFiles>> {
        let is_compared = |(repeats, _, content): &&(Repeats, Stream, Content)| match content {
            Content::Packets(packets) if packets.iter().any(|packet| !matches!(packet, Packet::Points(_))) => true,
            _ => *repeats == Repeats::Skip,
        };
        let ids = BTreeSet::from_iter(parts.iter().filter(is_compared).map(|(_, stream, _)| stream.id()));
        ids.into_iter().map(|id| self.catalog.stream_files(id)).collect()
    }

    fn prepare(&self, id: StreamId, content: Content, repeats: Repeats, items: &mut ItemWrites) -> Result<Prepared> {
        match (content, id) {
            (Content::Packets(packets), _) => self.dedupe(id, packets, repeats).map(Prepared::Fresh),
            (Content::Spooled(spool), _) => Ok(Prepared::Spooled(spool, repeats == Repeats::Replace)),
            (Content::Items(given), StreamId::Table(table)) => {
                self.dedupe_items(table, &given, items).map(Prepared::Items)
            }
            (Content::Items(_), _) => Err(Error::invalid(format!("{id} is no table"))),
        }
    }

    /// With `vouches`, an empty frame stands for records that were all there, whose first copies have to be durable.
    fn commit(&self, frame: Batch, vouches: bool) -> Result<Stamp> {
        if !frame.is_empty() {
            return self.group.commit(frame);
        } else if vouches {
            self.group.sync_acknowledged()?;
        }
        Ok(self.sequencer.feed().horizon())
    }
}
