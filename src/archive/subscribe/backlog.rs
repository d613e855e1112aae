//! Reading records out of the files in the order of their arrival.
//!
//! An index is in time order, so each round looks through it for the next few thousand stamps.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::Subscriptions;
use super::slices::Slices;
use super::subscription::Interest;
use crate::archive::read::{Snapshot, StepHook};
use crate::archive::tree::{Selector, StreamFiles};
use crate::file::{Source, View};
use crate::format::{Block, Entry, Format, Summary};
use crate::model::{Channel, Day, Days, Packet, Result, Stamp, StreamId, Time, Window};

/// The most entries that a round holds.
const ROUND_BLOCKS: usize = 4096;
/// Neighbours in a file are fetched in one read of up to this size.
const READ_BYTES: u64 = 256 << 10;
/// The lowest stamp of a day that has not been looked at.
const UNKNOWN: Stamp = Stamp(i64::MIN);

/// The order of delivery. Stamps alone can be equal: in the parts of a merged block, and after a repair.
type Rank = (Stamp, Channel, Time, u32);

enum BlockLocation {
    File(View, Entry),
    Buffer(Block),
}

/// A channel's day, or a part of it, which may have records that are still to come.
#[derive(Clone, Copy)]
struct Candidate {
    /// None of them has a lower stamp.
    from: Stamp,
    channel: Channel,
    day: Day,
    /// When the records start, if it is a part.
    part: Option<Window>,
    interest: Interest,
}

/// The records with stamps up to `until` that a subscriber wants.
pub struct Backlog {
    pub until: Stamp,
    /// Whether samples may have been merged into a block beyond `until`, which the feed will not have whole.
    pub has_merged_beyond: bool,
    candidates: Vec<Candidate>,
    done: Option<Rank>,
    round: VecDeque<(Rank, BlockLocation)>,
    /// Of the channels in `round`. Without them a rewrite would not know that their files are being read.
    streams: BTreeMap<Channel, Arc<StreamFiles>>,
}

impl Backlog {
    /// `widest` contains the `interest` in every channel.
    pub fn new(
        shared: &Subscriptions,
        widest: Interest,
        step: &StepHook,
        mut interest: impl FnMut(Channel) -> Result<Option<Interest>>,
    ) -> Result<Self> {
        let until = shared.sequencer.feed().horizon();
        let mut days = BTreeMap::new();
        // Buffers come first: what leaves them meanwhile is then found in the files.
        let buffered = shared.buffers.lock().channels();
        for channel in buffered {
            if let Some(interest) = interest(channel)? {
                let buffer = shared.buffers.lock().select(StreamId::Channel(channel), interest.window);
                let new = buffer.blocks_starting_in(Window::ALL).filter(|block| block.summary.stamp > interest.after);
                days.extend(new.map(|block| ((channel, block.summary.start.day()), interest)));
            }
        }
        let (mut unknown, recent) = (Vec::new(), shared.sequencer.recent().channels_after(widest.after));
        for channel in recent
            .map_or_else(|| shared.index.select(Selector::Channels(widest.window)).map(|found| found.channels()), Ok)?
        {
            let Some(interest) = interest(channel)? else { continue };
            let reach = interest.window.extended_back(Packet::MAX_DURATION_NANOS);
            match shared.sequencer.recent().days_after(channel, interest.after) {
                Some(recent) => {
                    let inside = recent.into_iter().filter(|day| reach.touches(day.start(), day.end()));
                    days.extend(inside.map(|day| ((channel, day), interest)));
                }
                None => unknown.push((channel, interest, reach)),
            }
        }
        for (channel, interest, reach) in unknown {
            step()?;
            let snapshot = snapshot(shared, channel, interest, reach, reach)?;
            days.extend(snapshot.all_files().map(|file| ((channel, file.days.first), interest)));
        }
        let candidate = |((channel, day), interest)| Candidate { from: UNKNOWN, channel, day, part: None, interest };
        let candidates = days.into_iter().map(candidate).collect();
        Ok(Self {
            until,
            has_merged_beyond: false,
            candidates,
            done: None,
            round: VecDeque::new(),
            streams: BTreeMap::new(),
        })
    }

    /// The next few blocks, or none at the end. Blocks with one stamp come together.
    pub fn next_blocks(&mut self, shared: &Subscriptions, step: &StepHook) -> Result<Vec<(Channel, Block)>> {
        if self.round.is_empty() {
            self.choose_round(shared, step)?;
        }
        let (mut taken, mut bytes) = (Vec::<(Rank, BlockLocation)>::new(), 0);
        while let Some((rank, place)) = self.round.pop_front_if(|(rank, _)| {
            bytes < READ_BYTES || (bytes < 2 * READ_BYTES && taken.last().is_some_and(|(last, _)| last.0 == rank.0))
        }) {
            bytes += match &place {
                BlockLocation::File(_, entry) => u64::from(entry.len),
                BlockLocation::Buffer(block) => block.payload.len() as u64,
            };
            taken.push((rank, place));
        }
        fetch(taken)
    }

