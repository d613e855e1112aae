//! The buffers of all streams, and which journal segments they still depend on.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use indexmap::map::Entry;
use uuid::Uuid;

use super::buffer::Buffer;
use crate::archive::env::Counters;
use crate::archive::journal::SegmentRange;
use crate::format::journal::{Pair, Record};
use crate::format::run::WORTHWHILE_POINTS;
use crate::format::{Block, Decoded, Format};
use crate::model::{Channel, Day, Packet, Selection, Stamp, Stream, StreamId, Time, Window};

/// What a stream costs in memory besides its records.
const STREAM_OVERHEAD_BYTES: usize = 384;

/// Where and when a record came.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub stamp: Stamp,
    pub segments: SegmentRange,
    pub time: Time,
}

#[derive(Default)]
pub struct StreamBuffers {
    /// Sensors report in turn, so in the order of insertion the next entry is the one that the processor prefetches.
    streams: IndexMap<StreamId, Pending, foldhash::fast::RandomState>,
    /// Those of the streams that are channels.
    channels: BTreeSet<Channel>,
    bytes: usize,
    applied: u64,
    /// How often a stream has got a buffer, or its buffer a label.
    entries: u64,
    depends_on_order: bool,
}

#[derive(Default)]
struct Pending {
    open: Buffer,
    /// Of the records in `open`, if it has any.
    open_segments: Option<SegmentRange>,
    /// Taken by a checkpoint. Readers see it here until the files have it.
    writing: Option<(Arc<Buffer>, SegmentRange)>,
    labelled: Option<Box<Stream>>,
    since: Time,
    /// Whether the stream is known to have a file.
    filed: bool,
    /// The stream's frames up to this sequence are in its files.
    filed_up_to: u64,
    /// What `filed_up_to` becomes once the files have `writing`.
    taken_up_to: u64,
    /// No record in `writing` has an earlier stamp, nor in `open`.
    oldest: [Stamp; 2],
}

/// A stream's buffer, as the checkpoint policy sees it.
pub struct Waiting {
    pub id: StreamId,
    pub bytes: usize,
    pub since: Time,
    pub segments: SegmentRange,
    /// A day that it has records for, unless the stream is known to have a file.
    pub unfiled_day: Option<Day>,
}

impl Pending {
    fn bytes(&self) -> usize {
        let writing = self.writing.as_ref().map_or(0, |(buffer, _)| buffer.bytes());
        STREAM_OVERHEAD_BYTES + self.open.bytes() + writing
    }

    fn segments(&self) -> Option<SegmentRange> {
        match (self.writing.as_ref().map(|(_, segments)| *segments), self.open_segments) {
            (Some(older), Some(newer)) => Some(SegmentRange { first: older.first, last: newer.last }),
            (older, newer) => older.or(newer),
        }
    }
}

impl StreamBuffers {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Copies its size to where writers can see it without the lock.
    pub fn report_size(&self, counters: &Counters) {
        counters.buffer_bytes.set(self.bytes as u64);
        counters.buffered_streams.set(self.streams.len() as u64);
    }

    /// Every frame up to this sequence is in the buffers or in the files, and no later one.
    pub fn applied(&self) -> u64 {
        self.applied
    }

    pub fn set_applied(&mut self, sequence: u64) {
        self.applied = sequence;
    }

    /// Whether the archive has had lines, blobs or replacing points, whose order of arrival decides what is read.
    pub fn depends_on_order(&self) -> bool {
        self.depends_on_order
    }

    pub fn note_timeless(&mut self) {
        self.depends_on_order = true;
    }

    pub fn stream_count(&self) -> usize {
        self.streams.len()
    }

