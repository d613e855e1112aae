//! Writing blocks, index and META to a new file, or to the end of one that exists.

use std::ops::Range;

use bytes::Bytes;

use super::Piece;
use super::index::Inserter;
use super::output::Output;
use crate::disk::Opened;
use crate::format::aggregate::Summaries;
use crate::format::keyed::Grouper;
use crate::format::packed::Packer;
use crate::format::run::{self, Packing};
use crate::format::{
    Block, ChunkHeader, DATA, Decoded, Entry, Envelope, Extra, Format, HEAD, Head, Meta, Put, RAW_BLOCK_BYTES, SID,
    Summary, Trailer, Watermark, caps, continue_crc, encode_sid,
};
use crate::model::{
    Error, Item, Kind, NANOS_PER_MICRO, Packet, Points, Rate, Raw, Result, Revision, Stamp, Stream, StreamId, Time,
};

/// A RAW chunk is closed at this size, well before its signed 32-bit size would overflow.
const MAX_CHUNK_BYTES: usize = 1 << 30;
/// The most of a file that its summaries take.
const SUMMARIES_PERCENT: u64 = 3;
/// Smaller files get no space reserved: there can be very many of them.
const MIN_RESERVING_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Quick to write: points are plain, and the newest entries stay in META.
    Live,
    /// Canonical: points are compressed, and every entry is in a page. Data must be given in time order.
    Sealed,
}

/// The limits of an index. Tests lower them, to get deep trees from little data.
#[derive(Clone, Copy, Debug)]
pub struct IndexShape {
    /// At least 3.
    pub page_items: usize,
    /// The most that a live file's META holds in entries.
    pub tail_bytes: usize,
    /// The most entries of a table that a writer holds before it puts them into pages.
    pub held_entries: usize,
}

impl Default for IndexShape {
    fn default() -> Self {
        Self { page_items: usize::MAX, tail_bytes: 1024, held_entries: 1 << 16 }
    }
}

/// The RAW chunk at the end of the output, which contiguous samples may still join.
struct OpenChunk {
    offset: u64,
    /// The time of the first sample, the rate and the type.
    grid: Raw,
    samples: usize,
}

/// Nothing that it writes is synced, or part of the file, before [`FileWriter::finish`] has put a META behind it.
pub struct FileWriter<'a> {
    output: Output<'a>,
    committed: u64,
    state: State,
    /// Its tail collects the new entries.
    meta: Meta,
    /// Points that do not fill a run yet, with their newest stamp.
    unwritten: (Points, Stamp),
    open_chunk: Option<OpenChunk>,
    scratch: Vec<u8>,
    packer: Option<Packer>,
    /// Set for a table.
    grouper: Option<Grouper>,
    /// The entries from this offset on are not in the trailer's totals yet.
    counted: u64,
    /// Set for a sealed file.
    summaries: Option<Summaries>,
}

impl<'a> FileWriter<'a> {
    pub fn create(file: &'a Opened, stream: Stream, file_id: [u8; 16], generation: u32, state: State) -> Self {
        let meta = Meta::new(stream, Trailer { file_id, generation, ..Trailer::default() });
        let mut writer = Self::at_end_of(file, meta, state);
        writer.put_sid();
        writer
    }

    /// Goes on behind `meta`. A label in `stream` is added to a file that has none.
    pub fn resume(file: &'a Opened, mut meta: Meta, stream: &Stream) -> Self {
        let trailer = &mut meta.trailer;
        trailer.dead_bytes = trailer.dead_bytes.saturating_add(trailer.used_bytes - trailer.offset);
        trailer.appends = trailer.appends.saturating_add(1);
        meta.extras.retain(|field| field.tag.is_kept());
        let mut writer = Self::at_end_of(file, meta, State::Live);
        if writer.meta.stream.label().is_none() && stream.label().is_some() {
            writer.meta.stream = stream.clone();
            writer.put_sid();
        }
        writer
    }

    fn at_end_of(file: &'a Opened, meta: Meta, state: State) -> Self {
        let committed = meta.trailer.used_bytes;
        let output = Output::new(file, committed);
        let grouper = match meta.stream.id() {
            StreamId::Table(table) => Some(Grouper::new(table.scheme(), Packing::Compressed)),
            _ => None,
        };
        Self {
            summaries: (state == State::Sealed && grouper.is_none()).then(Summaries::finest),
            grouper,
            counted: committed,
            output,
            committed,
            state,
            meta,
            unwritten: Default::default(),
            open_chunk: None,
            scratch: Vec::new(),
            packer: None,
        }
    }

