//! The last pass over a file, which hands its values over.

use super::body::Body;
use super::place::{Placed, Placer, Source};
use super::reading::Reading;
use super::rehearse::{Findings, Rehearsal};
use super::rows::Row;
use super::series::Series;
use super::{shorten, units};
use crate::model::{Result, Value};
use crate::transfer::import::{Feed, PIECE_POINTS, Place};

/// One column of the rows that name the same stream.
struct Target {
    series: Series,
    reading: Reading,
    /// Until the sink has it.
    unit: Option<String>,
}

pub fn load(table: &Rehearsal, findings: &Findings, feed: &mut Feed) -> Result<()> {
    let Rehearsal { input, layout, options, plan } = *table;
    let (mut body, mut placer) = (Body::open(input, layout, options)?, Placer::new(layout, plan, findings.order));
    let (path, mut targets) = (input.path(), Vec::<Vec<Target>>::new());
    let (mut held, mut last_time, mut last_row) = (0, None, Row::default());
    while let Some(when) = body.next()? {
        let line = Place::Line(body.row.line);
        let Placed { time, source, .. } = match placer.place(&body, when)? {
            Ok(placed) => placed,
            Err(reason) => {
                feed.skip(path, line, reason);
                continue;
            }
        };
        if last_time.is_none() {
            feed.detected(path, &format!("first row: {}, at {time}", body.row));
        }
        // A sink drops what an earlier packet brought, so rows that repeat each other must share a packet.
        if last_time.replace(time) != Some(time) && held >= PIECE_POINTS {
            held = 0;
            hand_over(&mut targets, feed)?;
            feed.progress_to(body.bytes_read());
        }
        while let Some(new) = placer.sources.get(targets.len()) {
            targets.push(targets_of(new, findings.readings.get(targets.len()), table, &body.row));
        }
        for (column, target) in plan.columns.iter().zip(targets.get_mut(source).into_iter().flatten()) {
            let cell = body.row.cell(column.index);
            match target.reading.parse(cell, column, plan.decimal) {
                Ok(Some(value)) => {
                    // A request to a server has to hold what is handed over together.
                    held += 1 + if let Value::Text(text) = &value { text.len() / 16 } else { 0 };
                    target.series.push(time, value);
                }
                Ok(None) => {}
                Err(kind) => {
                    feed.skip(
                        path,
                        line,
                        format!("{:?} in {} is not {kind}", shorten(cell), layout.describe(column.index)),
                    );
                }
            }
        }
        std::mem::swap(&mut last_row, &mut body.row);
    }
    last_time.into_iter().for_each(|time| feed.detected(path, &format!("last row: {last_row}, at {time}")));
    hand_over(&mut targets, feed)
}

fn targets_of(source: &Source, readings: Option<&Vec<Reading>>, table: &Rehearsal, first_row: &Row) -> Vec<Target> {
    let columns = table.plan.columns.iter().zip(&source.streams).enumerate();
    let targets = columns.map(|(position, (column, stream))| {
        let reading =
            readings.and_then(|readings| readings.get(position)).cloned().unwrap_or(Reading::Cells(column.cell_type));
        let beside = table.plan.unit_column.filter(|_| !table.options.merge).map(|column| first_row.cell(column));
        let unit = reading.unit().or(beside).and_then(units::stated).or_else(|| column.unit.clone());
        Target { series: Series::new(stream.clone(), column.cell_type, table.options), reading, unit }
    });
    targets.collect()
}

fn hand_over(targets: &mut [Vec<Target>], feed: &mut Feed) -> Result<()> {
    for Target { series, unit, .. } in targets.iter_mut().flatten() {
        let packets = series.take()?;
        if !packets.is_empty() {
            unit.take().map_or(Ok(()), |unit| feed.unit(&series.stream, &unit))?;
            feed.packets(&series.stream, packets)?;
        }
    }
    Ok(())
}
