//! Finding all that can be saved of a damaged file, and saying what cannot.
//!
//! The last sound META accounts for every byte before it: its totals and the bounds of its unreadable pages say whether
//! and where something is missing. Behind it, bytes that belong to nothing could have held any time of the file's days.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::survey::{only_damage, span};
use super::{Chunk, Content, InForce, SampleChunk, Source, Survey, Unpacked, Walker, packs, read_meta, unpack};
use crate::format::{ANY, Entry, Footer, Format, KEYED, META, Meta, Page, Summary};
use crate::model::{Days, Rate, Raw, Result, Stream, Time, Window};

/// What is left of a file.
#[derive(Debug, Default)]
pub struct Salvage {
    /// The last META that is sound, which need not end the file.
    pub last_meta: Option<Meta>,
    /// From that META, or else from a SID chunk.
    pub stream: Option<Stream>,
    /// In index order, packs as their members. Each can be read and decoded. A stamp that did not survive is 0.
    pub entries: Vec<Entry>,
    /// Where data is, or may be, missing. Sorted and disjoint.
    pub lost: Vec<Window>,
    /// The groups of a table that are known to be lost.
    pub lost_groups: Vec<Entry>,
    /// Whether more is, or may be, lost than those.
    pub has_unlisted_loss: bool,
    /// Where data was kept that no checksum confirms. Sorted and disjoint.
    pub unchecked: Vec<Window>,
    /// No META, of any program, ends the file. Unless the file shows that it is ours, that does not count as a loss.
    pub is_open_ended: bool,
}

/// Saves what it can of one of our files or a CAPS file. `days` are those of the file's name.
pub fn salvage(source: &impl Source, days: Days) -> Result<Salvage> {
    let mut rescue = Rescue::new(source, days);
    let mut found = Found::default();
    match read_meta(source) {
        Ok(meta) => found.meta = Some(meta),
        Err(error) => only_damage(error).and_then(|_| found.search(source))?,
    }
    let survey = found.meta.as_ref().map(|meta| Survey::of(source, meta)).transpose()?.unwrap_or_default();
    rescue.accounted = found.meta.as_ref().map_or(0, |meta| meta.trailer.used_bytes);
    rescue.holes = joined(survey.holes);
    survey.entries.into_iter().try_for_each(|entry| rescue.take_indexed(entry))?;
    if !rescue.holes.is_empty() && rescue.accounted == source.size() {
        found.search(source)?;
    }
    if !rescue.holes.is_empty() || rescue.accounted < source.size() || source.size() == 0 {
        for entry in found.entries.into_values() {
            if rescue.is_missing(&entry) {
                rescue.take_indexed(entry)?;
            }
        }
        rescue.take_chunks()?;
    }
    if found.meta.as_ref().is_some_and(|meta| meta.trailer.records != rescue.accounted_records) {
        rescue.lost.append(&mut rescue.holes);
    }
    let Rescue { entries, lost, lost_groups, unchecked, is_open_ended, .. } = rescue;
    let entries = packs::expanded(source, entries)?;
    let stream = found.meta.as_ref().map(|meta| meta.stream.clone());
    let stream = match (stream, found.stream) {
        (Some(known), Some(named)) if known.id() == named.id() && known.label().is_none() => Some(named),
        (known, named) => known.or(named),
    };
    Ok(Salvage {
        last_meta: found.meta,
        stream,
        entries,
        has_unlisted_loss: lost.len() > lost_groups.len(),
        lost: joined(lost),
        lost_groups,
        unchecked: joined(unchecked),
        is_open_ended,
    })
}

/// The pieces of index that lie about in a file.
#[derive(Default)]
struct Found {
    meta: Option<Meta>,
    stream: Option<Stream>,
    /// By offset.
    entries: BTreeMap<u64, Entry>,
}

impl Found {
    fn search(&mut self, source: &impl Source) -> Result<()> {
        for chunk in Walker::new(source) {
            let chunk = chunk?;
            let entries = match chunk.content {
                // A later SID only ever adds a label.
                Content::Sid(stream) if self.stream.as_ref().is_none_or(|first| first.id() == stream.id()) => {
                    self.stream = Some(stream);
                    continue;
                }
                Content::Page(Page::Leaf(entries)) => entries,
                Content::Meta(meta) => {
                    let tail = meta.tail.clone();
                    if self.meta.as_ref().is_none_or(|known| known.trailer.offset < chunk.offset) {
                        self.meta = Some(*meta);
                    }
                    tail
                }
                _ => continue,
            };
            let before_it = entries.into_iter().filter(|entry| entry.end_offset() <= chunk.offset);
            self.entries.extend(before_it.map(|entry| (entry.offset, entry)));
        }
        Ok(())
    }
}

