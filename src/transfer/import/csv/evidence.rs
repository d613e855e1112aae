//! Settles what a file's times mean, from all of them.

use chrono::Offset;

use super::Example;
use super::date::{self, Date, ORDERS, Written};
use super::layout::Layout;
use super::timing::{EPOCH_UNITS, Timing, likely_unit};
use super::zone::{Abbreviation, Mark};
use crate::model::{Error, NANOS_PER_DAY, Result};
use crate::transfer::import::{DateOrder, ImportOptions, TimeUnit, Zone};

/// How the times follow each other, in one order of day, month and year.
#[derive(Clone, Copy, Default)]
struct Steps {
    /// In nanoseconds, or in billionths of the unit.
    last: Option<i128>,
    rises: u64,
    falls: u64,
    repeats: u64,
    longest: u128,
}

impl Steps {
    /// Whether the time is that of the row before.
    #[inline]
    fn add(&mut self, time: i128) -> bool {
        let Some(last) = self.last.replace(time) else { return false };
        self.rises += u64::from(time > last);
        self.falls += u64::from(time < last);
        self.repeats += u64::from(time == last);
        self.longest = self.longest.max(time.abs_diff(last));
        time == last
    }
}

/// What the times seen so far allow.
#[derive(Default)]
pub struct Evidence {
    /// For each of [`ORDERS`], the first date that rules it out.
    against_order: [Option<Example>; 3],
    /// For each of [`ORDERS`], the first date that reads differently in the next one.
    differs_from_next: [Option<Example>; 3],
    has_open_dates: bool,
    /// For each of [`ORDERS`]. While all dates read the same in each, only the first is kept up.
    steps: [Steps; 3],
    has_local_times: bool,
    has_clock: bool,
    has_named_zones: bool,
    /// The first abbreviation with several meanings, and whether there was another.
    unclear: Option<(Abbreviation, u64)>,
    has_two_unclear: bool,
    calendar_times: u64,
    counts: u64,
    /// For each of [`EPOCH_UNITS`], the first number that is likely in it.
    for_unit: [Option<Example>; 4],
    first_unlikely: Option<Example>,
    unlikely: u64,
    packed_dates: u64,
}

impl Evidence {
    /// Returns whether the time is that of the row before.
    #[inline]
    pub fn add(&mut self, line: u64, text: &str, written: Written) -> bool {
        let keep = |slot: &mut Option<Example>| Example::keep_first(slot, line, text);
        match written {
            Written::Calendar { date, clock } => {
                self.calendar_times += 1;
                let clock = clock.unwrap_or_default();
                self.has_clock |= clock.nanos_of_day != 0;
                let offset_nanos = i128::from(self.add_zone(line, clock.zone)) * 1_000_000_000;
                let time = |date: chrono::NaiveDate| {
                    i128::from(date.to_epoch_days()) * i128::from(NANOS_PER_DAY) + i128::from(clock.nanos_of_day)
                        - offset_nanos
                };
                let dates @ [dmy, mdy, ymd] = match date {
                    Date::Known(date) => return self.add_steps([Some(time(date)); 3]),
                    Date::Open(dates) => dates,
                };
                if !std::mem::replace(&mut self.has_open_dates, true) {
                    self.steps = [self.steps[0]; 3];
                }
                self.against_order
                    .iter_mut()
                    .zip(dates)
                    .filter(|(_, date)| date.is_none())
                    .for_each(|(slot, _)| keep(slot));
                let differences = self.differs_from_next.iter_mut().zip([dmy != mdy, mdy != ymd, ymd != dmy]);
                differences.filter(|(_, differs)| *differs).for_each(|(slot, _)| keep(slot));
                self.add_steps(dates.map(|date| date.map(time)))
            }
            Written::Count(billionths) => {
                self.counts += 1;
                self.packed_dates += u64::from(date::could_be_packed_date(text));
                let likely = likely_unit(billionths);
                match self.for_unit.iter_mut().zip(EPOCH_UNITS).find(|(_, (unit, _))| Some(*unit) == likely) {
                    Some((slot, _)) => keep(slot),
                    None => {
                        self.unlikely += 1;
                        keep(&mut self.first_unlikely);
                    }
                }
                self.add_steps([Some(billionths); 3])
            }
        }
    }

