//! From a `SELECT` to a [`Plan`]: which streams, which range and windows, and which functions. It reads no samples.

mod bind;
mod call;
mod columns;
mod node;
mod time;

use std::collections::BTreeSet;

use chrono_tz::Tz;

pub use self::bind::{Binder, Reference, Schema};
pub use self::call::{Call, Reducer, Transform};
pub use self::node::{Node, Row};
pub use self::time::{Clock, Grid, intersection};
use super::catalog::{Catalog, look_up_latest};
use super::context::Context;
use super::scalar::{Kind, Text, text};
use super::syntax::{Expr, Fill, Select, Slice, Source};
use crate::model::{Error, Intervals, Result, Window};

pub struct Plan {
    /// Only the series whose tags may meet the condition.
    pub catalog: Catalog,
    pub subqueries: Vec<Plan>,
    /// Those of the condition come first.
    pub references: Vec<Reference>,
    /// For each reference, its position among the catalog's fields.
    pub fields: Vec<Option<usize>>,
    pub condition: Option<Node>,
    pub condition_slots: usize,
    pub range: Window,
    pub grid: Option<Grid>,
    /// The tags of `GROUP BY`, sorted.
    pub dimensions: Vec<Text>,
    pub calls: Vec<Call>,
    /// The slots that columns use outside of any call.
    pub selected: Vec<(usize, Kind)>,
    pub time_name: String,
    pub columns: Vec<Column>,
    pub fill: Fill,
    pub is_descending: bool,
    pub rows: Slice,
    pub series: Slice,
    pub zone: Option<Tz>,
}

pub struct Column {
    pub name: String,
    pub node: Node,
    pub kind: Kind,
}

/// What a subquery takes over from the statement around it.
struct Outer {
    range: Window,
    grid: Option<Grid>,
    dimensions: BTreeSet<Text>,
    is_descending: bool,
}

impl Plan {
    pub fn new(context: &Context, select: &Select) -> Result<Self> {
        Self::within(context, select, None)
    }

    fn within(context: &Context, select: &Select, outer: Option<&Outer>) -> Result<Self> {
        let zone = select.zone.as_ref().map(|name| Intervals::whole().in_zone(name)).transpose()?;
        let clock = Clock { now: context.now, zone: zone.and_then(|intervals| intervals.zone()) };
        let (range, condition) = select.condition.as_ref().map_or(Ok((Window::ALL, None)), |all| clock.split(all))?;
        let (own_grid, named, wildcards) = dimensions(select, clock)?;
        let has_own_interval = own_grid.is_some();
        let mut scope =
            Outer { range, grid: own_grid, dimensions: named, is_descending: select.is_descending == Some(true) };
        if let Some(outer) = outer {
            scope.inherit(outer, select)?;
        }

        let (mut catalog, subqueries, schema) = sources(context, select, &scope)?;
        let interval_nanos = scope.grid.as_ref().map(|grid| grid.nanos);
        let mut binder = Binder { schema, interval_nanos, has_own_interval, ..Binder::default() };
        let condition = condition.map(|condition| binder.condition(&condition)).transpose()?;
        let condition_slots = binder.references.len();
        choose_streams(context, &mut catalog, &mut binder.schema, select, condition.as_ref(), scope.range)?;

        let mut ungrouped = Vec::new();
        for key in &binder.schema.tags {
            context.work(wildcards.len())?;
            if wildcards.iter().any(|wildcard| !matches!(wildcard, Expr::Regex(regex) if !regex.is_match(key))) {
                scope.dimensions.insert(key.clone());
            } else if wildcards.is_empty()
                && !select.dimensions.iter().any(|expr| matches!(expr, Expr::Name(name, _) if *name == **key))
            {
                ungrouped.push(key.clone());
            }
        }
        let columns = columns::bind(context, &mut binder, &select.fields, &ungrouped)?;
        check(select, &binder, &columns)?;
        let field = |reference: &Reference| catalog.fields.get_index_of(&reference.name).filter(|_| !reference.is_tag);
        let time_alias = select.fields.iter().find(|field| field.expr.is_time()).and_then(|field| field.alias.clone());
        Ok(Self {
            fields: binder.references.iter().map(field).collect(),
            catalog,
            subqueries,
            references: binder.references.into_iter().collect(),
            condition,
            condition_slots,
            range,
            grid: scope.grid,
            dimensions: scope.dimensions.into_iter().collect(),
            calls: binder.calls.into_iter().collect(),
            selected: binder.selected.into_iter().collect(),
            time_name: time_alias.unwrap_or_else(|| "time".into()),
            columns,
            // The statement around it would pass over empty windows anyway.
            fill: if outer.is_some() && select.fill == Fill::Null { Fill::None } else { select.fill.clone() },
            is_descending: scope.is_descending,
            rows: select.rows,
            series: select.series,
            zone: clock.zone,
        })
    }

    /// Whether a row has the time of the point that was selected, and not that of its window.
    pub fn keeps_times(&self) -> bool {
        self.grid.is_none() && matches!(self.calls.as_slice(), [call] if call.is_selector())
    }
}

