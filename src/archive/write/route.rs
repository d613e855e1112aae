//! Storing packets: checking them, leaving out what is there, and choosing between the journal and the files.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Committer;
use super::direct::{Direct, Purpose};
use crate::archive::memory::Buffer;
use crate::archive::read::{Deduper, RAW_LOOK_BACK_NANOS, check_has_packets, reach};
use crate::archive::tree::{Freshness, StreamFiles};
use crate::format::Block;
use crate::format::journal::{Batch, stamps_per_block};
use crate::model::{
    Amount, Days, Error, Packet, Points, Rate, Result, Selection, Stamp, Stored, Stream, StreamId, Window,
};

/// What is new in a write.
struct Fresh {
    /// Sorted.
    points: Points,
    blocks: Vec<Block>,
    counts: Stored,
}

impl Fresh {
    fn bytes(&self) -> usize {
        self.points.len() * 16 + self.blocks.iter().map(|block| block.payload.len() + 64).sum::<usize>()
    }

    fn into_direct(self, stream: Stream) -> Direct<'static> {
        let (bytes, Self { points, blocks, .. }) = (self.bytes() as u64, self);
        let stride = stamps_per_block(stream.id());
        let stamps = 1 + blocks.len() as u64 * stride;
        let mut amount = Amount::of_points(points.len());
        amount += blocks.iter().map(|block| block.summary.amount(block.payload.len())).sum();
        let mut buffer = Buffer::of_points(points, Stamp::default());
        blocks.into_iter().for_each(|block| buffer.add_block(block));
        Direct {
            stream,
            days: buffer.days(),
            bytes,
            stamps,
            amount,
            fill: Box::new(move |appender, first| {
                buffer.restamp(first, stride);
                appender.write(&buffer)
            }),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Journal,
    Files,
}

impl Committer {
    pub fn put(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.put_many(vec![(stream.clone(), packets)]).pop().unwrap_or(Ok(Stored::default()))
    }

    /// Stores writes to different streams with one sync. Each succeeds or fails whole.
    pub fn put_many(&self, writes: Vec<(Stream, Vec<Packet>)>) -> Vec<Result<Stored>> {
        let is_deduped = |packets: &[Packet]| packets.iter().any(|packet| !matches!(packet, Packet::Points(_)));
        let streams = self.streams_to_claim(writes.iter().filter(|(_, packets)| is_deduped(packets)));
        let _claims: Vec<_> = streams.iter().map(|stream_files| stream_files.claim.lock()).collect();

        let (mut batch, mut outcomes, mut seen) = (Batch::default(), Vec::new(), BTreeSet::new());
        for (stream, packets) in writes {
            outcomes.push(match seen.insert(stream.id()) {
                true => self.add_to_batch(&stream, packets, &mut batch),
                false => Err(named_twice(&stream)),
            });
        }
        let committed = match batch.is_empty() {
            true if outcomes.iter().any(|outcome| matches!(outcome, Ok((_, Route::Journal)))) => {
                self.group.sync_acknowledged()
            }
            true => Ok(()),
            false => self.group.commit(batch).map(drop),
        };
        let settle =
            |(counts, route)| if route == Route::Journal { committed.clone().map(|()| counts) } else { Ok(counts) };
        outcomes.into_iter().map(|outcome| outcome.and_then(settle)).collect()
    }

    /// In order, so that two writers cannot wait for each other.
    fn streams_to_claim<'a>(&self, writes: impl Iterator<Item = &'a (Stream, Vec<Packet>)>) -> Vec<Arc<StreamFiles>> {
        let ids: BTreeSet<StreamId> = writes.map(|(stream, _)| stream.id()).collect();
        ids.into_iter().map(|id| self.catalog.stream_files(id)).collect()
    }

    /// What does not fit in `batch` is stored at once.
    fn add_to_batch(&self, stream: &Stream, packets: Vec<Packet>, batch: &mut Batch) -> Result<(Stored, Route)> {
        self.checkpointer.stuck().refusal(stream.id()).map_or(Ok(()), Err)?;
        let fresh = self.dedupe(stream.id(), packets, Purpose::Put)?;
        if fresh.counts.stored > 0 && batch.bytes() + fresh.bytes() > self.env.env_options().journalled_bytes {
            let counts = fresh.counts;
            self.write_directly(vec![fresh.into_direct(stream.clone())], Purpose::Put)?;
            return Ok((counts, Route::Files));
        }
        let Fresh { points, mut blocks, counts } = fresh;
        Block::split(points.into(), &mut blocks);
        batch.push_blocks(stream, &blocks);
        Ok((counts, Route::Journal))
    }

    /// Imports into different streams, which share their syncs. After a failure each is stored whole or not at all.
    pub fn import(&self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        let streams = self.streams_to_claim(writes.iter());
        let _claims: Vec<_> = streams.iter().map(|stream_files| stream_files.claim.lock()).collect();
        let (mut counts, mut direct, mut seen) = (Stored::default(), Vec::new(), BTreeSet::new());
        for (stream, packets) in writes {
            if !seen.insert(stream.id()) {
                return Err(named_twice(&stream));
            }
            let fresh = self.dedupe(stream.id(), packets, Purpose::Import)?;
            counts += fresh.counts;
            if fresh.counts.stored > 0 {
                direct.push(fresh.into_direct(stream));
            }
        }
        // A stream that gets anything has its buffer written first, which makes that durable.
        if direct.len() < seen.len() {
            self.group.sync_acknowledged()?;
        }
        if !direct.is_empty() {
            self.write_directly(direct, Purpose::Import)?;
        }
        Ok(counts)
    }

