//! Which stretches of samples a stream has, put together from the spans of its files.

use super::snapshot::Snapshot;
use crate::archive::engine::Engine;
use crate::archive::tree::FileRef;
use crate::format::{Segmenter, Span};
use crate::model::{Error, Kind, Packet, Result, Stamp, StreamId, Window};

/// Bounds the memory of one listing.
const MAX_SPANS: usize = 1 << 20;
/// This many files need no outline.
const FEW_FILES: usize = 32;

impl Engine {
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
            if span.newest == Stamp::default() { Span { newest: self.feed.horizon(), ..span } } else { span }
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
