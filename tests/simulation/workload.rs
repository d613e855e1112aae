//! What clients and operators do. To add an operation, write a function that tells the model what it is about to do
//! and what was acknowledged, and give it a line in [`OPERATIONS`].

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::archive::Batch;
use riffstore::internals::mseed::Builder;
use riffstore::{
    Any, Archive, Kind, Packet, Points, Rate, Raw, SampleType, Samples, Stream, StreamId, Tag, Time, Window, WriteBatch,
};
use uuid::Uuid;

use crate::image::Fate;
use crate::model::{Harm, Promise, Record, Verdict};
use crate::oracle::read;
use crate::tables;
use crate::world::{NEW_YEAR_SECOND, STREAMS, World};

pub type Operation = fn(&mut World) -> Verdict;

/// The name, how often it is chosen, and the operation.
pub const OPERATIONS: &[(&str, usize, Operation)] = &[
    ("batch", 6, batch),
    ("put", 9, put),
    ("put many", 1, put_many),
    ("large put", 1, large_put),
    ("spooled put", 2, spooled_put),
    ("import", 3, import),
    ("import many", 1, import_many),
    ("send again", 2, send_again),
    ("read", 1, read_one),
    ("put items", 9, tables::put_items),
    ("put across tables", 3, tables::put_across),
    ("put stamped items", 2, tables::put_stamped),
    ("read items", 1, tables::read_items),
    ("settle a stamp", 2, tables::settle_stamp),
    ("compact a table", 1, tables::compact_table),
    ("compact among writes", 2, tables::compact_among_writes),
    ("purge a table", 2, tables::purge_table),
    ("flush", 4, flush),
    ("tick", 5, tick),
    ("set the clock back", 1, set_clock_back),
    ("compact", 2, compact),
    ("pack", 2, pack),
    ("unpack", 1, unpack),
    ("purge", 2, purge),
    ("harm and repair", 2, harm_and_repair),
    ("close and open", 1, reopen),
    ("kill", 1, kill),
    ("power cut", 1, power_cut),
];

const RAW_STEP_SECONDS: i64 = 30;

impl World {
    pub fn choose(&mut self) -> (&'static str, Operation) {
        let weighted = || OPERATIONS.iter().flat_map(|&(name, weight, run)| std::iter::repeat_n((name, run), weight));
        weighted().nth(self.random.usize(..weighted().count())).unwrap()
    }

    pub fn value(&mut self) -> u32 {
        self.serial += 1;
        self.serial
    }

    /// Few distinct times, so that many repeat, and most of them at the edges of days.
    pub fn second(&mut self) -> i64 {
        NEW_YEAR_SECOND + self.random.i64(-2..4) * 86_400 + [-1, 0, 0, 43_200][self.random.usize(..4)]
    }

    fn pairs(&mut self, count: usize) -> Vec<(i64, f32)> {
        let near = self.second();
        (0..count).map(|_| (if self.random.u8(..4) > 0 { near } else { self.second() }, self.value() as f32)).collect()
    }

    /// The stream, the bytes of a plain PUT, and its records.
    pub fn plain(&mut self, stream: usize, count: usize) -> (Uuid, Vec<u8>, Vec<Record>) {
        let (StreamId::Uuid(uuid), pairs) = (STREAMS[stream].id(), self.pairs(count)) else { panic!("no UUID") };
        let bytes = pairs.iter().flat_map(|&(second, value)| [(second as u32).to_le_bytes(), value.to_le_bytes()]);
        (uuid, bytes.flatten().collect(), Record::all_in(stream, &points(&pairs)))
    }

    /// Samples that go on from the stream's others near a midnight, so that they merge, and are split there.
    fn samples(&mut self, stream: usize, second: i64) -> Packet {
        let near = (second / RAW_STEP_SECONDS - 4) * RAW_STEP_SECONDS;
        let taken = self.model.records().filter(|record| record.stream == stream && record.kind == Kind::Raw as u8);
        let last = taken.map(|record| record.time.seconds()).filter(|second| (second - near).abs() < 20_000).max();
        let start = Time::from_seconds(last.map_or(near, |last| last + RAW_STEP_SECONDS));
        let bytes: Vec<u8> = (0..self.random.usize(1..8)).flat_map(|_| self.value().to_le_bytes()).collect();
        Raw::new(start, Rate::new(1, RAW_STEP_SECONDS as u16), SampleType::I32, Tag::default(), bytes).unwrap().into()
    }

    pub fn packet_at(&mut self, stream: usize, kind: Kind, second: i64) -> Packet {
        let start = Time::from_seconds(second);
        match (kind, STREAMS[stream].id()) {
            (Kind::Raw, _) => self.samples(stream, second),
            (Kind::MiniSeed, StreamId::Channel(channel)) => {
                let samples = Samples::I32(vec![self.value() as i32; 3]);
                Builder::new(channel, start).hertz(1.0).record_bytes(256).record(&samples).unwrap().into()
            }
            (Kind::Any | Kind::MiniSeed, _) => {
                let (end, content) = (start.plus_nanos(self.random.i64(0..3) << 46), self.value().to_le_bytes());
                Any::new(Tag::default(), start, end, content.repeat(self.random.usize(1..9))).unwrap().into()
            }
            _ => points(&[second, second, second + 1].map(|second| (second, self.value() as f32))),
        }
    }

