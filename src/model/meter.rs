//! The five-part key of a TStorage record, and its place in the order of a table.
//!
//! Items are ordered by day, cid, mid, moid and cap. With the day first, one meter's records cost a group for each day,
//! and a moment of all meters costs one day.

use bytes::Bytes;

use super::{Error, Item, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Stamp, Time};

/// 2001-01-01, from which cap and acq count.
const EPOCH_NANOS: i64 = 978_307_200 * NANOS_PER_SECOND;

/// Day, cid, mid, moid and cap.
type Position = [i64; 5];

/// What identifies a TStorage record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MeterKey {
    /// The client.
    pub cid: i32,
    /// The meter.
    pub mid: i64,
    /// The measured quantity.
    pub moid: i32,
    /// When it was captured, in nanoseconds since 2001.
    pub cap: i64,
    /// When it was acquired, likewise.
    pub acq: i64,
}

impl MeterKey {
    /// The lowest value of every field.
    pub const MIN: Self = Self { cid: 0, mid: i64::MIN, moid: i32::MIN, cap: i64::MIN, acq: i64::MIN };
    /// The highest value of every field.
    pub const MAX: Self = Self { cid: i32::MAX, mid: i64::MAX, moid: i32::MAX, cap: i64::MAX, acq: i64::MAX };

    /// The key of a TStorage item.
    pub fn of(item: &Item) -> Option<Self> {
        Self::decode(&item.key, item.stamp)
    }

    /// The key and the payload of a TStorage item.
    pub fn record(item: Item) -> Result<(Self, Bytes)> {
        Self::of(&item).zip(item.value).ok_or_else(|| Error::internal("an item of @tstorage is not a record"))
    }

    /// The acq that a stamp stands for. Each has exactly one, since the sum wraps around.
    pub fn acq_of(stamp: Stamp) -> i64 {
        stamp.0.wrapping_sub(EPOCH_NANOS)
    }

    /// The cap of an instant, or the nearest there is.
    pub fn cap_of(time: Time) -> i64 {
        if time == Time::MAX { i64::MAX } else { time.nanos().saturating_sub(EPOCH_NANOS) }
    }

    /// The stamp that its acq stands for.
    pub fn stamp(&self) -> Stamp {
        Stamp(self.acq.wrapping_add(EPOCH_NANOS))
    }

    /// Big-endian with the sign bits flipped, so that bytes compare as the numbers do.
    pub fn item_key(&self) -> [u8; 28] {
        let narrow = |field: i32| (field ^ i32::MIN).to_be_bytes();
        let wide = |field: i64| (field ^ i64::MIN).to_be_bytes();
        let mut key = [0; 28];
        key[..4].copy_from_slice(&narrow(self.day()));
        key[4..8].copy_from_slice(&narrow(self.cid));
        key[8..16].copy_from_slice(&wide(self.mid));
        key[16..20].copy_from_slice(&narrow(self.moid));
        key[20..].copy_from_slice(&wide(self.cap));
        key
    }

    /// The time of its cap. Those from 2262 on are filed at the end of 2261.
    pub(super) fn filed_at(&self) -> Time {
        Time::from_nanos(self.cap).plus_nanos(EPOCH_NANOS).min(Time::STORABLE.end.plus_nanos(-1))
    }

    fn day(&self) -> i32 {
        self.filed_at().nanos().div_euclid(NANOS_PER_DAY) as i32
    }

    #[inline]
    pub(crate) fn decode(key: &[u8], stamp: Stamp) -> Option<Self> {
        let [_, cid, mid, moid, cap] = position_of(key)?;
        Some(Self { cid: cid as i32, mid, moid: moid as i32, cap, acq: Self::acq_of(stamp) })
    }

    /// The time of an item's key, if it is a sound one.
    #[inline]
    pub(super) fn time(key: &[u8]) -> Option<Time> {
        let [day, cid, _, _, cap] = position_of(key)?;
        let key = Self { cap, ..Self::default() };
        (cid >= 0 && i64::from(key.day()) == day).then(|| key.filed_at())
    }

