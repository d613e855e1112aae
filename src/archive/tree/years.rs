//! Which years the data directory has, and whether each can be reached. Operators move years while the archive is open.
//!
//! | A year that             | Is          | Reads                 | Writes         |
//! |-------------------------|-------------|-----------------------|----------------|
//! | has its directory       | here        | Are served            | Go to it       |
//! | has lost its name       | away        | Find nothing in it    | Are parked     |
//! | has a name that fails   | unreachable | Fail                  | Are parked     |
//! | has a new directory     | filling     | Are served            | Are parked     |
//!
//! A year that is away is not created again, so that it can be moved back. A clean start forgets it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::filling::Filling;
use super::layout;
use crate::archive::env::state;
use crate::disk::{Access, Identity, Volume};
use crate::model::{Error, Result, Time, Window};

const STATE_NAME: &str = "years";

type Saved = BTreeMap<i32, SavedYear>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct SavedYear {
    is_on_other_device: bool,
    origin: Option<Origin>,
    /// Whether it was away, unreachable or filling.
    is_awaited: bool,
    #[serde(default)]
    has_index: bool,
}

/// The inode and birth of a directory. Unlike its device's number, they outlast a new mount.
type Origin = (u64, i64);

/// The epoch of the first look, at the start.
const FIRST_EPOCH: u32 = 1;

pub struct Years {
    root: PathBuf,
    volume: Arc<Volume>,
    /// Never held during a call to the disk, so that health can be told while that hangs.
    known: RwLock<YearStates>,
    /// Held while the disk is asked, so that an older answer cannot replace a newer one.
    looking: Mutex<()>,
    saved: Mutex<Saved>,
    epoch: AtomicU32,
    changes: AtomicU32,
}

#[derive(Default)]
struct YearStates {
    /// The data directory's device and time of change, at the last look.
    root: (u64, i64),
    years: BTreeMap<i32, Year>,
    /// The years that have a cold marker, each with the reason if that cannot be read.
    markers: BTreeMap<i32, Option<Error>>,
    arrived: BTreeSet<i32>,
    /// A directory of each year that the last walk could not read.
    unreadable_parts: BTreeMap<i32, PathBuf>,
    /// The count of changes after the last one to each year.
    changed: BTreeMap<i32, u32>,
}

#[derive(Clone, Default)]
struct Year {
    whereabouts: Whereabouts,
    identity: Option<Identity>,
    is_on_other_device: bool,
    has_existed: bool,
    /// Whether it had files, which an empty directory in its place therefore lacks.
    has_index: bool,
    /// Of the directory that it last had complete.
    origin: Option<Origin>,
    filling: Option<Filling>,
}

#[derive(Clone, Default)]
enum Whereabouts {
    /// This archive is about to create it.
    #[default]
    Expected,
    Here,
    Away,
    Unreachable(Error),
}

/// The years that are not as they should be.
#[derive(Clone, Debug, Default)]
pub struct Absences {
    pub away: Vec<i32>,
    /// Wholly or in part.
    pub unreachable: Vec<i32>,
}

impl Years {
    /// After a stop that was not clean, the journal may hold records of the years that have gone since.
    pub fn open(root: PathBuf, volume: Arc<Volume>, was_clean_stop: bool) -> Result<Self> {
        let saved: Saved = state::load_hint(&volume, &root, STATE_NAME).unwrap_or_default();
        let year = |SavedYear { is_on_other_device, origin, is_awaited, has_index }| Year {
            has_index,
            is_on_other_device,
            origin,
            filling: is_awaited.then_some(Filling::UNSEEN),
            ..Year::here()
        };
        let years = saved.iter().map(|(number, saved)| (*number, year(*saved))).collect();
        let (known, (epoch, changes)) =
            (RwLock::new(YearStates { years, ..YearStates::default() }), Default::default());
        let years = Self { root, volume, known, looking: Mutex::new(()), saved: Mutex::new(saved), epoch, changes };
        years.refresh_forgetting(was_clean_stop)?;
        Ok(years)
    }

    /// The years that hold any of `window`, whether they are here or not.
    pub fn within(&self, window: Window) -> Vec<i32> {
        if window.is_empty() {
            return Vec::new();
        }
        let range = window.start.day().year()..=window.end.plus_nanos(-1).day().year();
        let known = self.known.read();
        let mut years: Vec<i32> = known.years.range(range.clone()).map(|(year, _)| *year).collect();
        for (year, _) in known.markers.range(range).filter(|(_, failure)| failure.is_some()) {
            years.binary_search(year).map(drop).unwrap_or_else(|position| years.insert(position, *year));
        }
        years
    }