struct Rescue<'a, S> {
    source: &'a S,
    days: Days,
    /// Where the last sound META ends.
    accounted: u64,
    /// How many records before that are kept, or known to be lost.
    accounted_records: u64,
    /// The spans of its pages that cannot be read.
    holes: Vec<Window>,
    /// The start and end of the payloads that are kept or known to be lost.
    settled: BTreeMap<u64, u64>,
    /// The spans of the RAW samples that are kept, by their format and start.
    samples: BTreeMap<(Vec<u8>, Time), Time>,
    /// The start, length and CRC of the whole records that are kept.
    records: HashSet<(Time, u32, u32)>,
    entries: Vec<Entry>,
    lost: Vec<Window>,
    lost_groups: Vec<Entry>,
    unchecked: Vec<Window>,
    is_open_ended: bool,
}

impl<'a, S: Source> Rescue<'a, S> {
    fn new(source: &'a S, days: Days) -> Self {
        Self {
            source,
            days,
            accounted: 0,
            accounted_records: 0,
            holes: Vec::new(),
            settled: BTreeMap::new(),
            samples: BTreeMap::new(),
            records: HashSet::new(),
            entries: Vec::new(),
            lost: Vec::new(),
            lost_groups: Vec::new(),
            unchecked: Vec::new(),
            is_open_ended: false,
        }
    }

    /// Whether `entry` can be one that is not known yet.
    fn is_missing(&self, entry: &Entry) -> bool {
        let start = entry.summary.start;
        let hole = self.holes.get(self.holes.partition_point(|hole| hole.end <= start));
        (entry.offset >= self.accounted || hole.is_some_and(|hole| hole.contains(start)))
            && self.settled.range(..entry.end_offset()).next_back().is_none_or(|(_, end)| *end <= entry.offset)
    }

    fn settle(&mut self, entry: &Entry) {
        self.settled.insert(entry.offset, entry.end_offset());
        self.accounted_records += if entry.offset < self.accounted { entry.summary.records() } else { 0 };
    }

    fn keep(&mut self, entry: Entry) {
        self.settle(&entry);
        let Summary { format, start, end, .. } = entry.summary;
        match format {
            Format::Points | Format::Keyed { .. } => {}
            Format::Raw { rate, .. } if rate != Rate::INDIVIDUAL => {
                self.samples.insert((key_of(format), start), end);
            }
            _ => {
                self.records.insert((start, entry.len, entry.crc));
            }
        }
        self.entries.push(entry);
    }

    fn take_indexed(&mut self, entry: Entry) -> Result<()> {
        let block = self.source.block(entry.clone()).map(Some).or_else(|error| only_damage(error).map(|_| None))?;
        let blocks = block.and_then(|block| block.expanded().ok());
        if blocks.is_some_and(|blocks| blocks.iter().all(|block| block.check().is_ok())) {
            self.keep(entry);
        } else {
            self.settle(&entry);
            self.lost.push(span_of(&entry));
            self.lost_groups.extend(entry.summary.format.is_keyed().then_some(entry));
        }
        Ok(())
    }

    fn take_unindexed(&mut self, entry: Entry, is_confirmed: bool) {
        let is_repeat = self.records.contains(&(entry.summary.start, entry.len, entry.crc));
        if is_repeat || !self.is_missing(&entry) {
            return;
        }
        if is_confirmed {
            self.keep(entry);
        } else if self.days.contains(entry.summary.start.day()) {
            self.unchecked.push(span_of(&entry));
            self.keep(entry);
        } else {
            // Its time is probably what is damaged.
            self.lost.push(span_of(&entry));
            self.lose_bytes_at(entry.offset);
        }
    }

    fn lose_bytes_at(&mut self, offset: u64) {
        if offset >= self.accounted && self.lost.last() != Some(&self.days.window()) {
            self.lost.push(self.days.window());
        }
    }

