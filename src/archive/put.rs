//! Storing packets: through the journal, or, for imports and very large writes, straight into the files.

use std::collections::BTreeSet;
use std::sync::Arc;

use uuid::Uuid;

use super::append::{Appender, Manner};
use super::buffer::Buffer;
use super::dedupe::{RAW_LOOK_BACK_NANOS, Sieve, reach};
use super::engine::Engine;
use super::live::Item;
use super::query::check_has_packets;
use super::room::DISK_BYTES_PER_FILE;
use crate::disk::Opened;
use crate::file::State;
use crate::format::Block;
use crate::format::journal::{Batch, PAIR_BYTES, Pair, split_pair, stamps_per_block};
use crate::model::{
    Amount, Day, Days, Error, Packet, Points, Rate, Result, Stamp, Stored, Stream, StreamId, Time, Window,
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
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Put,
    Import,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Journal,
    Files,
}

/// What a write past the journal takes.
struct Size {
    bytes: u64,
    stamps: u64,
    amount: Amount,
}

impl Engine {
    pub fn put(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        self.put_many(vec![(stream.clone(), packets)]).pop().unwrap_or(Ok(Stored::default()))
    }

    /// Stores writes to different streams with one sync. Each succeeds or fails whole.
    pub fn put_many(&self, writes: Vec<(Stream, Vec<Packet>)>) -> Vec<Result<Stored>> {
        let is_sifted = |packets: &[Packet]| packets.iter().any(|packet| !matches!(packet, Packet::Points(_)));
        // In order, so that two writers cannot wait for each other.
        let claimed: BTreeSet<StreamId> =
            writes.iter().filter(|(_, packets)| is_sifted(packets)).map(|(stream, _)| stream.id()).collect();
        let slots: Vec<_> = claimed.into_iter().map(|id| self.catalog.slot(id)).collect();
        let _claims: Vec<_> = slots.iter().map(|slot| slot.claim.lock()).collect();

        let (mut batch, mut outcomes, mut seen) = (Batch::default(), Vec::new(), BTreeSet::new());
        for (stream, packets) in writes {
            outcomes.push(match seen.insert(stream.id()) {
                true => self.add_to_batch(&stream, packets, &mut batch),
                false => Err(Error::invalid(format!("{stream} is named twice in one write"))),
            });
        }
        let committed = match batch.is_empty() {
            true if outcomes.iter().any(|outcome| matches!(outcome, Ok((_, Route::Journal)))) => {
                self.sync_acknowledged()
            }
            true => Ok(()),
            false => self.commit(batch).map(drop),
        };
        let settle =
            |(counts, route)| if route == Route::Journal { committed.clone().map(|()| counts) } else { Ok(counts) };
        outcomes.into_iter().map(|outcome| outcome.and_then(settle)).collect()
    }

    /// What does not fit in `batch` is stored at once.
    fn add_to_batch(&self, stream: &Stream, packets: Vec<Packet>, batch: &mut Batch) -> Result<(Stored, Route)> {
        self.stuck.refusal(stream.id()).map_or(Ok(()), Err)?;
        let fresh = self.sift(stream.id(), packets, Purpose::Put)?;
        if fresh.counts.stored > 0 && batch.bytes() + fresh.bytes() > self.rig.journalled_bytes {
            return Ok((self.write_directly(stream, fresh, Purpose::Put)?, Route::Files));
        }
        let Fresh { points, mut blocks, counts } = fresh;
        Block::split(points.into(), &mut blocks);
        batch.push_blocks(stream, &blocks);
        Ok((counts, Route::Journal))
    }

    pub fn import(&self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        let slot = self.catalog.slot(stream.id());
        let _claim = slot.claim.lock();
        let fresh = self.sift(stream.id(), packets, Purpose::Import)?;
        if fresh.counts.stored == 0 {
            return self.sync_acknowledged().map(|()| fresh.counts);
        }
        self.write_directly(stream, fresh, Purpose::Import)
    }

    /// To call a record a duplicate is to acknowledge it, so the first copy has to be durable. So has what a
    /// saved state speaks of.
    pub fn sync_acknowledged(&self) -> Result<()> {
        self.volume.writable()?;
        let mut journal = self.journal.lock();
        self.check_open()?;
        journal.sync()
    }

    fn sift(&self, id: StreamId, packets: Vec<Packet>, purpose: Purpose) -> Result<Fresh> {
        self.check_takes_writes()?;
        check_has_packets(id)?;
        check_midnights(&packets)?;
        let (mut points, mut blocks) = (Points::default(), Vec::new());
        for packet in packets {
            match admit(id, packet)? {
                Packet::Points(more) if points.is_empty() => points = more,
                Packet::Points(more) => points.append(&more),
                other => Block::split(other, &mut blocks),
            }
        }
        points.sort();
        let ends = [points.times().first(), points.times().last()];
        ends.iter().flatten().try_for_each(|time| time.storable().map(drop))?;

        let compared_points = ends.into_iter().flatten().filter(|_| purpose == Purpose::Import);
        let reaches = blocks.iter().map(|block| reach(&block.summary));
        let reaches = reaches.chain(compared_points.map(|time| Window::new(*time, time.plus_nanos(1))));
        let mut fresh = Fresh { points: Points::default(), blocks: Vec::new(), counts: Stored::default() };
        if let Some(window) = reaches.reduce(|all, one| Window::new(all.start.min(one.start), all.end.max(one.end))) {
            let has_raw = blocks.iter().any(|block| block.raw().is_some());
            let stored = &self.snapshot(id, window, if has_raw { RAW_LOOK_BACK_NANOS } else { 0 })?;
            let ignore_damage = purpose == Purpose::Put;
            let mut sieve = Sieve { stored, ignore_damage, passed: Buffer::default(), counts: Stored::default() };
            sieve.sift(blocks)?;
            if purpose == Purpose::Import {
                points = sieve.sift_points(&points)?;
            }
            (fresh.blocks, fresh.counts) = (sieve.passed.into_blocks(), sieve.counts);
        }
        fresh.counts.stored += points.len() as u64;
        Ok(Fresh { points, ..fresh })
    }

