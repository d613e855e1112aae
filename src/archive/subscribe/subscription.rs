//! One subscriber's place among the arrivals.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::vec;

use foldhash::HashMap;

use super::Subscriptions;
use super::backlog::Backlog;
use super::sent::Sent;
use crate::archive::memory::decode;
use crate::archive::read::{Pieces, StepHook, unlimited};
use crate::archive::tree::Selector;
use crate::file::Piece;
use crate::format::{Block, Format};
use crate::model::{Amount, Channel, Packet, Result, Stamp, StreamId, Window};

/// The most blocks in a batch from the feed or in time order.
const BATCH_BLOCKS: usize = 512;
/// Beyond this many channels, only the wanted ones are remembered, unless choosing is costly.
const REMEMBERED_CHANNELS: usize = 1024;
const BATCH_BYTES: usize = 256 << 10;

/// What is wanted of a channel: the RAW, ANY and miniSEED records that touch `window` and arrived after `after`.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    /// RAW samples are cut to it. One that lasts into it counts, as a record does.
    pub window: Window,
    /// [`Stamp::BEFORE_ALL`] for the whole archive, `Archive::horizon` for new records only.
    pub after: Stamp,
}

/// How the records come that are already stored. Later ones always come as they arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Stamps rise throughout, so the last one received is a place to resume from.
    Arrival,
    /// Channel by channel, in time order.
    Time,
}

/// What arrived under one stamp.
///
/// The [`Stamp::PER_CHANNEL_BLOCK`] numbers up to the stamp belong to it alone, so a protocol that cuts it into several
/// records can number them. Records that `repair` kept without their index entry all have the stamp 0.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// Whose records they are.
    pub channel: Channel,
    /// When they arrived. For merged RAW samples, when the last of them did.
    pub stamp: Stamp,
    /// Usually one.
    pub packets: Vec<Packet>,
}

enum Phase {
    /// Has to look into the files.
    Behind,
    ByTime(Box<ByTime>),
    Backlog(Box<Backlog>),
    Live,
}

struct ByTime {
    until: Stamp,
    channels: vec::IntoIter<Channel>,
    reading: Option<(Channel, Pieces)>,
}

/// Says what is wanted of a channel.
pub type Choose = Box<dyn Fn(Channel) -> Option<Interest> + Send + Sync>;

/// Gives each wanted record once. After an error it must not be used again.
pub struct Subscription {
    shared: Arc<Subscriptions>,
    number: u64,
    /// It contains the interest in every channel.
    widest: Interest,
    choose: Choose,
    /// What `choose` has answered.
    channels: HashMap<Channel, Option<Interest>>,
    is_choice_costly: bool,
    /// Whether the next batch from the feed has to make a costly choice.
    must_choose: bool,
    step: StepHook,
    sent: Sent,
    first_by_time: bool,
    /// No write that was acknowledged before the subscription has a later stamp.
    begun: Stamp,
    phase: Phase,
    /// Everything up to here is delivered.
    reached: Stamp,
}

impl Subscription {
    pub(crate) fn new(shared: Arc<Subscriptions>, order: Order, widest: Interest, choose: Choose) -> Self {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        let (number, channels) = (NEXT_NUMBER.fetch_add(1, Relaxed), HashMap::default());
        let (first_by_time, begun) = (order == Order::Time, shared.sequencer.feed().last_given());
        shared.sequencer.purges().remember(shared.sequencer.feed());
        Self {
            shared,
            number,
            is_choice_costly: false,
            must_choose: false,
            step: unlimited(),
            sent: Sent::default(),
            widest,
            choose,
            channels,
            first_by_time,
            begun,
            phase: Phase::Behind,
            reached: widest.after,
        }
    }

    /// Calls `step` before each channel and each day that it looks through. Its error ends the subscription.
    #[must_use]
    pub fn stepping(mut self, step: StepHook) -> Self {
        self.step = step;
        self
    }