    fn take_chunks(&mut self) -> Result<()> {
        let size = self.source.size();
        let end =
            self.source.read(size.saturating_sub(Footer::BYTES as u64), size.min(Footer::BYTES as u64) as usize)?;
        let last_meta = Footer::find(&end).and_then(|footer| size.checked_sub(footer.chunk_bytes.into()));
        let mut walker = Walker::new(self.source);
        let (mut ends_with_meta, mut is_in_any, mut may_be_payload) = (false, true, false);
        for chunk in &mut walker {
            let chunk = chunk?;
            if Some(chunk.offset) == last_meta {
                return Ok(());
            }
            ends_with_meta = matches!(chunk.content, Content::Opaque(META));
            match chunk.content {
                Content::Head(head) => is_in_any = [ANY, KEYED].contains(&head.packet_type),
                Content::Meta(_) => may_be_payload = false,
                Content::Data(in_force) => self.take_data(&chunk, in_force, may_be_payload)?,
                Content::Garbage => self.lose_bytes_at(chunk.offset),
                Content::Sid(_) | Content::Page(_) | Content::Extra(_) | Content::Opaque(_) | Content::Zeros => {}
            }
            // An ANY packet or a blob can hold chunks with sound checksums that are not this stream's.
            may_be_payload |= is_in_any && chunk.problem.is_some() && !matches!(chunk.content, Content::Opaque(_));
        }
        self.is_open_ended = !ends_with_meta;
        if size == 0 || (walker.is_ours() && !ends_with_meta) {
            self.lose_bytes_at(size);
        }
        Ok(())
    }

    fn take_data(&mut self, chunk: &Chunk, in_force: InForce, may_be_payload: bool) -> Result<()> {
        let is_framed = chunk.problem.is_none();
        let mut is_understood = is_framed;
        match unpack(self.source, chunk, in_force) {
            Ok(Unpacked::Whole { entry, is_confirmed }) if is_framed || is_confirmed => {
                self.take_unindexed(entry, is_confirmed && !may_be_payload);
            }
            Ok(Unpacked::Whole { .. }) => {}
            Ok(Unpacked::Samples(samples)) => {
                is_understood &= samples.offset_of(samples.count) == chunk.end;
                for range in self.unsettled(&samples) {
                    for entry in samples.entries(self.source, range)? {
                        self.take_samples(&samples, &entry)?;
                    }
                }
            }
            Err(error) => {
                only_damage(error)?;
                // Our envelopes and the CAPS headers are short, so entries that leave only those out explain it all.
                let indexed: u64 = self.settled.range(chunk.offset..chunk.end).map(|(start, end)| end - start).sum();
                is_understood &= indexed > 0 && chunk.end - chunk.body() <= indexed + LONGEST_DATA_HEADER_BYTES;
            }
        }
        if !is_understood {
            self.lose_bytes_at(chunk.offset);
        }
        Ok(())
    }

    /// The samples of a chunk that no entry covers.
    fn unsettled(&self, samples: &SampleChunk) -> Vec<Range<usize>> {
        let (size, end) = (samples.grid.sample_type.size(), samples.offset_of(samples.count));
        let index = |offset: u64| (offset.clamp(samples.offset, end) - samples.offset) as usize;
        let settled = self.settled.range(samples.offset..end);
        between(settled.map(|(start, end)| index(*start) / size..index(*end).div_ceil(size)), samples.count)
    }

    /// Takes those samples of `entry` that were not there before: a CAPS file may hold chunks that were superseded.
    fn take_samples(&mut self, samples: &SampleChunk, entry: &Entry) -> Result<()> {
        let Summary { format, start, end, phase, .. } = entry.summary;
        let raw = Raw { start, phase, data: self.source.read(entry.offset, entry.len as usize)?, ..samples.grid };
        let key = key_of(format);
        let before = self.samples.range((key.clone(), Time::MIN)..(key.clone(), start)).next_back();
        let others = before.into_iter().chain(self.samples.range((key.clone(), start)..(key, end)));
        let nearest = |time: Time| raw.count_before(time.plus_nanos(-raw.rate.period_nanos() / 2));
        let first = (entry.offset - samples.offset) as usize / raw.sample_type.size();
        for new in between(others.map(|((_, start), end)| nearest(*start)..nearest(*end)), raw.len()) {
            for entry in samples.entries(self.source, first + new.start..first + new.end)? {
                self.take_unindexed(entry, false);
            }
        }
        Ok(())
    }
}

/// A RAW header, or an envelope.
const LONGEST_DATA_HEADER_BYTES: u64 = 16;

/// What sorted `ranges` leave of `0..len`.
fn between(ranges: impl Iterator<Item = Range<usize>>, len: usize) -> Vec<Range<usize>> {
    let mut done = 0;
    let gaps = ranges.chain(std::iter::once(len..len)).map(|range| {
        let gap = done..range.start;
        done = done.max(range.end);
        gap
    });
    gaps.filter(|gap| !gap.is_empty()).collect()
}

fn key_of(format: Format) -> Vec<u8> {
    let mut key = Vec::new();
    format.put(&mut key);
    key
}

fn span_of(entry: &Entry) -> Window {
    span(entry.summary.start, entry.summary.last())
}

fn joined(mut windows: Vec<Window>) -> Vec<Window> {
    windows.sort_by_key(|window| window.start);
    windows.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        kept.end = if touches { kept.end.max(next.end) } else { kept.end };
        touches
    });
    windows
}
