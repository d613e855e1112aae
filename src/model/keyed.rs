//! Keyed data: tables of items, which are found by key where other streams are found by time.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;

use super::{Error, MeterKey, Packet, Result, Stamp, Time, Window};

/// A stream of keyed items. Its name begins with `@`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Table {
    /// `@tstorage`: all TStorage records.
    TStorage,
    /// `@lines/0` to `@lines/f`: one section of the key-value lines.
    Lines(u8),
    /// `@blobs/12`: one volume of blobs.
    Blobs(i32),
}

impl Table {
    pub(crate) const SIGIL: char = '@';

    pub(crate) fn scheme(self) -> Scheme {
        match self {
            Self::TStorage => Scheme::TStorage,
            Self::Lines(_) => Scheme::Lines,
            Self::Blobs(_) => Scheme::Blobs,
        }
    }
}

impl FromStr for Table {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let table = match text.split_once('/') {
            None => Some(Self::TStorage),
            Some(("@lines", section)) => u8::from_str_radix(section, 16).ok().map(Self::Lines),
            Some((_, volume)) => volume.parse().ok().map(Self::Blobs),
        };
        table
            .filter(|table| table.to_string() == text)
            .ok_or_else(|| Error::invalid(format!("{text:?} is none of @tstorage, @lines/N and @blobs/N")))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TStorage => f.pad("@tstorage"),
            Self::Lines(section) => f.pad(&format!("@lines/{section:x}")),
            Self::Blobs(volume) => f.pad(&format!("@blobs/{volume}")),
        }
    }
}

/// What the keys of a table mean, and which of its items are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// Keys are [`MeterKey`]s, and so have a time. Every version is kept, and an identical one once.
    TStorage = 1,
    /// Every value is kept, in order of arrival.
    Lines = 2,
    /// Only the newest item of a key counts, and it may be a tombstone.
    Blobs = 3,
}

impl Scheme {
    /// The time at which the items of the other schemes are filed.
    pub const NO_TIME: Time = Time::from_nanos(0);

    /// All there are.
    pub const ALL: [Self; 3] = [Self::TStorage, Self::Lines, Self::Blobs];

    /// Whether its items have no time, so that a table is one file, outside the years.
    pub fn is_timeless(self) -> bool {
        self != Self::TStorage
    }

    /// The time of an item, or `None` if the scheme has no such key.
    pub fn time_of(self, key: &[u8]) -> Option<Time> {
        if self.is_timeless() {
            (key.len() <= Item::MAX_KEY_BYTES).then_some(Self::NO_TIME)
        } else {
            MeterKey::time(key)
        }
    }
}

/// A value under a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    /// Keys are ordered as bytes.
    pub key: Bytes,
    /// When it was received, unless its writer gave it another.
    pub stamp: Stamp,
    /// `None` in a tombstone.
    pub value: Option<Bytes>,
}

impl Item {
    /// Short enough that an index page holds many.
    pub const MAX_KEY_BYTES: usize = 64;
    /// A largest payload, and what a protocol puts before it.
    pub const MAX_VALUE_BYTES: usize = Packet::MAX_BYTES + (64 << 10);
}

/// Some of the items of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    /// Every item.
    All,
    /// Those of one key.
    Key(Bytes),
    /// Those from one key to another, both included.
    Between(Bytes, Bytes),
    /// The TStorage records in a box.
    Meters {
        /// The lowest value of each field.
        first: MeterKey,
        /// The highest value of each field.
        last: MeterKey,
    },
}

impl Selection {
    /// Whether such an item is selected.
    #[inline]
    pub fn takes(&self, key: &[u8], stamp: Stamp) -> bool {
        match self {
            Self::All => true,
            Self::Key(wanted) => **wanted == *key,
            Self::Between(first, last) => (&**first..=&**last).contains(&key),
            Self::Meters { first, last } => MeterKey::decode(key, stamp).is_some_and(|key| key.is_in(first, last)),
        }
    }

    /// Whether a key from `lowest` to `highest` may be selected.
    #[inline]
    pub fn meets(&self, lowest: &[u8], highest: &[u8]) -> bool {
        match self {
            Self::All => true,
            Self::Key(wanted) => lowest <= &**wanted && &**wanted <= highest,
            Self::Between(first, last) => lowest <= &**last && &**first <= highest,
            Self::Meters { first, last } => MeterKey::box_meets(first, last, lowest, highest),
        }
    }

    /// The lowest and the highest key that can be selected.
    pub fn bounds(&self) -> [Bytes; 2] {
        match self {
            Self::All => [Bytes::new(), Bytes::from_static(&[u8::MAX; Item::MAX_KEY_BYTES])],
            Self::Key(key) => [key.clone(), key.clone()],
            Self::Between(first, last) => [first.clone(), last.clone()],
            Self::Meters { first, last } => [first, last].map(|corner| Bytes::from_owner(corner.item_key())),
        }
    }

    /// It holds the time of every selected item of a table with this scheme.
    pub fn window(&self, scheme: Scheme) -> Window {
        let days =
            |first, last| Some(Window::new(scheme.time_of(first)?.day().start(), scheme.time_of(last)?.day().end()));
        match self {
            Self::All => Window::ALL,
            Self::Key(key) => days(key, key).unwrap_or(Window::ALL),
            Self::Between(first, last) => days(first, last).unwrap_or(Window::ALL),
            Self::Meters { first, last } => Window::new(first.filed_at(), last.filed_at().plus_nanos(1)),
        }
    }

    /// No selected item has a lower stamp.
    pub fn oldest(&self) -> Stamp {
        match self {
            // The stamps of the highest acq values wrap around.
            Self::Meters { first, last } if first.stamp() <= last.stamp() && last.stamp().0 >= last.acq => {
                first.stamp()
            }
            _ => Stamp(i64::MIN),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Stream;

    #[test]
    fn a_table_has_one_name_and_all_others_are_labels() {
        for (name, table) in
            [("@tstorage", Table::TStorage), ("@lines/a", Table::Lines(10)), ("@blobs/-7", Table::Blobs(-7))]
        {
            assert_eq!(name.parse::<Table>().unwrap(), table);
            assert_eq!(name.parse::<Stream>().unwrap().label(), None);
        }
        for name in ["@", "@meters", "@lines/A", "@lines/0a", "@blobs/+7", "@blobs/07", "@blobs/", "@a.b.c.d"] {
            assert!(name.parse::<Stream>().unwrap().label() == Some(name));
        }
    }
}
