//! Reduces the samples of each window, where the engine's aggregates cannot answer.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::group::Group;
use super::scan::{Scan, operand};
use super::{Point, Track, release, row_time};
use crate::format::aggregate::ExactSum;
use crate::model::{Result, Time, Window};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::plan::{Call, Plan, Reducer};
use crate::server::protocols::influxql::scalar::{Operator, Scalar};

/// `top()` and `distinct()` gather at least so many points before they sort them out.
const SLACK_POINTS: usize = 1024;

/// What is kept of one window.
#[derive(Default)]
struct Partial {
    count: u64,
    sum: ExactSum,
    has_floats: bool,
    /// Those that may yet count.
    points: Vec<Point>,
    /// How many were left when they were last sorted out.
    kept: usize,
}

/// The results of the windows that have samples, in order of time.
pub fn track(
    context: &Context,
    plan: &Plan,
    group: &Group,
    call: &Call,
    reducer: &Reducer,
    window: Window,
) -> Result<Track> {
    let scan = Scan { context, plan, leading: &[call.slot], window, enough: None };
    let (mut partials, mut current) = (BTreeMap::<Time, Partial>::new(), Window::EMPTY);
    for member in &group.members {
        scan.rows(member, |time, slots| {
            let Some(value) = operand(slots.get(call.slot), call.kind.is_number()) else { return Ok(()) };
            if !current.contains(time) {
                current = plan.grid.map_or(window, |grid| grid.intervals.around(time));
            }
            let partial = partials.entry(current.start).or_default();
            if partial.count == 0 {
                context.hold(2 * size_of::<Partial>())?;
            }
            partial.add(context, reducer, Point::new(time, value), if plan.selected.is_empty() { &[] } else { slots })
        })?;
    }
    let (mut track, keeps_times) = (Track::new(), plan.keeps_times() || matches!(reducer, Reducer::Top { .. }));
    for (start, mut partial) in partials {
        partial.sort_out(context, reducer);
        context.release(2 * size_of::<Partial>());
        release(context, &partial.points);
        for point in partial.finish(reducer) {
            track.push(Point { time: if keeps_times { point.time } else { row_time(start) }, ..point }.held(context)?);
        }
    }
    Ok(track)
}

/// Which of two points a selector prefers; that one is the lesser. Ties go as in InfluxDB.
pub fn preference(reducer: &Reducer, one: &Point, other: &Point) -> Ordering {
    let (by_value, by_time) = (one.value.order(&other.value), one.time.cmp(&other.time));
    match reducer {
        Reducer::Max | Reducer::Top { is_bottom: false, .. } => by_value.reverse().then(by_time),
        Reducer::First if matches!(one.value, Scalar::Boolean(_)) => by_time.then(by_value),
        Reducer::First => by_time.then(by_value.reverse()),
        Reducer::Last => by_time.then(by_value).reverse(),
        _ => by_value.then(by_time),
    }
}

impl Partial {
    fn add(&mut self, context: &Context, reducer: &Reducer, point: Point, slots: &[Scalar]) -> Result<()> {
        self.count += 1;
        match reducer {
            Reducer::Count => {}
            Reducer::Sum | Reducer::Mean => match point.value {
                Scalar::Float(value) => {
                    self.has_floats = true;
                    self.sum.add(value);
                }
                value => self.sum.add_integer(value.whole().unwrap_or(0)),
            },
            Reducer::Min | Reducer::Max | Reducer::First | Reducer::Last => {
                if self.points.first().is_none_or(|best| preference(reducer, &point, best).is_lt()) {
                    release(context, self.points.drain(..).as_slice());
                    self.points.reserve_exact(1);
                    self.points.push(Point { slots: slots.into(), ..point }.held(context)?);
                }
            }
            _ => {
                self.points.push(Point { slots: slots.into(), ..point }.held(context)?);
                if self.points.len() > 2 * self.kept + SLACK_POINTS {
                    self.sort_out(context, reducer);
                }
            }
        }
        Ok(())
    }

