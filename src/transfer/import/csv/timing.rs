//! Turns a written time into an instant.

use chrono::{LocalResult, NaiveDate, Offset, TimeZone};
use chrono_tz::{OffsetComponents, OffsetName};

use super::Fault;
use super::date::{Date, ORDERS, Written};
use super::summer::{RowOrder, Trail};
use super::zone::{Abbreviation, Mark};
use crate::model::{NANOS_PER_DAY, NANOS_PER_SECOND, Time};
use crate::transfer::import::{DateOrder, Dst, TimeUnit, Zone};

pub const EPOCH_UNITS: [(TimeUnit, &str); 4] = [
    (TimeUnit::S, "seconds"),
    (TimeUnit::Ms, "milliseconds"),
    (TimeUnit::Us, "microseconds"),
    (TimeUnit::Ns, "nanoseconds"),
];
const SPREADSHEET_DAYS_BEFORE_1970: i64 = 25_569;

/// The unit in which a number falls in the years 1980 to 2106. No two units' ranges overlap.
pub fn likely_unit(billionths: i128) -> Option<TimeUnit> {
    let second = |unit: TimeUnit| i128::from(NANOS_PER_SECOND / unit.nanos() * NANOS_PER_SECOND);
    let is_likely = |unit: &TimeUnit| (315_532_800 * second(*unit)..second(*unit) << 32).contains(&billionths);
    EPOCH_UNITS.into_iter().map(|(unit, _)| unit).find(is_likely)
}

fn nanos_in(unit: TimeUnit, billionths: i128) -> Option<i64> {
    if unit == TimeUnit::S {
        return billionths.try_into().ok();
    }
    (billionths.checked_mul(unit.nanos().into())? / i128::from(NANOS_PER_SECOND)).try_into().ok()
}

/// How a file's times are read.
pub struct Timing {
    pub order: Option<DateOrder>,
    pub unit: Option<TimeUnit>,
    pub unit_is_given: bool,
    pub zone: Zone,
    pub dst: Option<Dst>,
    /// Whether no time needs `zone`.
    pub has_own_zones: bool,
    pub has_named_zones: bool,
    /// Whether some times have no zone, and nothing says which it is.
    pub assumes_utc: bool,
    /// Whether all times are at midnight.
    pub lacks_clock: bool,
    /// Whether the times only rise, or only fall.
    pub is_sorted: bool,
    /// The same, but a time may repeat in the next row.
    pub is_monotonic: bool,
    /// How much more often they fall than rise.
    pub lead_of_falls: u64,
}

impl Timing {
    /// Whether some row could stop the import, which only reading them all again can tell.
    pub fn has_clock_changes(&self) -> bool {
        self.has_named_zones || matches!(self.zone, Zone::Named(_))
    }

    /// The ways in which the file may list a repeated hour, the likeliest first.
    pub fn row_orders(&self) -> Vec<RowOrder> {
        // A single step back is what the repeated hour itself makes.
        let directions: &[bool] = match self.lead_of_falls {
            _ if self.dst != Some(Dst::InOrder) || !self.has_clock_changes() => return Vec::new(),
            0 => &[false],
            1 => &[false, true],
            _ => &[true],
        };
        let orders =
            |&is_newest_first: &bool| [false, true].map(|is_interleaved| RowOrder { is_newest_first, is_interleaved });
        directions.iter().flat_map(orders).collect()
    }

    /// `trail` is that of the row's stream. A fault's text is what follows the quoted time.
    #[inline]
    pub fn instant(&self, written: Written, trail: &mut Trail) -> Result<Time, Fault> {
        let time = match written {
            Written::Count(billionths) => self.counted(billionths, trail)?,
            Written::Calendar { date, clock } => {
                let clock = clock.unwrap_or_default();
                let midnight = i64::from(self.date(date)?.to_epoch_days()).saturating_mul(NANOS_PER_DAY);
                let local = storable(Time::from_nanos(midnight))?.plus_nanos(clock.nanos_of_day);
                match clock.zone {
                    Some(Mark::Offset(seconds)) => without_offset(local, seconds),
                    Some(Mark::Named(zone)) => self.local(local, Zone::Named(zone), trail)?,
                    Some(Mark::Unclear(name)) => self.abbreviated(local, name, trail)?,
                    None => self.local(local, self.zone, trail)?,
                }
            }
        };
        storable(time)
    }

