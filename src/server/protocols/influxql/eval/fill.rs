//! `fill()`: points for the windows that have none.

use super::{Point, Track};
use crate::model::{Error, Result, Time, Window};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Call, Grid, Plan, Reducer};
use crate::server::protocols::influxql::scalar::{Kind, Scalar, Text};
use crate::server::protocols::influxql::syntax::Fill;

const MAX_WINDOWS: u64 = 1_000_000;

/// `track` is in the order of the rows. An empty one stays empty, and a range without a start begins at the first point.
pub fn filled(context: &Context, plan: &Plan, call: &Call, grid: Grid, track: Track, range: Window) -> Result<Track> {
    let earliest = if plan.is_descending { track.last() } else { track.first() };
    let Some(earliest) = earliest.filter(|_| plan.fill != Fill::None) else { return Ok(track) };
    let first = if range.start == Time::MIN { earliest.time } else { grid.intervals.around(range.start).start };
    let last = grid.intervals.around(range.end.plus_nanos(-1)).start;
    let windows = (last.nanos().abs_diff(first.nanos()) / grid.nanos.unsigned_abs()).saturating_add(1);
    if windows > MAX_WINDOWS {
        return Err(Error::invalid(format!(
            "the statement has {windows} windows, and may have {MAX_WINDOWS}; narrow its time range, or use fill(none)"
        )));
    } else if grid.intervals.zone().is_none() && track.len() as u64 == windows {
        return Ok(track);
    }
    let kind = call.reduced_kind();
    let constant = match (&plan.fill, kind) {
        (Fill::Null, _) if matches!(call.reducer, Some(Reducer::Count | Reducer::CountDistinct)) => Scalar::Integer(0),
        (Fill::Number(_), Kind::Text | Kind::Tag) => Scalar::Text(Text::default()),
        (Fill::Number(_), Kind::Boolean) => Scalar::Boolean(false),
        (Fill::Number(number), _) => number.cast(kind),
        _ => Scalar::Null,
    };
    let (mut all, mut points) = (Track::with_capacity(windows as usize), track.into_iter().peekable());
    // The position of the last point that was not made up.
    let mut known: Option<usize> = None;
    let (mut time, end) = if plan.is_descending { (last, first) } else { (first, last) };
    loop {
        if let Some(point) = points.next_if(|point| point.time == time) {
            if plan.fill == Fill::Linear {
                interpolate(known.and_then(|known| all.get_mut(known..)).unwrap_or_default(), &point.value, kind);
            }
            known = Some(all.len());
            all.push(point);
        } else {
            let previous = all.last().filter(|_| plan.fill == Fill::Previous).map(|point| &point.value);
            all.push(Point::new(time, previous.unwrap_or(&constant).clone()).held(context)?);
        }
        time = match plan.is_descending {
            true if time > end => grid.intervals.around(time.plus_nanos(-1)).start,
            false if time < end => grid.intervals.around(time).end,
            _ => return Ok(all),
        };
    }
}

/// `stretch` is a point and the gap after it, and `next` is the value after the gap.
fn interpolate(stretch: &mut [Point], next: &Scalar, kind: Kind) {
    let steps = stretch.len() as f64;
    let Some((previous, gap)) = stretch.split_first_mut() else { return };
    let Some((from, to)) = previous.value.float().zip(next.float()) else { return };
    for (step, point) in (1_u32..).zip(gap) {
        point.value = Scalar::Float((to - from) / steps * f64::from(step) + from).cast(kind);
    }
}