impl Outer {
    fn inherit(&mut self, outer: &Self, select: &Select) -> Result<()> {
        if select.is_descending.is_some_and(|own| own != outer.is_descending) {
            return Err(Error::invalid("subqueries must be ordered in the same direction as the query itself"));
        }
        self.range = intersection(self.range, outer.range);
        self.grid = self.grid.or(outer.grid);
        self.dimensions.extend(outer.dimensions.iter().cloned());
        self.is_descending = outer.is_descending;
        Ok(())
    }
}

/// The windows, the named tags, and the wildcards of `GROUP BY`.
fn dimensions(select: &Select, clock: Clock) -> Result<(Option<Grid>, BTreeSet<Text>, Vec<&Expr>)> {
    let (mut grid, mut named, mut wildcards) = (None, BTreeSet::new(), Vec::new());
    for dimension in &select.dimensions {
        match dimension {
            Expr::Call(name, arguments) if name == "time" && grid.is_none() => grid = Some(clock.grid(arguments)?),
            Expr::Name(name, _) if !dimension.is_time() => drop(named.insert(text(name))),
            Expr::Wildcard(_) | Expr::Regex(_) => wildcards.push(dimension),
            _ => return Err(Error::invalid("GROUP BY takes tags and one time(DURATION)")),
        }
    }
    Ok((grid, named, wildcards))
}

fn sources(context: &Context, select: &Select, scope: &Outer) -> Result<(Catalog, Vec<Plan>, Schema)> {
    let (mut measurements, mut subqueries) = (Vec::new(), Vec::new());
    for source in &select.sources {
        match source {
            Source::Measurement(measurement) => measurements.push(measurement),
            Source::Subquery(inner) => subqueries.push(Plan::within(context, inner, Some(scope))?),
        }
    }
    context.prepare_to_read(&[], scope.range)?;
    let catalog = Catalog::load(context, context.database, measurements)?;
    // A year that cannot be listed may have streams that the catalog lacks.
    context.archive.check_searched(scope.range)?;
    let mut schema = Schema::of(&catalog);
    for subquery in &subqueries {
        subquery.columns.iter().for_each(|column| schema.add_field(&column.name, column.kind));
        schema.tags.extend(subquery.dimensions.iter().cloned());
    }
    Ok((catalog, subqueries, schema))
}

/// Drops the series whose tags fail the condition, and finds the types of the selected fields.
fn choose_streams(
    context: &Context,
    catalog: &mut Catalog,
    schema: &mut Schema,
    select: &Select,
    condition: Option<&Node>,
    range: Window,
) -> Result<()> {
    let (cost, mut dropped) = (condition.map_or(0, Node::cost), Vec::new());
    for series in std::mem::take(&mut catalog.series) {
        context.work(cost)?;
        let fails = condition.is_some_and(|condition| condition.decide(&series.tags) == Some(false));
        if fails { &mut dropped } else { &mut catalog.series }.push(series);
    }
    let mentioned = columns::mentioned(&select.fields);
    let is_mentioned = |name: &String| mentioned.as_ref().is_none_or(|names| names.contains(name.as_str()));
    let is_wanted = Vec::from_iter(catalog.fields.iter().map(is_mentioned));
    let (mut lacks_stream, mut streams, kept) = (is_wanted.clone(), Vec::new(), catalog.series.len());
    for (position, series) in catalog.series.iter_mut().chain(&mut dropped).enumerate() {
        for stream in &mut series.streams {
            // A field that none of the chosen series has takes its type from another.
            let is_first = lacks_stream.get_mut(stream.field).is_some_and(std::mem::take);
            if is_first || (position < kept && is_wanted.get(stream.field) == Some(&true)) {
                streams.push(stream);
            }
        }
    }
    look_up_latest(context, streams, range)?;
    for stream in catalog.series.iter().chain(&dropped).flat_map(|series| &series.streams) {
        if let Some(name) = catalog.fields.get_index(stream.field).filter(|_| stream.kind != Kind::Unknown) {
            schema.add_field(name, stream.kind);
        }
    }
    Ok(())
}

/// Refuses the columns that cannot share a row.
fn check(select: &Select, binder: &Binder, columns: &[Column]) -> Result<()> {
    let (calls, has_fields) = (&binder.calls, !binder.selected.is_empty());
    let has = |wanted: fn(&Reducer) -> bool| calls.iter().any(|call| call.reducer.as_ref().is_some_and(wanted));
    let problem = if select.fields.iter().all(|field| field.expr.is_time()) {
        "at least 1 non-time field must be queried"
    } else if columns.is_empty() {
        return Ok(());
    } else if calls.is_empty() && binder.has_own_interval {
        "GROUP BY requires at least one aggregate function"
    } else if calls.is_empty() && matches!(select.fill, Fill::None | Fill::Linear) {
        "fill(none) and fill(linear) must be used with a function"
    } else if calls.len() > 1 && has(|reducer| matches!(reducer, Reducer::Top { .. } | Reducer::Distinct)) {
        "top(), bottom() and distinct() cannot be combined with other functions"
    } else if has_fields && !calls.iter().all(Call::is_selector) {
        "mixing aggregate and non-aggregate queries is not supported"
    } else if has_fields && calls.len() > 1 {
        "mixing multiple selector functions with tags or fields is not supported"
    } else {
        return Ok(());
    };
    Err(Error::invalid(problem))
}
