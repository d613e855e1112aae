//! A subscription for a program that embeds the archive: by pattern, blocking, and with a place to resume from.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Subscriptions;
use super::subscription::{Delivery, Interest, Order, Subscription};
use crate::model::{Error, Packet, Pattern, Result, Stamp, Stream, StreamId, Time, Window};

/// How long a wait lasts before it looks whether the archive was closed.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// Where a subscription begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Since {
    /// With the oldest arrival that is stored.
    Beginning,
    /// With the next write.
    Now,
    /// After the [`Received::position`] that an earlier subscription to this archive gave, also before a restart.
    Position(i64),
}

/// A stored record, or some samples. Contiguous RAW samples of several writes may come as one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// Whose packets they are.
    pub stream: Stream,
    /// Usually there is one.
    pub packets: Vec<Packet>,
    /// Where to resume once this is dealt with. It never falls. After a resume some samples or records may come again,
    /// but none is skipped, except those of a year that was moved away.
    pub position: i64,
}

/// The packets of some streams in the order in which they arrived. A writer never waits for it.
pub struct Arrivals {
    shared: Arc<Subscriptions>,
    subscription: Subscription,
    ready: VecDeque<Delivery>,
    failure: Option<Error>,
}

impl Arrivals {
    pub(crate) fn new(shared: &Arc<Subscriptions>, pattern: &Pattern, since: Since) -> Result<Self> {
        let feed = shared.sequencer.feed();
        // With a window that has a start, a year that cannot be reached is an error, and does not count as empty.
        let (window, after) = match since {
            Since::Beginning => (Time::STORABLE, Stamp::BEFORE_ALL),
            Since::Now => (Window::ALL, feed.horizon()),
            Since::Position(position) if Stamp(position) <= feed.last_given() => (Time::STORABLE, Stamp(position)),
            Since::Position(position) => {
                return Err(Error::invalid(format!("this archive has not reached the position {position}")));
            }
        };
        let (interest, pattern) = (Interest { window, after }, pattern.clone());
        let choose = move |channel| pattern.matches(&StreamId::Channel(channel).into()).then_some(interest);
        let subscription = Subscription::new(Arc::clone(shared), Order::Arrival, interest, Box::new(choose));
        Ok(Self { shared: Arc::clone(shared), subscription, ready: VecDeque::new(), failure: None })
    }

    /// The next arrival, or `None` if there is none. After an error it gives only that error.
    ///
    /// `timeout` bounds the wait for a new write. Reading what is stored takes as long as it takes.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Received>> {
        let began = Instant::now();
        loop {
            self.failure.clone().map_or_else(|| self.shared.env.check_open(), Err)?;
            // Records can share a stamp, so only the next delivery tells whether that stamp is done with.
            let is_due = self.ready.is_empty() || (self.ready.len() == 1 && !self.subscription.is_live());
            if is_due && !self.subscription.is_idle() {
                self.ready
                    .extend(self.subscription.next_batch().inspect_err(|error| self.failure = Some(error.clone()))?);
            } else if let Some(Delivery { channel, stamp, packets }) = self.ready.pop_front() {
                let position = stamp.0 - i64::from(self.ready.front().is_some_and(|next| next.stamp == stamp));
                return Ok(Some(Received { stream: StreamId::Channel(channel).into(), packets, position }));
            } else {
                let Some(left) = timeout.checked_sub(began.elapsed()) else { return Ok(None) };
                self.subscription.wait_blocking(left.min(LONGEST_WAIT));
            }
        }
    }
}

impl fmt::Debug for Arrivals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arrivals").finish_non_exhaustive()
    }
}
