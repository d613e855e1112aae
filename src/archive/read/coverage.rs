//! Which stretches of samples a stream has, put together from the spans of its files.

use super::Reader;
use super::snapshot::Snapshot;
use crate::archive::memory::BufferTable;
use crate::archive::tree::{FileRef, Freshness, files_in, label_in_sid};
use crate::format::{Segmenter, Span};
use crate::model::{
    Channel, Error, Finding, Kind, Packet, Result, Selection, Stamp, StreamId, StreamInfo, Time, Window,
};

/// Bounds the memory of one listing.
const MAX_SPANS: usize = 1 << 20;
/// This many files need no outline.
const FEW_FILES: usize = 32;

impl Reader {
    pub fn time_spans(&self, id: StreamId, window: Window) -> Result<Vec<Span>> {
        let snapshot = self.snapshot(id, window, Packet::MAX_DURATION_NANOS)?;
        let mut parts = Vec::new();
        for file in snapshot.all_files() {
            parts.extend(stored(id, file, window)?);
            if parts.len() > MAX_SPANS {
                return Err(Error::TooLarge(format!("{id} has over {MAX_SPANS} time spans; ask for a shorter time")));
            }
        }
        parts.extend(self.buffered(&snapshot, window));
        parts.sort_by_key(|span| span.start);
        let mut segmenter = Segmenter::by_quality();
        parts.into_iter().for_each(|span| segmenter.add_span(span));
        Ok(segmenter.into_spans())
    }

    pub fn outline(&self, id: StreamId, window: Window) -> Result<Option<Span>> {
        let snapshot = self.snapshot(id, window, Packet::MAX_DURATION_NANOS)?;
        let mut files: Vec<&FileRef> = snapshot.all_files().collect();
        files.sort_by_key(|file| file.days);
        // With late data for the days of a cold file, the first file need not have the first samples.
        if files.len() <= FEW_FILES || files.array_windows().any(|[left, right]| left.days.last >= right.days.first) {
            return Ok(None);
        }
        let (mut files, mut ends) = (files.into_iter(), Vec::new());
        while ends.is_empty()
            && let Some(file) = files.next()
        {
            ends = stored(id, file, window)?;
        }
        ends.extend(self.buffered(&snapshot, window));
        let Some(mut whole) = ends.iter().min_by_key(|span| span.start).copied() else { return Ok(None) };
        ends.iter().for_each(|span| whole.absorb(span));
        for file in files.rev() {
            let trailer = file.meta(id)?.trailer;
            if trailer.last > whole.last {
                stored(id, file, window)?.iter().for_each(|span| whole.absorb(span));
            } else {
                whole.newest = whole.newest.max(trailer.newest);
            }
        }
        Ok(Some(whole))
    }

    fn buffered(&self, snapshot: &Snapshot, window: Window) -> Vec<Span> {
        // Buffered points do not tell their stamps, but none is beyond the horizon.
        let stamped = |span: Span| {
            if span.newest == Stamp::default() {
                Span { newest: self.sequencer.feed().horizon(), ..span }
            } else {
                span
            }
        };
        snapshot.buffered_summaries(window).iter().filter_map(Span::of).filter(has_samples).map(stamped).collect()
    }
}

fn stored(id: StreamId, file: &FileRef, window: Window) -> Result<Vec<Span>> {
    Ok(file.view.spans(file.meta(id)?, window)?.iter().copied().filter(has_samples).collect())
}

fn has_samples(span: &Span) -> bool {
    span.kind != Kind::Any
}

impl Reader {
    pub fn span(&self, channel: Channel) -> Result<Option<Window>> {
        let id = StreamId::Channel(channel);
        let snapshot = self.snapshot_for(Window::EMPTY, id, Window::ALL, Window::ALL)?;
        // A long record of an earlier file can outlast all those of the last.
        let newest = snapshot.files.last().map_or(Time::MIN, |file| file.days.first.start());
        let lasting =
            files_in(&snapshot.files, Window::new(newest, Time::MAX).extended_back(Packet::MAX_DURATION_NANOS));
        let files = snapshot.files.first().into_iter().chain(lasting).chain(&snapshot.cold).chain(&snapshot.parked);
        let filed = files
            .map(|file| file.meta(id).map_or(file.named_span().into(), |meta| (meta.trailer.first, meta.trailer.last)));
        let blocks = snapshot.buffer.blocks_starting_in(Window::ALL);
        let buffered = blocks.map(|block| (block.summary.start, block.summary.last()));
        let ends = filed.chain(buffered).reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
        Ok(ends.map(|(first, last)| Window::new(first, last.plus_nanos(1))))
    }

