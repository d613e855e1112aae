//! The summaries of a sealed file: an [`Aggregate`] for each day, and for shorter stretches if there is room.

use std::collections::BTreeMap;

use super::rows::Previous;
use super::{Aggregate, Measured, Rows};
use crate::format::{Decoded, Extra, ExtraTag};
use crate::model::{Intervals, Malformed, NANOS_PER_SECOND, Packet, Time, Window};

/// The lengths of stretches, in the order of [`ExtraTag::SUMMARIES`]. Each divides the one before it.
const STRETCH_SECONDS: [i64; 4] = [86_400, 3600, 900, 60];
/// With fewer samples, a stretch would take too much of the file however badly they compress.
const MIN_SAMPLES_IN_STRETCH: u64 = 150;
/// So many stretches are gathered before their samples are judged to be too few.
const TRIAL_STRETCHES: usize = 8;
/// That is 45 days by the minute.
const MAX_STRETCHES: usize = 1 << 16;

/// The stretches of one length that have samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Summaries {
    /// A position in [`STRETCH_SECONDS`].
    level: usize,
    /// By their number, counted from the epoch.
    stretches: BTreeMap<i64, Aggregate>,
    samples: u64,
}

impl Summaries {
    /// Empty, with the shortest stretches.
    pub fn finest() -> Self {
        Self::at(STRETCH_SECONDS.len() - 1)
    }

    /// Empty, for the chunk with this tag.
    pub fn for_tag(tag: ExtraTag) -> Option<Self> {
        ExtraTag::SUMMARIES.iter().position(|known| *known == tag).map(Self::at)
    }

    fn at(level: usize) -> Self {
        Self { level, stretches: BTreeMap::new(), samples: 0 }
    }

    pub fn stretch_nanos(&self) -> i64 {
        STRETCH_SECONDS.get(self.level).map_or(i64::MAX, |seconds| seconds * NANOS_PER_SECOND)
    }

    /// In time order, each with its start.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Time, &Aggregate)> {
        self.stretches.iter().map(|(number, aggregate)| (self.start_of(*number), aggregate))
    }

    fn start_of(&self, number: i64) -> Time {
        Time::from_nanos(number.saturating_mul(self.stretch_nanos()))
    }

    /// Points must be sorted.
    pub fn add(&mut self, packet: Packet) {
        let nanos = self.stretch_nanos();
        let Ok(stretches) = Intervals::fixed(nanos) else { return };
        for (start, aggregate) in Measured::of(packet).parts(Window::ALL, &stretches) {
            self.samples += aggregate.count + aggregate.invalid;
            self.stretches.entry(start.nanos().div_euclid(nanos)).or_default().absorb(&aggregate);
        }
    }

    /// Goes on with longer stretches if these are too many to be kept.
    pub fn thin(&mut self) {
        while let count @ TRIAL_STRETCHES.. = self.stretches.len()
            && (count > MAX_STRETCHES || self.samples < MIN_SAMPLES_IN_STRETCH * count as u64)
            && let Some(coarser) = self.coarser()
        {
            *self = coarser;
        }
    }

    /// These, and the same samples in each longer kind of stretch.
    pub fn and_coarser(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), Self::coarser)
    }

    fn coarser(&self) -> Option<Self> {
        let mut coarser = Self { samples: self.samples, ..Self::at(self.level.checked_sub(1)?) };
        let ratio = coarser.stretch_nanos() / self.stretch_nanos();
        for (number, aggregate) in &self.stretches {
            coarser.stretches.entry(number.div_euclid(ratio)).or_default().absorb(aggregate);
        }
        Some(coarser)
    }

    /// The chunks, from the longest stretches on, that fit in `room_bytes` together.
    pub fn into_chunks(self, mut room_bytes: usize) -> Vec<Extra> {
        let levels = Vec::from_iter(self.and_coarser());
        let fitting = |level: Self| {
            let chunk = level.encode()?;
            room_bytes = room_bytes.checked_sub(chunk.bytes.len() + Extra::CHUNK_OVERHEAD_BYTES)?;
            Some(chunk)
        };
        levels.into_iter().rev().map_while(fitting).collect()
    }

    /// `None` if there is nothing to say, or a sum has overflowed.
    fn encode(&self) -> Option<Extra> {
        let (mut out, mut previous) = (Vec::new(), Previous::default());
        for (&number, aggregate) in &self.stretches {
            previous.put(number, self.start_of(number), aggregate, &mut out)?;
        }
        let tag = *ExtraTag::SUMMARIES.get(self.level)?;
        (1..Extra::MAX_CHUNK_BYTES as usize / 2).contains(&out.len()).then(|| Extra { tag, bytes: out.into() })
    }

    /// Reads the content of a chunk whose stretches are as long as these. It may have 65,536 of them.
    pub fn rows<'a>(&self, content: &'a [u8]) -> Rows<'a> {
        Rows::new(content, self.stretch_nanos(), MAX_STRETCHES)
    }

    pub fn decode(chunk: &Extra) -> Decoded<Self> {
        let mut summaries = Self::for_tag(chunk.tag).ok_or_else(|| Malformed::new("the chunk holds no summaries"))?;
        for row in summaries.rows(&chunk.bytes) {
            let (start, aggregate) = row?;
            summaries.samples = summaries.samples.saturating_add(aggregate.count).saturating_add(aggregate.invalid);
            summaries.stretches.insert(start.nanos().div_euclid(summaries.stretch_nanos()), aggregate);
        }
        Ok(summaries)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::{Points, Value};

    fn value() -> impl Strategy<Value = Value> {
        prop_oneof![
            (-9999..9999).prop_map(|whole| Value::F64(f64::from(whole) / 100.0)),
            (-9999..9999_i16).prop_map(|whole| Value::F32(f32::from(whole) / 10.0)),
            prop::num::f64::ANY.prop_map(|value| Value::F64(value / 1024.0)),
            prop::num::f32::ANY.prop_map(Value::F32),
            any::<i64>().prop_map(Value::I64),
            any::<u64>().prop_map(Value::U64),
            Just(Value::Text("on".into())),
        ]
    }

    proptest! {
        #[test]
        fn every_length_is_read_as_it_was_written(
            rows in prop::collection::btree_map(-300..300_i64, value(), 1..40),
            unit_nanos in prop::sample::select(&[999_999_937, NANOS_PER_SECOND, 777 * NANOS_PER_SECOND][..]),
        ) {
            let (mut points, mut summaries) = (Points::default(), Summaries::finest());
            rows.into_iter().for_each(|(units, value)| points.push_typed(Time::from_nanos(units * unit_nanos), value));
            summaries.add(points.into());
            for level in summaries.and_coarser() {
                prop_assert_eq!(Summaries::decode(&level.encode().unwrap()).unwrap(), level);
            }
        }
    }

    #[test]
    fn regular_readings_with_two_decimals_take_under_26_bytes_a_stretch() {
        let (mut random, mut hundredths, mut days) = (fastrand::Rng::with_seed(1), 10_000, Summaries::at(0));
        let reading = |minute: i64| {
            hundredths += random.i32(-17..=17);
            (Time::from_seconds(1_767_225_600 + minute * 60), f64::from(hundredths) / 100.0)
        };
        days.add(Points::from_iter((0..30 * 1440).map(reading)).into());
        assert!(days.encode().unwrap().bytes.len() < 30 * 26);
    }
}