    fn choose_round(&mut self, shared: &Subscriptions, step: &StepHook) -> Result<()> {
        let mut chosen: BTreeMap<Rank, BlockLocation> = BTreeMap::new();
        self.streams.clear();
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.sort_by_key(|candidate| candidate.from);
        for candidate in candidates {
            let is_full = chosen.len() == ROUND_BLOCKS;
            let too_late = is_full && chosen.last_key_value().is_some_and(|(last, _)| last.0 < candidate.from);
            if too_late {
                self.candidates.push(candidate);
                continue;
            }
            step()?;
            let left = self.look_through(shared, candidate, &mut chosen)?;
            // The first look is at every day of a long backlog, and most are not due for a long time.
            match left.parts().filter(|_| candidate.from > UNKNOWN) {
                Some(parts) => {
                    let parts = parts.into_iter().map(|(part, from)| Candidate { from, part: Some(part), ..candidate });
                    self.candidates.extend(parts);
                }
                None => self.candidates.extend(left.lowest().map(|from| Candidate { from, ..candidate })),
            }
        }
        // The last stamp may be incomplete, so it is left for the next round.
        if let (Some(&(first, ..)), Some(&(last, ..))) = (chosen.keys().next(), chosen.keys().next_back())
            && chosen.len() == ROUND_BLOCKS
            && first < last
        {
            chosen.retain(|rank, _| rank.0 < last);
        }
        self.done = chosen.keys().next_back().copied().or(self.done);
        self.round = chosen.into_iter().collect();
        Ok(())
    }

    /// Adds the blocks of `candidate` that rank among the next. Returns all that it has left, those included.
    fn look_through(
        &mut self,
        shared: &Subscriptions,
        candidate: Candidate,
        chosen: &mut BTreeMap<Rank, BlockLocation>,
    ) -> Result<Slices> {
        let Candidate { channel, day, part, interest, .. } = candidate;
        let day_window = Days::only(day).window();
        let starts = part.unwrap_or(day_window);
        self.streams.entry(channel).or_insert_with(|| shared.catalog.stream_files(StreamId::Channel(channel)));
        let snapshot = snapshot(shared, channel, interest, day_window, starts)?;
        let (last_given, mut left) = (shared.sequencer.feed().last_given(), Slices::new(starts));
        let after = self.done.map_or(interest.after, |done| interest.after.max(Stamp(done.0.0.saturating_sub(1))));
        let mut offer = |summary: &Summary, crc: u32, place: &dyn Fn() -> BlockLocation| {
            let rank = (summary.stamp, channel, summary.start, crc);
            if summary.format == Format::Points
                || summary.stamp > self.until
                || summary.stamp <= after
                || Some(rank) <= self.done
                || !summary.touches(interest.window)
                || part.is_some_and(|part| !part.contains(summary.start))
            {
                return;
            }
            left.add(summary);
            if chosen.len() < ROUND_BLOCKS || chosen.last_key_value().is_some_and(|(last, _)| rank < *last) {
                chosen.insert(rank, place());
                if chosen.len() > ROUND_BLOCKS {
                    chosen.pop_last();
                }
            }
        };
        for lookup in snapshot.lookups(day_window, part.unwrap_or(interest.window), |_| true) {
            let mut lookup = lookup?.received_after(after);
            while let Some(entry) = lookup.next().transpose()? {
                let Summary { format, stamp, .. } = entry.summary;
                self.has_merged_beyond |=
                    matches!(format, Format::Raw { .. }) && self.until < stamp && stamp <= last_given;
                offer(&entry.summary, entry.crc, &|| BlockLocation::File(lookup.source().clone(), entry.clone()));
            }
        }
        for block in snapshot.buffer.blocks_starting_in(starts) {
            // The highest CRC, so that the block is not taken again once a checkpoint has moved it to the file.
            offer(&block.summary, u32::MAX, &|| BlockLocation::Buffer(block.clone()));
        }
        Ok(left)
    }
}

/// A subscriber that names no time asks for what is new, and a year that cannot be reached must not keep that from it.
fn snapshot(
    shared: &Subscriptions,
    channel: Channel,
    interest: Interest,
    days: Window,
    starts: Window,
) -> Result<Snapshot> {
    let asked = if interest.window.start == Time::MIN { Window::EMPTY } else { interest.window };
    shared.reader.snapshot_for(asked, StreamId::Channel(channel), days, starts)
}

/// Reads the blocks, with one read for those that are neighbours in a file, and keeps their order.
fn fetch(places: Vec<(Rank, BlockLocation)>) -> Result<Vec<(Channel, Block)>> {
    let (mut blocks, mut stored) = (Vec::new(), Vec::new());
    for (rank, place) in places {
        match place {
            BlockLocation::Buffer(block) => blocks.push((rank, block)),
            BlockLocation::File(view, entry) if entry.member.is_some() => blocks.push((rank, view.block(entry)?)),
            BlockLocation::File(view, entry) => stored.push((rank, view, entry)),
        }
    }
    stored.sort_by_key(|(rank, _, entry)| (rank.1, rank.2.day(), entry.offset));
    let neighbours = |(_, view, entry): &(Rank, View, Entry), (_, next_view, next): &(Rank, View, Entry)| {
        view.same_as(next_view) && (entry.end_offset()..entry.end_offset().saturating_add(64)).contains(&next.offset)
    };
    for run in stored.chunk_by(neighbours) {
        let (Some((_, view, first)), Some((_, _, last))) = (run.first(), run.last()) else { continue };
        let bytes = view.read(first.offset, (last.end_offset() - first.offset) as usize)?;
        for (rank, _, entry) in run {
            let start = (entry.offset - first.offset) as usize;
            blocks.push((*rank, view.check(entry.clone(), bytes.slice(start..start + entry.len as usize))?));
        }
    }
    blocks.sort_by_key(|(rank, _)| *rank);
    Ok(blocks.into_iter().map(|(rank, block)| (rank.1, block)).collect())
}