    /// Opens only the newest files. `None` if the stream has nothing.
    pub fn last_instant(&self, id: StreamId) -> Result<Option<Time>> {
        let mut years = self.catalog.years_in(Window::ALL);
        let snapshot = loop {
            let year = years.pop();
            let select = |buffers: &BufferTable| buffers.select(id, Window::ALL);
            let (snapshot, unlisted) = self.gather(id, year.as_slice(), [Window::ALL; 2], Freshness::Checked, select);
            if let Some(cause) = unlisted.into_iter().find_map(|(_, cause)| cause) {
                return Err(cause);
            }
            let newest_year = snapshot.files.last().map(|file| file.days.first.year());
            if year.is_none() || newest_year >= year || id.is_timeless() {
                break snapshot;
            }
        };
        let buffered = snapshot.buffer.blocks_starting_in(Window::ALL).map(|block| &block.summary);
        let buffered = buffered.map(|summary| listed_time(id, summary.last(), summary.stamp));
        let mut last = buffered.max().max(snapshot.buffer.points().times().last().copied());
        for file in snapshot.files.last().into_iter().chain(snapshot.cold.last()).chain(snapshot.parked.last()) {
            let trailer = file.meta(id)?.trailer;
            last = last.max(Some(listed_time(id, trailer.last, trailer.newest)));
        }
        Ok(last)
    }

    /// `None` if the stream has nothing.
    pub fn describe(&self, id: StreamId, years: &[i32]) -> Option<StreamInfo> {
        let stream = self.buffers.lock().stream(id);
        let (mut snapshot, unlisted) =
            self.gather(id, years, [Window::ALL; 2], Freshness::Checked, |buffers| buffers.select(id, Window::ALL));
        let repeats = snapshot.drop_repeats(Window::ALL, &Selection::All).err();
        let mut errors = Vec::from_iter(unlisted.into_iter().filter_map(|(_, cause)| cause).chain(repeats));
        let times = |first, last, newest| [first, last].map(|time| listed_time(id, time, newest));
        let mut info = StreamInfo::empty(stream);
        for file in snapshot.all_files() {
            (info.files, info.bytes) = (info.files + 1, info.bytes + file.view.len);
            match file.meta(id) {
                Ok(meta) => {
                    let trailer = &meta.trailer;
                    let kinds = Kind::ALL.into_iter().filter(|kind| trailer.holds(*kind));
                    add(&mut info, times(trailer.first, trailer.last, trailer.newest), trailer.records, kinds);
                    info.stream = info.stream.max(meta.stream.clone());
                }
                Err(error) => {
                    add(&mut info, file.named_span(), 0, []);
                    errors.push(error);
                    let named = info.stream.may_lack_label().then(|| label_in_sid(id, file));
                    info.stream = named.flatten().unwrap_or(info.stream);
                }
            }
        }
        let points = snapshot.buffer.points().times();
        if let Some((first, last)) = points.first().zip(points.last()) {
            add(&mut info, [*first, *last], points.len() as u64, [Kind::Points]);
        }
        for summary in snapshot.buffer.blocks_starting_in(Window::ALL).map(|block| &block.summary) {
            add(
                &mut info,
                times(summary.start, summary.last(), summary.stamp),
                summary.records(),
                [summary.format.kind()],
            );
        }
        info.kinds.sort_unstable();
        let is_empty = info.first > info.last;
        if is_empty && errors.is_empty() {
            return None;
        } else if is_empty {
            (info.first, info.last) = Default::default();
        }
        if info.stream.may_lack_label() {
            self.index
                .labels()
                .get(id)
                .map(|known| info.stream = known.unwrap_or(id.into()))
                .unwrap_or_else(|lost| errors.push(lost));
        }
        info.problems = errors.into_iter().map(|error| Finding::of(error, self.env.root()).to_string()).collect();
        Some(info)
    }
}

/// Items without a time tell when they were last written instead.
pub fn listed_time(id: StreamId, time: Time, newest: Stamp) -> Time {
    if id.is_timeless() { newest.time() } else { time }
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