    #[inline]
    pub fn add(&mut self, record: Record, arrival: Arrival) -> Decoded<()> {
        match record {
            Record::Pairs(uuid, pairs, replaces) => {
                self.depends_on_order |= replaces;
                self.change(StreamId::Uuid(uuid), arrival, |pending| {
                    pending.open.add_pairs(pairs, replaces, arrival.stamp)
                });
            }
            Record::Block(stream, mut block) => {
                self.depends_on_order |= stream.id().is_timeless() || block.summary.replaces;
                // Items may bring stamps of their own, which their group's must not be below.
                let own = if block.summary.format.is_keyed() { block.summary.stamp } else { arrival.stamp };
                block.summary.stamp = own.max(arrival.stamp);
                let is_short_run =
                    block.summary.format == Format::Points && (block.summary.count as usize) < WORTHWHILE_POINTS;
                let points = if is_short_run { Some(block.packet()?) } else { None };
                self.change(stream.id(), arrival, |pending| {
                    match points {
                        Some(Packet::Points(points)) => pending.open.add_short_run(&points, arrival.stamp),
                        _ => pending.open.add_block(*block),
                    }
                    if stream.label().is_some() && pending.labelled.is_none() {
                        pending.labelled = Some(Box::new(stream));
                    }
                });
            }
        }
        Ok(())
    }

    /// Like [`StreamBuffers::add`] for each of these, whose stamps count up from that of `arrival`.
    ///
    /// The time goes into cache misses. The usual case is kept this short so that the processor overlaps them.
    pub fn add_singles(&mut self, singles: impl Iterator<Item = (Uuid, Pair, bool)>, arrival: Arrival) {
        let mut next = 0;
        for (index, (uuid, pair, replaces)) in (0..).zip(singles) {
            self.depends_on_order |= replaces;
            let (id, stamp) = (StreamId::Uuid(uuid), arrival.stamp.plus(index));
            let is_in_turn = self.streams.get_index(next).is_some_and(|(expected, _)| *expected == id);
            let position = if is_in_turn { next } else { self.streams.get_index_of(&id).unwrap_or(self.streams.len()) };
            next = position + 1;
            if let Some((_, Pending { open, open_segments: Some(segments), .. })) = self.streams.get_index_mut(position)
                && open.try_add_pair(pair, replaces, stamp)
            {
                segments.last = arrival.segments.last;
            } else {
                self.change(id, arrival, |pending| pending.open.add_pairs(&[pair], replaces, stamp));
            }
        }
    }

    #[inline(never)]
    fn change(&mut self, id: StreamId, arrival: Arrival, change: impl FnOnce(&mut Pending)) {
        let pending = self.streams.entry(id).or_insert_with(|| {
            (self.bytes, self.entries) = (self.bytes + STREAM_OVERHEAD_BYTES, self.entries + 1);
            if let StreamId::Channel(channel) = id {
                self.channels.insert(channel);
            }
            Pending { since: arrival.time, filed_up_to: self.applied, ..Pending::default() }
        });
        match &mut pending.open_segments {
            Some(segments) => segments.last = arrival.segments.last,
            none => (*none, pending.since, pending.oldest[1]) = (Some(arrival.segments), arrival.time, arrival.stamp),
        }
        let (before, had_label) = (pending.open.bytes(), pending.labelled.is_some());
        change(pending);
        self.entries += u64::from(pending.labelled.is_some() != had_label);
        self.bytes = self.bytes + pending.open.bytes() - before;
    }

    /// A copy of what the stream has in `window`, in order of arrival.
    pub fn select(&self, id: StreamId, window: Window) -> Buffer {
        let mut selected = Buffer::default();
        self.of(id).for_each(|buffer| selected.add_part_of(buffer, window));
        selected
    }

    /// Like [`StreamBuffers::select`], without the records that end before one of the stream's points.
    pub fn select_last(&self, id: StreamId) -> Buffer {
        let last = self.of(id).filter_map(Buffer::last_point).max();
        self.select(id, Window::new(last.unwrap_or(Time::MIN), Time::MAX))
    }

    /// The groups of a table that may hold selected items, in order of arrival.
    pub fn groups(&self, id: StreamId, selection: &Selection) -> impl Iterator<Item = &Block> {
        self.of(id).flat_map(|buffer| buffer.groups(selection))
    }

    /// The stream's buffers, the older first.
    pub fn of(&self, id: StreamId) -> impl Iterator<Item = &Buffer> {
        (self.streams.get(&id).into_iter())
            .flat_map(|pending| pending.writing.iter().map(|(buffer, _)| &**buffer).chain([&pending.open]))
    }