    /// If `is_costly`, it asks about each channel only once, and never while it [is quick](Subscription::is_quick).
    #[must_use]
    pub fn with_costly_choice(mut self, is_costly: bool) -> Self {
        self.is_choice_costly = is_costly;
        self
    }

    /// Whether [`Subscription::next_batch`] will neither block nor compute for long.
    pub fn is_quick(&self) -> bool {
        self.is_live() && !self.must_choose
    }

    /// Whether it has caught up with the files. The first time that this holds, all that was stored before the
    /// subscription has been given.
    pub fn is_live(&self) -> bool {
        matches!(self.phase, Phase::Live)
    }

    /// Whether it has given all that is visible at this moment.
    pub fn is_idle(&self) -> bool {
        self.is_live() && !self.shared.sequencer.feed().has_news(self.reached)
    }

    /// Resolves when [`Subscription::next_batch`] may have something to do. It can be cancelled.
    pub async fn wait(&self) {
        if self.is_live() {
            poll_fn(|context| self.shared.sequencer.feed().poll_news(self.number, self.reached, context)).await;
        }
    }

    /// Like [`Subscription::wait`] for an idle subscription, on this thread, and for at most `patience`.
    pub fn wait_blocking(&self, patience: Duration) {
        self.shared.sequencer.feed().wait_for_news(self.reached, patience);
    }

    /// The next records, up to a few hundred KiB. It may be empty although more are to come.
    pub fn next_batch(&mut self) -> Result<Vec<Delivery>> {
        self.shared.env.check_open()?;
        let is_from_feed = self.is_live();
        let blocks = match &mut self.phase {
            Phase::Behind => self.turn_to_files().map(|()| Vec::new())?,
            Phase::ByTime(_) => self.next_by_time()?,
            Phase::Backlog(backlog) => {
                let blocks = backlog.next_blocks(&self.shared, &self.step)?;
                if blocks.is_empty() {
                    self.reached = self.reached.max(backlog.until);
                    self.phase = if backlog.has_merged_beyond { Phase::Behind } else { Phase::Live };
                }
                blocks
            }
            Phase::Live => self.next_from_feed()?,
        };
        let mut deliveries: Vec<Delivery> = Vec::with_capacity(blocks.len());
        for (channel, block) in blocks {
            let (stamp, packet) = (block.summary.stamp, decode(StreamId::Channel(channel), &block)?);
            let Some(interest) = self.interest(channel)? else { continue };
            let packets = match packet {
                Packet::Raw(raw) => {
                    let window = interest.window.extended_back((raw.rate.period_nanos() - 1).max(0));
                    let raw = raw.cut(window);
                    let unsent = self.sent.unsent(channel, &raw, stamp, self.shared.sequencer.purges());
                    // The feed has samples as they came, so nothing older is merged into them.
                    let parts = if is_from_feed { vec![raw] } else { unsent };
                    parts.into_iter().filter(|part| !part.is_empty()).map(Packet::Raw).collect()
                }
                whole => vec![whole],
            };
            match deliveries.last_mut().filter(|last| (last.stamp, last.channel) == (stamp, channel)) {
                Some(last) => last.packets.extend(packets),
                None if packets.is_empty() => {}
                None => deliveries.push(Delivery { channel, stamp, packets }),
            }
        }
        self.shared
            .env
            .counters()
            .read
            .add(deliveries.iter().flat_map(|one| &one.packets).map(Amount::of_packet).sum());
        Ok(deliveries)
    }

    /// What is still wanted of `channel`.
    fn interest(&mut self, channel: Channel) -> Result<Option<Interest>> {
        let chosen = match self.channels.get(&channel) {
            Some(known) => *known,
            None => {
                (self.step)()?;
                let chosen = (self.choose)(channel);
                if chosen.is_some() || self.is_choice_costly || self.channels.len() < REMEMBERED_CHANNELS {
                    self.channels.insert(channel, chosen);
                }
                chosen
            }
        };
        Ok(chosen.map(|interest| Interest { after: interest.after.max(self.reached), ..interest }))
    }