    fn dedupe(&self, id: StreamId, packets: Vec<Packet>, purpose: Purpose) -> Result<Fresh> {
        self.env.check_takes_writes()?;
        check_packets(id, &packets)?;
        let (mut points, mut blocks) = (Points::default(), Vec::new());
        for packet in packets {
            match packet {
                Packet::Points(more) if points.is_empty() => points = more,
                Packet::Points(more) => points.append(&more),
                Packet::Raw(mut raw) => {
                    (raw.start, raw.phase) = (raw.start.floor_to_micros(), 0);
                    Block::split(raw.into(), &mut blocks);
                }
                other => Block::split(other, &mut blocks),
            }
        }
        points.sort();
        let ends = [points.times().first(), points.times().last()];
        let compared_points = ends.into_iter().flatten().filter(|_| purpose == Purpose::Import);
        let reaches = blocks.iter().map(|block| reach(&block.summary));
        let reaches = reaches.chain(compared_points.map(|time| Window::new(*time, time.plus_nanos(1))));
        let mut fresh = Fresh { points: Points::default(), blocks: Vec::new(), counts: Stored::default() };
        if let Some(window) = reaches.reduce(|all, one| Window::new(all.start.min(one.start), all.end.max(one.end))) {
            let compare = |freshness| self.compare(id, window, blocks.clone(), &points, purpose, freshness);
            // To call a record a duplicate is to vouch for its file, so that needs a look at the disk.
            let first = if purpose == Purpose::Put { Some(compare(Freshness::Cached)?) } else { None };
            let first = first.filter(|(fresh, is_complete)| *is_complete && fresh.counts.duplicate == 0);
            let (new, is_complete) = first.map_or_else(|| compare(Freshness::Checked), Ok)?;
            // A live write is not turned away for a file that is out of reach. It is compared when it is filed.
            for block in new.blocks.iter().filter(|_| !is_complete && purpose == Purpose::Put) {
                self.catalog.parking().insist(id, block.summary.start.day());
            }
            points = if purpose == Purpose::Import { new.points } else { points };
            (fresh.blocks, fresh.counts) = (new.blocks, new.counts);
        }
        fresh.counts.stored += points.len() as u64;
        Ok(Fresh { points, ..fresh })
    }

    /// What the stream lacks of `blocks` and, for an import, of `points`. They lie in `window`. Also whether all
    /// files could be asked.
    fn compare(
        &self,
        id: StreamId,
        window: Window,
        blocks: Vec<Block>,
        points: &Points,
        purpose: Purpose,
        freshness: Freshness,
    ) -> Result<(Fresh, bool)> {
        let has_raw = blocks.iter().any(|block| block.raw().is_some());
        let reach = window.extended_back(if has_raw { RAW_LOOK_BACK_NANOS } else { 0 });
        let (_stream_files, years) = self.catalog.years_to_read(id, reach, freshness);
        let (mut stored, unlisted) =
            self.reader.gather(id, &years, [reach, window], freshness, |buffers| buffers.select(id, window));
        let is_listed = !unlisted.iter().any(|(year, _)| window.touches_year(*year));
        let passing = unlisted.iter().filter_map(|(_, cause)| cause.as_ref()).find(|cause| cause.is_passing());
        if purpose == Purpose::Import {
            stored = stored.checked(unlisted, window, &Selection::All)?;
        } else if let Some(cause) = passing {
            return Err(cause.clone());
        }
        let mut deduper = Deduper::new(&stored, purpose == Purpose::Put);
        deduper.dedupe(blocks)?;
        let points = if purpose == Purpose::Import { deduper.dedupe_points(points)? } else { Points::default() };
        let is_complete = is_listed && !deduper.was_blind.get();
        Ok((Fresh { points, blocks: deduper.passed.into_blocks(), counts: deduper.counts }, is_complete))
    }
}

fn named_twice(stream: &Stream) -> Error {
    Error::invalid(format!("{stream} is named twice in one write"))
}

/// Fails for all that a write can be refused for, whatever the archive holds.
pub fn check_packets(id: StreamId, packets: &[Packet]) -> Result<()> {
    check_has_packets(id)?;
    check_midnights(packets)?;
    packets.iter().try_for_each(|packet| match packet {
        Packet::MiniSeed(record) if StreamId::Channel(record.channel) != id => {
            Err(Error::invalid(format!("a miniSEED record of {} cannot be stored in {id}", record.channel)))
        }
        Packet::Raw(raw) if raw.rate == Rate::INDIVIDUAL && raw.data.len() > Packet::MAX_BYTES => {
            Err(Error::invalid("a RAW packet of individual measurements is limited to 32 MiB"))
        }
        Packet::Points(points) => points.times().iter().try_for_each(|time| time.storable().map(drop)),
        _ => Ok(()),
    })
}

/// A few bytes of very slow samples would otherwise become millions of blocks and files.
fn check_midnights(packets: &[Packet]) -> Result<()> {
    const MOST: usize = 40_000;
    let crossed = |packet: &Packet| match packet {
        Packet::Raw(raw) => {
            (Days { first: raw.start.day(), last: raw.end().day() }.count() as usize - 1).min(raw.len())
        }
        _ => 0,
    };
    match packets.iter().map(crossed).sum() {
        ..=MOST => Ok(()),
        count => {
            Err(Error::invalid(format!("the RAW packets of one write cross {count} midnights; the limit is {MOST}")))
        }
    }
}
