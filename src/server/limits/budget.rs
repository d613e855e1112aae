//! The memory that all connections share for their buffers.
//!
//! No connection can take it all, and neither can one kind of use: see [`Purpose`].

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A connection may have a quarter of the budget, or this much if that is more: the largest JSON body needs it.
const MIN_SHARE_BYTES: usize = 8 << 20;

/// The points and rows of all InfluxQL statements have a budget of their own, of this size.
pub(crate) const QUERY_MEMORY_BYTES: usize = 512 << 20;

/// What memory is wanted for. Each purpose also counts against the limits of those before it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose {
    /// A request that fails without it. These may use all of the budget.
    Essential,
    /// A request or reply that can take a slower way, such as a scratch file. These leave a quarter free.
    Optional,
    /// What a subscriber has asked for, which is held for as long as it stays. These leave half free.
    Subscription,
}

/// A number of bytes to share out. Nobody waits for it: who gets none takes a slower way, or is refused.
#[derive(Debug)]
pub(crate) struct Budget {
    /// By [`Purpose`].
    free_bytes: Arc<[AtomicUsize; 3]>,
    share_bytes: usize,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        let free_bytes = Arc::new([bytes, bytes - bytes / 4, bytes / 2].map(AtomicUsize::new));
        Self { free_bytes, share_bytes: (bytes / 4).max(MIN_SHARE_BYTES) }
    }

    /// For a new connection.
    pub fn share(&self) -> Share {
        Share(Arc::new(Accounts { own: self.share_bytes.into(), common: Arc::clone(&self.free_bytes) }))
    }
}

/// What one connection may take of the [`Budget`].
#[derive(Clone, Debug)]
pub(crate) struct Share(Arc<Accounts>);

/// The bytes that are free.
#[derive(Debug)]
struct Accounts {
    own: AtomicUsize,
    common: Arc<[AtomicUsize; 3]>,
}

impl Share {
    /// A lease that starts empty.
    pub fn lease(&self, purpose: Purpose) -> Lease {
        Lease { share: self.clone(), purpose, charged_bytes: 0 }
    }
}

/// One buffer's part of a [`Share`], given back when dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    share: Share,
    purpose: Purpose,
    charged_bytes: usize,
}

impl Lease {
    /// A buffer up to this size is never refused, so small requests are served whatever others hold.
    pub const FREE_BYTES: usize = 8 << 10;

    /// Covers a buffer of `bytes` from now on, or returns false and stays as it was. Shrinking always succeeds.
    pub fn resize(&mut self, bytes: usize) -> bool {
        let charge = bytes.saturating_sub(Self::FREE_BYTES);
        let change = charge.abs_diff(self.charged_bytes);
        let give_back = |free: &AtomicUsize| {
            free.fetch_add(change, Relaxed);
        };
        if charge < self.charged_bytes {
            self.accounts().for_each(give_back);
        } else if charge > self.charged_bytes {
            let refuses =
                |free: &AtomicUsize| free.try_update(Relaxed, Relaxed, |free| free.checked_sub(change)).is_err();
            if let Some(charged) = self.accounts().position(refuses) {
                self.accounts().take(charged).for_each(give_back);
                return false;
            }
        }
        self.charged_bytes = charge;
        true
    }

    /// The narrowest first, so that a lease which is refused never takes from those with wider limits.
    fn accounts(&self) -> impl Iterator<Item = &AtomicUsize> {
        let Accounts { own, common } = &*self.share.0;
        std::iter::once(own).chain(common.iter().take(self.purpose as usize + 1).rev())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn spent_budget_still_allows_small_buffers_and_comes_back() {
        let budget = Budget::new(1000);
        let [mut first, mut second] = [(); 2].map(|()| budget.share().lease(Purpose::Essential));
        assert!(first.resize(Lease::FREE_BYTES + 1000));
        assert!(!second.resize(Lease::FREE_BYTES + 1));
        assert!(second.resize(Lease::FREE_BYTES));
        drop(first);
        assert!(second.resize(Lease::FREE_BYTES + 1000));
    }

    #[test]
    fn leases_of_one_connection_get_a_quarter_together() {
        let share = Budget::new(64 * MIB).share();
        let [mut first, mut second] = [Purpose::Subscription, Purpose::Essential].map(|purpose| share.lease(purpose));
        assert!(first.resize(10 * MIB) && !second.resize(7 * MIB) && second.resize(6 * MIB));
    }

    #[test]
    fn each_purpose_leaves_room_for_the_more_urgent_ones() {
        let budget = Budget::new(64 * MIB);
        let take_all = |purpose| -> Vec<Lease> {
            let leases = std::iter::repeat_with(|| budget.share().lease(purpose));
            leases.map_while(|mut lease| lease.resize(Lease::FREE_BYTES + MIB).then_some(lease)).collect()
        };
        // The second round shows that refusals and drops gave everything back.
        for _ in 0..2 {
            let held = [Purpose::Subscription, Purpose::Optional, Purpose::Essential].map(take_all);
            assert_eq!(held.each_ref().map(Vec::len), [32, 16, 16]);
        }
    }
}