    fn turn_to_files(&mut self) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        // An import that is under way holds the horizon before later puts, which may be acknowledged already.
        shared.sequencer.wait_for_horizon(self.begun);
        self.phase = if std::mem::take(&mut self.first_by_time) {
            let (until, channels) = (
                shared.sequencer.feed().horizon(),
                shared.index.select(Selector::Channels(self.widest.window))?.channels().into_iter(),
            );
            Phase::ByTime(Box::new(ByTime { until, channels, reading: None }))
        } else {
            let (widest, step) = (Interest { after: self.reached, ..self.widest }, Arc::clone(&self.step));
            Phase::Backlog(Box::new(Backlog::new(&shared, widest, &step, |channel| self.interest(channel))?))
        };
        Ok(())
    }

    fn next_by_time(&mut self) -> Result<Vec<(Channel, Block)>> {
        let Phase::ByTime(mut state) = std::mem::replace(&mut self.phase, Phase::Behind) else { return Ok(Vec::new()) };
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        while blocks.len() < BATCH_BLOCKS && bytes < BATCH_BYTES {
            (self.step)()?;
            let Some((channel, pieces)) = &mut state.reading else {
                let Some(channel) = state.channels.next() else {
                    // Samples that were merged past `until` meanwhile are whole only in the files.
                    self.reached = self.reached.max(state.until);
                    return Ok(blocks);
                };
                if let Some(Interest { window, .. }) = self.interest(channel)? {
                    let snapshot =
                        self.shared.reader.snapshot(StreamId::Channel(channel), window, Packet::MAX_DURATION_NANOS)?;
                    state.reading =
                        Some((channel, snapshot.pieces(window, |summary| summary.format != Format::Points)));
                }
                continue;
            };
            let (channel, piece) = (*channel, pieces.next().transpose()?);
            let after = self.interest(channel)?.map(|interest| interest.after);
            match piece {
                // A RAW block beyond `until` may have older samples merged into it, whose turn is now.
                Some((_, Piece::Block(block), _))
                    if Some(block.summary.stamp) > after
                        && (block.summary.stamp <= state.until || block.raw().is_some()) =>
                {
                    bytes += block.payload.len();
                    blocks.push((channel, block));
                }
                Some(_) => {}
                None => state.reading = None,
            }
        }
        self.phase = Phase::ByTime(state);
        Ok(blocks)
    }

    fn next_from_feed(&mut self) -> Result<Vec<(Channel, Block)>> {
        let (mut blocks, may_choose) = (Vec::new(), std::mem::take(&mut self.must_choose) || !self.is_choice_costly);
        let Some((items, reached)) = self.shared.sequencer.feed().read(self.reached, BATCH_BLOCKS) else {
            self.phase = Phase::Behind;
            return Ok(blocks);
        };
        let mut bytes = 0;
        for item in items {
            if !may_choose && !self.channels.contains_key(&item.channel) {
                self.must_choose = true;
                return Ok(blocks);
            }
            match (self.interest(item.channel)?.filter(|interest| interest.after < item.stamp), item.block) {
                (Some(_), None) => {
                    self.phase = Phase::Behind;
                    return Ok(blocks);
                }
                (Some(interest), Some(block)) if block.summary.touches(interest.window) => {
                    bytes += block.payload.len();
                    blocks.push((item.channel, block));
                }
                _ => {}
            }
            // An item without a block has the last stamp of its records, so those before it are not passed over.
            self.reached = item.stamp;
            if bytes >= BATCH_BYTES {
                return Ok(blocks);
            }
        }
        self.reached = reached;
        Ok(blocks)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.shared.sequencer.feed().forget(self.number);
    }
}