    /// Drops the points that cannot count.
    fn sort_out(&mut self, context: &Context, reducer: &Reducer) {
        let (points, order) = (&mut self.points, |one: &Point, other: &Point| preference(reducer, one, other));
        let is_dropped = |point: &Point, is_dropped: bool| {
            context.release(if is_dropped { point.bytes() } else { 0 });
            is_dropped
        };
        match reducer {
            Reducer::Distinct | Reducer::CountDistinct => {
                points.sort_by(order);
                points.dedup_by(|later, earlier| is_dropped(later, later.value.order(&earlier.value).is_eq()));
            }
            Reducer::Spread if points.len() > 2 => {
                points.sort_by(order);
                release(context, points.drain(1..points.len() - 1).as_slice());
            }
            Reducer::Top { count, by, .. } => {
                let by_key = |one: &Point, other: &Point| {
                    let values = by.iter().filter_map(|slot| one.slots.get(*slot).zip(other.slots.get(*slot)));
                    values.fold(Ordering::Equal, |so_far, (one, other)| so_far.then_with(|| one.order(other)))
                };
                points.sort_by(|one, other| by_key(one, other).then_with(|| order(one, other)));
                points.dedup_by(|later, earlier| is_dropped(later, !by.is_empty() && by_key(later, earlier).is_eq()));
                points.sort_by(order);
                release(context, points.drain(points.len().min(*count)..).as_slice());
            }
            _ => {}
        }
        self.kept = points.len();
    }

    fn finish(self, reducer: &Reducer) -> Vec<Point> {
        let Self { count, sum, has_floats, mut points, .. } = self;
        points.sort_by(|one, other| preference(reducer, one, other));
        let value = |index: usize| points.get(index).map(|point| point.value.clone()).unwrap_or_default();
        let result = match reducer {
            Reducer::Count => Scalar::from_whole(count.into()),
            Reducer::CountDistinct => Scalar::from_whole(points.len() as i128),
            Reducer::Sum if has_floats => Scalar::Float(sum.rounded()),
            Reducer::Sum => Scalar::from_whole(sum.parts().iter().map(|part| *part as i128).sum()),
            Reducer::Mean => Scalar::Float(sum.rounded() / count as f64),
            Reducer::Spread => Operator::Subtract.apply(&value(points.len().saturating_sub(1)), &value(0)),
            Reducer::Median => {
                let [low, high] =
                    [points.len().saturating_sub(1) / 2, points.len() / 2].map(|index| value(index).float());
                low.zip(high).map_or(Scalar::Null, |(low, high)| Scalar::Float(low.midpoint(high)))
            }
            Reducer::Mode => mode(&points).unwrap_or_default(),
            Reducer::Stddev => Scalar::Float(standard_deviation(&points)),
            Reducer::Percentile(bits) => {
                let rank = (points.len() as f64 * f64::from_bits(*bits) / 100.0 + 0.5) as usize;
                return rank.checked_sub(1).and_then(|index| points.get(index)).cloned().into_iter().collect();
            }
            _ => {
                points.sort_by_key(|point| point.time);
                return points;
            }
        };
        vec![Point::new(Time::MIN, result)]
    }
}

/// `points` are sorted by value and time. A tie goes to the value that came first, or to the least if none repeats.
fn mode(points: &[Point]) -> Option<Scalar> {
    let runs = points.chunk_by(|one, other| one.value.order(&other.value).is_eq());
    let precedence = |run: &[Point], first: &Point| match first.value {
        Scalar::Boolean(value) => i64::from(!value),
        _ if run.len() > 1 => first.time.nanos(),
        _ => 0,
    };
    let firsts = runs.filter_map(|run| Some((run, run.first()?)));
    let best = firsts.min_by_key(|(run, first)| (std::cmp::Reverse(run.len()), precedence(run, first)));
    best.map(|(_, first)| first.value.clone())
}

/// Of a sample, so that it is NaN for one point. That shows as null, but is no gap for `fill()`.
fn standard_deviation(points: &[Point]) -> f64 {
    let (values, count) = (|| points.iter().filter_map(|point| point.value.float()), points.len() as f64);
    let origin = values().next().unwrap_or(0.0);
    let mean = origin + values().map(|value| value - origin).sum::<f64>() / count;
    (values().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt()
}
