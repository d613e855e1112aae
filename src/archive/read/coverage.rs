//! Telling what a stream covers, from the METAs and indexes of a snapshot. No sample is read.

use std::sync::Arc;

use super::Reader;
use super::packets::StepHook;
use super::snapshot::Snapshot;
use crate::archive::tree::{FileRef, files_in, label_in_sid};
use crate::format::{Format, Segmenter, Span};
use crate::model::{Error, Kind, Packet, Result, Segment, Stamp, StreamId, StreamInfo, Time, ValueType, Window};

/// Bounds the memory of one listing.
const MAX_SPANS: usize = 1 << 20;
/// This many files need no outline.
const FEW_FILES: usize = 32;

/// A stream as it was at one moment, and the window that is asked about.
pub struct CoverageReader {
    pub(super) snapshot: Snapshot,
    pub(super) window: Window,
    /// No buffered record has a later stamp.
    horizon: Stamp,
}

/// Which files an extent is taken from, besides the buffer. The fewer they are, the less it costs.
#[derive(Clone, Copy)]
pub enum Depth {
    /// The newest of each layer, which tell the last time.
    Newest,
    /// Those that can have the first or the last time.
    Ends,
    All,
}

impl Reader {
    pub fn coverage(&self, id: StreamId, window: Window) -> Result<CoverageReader> {
        Ok(self.coverage_of(self.snapshot(id, window, Packet::MAX_DURATION_NANOS)?, window))
    }

    pub fn coverage_of(&self, snapshot: Snapshot, window: Window) -> CoverageReader {
        CoverageReader { snapshot, window, horizon: self.sequencer.feed().horizon() }
    }
}

impl CoverageReader {
    /// The segments, gaps and overlaps of all blocks, in time order.
    pub fn segments(&self, step: &StepHook) -> Result<Vec<Segment>> {
        let buffered = self.snapshot.buffered_summaries(self.window);
        let (mut buffered, mut segmenter) = (buffered.iter().peekable(), Segmenter::default());
        for stored in self.snapshot.summaries(self.window) {
            let stored = step().and(stored)?;
            while let Some(earlier) = buffered.next_if(|summary| summary.start < stored.start) {
                segmenter.add(earlier);
            }
            segmenter.add(&stored);
        }
        buffered.for_each(|summary| segmenter.add(summary));
        Ok(segmenter.finish())
    }

    /// The continuous stretches of samples, by quality, in order of their start.
    pub fn spans(&self) -> Result<Vec<Span>> {
        let mut parts = Vec::new();
        for file in self.snapshot.all_files() {
            parts.extend(self.file_spans(file)?.iter().copied().filter(has_samples));
            if parts.len() > MAX_SPANS {
                let id = self.snapshot.id();
                return Err(Error::TooLarge(format!("{id} has over {MAX_SPANS} time spans; ask for a shorter time")));
            }
        }
        parts.extend(self.buffered_spans().filter(has_samples));
        parts.sort_by_key(|span| span.start);
        let mut segmenter = Segmenter::by_quality();
        parts.into_iter().for_each(|span| segmenter.add_span(span));
        Ok(segmenter.into_spans())
    }

    /// All of [`CoverageReader::spans`] as one, from just the indexes at both ends. Only its times and its stamp hold
    /// for the whole. `None` if there is nothing, or if the files are so few that all may as well be read.
    pub fn outline(&self) -> Result<Option<Span>> {
        let mut files = Vec::from_iter(self.snapshot.all_files());
        files.sort_by_key(|file| file.days);
        // With late data for the days of a cold file, the first file need not have the first samples.
        if files.len() <= FEW_FILES || files.array_windows().any(|[left, right]| left.days.last >= right.days.first) {
            return Ok(None);
        }
        let spans_of =
            |file| self.file_spans(file).map(|spans| Vec::from_iter(spans.iter().copied().filter(has_samples)));
        let (mut files, mut ends) = (files.into_iter(), Vec::new());
        while ends.is_empty()
            && let Some(file) = files.next()
        {
            ends = spans_of(file)?;
        }
        ends.extend(self.buffered_spans().filter(has_samples));
        let Some(mut whole) = ends.iter().min_by_key(|span| span.start).copied() else { return Ok(None) };
        ends.iter().for_each(|span| whole.absorb(span));
        for file in files.rev() {
            let trailer = file.meta(self.snapshot.id())?.trailer;
            if trailer.last > whole.last {
                spans_of(file)?.iter().for_each(|span| whole.absorb(span));
            } else {
                whole.newest = whole.newest.max(trailer.newest);
            }
        }
        Ok(Some(whole))
    }

