//! The rows of one series: the samples of its streams joined by time, or the result of a subquery.

use std::ops::Range;

use super::Table;
use super::group::{Member, Rows};
use crate::archive::SampleReader;
use crate::format::Columns;
use crate::model::{Result, Time, Window};
use crate::server::protocols::influxql::catalog::{Series, tag};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Node, Plan, Row};
use crate::server::protocols::influxql::scalar::Scalar;

/// A reader holds a decoded block and a snapshot.
const READER_BYTES: usize = 32 << 10;

pub struct Scan<'a> {
    pub context: &'a Context<'a>,
    pub plan: &'a Plan,
    /// There is a row wherever one of these slots has a value.
    pub leading: &'a [usize],
    pub window: Window,
    /// Rows after so many are left out where that saves reading.
    pub enough: Option<usize>,
}

impl Scan<'_> {
    /// Visits the rows that meet the condition. They are in order of time, except where records overlap.
    pub fn rows(&self, member: &Member, mut visit: impl FnMut(Time, &[Scalar]) -> Result<()>) -> Result<()> {
        let Self { context, plan, .. } = self;
        let condition = plan.condition.as_ref().filter(|_| member.is_filtered);
        let mut slots = Vec::from_iter(plan.references.iter().map(|reference| {
            let value = tag(member.tags, &reference.name).filter(|_| reference.is_tag);
            value.map_or(Scalar::Null, |value| Scalar::Text(value.clone()))
        }));
        context.work(slots.len())?;
        let mut needed =
            Vec::from_iter(plan.selected.iter().map(|(slot, _)| *slot).chain(self.leading.iter().copied()));
        needed.extend(0..condition.map_or(0, |_| plan.condition_slots));
        needed.sort_unstable();
        needed.dedup();
        let cost = needed.len() + condition.map_or(0, Node::cost);
        let mut offer = |time, slots: &[Scalar]| {
            context.work(cost)?;
            let is_met =
                condition.is_none_or(|condition| condition.holds(Row { tags: member.tags, slots, calls: &[] }));
            if is_met { visit(time, slots).map(|()| true) } else { Ok(false) }
        };
        match member.rows {
            Rows::Stored(series) => self.stored(series, &needed, &mut slots, &mut offer),
            Rows::Computed(subquery, table) => self.computed(subquery, table, &needed, &mut slots, &mut offer),
        }
    }

    fn stored(
        &self,
        series: &Series,
        needed: &[usize],
        slots: &mut [Scalar],
        offer: &mut impl FnMut(Time, &[Scalar]) -> Result<bool>,
    ) -> Result<()> {
        let (mut cursors, mut end, mut rows) = (Vec::new(), self.window.end, 0);
        for slot in needed {
            let Some(stream) = self.plan.fields.get(*slot).and_then(|field| series.stream((*field)?)) else { continue };
            self.context.hold(READER_BYTES)?;
            let packets = self.context.archive.query_within(stream.id, self.window, &self.context.limit.hook())?;
            let leads = self.leading.contains(slot);
            let mut cursor = Cursor { slot: *slot, leads, reader: SampleReader(packets), packet: None, head: None };
            cursor.advance(end)?;
            cursors.push(cursor);
        }
        let mut latest = Time::MIN;
        while let Some(time) = cursors.iter().filter(|cursor| cursor.leads).filter_map(Cursor::time).min() {
            for cursor in &mut cursors {
                let value = cursor.take(time, end)?;
                if let Some(slot) = slots.get_mut(cursor.slot) {
                    *slot = value;
                }
            }
            if offer(time, slots)? {
                (rows, latest) = (rows + 1, latest.max(time));
                end = if Some(rows) == self.enough { latest.plus_nanos(1) } else { end };
            }
        }
        self.context.release(cursors.len() * READER_BYTES);
        Ok(())
    }

    fn computed(
        &self,
        subquery: &Plan,
        table: &Table,
        needed: &[usize],
        slots: &mut [Scalar],
        offer: &mut impl FnMut(Time, &[Scalar]) -> Result<bool>,
    ) -> Result<()> {
        let column = |slot: &usize| {
            let reference = self.plan.references.get(*slot).filter(|reference| !reference.is_tag)?;
            Some((*slot, subquery.columns.iter().position(|column| column.name == reference.name)?))
        };
        self.context.work(needed.len() * subquery.columns.len())?;
        let columns = Vec::from_iter(needed.iter().filter_map(column));
        // The row of a window has the time of its start, which may lie before the range.
        let first = self.plan.grid.map_or(Time::MIN, |grid| grid.intervals.around(self.window.start).start);
        let rows = table.times.iter().zip(table.values.chunks(subquery.columns.len().max(1)));
        for (time, values) in rows.filter(|(time, _)| **time >= first) {
            for (slot, column) in &columns {
                if let Some((slot, value)) = slots.get_mut(*slot).zip(values.get(*column)) {
                    slot.clone_from(value);
                }
            }
            // Beside a subquery's fields, a statement that has no calls also gets the rows in which they are null.
            if self.plan.calls.is_empty() && !columns.is_empty()
                || self.leading.iter().any(|slot| slots.get(*slot).is_some_and(|value| !value.is_null()))
            {
                offer(*time, slots)?;
            }
        }
        Ok(())
    }
}

/// A place in the samples of one stream.
struct Cursor {
    slot: usize,
    leads: bool,
    reader: SampleReader,
    /// With the samples that are left of it.
    packet: Option<(Columns, Range<usize>)>,
    head: Option<(Time, Scalar)>,
}

impl Cursor {
    fn time(&self) -> Option<Time> {
        self.head.as_ref().map(|(time, _)| *time)
    }

    /// The value at `time`. Those before it are passed over.
    fn take(&mut self, time: Time, end: Time) -> Result<Scalar> {
        while let Some((found, value)) = self.head.take_if(|(found, _)| *found <= time) {
            self.advance(end)?;
            if found == time {
                return Ok(value);
            }
        }
        Ok(Scalar::Null)
    }

    /// Finds the next value before `end`. Packets are in the order of their first samples.
    fn advance(&mut self, end: Time) -> Result<()> {
        loop {
            if let Some((columns, rest)) = &mut self.packet {
                let timed = rest.map(|index| (columns.time_of(index), index)).take_while(|(time, _)| *time < end);
                let mut values =
                    timed.filter_map(|(time, index)| Some((time, Scalar::from(columns.numbers().0.value(index)?))));
                self.head = values.find(|(_, value)| !value.is_null());
                if self.head.is_some() {
                    return Ok(());
                }
            }
            let Some(columns) = self.reader.next().transpose()? else { return Ok(()) };
            let rest = columns.numbers().1;
            if columns.time_of(rest.start) >= end {
                return Ok(());
            }
            self.packet = Some((columns, rest));
        }
    }
}

/// What a function takes of `value`. Among numbers, as in the engine, a boolean is 1 or 0 and text is nothing.
pub fn operand(value: Option<&Scalar>, is_numeric: bool) -> Option<Scalar> {
    match value? {
        Scalar::Null => None,
        Scalar::Text(_) if is_numeric => None,
        Scalar::Boolean(value) if is_numeric => Some(Scalar::Integer((*value).into())),
        value => Some(value.clone()),
    }
}
