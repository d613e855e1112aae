//! Tracks with a point for each row that is read.

use super::group::{Group, Member, Rows};
use super::scan::{Scan, operand};
use super::{Point, Track, release};
use crate::model::{NANOS_PER_SECOND, Result, Time, Window};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Call, Plan};
use crate::server::protocols::influxql::scalar::Scalar;

/// The latest rows are looked for in so much time, and then in ever more.
const FIRST_LOOK_BACK_NANOS: i64 = 600 * NANOS_PER_SECOND;
const LOOK_BACK_GROWTH: i64 = 8;
/// Under a `LIMIT`, so many rows too many are gathered before they are sorted out.
const SLACK_ROWS: usize = 4096;

/// The values of a call's field in order of time.
pub fn points(context: &Context, plan: &Plan, group: &Group, call: &Call, window: Window) -> Result<Track> {
    let (scan, mut track) = (Scan { context, plan, leading: &[call.slot], window, enough: None }, Track::new());
    for member in &group.members {
        scan.rows(member, |time, slots| {
            if let Some(value) = operand(slots.get(call.slot), call.kind.is_number()) {
                track.push(Point::new(time, value).held(context)?);
            }
            Ok(())
        })?;
    }
    track.sort_by_key(|point| point.time);
    Ok(track)
}

/// The rows of a statement without calls, in its order. It holds little more than its `LIMIT` asks for.
pub fn rows(context: &Context, plan: &Plan, group: &Group, leading: &[usize], window: Window) -> Result<Track> {
    let (mut track, wanted) = (Track::new(), plan.rows.end());
    let most = wanted.map_or(usize::MAX, |wanted| wanted.saturating_mul(2).saturating_add(SLACK_ROWS));
    for member in &group.members {
        let latest = wanted.filter(|_| plan.is_descending).and_then(|_| latest_time(plan, member, leading));
        let (mut end, mut look_back) = match latest {
            Some(latest) => (window.end.min(latest.plus_nanos(1)), Some(FIRST_LOOK_BACK_NANOS)),
            None => (window.end, None),
        };
        let mut found = 0;
        while window.start < end && wanted.is_none_or(|wanted| found < wanted) {
            let start = look_back.map_or(window.start, |nanos| window.start.max(end.plus_nanos(-nanos)));
            let enough = wanted.filter(|_| !plan.is_descending);
            Scan { context, plan, leading, window: Window::new(start, end), enough }.rows(member, |time, slots| {
                found += 1;
                track.push(Point { time, value: Scalar::Null, slots: slots.into() }.held(context)?);
                if track.len() >= most {
                    keep_wanted(context, plan, &mut track);
                }
                Ok(())
            })?;
            (end, look_back) = (start, look_back.and_then(|nanos| nanos.checked_mul(LOOK_BACK_GROWTH)));
        }
    }
    keep_wanted(context, plan, &mut track);
    if plan.is_descending {
        track.reverse();
    }
    Ok(track)
}

/// Sorts by time, and drops what lies beyond the `LIMIT`.
fn keep_wanted(context: &Context, plan: &Plan, track: &mut Track) {
    track.sort_by_key(|point| point.time);
    let spare = plan.rows.end().map_or(0, |wanted| track.len().saturating_sub(wanted));
    let dropped = if plan.is_descending { 0..spare } else { track.len() - spare..track.len() };
    release(context, track.drain(dropped).as_slice());
}

fn latest_time(plan: &Plan, member: &Member, leading: &[usize]) -> Option<Time> {
    let Rows::Stored(series) = member.rows else { return None };
    let streams = leading.iter().filter_map(|slot| series.stream((*plan.fields.get(*slot)?)?));
    streams.filter_map(|stream| Some(stream.latest.as_ref()?.0)).max()
}