    /// False if the year is away. Fails if it cannot be reached, after another look.
    pub fn is_here(&self, year: i32) -> Result<bool> {
        self.last_seen(year).or_else(|_| self.look_again(year))
    }

    /// Like [`Years::is_here`], for a caller that has found something missing in the year.
    pub fn look_again(&self, year: i32) -> Result<bool> {
        self.notice_moves();
        let looking = self.looking.lock();
        let before = self.known.read().years.get(&year).cloned();
        if let Some(before) = before.filter(|before| !matches!(before.whereabouts, Whereabouts::Away)) {
            let mut now = self.look_at(year, &before);
            // The root's time of change is coarse, so it may not have shown that the name went.
            if matches!(now.whereabouts, Whereabouts::Unreachable(_)) && !self.is_named(year) {
                now = before.without_name();
            }
            self.record(year, Some(&before), now);
        }
        drop(looking);
        self.last_seen(year)
    }

    /// Whether the year has had a directory, which must then not be created again.
    pub fn has_existed(&self, year: i32) -> bool {
        self.known.read().years.get(&year).is_some_and(|known| known.has_existed)
    }

    /// This archive is about to put a file into `year`.
    pub fn expect(&self, year: i32) {
        if !self.known.read().years.contains_key(&year) {
            self.known.write().years.entry(year).or_default();
        }
    }

    /// This archive is about to make the directory of `year`, also if that is away.
    pub fn begin_anew(&self, year: i32) {
        let _looking = self.looking.lock();
        self.known.write().years.insert(year, Year::default());
    }

    /// Fails if a copy that is under way may yet overwrite a file that is made in `year`.
    pub fn check_filled(&self, year: i32) -> Result<()> {
        let filling = self.known.read().years.get(&year).and_then(|known| known.filling);
        filling.map_or(Ok(()), |_| Err(Filling::obstacle(self.path(year))))
    }

    /// Lets writes into the filling years that have stopped changing.
    pub fn notice_filled(&self, now: Time) {
        let years = self.known.read().years.clone();
        for (year, Year { whereabouts, identity, filling, .. }) in years {
            let (Whereabouts::Here, Some(before)) = (whereabouts, filling.filter(|filling| filling.is_quiet(now)))
            else {
                continue;
            };
            let seen = before.look_again(&self.volume, &self.path(year), now);
            let _looking = self.looking.lock();
            if let Some(known) = self.known.write().years.get_mut(&year).filter(|known| known.identity == identity) {
                known.filling = (!seen.is_quiet(now)).then_some(seen);
                known.origin = if seen.is_quiet(now) { identity.map(origin_of) } else { known.origin };
            }
        }
    }

    /// This archive has put a file into `year`.
    pub fn note_written(&self, year: i32) {
        if !self.has_existed(year) {
            let _looking = self.looking.lock();
            self.record(year, Some(&Year::default()), self.look_at(year, &Year::here()));
        }
    }

    /// Looks at every year if the names in the data directory have changed. It costs one `stat` if not.
    pub fn notice_moves(&self) {
        let now = self.volume.stat(&self.root).ok().flatten().map(|stat| (stat.identity.device, stat.changed_nanos));
        if now != Some(self.known.read().root) {
            self.refresh();
        }
    }

    /// Looks at every year, and ends the epoch. If the data directory cannot be listed, all stays as it was.
    pub fn refresh(&self) {
        let _ = self.refresh_forgetting(false);
    }

    /// Rises about once a second. What was concluded from the absence of a change is checked again in the next one.
    pub fn epoch(&self) -> u32 {
        self.epoch.load(Relaxed)
    }

    /// Rises whenever streams may have come or gone without this archive's doing.
    pub fn changes(&self) -> u32 {
        self.changes.load(Relaxed)
    }

    /// Like [`Years::changes`], but it stays the same while only other years change.
    pub fn changes_of(&self, year: i32) -> u32 {
        self.known.read().changed.get(&year).copied().unwrap_or(0)
    }

    pub fn note_change(&self, year: i32) {
        let mut known = self.known.write();
        known.changed.insert(year, self.changes.fetch_add(1, Relaxed).wrapping_add(1));
    }

    /// The years that have been moved in, or become reachable, since the last call.
    pub fn take_moved_in(&self) -> BTreeSet<i32> {
        std::mem::take(&mut self.known.write().arrived)
    }

