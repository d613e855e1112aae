//! Checking every byte of a file.

use std::collections::{HashSet, VecDeque};

use super::survey::{all_entries, only_damage};
use super::{Chunk, Content, InForce, Source, Survey, Unpacked, Walker, read_meta, unpack};
use crate::format::aggregate::Summaries;
use crate::format::{
    BPT, Block, ChunkHeader, Entry, Envelope, ExtraTag, Format, Meta, PAGE_CHUNK_BYTES, SID, Summary, Trailer, caps,
    encode_sid,
};
use crate::model::{Error, Malformed, Result, Stream};

/// A file with more is beyond listing.
const MAX_PROBLEMS: usize = 100;
/// Up to twice as many index entries are held. A file with more has its index read once for each such part.
const PART_ENTRIES: usize = 1 << 19;

/// The verdict on a file.
#[derive(Debug, Default)]
pub struct Checked {
    /// The META that ends it, if that is sound.
    pub meta: Option<Meta>,
    /// At most 100, by offset. None means that every byte is as it was written.
    pub problems: Vec<Error>,
}

/// Checks META, index, blocks and chunks, and that they agree. It goes on after damage.
pub fn check(source: &impl Source) -> Checked {
    check_in_parts(source, PART_ENTRIES)
}

pub(super) fn check_in_parts(source: &impl Source, part_entries: usize) -> Checked {
    let mut checker = Checker { source, problems: Vec::new() };
    let meta = read_meta(source);
    let result = match &meta {
        Ok(meta) => checker.file(meta, part_entries),
        Err(error) => checker.note(error.clone()).and_then(|()| checker.without_index().map(drop)),
    };
    Checked { meta: meta.ok(), problems: checker.finish(result) }
}

/// Like [`check`], unless the index has over `most_entries`. Then it holds none of them, and checks just what reads
/// rely on: META, the pages, the blocks and the extras, and not the chunk headers and dead bytes between them.
pub fn check_frugally(source: &impl Source, most_entries: usize) -> Checked {
    let (mut checker, mut count) = (Checker { source, problems: Vec::new() }, 0);
    let meta = match read_meta(source) {
        Ok(meta) => meta,
        Err(error) => return Checked { meta: None, problems: vec![error] },
    };
    let is_small = all_entries(source, &meta, &mut |_| {
        count += 1;
        Ok(count <= most_entries)
    });
    let result = match is_small {
        Ok(true) => checker.file(&meta, PART_ENTRIES),
        Ok(false) => all_entries(source, &meta, &mut |entry| checker.block(entry, &mut None).map(|()| true))
            .and_then(|_| meta.extras.iter().try_for_each(|field| source.extra(field).map(drop))),
        Err(error) => Err(error),
    };
    Checked { meta: Some(meta), problems: checker.finish(result) }
}

/// Like [`check`], but a CAPS file is no problem in itself. Having no checksums, it is only checked for its form.
pub fn check_ours_or_caps(source: &impl Source) -> Checked {
    if let Err(Error::Damaged { .. }) = read_meta(source) {
        let mut checker = Checker { source, problems: Vec::new() };
        match checker.without_index() {
            Ok(Origin::Ours) => {}
            result => return Checked { meta: None, problems: checker.finish(result.map(drop)) },
        }
    }
    check(source)
}

enum Origin {
    Ours,
    Caps,
}

struct Checker<'a, S> {
    source: &'a S,
    problems: Vec<Error>,
}

/// A file's index entries by offset, a part at a time.
struct Index<'a> {
    meta: &'a Meta,
    part_entries: usize,
    /// Their blocks have been checked.
    held: VecDeque<Entry>,
    /// The offset from which entries are yet to be fetched.
    rest: Option<u64>,
    pages: HashSet<u64>,
    has_holes: bool,
    /// Of all that were fetched.
    totals: Trailer,
    /// Of the blocks that were checked, in the shortest stretches that the file has summaries of.
    summaries: Option<Summaries>,
}

