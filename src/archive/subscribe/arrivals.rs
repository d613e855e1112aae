//! A subscription for a program that embeds the archive: by pattern, blocking, and with a place to resume from.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, vec};

use super::Subscriptions;
use super::subscription::{Delivery, Interest, Order, Subscription};
use crate::model::{Error, Packet, Pattern, Result, Stamp, Stream, StreamId, Window};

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

/// What one write brought for one stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// Whose packets they are.
    pub stream: Stream,
    /// Usually there is one.
    pub packets: Vec<Packet>,
    /// It never falls from one arrival to the next. After a resume, RAW samples may come again, but none is skipped.
    pub position: i64,
}

/// The packets of some streams in the order in which they arrived. A writer never waits for it.
pub struct Arrivals {
    shared: Arc<Subscriptions>,
    subscription: Subscription,
    ready: vec::IntoIter<Delivery>,
    failure: Option<Error>,
}

impl Arrivals {
    pub(crate) fn new(shared: &Arc<Subscriptions>, pattern: &Pattern, since: Since) -> Self {
        let after = match since {
            Since::Beginning => Stamp::BEFORE_ALL,
            Since::Now => shared.sequencer.feed().horizon(),
            Since::Position(position) => Stamp(position),
        };
        let (interest, pattern) = (Interest { window: Window::ALL, after }, pattern.clone());
        let choose = move |channel| pattern.matches(&StreamId::Channel(channel).into()).then_some(interest);
        let subscription = Subscription::new(Arc::clone(shared), Order::Arrival, interest, Box::new(choose));
        Self { shared: Arc::clone(shared), subscription, ready: Vec::new().into_iter(), failure: None }
    }

    /// The next arrival, or `None` if there has been none within `timeout`. After an error it gives only that error.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Received>> {
        let began = Instant::now();
        loop {
            if let Some(Delivery { channel, stamp, packets }) = self.ready.next() {
                return Ok(Some(Received { stream: StreamId::Channel(channel).into(), packets, position: stamp.0 }));
            }
            self.failure.clone().map_or_else(|| self.shared.env.check_open(), Err)?;
            if self.subscription.is_idle() {
                let Some(left) = timeout.checked_sub(began.elapsed()) else { return Ok(None) };
                self.subscription.wait_blocking(left.min(LONGEST_WAIT));
            } else {
                self.ready =
                    self.subscription.next_batch().inspect_err(|error| self.failure = Some(error.clone()))?.into_iter();
            }
        }
    }
}

impl fmt::Debug for Arrivals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arrivals").finish_non_exhaustive()
    }
}