    #[inline]
    pub(super) fn is_in(&self, first: &Self, last: &Self) -> bool {
        (first.cid..=last.cid).contains(&self.cid)
            && (first.mid..=last.mid).contains(&self.mid)
            && (first.moid..=last.moid).contains(&self.moid)
            && (first.cap..=last.cap).contains(&self.cap)
            && (first.acq..=last.acq).contains(&self.acq)
    }

    /// Whether the box from `first` to `last` may hold an item's key from `lowest` to `highest`.
    pub(super) fn box_meets(first: &Self, last: &Self, lowest: &[u8], highest: &[u8]) -> bool {
        // Whoever reads a group with other keys reports it.
        let (Some(lowest), Some(highest)) = (position_of(lowest), position_of(highest)) else { return true };
        next_in_box(lowest, first.position(), last.position()).is_some_and(|next| next <= highest)
    }

    fn position(&self) -> Position {
        [self.day().into(), self.cid.into(), self.mid, self.moid.into(), self.cap]
    }
}

#[inline]
fn position_of(key: &[u8]) -> Option<Position> {
    let key: &[u8; 28] = key.try_into().ok()?;
    let narrow = |at: usize| Some(i64::from(i32::from_be_bytes(*key.get(at..)?.first_chunk()?) ^ i32::MIN));
    let wide = |at: usize| Some(i64::from_be_bytes(*key.get(at..)?.first_chunk()?) ^ i64::MIN);
    Some([narrow(0)?, narrow(4)?, wide(8)?, narrow(16)?, wide(20)?])
}

/// The first position from `from` on whose every part is within those of `low` and `high`.
fn next_in_box(from: Position, low: Position, high: Position) -> Option<Position> {
    let parts = || from.into_iter().zip(low.into_iter().zip(high));
    let Some((outside, (value, (least, _)))) =
        parts().enumerate().find(|(_, (value, (least, most)))| value < least || value > most)
    else {
        return Some(from);
    };
    // A part that is too low is raised. For one that is too high, the nearest part before it has to go up.
    let (raised, to) = match value < least {
        true => (outside, least),
        false => (parts().enumerate().take(outside))
            .rfind(|(_, (value, (_, most)))| value < most)
            .map(|(part, (value, _))| (part, value + 1))?,
    };
    let mut next = low;
    next.iter_mut().zip(from).take(raised).for_each(|(part, kept)| *part = kept);
    *next.get_mut(raised)? = to;
    Some(next)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn small() -> impl Strategy<Value = Position> {
        prop::array::uniform5(0..3_i64)
    }

    proptest! {
        #[test]
        fn next_in_box_is_what_a_search_of_all_positions_finds(from in small(), one in small(), other in small()) {
            let low: Position = std::array::from_fn(|part| one[part].min(other[part]));
            let high: Position = std::array::from_fn(|part| one[part].max(other[part]));
            let mut all = (0..243).map(|number| [81, 27, 9, 3, 1].map(|unit| number / unit % 3));
            let inside = |at: &Position| *at >= from && (0..5).all(|part| (low[part]..=high[part]).contains(&at[part]));
            prop_assert_eq!(next_in_box(from, low, high), all.find(inside));
        }

        #[test]
        fn keys_come_back_and_order_as_their_numbers(fields in any::<[(i32, i64, i32, i64, i64); 2]>()) {
            let [one, other] = fields.map(|(cid, mid, moid, cap, acq)| MeterKey { cid: cid & i32::MAX, mid, moid, cap, acq });
            prop_assert_eq!(MeterKey::decode(&one.item_key(), one.stamp()), Some(one));
            prop_assert!(Time::STORABLE.contains(MeterKey::time(&one.item_key()).unwrap()));
            let same_day = MeterKey { cap: one.cap, ..other };
            for other in [other, same_day] {
                prop_assert_eq!(one.item_key().cmp(&other.item_key()), one.position().cmp(&other.position()));
            }
        }
    }

    #[test]
    fn cap_counts_from_2001() {
        assert_eq!(MeterKey::default().filed_at(), "2001-01-01".parse().unwrap());
        assert_eq!(MeterKey::cap_of("2001-01-01T00:00:01Z".parse().unwrap()), 1_000_000_000);
    }
}
