//! Leaving out what a stream already has.
//!
//! | Packet        | Left out                                                                        |
//! |---------------|---------------------------------------------------------------------------------|
//! | points        | if asked: one point for each visible point with the same time and value         |
//! | RAW           | samples that stored ones cover, give or take half a sample                      |
//! | ANY, miniSEED | records that equal a stored one byte for byte                                   |
//!
//! A value is also the same after a trip through text: see [`Unmatched::take`].

use std::cell::Cell;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::snapshot::Snapshot;
use crate::archive::memory::Buffer;
use crate::file::{Merge, Piece, Source, Wanted};
use crate::format::{Block, Format, Summary};
use crate::model::{
    Error, NANOS_PER_DAY, NANOS_PER_SECOND, Points, Rate, Raw, Result, Stored, Time, Value, ValueKey, ValueType,
    Window, narrow, widen,
};

/// How much earlier than a new sample a stored block that covers it can be filed. A sample lasts under a day.
pub const RAW_LOOK_BACK_NANOS: i64 = NANOS_PER_DAY;
/// Over a gap this short, reading on in the index is cheaper than a new lookup.
const NEAR_NANOS: i64 = 60 * NANOS_PER_SECOND;

pub struct Deduper<'a> {
    pub stored: &'a Snapshot,
    /// Whether a file that is damaged or away counts as empty. A live write must not be turned away for the sake of an old one.
    pub ignore_damage: bool,
    /// Whether it has passed over a file that the system would not open or read.
    pub skipped_unreadable: Cell<bool>,
    /// The new blocks.
    pub new_blocks: Buffer,
    pub counts: Stored,
}

/// The stretch in which stored blocks can make any of `block` a duplicate.
pub fn reach(summary: &Summary) -> Window {
    match summary.format {
        Format::Raw { rate, .. } if rate != Rate::INDIVIDUAL => {
            Window::new(summary.start, summary.end.plus_nanos(rate.period_nanos()))
        }
        _ => instant(summary.start),
    }
}

fn instant(time: Time) -> Window {
    Window::new(time, time.plus_nanos(1))
}

impl<'a> Deduper<'a> {
    pub fn new(stored: &'a Snapshot, ignore_damage: bool) -> Self {
        let (skipped_unreadable, new_blocks, counts) = Default::default();
        Self { stored, ignore_damage, skipped_unreadable, new_blocks, counts }
    }

    /// Passes what is new in `blocks`, none of which holds points.
    pub fn dedupe(&mut self, blocks: Vec<Block>) -> Result<()> {
        let (samples, mut records): (Vec<_>, Vec<_>) = blocks.into_iter().partition(|block| block.raw().is_some());
        samples.iter().try_for_each(|block| self.dedupe_samples(block))?;
        records.sort_by_key(|block| block.summary.start);
        records
            .chunk_by(|left, right| right.summary.start.nanos_since(left.summary.end) <= NEAR_NANOS)
            .try_for_each(|run| self.dedupe_records(run))
    }

    /// `records` are sorted, and near enough to each other to share one lookup.
    fn dedupe_records(&mut self, records: &[Block]) -> Result<()> {
        let start = |block: &Block| block.summary.start;
        let (Some(first), Some(last)) = (records.first(), records.last()) else { return Ok(()) };
        let window = Window::new(start(first), start(last).plus_nanos(1));
        let shares_a_start = |summary: &Summary| records.binary_search_by_key(&summary.start, start).is_ok();
        let mut stored = self.find(window, 0, |_| true, shares_a_start)?;
        stored.sort_by_key(start);
        let mut stored = stored.as_slice();
        for together in records.chunk_by(|left, right| start(left) == start(right)) {
            let count = stored.iter().take_while(|old| Some(start(old)) == together.first().map(start)).count();
            match (stored.split_off(..count).unwrap_or_default(), together) {
                ([], [record]) => self.pass(record.clone()),
                ([old], [record]) if old.payload == record.payload => self.counts.duplicate += 1,
                (old, _) => self.dedupe_by_content(old, together),
            }
        }
        Ok(())
    }