    fn date(&self, date: Date) -> Result<NaiveDate, Fault> {
        match date {
            Date::Known(date) => Ok(date),
            Date::Open(dates) => (ORDERS.into_iter().zip(dates))
                .find_map(|(order, date)| date.filter(|_| Some(order) == self.order))
                .ok_or_else(|| Fault::row("is no date in the order of --date-order")),
        }
    }

    fn counted(&self, billionths: i128, trail: &mut Trail) -> Result<Time, Fault> {
        let Some(unit) = self.unit.filter(|unit| self.unit_is_given || likely_unit(billionths) == Some(*unit)) else {
            return Err(Fault::row("is unlike the file's other times; --time-unit says what it counts"));
        };
        let time = nanos_in(unit, billionths).map_or(Time::MAX, Time::from_nanos);
        if unit != TimeUnit::Excel {
            return Ok(time);
        }
        // A spreadsheet keeps milliseconds, and a fraction of a day only comes close to them.
        let nanos = time.plus_nanos(500_000 - SPREADSHEET_DAYS_BEFORE_1970 * NANOS_PER_DAY).nanos();
        storable(time)?;
        self.local(storable(Time::from_nanos(nanos.saturating_sub(nanos.rem_euclid(1_000_000))))?, self.zone, trail)
    }

    /// An abbreviation says whether it is summer time, and `--timezone` where.
    fn abbreviated(&self, local: Time, name: Abbreviation, trail: &mut Trail) -> Result<Time, Fault> {
        let (name, naive) = (name.as_str(), local.datetime().naive_utc());
        let Zone::Named(zone) = self.zone else { return self.local(local, self.zone, trail) };
        let offsets = zone.offset_from_local_datetime(&naive);
        let own = [offsets.earliest(), offsets.latest()]
            .into_iter()
            .flatten()
            .find(|offset| offset.abbreviation() == Some(name));
        let standard = zone.offset_from_utc_datetime(&naive).base_utc_offset().num_seconds() as i32;
        Ok(match own {
            Some(offset) => without_offset(local, offset.fix().local_minus_utc()),
            None if name.len() == 3 && name.ends_with("DT") => without_offset(local, standard + 3600),
            None if name.len() == 3 && name.ends_with("ST") && name != "BST" => without_offset(local, standard),
            None => self.local(local, self.zone, trail)?,
        })
    }

    fn local(&self, local: Time, zone: Zone, trail: &mut Trail) -> Result<Time, Fault> {
        let out_of_order =
            || Fault::File("is out of order, so --dst in-order cannot place it; give --dst earlier or later".into());
        let zone = match zone {
            Zone::Fixed(offset) => return Ok(without_offset(local, offset.local_minus_utc())),
            Zone::Named(zone) => zone,
        };
        let offsets = zone.offset_from_local_datetime(&local.datetime().naive_utc());
        match (offsets.map(|offset| without_offset(local, offset.fix().local_minus_utc())), self.dst) {
            (LocalResult::Single(_), _) if trail.is_waiting() => Err(out_of_order()),
            (LocalResult::Single(time), _) => Ok(time),
            (LocalResult::None, None) => Err(Fault::File(format!(
                "does not exist in {zone}, where clocks skipped it; if the logger keeps no summer time give its offset, \
                 as in --timezone +01:00, and otherwise --dst, which skips such rows"
            ))),
            (LocalResult::None, Some(_)) => {
                Err(Fault::Row(format!("does not exist in {zone}, where clocks skipped it")))
            }
            (LocalResult::Ambiguous(..), None) => Err(Fault::File(format!(
                "happened twice in {zone}, where clocks went back; give --dst in-order, --dst earlier or --dst later"
            ))),
            (LocalResult::Ambiguous(earlier, _), Some(Dst::Earlier)) => Ok(earlier),
            (LocalResult::Ambiguous(_, later), Some(Dst::Later)) => Ok(later),
            (LocalResult::Ambiguous(earlier, later), Some(Dst::InOrder)) => {
                trail.choose(earlier, later).ok_or_else(out_of_order)
            }
        }
    }
}

fn without_offset(local: Time, offset_seconds: i32) -> Time {
    local.plus_nanos(-i64::from(offset_seconds) * NANOS_PER_SECOND)
}

fn storable(time: Time) -> Result<Time, Fault> {
    time.storable().map_err(|_| Fault::row("is outside the years 1678 to 2261"))
}
