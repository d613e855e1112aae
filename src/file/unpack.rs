//! Working out a DATA chunk's blocks from the chunk alone.

use std::ops::Range;

use bytes::Bytes;

use super::{Chunk, InForce, Source};
use crate::format::caps::{self, RAW_HEADER_BYTES};
use crate::format::packed::Pack;
use crate::format::{
    ANY, Block, Decoded, Entry, Envelope, Head, KEYED, MINISEED, PACKED, POINTS, RAW, RAW_BLOCK_BYTES, Summary, keyed,
    mseed, run,
};
use crate::model::{Malformed, Packet, Rate, Raw, Result};

/// No whole record is larger than the largest group in its envelope.
const MAX_WHOLE_BYTES: u64 = keyed::MAX_GROUP_BYTES as u64 + 64;

/// What a DATA chunk holds.
pub enum Unpacked {
    /// One block, and whether a checksum inside the chunk confirms it.
    Whole {
        entry: Entry,
        is_confirmed: bool,
    },
    Samples(SampleChunk),
}

/// A RAW chunk, which can be as long as a day and so is read in pieces.
pub struct SampleChunk {
    /// The time of the first sample, the rate and the type.
    pub grid: Raw,
    pub count: usize,
    /// Of the first sample.
    pub offset: u64,
    head_offset: u64,
}

/// Reads the DATA chunk `chunk`; of a RAW chunk, only the header.
pub fn unpack(source: &impl Source, chunk: &Chunk, in_force: InForce) -> Result<Unpacked> {
    let len = chunk.end - chunk.body();
    let (head_offset, head) = in_force.head.unwrap_or_default();
    let whole = |block: Block, is_confirmed| {
        let (len, crc) = (block.payload.len() as u32, crc32fast::hash(&block.payload));
        let entry =
            Entry { summary: block.summary, head_offset, offset: chunk.end - u64::from(len), len, crc, member: None };
        Unpacked::Whole { entry, is_confirmed }
    };
    if (in_force.is_doubtful || in_force.head.is_none()) && len <= MAX_WHOLE_BYTES {
        // These types can be told by their bytes.
        let body = source.read(chunk.body(), len as usize)?;
        let guess = |packet_type| whole_block(&body, Head { packet_type, ..head }).ok();
        if let Some((block, is_confirmed)) = [KEYED, POINTS, PACKED, MINISEED].into_iter().find_map(guess) {
            return Ok(whole(block, is_confirmed));
        }
    }
    let unpacked = if in_force.head.is_none() {
        Err(Malformed::new("DATA chunk follows no HEAD chunk"))
    } else if head.packet_type == RAW {
        let header = source.read(chunk.body(), len.min(RAW_HEADER_BYTES as u64) as usize)?;
        caps::decode_raw(&header, head.unit).and_then(|grid| samples(chunk, grid, head_offset))
    } else if len > MAX_WHOLE_BYTES {
        Err(Malformed::new(format!("DATA chunk has {len} bytes; the limit is 32 MiB")))
    } else {
        let body = source.read(chunk.body(), len as usize)?;
        whole_block(&body, head).map(|(block, is_confirmed)| whole(block, is_confirmed))
    };
    unpacked.map_err(|problem| source.damaged(chunk.offset, problem))
}

fn samples(chunk: &Chunk, grid: Raw, head_offset: u64) -> Decoded<Unpacked> {
    let offset = chunk.body() + RAW_HEADER_BYTES as u64;
    let count = (chunk.end - offset) as usize / grid.sample_type.size();
    grid.time_of(count.saturating_sub(1)).storable()?;
    Ok(Unpacked::Samples(SampleChunk { grid, count, offset, head_offset }))
}

fn whole_block(body: &Bytes, head: Head) -> Decoded<(Block, bool)> {
    let (packet, is_confirmed) = match head.packet_type {
        POINTS => {
            let (envelope, payload) = Envelope::decode(body)?;
            let points = run::decode(&payload)?;
            let summary = Summary::of_run(&points, 0..points.len(), envelope.stamp);
            return Ok((Block { summary, payload }, true));
        }
        KEYED => {
            let (envelope, payload) = Envelope::decode(body)?;
            return Ok((Block { summary: keyed::summarize(&payload, envelope.stamp)?, payload }, true));
        }
        PACKED => {
            let (_, payload) = Envelope::decode(body)?;
            let pack = Pack::read(&payload)?;
            let summary = pack.summary();
            return pack.blocks().map(|_| (Block { summary, payload }, true));
        }
        MINISEED => {
            let record = mseed::parse(body.clone())?;
            let has_checksum = record.format_version == 3;
            (Packet::MiniSeed(record), has_checksum)
        }
        ANY => (Packet::Any(caps::decode_any(body, head.unit)?), false),
        unknown => return Err(Malformed::new(format!("packet type {unknown} is unknown"))),
    };
    let mut blocks = Vec::new();
    Block::split(packet, &mut blocks);
    let summary = blocks.pop().map(|block| block.summary).unwrap_or_default();
    Ok((Block { summary, payload: body.clone() }, is_confirmed))
}

impl SampleChunk {
    /// Where sample `index` lies.
    pub fn offset_of(&self, index: usize) -> u64 {
        self.offset + (index * self.grid.sample_type.size()) as u64
    }

    /// Entries for the samples in `range`, cut at midnight and by size.
    pub fn entries(&self, source: &impl Source, mut range: Range<usize>) -> Result<Vec<Entry>> {
        let size = self.grid.sample_type.size();
        let most = if self.grid.rate == Rate::INDIVIDUAL { Packet::MAX_BYTES } else { RAW_BLOCK_BYTES } / size;
        let (mut entries, mut blocks) = (Vec::new(), Vec::new());
        while !range.is_empty() {
            let (count, mut offset) = (range.len().min(most), self.offset_of(range.start));
            let (start, phase) = self.grid.position_of(range.start);
            let data = source.read(offset, count * size)?;
            Block::split(Packet::Raw(Raw { start, phase, data, ..self.grid }), &mut blocks);
            for Block { summary, payload } in blocks.drain(..) {
                let (len, crc) = (payload.len() as u32, crc32fast::hash(&payload));
                entries.push(Entry { summary, head_offset: self.head_offset, offset, len, crc, member: None });
                offset += u64::from(len);
            }
            range.start += count;
        }
        Ok(entries)
    }
}
