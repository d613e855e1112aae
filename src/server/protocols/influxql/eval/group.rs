//! Puts series in the groups of `GROUP BY`.

use std::collections::BTreeMap;

use super::{Table, Track};
use crate::model::Result;
use crate::server::protocols::influxql::catalog::{Series, tag};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::Plan;
use crate::server::protocols::influxql::scalar::Text;

/// A measurement, and a value for each of the plan's dimensions.
pub type Key = (Text, Vec<Text>);

pub struct Group<'a> {
    pub key: Key,
    pub members: Vec<Member<'a>>,
    /// One for each of the plan's calls.
    pub tracks: Vec<Track>,
}

pub struct Member<'a> {
    pub tags: &'a [(Text, Text)],
    pub rows: Rows<'a>,
    /// Whether the condition has to be tried on each row.
    pub is_filtered: bool,
}

#[derive(Clone, Copy)]
pub enum Rows<'a> {
    Stored(&'a Series),
    /// The result of this subquery.
    Computed(&'a Plan, &'a Table),
}

/// In order, and cut by `SLIMIT` and `SOFFSET`. `inner` has the tables of each subquery.
pub fn groups<'a>(context: &Context, plan: &'a Plan, inner: &'a [Vec<Table>]) -> Result<Vec<Group<'a>>> {
    let stored = plan.catalog.series.iter().map(|series| (&series.measurement, &series.tags, Rows::Stored(series)));
    let computed = plan.subqueries.iter().zip(inner).flat_map(|(subquery, tables)| {
        tables.iter().map(move |table| (&table.name, &table.tags, Rows::Computed(subquery, table)))
    });
    let (cost, empty) = (plan.condition.as_ref().map_or(0, |condition| condition.cost()), Text::default());
    let mut measurements = BTreeMap::<&Text, BTreeMap<Vec<Text>, Vec<Member>>>::new();
    for (name, tags, rows) in stored.chain(computed) {
        context.work(cost)?;
        context.hold(size_of::<Member>() + 3 * plan.dimensions.len() * size_of::<Text>())?;
        let verdict = plan.condition.as_ref().map_or(Some(true), |condition| condition.decide(tags));
        if verdict != Some(false) {
            let values = plan.dimensions.iter().map(|key| tag(tags, key).unwrap_or(&empty).clone()).collect();
            let member = Member { tags, rows, is_filtered: verdict.is_none() };
            measurements.entry(name).or_default().entry(values).or_default().push(member);
        }
    }
    let mut groups = Vec::new();
    for (name, of_name) in measurements {
        for (values, members) in plan.series.of(of_name) {
            context.hold(2 * plan.calls.len() * size_of::<Track>())?;
            groups.push(Group { key: (name.clone(), values), members, tracks: vec![Track::new(); plan.calls.len()] });
        }
    }
    Ok(groups)
}