    /// Packs the blocks that can be. Only for a sealed file, whose data comes in time order.
    #[must_use]
    pub fn packed(self, packed: bool) -> Self {
        Self { packer: packed.then(Packer::default), ..self }
    }

    /// Gives the file this description, unless it has a later one.
    #[must_use]
    pub fn described(mut self, revision: Option<Revision>) -> Self {
        self.meta.description = Revision::newest(revision, self.meta.description.take());
        self
    }

    /// Adds a tagged field, or a chunk and the field that points to it. It must come before or after all data.
    pub fn add_extra(&mut self, extra: Extra) {
        let field = if extra.tag.is_in_chunk() {
            extra.put_chunk(self.output.offset(), &mut self.output.buffer)
        } else {
            extra
        };
        self.meta.extras.push(field);
    }

    fn summarize(&mut self, packet: impl FnOnce() -> Packet) {
        if let Some(summaries) = &mut self.summaries {
            summaries.add(packet());
            summaries.thin();
        }
    }

    pub fn add(&mut self, piece: &Piece) -> Result<()> {
        match piece {
            Piece::Points(points, stamp) => self.add_points(points, 0..points.len(), *stamp),
            Piece::Item(item) => self.add_item(item),
            Piece::Block(block) => self.add_block(block),
        }
    }

    /// Adds the next item of a table, in key order.
    #[inline]
    pub fn add_item(&mut self, item: &Item) -> Result<()> {
        let grouper = self.grouper.as_mut().ok_or_else(|| Error::internal("only a table holds items"))?;
        grouper.add(item.into()).map_or(Ok(()), |group| self.write_chunk(group.summary, &group.payload))
    }

    /// Puts the entries so far into pages, if they are many. A volume has too many to hold them all.
    pub fn relieve(&mut self, shape: IndexShape) -> Result<()> {
        if self.grouper.is_none() || self.meta.tail.len() < shape.held_entries {
            return Ok(());
        }
        self.count_entries();
        self.output.flush()?;
        let readable = self.output.offset();
        self.page_entries(readable, shape)
    }

    fn count_entries(&mut self) {
        let Meta { tail, trailer, .. } = &mut self.meta;
        tail.sort_by(|left, right| left.sort_key().cmp(&right.sort_key()));
        tail.iter().filter(|entry| entry.offset >= self.counted).for_each(|entry| trailer.count(entry));
        self.counted = self.output.offset();
    }

    /// Every page so far lies before `readable`.
    fn page_entries(&mut self, readable: u64, shape: IndexShape) -> Result<()> {
        let (entries, trailer) = (std::mem::take(&mut self.meta.tail), &mut self.meta.trailer);
        if entries.is_empty() {
            return Ok(());
        }
        Inserter { output: &mut self.output, committed: readable, page_items: shape.page_items, trailer }
            .insert(&entries)
    }

    /// Adds the sorted points in `range`. They fill up the last run if they follow it on the same day.
    pub fn add_points(&mut self, points: &Points, mut range: Range<usize>, stamp: Stamp) -> Result<()> {
        let times = points.times().get(range.clone()).unwrap_or_default();
        let Some(first) = times.first() else { return Ok(()) };
        self.empty_packer()?;
        let (unwritten, newest) = &mut self.unwritten;
        // A run never holds a point together with one that replaces it.
        let may_follow = |last: &&Time| *last < first || (*last == first && !points.replaces(range.start));
        if let Some(midnight) = unwritten.times().last().filter(may_follow).map(|last| last.day().end()) {
            let joining = times.partition_point(|time| *time < midnight).min(run::MAX_POINTS - unwritten.len());
            unwritten.append_range(points, range.start..range.start + joining);
            *newest = if joining > 0 { stamp.max(*newest) } else { *newest };
            range.start += joining;
        }
        let rest = points.times().get(range.clone()).unwrap_or_default();
        for run in run::cut(rest).map(|run| range.start + run.start..range.start + run.end) {
            self.write_unwritten()?;
            if run.end == range.end && run.len() < run::MAX_POINTS {
                self.unwritten = (points.slice(run), stamp);
            } else {
                self.write_run(points, run, stamp)?;
            }
        }
        Ok(())
    }

