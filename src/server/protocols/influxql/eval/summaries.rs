//! The calls that the engine answers without handing over samples: from latest values, and from aggregates.

use std::collections::BTreeMap;

use super::group::{Group, Rows};
use super::reduce::{self, preference};
use super::scan::operand;
use super::{Point, release, row_time};
use crate::archive::Bin;
use crate::format::aggregate::Aggregate;
use crate::model::{Intervals, NANOS_PER_DAY, Result, Time, Value, Window};
use crate::server::protocols::influxql::catalog::FieldStream;
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Call, Plan, Reducer, intersection};
use crate::server::protocols::influxql::scalar::{Operator, Scalar};

/// An aggregate has no time for its extremes. They are found in the best of some parts of the range, which are whole days.
const SEARCH_PARTS: i64 = 64;
const MAX_SEARCH_DAYS: i64 = 16;

/// Gives the groups the tracks of those `calls` that it can, in order of time, and tells for each call whether it has.
pub fn answer(
    context: &Context,
    plan: &Plan,
    groups: &mut [Group],
    calls: &[(usize, &Call)],
    window: Window,
) -> Result<Vec<bool>> {
    use Reducer::{Count, First, Last, Max, Mean, Min, Spread, Sum};
    if !plan.subqueries.is_empty() || groups.iter().flat_map(|group| &group.members).any(|member| member.is_filtered) {
        return Ok(vec![false; calls.len()]);
    }
    let (mut is_answered, mut aggregated) = (Vec::new(), Vec::new());
    for &(position, call) in calls {
        let is_numeric = call.kind.is_number();
        is_answered.push(match &call.reducer {
            Some(Last) if plan.grid.is_none() && from_latest(context, plan, groups, (position, call), window)? => true,
            Some(reducer @ (Min | Max | First | Last))
                if is_numeric && plan.keeps_times() && (matches!(reducer, Min | Max) || !plan.selected.is_empty()) =>
            {
                search(context, plan, groups, (position, call), reducer, window).map(|()| true)?
            }
            Some(Count | Sum | Mean | Min | Max | First | Last | Spread) if is_numeric && plan.selected.is_empty() => {
                aggregated.push((position, call));
                true
            }
            _ => false,
        });
    }
    let intervals = plan.grid.map_or_else(Intervals::whole, |grid| grid.intervals);
    from_aggregates(context, plan, groups, &aggregated, window, intervals)?;
    Ok(is_answered)
}

fn streams<'a>(plan: &Plan, group: &Group<'a>, slot: usize) -> impl Iterator<Item = &'a FieldStream> {
    let field = plan.fields.get(slot).copied().flatten();
    group.members.iter().filter_map(move |member| match member.rows {
        Rows::Stored(series) => series.stream(field?),
        Rows::Computed(..) => None,
    })
}

/// False if a stream goes on after the window, or ends in something that is no value.
fn from_latest(
    context: &Context,
    plan: &Plan,
    groups: &mut [Group],
    (position, call): (usize, &Call),
    window: Window,
) -> Result<bool> {
    let mut found = Vec::new();
    for group in groups.iter() {
        let mut best: Option<Point> = None;
        for (time, value) in streams(plan, group, call.slot).filter_map(|stream| stream.latest.as_ref()) {
            match operand(Some(value), call.kind.is_number()) {
                _ if *time < window.start => {}
                Some(value) if *time < window.end => {
                    let points = best.into_iter().chain([Point::new(*time, value)]);
                    best = points.min_by(|one, other| preference(&Reducer::Last, one, other));
                }
                _ => return Ok(false),
            }
        }
        found.push(best);
    }
    for (group, point) in groups.iter_mut().zip(found) {
        let Some(point) = point else { continue };
        let track = if plan.selected.is_empty() {
            let time = if plan.keeps_times() { point.time } else { row_time(window.start) };
            vec![Point { time, ..point }.held(context)?]
        } else {
            reduce::track(context, plan, group, call, &Reducer::Last, Window::new(point.time, window.end))?
        };
        group.tracks.splice(position..=position, [track]);
    }
    Ok(true)
}

/// Finds the part of the window that has each group's point, and reads only that.
fn search(
    context: &Context,
    plan: &Plan,
    groups: &mut [Group],
    (position, call): (usize, &Call),
    reducer: &Reducer,
    window: Window,
) -> Result<()> {
    let days = (window.end.nanos_since(window.start) / NANOS_PER_DAY / SEARCH_PARTS).clamp(1, MAX_SEARCH_DAYS);
    let parts = Intervals::fixed(days * NANOS_PER_DAY)?;
    from_aggregates(context, plan, groups, &[(position, call)], window, parts)?;
    for group in groups {
        let candidates = group.tracks.get(position).map_or(&[][..], Vec::as_slice);
        let Some(best) = candidates.iter().min_by(|one, other| preference(reducer, one, other)) else { continue };
        release(context, candidates);
        let track = reduce::track(context, plan, group, call, reducer, intersection(parts.around(best.time), window))?;
        group.tracks.splice(position..=position, [track]);
    }
    Ok(())
}

