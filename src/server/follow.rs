//! How every live protocol follows the archive.
//!
//! A follower takes no turn of [`Activity`](super::net::activity::Activity), so a stop does not wait for it.

use std::io;

use tokio::task::{JoinHandle, coop, spawn_blocking};

use super::access::{Right, Rights};
use super::limits::matching::Cost;
use super::limits::slots::Slot;
use super::limits::work_limit::WorkLimit;
use super::net::link::Link;
use super::shared::Shared;
use crate::archive::{Choose, Delivery, Interest, Order, Subscription};
use crate::model::{Amount, Error, Result};

/// Encoding a larger batch would hold up the other connections of a thread.
const MAX_INLINE_BYTES: u64 = 64 << 10;

/// What a [`Follower`] has to tell.
#[derive(Debug)]
pub(super) enum News {
    /// At least one, and at most a few hundred KiB unless one record is larger.
    Records(Vec<Delivery>),
    /// All that was stored before the subscription has been given. This comes once.
    CaughtUp,
}

/// A [`Subscription`] for an async task. It reads only when asked, so a slow client costs one batch of memory.
pub(super) struct Follower<'a> {
    shared: &'a Shared,
    state: State,
    /// Held from the reading of a batch out of the files until the protocol asks for the next.
    slot: Option<Slot<'a>>,
    has_caught_up: bool,
    /// Cancelled when the follower is dropped.
    limit: WorkLimit,
}

enum State {
    Here(Box<Subscription>),
    /// On the blocking pool.
    Reading(JoinHandle<(Box<Subscription>, Result<Vec<Delivery>>)>),
    Failed,
}

impl<'a> Follower<'a> {
    /// Follows the readable channels for which `choose` gives an interest. `widest` must contain all of those.
    pub fn new(
        shared: &'a Shared,
        rights: &Rights,
        order: Order,
        widest: Interest,
        cost: Cost,
        choose: Choose,
    ) -> Self {
        let (rights, limit) = (rights.clone(), WorkLimit::default());
        let choose = move |channel| rights.allows(Right::Read, channel).then(|| cost.pay(|| choose(channel))).flatten();
        let subscription = shared.archive.subscribe_with(order, widest, Box::new(choose));
        let state = State::Here(Box::new(subscription.with_costly_choice(cost.is_high()).stepping(limit.hook())));
        Self { shared, state, slot: None, has_caught_up: false, limit }
    }

    /// Waits for news. Cancelling loses nothing, so it can share a `select!` with [`Link::next_request`].
    /// After an error there are only errors.
    pub async fn next(&mut self) -> Result<News> {
        loop {
            let batch = match &mut self.state {
                State::Here(subscription) if subscription.is_quick() => {
                    self.slot = None;
                    if !std::mem::replace(&mut self.has_caught_up, true) {
                        return Ok(News::CaughtUp);
                    }
                    // A busy feed is always ready, and would keep other tasks off this thread.
                    coop::consume_budget().await;
                    subscription.wait().await;
                    subscription.next_batch()
                }
                State::Here(_) => {
                    self.slot = None;
                    self.slot = Some(self.shared.backlogs.take(1).await);
                    if let State::Here(mut subscription) = std::mem::replace(&mut self.state, State::Failed) {
                        self.state = State::Reading(spawn_blocking(move || {
                            let batch = subscription.next_batch();
                            (subscription, batch)
                        }));
                    }
                    continue;
                }
                State::Reading(task) => match task.await {
                    Ok((subscription, batch)) => {
                        self.state = State::Here(subscription);
                        batch
                    }
                    Err(cause) => Err(Error::internal(format!("the subscription broke off: {cause}"))),
                },
                State::Failed => Err(Error::internal("the subscription has failed")),
            };
            let deliveries = batch.inspect_err(|_| self.state = State::Failed)?;
            if !deliveries.is_empty() {
                return Ok(News::Records(deliveries));
            }
        }
    }

    /// Whether all that is visible at this moment has been given.
    pub fn is_idle(&self) -> bool {
        matches!(&self.state, State::Here(subscription) if subscription.is_idle())
    }

    /// Sends whole messages. It fails if the client takes no byte for the stall limit, or for a second while it
    /// holds a batch from the files and others wait to read theirs.
    pub async fn send(&self, link: &mut Link, messages: &[u8]) -> io::Result<()> {
        link.send_part(messages, self.slot.as_ref()).await?;
        link.end_reply();
        Ok(())
    }
}

impl Drop for Follower<'_> {
    fn drop(&mut self) {
        self.limit.cancel();
    }
}

/// Whether encoding `deliveries` may take too long for a thread of the network.
pub(super) fn is_large(deliveries: &[Delivery]) -> bool {
    let packets = deliveries.iter().flat_map(|delivery| &delivery.packets);
    packets.map(|packet| Amount::of_packet(packet).bytes).sum::<u64>() > MAX_INLINE_BYTES
}