    fn write_directly(&self, stream: &Stream, fresh: Fresh, purpose: Purpose) -> Result<Stored> {
        let (bytes, Fresh { points, blocks, counts }) = (fresh.bytes() as u64, fresh);
        let stride = stamps_per_block(stream.id());
        let stamps = 1 + blocks.len() as u64 * stride;
        let mut amount = Amount::of_points(points.len());
        amount += blocks.iter().map(|block| block.summary.amount(block.payload.len())).sum();
        let mut buffer = Buffer::of_points(points, Stamp::default());
        blocks.into_iter().for_each(|block| buffer.add_block(block));
        self.append_directly(stream, &buffer.days(), Size { bytes, stamps, amount }, purpose, |appender, first| {
            buffer.restamp(first, stride);
            appender.write(&buffer)
        })?;
        Ok(counts)
    }

    /// `fill` is given the first of its stamps.
    fn append_directly(
        &self,
        stream: &Stream,
        days: &BTreeSet<Day>,
        size: Size,
        purpose: Purpose,
        mut fill: impl FnMut(&mut Appender, Stamp) -> Result<()>,
    ) -> Result<()> {
        let (id, mut plan) = (stream.id(), self.lock_plan()?);
        // What is buffered arrived first, so it has to be in the files first.
        self.checkpoint(&mut plan, vec![id])?;
        let job = self.assign(&plan, stream.clone(), days)?;
        self.check_space(size.bytes + job.file_count() as u64 * DISK_BYTES_PER_FILE)?;
        let new_files = if purpose == Purpose::Import { State::Sealed } else { State::Live };
        let (manner, reservation) = (Manner { watermark: None, new_files }, self.reserve_stamps(size.stamps)?);
        let jobs = self.append(&mut plan, vec![job], manner, |_, appender| fill(appender, reservation.first));
        let jobs = match jobs.and_then(|jobs| jobs.into_iter().collect::<Result<Vec<_>>>()) {
            Ok(jobs) => jobs,
            Err(error) => {
                self.abandon_stamps(reservation);
                return Err(error);
            }
        };
        for job in jobs {
            if purpose == Purpose::Import {
                self.unsealed.lock().note_imported(id, job.grown_files());
            }
            self.publish(job, || ());
        }
        let news = match id {
            StreamId::Channel(channel) => vec![Item { stamp: reservation.last, channel, block: None }],
            _ => Vec::new(),
        };
        self.feed.settle(reservation, news);
        self.counters.written.add(size.amount);
        Ok(())
    }

    pub fn put_spooled(&self, uuid: Uuid, spool: &Spool) -> Result<()> {
        let (piece_records, mut days, mut last_day) = (self.rig.spool_piece_records, BTreeSet::new(), None);
        spool.each_piece(piece_records, |pairs| {
            let all = pairs.iter().map(|pair| split_pair(pair).0).map(Time::day);
            days.extend(all.filter(|day| last_day.replace(*day) != Some(*day)));
            Ok(())
        })?;
        let size = Size { bytes: spool.len, stamps: 1, amount: Amount::of_points(spool.len as usize / PAIR_BYTES) };
        self.append_directly(&StreamId::Uuid(uuid).into(), &days, size, Purpose::Put, |appender, stamp| {
            spool.each_piece(piece_records, |pairs| {
                let mut buffer = Buffer::default();
                buffer.add_pairs(pairs, stamp);
                buffer.sort();
                appender.write(&buffer)
            })
        })
    }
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

/// Checks that stream `id` can take `packet`, and brings it into the form in which it is stored.
fn admit(id: StreamId, packet: Packet) -> Result<Packet> {
    match packet {
        Packet::MiniSeed(record) if StreamId::Channel(record.channel) != id => {
            Err(Error::invalid(format!("a miniSEED record of {} cannot be stored in {id}", record.channel)))
        }
        Packet::Raw(raw) if raw.rate == Rate::INDIVIDUAL && raw.data.len() > Packet::MAX_BYTES => {
            Err(Error::invalid("a RAW packet of individual measurements is limited to 32 MiB"))
        }
        Packet::Raw(mut raw) => {
            (raw.start, raw.phase) = (raw.start.floor_to_micros(), 0);
            Ok(raw.into())
        }
        other => Ok(other),
    }
}

/// A request body that is too large for memory, in a file without a name.
#[doc(hidden)]
pub struct Spool {
    engine: Arc<Engine>,
    file: Opened,
    len: u64,
}

#[doc(hidden)]
impl Spool {
    pub(super) fn new(engine: &Arc<Engine>) -> Result<Self> {
        Ok(Self { file: engine.volume.scratch(&engine.control())?, engine: Arc::clone(engine), len: 0 })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.engine.check_space(bytes.len() as u64)?;
        self.file.write(self.len, bytes)?;
        self.len += bytes.len() as u64;
        Ok(())
    }

    #[expect(clippy::len_without_is_empty, reason = "nothing empty is spooled")]
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_into(offset, buffer)
    }

    fn each_piece(&self, records: usize, mut visit: impl FnMut(&[Pair]) -> Result<()>) -> Result<()> {
        let piece_bytes = records * PAIR_BYTES;
        (0..self.len).step_by(piece_bytes).try_for_each(|offset| {
            visit(self.file.read(offset, piece_bytes.min((self.len - offset) as usize))?.as_chunks().0)
        })
    }
}
