//! The one rule for what is continuous, a gap or an overlap. It needs only what the index holds.

use super::mseed::Quality;
use super::{Format, Summary};
use crate::model::{Coverage, Kind, NANOS_PER_DAY, NANOS_PER_SECOND, Segment, Stamp, Time};

/// Rates that differ by less than this part are the same rate.
const RATE_TOLERANCE: f64 = 1e-4;
/// How many simultaneous segments a block is tried against.
pub const MAX_OPEN_SEGMENTS: usize = 64;

/// Continuous data: one block, or several that were joined.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub kind: Kind,
    pub quality: Quality,
    /// 0 for data without a rate.
    pub hertz: f64,
    pub start: Time,
    /// The time of the last sample.
    pub last: Time,
    /// Where the next sample is due; for data without a rate, the last time.
    pub end: Time,
    pub samples: u64,
    pub newest: Stamp,
}

impl Span {
    /// `None` for a block without samples, which covers nothing, and for keyed data.
    pub fn of(summary: &Summary) -> Option<Self> {
        let Summary { format, start, end, count, stamp, .. } = *summary;
        let period_nanos = end.nanos_since(start).checked_div(count.into()).filter(|_| !format.is_keyed())?;
        let hertz = hertz_of(summary);
        let last = if hertz == 0.0 { end } else { end.plus_nanos(-period_nanos) };
        let (kind, quality) = (format.kind(), format.quality());
        Some(Self { kind, quality, hertz, start, last, end, samples: count.into(), newest: stamp })
    }

    /// Whether `hertz` counts as the same rate.
    pub fn has_rate(&self, hertz: f64) -> bool {
        self.hertz == hertz || (1.0 - self.hertz / hertz).abs() < RATE_TOLERANCE
    }

    /// Whether data that begins at `start` follows on, with no gap and no overlap.
    pub fn leads_to(&self, start: Time) -> bool {
        if self.hertz == 0.0 {
            return !day_lies_between(self.end, start);
        }
        start.nanos_since(self.end).saturating_abs() <= half_sample_nanos(self.hertz)
    }

    /// Takes in a span that starts no earlier.
    pub fn absorb(&mut self, later: &Self) {
        (self.last, self.end) = (self.last.max(later.last), self.end.max(later.end));
        (self.samples, self.newest) = (self.samples.saturating_add(later.samples), self.newest.max(later.newest));
    }
}

/// Joins the blocks of one stream, given in order of their start, into segments.
///
/// Evenly spaced samples continue a segment if they start within half a sample of its end. Data without a rate has no
/// expected next sample, so it shows a gap only where a whole UTC day is empty, and never an overlap.
#[derive(Default)]
pub struct Segmenter {
    spans: Vec<Span>,
    by_quality: bool,
}

impl Segmenter {
    /// One that never joins data of different quality.
    pub fn by_quality() -> Self {
        Self { spans: Vec::new(), by_quality: true }
    }

    pub fn add(&mut self, summary: &Summary) {
        if let Some(span) = Span::of(summary) {
            self.add_span(span);
        }
    }

    pub fn add_span(&mut self, next: Span) {
        let continues = |span: &Span| {
            span.kind == next.kind
                && (!self.by_quality || span.quality == next.quality)
                && span.has_rate(next.hertz)
                && span.leads_to(next.start)
        };
        match self.spans.iter_mut().rev().take(MAX_OPEN_SEGMENTS).find(|span| continues(span)) {
            Some(span) => span.absorb(&next),
            None => self.spans.push(next),
        }
    }

    /// The stretches that have data, in order of their start.
    pub fn into_spans(self) -> Vec<Span> {
        self.spans
    }

    /// The segments, each after the gap or overlap that precedes it.
    pub fn finish(self) -> Vec<Segment> {
        let mut all = Vec::new();
        let mut furthest: Option<Segment> = None;
        for Span { kind, start, end, hertz, samples, .. } in self.spans {
            let segment = Segment { coverage: Coverage::Data, kind, start, end, hertz, samples };
            all.extend(furthest.as_ref().and_then(|before| between(before, &segment)));
            if furthest.as_ref().is_none_or(|before| before.end <= segment.end) {
                furthest = Some(segment.clone());
            }
            all.push(segment);
        }
        all
    }
}

fn hertz_of(summary: &Summary) -> f64 {
    match summary.format {
        Format::Raw { rate, .. } => rate.hertz(),
        Format::MiniSeed { .. } if summary.end > summary.start => {
            let exact =
                f64::from(summary.count) * NANOS_PER_SECOND as f64 / summary.end.nanos_since(summary.start) as f64;
            // The end was rounded to the nanosecond, which shows beyond the seventh digit.
            let scale = 10_f64.powi(6 - exact.log10().floor() as i32);
            (exact * scale).round() / scale
        }
        _ => 0.0,
    }
}

fn half_sample_nanos(hertz: f64) -> i64 {
    (NANOS_PER_SECOND as f64 / 2.0 / hertz) as i64
}

fn day_lies_between(end: Time, start: Time) -> bool {
    start.nanos_since(end.day().end()) >= NANOS_PER_DAY
}

fn between(before: &Segment, after: &Segment) -> Option<Segment> {
    let apart_nanos = after.start.nanos_since(before.end);
    let (coverage, start, end) = if before.hertz == 0.0 || after.hertz == 0.0 {
        day_lies_between(before.end, after.start).then_some((Coverage::Gap, before.end, after.start))?
    } else if apart_nanos > half_sample_nanos(before.hertz) {
        (Coverage::Gap, before.end, after.start)
    } else if apart_nanos < -half_sample_nanos(before.hertz) {
        (Coverage::Overlap, after.start, before.end.min(after.end))
    } else {
        return None;
    };
    let samples = (end.nanos_since(start) as f64 / NANOS_PER_SECOND as f64 * before.hertz).round() as u64;
    Some(Segment { coverage, start, end, samples, ..*before })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Records of 10 samples at 10 Hz, starting at these milliseconds.
    fn listing(starts_ms: &[i64]) -> Vec<(Coverage, i64, i64, u64)> {
        let mut segmenter = Segmenter::default();
        for start_ms in starts_ms {
            let start = Time::from_nanos(start_ms * 1_000_000);
            let format = Format::MiniSeed { publication_version: 2 };
            let end = start.plus_nanos(NANOS_PER_SECOND);
            segmenter.add(&Summary { format, start, end, count: 10, ..Summary::default() });
        }
        let ms = |time: Time| time.nanos() / 1_000_000;
        segmenter.finish().iter().map(|row| (row.coverage, ms(row.start), ms(row.end), row.samples)).collect()
    }

    #[test]
    fn jitter_of_half_a_sample_is_continuous() {
        assert_eq!(listing(&[0, 1050, 2000]), [(Coverage::Data, 0, 3000, 30)]);
    }

    #[test]
    fn more_than_half_a_sample_is_a_gap() {
        assert_eq!(
            listing(&[0, 1051]),
            [(Coverage::Data, 0, 1000, 10), (Coverage::Gap, 1000, 1051, 1), (Coverage::Data, 1051, 2051, 10)]
        );
    }

    #[test]
    fn interleaved_copies_are_two_segments_and_one_overlap() {
        assert_eq!(
            listing(&[0, 300, 1000, 1300, 2000]),
            [(Coverage::Data, 0, 3000, 30), (Coverage::Overlap, 300, 2300, 20), (Coverage::Data, 300, 2300, 20)]
        );
    }
}
