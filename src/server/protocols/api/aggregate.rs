//! `aggregate` and `latest`: figures of many streams.

use serde::Serialize;

use super::choice::Choice;
use super::failure::explain;
use super::outlet::{CSV, Outlet, PARQUET, finished, response, unwritten};
use super::{Answer, Call, JSON, json_response};
use crate::archive::{Aggregation, Archive, Latest};
use crate::model::{Error, Intervals, Result, Statistic, Stream, Window};
use crate::server::access::Rights;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, PIECE_BYTES, Progress};
use crate::transfer::export::{FigureExporter, ParquetFigures, TextFigures};

/// So many last values are looked up at a time.
const LATEST_AT_ONCE: usize = 1024;

pub(super) async fn aggregate(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (choice, window) = (Choice::of(&mut query, &caller, rights).await?, query.window(Some(Window::ALL))?);
    let every = query.text("every").ok_or_else(|| Error::invalid("the parameter every is missing; write 1h or all"))?;
    let intervals = Intervals::typed(&every, query.text("timezone").as_deref())?;
    let statistics = Statistic::parse_list(query.text("aggregate").as_deref().unwrap_or("mean"))?;
    let content_type = match query.text("format").as_deref() {
        None | Some("json") => JSON,
        Some("csv") => CSV,
        Some("parquet") => PARQUET,
        Some(_) => return Err(Error::invalid("format must be json, csv or parquet").into()),
    };
    query.finish()?;
    let table = move || Table {
        choice: choice.clone(),
        window,
        intervals,
        statistics: statistics.clone(),
        content_type,
        outlet: Outlet::default(),
        begun: None,
    };
    Ok(response(content_type, caller.reply(false, table).await?))
}

struct Table {
    choice: Choice,
    window: Window,
    intervals: Intervals,
    statistics: Vec<Statistic>,
    content_type: &'static str,
    outlet: Outlet,
    begun: Option<(Vec<Stream>, Aggregation, Box<dyn FigureExporter + Send>)>,
}

impl Table {
    fn exporter(&self) -> Result<Box<dyn FigureExporter + Send>> {
        let (outlet, statistics) = (self.outlet.clone(), &self.statistics);
        Ok(match self.content_type {
            CSV => Box::new(TextFigures::csv(outlet, statistics)),
            PARQUET => Box::new(ParquetFigures::new(outlet, statistics).map_err(unwritten)?),
            _ => Box::new(TextFigures::json(outlet, statistics)),
        })
    }
}

impl BodyWriter for Table {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let begun = match self.begun.take() {
            Some(begun) => begun,
            None => {
                let streams = self.choice.streams(archive, self.window)?;
                let ids = streams.iter().map(Stream::id).collect();
                (streams, archive.aggregate_within(ids, self.window, &self.intervals, &limit.hook())?, self.exporter()?)
            }
        };
        let (streams, bins, exporter) = self.begun.insert(begun);
        self.outlet.fill(piece, || {
            let Some(bin) = bins.next().transpose()? else { return finished(exporter.finish()) };
            let stream = streams.get(bin.stream).ok_or_else(|| Error::internal("a bin has no stream"))?;
            exporter.write(stream, &bin.figures(&self.statistics)).map(|()| Progress::More).map_err(unwritten)
        })
    }
}

pub(super) async fn latest(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let choice = Choice::of(&mut query, &caller, rights.clone()).await?;
    query.finish()?;
    let rows = move || LatestRows {
        choice: choice.clone(),
        rights: rights.clone(),
        streams: None,
        found: Vec::new().into_iter(),
        rows: 0,
    };
    Ok(json_response(caller.reply(false, rows).await?.unwrap_or_default()))
}

#[derive(Serialize)]
struct LatestRow {
    stream: Option<Stream>,
    #[serde(flatten)]
    latest: Option<Latest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

struct LatestRows {
    choice: Choice,
    rights: Rights,
    /// Those that are not looked up yet. `None` before the first step.
    streams: Option<std::vec::IntoIter<Stream>>,
    found: std::vec::IntoIter<LatestRow>,
    rows: u64,
}

impl LatestRows {
    /// A stream that cannot be read says so in its row, and leaves the others alone.
    fn look_up(&self, streams: Vec<Stream>, archive: &Archive, limit: &WorkLimit) -> Result<Vec<LatestRow>> {
        let found = archive.latest_of(&Vec::from_iter(streams.iter().map(Stream::id)), &limit.hook())?;
        let row = |(stream, found): (Stream, Result<Option<Latest>>)| match found.transpose()? {
            Ok(latest) => Some(LatestRow { stream: Some(stream), latest: Some(latest), error: None }),
            Err(error) => {
                Some(LatestRow { stream: Some(stream), latest: None, error: Some(explain(&error, &self.rights)) })
            }
        };
        Ok(streams.into_iter().zip(found).filter_map(row).collect())
    }
}

impl BodyWriter for LatestRows {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let streams = match &mut self.streams {
            Some(streams) => streams,
            none => {
                let streams = self.choice.streams(archive, Window::EMPTY)?;
                // A year that cannot be listed may hide further streams, and holds up none of the others.
                let unlisted = archive.check_searched(Window::ALL).err().filter(|_| self.choice.is_search());
                let row = |error| LatestRow { stream: None, latest: None, error: Some(explain(&error, &self.rights)) };
                self.found = Vec::from_iter(unlisted.map(row)).into_iter();
                none.insert(streams.into_iter())
            }
        };
        if self.found.len() == 0 {
            let streams = Vec::from_iter(streams.take(LATEST_AT_ONCE));
            if streams.is_empty() {
                piece.extend_from_slice(if self.rows == 0 { b"[\n]\n" } else { b"\n]\n" });
                return Ok(Progress::Done);
            }
            self.found = self.look_up(streams, archive, limit)?.into_iter();
        }
        while piece.len() < PIECE_BYTES
            && let Some(row) = self.found.next()
        {
            piece.extend_from_slice(if self.rows == 0 { b"[\n" } else { b",\n" });
            serde_json::to_writer(&mut *piece, &row).map_err(|cause| unwritten(cause.into()))?;
            self.rows += 1;
        }
        Ok(Progress::More)
    }
}
