//! Reads a file by its plan: once as a rehearsal where a row could still stop the import, and once for good.

use std::collections::BTreeMap;

use super::body::{Body, When};
use super::layout::Layout;
use super::scan::Plan;
use super::series::{self, Series};
use super::{Example, Fault, number, shorten};
use crate::model::{Error, Rate, Result, Time, Value};
use crate::transfer::import::{Feed, ImportOptions, Input, PIECE_POINTS, Place};

const MAX_STREAMS: usize = 1 << 20;

pub struct Loader<'a> {
    input: &'a Input,
    layout: &'a Layout,
    options: &'a ImportOptions,
    plan: &'a Plan,
    sources: Vec<RowsOfStream>,
    /// Indexes into `sources` by the cell in the column of streams, which is empty if there is none.
    names: BTreeMap<String, usize>,
}

/// The rows that name the same stream.
struct RowsOfStream {
    /// One for each column of the plan.
    series: Vec<Series>,
    previous: Option<Time>,
}

/// A good row.
struct Placed {
    time: Time,
    previous: Option<Time>,
    source: usize,
}

impl<'a> Loader<'a> {
    pub fn new(input: &'a Input, layout: &'a Layout, options: &'a ImportOptions, plan: &'a Plan) -> Self {
        Self { input, layout, options, plan, sources: Vec::new(), names: BTreeMap::new() }
    }

    /// Fails if [`Self::load`] would, or if the times do not keep to `--rate`.
    pub fn rehearse(mut self) -> Result<()> {
        if !self.plan.timing.has_clock_changes() && self.options.rate.is_none() && self.layout.stream_column.is_none() {
            return Ok(());
        }
        let mut body = Body::open(self.input, self.layout, self.options)?;
        let (rate, mut even_lead, mut first_uneven) = (self.options.rate, 0_i64, None);
        while let Some(when) = body.next()? {
            if let Ok(Placed { time, previous: Some(previous), .. }) = self.place(&body, when)?
                && let Some(rate) = rate
            {
                let is_even = is_one_step(rate, previous, time);
                even_lead += if is_even { 1 } else { -1 };
                if !is_even {
                    Example::keep_first(&mut first_uneven, body.row.line, &body.time_text);
                }
            }
        }
        match (rate, first_uneven) {
            (Some(rate), Some(example)) if even_lead < 0 => Err(Error::invalid(format!(
                "most times, such as {example}, do not follow the one before at {rate} samples a second; correct \
                 --rate, or leave it out to keep every time as written"
            ))),
            _ => Ok(()),
        }
    }

    pub fn load(mut self, feed: &mut Feed) -> Result<()> {
        let (layout, plan, path) = (self.layout, self.plan, self.input.path());
        let mut body = Body::open(self.input, layout, self.options)?;
        let (mut held, mut last_time) = (0, None);
        while let Some(when) = body.next()? {
            let line = Place::Line(body.row.line);
            let Placed { time, source, .. } = match self.place(&body, when)? {
                Ok(placed) => placed,
                Err(reason) => {
                    feed.skip(path, line, reason);
                    continue;
                }
            };
            // A sink drops what an earlier packet brought, so rows that repeat each other must share a packet.
            if last_time.replace(time) != Some(time) && held >= PIECE_POINTS {
                held = 0;
                self.hand_over(feed)?;
                feed.progress_to(body.bytes_read());
            }
            let series = self.sources.get_mut(source).into_iter().flat_map(|source| &mut source.series);
            for (&(column, cell_type), series) in plan.columns.iter().zip(series) {
                let cell = body.row.cell(column);
                if let Some(value) = cell_type.parse(cell, plan.decimal) {
                    // A request to a server has to hold what is handed over together.
                    held += 1 + if let Value::Text(text) = &value { text.len() / 16 } else { 0 };
                    series.push(time, value);
                } else if !number::is_missing(cell) {
                    let kind = cell_type.in_words();
                    feed.skip(path, line, format!("{:?} in {} is not {kind}", shorten(cell), layout.describe(column)));
                }
            }
        }
        self.hand_over(feed)
    }

    /// The inner error is a bad row's reason.
    fn place(&mut self, body: &Body, when: Result<When, String>) -> Result<Result<Placed, String>> {
        match when.map_err(Fault::Row).and_then(|when| self.try_place(body, when)) {
            Ok(placed) => Ok(Ok(placed)),
            Err(Fault::Row(reason)) => Ok(Err(reason)),
            Err(Fault::File(reason)) => Err(Error::invalid(format!("line {}: {reason}", body.row.line))),
        }
    }

    fn try_place(&mut self, body: &Body, when: When) -> Result<Placed, Fault> {
        let source = self.source(self.layout.stream_column.map_or("", |column| body.row.cell(column)))?;
        let previous = self.sources.get(source).and_then(|source| source.previous);
        let time = match when {
            When::Exact(time) => time,
            When::Written(written) => {
                self.plan.timing.instant(written, previous).map_err(|fault| fault.about(&body.time_text))?
            }
        };
        if let Some(source) = self.sources.get_mut(source) {
            source.previous = Some(time);
        }
        Ok(Placed { time, previous, source })
    }

    fn source(&mut self, name: &str) -> Result<usize, Fault> {
        if let Some(index) = self.names.get(name) {
            return Ok(*index);
        }
        if self.sources.len() * self.plan.columns.len() >= MAX_STREAMS {
            return Err(Fault::File(
                "the file names over a million streams; check --stream-column, or split it".into(),
            ));
        }
        let columns = self.plan.naming.streams(name)?.into_iter().zip(&self.plan.columns);
        let series = columns.map(|(stream, (_, kind))| Series::new(stream, *kind, self.options)).collect();
        self.names.insert(name.to_owned(), self.sources.len());
        self.sources.push(RowsOfStream { series, previous: None });
        Ok(self.sources.len() - 1)
    }

    fn hand_over(&mut self, feed: &mut Feed) -> Result<()> {
        for series in self.sources.iter_mut().flat_map(|source| &mut source.series) {
            let packets = series.take()?;
            if !packets.is_empty() {
                feed.packets(&series.stream, packets)?;
            }
        }
        Ok(())
    }
}

fn is_one_step(rate: Rate, previous: Time, time: Time) -> bool {
    time.nanos_since(previous).abs_diff(rate.period_nanos()) <= series::tolerance_nanos(rate)
}
