//! The streams under test, and where their data lies in time.
//!
//! Every series has the same fixed row of slots around one New Year. A write fills a slot, and a purge empties some for
//! later writes, so the data set stays bounded however long a run is.

use std::ops::Range;

use fastrand::Rng;
use riffstore::{Stream, Time, Window};

use crate::ledger::Ledger;

pub const SLOTS: usize = 128;
/// A day is no multiple of this, so most midnights lie inside a slot.
pub const SLOT_SECONDS: i64 = 6000;
pub const YEARS: [i32; 2] = [2021, 2022];
const NEW_YEAR: i64 = 1_640_995_200;
/// The middle slot has the New Year 20 minutes after its start.
const ORIGIN: i64 = NEW_YEAR - 1200 - SLOT_SECONDS * SLOTS as i64 / 2;

/// One sample, record, line or blob, whatever protocol carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub second: i64,
    pub value: i64,
}

impl Cell {
    /// A time or value that is not whole was never written, and must not be rounded into one that was.
    pub fn of(time: Time, value: f64) -> Self {
        let is_whole = time == Time::from_seconds(time.seconds()) && value.fract() == 0.0;
        if is_whole { Self { second: time.seconds(), value: value as i64 } } else { Self::garbled(time.seconds()) }
    }

    /// A cell that no write has, so that the ledger refuses it.
    pub fn garbled(second: i64) -> Self {
        Self { second, value: -1 }
    }

    pub fn time(self) -> Time {
        Time::from_seconds(self.second)
    }

    pub fn slot(self) -> usize {
        usize::try_from((self.second - ORIGIN).div_euclid(SLOT_SECONDS)).unwrap_or(usize::MAX)
    }
}

pub fn start_of(slot: usize) -> i64 {
    ORIGIN + slot as i64 * SLOT_SECONDS
}

pub fn window_of(slots: &Range<usize>) -> Window {
    Window::new(Time::from_seconds(start_of(slots.start)), Time::from_seconds(start_of(slots.end)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Points,
    Raw,
    Any,
    MiniSeed,
    Meters,
    Lines,
    Blobs,
}

pub struct Series {
    /// It is also the pattern that selects the series.
    pub name: &'static str,
    pub kind: Kind,
    /// The time from one cell to the next.
    pub step_seconds: u16,
    pub ledger: Ledger,
}

impl Series {
    pub fn all(step_seconds: u16) -> Vec<Self> {
        let names = [
            ("6f1c1d0e-52b7-4c59-9d0a-3b6a8e7f2c41", Kind::Points),
            ("boiler/flow", Kind::Points),
            ("boiler/return", Kind::Points),
            ("XX.RAW1..LHZ", Kind::Raw),
            ("XX.RAW2..LHZ", Kind::Raw),
            ("XX.CAM..IMG", Kind::Any),
            ("XX.SEED1..LHZ", Kind::MiniSeed),
            ("XX.SEED2..LHZ", Kind::MiniSeed),
            ("@tstorage", Kind::Meters),
            ("@lines/*", Kind::Lines),
            ("@blobs/1", Kind::Blobs),
        ];
        names.map(|(name, kind)| Self { name, kind, step_seconds, ledger: Ledger::new(kind == Kind::Lines) }).into()
    }

    pub fn stream(&self) -> Stream {
        self.name.parse().unwrap()
    }

    pub fn station(&self) -> &str {
        self.name.split('.').nth(1).unwrap()
    }

    pub fn has_times(&self) -> bool {
        !matches!(self.kind, Kind::Lines | Kind::Blobs)
    }

    /// New content for a slot. Some fill it to its end, so that they merge with their neighbours.
    pub fn invent(&self, slot: usize, rng: &mut Rng) -> Vec<Cell> {
        let step = i64::from(self.step_seconds);
        let room = SLOT_SECONDS / step;
        let count = match (self.kind, rng.u8(..4)) {
            (Kind::Blobs, _) | (_, 0) => 1,
            (Kind::Any, _) => rng.i64(1..=3),
            (_, 1) => room,
            _ => rng.i64(1..=room),
        };
        // An f32 holds every value exactly.
        (0..count).map(|index| Cell { second: start_of(slot) + index * step, value: rng.i64(0..1 << 20) }).collect()
    }
}
