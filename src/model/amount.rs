//! How much data something is, whatever form it has on a disk or a wire.

use std::iter::Sum;
use std::ops::AddAssign;

use super::{Item, Packet};

/// Records, counted as in [`Stored`](super::Stored), and the size of their content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    /// Points, RAW samples, whole ANY or miniSEED records, and items.
    pub records: u64,
    /// Before compression.
    pub bytes: u64,
}

impl Amount {
    /// Each counts as a time and a value of 8 bytes.
    #[inline]
    pub fn of_points(count: usize) -> Self {
        Self { records: count as u64, bytes: count as u64 * 16 }
    }

    /// One record.
    #[inline]
    pub fn one(bytes: usize) -> Self {
        Self { records: 1, bytes: bytes as u64 }
    }

    /// With its key.
    #[inline]
    pub fn of_item(item: &Item) -> Self {
        Self::one(item.key.len() + item.value.as_ref().map_or(0, |value| value.len()))
    }

    /// Without its header, unless it is miniSEED.
    pub fn of_packet(packet: &Packet) -> Self {
        match packet {
            Packet::Points(points) => Self::of_points(points.len()),
            Packet::Raw(raw) => Self { records: raw.len() as u64, bytes: raw.data.len() as u64 },
            Packet::Any(any) => Self::one(any.content().len()),
            Packet::MiniSeed(record) => Self::one(record.bytes().len()),
        }
    }
}

impl AddAssign for Amount {
    #[inline]
    fn add_assign(&mut self, more: Self) {
        self.records += more.records;
        self.bytes += more.bytes;
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        parts.for_each(|part| all += part);
        all
    }
}