    fn dedupe_by_content(&mut self, stored: &[Block], records: &[Block]) {
        let mut known: HashSet<&[u8]> = stored.iter().map(|block| &*block.payload).collect();
        for record in records {
            if known.insert(&record.payload) { self.pass(record.clone()) } else { self.counts.duplicate += 1 }
        }
    }

    fn dedupe_samples(&mut self, block: &Block) -> Result<()> {
        let Some(raw) = block.raw() else { return Ok(()) };
        let is_raw: Wanted = |summary| matches!(summary.format, Format::Raw { .. });
        let overlaps = |stored: &Summary| !covered_by(stored, &raw).is_empty();
        let window = reach(&block.summary);
        let mut stored = self.find(window, RAW_LOOK_BACK_NANOS, is_raw, overlaps)?;
        stored.extend(self.new_blocks.blocks_touching(window).filter(|block| overlaps(&block.summary)).cloned());
        stored.sort_by_key(|block| block.summary.start);

        let mut done = 0;
        for old in stored {
            let covered = covered_by(&old.summary, &raw);
            self.pass_samples(&raw, done..covered.start);
            let dropped = covered.start.max(done)..covered.end.max(done);
            done = dropped.end;
            self.counts.duplicate += dropped.len() as u64;
            self.counts.differing += old.raw().map_or(0, |old| count_differing(&raw.slice(dropped), &old));
        }
        self.pass_samples(&raw, done..raw.len());
        Ok(())
    }

    fn pass_samples(&mut self, raw: &Raw, range: Range<usize>) {
        if !range.is_empty() {
            let summary = Summary::of_samples(raw, range.clone(), Default::default());
            self.pass(Block { summary, payload: raw.slice(range).data });
        }
    }

    fn pass(&mut self, block: Block) {
        self.counts.stored += block.summary.records();
        self.new_blocks.add_block(block);
    }

    /// The stored blocks that touch `window` and are `chosen`.
    fn find(
        &self,
        window: Window,
        look_back_nanos: i64,
        wanted: Wanted,
        chosen: impl Fn(&Summary) -> bool,
    ) -> Result<Vec<Block>> {
        let buffered = self.stored.buffer.blocks_touching(window);
        let is_ignored = |error: &Error| {
            self.skipped_unreadable
                .update(|skipped_unreadable| skipped_unreadable || matches!(error, Error::Io { .. }));
            self.ignore_damage && !error.is_passing()
        };
        let mut found: Vec<Block> = buffered.filter(|block| chosen(&block.summary)).cloned().collect();
        for lookup in self.stored.lookups(window.extended_back(look_back_nanos), window, wanted) {
            let read = lookup.and_then(|mut lookup| {
                while let Some(entry) = lookup.next().transpose()? {
                    if entry.summary.format != Format::Points && chosen(&entry.summary) {
                        match lookup.source().block(entry) {
                            Err(error) if is_ignored(&error) => {}
                            block => found.push(block?),
                        }
                    }
                }
                Ok(())
            });
            match read {
                Err(error) if is_ignored(&error) => {}
                other => other?,
            }
        }
        Ok(found)
    }

    /// The sorted `points` without those that the stream has. A point that it has once is left out once.
    pub fn dedupe_points(&mut self, points: &Points) -> Result<Points> {
        let times = points.times();
        let (Some(first), Some(last)) = (times.first(), times.last()) else { return Ok(Points::default()) };
        let window = Window::new(*first, last.plus_nanos(1));
        let mut unmatched = Unmatched::default();
        let (mut new, mut incoming) = (Points::default(), points.iter_typed().peekable());
        let mut decide_before = |end: Time, unmatched: &mut Unmatched| {
            while let Some((time, value)) = incoming.next_if(|(time, _)| *time < end) {
                if !unmatched.take(time, &value) {
                    new.push_typed(time, value);
                }
            }
            unmatched.0.retain(|(time, _), _| *time >= end);
        };
        let mut decided_before = Time::MIN;
        for piece in Merge::new(self.stored.pieces(window, |summary| summary.format == Format::Points)).within(window) {
            let Piece::Points(stored, _) = piece? else { continue };
            stored.iter_typed().for_each(|(time, value)| unmatched.add(time, value));
            // The next piece may go on with the last time of this one.
            if let Some(&last) = stored.times().last().filter(|last| **last > decided_before) {
                decide_before(last, &mut unmatched);
                decided_before = last;
            }
        }
        decide_before(Time::MAX, &mut unmatched);
        self.counts.duplicate += (points.len() - new.len()) as u64;
        Ok(new)
    }
}

