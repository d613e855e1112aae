//! What it costs to match a client's patterns against a name, and how that is kept from costing others.

use std::time::Duration;

use parking_lot::FairMutex;

use crate::server::Limits;

/// The most patterns of a subscription that may have to be tried on every channel.
pub(crate) const MAX_WILDCARDS: usize = 10_000;
/// Up to this many tries cost about as much as sending a record.
const CHEAP_TRIES: usize = 16;
const HEAVY_TRIES: usize = 1000;
const HEAVY_PATIENCE: Duration = Duration::from_secs(1);

/// Held for each costly match, so that all clients together keep one processor busy with them, and take turns.
static TURN: FairMutex<()> = FairMutex::new(());

/// How many patterns are tried on each name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost(pub usize);

impl Cost {
    /// Whether matching has to stay off the network's threads.
    pub fn is_high(self) -> bool {
        self.0 > CHEAP_TRIES
    }

    /// Whether matching is most of the work of a request.
    pub fn is_heavy(self) -> bool {
        self.0 >= HEAVY_TRIES
    }

    /// Matches one name. If the cost is high, it waits for its turn.
    pub fn pay<T>(self, matching: impl FnOnce() -> T) -> T {
        let _turn = self.is_high().then(|| TURN.lock());
        matching()
    }

    /// How long work may go on without a reply, for a client that has closed its side and so has probably left.
    pub fn patience(self, limits: &Limits) -> Duration {
        if self.is_heavy() { HEAVY_PATIENCE } else { limits.stall_timeout() }
    }
}