    /// The stream with the label that its buffered writes gave it, if they gave one.
    pub fn stream(&self, id: StreamId) -> Stream {
        self.streams.get(&id).and_then(|pending| pending.labelled.as_deref().cloned()).unwrap_or_else(|| id.into())
    }

    pub fn ids(&self) -> Vec<StreamId> {
        self.streams.keys().copied().collect()
    }

    /// Rises whenever [`StreamBuffers::labelled_streams`] has something new.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// Each stream, as [`StreamBuffers::stream`] gives it.
    pub fn labelled_streams(&self) -> Vec<Stream> {
        let stream =
            |(id, pending): (&StreamId, &Pending)| pending.labelled.as_deref().cloned().unwrap_or((*id).into());
        self.streams.iter().map(stream).collect()
    }

    pub fn channels(&self) -> Vec<Channel> {
        self.channels.iter().copied().collect()
    }

    pub fn waiting(&self) -> impl Iterator<Item = Waiting> {
        self.streams.iter().filter_map(|(id, pending)| Self::describe(*id, pending))
    }

    pub fn waiting_of(&self, id: StreamId) -> Option<Waiting> {
        Self::describe(id, self.streams.get(&id)?)
    }

    fn describe(id: StreamId, pending: &Pending) -> Option<Waiting> {
        let unfiled_day = if pending.filed { None } else { pending.open.some_day() };
        Some(Waiting { id, bytes: pending.bytes(), since: pending.since, segments: pending.segments()?, unfiled_day })
    }

    /// The sequence up to which no frame of the stream is buffered.
    pub fn filed_up_to(&self, id: StreamId) -> u64 {
        self.streams.get(&id).map_or(self.applied, |pending| pending.filed_up_to)
    }

    /// No buffered record of the stream has an earlier stamp.
    pub fn oldest(&self, id: StreamId) -> Option<Stamp> {
        let Pending { writing, oldest: [of_writing, of_open], .. } = self.streams.get(&id)?;
        Some(if writing.is_some() { *of_writing } else { *of_open })
    }

    pub fn mark_filed(&mut self, id: StreamId) {
        self.streams.entry(id).and_modify(|pending| pending.filed = true);
    }

    /// Hands all that the stream has to a checkpoint, together with what an earlier one failed to write.
    pub fn begin_writing(&mut self, id: StreamId) -> Option<Arc<Buffer>> {
        let pending = self.streams.get_mut(&id)?;
        let (before, segments) = (pending.bytes(), pending.segments()?);
        let open = std::mem::take(&mut pending.open);
        let buffer = match pending.writing.take() {
            Some((mut failed, _)) => {
                Arc::make_mut(&mut failed).add_part_of(&open, Window::ALL);
                failed
            }
            None => {
                pending.oldest[0] = pending.oldest[1];
                Arc::new(open)
            }
        };
        (pending.writing, pending.open_segments) = (Some((Arc::clone(&buffer), segments)), None);
        pending.taken_up_to = self.applied;
        self.bytes = self.bytes + pending.bytes() - before;
        Some(buffer)
    }

    /// The files now hold what [`StreamBuffers::begin_writing`] gave.
    pub fn end_writing(&mut self, id: StreamId) {
        let Entry::Occupied(mut entry) = self.streams.entry(id) else { return };
        self.bytes -= entry.get().bytes();
        if entry.get().open_segments.is_none() {
            entry.swap_remove();
            if let StreamId::Channel(channel) = id {
                self.channels.remove(&channel);
            }
        } else {
            let pending = entry.get_mut();
            (pending.writing, pending.filed) = (None, true);
            pending.filed_up_to = pending.taken_up_to;
            self.bytes += pending.bytes();
        }
    }

    /// The segments that hold records which no file has yet.
    pub fn needed_segments(&self) -> BTreeSet<u32> {
        let mut ranges = foldhash::HashSet::default();
        ranges.extend(self.streams.values().filter_map(Pending::segments).map(|range| (range.first, range.last)));
        ranges.into_iter().flat_map(|(first, last)| first..=last).collect()
    }
}