    /// Returns the offset in seconds, as far as the mark tells it.
    #[inline]
    fn add_zone(&mut self, line: u64, mark: Option<Mark>) -> i32 {
        match mark {
            None => self.has_local_times = true,
            Some(Mark::Offset(seconds)) => return seconds,
            Some(Mark::Named(_)) => self.has_named_zones = true,
            Some(Mark::Unclear(name)) => self.has_two_unclear |= self.unclear.get_or_insert((name, line)).0 != name,
        }
        0
    }

    #[inline]
    fn add_steps(&mut self, times: [Option<i128>; 3]) -> bool {
        let steps = self.steps.iter_mut().zip(times).take(if self.has_open_dates { 3 } else { 1 });
        steps.fold(false, |repeats, (steps, time)| time.is_some_and(|time| steps.add(time)) | repeats)
    }

    /// Adds a note for all that the flags did not say.
    pub fn settle(&self, layout: &Layout, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Timing> {
        let order = options.date_order.map_or_else(|| self.order(layout, notes), |order| Ok(Some(order)))?;
        let unit = options.time_unit.map_or_else(|| self.unit(notes), |unit| Ok(Some(unit)))?;
        let is_local = self.has_local_times || unit == Some(TimeUnit::Excel);
        let zone = self.zone(layout.zone().filter(|_| is_local), options.timezone, notes)?;
        let assumes_utc = is_local && zone.is_none();
        if assumes_utc {
            notes.push("times without a zone are read as UTC; --timezone changes that".to_owned());
        }
        let position = ORDERS.iter().position(|known| Some(*known) == order && self.has_open_dates);
        let Steps { rises, falls, repeats, .. } = self.steps.get(position.unwrap_or(0)).copied().unwrap_or_default();
        Ok(Timing {
            order,
            unit,
            unit_is_given: options.time_unit.is_some(),
            zone: zone.unwrap_or(Zone::Fixed(chrono::Utc.fix())),
            dst: options.dst,
            has_own_zones: !is_local && self.unclear.is_none(),
            has_named_zones: self.has_named_zones,
            assumes_utc,
            lacks_clock: !self.has_clock && self.calendar_times > self.counts,
            is_sorted: repeats == 0 && rises.min(falls) == 0,
            is_monotonic: rises.min(falls) == 0
                && self.unclear.is_none()
                && options.dst.is_none()
                && !self.has_named_zones,
            lead_of_falls: falls.saturating_sub(rises),
        })
    }

    /// The zone of times that name none, and of abbreviations with several meanings. The flag wins over the file.
    fn zone(
        &self,
        stated: Option<(Mark, String)>,
        given: Option<Zone>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Zone>> {
        let ask = |name: &str, place: String| {
            Error::invalid(format!(
                "{place} gives the zone as {name}, which has several meanings or is not known; give --timezone, with \
                 a name such as America/New_York or an offset such as -05:00"
            ))
        };
        match (self.unclear, given) {
            (Some((name, line)), None) => return Err(ask(name.as_str(), format!("line {line}"))),
            (Some(_), Some(Zone::Fixed(_))) if self.has_two_unclear => {
                return Err(Error::invalid(
                    "the times name several zones that one offset cannot stand for; give --timezone with a name such as \
                     America/Chicago",
                ));
            }
            _ => {}
        }
        let Some((mark, place)) = stated else { return Ok(given) };
        match (mark.zone(), given) {
            (None, None) => return Err(ask(&mark.to_string(), place)),
            (Some(zone), None) => notes.push(format!("times are read in {zone}, going by {place}")),
            (Some(zone), Some(given)) if zone != given => {
                notes.push(format!("times are read in {given}, as --timezone says, although {place} gives {zone}"));
            }
            _ => {}
        }
        Ok(given.or(mark.zone()))
    }

    fn order(&self, layout: &Layout, notes: &mut Vec<String>) -> Result<Option<DateOrder>> {
        if !self.has_open_dates {
            return Ok(None);
        }
        let is_possible = self.against_order.each_ref().map(Option::is_none);
        let possible = || ORDERS.into_iter().zip(is_possible).filter(|(_, is)| *is).map(|(order, _)| order);
        if let [Some(not_dmy), Some(not_mdy), Some(_)] = &self.against_order {
            return Err(Error::invalid(format!(
                "{not_dmy} is not day-first and {not_mdy} is not month-first; give --date-order dmy, mdy or ymd, \
                 and the rows that differ are skipped"
            )));
        }
        let [dmy, mdy, ymd] = is_possible;
        let mut pairs = self.differs_from_next.iter().zip([dmy && mdy, mdy && ymd, ymd && dmy]);
        if let Some(example) = pairs.find_map(|(example, both_possible)| example.as_ref().filter(|_| both_possible)) {
            // A logger that never pauses goes from one day to the next, which in the wrong order is a month or a year.
            let is_steady = |steps: &Steps| steps.falls == 0 && steps.longest < NANOS_PER_DAY as u128;
            let steady = ORDERS
                .into_iter()
                .zip(&self.steps)
                .filter(|(order, steps)| possible().any(|known| known == *order) && is_steady(steps));
            if let ([(order, _)], true) = (Vec::from_iter(steady).as_slice(), layout.dialect.is_continuous) {
                notes.push(format!("dates are read as {order}, in which order alone the log has no jumps"));
                return Ok(Some(*order));
            }
            let choices: Vec<_> = possible().map(|order| format!("--date-order {order}")).collect();
            return Err(Error::invalid(format!(
                "the order of day, month and year in {example} is ambiguous, and no date in the file settles it; give {}",
                choices.join(" or ")
            )));
        }
        let order = possible().next();
        if let (Some(order), Some(proof)) = (order, self.against_order.iter().flatten().max_by_key(|date| date.line)) {
            notes.push(format!("dates are read as {order}, going by {proof}"));
        }
        Ok(order)
    }

    fn unit(&self, notes: &mut Vec<String>) -> Result<Option<TimeUnit>> {
        const FLAGS: &str = "give --time-unit s, ms, us, ns or excel, or --time-format for digits such as %Y%m%d%H%M";
        if self.counts <= self.calendar_times {
            return Ok(None);
        }
        let mut seen = self.for_unit.iter().zip(EPOCH_UNITS).filter_map(|(first, unit)| Some((first.as_ref()?, unit)));
        // A few unlikely numbers are rows cut short or clocks not yet set, and are reported as bad rows.
        let unlikely = self.first_unlikely.as_ref().filter(|_| self.unlikely * 10 > self.counts);
        let problem = match (unlikely, seen.next(), seen.next()) {
            (Some(example), ..) => format!("the unit of the time {example} is ambiguous"),
            (_, Some((one, (_, one_unit))), Some((other, (_, other_unit)))) => {
                format!("the time {one} looks like {one_unit} since 1970, but {other} like {other_unit}")
            }
            (_, Some((example, (_, name))), _) if self.packed_dates + self.unlikely == self.counts => {
                format!("the time {example} could be {name} since 1970 or a date without separators")
            }
            (_, Some((_, (unit, name))), _) => {
                notes.push(format!("times are read as {name} since 1970"));
                return Ok(Some(unit));
            }
            (None, None, _) => return Ok(None),
        };
        Err(Error::invalid(format!("{problem}; {FLAGS}")))
    }
}
