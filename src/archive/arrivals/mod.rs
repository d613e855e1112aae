//! The order in which records arrive: their stamps, and the newest records for subscribers.

mod clock;
mod feed;
mod point_feed;
mod purges;
mod recent;
mod stamps;

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};

use self::feed::Feed;
pub use self::feed::{FeedEntry, Reservation};
use self::point_feed::PointFeed;
pub use self::point_feed::{PointFollower, PointNews};
pub use self::purges::Purges;
use self::recent::Recent;
use self::stamps::CLOCK_STATE;
pub use self::stamps::Stamps;
use crate::archive::env::{Env, state};
use crate::model::{NANOS_PER_DAY, NANOS_PER_SECOND, Result, Stamp, Time};

pub struct Sequencer {
    env: Arc<Env>,
    stamps: Mutex<Stamps>,
    feed: Feed,
    points: Arc<PointFeed>,
    recent: Mutex<Recent>,
    purges: Purges,
    clock_offset_seconds: AtomicI64,
}

impl Sequencer {
    /// `stamps` must know every stamp that is in use.
    pub fn open(env: &Arc<Env>, mut stamps: Stamps) -> Result<Self> {
        let recent = Mutex::new(Recent::take_saved(env.volume(), &env.control(), stamps.last())?);
        stamps.load_clock(env.volume(), env.root());
        let feed = Feed::new(stamps.last(), env.options().buffer_bytes / 16);
        let points = Arc::new(PointFeed::new(env.options().buffer_bytes / 16));
        let (env, stamps, (purges, clock_offset_seconds)) = (Arc::clone(env), Mutex::new(stamps), Default::default());
        Ok(Self { env, stamps, feed, points, recent, purges, clock_offset_seconds })
    }

    /// Saves what makes the next start quicker, and its stamps nearer to the clock.
    pub fn close(&self) -> Result<()> {
        let ceiling = self.stamps.lock().close(self.env.volume());
        ceiling.and(self.recent().save(self.env.volume(), &self.env.control(), self.feed.last_given()))
    }

    pub fn feed(&self) -> &Feed {
        &self.feed
    }

    pub fn points(&self) -> &Arc<PointFeed> {
        &self.points
    }

    pub fn purges(&self) -> &Purges {
        &self.purges
    }

    pub fn recent(&self) -> MutexGuard<'_, Recent> {
        self.recent.lock()
    }

    /// How far the system's clock is ahead of the stamps, if that is over a day either way.
    pub fn clock_offset_seconds(&self) -> i64 {
        self.clock_offset_seconds.load(Relaxed)
    }

    /// Moves the horizon to now, and at least past `stamp`, which another archive has given out.
    pub fn advance_past(&self, stamp: Stamp) -> Result<()> {
        self.stamps.lock().skip_past(stamp);
        self.reserve_stamps(1).map(|reservation| self.feed.release(reservation, Vec::new()))
    }

    /// Waits until the horizon reaches `stamp`, unless writes have stopped. Returns the lower of the two.
    pub fn wait_for_horizon(&self, stamp: Stamp) -> Stamp {
        self.feed.wait_for_horizon(stamp, || self.env.volume().writable().is_ok())
    }

    /// Consecutive stamps, at least one. Subscribers go no further until the feed has released them.
    pub fn reserve_stamps(&self, count: u64) -> Result<Reservation> {
        let mut stamps = self.stamps.lock();
        let (time, offset_nanos) = self.read_clock(&mut stamps);
        if std::mem::replace(&mut stamps.has_warned, offset_nanos != 0) != (offset_nanos != 0) {
            tell_offset(self.env.now(), offset_nanos);
        }
        let first = stamps.take(self.env.volume(), count, time)?;
        Ok(self.feed.reserve(first, stamps.last))
    }

    /// The time that stamps follow, and how far the system's clock is ahead of them if that is over a day either way.
    fn read_clock(&self, stamps: &mut Stamps) -> (Time, i64) {
        let now = self.env.now();
        let time = stamps.clock.read(now, (self.env.env_options().uptime)());
        let offset_nanos = now.nanos_since(time.max(stamps.last.time()));
        let offset_nanos = if offset_nanos.saturating_abs() > NANOS_PER_DAY { offset_nanos } else { 0 };
        self.clock_offset_seconds.store(offset_nanos / NANOS_PER_SECOND, Relaxed);
        (time, offset_nanos)
    }

    /// The system's clock is right, although it may have jumped.
    pub fn trust_clock(&self) {
        self.stamps.lock().clock.trust();
    }

    /// Lets the next start tell a pause from a jump, also if nothing is written for months.
    pub fn save_clock(&self) -> Result<()> {
        let mut stamps = self.stamps.lock();
        self.read_clock(&mut stamps);
        let (belief, saved, last) = (stamps.clock.belief(), stamps.saved_belief, stamps.last);
        drop(stamps);
        // An archive without stamps has none to spoil.
        let known = saved.time.unwrap_or_default().max(last.time());
        let is_stale = last > Stamp(0) && belief.time.is_some_and(|time| time.nanos_since(known) > NANOS_PER_DAY);
        if is_stale || belief.doubted_since != saved.doubted_since {
            state::save_hint(self.env.volume(), self.env.root(), CLOCK_STATE, &belief)?;
            self.stamps.lock().saved_belief = belief;
        }
        Ok(())
    }

    /// The write failed. If writes have stopped, it may yet turn up after a restart, so the horizon stays before it.
    pub fn abandon_stamps(&self, reservation: Reservation) {
        if self.env.volume().writable().is_ok() {
            self.feed.release(reservation, Vec::new());
        }
    }
}

fn tell_offset(now: Time, offset_nanos: i64) {
    let stamps = now.plus_nanos(offset_nanos.saturating_neg());
    match offset_nanos.signum() {
        1 => tracing::warn!(
            "the clock has jumped to {now}, and reception stamps go on from {stamps}; they follow it once it has kept \
             to that for a day, or when the server is started with --trust-clock"
        ),
        -1 => tracing::warn!("the clock says {now}, but reception stamps have reached {stamps}, and cannot go back"),
        _ => tracing::info!("reception stamps follow the clock again"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(env: &Arc<Env>) -> Sequencer {
        Sequencer::open(env, Stamps::open(env.volume(), &env.control()).unwrap()).unwrap()
    }

    #[test]
    fn the_horizon_waits_for_the_oldest_reservation_and_stamps_rise_across_a_crash() {
        let (_directory, env) = Env::scratch();
        let sequencer = open(&env);
        let [older, newer] = [3, 1].map(|count| sequencer.reserve_stamps(count).unwrap());
        let (first, last) = (older.first, newer.first);
        assert!(last >= first.plus(3));
        sequencer.feed().release(newer, Vec::new());
        assert!(sequencer.feed().horizon() < first);
        sequencer.abandon_stamps(older);
        assert_eq!(sequencer.feed().horizon(), last);
        assert!(open(&env).reserve_stamps(1).unwrap().first > last);
    }
}
