//! Joins the tracks of a group by time, and computes the columns of each row.

use super::group::Key;
use super::{Table, Track, release};
use crate::model::{Result, Time};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Plan, Row};
use crate::server::protocols::influxql::scalar::{Kind, Scalar};
use crate::server::protocols::influxql::syntax::Fill;

/// Room for more is made only as they are counted against the limit.
const MAX_RESERVED_VALUES: usize = 1 << 16;

/// `None` if it has no rows.
pub fn table(context: &Context, plan: &Plan, (name, values): Key, tracks: Vec<Track>) -> Result<Option<Table>> {
    tracks.iter().for_each(|track| release(context, track));
    let longest = tracks.iter().map(Vec::len).max().unwrap_or(0);
    if longest == 0 {
        return Ok(None);
    }
    let mut table = Table { name, tags: plan.dimensions.iter().cloned().zip(values).collect(), ..Table::default() };
    let rows = plan.rows.of(0..longest).count();
    table.times.reserve_exact(rows);
    table.values.reserve_exact(rows.saturating_mul(plan.columns.len()).min(MAX_RESERVED_VALUES));
    let mut tracks = Vec::from_iter(tracks.into_iter().map(|track| track.into_iter().peekable()));
    let kinds = Vec::from_iter(plan.calls.iter().map(|call| call.result_kind()));
    let (mut calls, mut slots) = (vec![Scalar::Null; kinds.len()], vec![Scalar::Null; plan.references.len()]);
    let cost: usize = plan.columns.iter().map(|column| column.node.cost()).sum();
    for row in 0..plan.rows.end().unwrap_or(usize::MAX) {
        let times = tracks.iter_mut().filter_map(|track| Some(track.peek()?.time));
        let Some(time) = (if plan.is_descending { times.max() } else { times.min() }) else { break };
        for (position, track) in tracks.iter_mut().enumerate() {
            let point = track.next_if(|point| point.time == time);
            let (value, mut own) = point.map(|point| (point.value, point.slots)).unwrap_or_default();
            if let Some((place, kind)) = calls.get_mut(position).zip(kinds.get(position)) {
                put(place, value, *kind, &plan.fill);
            }
            for (slot, kind) in &plan.selected {
                if let Some(place) = slots.get_mut(*slot) {
                    put(place, own.get_mut(*slot).map(std::mem::take).unwrap_or_default(), *kind, &plan.fill);
                }
            }
        }
        if row >= plan.rows.offset {
            let mut bytes = size_of::<Time>();
            table.times.push(time);
            table.values.extend(plan.columns.iter().map(|column| {
                let value = match column.node.value(Row { tags: &[], slots: &slots, calls: &calls }) {
                    Scalar::Float(value) => Scalar::finite(value),
                    value => value,
                };
                bytes += value.bytes();
                value
            }));
            context.hold(bytes)?;
        }
        context.work(cost)?;
    }
    Ok((!table.times.is_empty()).then_some(table))
}

/// `fill()` also stands in for a value that a row lacks while another column has one.
fn put(place: &mut Scalar, value: Scalar, kind: Kind, fill: &Fill) {
    match (fill, value) {
        (Fill::Previous, Scalar::Null) => {}
        (Fill::Number(number), Scalar::Null) if kind != Kind::Unknown => *place = number.cast(kind),
        (_, value) => *place = value,
    }
}
