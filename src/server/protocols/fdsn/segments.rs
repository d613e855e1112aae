//! `minimumlength` and `longestonly`: choosing continuous segments, and telling which records are theirs.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::request::Dataselect;
use crate::archive::{Archive, Unparsed};
use crate::format::{MAX_OPEN_SEGMENTS, Span};
use crate::model::{Channel, Kind, Packet, Result, StreamId, Time, Window};

/// The chosen segments of one window, in order of their start.
pub(super) struct Segments(VecDeque<Segment>);

struct Segment {
    span: Span,
    /// The record that was last found to be part of it.
    latest: Option<Span>,
}

impl Segments {
    /// The segments of one of a channel's windows that are long enough.
    pub fn long_enough(archive: &Archive, request: &Dataselect, channel: Channel, window: Window) -> Result<Self> {
        let mut spans = archive.coverage(StreamId::Channel(channel), window)?.spans()?;
        spans.retain(|span| request.common.wants(span.quality) && nanos_inside(span, window) >= request.minimum_nanos);
        Ok(Self(spans.into_iter().map(|span| Segment { span, latest: None }).collect()))
    }

    /// Drops all but the first of the longest, and gives its length.
    pub fn keep_longest(&mut self, window: Window) -> Option<i64> {
        let longest = self.0.drain(..).min_by_key(|segment| Reverse(nanos_inside(&segment.span, window)))?;
        let nanos = nanos_inside(&longest.span, window);
        self.0.push_back(longest);
        Some(nanos)
    }

    /// Whether the window's next packet is part of a segment.
    pub fn take(&mut self, packet: &Unparsed) -> bool {
        match packet {
            Unparsed::MiniSeed(block) => Span::of(&block.summary).is_some_and(|record| self.take_record(record)),
            Unparsed::Other(Packet::Raw(raw)) => self.cover(Kind::Raw, raw.start()),
            Unparsed::Other(Packet::Points(points)) => {
                points.times().first().is_some_and(|first| self.cover(Kind::Points, *first))
            }
            Unparsed::Other(_) => false,
        }
    }

    /// Records may overlap, so it is not enough that one lies within a segment: it must be the next in it.
    fn take_record(&mut self, record: Span) -> bool {
        let is_next = |Segment { span, latest }: &Segment| {
            (span.kind, span.quality) == (record.kind, record.quality)
                && span.has_rate(record.hertz)
                && record.end <= span.end
                && latest.map_or(span.start == record.start, |latest| latest.leads_to(record.start))
        };
        self.around(record.start)
            .find(|segment| is_next(segment))
            .map(|segment| segment.latest = Some(record))
            .is_some()
    }

    fn cover(&mut self, kind: Kind, time: Time) -> bool {
        self.around(time).any(|segment| segment.span.kind == kind && time <= segment.span.last)
    }

    /// The segments that may hold `time`, which never goes back.
    fn around(&mut self, time: Time) -> impl Iterator<Item = &mut Segment> {
        while self.0.pop_front_if(|segment| segment.span.end < time).is_some() {}
        let begun = self.0.partition_point(|segment| segment.span.start <= time);
        self.0.range_mut(..begun).rev().take(MAX_OPEN_SEGMENTS)
    }
}

fn nanos_inside(span: &Span, window: Window) -> i64 {
    span.end.min(window.end).nanos_since(span.start.max(window.start))
}
