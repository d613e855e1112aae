//! The passes between the first and the last, for a file in which a row could still stop the import or change its meaning.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::body::Body;
use super::conflicts::{Conflict, ConflictWatch};
use super::keys::{KeyWatch, Span, Suspect, Totals};
use super::layout::Layout;
use super::place::{Placed, Placer};
use super::reading::{Reading, Tally};
use super::scan::{Chosen, Plan};
use super::series::CellType;
use super::summer::RowOrder;
use super::{Example, number, series, units};
use crate::model::{Error, NANOS_PER_SECOND, Result, Stream};
use crate::transfer::import::{ImportOptions, Input};

/// What the last pass needs to know besides the plan.
#[derive(Default)]
pub struct Findings {
    pub order: RowOrder,
    /// By source, and then by column. It is empty unless a column is mixed.
    pub readings: Vec<Vec<Reading>>,
    pub notes: Vec<String>,
}

pub struct Rehearsal<'a> {
    pub input: &'a Input,
    pub layout: &'a Layout,
    pub options: &'a ImportOptions,
    pub plan: &'a Plan,
}

/// What one pass saw.
struct Pass<'a> {
    placer: Placer<'a>,
    totals: Totals,
    keys: KeyWatch,
    conflicts: ConflictWatch,
    tallies: Vec<Vec<Tally>>,
    /// How many more rows keep to `--rate` than do not.
    even_lead: i64,
    first_uneven: Option<Example>,
}

impl<'a> Rehearsal<'a> {
    /// Fails if loading would, or if it would merge sensors, or if the times do not keep to `--rate`.
    pub fn run(&self) -> Result<Findings> {
        let Self { layout, options, plan, .. } = self;
        let (timing, has_keys) = (&plan.timing, !layout.key_columns.is_empty());
        let is_plain =
            !plan.suspects.iter().any(Suspect::matters_if_sorted) && !plan.columns.iter().any(|column| column.is_mixed);
        if is_plain && timing.is_sorted && !has_keys && !timing.has_clock_changes() && options.rate.is_none() {
            return Ok(Findings::default());
        }
        // Comparing values takes time and memory, and only a stream whose times come back needs it.
        let compares = !timing.is_sorted && !has_keys;
        let mut orders = timing.row_orders().into_iter();
        let mut order = orders.next().unwrap_or_default();
        let mut pass = match self.pass(order, compares) {
            Ok(pass) => pass,
            Err(error) => {
                let mut passes = orders.filter_map(|other| Some((other, self.pass(other, compares).ok()?)));
                let (other, pass) = passes.next().ok_or(error)?;
                order = other;
                pass
            }
        };
        if pass.totals.within > 0 && !compares {
            pass = self.pass(order, true)?;
        }
        let doubt = pass.keys.check(&pass.totals, layout)?;
        if let Some((rate, example)) = options.rate.zip(pass.first_uneven.as_ref()).filter(|_| pass.even_lead < 0) {
            return Err(Error::invalid(format!(
                "most times, such as {example}, do not follow the one before at {rate} samples a second; correct \
                 --rate, or leave it out to keep every time as written"
            )));
        }
        let mut notes = Vec::from_iter(pass.conflicts.first.map(|first| self.tell_conflicts(first, &pass)));
        notes.extend(doubt);
        let readings = pass.tallies.into_iter().zip(&pass.placer.sources).map(|(tallies, source)| {
            let each = tallies.into_iter().zip(&plan.columns).zip(&source.streams);
            each.map(|((tally, column), stream)| self.settle(tally, column, stream, &mut notes)).collect()
        });
        Ok(Findings { order, readings: readings.collect::<Result<_>>()?, notes })
    }

