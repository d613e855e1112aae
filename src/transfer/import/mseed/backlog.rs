//! The records that were scanned and are not stored yet, as places in their files.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::rc::Rc;

use bytes::Bytes;
use foldhash::HashMap;

use crate::format::mseed;
use crate::model::{Channel, Day, Error, MiniSeed, Packet, Renaming, Result};
use crate::transfer::import::{Feed, Input, Place};

/// What a record takes in memory besides its bytes while it is being stored, roughly.
const RECORD_OVERHEAD_BYTES: u64 = 384;

/// When records are handed over. Tests lower them.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The memory that one batch may take. A day at 200 samples a second fits.
    pub batch_bytes: u64,
    /// A day is complete once its channel has moved on, and this much input has brought nothing for it.
    pub idle_bytes: u64,
    /// Everything is handed over after this much input, while the system still has it cached,
    pub round_bytes: u64,
    /// or when the notes have grown to about this size.
    pub note_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { batch_bytes: 64 << 20, idle_bytes: 16 << 20, round_bytes: 1 << 30, note_bytes: 48 << 20 }
    }
}

#[derive(Default)]
pub struct Backlog {
    limits: Limits,
    batches: HashMap<(Channel, Day), Batch>,
    /// The bytes of the records of this round. They serve as its clock.
    scanned: u64,
    swept_at: u64,
    note_bytes: usize,
    last_input: Option<Rc<Input>>,
}

/// Records of one channel that start on one day.
#[derive(Default)]
struct Batch {
    stretches: Vec<Stretch>,
    memory_bytes: u64,
    added_at: u64,
}

/// Records of one length that follow each other in a file.
struct Stretch {
    input: Rc<Input>,
    offset: u64,
    bytes: u32,
    record_bytes: u32,
}

impl Backlog {
    #[cfg(test)]
    pub fn with_limits(limits: Limits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Notes the `record` that these bytes of the input hold, and hands over what is due.
    pub fn add(&mut self, input: &Rc<Input>, place: Range<u64>, record: &MiniSeed, feed: &mut Feed) -> Result<()> {
        let (key, offset, bytes) =
            ((record.channel, record.start.day()), place.start, (place.end - place.start) as u32);
        if !self.last_input.as_ref().is_some_and(|last| Rc::ptr_eq(last, input)) {
            self.last_input = Some(Rc::clone(input));
            self.note_bytes += size_of::<Input>() + input.path().as_os_str().len();
        }
        // Notes count twice, because their lists grow by doubling.
        let batch = match self.batches.entry(key) {
            Entry::Occupied(batch) => batch.into_mut(),
            Entry::Vacant(place) => {
                self.note_bytes += 2 * size_of::<((Channel, Day), Batch, Stretch)>();
                place.insert(Batch::default())
            }
        };
        let next = Stretch { input: Rc::clone(input), offset, bytes, record_bytes: bytes };
        match batch.stretches.last_mut() {
            Some(last) if last.adjoins(&next) && last.record_bytes == bytes => last.bytes += bytes,
            _ => {
                batch.stretches.push(next);
                self.note_bytes += 2 * size_of::<Stretch>();
            }
        }
        self.scanned += u64::from(bytes);
        batch.added_at = self.scanned;
        batch.memory_bytes += u64::from(bytes) + RECORD_OVERHEAD_BYTES;

        if batch.memory_bytes >= self.limits.batch_bytes {
            std::mem::take(batch).hand_over(key.0, feed)?;
        }
        if self.scanned >= self.limits.round_bytes || self.note_bytes >= self.limits.note_bytes {
            self.hand_over_all(feed)
        } else if self.scanned - self.swept_at >= self.limits.idle_bytes {
            self.hand_over_complete_days(feed)
        } else {
            Ok(())
        }
    }

    /// Call it after the last file.
    pub fn hand_over_all(&mut self, feed: &mut Feed) -> Result<()> {
        let round = std::mem::replace(self, Self { limits: self.limits, ..Self::default() });
        hand_over(round.batches.into_iter().collect(), feed)
    }

    fn hand_over_complete_days(&mut self, feed: &mut Feed) -> Result<()> {
        let last_sweep = std::mem::replace(&mut self.swept_at, self.scanned);
        let mut latest = HashMap::<Channel, u64>::default();
        for ((channel, _), batch) in &self.batches {
            let latest = latest.entry(*channel).or_default();
            *latest = batch.added_at.max(*latest);
        }
        let complete = self.batches.extract_if(|(channel, _), batch| {
            batch.added_at <= last_sweep && latest.get(channel).is_some_and(|latest| *latest > batch.added_at)
        });
        hand_over(complete.collect(), feed)
    }
}

fn hand_over(mut batches: Vec<((Channel, Day), Batch)>, feed: &mut Feed) -> Result<()> {
    batches.sort_unstable_by_key(|(key, _)| *key);
    batches.into_iter().try_for_each(|((channel, _), batch)| batch.hand_over(channel, feed))
}

impl Batch {
    fn hand_over(self, channel: Channel, feed: &mut Feed) -> Result<()> {
        let count = self.stretches.iter().map(|stretch| (stretch.bytes / stretch.record_bytes) as usize).sum();
        let mut records = Vec::with_capacity(count);
        for of_one_file in self.stretches.chunk_by(|left, right| Rc::ptr_eq(&left.input, &right.input)) {
            let Some(Stretch { input, offset, .. }) = of_one_file.first() else { continue };
            let before = records.len();
            if let Err(error) = fetch(input, of_one_file, channel, feed.renamings(), &mut records) {
                records.truncate(before);
                let reason = format!("records of {channel} cannot be read a second time ({error}); import it again");
                feed.skip(input.path(), Place::Byte(*offset), reason);
            }
        }
        if records.is_empty() { Ok(()) } else { feed.renamed_packets(&channel.into(), records) }
    }
}

/// The records share one buffer.
fn fetch(
    input: &Input,
    stretches: &[Stretch],
    channel: Channel,
    renamings: &[Renaming],
    records: &mut Vec<Packet>,
) -> Result<()> {
    let ranges = stretches.chunk_by(Stretch::adjoins).filter_map(|run| Some(run.first()?.offset..run.last()?.end()));
    let mut bytes = Bytes::from(input.gather(ranges)?);
    for stretch in stretches {
        for _ in 0..stretch.bytes / stretch.record_bytes {
            let record = mseed::edit::parse_renamed(bytes.split_to(stretch.record_bytes as usize), renamings);
            let record = record.ok().filter(|record| record.channel == channel);
            records.push(record.ok_or_else(|| Error::invalid("the file has changed"))?.into());
        }
    }
    Ok(())
}

impl Stretch {
    fn end(&self) -> u64 {
        self.offset + u64::from(self.bytes)
    }

    fn adjoins(&self, next: &Self) -> bool {
        Rc::ptr_eq(&self.input, &next.input) && self.end() == next.offset
    }
}