    /// The ends and the totals, from METAs alone, and why some could not be read. Such a file covers the days in its
    /// name. Without any record, the first time is after the last.
    pub fn extent(&self, depth: Depth) -> (StreamInfo, Vec<Error>) {
        let (Snapshot { cold, files, parked, buffer, .. }, id) = (&self.snapshot, self.snapshot.id());
        let chosen: Vec<&FileRef> = match depth {
            Depth::Newest => [cold, files, parked].into_iter().filter_map(|layer| layer.last()).collect(),
            Depth::Ends => {
                // A long record of an earlier file can outlast all those of the last.
                let newest = files.last().map_or(Time::MIN, |file| file.days.first.start());
                let lasting = files_in(files, Window::new(newest, Time::MAX).extended_back(Packet::MAX_DURATION_NANOS));
                files.first().into_iter().chain(lasting).chain(cold).chain(parked).collect()
            }
            Depth::All => self.snapshot.all_files().collect(),
        };
        // Items without a time tell when they were last written instead.
        let times = |first, last, newest: Stamp| if id.is_timeless() { [newest.time(); 2] } else { [first, last] };
        let (mut info, mut errors) = (StreamInfo::empty(id.into()), Vec::new());
        let mut newest = buffer.newest();
        for file in chosen {
            (info.files, info.bytes) = (info.files + 1, info.bytes + file.view.len);
            match file.meta(id) {
                Ok(meta) => {
                    let trailer = &meta.trailer;
                    let kinds = Kind::ALL.into_iter().filter(|kind| trailer.holds(*kind));
                    add(&mut info, times(trailer.first, trailer.last, trailer.newest), trailer.records, kinds);
                    info.stream = info.stream.max(meta.stream.clone());
                    info.types.extend(ValueType::ALL.into_iter().filter(|value_type| trailer.holds_type(*value_type)));
                    newest = newest.max(trailer.newest);
                }
                Err(error) => {
                    add(&mut info, file.named_span(), 0, []);
                    errors.push(error);
                    let named = info.stream.may_lack_label().then(|| label_in_sid(id, file));
                    info.stream = named.flatten().unwrap_or(info.stream);
                }
            }
        }
        let points = buffer.points().times();
        if let Some((first, last)) = points.first().zip(points.last()) {
            add(&mut info, [*first, *last], points.len() as u64, [Kind::Points]);
        }
        for summary in buffer.blocks_starting_in(Window::ALL).map(|block| &block.summary) {
            let ends = times(summary.start, summary.last(), summary.stamp);
            add(&mut info, ends, summary.records(), [summary.format.kind()]);
        }
        let runs = self.snapshot.buffered_summaries(Window::ALL).into_iter().filter(|run| run.format == Format::Points);
        info.types.extend(runs.map(|run| run.value_type));
        info.types.sort_unstable();
        info.types.dedup();
        info.received = (newest > Stamp::default()).then(|| newest.time());
        info.kinds.sort_unstable();
        (info, errors)
    }

    /// A file that lies wholly inside the window has its index read only the first time.
    pub(super) fn file_spans(&self, file: &FileRef) -> Result<Arc<[Span]>> {
        file.view.spans(file.meta(self.snapshot.id())?, self.window)
    }

    pub(super) fn buffered_spans(&self) -> impl Iterator<Item = Span> {
        // Buffered points do not tell their stamps.
        let stamped =
            |span: Span| if span.newest == Stamp::default() { Span { newest: self.horizon, ..span } } else { span };
        self.snapshot.buffered_summaries(self.window).into_iter().filter_map(|summary| Span::of(&summary)).map(stamped)
    }
}

fn has_samples(span: &Span) -> bool {
    span.kind != Kind::Any
}

fn add(info: &mut StreamInfo, [first, last]: [Time; 2], records: u64, kinds: impl IntoIterator<Item = Kind>) {
    (info.first, info.last) = (info.first.min(first), info.last.max(last));
    info.records = info.records.saturating_add(records);
    for kind in kinds {
        if !info.kinds.contains(&kind) {
            info.kinds.push(kind);
        }
    }
}
