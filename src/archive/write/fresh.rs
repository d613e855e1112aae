//! Finding what is new in a write.

use foldhash::HashSet;

use super::Committer;
use super::check::check_packets;
use super::direct::Direct;
use super::item_writes::ItemWrites;
use crate::archive::memory::Buffer;
use crate::archive::read::{Deduper, RAW_LOOK_BACK_NANOS, reach, unlimited};
use crate::archive::tree::Freshness;
use crate::format::Block;
use crate::format::journal::{Batch, stamps_per_block};
use crate::model::{
    Amount, Item, Packet, Points, Repeats, Result, Selection, Stamp, Stored, Stream, StreamId, Table, Window,
};

/// What is new in a write.
pub struct Fresh {
    /// Sorted.
    pub points: Points,
    pub blocks: Vec<Block>,
    pub counts: Stored,
}

impl Fresh {
    pub fn bytes(&self) -> usize {
        self.points.len() * 16
            + self.points.text_bytes()
            + self.blocks.iter().map(|block| block.payload.len() + 64).sum::<usize>()
    }

    pub fn add_to(self, frame: &mut Batch, stream: &Stream) {
        let Self { points, mut blocks, .. } = self;
        Block::split(points.into(), &mut blocks);
        frame.push_blocks(stream, &blocks);
    }

    pub fn into_direct(self, stream: Stream) -> Direct {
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

impl Committer {
    /// Adds those of `items` that `table` lacks to `writes`.
    pub fn dedupe_items(&self, table: Table, items: &[Item], writes: &mut ItemWrites) -> Result<Stored> {
        self.env.check_takes_writes()?;
        let identity = |item: &Item| (item.key.clone(), item.stamp, item.value.clone());
        let (mut missing, keys) =
            (HashSet::from_iter(items.iter().map(identity)), || items.iter().map(|item| &item.key));
        if let Some((lowest, highest)) = keys().min().zip(keys().max()) {
            for stored in self.reader.items(table, Selection::Between(lowest.clone(), highest.clone()), &unlimited())? {
                missing.remove(&identity(&stored?));
            }
        }
        let new = items.iter().filter(|item| missing.remove(&identity(item)));
        let stored = new.map(|item| writes.push(table, item.into())).count() as u64;
        Ok(Stored { stored, duplicate: items.len() as u64 - stored, ..Stored::default() })
    }

    pub fn dedupe(&self, id: StreamId, packets: Vec<Packet>, repeats: Repeats) -> Result<Fresh> {
        self.env.check_takes_writes()?;
        check_packets(id, &packets)?;
        let (mut points, blocks) = into_blocks(packets);
        let ends = [points.times().first(), points.times().last()];
        let compared_points = ends.into_iter().flatten().filter(|_| repeats == Repeats::Skip);
        let reaches = blocks.iter().map(|block| reach(&block.summary));
        let reaches = reaches.chain(compared_points.map(|time| Window::new(*time, time.plus_nanos(1))));
        let mut fresh = Fresh { points: Points::default(), blocks: Vec::new(), counts: Stored::default() };
        if let Some(window) = reaches.reduce(|all, one| Window::new(all.start.min(one.start), all.end.max(one.end))) {
            let compare = |freshness| self.compare(id, window, blocks.clone(), &points, repeats, freshness);
            // To call a record a duplicate is to vouch for its file, so that needs a look at the disk.
            let first = if repeats != Repeats::Skip { Some(compare(Freshness::Cached)?) } else { None };
            let first = first.filter(|(fresh, is_complete)| *is_complete && fresh.counts.duplicate == 0);
            let (new, is_complete) = first.map_or_else(|| compare(Freshness::Checked), Ok)?;
            // A live write is not turned away for a file that is out of reach. It is compared when it is filed.
            for block in new.blocks.iter().filter(|_| !is_complete && repeats != Repeats::Skip) {
                self.catalog.parking().mark_uncompared(id, block.summary.start.day());
            }
            points = if repeats == Repeats::Skip { new.points } else { points };
            (fresh.blocks, fresh.counts) = (new.blocks, new.counts);
        }
        fresh.counts.stored += points.len() as u64;
        if repeats == Repeats::Replace {
            points.replace_from(0);
            points.sort();
        }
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
        repeats: Repeats,
        freshness: Freshness,
    ) -> Result<(Fresh, bool)> {
        let has_raw = blocks.iter().any(|block| block.raw().is_some());
        let reach = window.extended_back(if has_raw { RAW_LOOK_BACK_NANOS } else { 0 });
        let (_stream_files, years) = self.catalog.years_to_read(id, reach, freshness);
        let (mut stored, unlisted) =
            self.reader.gather(id, &years, [reach, window], freshness, |buffers| buffers.select(id, window));
        let is_listed = !unlisted.iter().any(|(year, _)| window.touches_year(*year));
        let passing = unlisted.iter().filter_map(|(_, cause)| cause.as_ref()).find(|cause| cause.is_passing());
        if repeats == Repeats::Skip {
            stored = stored.checked(unlisted, window, &Selection::All)?;
        } else if let Some(cause) = passing {
            return Err(cause.clone());
        }
        let mut deduper = Deduper::new(&stored, repeats != Repeats::Skip);
        deduper.dedupe(blocks)?;
        let points = if repeats == Repeats::Skip { deduper.dedupe_points(points)? } else { Points::default() };
        let is_complete = is_listed && !deduper.skipped_unreadable.get();
        Ok((Fresh { points, blocks: deduper.new_blocks.into_blocks(), counts: deduper.counts }, is_complete))
    }
}

/// The points of `packets`, sorted and none of them replacing, and all else as blocks.
pub fn into_blocks(packets: Vec<Packet>) -> (Points, Vec<Block>) {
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
    points.set_replacing(Vec::new());
    points.sort();
    (points, blocks)
}