    fn packets(&mut self) -> (usize, Vec<Packet>) {
        let stream = self.random.usize(..STREAMS.len());
        (stream, self.packets_of(stream))
    }

    fn packets_of(&mut self, stream: usize) -> Vec<Packet> {
        let mut kinds = [Kind::Points, Kind::Raw, Kind::Any, Kind::MiniSeed];
        self.random.shuffle(&mut kinds);
        let chosen: Vec<_> = kinds[..self.random.usize(1..4)].iter().map(|kind| (*kind, self.second())).collect();
        chosen.into_iter().map(|(kind, second)| self.packet_at(stream, kind, second)).collect()
    }

    pub fn put(&mut self, stream: usize, packets: Vec<Packet>) -> Verdict<bool> {
        let stored =
            self.write(records(stream, &packets), |archive| archive.put_all(&STREAMS[stream], packets.clone()));
        self.repeatable = Some((stream, packets));
        stored
    }

    pub fn purge(&mut self, stream: usize, window: Window) -> Verdict {
        self.repeatable = None;
        self.promises().begin_purge(stream, window);
        let report = self.call(|archive| archive.purge(&STREAMS[stream].to_string().parse()?, window))?;
        match report.as_ref().map(|report| report.findings.first()) {
            Some(None) => self.promises().finish_purge(stream, window),
            Some(Some(finding)) if self.failures() == 0 => return Err(format!("not purged: {finding}")),
            _ => {}
        }
        Ok(())
    }

    /// Flips the last byte of one file, which costs it its META and no record.
    pub fn harm(&mut self) {
        let files = self.archive_files();
        if self.archive.is_none() || self.failures() > 0 || self.model.is_harmed() || files.is_empty() {
            return;
        }
        let (path, bytes) = &files[self.random.usize(..files.len())];
        let mut bytes = bytes.to_vec();
        *bytes.last_mut().unwrap() ^= 0x10;
        self.promises().harm = Some(Harm { bytes: Arc::new(bytes.clone()), is_repaired: false });
        let image = &mut self.disk.machine().image;
        image.file_mut(image.find(path).unwrap()).overwrite(bytes);
    }
}

pub fn points(pairs: &[(i64, f32)]) -> Packet {
    pairs.iter().map(|&(second, value)| (Time::from_seconds(second), value)).collect::<Points>().into()
}

fn records(stream: usize, packets: &[Packet]) -> Vec<Record> {
    packets.iter().flat_map(|packet| Record::all_in(stream, packet)).collect()
}

pub fn batch(world: &mut World) -> Verdict {
    let (mut batch, mut all) = (Batch::default(), Vec::new());
    for _ in 0..world.random.usize(1..4) {
        let (stream, count) = (world.random.usize(..2), world.random.usize(1..4));
        let (uuid, bytes, records) = world.plain(stream, count);
        batch.push_records(uuid, &bytes);
        all.extend(records);
    }
    world.write(all, |archive| archive.store(batch).stamp).map(drop)
}

pub fn put(world: &mut World) -> Verdict {
    let (stream, packets) = world.packets();
    world.put(stream, packets).map(drop)
}

fn large_put(world: &mut World) -> Verdict {
    let (stream, pairs) = (world.random.usize(..STREAMS.len()), world.pairs(40));
    world.put(stream, vec![points(&pairs)]).map(drop)
}

fn spooled_put(world: &mut World) -> Verdict {
    let (stream, count) = (world.random.usize(..2), world.random.usize(1..12));
    let (uuid, bytes, records) = world.plain(stream, count);
    let stored = world.write(records, |archive| {
        let mut spool = archive.spool()?;
        bytes.chunks(50).try_for_each(|piece| spool.append(piece))?;
        archive.write(WriteBatch::spooled(uuid, spool)).map(drop)
    });
    stored.map(drop)
}

pub fn import(world: &mut World) -> Verdict {
    let stream = world.random.usize(..STREAMS.len());
    import_into(world, stream)
}

pub fn import_into(world: &mut World, stream: usize) -> Verdict {
    let packets = world.packets_of(stream);
    if world.write(records(stream, &packets), |archive| archive.import(&STREAMS[stream], packets.clone()))? {
        world.promises().acknowledge_last(Promise::Durable);
    }
    world.repeatable = Some((stream, packets));
    Ok(())
}

