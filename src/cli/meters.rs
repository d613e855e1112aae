//! Choosing TStorage records.

use std::num::ParseIntError;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::model::{MeterKey, Time, Window};

/// The flags that limit an export to a box of TStorage keys.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "With --stream @tstorage")]
pub(super) struct Meters {
    /// Only these clients: N, or MIN..MAX without MAX itself; either end may be left out
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true)]
    cid: Option<Span<i32>>,

    /// Only these meters
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true)]
    mid: Option<Span<i64>>,

    /// Only these meter objects
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true)]
    moid: Option<Span<i32>>,

    /// Only these capture times, in nanoseconds since 2001; --start and --end take dates
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true, conflicts_with_all = ["start", "end"])]
    cap: Option<Span<i64>>,

    /// Only these acquisition times, in nanoseconds since 2001
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true)]
    acq: Option<Span<i64>>,
}

impl Meters {
    pub fn is_given(&self) -> bool {
        self.cid.is_some() || self.mid.is_some() || self.moid.is_some() || self.cap.is_some() || self.acq.is_some()
    }

    /// The first and the last key of the box, with cap inside `window`.
    pub fn corners(&self, window: Window) -> (MeterKey, MeterKey) {
        let (min, max) = (MeterKey::MIN, MeterKey::MAX);
        let cid = Span::within(self.cid, min.cid..=max.cid);
        let mid = Span::within(self.mid, min.mid..=max.mid);
        let moid = Span::within(self.moid, min.moid..=max.moid);
        let cap = Span::within(self.cap, caps_in(window));
        let acq = Span::within(self.acq, min.acq..=max.acq);
        let first = MeterKey { cid: cid.0, mid: mid.0, moid: moid.0, cap: cap.0, acq: acq.0 };
        (first, MeterKey { cid: cid.1, mid: mid.1, moid: moid.1, cap: cap.1, acq: acq.1 })
    }
}

/// An open end takes in the caps that no [`Time`] can name.
pub(super) fn caps_in(Window { start, end }: Window) -> RangeInclusive<i64> {
    let last = if end == Time::MAX { i64::MAX } else { MeterKey::cap_of(end).saturating_sub(1) };
    MeterKey::cap_of(start)..=last
}

/// The values of one field, with both ends included. `None` is an open end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span<T> {
    first: Option<T>,
    last: Option<T>,
}

impl<T: Copy> Span<T> {
    fn within(span: Option<Self>, all: RangeInclusive<T>) -> (T, T) {
        let (first, last) = span.map_or((None, None), |span| (span.first, span.last));
        (first.unwrap_or(*all.start()), last.unwrap_or(*all.end()))
    }
}

impl<T: Copy + Ord + TryFrom<i128>> FromStr for Span<T> {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str, less: i128| {
            let number = text.parse().map_err(|_: ParseIntError| "write N, MIN..MAX, MIN.. or ..MAX")?;
            T::try_from(i128::saturating_sub(number, less)).map_err(|_| "a number is out of this field's range")
        };
        let Some((min, max)) = text.split_once("..") else {
            return number(text, 0).map(|only| Self { first: Some(only), last: Some(only) });
        };
        let end = |text: &str, less| (!text.is_empty()).then(|| number(text, less)).transpose();
        match (end(min, 0)?, end(max, 1)?) {
            (Some(first), Some(last)) if last < first => Err("the range is empty: MAX itself is left out"),
            (first, last) => Ok(Self { first, last }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_leave_out_their_end_and_can_reach_the_largest_value() {
        let ends = |text: &str| text.parse().map(|span| Span::within(Some(span), i32::MIN..=i32::MAX)).ok();
        assert_eq!(ends("-7"), Some((-7, -7)));
        assert_eq!(ends("-7..3"), Some((-7, 2)));
        assert_eq!(ends("5.."), Some((5, i32::MAX)));
        assert_eq!(ends("..0"), Some((i32::MIN, -1)));
        assert_eq!(ends("0..2147483648"), Some((0, i32::MAX)));
        for text in ["", "3..3", "4..3", "x", "1...3", "2147483648", "..-2147483648"] {
            assert_eq!(ends(text), None, "{text}");
        }
    }
}