    fn pass(&self, order: RowOrder, compares: bool) -> Result<Pass<'a>> {
        let Self { input, layout, options, plan } = *self;
        let (totals, conflicts, tallies, even_lead, first_uneven) = Default::default();
        let (placer, keys) = (Placer::new(layout, plan, order), KeyWatch::new(&plan.suspects, compares));
        let mut pass = Pass { placer, totals, keys, conflicts, tallies, even_lead, first_uneven };
        let (mut body, mut spans) = (Body::open(input, layout, options)?, Vec::new());
        let mut last_time = None;
        let is_mixed = plan.columns.iter().any(|column| column.is_mixed);
        let measured =
            plan.columns.iter().find(|column| !plan.suspects.iter().any(|suspect| suspect.is_label_in(column.index)));
        let number_in = |cell: &str| {
            number::parse(cell, plan.decimal).or_else(|| number::parse(units::split(cell)?.0, plan.decimal))
        };
        while let Some(when) = body.next()? {
            let Ok(Placed { time, previous, source }) = pass.placer.place(&body, when)? else { continue };
            let (row, sources) = (&body.row, pass.placer.sources.len());
            spans.resize(sources, Span::EMPTY);
            pass.totals.rows += 1;
            pass.totals.within += u64::from(spans.get_mut(source).is_some_and(|span| span.add(time)));
            if !pass.keys.is_idle() {
                let value = measured.and_then(|column| number_in(row.cell(column.index)));
                pass.keys.add(row, source, time, value.unwrap_or(f64::NAN));
            }
            let cells = || {
                let cells = plan.columns.iter().map(|column| (column, row.cell(column.index))).enumerate();
                cells.filter(|(_, (column, cell))| !cell.is_empty() && !column.missing.has(cell))
            };
            if compares && plan.timing.is_monotonic && last_time.replace(time) != Some(time) {
                pass.conflicts.forget();
            }
            if compares && (pass.conflicts.compares(time) || previous == Some(time)) {
                for (position, (_, cell)) in cells() {
                    let text = || (!number::is_missing(cell)).then(|| FixedState::default().hash_one(cell));
                    let Some(bits) = number::parse(cell, plan.decimal).map(f64::to_bits).or_else(text) else {
                        continue;
                    };
                    pass.conflicts.add((source, position), time, bits, row.line);
                }
            }
            if is_mixed {
                pass.tallies.resize_with(sources, || vec![Tally::default(); plan.columns.len()]);
                for (position, (_, cell)) in cells().filter(|(_, (column, _))| column.is_mixed) {
                    let tally = pass.tallies.get_mut(source).and_then(|tallies| tallies.get_mut(position));
                    tally.into_iter().for_each(|tally| tally.add(row.line, cell));
                }
            }
            if let Some((rate, previous)) = options.rate.zip(previous) {
                let is_even = time.nanos_since(previous).abs_diff(rate.period_nanos()) <= series::tolerance_nanos(rate);
                pass.even_lead += if is_even { 1 } else { -1 };
                if !is_even {
                    Example::keep_first(&mut pass.first_uneven, row.line, &body.time_text);
                }
            }
        }
        pass.totals.sources = spans.iter().filter(|span| !span.is_empty()).count() as u64;
        (pass.totals.has_conflicts, pass.totals.lacks_clock) = (pass.conflicts.count > 0, plan.timing.lacks_clock);
        Ok(pass)
    }

    fn settle(&self, tally: Tally, column: &Chosen, stream: &Stream, notes: &mut Vec<String>) -> Result<Reading> {
        let reading = tally.settle(column.cell_type, self.layout.keeps_text(self.options), self.options.keep_text);
        if let Some((other, unit)) = reading.as_ref().err().filter(|_| column.is_extra) {
            notes.push(format!("{stream} is in {unit}, but has {other}, and is left out"));
            return Ok(Reading::LeftOut);
        }
        let reading = reading.map_err(|(other, unit)| {
            Error::invalid(format!(
                "{} is in {unit}, but has {other}; if the rows are of several sensors give --stream-column, and \
                 otherwise pick other values with --column, or keep the cells with --sample-type text",
                self.layout.describe(column.index)
            ))
        })?;
        match &reading {
            Reading::LeftOut => notes.push(format!("{stream} has no numbers, and is left out; --keep-text stores it")),
            Reading::Scaled(_, unit) => {
                notes.push(format!("the unit of {stream} changes, so its values are converted to {unit}"))
            }
            Reading::Cells(CellType::Value(kind)) if CellType::Value(*kind) != column.cell_type => {
                notes.push(format!("{stream} is stored as {kind}"));
            }
            _ => {}
        }
        Ok(reading)
    }

    fn tell_conflicts(&self, Conflict { series, time, lines: [one, other] }: Conflict, pass: &Pass) -> String {
        let stream = pass.placer.sources.get(series.0).and_then(|source| source.streams.get(series.1));
        let (stream, timing, conflicts) =
            (stream.map(Stream::to_string).unwrap_or_default(), &self.plan.timing, &pass.conflicts);
        let is_frequent = pass.totals.within * 5 >= pass.totals.rows;
        let is_one_hour =
            conflicts.latest.is_some_and(|latest| latest.nanos_since(time).abs() <= 3600 * NANOS_PER_SECOND);
        let is_at_night = !(5..23).contains(&(time.seconds().rem_euclid(86_400) / 3600));
        let cause = if timing.lacks_clock {
            "a time of day or an hour is in another column (give --time-column for each part), or the rows are of several \
             sensors (give --stream-column)"
        } else if timing.has_clock_changes() && self.options.dst.is_some() && is_one_hour {
            "--dst put both runs of the repeated hour on one (give --dst in-order)"
        } else if timing.assumes_utc && is_at_night && (is_one_hour || !is_frequent) {
            "the times are local, and an hour repeats where clocks went back (give --timezone and --dst in-order)"
        } else if is_frequent {
            "the rows are of several sensors (give --stream-column), or a part of the time is in another column (give \
             --time-column for each part)"
        } else {
            "the logger's clock was set back, or files were joined"
        };
        let count = format!("{}{}", if conflicts.is_exact() { "" } else { "at least " }, conflicts.count);
        format!(
            "warning: {stream} has different values for the same time, {time} (lines {one} and {other}; {count} in the \
             file), and all are kept; the likely cause is that {cause}"
        )
    }
}