    /// The years that have a cold marker.
    pub fn marked(&self) -> Vec<i32> {
        self.known.read().markers.keys().copied().collect()
    }

    /// Without its marker a year's answers would be short, so it is unreachable for as long as that has a `failure`.
    pub fn note_marker(&self, year: i32, failure: Option<Error>) {
        let before = self.known.write().markers.insert(year, failure.clone()).flatten();
        if let (Some(cause), None) = (failure, before) {
            warn!("the year {year} cannot be reached: {cause}");
        }
    }

    pub fn note_walked(&self, year: i32, failure: Option<Error>) {
        let mut known = self.known.write();
        match failure {
            Some(Error::Io { path, cause, .. }) if known.unreadable_parts.insert(year, path.clone()).is_none() => {
                warn!("{}: listings lack the streams in it: {cause}", path.display());
            }
            Some(_) => {}
            None => drop(known.unreadable_parts.remove(&year)),
        }
    }

    /// It calls no disk.
    pub fn absences(&self) -> Absences {
        let mut absences = Absences::default();
        for year in self.within(Window::ALL) {
            match self.last_seen(year) {
                Ok(true) if !self.known.read().unreadable_parts.contains_key(&year) => {}
                Ok(false) => absences.away.push(year),
                _ => absences.unreachable.push(year),
            }
        }
        absences
    }

    /// Why records cannot be filed in a year that is away.
    pub fn away(&self, year: i32) -> Error {
        let cause = "it was moved away; move it back, or make an empty directory of this name to begin it anew";
        Error::io("reach this year", self.path(year), io::Error::other(cause))
    }

    /// Lets the next start know which years there were.
    pub fn save(&self) -> Result<()> {
        let mut saved = self.saved.lock();
        let known = self.known.read();
        let existed = known.years.iter().filter(|(_, year)| year.has_existed);
        let now: Saved = existed.map(|(number, year)| (*number, year.saved())).collect();
        drop(known);
        if now != *saved {
            state::save_hint(&self.volume, &self.root, STATE_NAME, &now)?;
            *saved = now;
        }
        Ok(())
    }

    fn path(&self, year: i32) -> PathBuf {
        self.root.join(year.to_string())
    }

    fn last_seen(&self, year: i32) -> Result<bool> {
        let known = self.known.read();
        if let Some(Some(cause)) = known.markers.get(&year) {
            return Err(cause.clone());
        }
        match known.years.get(&year).map(|known| &known.whereabouts) {
            Some(Whereabouts::Unreachable(cause)) => Err(cause.clone()),
            whereabouts => Ok(!matches!(whereabouts, Some(Whereabouts::Away))),
        }
    }

    fn is_named(&self, year: i32) -> bool {
        self.volume.list(&self.root).ok().flatten().is_none_or(|names| names.contains(&year.to_string()))
    }

    fn refresh_forgetting(&self, forgets_the_missing: bool) -> Result<()> {
        let _looking = self.looking.lock();
        let is_start = self.epoch.fetch_add(1, Relaxed) == 0;
        let (Some(root), Some(names)) = (self.volume.stat(&self.root)?, self.volume.list(&self.root)?) else {
            // The journal has gone with it, and nothing must be created under the old name.
            return Err(self.volume.stop_writes(Error::io("reach", &self.root, io::ErrorKind::NotFound.into())));
        };
        let named: BTreeSet<i32> = names.iter().filter_map(|name| layout::year_of(name)).collect();
        let mut known = self.known.write();
        known.root = (root.identity.device, root.changed_nanos);
        let marked = names.iter().filter_map(|name| layout::marker_year(name));
        known.markers = marked.map(|year| (year, known.markers.remove(&year).flatten())).collect();
        known.years.retain(|year, _| !forgets_the_missing || named.contains(year));
        let (before, unreadable_parts) = (known.years.clone(), known.unreadable_parts.clone());
        drop(known);
        for (year, _) in unreadable_parts.into_iter().filter(|(_, path)| self.volume.list(path).is_ok()) {
            self.known.write().unreadable_parts.remove(&year);
            self.note_change(year);
        }
        for year in before.keys().chain(&named).copied().collect::<BTreeSet<_>>() {
            // No directory has this origin, so one that turns up while the archive is open is filling.
            let unknown = Year { origin: (!is_start).then(Origin::default), ..Year::default() };
            let was = before.get(&year).cloned().unwrap_or(unknown);
            self.record(
                year,
                before.get(&year),
                if named.contains(&year) { self.look_at(year, &was) } else { was.without_name() },
            );
        }
        Ok(())
    }