impl<S: Source> Checker<'_, S> {
    /// Fails for an error that is no damage, because going on would be pointless.
    fn note(&mut self, error: Error) -> Result<()> {
        let error = only_damage(error)?;
        if self.problems.len() < MAX_PROBLEMS && self.problems.iter().all(|known| offset_of(known) != offset_of(&error))
        {
            self.problems.push(error);
        }
        Ok(())
    }

    fn require(&mut self, holds: bool, offset: u64, otherwise: &'static str) -> Result<()> {
        if holds { Ok(()) } else { self.note(self.source.damaged(offset, Malformed::new(otherwise))) }
    }

    fn note_problem_of(&mut self, chunk: &Chunk) -> Result<()> {
        chunk.problem.clone().map_or(Ok(()), |problem| self.note(self.source.damaged(chunk.offset, problem)))
    }

    fn finish(mut self, result: Result<()>) -> Vec<Error> {
        self.problems.extend(result.err());
        self.problems.sort_by_key(offset_of);
        self.problems
    }

    fn file(&mut self, meta: &Meta, part_entries: usize) -> Result<()> {
        let Trailer { file_id, generation, offset, used_bytes, root, height, watermark, sealed, .. } = meta.trailer;
        let totals = Trailer { file_id, generation, offset, used_bytes, root, height, ..Trailer::default() };
        let (held, pages) = Default::default();
        let summaries =
            meta.extras.iter().filter_map(|field| Summaries::for_tag(field.tag)).min_by_key(Summaries::stretch_nanos);
        let mut index = Index { meta, part_entries, held, rest: Some(0), pages, has_holes: false, totals, summaries };
        let walked = self.chunks(&mut index)?;
        while self.entry_before(u64::MAX, &mut index)?.is_some() {}
        if !self.problems.is_empty() {
            // The totals would only repeat what is known.
            return Ok(());
        }
        self.extras(meta, index.summaries)?;
        let Trailer { appends, dead_bytes, head_offset, head, .. } = walked;
        let totals = Trailer { appends, dead_bytes, head_offset, head, watermark, sealed, ..index.totals };
        self.require(totals == meta.trailer, offset, "META chunk's totals are not those of the file")?;
        self.require(!sealed || meta.tail.is_empty(), offset, "META chunk of a sealed file holds entries")
    }

    /// The next entry, if its offset is below `end`.
    fn entry_before(&mut self, end: u64, index: &mut Index) -> Result<Option<Entry>> {
        while index.held.is_empty()
            && let Some(from) = index.rest
        {
            index.held.shrink_to_fit();
            let mut part = Survey::of_part(self.source, index.meta, from, index.part_entries)?;
            part.problems.drain(..).try_for_each(|problem| self.note(problem))?;
            for entry in &part.entries {
                index.totals.count(entry);
                self.block(entry, &mut index.summaries).or_else(|error| self.note(error))?;
            }
            (index.rest, index.has_holes) = (part.rest(), index.has_holes || !part.holes.is_empty());
            (index.held, index.pages) = (part.entries.into(), part.pages);
        }
        Ok(index.held.pop_front_if(|entry| entry.offset < end))
    }

    fn block(&self, entry: &Entry, summaries: &mut Option<Summaries>) -> Result<()> {
        let mut check = |block: &Block| {
            block.check()?;
            summaries.iter_mut().try_for_each(|summaries| block.packet().map(|packet| summaries.add(packet)))
        };
        let agrees =
            self.source.block(entry.clone())?.expanded().and_then(|blocks| blocks.iter().try_for_each(&mut check));
        agrees.map_err(|problem| self.source.damaged(entry.offset, problem))
    }

    /// Checks that the chunks which META names are there, and that summaries are those of the samples.
    fn extras(&mut self, meta: &Meta, summaries: Option<Summaries>) -> Result<()> {
        let expected = Vec::from_iter(summaries.into_iter().flat_map(Summaries::and_coarser));
        for field in &meta.extras {
            match self.source.extra(field) {
                Ok(chunk) if ExtraTag::SUMMARIES.contains(&chunk.tag) => {
                    let is_right = Summaries::decode(&chunk).is_ok_and(|found| expected.contains(&found));
                    let offset = field.chunk_ref().map_or(meta.trailer.offset, |place| place.offset);
                    self.require(is_right, offset, "XTRA chunk's summaries are not those of the samples")?;
                }
                Ok(_) => {}
                Err(error) => self.note(error)?,
            }
        }
        Ok(())
    }

    /// Holds the chunks against the index. Returns the part of a trailer that follows from them.
    fn chunks(&mut self, index: &mut Index) -> Result<Trailer> {
        let (meta, mut walked, mut last_sid, mut own) = (index.meta, Trailer::default(), None, Vec::new());
        for chunk in Walker::new(self.source) {
            let chunk = chunk?;
            let offset = chunk.offset;
            own.clear();
            while let Some(entry) = self.entry_before(chunk.end, index)? {
                // A damaged stretch may be of any length.
                own.extend(chunk.problem.is_none().then_some(entry));
            }
            if chunk.problem.is_some() {
                self.note_problem_of(&chunk)?;
                continue;
            }
            let is_data = matches!(chunk.content, Content::Data(_));
            self.require(is_data || own.is_empty(), offset, "the index names data outside DATA chunks")?;
            self.require(offset > 0 || matches!(chunk.content, Content::Sid(_)), 0, "the first chunk is not SID")?;
            match &chunk.content {
                Content::Sid(stream) => {
                    let is_right = stream.id() == meta.stream.id() && self.holds(offset, &sid_chunk(stream))?;
                    self.require(is_right, offset, "SID chunk does not name the stream of META")?;
                    last_sid = Some((offset, stream.clone()));
                }
                Content::Head(head) => (walked.head_offset, walked.head) = (offset, *head),
                Content::Extra(_) => {}
                Content::Data(_) if index.has_holes => {}
                Content::Data(in_force) => self.data(&chunk, *in_force, &own)?,
                Content::Page(_) => {
                    self.require(self.holds(offset, &BPT)?, offset, "BPT chunk has the wrong id")?;
                    walked.dead_bytes += if index.pages.contains(&offset) { 0 } else { PAGE_CHUNK_BYTES as u64 };
                }
                Content::Meta(earlier) => {
                    let is_own = earlier.trailer.file_id == meta.trailer.file_id;
                    self.require(is_own, offset, "META chunk belongs to another file")?;
                    if offset != meta.trailer.offset {
                        walked.dead_bytes += chunk.end - offset;
                        walked.appends = walked.appends.saturating_add(1);
                    }
                }
                Content::Opaque(_) | Content::Zeros | Content::Garbage => {
                    self.require(false, offset, "the chunk is not riffstore's")?;
                }
            }
        }
        if let Some((offset, stream)) = last_sid.filter(|_| self.problems.is_empty()) {
            self.require(stream == meta.stream, offset, "SID chunk does not name the stream of META")?;
        }
        Ok(walked)
    }

    /// `entries` are those that start in the chunk, by offset.
    fn data(&mut self, chunk: &Chunk, in_force: InForce, entries: &[Entry]) -> Result<()> {
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else {
            return self.require(false, chunk.offset, "DATA chunk is not in the index");
        };
        let Summary { format, stamp, .. } = first.summary;
        let (head_offset, head) = in_force.head.unwrap_or_default();
        let has_its_head = entries.iter().all(|entry| entry.head_offset == head_offset) && head == format.head();
        self.require(has_its_head || in_force.is_doubtful, first.head_offset, "HEAD chunk does not match the index")?;

        let mut front = Vec::new();
        match (Block { summary: first.summary.clone(), payload: Default::default() }).raw() {
            Some(grid) => caps::put_raw_header(&grid, &mut front),
            None if format.has_envelope() => front = Envelope { stamp }.encode(first.crc),
            None => {}
        }
        let follow_on = |[left, right]: &[Entry; 2]| {
            matches!(format, Format::Raw { .. })
                && (right.summary.format, right.summary.start, right.offset)
                    == (format, left.summary.end, left.end_offset())
        };
        let fill_it = first.offset == chunk.body() + front.len() as u64
            && last.end_offset() == chunk.end
            && entries.array_windows().all(follow_on);
        self.require(fill_it, chunk.offset, "DATA chunk's size does not match the index")?;
        self.require(
            !fill_it || self.holds(chunk.body(), &front)?,
            chunk.offset,
            "DATA chunk's header does not match the index",
        )
    }

    fn holds(&self, offset: u64, expected: &[u8]) -> Result<bool> {
        let fits = offset + expected.len() as u64 <= self.source.size();
        Ok(fits && (expected.is_empty() || self.source.fetch(offset, expected.len())? == expected))
    }

    /// Checks what the chunks alone can show.
    fn without_index(&mut self) -> Result<Origin> {
        self.require(self.source.size() > 0, 0, "the file is empty")?;
        let mut walker = Walker::new(self.source);
        for chunk in &mut walker {
            let chunk = chunk?;
            self.note_problem_of(&chunk)?;
            let Content::Data(in_force) = chunk.content else { continue };
            match unpack(self.source, &chunk, in_force) {
                Ok(Unpacked::Samples(samples)) => {
                    let is_whole = samples.offset_of(samples.count) == chunk.end;
                    self.require(is_whole, chunk.offset, "DATA chunk ends in the middle of a sample")?;
                }
                Ok(Unpacked::Whole { .. }) => {}
                Err(error) => self.note(error)?,
            }
        }
        Ok(if walker.is_ours() { Origin::Ours } else { Origin::Caps })
    }
}

fn sid_chunk(stream: &Stream) -> Vec<u8> {
    let (body, mut chunk) = (encode_sid(stream), Vec::new());
    ChunkHeader::new(SID, body.len()).put(&mut chunk);
    [chunk, body].concat()
}

fn offset_of(error: &Error) -> u64 {
    if let Error::Damaged { offset, .. } = error { *offset } else { u64::MAX }
}
