//! What each day of a stream holds, from the indexes alone, one file at a time.

use std::collections::BTreeMap;

use super::Reader;
use super::coverage::CoverageReader;
use super::packets::check_has_packets;
use crate::archive::tree::FileRef;
use crate::file::Lookup;
use crate::format::{Span, Summary};
use crate::model::{Day, Days, Error, Kind, Packet, Result, StreamId, Window};

/// Bounds the memory of one calendar.
const MAX_SPANS: usize = 1 << 18;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CoveredDay {
    /// How much of the day evenly spaced samples cover.
    pub covered_nanos: i64,
    /// How many gaps between those begin on it.
    pub gaps: u64,
    /// Points, and other records without a rate, that start on it.
    pub records: u64,
    /// Whether the index of one of its files cannot be read.
    pub is_damaged: bool,
}

/// A calendar in the making, of the stream as it was when it began.
pub struct Calendar {
    /// Its window is of whole days.
    coverage: CoverageReader,
    files_done: usize,
    days: BTreeMap<Day, CoveredDay>,
    /// Those with a rate.
    spans: Vec<Span>,
}

impl Calendar {
    pub fn new(reader: &Reader, id: StreamId, window: Window) -> Result<Self> {
        check_has_packets(id)?;
        let window = Days { first: window.start.day(), last: window.end.plus_nanos(-1).day() }.window();
        let coverage = reader.coverage_of(reader.lasting_snapshot(id, window, Packet::MAX_DURATION_NANOS)?, window);
        let (buffered, spans) =
            (coverage.snapshot.buffered_summaries(window), coverage.buffered_spans().filter(has_rate).collect());
        let mut calendar = Self { coverage, files_done: 0, days: BTreeMap::new(), spans };
        buffered.iter().filter(|summary| lacks_rate(summary)).for_each(|summary| calendar.count(summary));
        Ok(calendar)
    }

    /// Reads the index of one file. False once all are read.
    pub fn advance(&mut self) -> Result<bool> {
        let Some(file) = self.coverage.snapshot.all_files().nth(self.files_done).cloned() else { return Ok(false) };
        self.files_done += 1;
        match self.add_file(&file) {
            Err(Error::Damaged { .. }) => {
                for (day, _) in parts_by_day(file.days.window(), self.coverage.window) {
                    self.days.entry(day).or_default().is_damaged = true;
                }
            }
            other => other?,
        }
        if self.spans.len() > MAX_SPANS {
            return Err(Error::TooLarge(format!("there are over {MAX_SPANS} gaps; ask for a shorter time")));
        }
        Ok(true)
    }

    fn add_file(&mut self, file: &FileRef) -> Result<()> {
        let (meta, spans) = (file.meta(self.coverage.snapshot.id())?, self.coverage.file_spans(file)?);
        self.spans.extend(spans.iter().copied().filter(has_rate));
        // Spans are remembered, but those without a rate do not tell how their records fall on the days.
        if !spans.iter().all(has_rate) {
            for entry in Lookup::new(file.view.clone(), meta, self.coverage.window).only(lacks_rate) {
                self.count(&entry?.summary);
            }
        }
        Ok(())
    }

    fn count(&mut self, summary: &Summary) {
        if self.coverage.window.contains(summary.start) {
            self.days.entry(summary.start.day()).or_default().records += summary.records();
        }
    }

    /// The days that have anything. Call it once.
    pub fn finish(&mut self) -> BTreeMap<Day, CoveredDay> {
        self.spans.sort_by_key(|span| span.start);
        let mut furthest: Option<&Span> = None;
        for span in &self.spans {
            let from = match furthest {
                Some(before) if before.leads_to(span.start) || span.start < before.end => before.end,
                Some(before) => {
                    // A gap that begins at midnight is the next day's, and that may be one without data.
                    self.days.entry(before.end.day()).or_default().gaps += 1;
                    span.start
                }
                None => span.start,
            };
            for (day, nanos) in parts_by_day(Window::new(from, span.end), self.coverage.window) {
                self.days.entry(day).or_default().covered_nanos += nanos;
            }
            furthest = furthest.filter(|before| before.end > span.end).or(Some(span));
        }
        self.days.retain(|_, day| day.covered_nanos > 0 || day.records > 0 || day.is_damaged);
        std::mem::take(&mut self.days)
    }
}

fn has_rate(span: &Span) -> bool {
    span.hertz > 0.0
}

fn lacks_rate(summary: &Summary) -> bool {
    summary.format.kind() == Kind::Any || Span::of(summary).is_some_and(|span| !has_rate(&span))
}

/// How many nanoseconds of `stretch` fall on each day of `window`.
fn parts_by_day(stretch: Window, window: Window) -> impl Iterator<Item = (Day, i64)> {
    let (start, end) = (stretch.start.max(window.start), stretch.end.min(window.end));
    std::iter::successors(Some(start), |from| Some(from.day().end()))
        .take_while(move |from| *from < end)
        .map(move |from| (from.day(), from.day().end().min(end).nanos_since(from)))
}
