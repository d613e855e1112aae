//! From the spans of a channel to the rows of a listing.

use super::check_held;
use crate::archive::Archive;
use crate::format::mseed::Quality;
use crate::format::{MAX_OPEN_SEGMENTS, Span};
use crate::model::{Channel, NANOS_PER_MICRO, Result, StreamId, Time, Window};
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::fdsn::request::{Availability, Detail, Layout, Merge, Order};

/// Data that is listed together. What the request merges is `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Datasource {
    pub channel: Channel,
    pub quality: Option<Quality>,
    pub hertz: Option<f64>,
}

/// A time span, or an extent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub source: Datasource,
    pub earliest: Time,
    pub latest: Time,
    pub updated: Time,
    /// `None` if they were not counted.
    pub spans: Option<usize>,
    /// Whether only some may read it.
    pub is_restricted: bool,
}

/// Adds the rows of one channel to `rows`.
pub(super) fn collect(
    archive: &Archive,
    request: &Availability,
    channel: Channel,
    windows: &[Window],
    limit: &WorkLimit,
    rows: &mut Vec<Row>,
) -> Result<()> {
    let (id, merge, mut found) = (StreamId::Channel(channel), request.merge, Vec::new());
    let source_of = |span: &Span| Datasource {
        channel,
        quality: (!merge.quality).then_some(span.quality),
        hertz: (!merge.rate).then_some(span.hertz),
    };
    let mut rates = Rates::default();
    for window in windows {
        limit.step()?;
        if needs_only_outline(request)
            && let Some(outline) = archive.coverage(id, *window)?.outline()?
        {
            found.push(Row { spans: None, ..Row::of(source_of(&outline), &outline, *window) });
            continue;
        }
        let mut spans = archive.coverage(id, *window)?.spans()?;
        spans.retain(|span| request.common.wants(span.quality));
        spans.iter_mut().for_each(|span| rates.unify(span));
        spans.sort_by(|left, right| source_of(left).order(&source_of(right)));
        for of_source in spans.chunk_by(|left, right| source_of(left) == source_of(right)) {
            found.extend(merged(of_source, merge).iter().map(|span| Row::of(source_of(span), span, *window)));
        }
        check_held(rows.len() + found.len())?;
    }
    found.sort_by(|left, right| left.source.order(&right.source));
    if request.detail == Detail::Extents {
        found.dedup_by(|later, earlier| earlier.extend(later));
    }
    // JSON nests the spans in their datasource.
    if request.format != Layout::Json || request.detail == Detail::Extents {
        found.sort_by_key(|row| row.earliest);
    }
    rows.append(&mut found);
    Ok(())
}

/// Whether the request needs nothing that only the indexes hold: no quality, no rate and no count.
fn needs_only_outline(Availability { common, detail, merge, order, .. }: &Availability) -> bool {
    let counts = matches!(order, Order::FewestSpans | Order::MostSpans);
    *detail == Detail::Extents && merge.quality && merge.rate && common.wants_every_quality() && !counts
}

/// `spans` are those of one datasource, in order of their start.
fn merged(spans: &[Span], merge: Merge) -> Vec<Span> {
    let mut merged: Vec<Span> = Vec::new();
    for next in spans {
        let joins = |span: &Span| match next.start.nanos_since(span.last) {
            _ if span.hertz > 0.0 && span.leads_to(next.start) => true,
            apart_nanos if next.start <= span.end => merge.overlap || (1..=merge.gap_nanos).contains(&apart_nanos),
            apart_nanos => apart_nanos <= merge.gap_nanos,
        };
        match merged.iter_mut().rev().take(MAX_OPEN_SEGMENTS).find(|span| joins(span)) {
            Some(span) => span.absorb(next),
            None => merged.push(*next),
        }
    }
    merged
}

/// The rates of a channel that were seen so far.
#[derive(Default)]
struct Rates(Vec<f64>);

impl Rates {
    /// Gives rates that count as the same one value, so that a drifting clock makes one datasource.
    fn unify(&mut self, span: &mut Span) {
        match self.0.iter().rev().take(MAX_OPEN_SEGMENTS).find(|hertz| span.has_rate(**hertz)) {
            Some(hertz) => span.hertz = *hertz,
            None => self.0.push(span.hertz),
        }
    }
}

impl Datasource {
    /// Within one channel.
    fn order(&self, other: &Self) -> std::cmp::Ordering {
        let hertz = |source: &Self| source.hertz.unwrap_or_default();
        self.quality.cmp(&other.quality).then(hertz(self).total_cmp(&hertz(other)))
    }
}

impl Row {
    /// Cut to the window, and widened to whole microseconds so that asking for it gives every sample.
    fn of(source: Datasource, span: &Span, window: Window) -> Self {
        let latest = span.last.min(window.end.plus_nanos(-1));
        let earliest = span.start.max(window.start).min(latest).floor_to_micros();
        let latest = latest.plus_nanos(NANOS_PER_MICRO - 1).floor_to_micros();
        Self { source, earliest, latest, updated: span.newest.time(), spans: Some(1), is_restricted: false }
    }

    /// Takes in `other`, if it is of the same datasource.
    fn extend(&mut self, other: &Self) -> bool {
        if self.source != other.source {
            return false;
        }
        (self.earliest, self.latest) = (self.earliest.min(other.earliest), self.latest.max(other.latest));
        self.updated = self.updated.max(other.updated);
        self.spans = self.spans.zip(other.spans).map(|(these, those)| these + those);
        true
    }
}
