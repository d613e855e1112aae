//! Carries out a [`Plan`]. The series are put in groups, each call makes a track of points for each group, and the
//! tracks of a group are joined into the rows of a table.

mod fill;
mod group;
mod join;
mod raw;
mod reduce;
mod scan;
mod summaries;
mod transform;

use std::collections::{BTreeMap, BTreeSet};

use self::group::{Group, Key};
use super::catalog::Tags;
use super::context::Context;
use super::plan::{Call, Plan, Reducer, intersection};
use super::scalar::{Kind, Scalar, Text};
use crate::model::{Result, Time, Window};

/// One series of a reply.
#[derive(Default)]
pub struct Table {
    /// It may be empty.
    pub name: Text,
    pub tags: Tags,
    /// One for each row, or none in the reply to a `SHOW`.
    pub times: Vec<Time>,
    /// Row after row.
    pub values: Vec<Scalar>,
}

#[derive(Clone)]
struct Point {
    time: Time,
    value: Scalar,
    /// The slots of the row that it comes from, if columns use them.
    slots: Box<[Scalar]>,
}

type Track = Vec<Point>;

impl Point {
    fn new(time: Time, value: Scalar) -> Self {
        Self { time, value, slots: Box::default() }
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() - size_of::<Scalar>()
            + self.value.bytes()
            + self.slots.iter().map(Scalar::bytes).sum::<usize>()
    }

    /// Counts against the statement's memory until it is passed to [`release`].
    fn held(self, context: &Context) -> Result<Self> {
        context.hold(self.bytes()).map(|()| self)
    }
}

fn release(context: &Context, points: &[Point]) {
    context.release(points.iter().map(Point::bytes).sum());
}

/// The tables of `plan`, as far as they lie in `bounds`. None of them is empty.
pub fn run(context: &Context, plan: &Plan, bounds: Window) -> Result<Vec<Table>> {
    let mut range = intersection(plan.range, bounds);
    if plan.grid.is_some() && range.end == Time::MAX {
        range.end = context.now.plus_nanos(1);
    }
    if range.is_empty() || plan.columns.is_empty() {
        return Ok(Vec::new());
    }
    let reach = |call: &Call| if plan.grid.is_some() { call.windows_before() } else { 0 };
    let reaches = BTreeSet::from_iter(plan.calls.iter().map(reach).chain(plan.calls.is_empty().then_some(0)));
    let mut joined = BTreeMap::<Key, Vec<Track>>::new();
    for windows in reaches {
        let window = extended(plan, range, windows);
        let inner =
            plan.subqueries.iter().map(|subquery| run(context, subquery, window)).collect::<Result<Vec<_>>>()?;
        let mut groups = group::groups(context, plan, &inner)?;
        let calls =
            plan.calls.iter().enumerate().filter(|(_, call)| reach(call) == windows && call.kind != Kind::Unknown);
        fill_tracks(context, plan, &mut groups, &Vec::from_iter(calls), window)?;
        for Group { key, tracks, .. } in groups {
            let known = joined.entry(key).or_default();
            known.resize_with(tracks.len(), Track::new);
            known.iter_mut().zip(tracks).filter(|(_, new)| !new.is_empty()).for_each(|(known, new)| *known = new);
        }
    }
    let mut tables = Vec::new();
    for (key, tracks) in joined {
        tables.extend(join::table(context, plan, key, tracks)?);
    }
    if plan.is_descending {
        tables.reverse();
    }
    Ok(tables)
}

/// With so many more windows at the end where the rows begin.
fn extended(plan: &Plan, range: Window, windows: i64) -> Window {
    let nanos = plan.grid.map_or(0, |grid| grid.nanos.saturating_mul(windows));
    if plan.is_descending { Window::new(range.start, range.end.plus_nanos(nanos)) } else { range.extended_back(nanos) }
}

/// Gives each group the tracks of `calls`, in the order of the rows. A statement without calls has one track.
fn fill_tracks(
    context: &Context,
    plan: &Plan,
    groups: &mut [Group],
    calls: &[(usize, &Call)],
    window: Window,
) -> Result<()> {
    if plan.calls.is_empty() {
        let slots = Vec::from_iter(plan.selected.iter().map(|(slot, _)| *slot));
        for group in groups {
            group.tracks = vec![raw::rows(context, plan, group, &slots, window)?];
        }
        return Ok(());
    }
    let is_summarised = summaries::answer(context, plan, groups, calls, window)?;
    for group in groups {
        for ((position, call), is_summarised) in calls.iter().zip(&is_summarised) {
            let mut track = match &call.reducer {
                _ if *is_summarised => group.tracks.get_mut(*position).map(std::mem::take).unwrap_or_default(),
                None => raw::points(context, plan, group, call, window)?,
                Some(Reducer::Integral { unit_nanos }) => {
                    let points = raw::points(context, plan, group, call, window)?;
                    transform::integral(context, points, plan.grid, *unit_nanos)?
                }
                Some(reducer) => reduce::track(context, plan, group, call, reducer, window)?,
            };
            if plan.is_descending {
                track.reverse();
            }
            if let Some(grid) = plan.grid.filter(|_| call.reducer.as_ref().is_some_and(Reducer::is_filled)) {
                track = fill::filled(context, plan, call, grid, track, window)?;
            }
            for transform in &call.transforms {
                track = transform::apply(context, *transform, track)?;
            }
            group.tracks.get_mut(*position).into_iter().for_each(|place| *place = std::mem::take(&mut track));
        }
    }
    Ok(())
}

/// The time of the row of a window that begins at `start`. A range without a beginning has its row in 1970.
fn row_time(start: Time) -> Time {
    if start == Time::MIN { Time::from_nanos(0) } else { start }
}
