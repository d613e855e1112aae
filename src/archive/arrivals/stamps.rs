//! Reception stamps, which rise strictly whatever the clock does.
//!
//! No stamp is given out above a ceiling that is on disk, and after a restart they go on above it.

use std::path::{Path, PathBuf};

use super::clock::{Belief, Clock};
use super::feed::Reservation;
use crate::archive::engine::Engine;
use crate::archive::state;
use crate::disk::Volume;
use crate::format::{Cursor, control};
use crate::model::{NANOS_PER_DAY, NANOS_PER_SECOND, Result, Stamp, Time};

const MAGIC: control::Magic = *b"RIFFSTMP";
/// How far the ceiling is set ahead of the clock, and so how often it is written.
const LEAD_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// How far it is set ahead of stamps that are themselves ahead of the clock.
const MARGIN_NANOS: i64 = NANOS_PER_SECOND / 10;
const CLOCK_STATE: &str = "clock";

pub struct Stamps {
    directory: PathBuf,
    last: Stamp,
    ceiling: Stamp,
    clock: Clock,
    saved_belief: Belief,
    /// Whether the log has said that stamps are off the system's clock.
    has_warned: bool,
}

impl Engine {
    /// Consecutive stamps, at least one. Subscribers go no further until the feed has settled them.
    pub fn reserve_stamps(&self, count: u64) -> Result<Reservation> {
        let mut stamps = self.stamps.lock();
        let (time, offset_nanos) = self.read_clock(&mut stamps);
        if std::mem::replace(&mut stamps.has_warned, offset_nanos != 0) != (offset_nanos != 0) {
            tell_offset(self.now(), offset_nanos);
        }
        let first = stamps.take(&self.volume, count, time)?;
        Ok(self.feed.reserve(first, stamps.last))
    }

    /// The time that stamps follow, and how far the system's clock is ahead of them if that is over a day either way.
    fn read_clock(&self, stamps: &mut Stamps) -> (Time, i64) {
        let now = self.now();
        let time = stamps.clock.read(now, (self.env_options.uptime)());
        let offset_nanos = now.nanos_since(time.max(stamps.last.time()));
        let offset_nanos = if offset_nanos.saturating_abs() > NANOS_PER_DAY { offset_nanos } else { 0 };
        self.pulse.note_clock_offset(offset_nanos / NANOS_PER_SECOND);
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
            state::save_hint(&self.volume, &self.root, CLOCK_STATE, &belief)?;
            self.stamps.lock().saved_belief = belief;
        }
        Ok(())
    }

    /// The write failed. If writes have stopped, it may yet turn up after a restart, so the horizon stays before it.
    pub fn abandon_stamps(&self, reservation: Reservation) {
        if self.volume.writable().is_ok() {
            self.feed.settle(reservation, Vec::new());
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

impl Stamps {
    /// To be called once all earlier stamps are known.
    pub fn load_clock(&mut self, volume: &Volume, root: &Path) {
        self.saved_belief = state::load_hint(volume, root, CLOCK_STATE).unwrap_or_default();
        let time = self.saved_belief.time.max((self.last > Stamp(0)).then_some(self.last.time()));
        self.clock = Clock::new(Belief { time, ..self.saved_belief });
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    pub fn path(control: &Path) -> PathBuf {
        control.join("stamp")
    }

    pub fn open(volume: &Volume, control: &Path) -> Result<Self> {
        let path = Self::path(control);
        let ceiling = match volume.read_whole(&path)? {
            Some(bytes) => {
                Cursor::new(control::unwrap(MAGIC, &bytes, &path)?).i64().map_err(|problem| problem.at(&path, 0))?
            }
            None => 0,
        };
        let (last, saved_belief) = (Stamp(ceiling), Belief::default());
        let clock = Clock::new(saved_belief);
        Ok(Self { directory: control.to_owned(), last, ceiling: last, clock, saved_belief, has_warned: false })
    }

    /// Stamps up to `stamp` are in use, whatever the ceiling said.
    pub fn skip_past(&mut self, stamp: Stamp) {
        self.last = self.last.max(stamp);
    }

    /// The first of `count` consecutive stamps.
    fn take(&mut self, volume: &Volume, count: u64, now: Time) -> Result<Stamp> {
        let first = Stamp(now.nanos().max(self.last.0.saturating_add(1)));
        let last = Stamp(first.0.saturating_add_unsigned(count.saturating_sub(1)));
        if last > self.ceiling {
            self.persist(volume, Stamp(now.plus_nanos(LEAD_NANOS).nanos().max(last.0.saturating_add(MARGIN_NANOS))))?;
        }
        self.last = last;
        Ok(first)
    }

    /// Lowers the ceiling to the last stamp, so that the next start follows the clock at once.
    pub fn close(&mut self, volume: &Volume) -> Result<()> {
        if self.last == self.ceiling { Ok(()) } else { self.persist(volume, self.last) }
    }

    fn persist(&mut self, volume: &Volume, ceiling: Stamp) -> Result<()> {
        state::replace(volume, &Self::path(&self.directory), &control::wrap(MAGIC, &ceiling.0.to_le_bytes()))?;
        self.ceiling = ceiling;
        Ok(())
    }
}