/// A client that got no answer sends its last write again, in a way that leaves out what is there.
pub fn send_again(world: &mut World) -> Verdict {
    let Some((stream, packets)) = world.repeatable.clone() else { return Ok(()) };
    let records = records(stream, &packets);
    if world.model.writes.last().is_none_or(|last| *last.records != records) {
        world.promises().begin_write(records);
    }
    let has_points = packets.iter().any(|packet| matches!(packet, Packet::Points(_)));
    let store = if has_points { Archive::import } else { Archive::put_all };
    world.write_last(|archive| store(archive, &STREAMS[stream], packets)).map(drop)
}

/// Unlike the oracle's reads, this one meets faults.
fn read_one(world: &mut World) -> Verdict {
    let stream = world.random.usize(..STREAMS.len());
    let found = world.call(|archive| read(archive, stream))?;
    found.map_or(Ok(()), |found| world.model.judge(&found, |asked| asked == stream))
}

pub fn flush(world: &mut World) -> Verdict {
    world.sync_by(Archive::flush)
}

/// Long enough for nothing, for a stream's first file, for a checkpoint by age, or for sealing.
pub fn tick(world: &mut World) -> Verdict {
    world.clock_seconds.fetch_add([1, 3, 660, 3 * 86_400][world.random.usize(..4)], Relaxed);
    world.sync_by(Archive::tick)
}

pub fn set_clock_back(world: &mut World) -> Verdict {
    world.clock_seconds.fetch_sub([1, 3600, 86_400][world.random.usize(..3)], Relaxed);
    Ok(())
}

pub fn compact(world: &mut World) -> Verdict {
    match world.call(Archive::compact)?.as_ref().and_then(|report| report.findings.first()) {
        Some(finding) if world.failures() == 0 => Err(format!("not sealed: {finding}")),
        _ => Ok(()),
    }
}

fn pack(world: &mut World) -> Verdict {
    rewrite_a_year(world, Archive::pack)
}

/// Packs first, or there would seldom be anything to unpack.
fn unpack(world: &mut World) -> Verdict {
    pack(world).and_then(|()| rewrite_a_year(world, Archive::unpack))
}

fn rewrite_a_year(world: &mut World, rewrite: fn(&Archive, i32) -> riffstore::Result<riffstore::Report>) -> Verdict {
    match world.call(|archive| rewrite(archive, 2012))?.as_ref().and_then(|report| report.findings.first()) {
        Some(finding) if world.failures() == 0 => Err(format!("not rewritten: {finding}")),
        _ => Ok(()),
    }
}

fn purge(world: &mut World) -> Verdict {
    let (stream, one, other) = (world.random.usize(..STREAMS.len()), world.second(), world.second());
    world.purge(stream, Window::new(Time::from_seconds(one.min(other)), Time::from_seconds(one.max(other) + 1)))
}

pub fn harm_and_repair(world: &mut World) -> Verdict {
    world.harm();
    world.repair()
}

pub fn reopen(world: &mut World) -> Verdict {
    world.sync_by(Archive::close)?;
    kill(world)
}

pub fn kill(world: &mut World) -> Verdict {
    world.crash_to(world.now());
    world.start()
}

pub fn power_cut(world: &mut World) -> Verdict {
    let moment = world.now().after_power_cut(&mut Fate::random(&mut world.random));
    world.crash_to(moment);
    world.start()
}

/// Puts a point at the start of each of these days of 2012, counted from 0.
pub fn put_days(world: &mut World, stream: usize, days: &[i64]) -> Verdict {
    let pairs: Vec<_> = days.iter().map(|day| (NEW_YEAR_SECOND + day * 86_400, world.value() as f32)).collect();
    world.put(stream, vec![points(&pairs)]).map(drop)
}

/// Begins a write to each of several streams. Returns them, and the model's position of the first.
fn begin_many(world: &mut World) -> (Vec<(Stream, Vec<Packet>)>, usize) {
    let mut writes = vec![world.packets(), world.packets(), world.packets()];
    writes.sort_by_key(|(stream, _)| *stream);
    writes.dedup_by_key(|(stream, _)| *stream);
    world.repeatable = None;
    let first = world.model.writes.len();
    writes.iter().for_each(|(stream, packets)| world.promises().begin_write(records(*stream, packets)));
    (writes.into_iter().map(|(stream, packets)| (STREAMS[stream].clone(), packets)).collect(), first)
}

/// They share a sync. Each succeeds or fails by itself.
fn put_many(world: &mut World) -> Verdict {
    let (writes, first) = begin_many(world);
    let outcomes =
        world.call(|archive| Ok(archive.store(WriteBatch::independent(writes)).outcomes))?.unwrap_or_default();
    for (position, outcome) in (first..).zip(outcomes) {
        if world.excuse(outcome)?.is_some() {
            world.promises().writes[position].promise = world.setup.promise();
        }
    }
    Ok(())
}

/// They share a plan, and are acknowledged together.
fn import_many(world: &mut World) -> Verdict {
    let (writes, first) = begin_many(world);
    if world.call(|archive| archive.write(WriteBatch::imported(writes)))?.is_some() {
        world.promises().writes[first..].iter_mut().for_each(|write| write.promise = Promise::Durable);
    }
    Ok(())
}
