//! Gives each row its instant and its streams. Every pass after the first does so in the same way.

use foldhash::HashMap;

use super::Fault;
use super::body::{Body, When};
use super::layout::Layout;
use super::scan::Plan;
use super::summer::{RowOrder, Trail};
use crate::model::{Error, Result, Stream, Time};
use crate::transfer::spreadsheet;

const MAX_STREAMS: usize = 1 << 20;

pub struct Placer<'a> {
    layout: &'a Layout,
    plan: &'a Plan,
    order: RowOrder,
    pub sources: Vec<Source>,
    /// Indexes into `sources` by the cells in the columns of streams, which is empty if there are none.
    names: HashMap<String, usize>,
    name: String,
}

/// The rows that name the same streams.
pub struct Source {
    /// One for each column of the plan.
    pub streams: Vec<Stream>,
    trail: Trail,
}

/// A good row.
pub struct Placed {
    pub time: Time,
    pub previous: Option<Time>,
    /// Sources are numbered in the order of their first rows.
    pub source: usize,
}

impl<'a> Placer<'a> {
    pub fn new(layout: &'a Layout, plan: &'a Plan, order: RowOrder) -> Self {
        Self { layout, plan, order, sources: Vec::new(), names: HashMap::default(), name: String::new() }
    }

    /// The inner error is a bad row's reason.
    #[inline]
    pub fn place(&mut self, body: &Body, when: Result<When, String>) -> Result<Result<Placed, String>> {
        match when.map_err(Fault::Row).and_then(|when| self.try_place(body, when)) {
            Ok(placed) => Ok(Ok(placed)),
            Err(Fault::Row(reason)) => Ok(Err(reason)),
            Err(Fault::File(reason)) => Err(Error::invalid(format!("line {}: {reason}", body.row.line))),
        }
    }

    fn try_place(&mut self, body: &Body, when: When) -> Result<Placed, Fault> {
        let source =
            if self.layout.key_columns.is_empty() && !self.sources.is_empty() { 0 } else { self.source(body)? };
        let trail = &mut self.sources.get_mut(source).ok_or_else(|| Fault::row("the row names no stream"))?.trail;
        let time = match when {
            When::Exact(time) => time,
            When::Written(written) => {
                self.plan.timing.instant(written, trail).map_err(|fault| fault.about(&body.time_text))?
            }
        };
        Ok(Placed { time, previous: trail.previous.replace(time), source })
    }

    fn source(&mut self, body: &Body) -> Result<usize, Fault> {
        self.name.clear();
        for column in &self.layout.key_columns {
            self.name.push_str(spreadsheet::unguard(body.row.cell(*column)));
            self.name.push('/');
        }
        self.name.pop();
        if let Some(index) = self.names.get(&self.name) {
            return Ok(*index);
        }
        if self.sources.len() * self.plan.columns.len().max(1) >= MAX_STREAMS {
            return Err(Fault::File(
                "the file names over a million streams; check --stream-column, or split it".into(),
            ));
        }
        let is_named = self.layout.key_columns.iter().any(|column| !body.row.cell(*column).is_empty());
        let streams = self.plan.naming.streams(if is_named { &self.name } else { "" })?;
        self.names.insert(self.name.clone(), self.sources.len());
        self.sources.push(Source { streams, trail: Trail::new(self.order) });
        Ok(self.sources.len() - 1)
    }
}
