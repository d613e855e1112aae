//! The functions that go from one point to the next.

use super::{Point, Track, release};
use crate::format::aggregate::ExactSum;
use crate::model::{Result, Time, Window};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Grid, Transform};
use crate::server::protocols::influxql::scalar::{Operator, Scalar};

/// `track` is in the order of the rows, as in InfluxDB: with `ORDER BY time DESC`, a rise is a negative difference.
pub fn apply(context: &Context, transform: Transform, mut track: Track) -> Result<Track> {
    release(context, &track);
    track.retain(|point| !point.value.is_null());
    if matches!(transform, Transform::Derivative { .. } | Transform::Difference { .. }) {
        track.dedup_by_key(|point| point.time);
    }
    let pairs = || track.iter().zip(track.iter().skip(1));
    let differences = |is_non_negative: bool| {
        let all = pairs().map(|(before, point)| (before, point, Operator::Subtract.apply(&point.value, &before.value)));
        all.filter(move |(.., change)| !(is_non_negative && change.float().is_some_and(|change| change < 0.0)))
    };
    let results: &mut dyn Iterator<Item = (Time, Scalar)> = match transform {
        Transform::Difference { is_non_negative } => {
            &mut differences(is_non_negative).map(|(_, point, change)| (point.time, change))
        }
        Transform::Derivative { unit_nanos, is_non_negative } => {
            &mut differences(is_non_negative).map(move |(before, point, change)| {
                let elapsed = units(before.time, point.time, unit_nanos);
                (point.time, change.float().map_or(Scalar::Null, |change| Scalar::Float(change / elapsed)))
            })
        }
        Transform::Elapsed { unit_nanos } => &mut pairs().map(move |(before, point)| {
            (point.time, Scalar::Integer(point.time.nanos_since(before.time) / unit_nanos))
        }),
        Transform::CumulativeSum => &mut track.iter().scan(Scalar::Integer(0), |sum, point| {
            *sum = Operator::Add.apply(sum, &point.value);
            Some((point.time, sum.clone()))
        }),
        Transform::MovingAverage(count) => &mut moving_averages(&track, count),
    };
    results.map(|(time, value)| Point::new(time, value).held(context)).collect()
}

fn units(one: Time, other: Time, unit_nanos: i64) -> f64 {
    one.nanos().abs_diff(other.nanos()) as f64 / unit_nanos as f64
}

/// The sum is exact, so that a large value leaves no trace once it has passed.
fn moving_averages(track: &[Point], count: usize) -> impl Iterator<Item = (Time, Scalar)> {
    let term = |point: &Point| point.value.float().filter(|value| value.is_finite());
    let (mut sum, mut unknown) = (ExactSum::default(), 0_usize);
    track.iter().enumerate().filter_map(move |(index, point)| {
        match term(point) {
            Some(value) => sum.add(value),
            None => unknown += 1,
        }
        let oldest = track.get((index + 1).checked_sub(count)?)?;
        let mean = if unknown == 0 { Scalar::Float(sum.rounded() / count as f64) } else { Scalar::Null };
        match term(oldest) {
            Some(value) => sum.add(-value),
            None => unknown -= 1,
        }
        Some((point.time, mean))
    })
}

/// The area under the line through `points`, which are in order of time.
///
/// As in InfluxDB, the area above windows without points goes to the next window that has one.
pub fn integral(context: &Context, points: Track, grid: Option<Grid>, unit_nanos: i64) -> Result<Track> {
    release(context, &points);
    let mut values = points.iter().filter_map(|point| Some((point.time, point.value.float()?)));
    let Some(mut before) = values.next() else { return Ok(Track::new()) };
    let around = |time| grid.map_or(Window::new(Time::from_nanos(0), Time::MAX), |grid| grid.intervals.around(time));
    let area = |from: (Time, f64), to: (Time, f64)| 0.5 * (from.1 + to.1) * units(from.0, to.0, unit_nanos);
    let (mut track, mut window, mut sum) = (Track::new(), around(before.0), 0.0);
    for next in values {
        if next.0 >= window.end {
            let share = units(before.0, window.end, 1) / units(before.0, next.0, 1);
            let edge = (window.end, before.1 + (next.1 - before.1) * share);
            track.push(Point::new(window.start, Scalar::Float(sum + area(before, edge))).held(context)?);
            (before, window, sum) = (edge, around(next.0), 0.0);
        }
        (before, sum) = (next, sum + area(before, next));
    }
    if before.0 != window.start || grid.is_none() {
        track.push(Point::new(window.start, Scalar::Float(sum)).held(context)?);
    }
    Ok(track)
}