    /// What has become of a year that has its name.
    fn look_at(&self, year: i32, before: &Year) -> Year {
        let (path, root_device) = (self.path(year), self.known.read().root.0);
        let failure = |cause: &str| Error::io("reach this year", &path, io::Error::other(cause));
        let look = || {
            let stat = self.volume.stat(&path)?.ok_or_else(|| failure("it is a link that leads nowhere"))?;
            if !stat.is_directory {
                return Ok(before.without_name());
            }
            self.volume.permits(&path, Access::Read)?;
            let is_on_other_device = stat.identity.device != root_device;
            let is_another = before.identity.is_some_and(|identity| identity != stat.identity)
                || (before.is_on_other_device && !is_on_other_device);
            let has_other_origin = before.identity.is_none() && before.origin != Some(origin_of(stat.identity));
            if (is_another || (before.has_index && has_other_origin))
                && self.volume.stat(&path.join(layout::YEAR_INDEX))?.is_none()
                && self.volume.list(&path)?.unwrap_or_default().is_empty()
            {
                return Err(failure(
                    "an empty directory has taken its place; mount its disk, or remove that directory if the year is gone",
                ));
            }
            let found = origin_of(stat.identity);
            // A copy of the whole archive has other inodes everywhere, so a start takes an ordinary year as it is.
            let is_taken = before.identity.is_none() && !before.saved().is_awaited;
            let origin = before.origin.filter(|_| !is_taken).unwrap_or(found);
            let filling = (origin != found).then(|| before.filling.filter(|_| !is_another).unwrap_or(Filling::UNSEEN));
            let has_index = matches!(self.volume.stat(&path.join(layout::YEAR_INDEX)), Ok(Some(_)));
            Ok(Year {
                identity: Some(stat.identity),
                is_on_other_device,
                origin: Some(origin),
                filling,
                has_index,
                ..Year::here()
            })
        };
        look().unwrap_or_else(|cause| Year { whereabouts: Whereabouts::Unreachable(cause), ..*before })
    }

    fn record(&self, year: i32, before: Option<&Year>, now: Year) {
        use Whereabouts::{Away, Expected, Here, Unreachable};
        let is_another =
            before.and_then(|before| before.identity).is_some_and(|identity| Some(identity) != now.identity);
        let is_news = match (before.map(|before| &before.whereabouts), &now.whereabouts) {
            // It is a plain file.
            (None, Expected) => return,
            (Some(Here), Here) => is_another,
            (Some(Expected), Here | Expected) | (Some(Away), Away) | (Some(Unreachable(_)), Unreachable(_)) => false,
            _ => true,
        };
        match &now.whereabouts {
            Here if is_news && before.is_some() => info!("the year {year} is here again"),
            Away if is_news => warn!("the year {year} was moved away; its late records are parked until it is back"),
            // A command warns of what it meets itself, and a server also logs the lower level.
            Unreachable(cause) if self.epoch() <= FIRST_EPOCH && is_news => {
                info!("the year {year} cannot be reached: {cause}")
            }
            Unreachable(cause) if is_news => warn!("the year {year} cannot be reached: {cause}"),
            _ => {}
        }
        let mut known = self.known.write();
        known.arrived.extend((is_news && matches!(now.whereabouts, Here)).then_some(year));
        known.years.insert(year, now);
        drop(known);
        if is_news {
            self.epoch.fetch_add(1, Relaxed);
            self.note_change(year);
        }
    }
}

impl Year {
    fn here() -> Self {
        Self { whereabouts: Whereabouts::Here, has_existed: true, ..Self::default() }
    }

    fn without_name(&self) -> Self {
        let whereabouts = if self.has_existed { Whereabouts::Away } else { Whereabouts::Expected };
        let origin = self.has_existed.then(|| self.origin.unwrap_or_default());
        Self { whereabouts, has_existed: self.has_existed, origin, ..Self::default() }
    }

    fn saved(&self) -> SavedYear {
        let is_awaited = self.filling.is_some() || !matches!(self.whereabouts, Whereabouts::Here);
        SavedYear {
            is_on_other_device: self.is_on_other_device,
            origin: self.origin,
            is_awaited,
            has_index: self.has_index,
        }
    }
}

fn origin_of(identity: Identity) -> Origin {
    (identity.inode, identity.born_nanos)
}