/// The aggregate of several streams. Of the numbers at the earliest time InfluxQL takes the greatest, and the engine the least.
#[derive(Default)]
struct Merged {
    aggregate: Aggregate,
    first: Option<Point>,
}

/// Asks the engine once, for all streams of all calls.
fn from_aggregates(
    context: &Context,
    plan: &Plan,
    groups: &mut [Group],
    calls: &[(usize, &Call)],
    window: Window,
    intervals: Intervals,
) -> Result<()> {
    let mut by_slot = BTreeMap::<usize, Vec<(usize, &Call)>>::new();
    calls.iter().for_each(|&(position, call)| by_slot.entry(call.slot).or_default().push((position, call)));
    // The streams of one field in one group follow each other. Each such run is noted with where it ends.
    let (mut ids, mut runs) = (Vec::new(), Vec::new());
    for (index, group) in groups.iter().enumerate() {
        context.work(by_slot.len() * group.members.len())?;
        for (slot, calls) in &by_slot {
            let start = ids.len();
            ids.extend(streams(plan, group, *slot).map(|stream| stream.id));
            runs.extend((ids.len() > start).then_some((index, calls, start..ids.len())));
        }
    }
    if ids.is_empty() {
        return Ok(());
    }
    let mut bins = context.archive.aggregate_within(ids, window, &intervals, &context.limit.hook())?.peekable();
    let keeps_times = plan.keeps_times();
    for (index, calls, run) in runs {
        let Some(group) = groups.get_mut(index) else { continue };
        let mut push = |start: Time, aggregate: &Aggregate, first: Option<&Point>| -> Result<()> {
            for (position, call) in calls {
                let Some((track, reducer)) = group.tracks.get_mut(*position).zip(call.reducer.as_ref()) else {
                    continue;
                };
                let (own_time, value) = result(reducer, aggregate, first);
                let time = own_time.filter(|_| keeps_times).unwrap_or_else(|| row_time(start));
                track.push(Point::new(time, value).held(context)?);
            }
            Ok(())
        };
        let mut merged = BTreeMap::<Time, Merged>::new();
        while let Some(bin) = bins.next_if(|bin| !bin.as_ref().is_ok_and(|bin| bin.stream >= run.end)) {
            let Bin { start, aggregate, .. } = bin?;
            if aggregate.count() == 0 {
                continue;
            } else if run.len() == 1 {
                push(start, &aggregate, None)?;
                continue;
            }
            let known = merged.entry(start).or_default();
            context.hold(if known.first.is_none() { 2 * size_of::<Merged>() } else { 0 })?;
            known.aggregate.absorb(&aggregate);
            let firsts = known.first.take().into_iter().chain(aggregate.first().map(point));
            known.first = firsts.min_by(|one, other| preference(&Reducer::First, one, other));
        }
        for (start, Merged { aggregate, first }) in merged {
            context.release(2 * size_of::<Merged>());
            push(start, &aggregate, first.as_ref())?;
        }
    }
    Ok(())
}

fn point((time, value): (Time, Value)) -> Point {
    Point::new(time, value.into())
}

/// With the time of the point, where that is known.
fn result(reducer: &Reducer, aggregate: &Aggregate, first: Option<&Point>) -> (Option<Time>, Scalar) {
    let scalar = |value: Option<Value>| value.map(Scalar::from).unwrap_or_default();
    let timed = |point: Option<Point>| point.map(|point| (Some(point.time), point.value)).unwrap_or_default();
    let value = match reducer {
        Reducer::First => return timed(first.cloned().or_else(|| aggregate.first().map(point))),
        Reducer::Last => return timed(aggregate.last().map(point)),
        Reducer::Count => Scalar::from_whole(aggregate.count().into()),
        Reducer::Sum => scalar(aggregate.sum()),
        Reducer::Mean => scalar(aggregate.mean().map(Value::F64)),
        Reducer::Min => scalar(aggregate.min()),
        Reducer::Max => scalar(aggregate.max()),
        _ => Operator::Subtract.apply(&scalar(aggregate.max()), &scalar(aggregate.min())),
    };
    (None, value)
}