/// How many stored points of each time and value have not met their copy yet.
#[derive(Default)]
struct Unmatched(HashMap<(Time, ValueKey), u32>);

impl Unmatched {
    /// Text has only one NaN, and does not tell a whole float from an integer.
    fn key(time: Time, value: Value) -> (Time, ValueKey) {
        let key = match value.into_key() {
            ValueKey::Float(bits) if f64::from_bits(bits).is_nan() => ValueKey::Float(f64::NAN.to_bits()),
            ValueKey::Integer(whole) if whole as f64 as i128 == whole => ValueKey::Float((whole as f64).to_bits()),
            other => other,
        };
        (time, key)
    }

    fn add(&mut self, time: Time, value: Value) {
        *self.0.entry(Self::key(time, value)).or_default() += 1;
    }

    /// Takes a stored point that this one repeats, if there is one.
    ///
    /// An f32 is exported as its shortest text, and `21.3` read as an f64 is another number. The two are the same
    /// point, whichever came first, and also after the f32 was widened to share a run with f64 values.
    fn take(&mut self, time: Time, given: &Value) -> bool {
        if self.0.is_empty() {
            return false;
        }
        let value = given.to_sample().to_f64();
        let through_text = |single: f32| single.to_string().parse().unwrap_or(f64::NAN);
        let mut take_if = |stored: Value, is_same: &dyn Fn() -> bool| {
            let count = self.0.get_mut(&Self::key(time, stored)).filter(|count| **count > 0 && is_same());
            count.map(|count| *count -= 1).is_some()
        };
        let single = narrow(value);
        if take_if(given.clone(), &|| true) {
            true
        } else if given.value_type() != ValueType::Float {
            false
        } else if widen(single) == value {
            take_if(Value::F64(through_text(single)), &|| true)
        } else {
            // Rounding twice, from text to f64 to f32, can end at a neighbour.
            let mut near = [single, single.next_down(), single.next_up()].into_iter();
            near.any(|single| take_if(Value::F32(single), &|| through_text(single) == value))
        }
    }
}

/// The samples of `new` that the block `stored` covers. Individual measurements cover only their own instant.
fn covered_by(stored: &Summary, new: &Raw) -> Range<usize> {
    let Format::Raw { rate, .. } = stored.format else { return 0..0 };
    match (rate == Rate::INDIVIDUAL, new.rate == Rate::INDIVIDUAL) {
        (true, true) if stored.start == new.start => 0..new.len(),
        (false, false) => {
            let tolerance = half_sample_nanos(rate, new.rate);
            new.count_before(stored.start.plus_nanos(-tolerance))..new.count_before(stored.end.plus_nanos(-tolerance))
        }
        _ => 0..0,
    }
}

fn half_sample_nanos(one: Rate, other: Rate) -> i64 {
    one.period_nanos().min(other.period_nanos()) / 2
}

/// How many samples of `new` differ from those of `old` at their time.
fn count_differing(new: &Raw, old: &Raw) -> u64 {
    let tolerance = half_sample_nanos(new.rate, old.rate);
    let nearest = |index| old.count_before(new.time_of(index).plus_nanos(-tolerance));
    let first = nearest(0);
    let differs = |&index: &usize| {
        let stored = old.sample(if new.rate == old.rate { first + index } else { nearest(index) });
        !stored.zip(new.sample(index)).is_some_and(|(stored, sample)| stored.same_as(sample))
    };
    (0..new.len()).filter(differs).count() as u64
}
