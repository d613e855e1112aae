//! The `SHOW` statements, which answer from the catalog.

use std::collections::{BTreeMap, BTreeSet};

use regex_lite::Regex;

use super::catalog::{self, Catalog, Series, look_up_latest};
use super::context::Context;
use super::eval::Table;
use super::plan::{Binder, Clock, Schema};
use super::reply::{Outcome, push_escaped, push_tags};
use super::scalar::{Kind, Scalar, Text, text};
use super::syntax::{Matcher, Measurement, Show, Subject};
use crate::archive::SampleReader;
use crate::model::{Error, Result, Window};

/// The rows of each table, sorted and without repeats.
type Listing = BTreeMap<Text, BTreeSet<Vec<Text>>>;

pub fn run(context: &Context, show: &Show) -> Result<Outcome> {
    context.prepare_to_read(&[], Window::ALL)?;
    let database = show.database.as_deref().unwrap_or(context.database);
    let mut listing = Listing::new();
    let mut list = |name: &Text, row: Vec<Text>| {
        let bytes = row.iter().map(|cell| cell.len() + 2 * size_of::<String>()).sum();
        context.hold(if listing.entry(name.clone()).or_default().insert(row) { bytes } else { 0 })
    };
    let columns: &[&str] = match &show.subject {
        Subject::Databases => {
            let names = catalog::databases(context)?.into_iter().map(|name| Scalar::Text(text(name)));
            context.archive.check_searched(Window::ALL)?;
            return Ok(outcome(&["name"], vec![table(text("databases"), names.collect())]));
        }
        Subject::RetentionPolicies => return catalog::required(database).map(|_| retention_policies()),
        Subject::Measurements => {
            let name = text("measurements");
            chosen(context, show, database)?
                .series
                .into_iter()
                .try_for_each(|series| list(&name, vec![series.measurement]))?;
            &["name"]
        }
        Subject::Series => {
            let name = Text::default();
            chosen(context, show, database)?.series.iter().try_for_each(|series| list(&name, vec![key_of(series)]))?;
            &["key"]
        }
        Subject::FieldKeys => {
            for ((measurement, field), kind) in field_kinds(context, chosen(context, show, database)?)? {
                list(&measurement, vec![text(field), text(kind.to_string())])?;
            }
            &["fieldKey", "fieldType"]
        }
        Subject::TagKeys => {
            for Series { measurement, tags, .. } in chosen(context, show, database)?.series {
                tags.into_iter().try_for_each(|(key, _)| list(&measurement, vec![key]))?;
            }
            &["tagKey"]
        }
        Subject::TagValues { keys, is_negated } => {
            let mut verdicts = BTreeMap::new();
            for Series { measurement, tags, .. } in chosen(context, show, database)?.series {
                for (key, value) in tags {
                    context.work(keys.len())?;
                    let matches = || keys.iter().any(|wanted| wanted.matches(&key));
                    if *verdicts.entry(key.clone()).or_insert_with(matches) != *is_negated {
                        list(&measurement, vec![key, value])?;
                    }
                }
            }
            &["key", "value"]
        }
    };
    let tables =
        listing.into_iter().map(|(name, rows)| table(name, show.rows.of(rows).flatten().map(Scalar::Text).collect()));
    Ok(outcome(columns, tables.filter(|table| !table.values.is_empty()).collect()))
}

fn table(name: Text, values: Vec<Scalar>) -> Table {
    Table { name, values, ..Table::default() }
}

fn outcome(columns: &[&str], tables: Vec<Table>) -> Outcome {
    Outcome { time_name: None, columns: columns.iter().map(|name| (*name).into()).collect(), tables, zone: None }
}

/// The one that InfluxDB gives a new database. It keeps everything.
fn retention_policies() -> Outcome {
    let texts = ["autogen", "0s", "168h0m0s"].map(|cell| Scalar::Text(text(cell)));
    let row = texts.into_iter().chain([Scalar::Integer(1), Scalar::Boolean(true)]).collect();
    outcome(&["name", "duration", "shardGroupDuration", "replicaN", "default"], vec![table(Text::default(), row)])
}

/// The series that `FROM` and `WHERE` ask for.
fn chosen(context: &Context, show: &Show, database: &str) -> Result<Catalog> {
    let every = Regex::new("").map_err(|cause| Error::internal(cause.to_string()))?;
    let every = [Measurement { database: None, name: Matcher::Regex(every) }];
    let mut catalog =
        Catalog::load(context, database, if show.measurements.is_empty() { &every } else { &*show.measurements })?;
    let clock = Clock { now: context.now, zone: None };
    let (range, condition) = show.condition.as_ref().map_or(Ok((Window::ALL, None)), |all| clock.split(all))?;
    context.archive.check_searched(range)?;
    // A name that is both a tag and a field means the tag here.
    let mut schema = Schema::of(&catalog);
    schema.fields.retain(|name, _| !schema.tags.contains(name));
    let condition =
        condition.map(|condition| Binder { schema, ..Binder::default() }.condition(&condition)).transpose()?;
    if let Some(condition) = condition {
        if condition.reads_fields() {
            return Err(Error::invalid("a condition on a field is not supported in SHOW"));
        }
        let cost = condition.cost();
        keep(&mut catalog, |series| context.work(cost).map(|()| condition.decide(&series.tags) == Some(true)))?;
    }
    if range != Window::ALL {
        look_up_latest(context, catalog.series.iter_mut().flat_map(|series| &mut series.streams).collect(), range)?;
        keep(&mut catalog, |series| has_samples(context, series, range))?;
    }
    Ok(catalog)
}

fn keep(catalog: &mut Catalog, is_kept: impl Fn(&Series) -> Result<bool>) -> Result<()> {
    for series in std::mem::take(&mut catalog.series) {
        if is_kept(&series)? {
            catalog.series.push(series);
        }
    }
    Ok(())
}

fn has_samples(context: &Context, series: &Series, range: Window) -> Result<bool> {
    for stream in &series.streams {
        let Some((latest, _)) = stream.latest.as_ref().filter(|(latest, _)| *latest >= range.start) else { continue };
        let read = || context.archive.query_within(stream.id, range, &context.limit.hook()).map(SampleReader);
        if range.contains(*latest) || read()?.next().transpose()?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// By measurement and field.
fn field_kinds(context: &Context, mut catalog: Catalog) -> Result<BTreeMap<(Text, String), Kind>> {
    look_up_latest(context, catalog.series.iter_mut().flat_map(|series| &mut series.streams).collect(), Window::EMPTY)?;
    let mut kinds = BTreeMap::new();
    for series in &catalog.series {
        for stream in series.streams.iter().filter(|stream| stream.kind != Kind::Unknown) {
            let Some(field) = catalog.fields.get_index(stream.field) else { continue };
            let known = kinds.entry((series.measurement.clone(), field.clone())).or_insert(stream.kind);
            *known = stream.kind.min(*known);
        }
    }
    Ok(kinds)
}

/// As a line of the line protocol begins.
fn key_of(series: &Series) -> Text {
    let mut key = String::new();
    push_escaped(&mut key, &series.measurement, &[',', ' ']);
    push_tags(&mut key, &series.tags);
    text(key)
}