    pub fn add_block(&mut self, block: &Block) -> Result<()> {
        self.write_unwritten()?;
        match &mut self.packer {
            Some(packer) => packer.add(block).iter().try_for_each(|ready| self.write_block(ready)),
            None => self.write_block(block),
        }
    }

    fn empty_packer(&mut self) -> Result<()> {
        let ready = self.packer.as_mut().map(Packer::finish).unwrap_or_default();
        ready.iter().try_for_each(|block| self.write_block(block))
    }

    fn write_block(&mut self, block: &Block) -> Result<()> {
        if let Some(raw) = block.raw() {
            return self.write_samples(&raw, block.summary.stamp);
        }
        if self.summaries.is_some() && block.summary.format.kind() != Kind::Any {
            let packets = block
                .clone()
                .expanded()
                .and_then(|blocks| blocks.iter().map(Block::packet).collect::<Decoded<Vec<_>>>());
            match packets {
                Ok(packets) => packets.into_iter().for_each(|packet| self.summarize(|| packet)),
                // The block is copied as it is, and whoever reads it is told.
                Err(_) => self.summaries = None,
            }
        }
        self.write_chunk(block.summary.clone(), &block.payload)
    }

    /// Writes the index and META. A `watermark` of `None` leaves the file's own.
    pub fn finish(mut self, watermark: Option<Watermark>, shape: IndexShape) -> Result<Meta> {
        self.empty_packer()?;
        self.write_unwritten()?;
        self.close_chunk()?;
        if let Some(group) = self.grouper.as_mut().and_then(Grouper::finish) {
            self.write_chunk(group.summary, &group.payload)?;
        }
        let room_bytes = (self.output.offset() * SUMMARIES_PERCENT / 100) as usize;
        let summaries = self.summaries.take().map(|summaries| summaries.into_chunks(room_bytes));
        summaries.into_iter().flatten().for_each(|chunk| self.add_extra(chunk));
        let has_new_pages = self.counted > self.committed;
        self.count_entries();
        self.scratch.clear();
        // An entry takes several bytes, so this many of them are enough to tell.
        Entry::put_all(self.meta.tail.get(..=shape.tail_bytes).unwrap_or(&self.meta.tail), &mut self.scratch);
        if self.state == State::Sealed || self.scratch.len() > shape.tail_bytes {
            if has_new_pages {
                self.output.flush()?;
            }
            self.page_entries(if has_new_pages { self.output.offset() } else { self.committed }, shape)?;
        }
        let Self { mut output, committed, state, mut meta, .. } = self;
        meta.trailer.sealed = state == State::Sealed;
        meta.trailer.watermark = watermark.unwrap_or(meta.trailer.watermark);
        meta.put(output.offset(), &mut output.buffer);
        let reserved = reserved_for(meta.trailer.used_bytes);
        if state == State::Live && committed > 0 && reserved > reserved_for(committed) {
            output.file.reserve(reserved);
        }
        output.flush()?;
        Ok(meta)
    }

    fn put_sid(&mut self) {
        let body = encode_sid(&self.meta.stream);
        ChunkHeader::new(SID, body.len()).put(&mut self.output.buffer);
        self.output.buffer.extend(body);
    }

    /// Ends the last DATA chunk, and writes a HEAD if `format` needs another one.
    fn begin_chunk(&mut self, format: Format) -> Result<()> {
        self.close_chunk()?;
        let trailer = &mut self.meta.trailer;
        if trailer.head != format.head() {
            (trailer.head, trailer.head_offset) = (format.head(), self.output.offset());
            self.output.buffer.put_layout(&(ChunkHeader::new(HEAD, Head::BYTES), trailer.head));
        }
        Ok(())
    }

    fn write_unwritten(&mut self) -> Result<()> {
        if self.unwritten.0.is_empty() {
            return Ok(());
        }
        let (points, stamp) = std::mem::take(&mut self.unwritten);
        self.write_run(&points, 0..points.len(), stamp)
    }

    fn write_run(&mut self, points: &Points, range: Range<usize>, stamp: Stamp) -> Result<()> {
        let mut payload = std::mem::take(&mut self.scratch);
        let packing = if self.state == State::Sealed { Packing::Compressed } else { Packing::Plain };
        for part in points.parts(range, run::MAX_TEXT_BYTES) {
            payload.clear();
            run::encode(points, part.clone(), packing, &mut payload);
            self.summarize(|| points.slice(part.clone()).into());
            self.write_chunk(Summary::of_run(points, part, stamp), &payload)?;
        }
        self.scratch = payload;
        Ok(())
    }

