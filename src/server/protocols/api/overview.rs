//! `coverage` and `envelope`: a window of a stream, in few numbers.

use serde::Serialize;
use serde_json::json;

use super::{Answer, Call, answer_in_steps, permitted_stream, to_json};
use crate::archive::{Archive, Bin, Calendar, CoveredDay};
use crate::format::aggregate::Reach;
use crate::model::{Day, Error, Intervals, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Time, Value};
use crate::server::access::Right;
use crate::server::limits::work_limit::WorkLimit;

const MAX_COLUMNS: usize = 4000;
const MAX_DAYS: i64 = 3660;

pub(super) async fn coverage(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (stream, window) = (query.stream()?, query.window(None)?);
    query.finish()?;
    if window.end.nanos_since(window.start) > MAX_DAYS * NANOS_PER_DAY {
        return Err(Error::invalid(format!("start and end may be {MAX_DAYS} days apart")).into());
    }
    let id = permitted_stream(&caller, &rights, Right::Read, stream).await?.id();
    answer_in_steps(&caller, move || {
        let mut begun = None;
        move |archive: &Archive, _: &WorkLimit| {
            let calendar = match &mut begun {
                Some(calendar) => calendar,
                None => begun.insert(archive.calendar(id, window)?),
            };
            (!calendar.advance()?).then(|| days_as_json(calendar)).transpose()
        }
    })
    .await
}

fn days_as_json(calendar: &mut Calendar) -> Result<Vec<u8>> {
    let row = |(day, CoveredDay { covered_nanos, gaps, records, is_damaged }): (Day, _)| {
        json!({
            "day": day.start().datetime().date_naive().to_string(),
            "seconds": covered_nanos as f64 / NANOS_PER_SECOND as f64,
            "gaps": gaps, "records": records, "damaged": is_damaged,
        })
    };
    to_json(&json!({ "days": Vec::from_iter(calendar.finish().into_iter().map(row)) }))
}

pub(super) async fn envelope(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (stream, window) = (query.stream()?, query.window(None)?);
    let columns = query.number("columns", 1..=MAX_COLUMNS, 1440)?;
    query.finish()?;
    let id = permitted_stream(&caller, &rights, Right::Read, stream).await?.id();
    let intervals = Intervals::parts_of(window, columns as u64);
    let answer = move |archive: &Archive, limit: &WorkLimit| {
        let bins = archive.aggregate_within(vec![id], window, &intervals, &limit.hook())?.with_digests();
        columns_as_json(&bins.collect::<Result<Vec<_>>>()?).map(Some)
    };
    answer_in_steps(&caller, move || answer).await
}

fn columns_as_json(bins: &[Bin]) -> Result<Vec<u8>> {
    #[derive(Serialize)]
    struct Reply {
        unit: Option<String>,
        columns: Vec<Row>,
    }

    #[derive(Serialize)]
    struct Row {
        first: Time,
        last: Time,
        min: Option<Value>,
        max: Option<Value>,
        samples: u64,
        invalid: u64,
        hertz: f64,
    }

    let row = |Bin { aggregate, .. }: &Bin| {
        let (Reach { first, last, sampling }, invalid) = (aggregate.reach()?, aggregate.invalid());
        let (min, max, samples) = (aggregate.min(), aggregate.max(), aggregate.count() + invalid);
        Some(Row { first, last, min, max, samples, invalid, hertz: sampling.hertz() })
    };
    let mut units = bins.iter().rev().filter_map(|bin| Some(bin.aggregate.reach()?.sampling.unit().to_string()));
    to_json(&Reply { unit: units.find(|unit| !unit.is_empty()), columns: bins.iter().filter_map(row).collect() })
}