    fn write_chunk(&mut self, summary: Summary, payload: &[u8]) -> Result<()> {
        self.begin_chunk(summary.format)?;
        let crc = crc32fast::hash(payload);
        let envelope = match summary.format.has_envelope() {
            true => Envelope { stamp: summary.stamp }.encode(crc),
            false => Vec::new(),
        };
        ChunkHeader::new(DATA, envelope.len() + payload.len()).put(&mut self.output.buffer);
        self.output.buffer.extend(envelope);
        let (head_offset, offset) = (self.meta.trailer.head_offset, self.output.offset());
        self.meta.tail.push(Entry { summary, head_offset, offset, len: payload.len() as u32, crc, member: None });
        self.output.buffer.extend_from_slice(payload);
        self.output.spill()
    }

    fn write_samples(&mut self, raw: &Raw, stamp: Stamp) -> Result<()> {
        let mut chunk = match self.open_chunk.take_if(|chunk| chunk.is_continued_by(raw)) {
            Some(chunk) => chunk,
            None => {
                self.begin_chunk(Summary::of_samples(raw, 0..0, stamp).format)?;
                let offset = self.output.offset();
                ChunkHeader::new(DATA, 0).put(&mut self.output.buffer);
                caps::put_raw_header(raw, &mut self.output.buffer);
                OpenChunk { offset, grid: Raw { data: Bytes::new(), ..*raw }, samples: 0 }
            }
        };
        // Samples that join a chunk take the times of its grid.
        let (start, phase) = chunk.grid.position_of(chunk.samples);
        self.summarize(|| Raw { start, phase, ..raw.clone() }.into());
        let most_bytes = if raw.rate == Rate::INDIVIDUAL { usize::MAX } else { RAW_BLOCK_BYTES };
        let mut rest = raw.data();
        while !rest.is_empty() {
            let (head_offset, offset) = (self.meta.trailer.head_offset, self.output.offset());
            let with_room = self.meta.tail.pop_if(|last| chunk.samples > 0 && (last.len as usize) < most_bytes);
            let mut entry = with_room.unwrap_or(Entry { head_offset, offset, ..Entry::default() });
            let bytes = rest.split_off(..rest.len().min(most_bytes - entry.len as usize)).unwrap_or_default();
            let first_sample = chunk.samples - entry.summary.count as usize;
            chunk.samples += bytes.len() / raw.sample_type.size();
            entry.summary =
                Summary::of_samples(&chunk.grid, first_sample..chunk.samples, stamp.max(entry.summary.stamp));
            (entry.len, entry.crc) = (entry.len + bytes.len() as u32, continue_crc(entry.crc, bytes));
            self.meta.tail.push(entry);
            self.output.buffer.extend_from_slice(bytes);
        }
        self.open_chunk = Some(chunk);
        self.output.spill()
    }

    fn close_chunk(&mut self) -> Result<()> {
        let Some(OpenChunk { offset, .. }) = self.open_chunk.take() else { return Ok(()) };
        let mut header = Vec::new();
        ChunkHeader::new(DATA, (self.output.offset() - offset) as usize - ChunkHeader::BYTES).put(&mut header);
        self.output.patch(offset, &header)
    }
}

impl OpenChunk {
    /// Whether `raw` is the next stretch of the grid, as closely as a header's microseconds can tell.
    fn is_continued_by(&self, raw: &Raw) -> bool {
        let (grid, samples) = (&self.grid, self.samples + raw.len());
        (grid.rate, grid.sample_type, grid.unit) == (raw.rate, raw.sample_type, raw.unit)
            && raw.rate != Rate::INDIVIDUAL
            && raw.start.nanos_since(grid.time_of(self.samples)).saturating_abs() < NANOS_PER_MICRO
            && raw.start.day() == grid.start.day()
            && grid.time_of(samples.saturating_sub(1)).day() == grid.start.day()
            && samples * raw.sample_type.size() <= MAX_CHUNK_BYTES
    }
}

/// Up to a quarter more than `len`, in steps, so that a growing file asks for space rarely and stays in few extents.
fn reserved_for(len: u64) -> u64 {
    if len < MIN_RESERVING_BYTES { 0 } else { len.next_multiple_of(1 << (len.ilog2() - 2)) }
}
