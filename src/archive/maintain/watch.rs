//! Keeping up with what happens to the tree from outside, and trying again what a fault has held up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::archive::change::Plan;
use crate::archive::engine::Engine;
use crate::archive::state;
use crate::archive::tree::files_in;
use crate::model::{Days, NANOS_PER_SECOND, Result, StreamId, Time};

const RETRY_NANOS: i64 = 5 * NANOS_PER_SECOND;
/// Added for each stream that is parked, so that the retries of very many stay a small part of the work.
const RETRY_NANOS_PER_STREAM: i64 = NANOS_PER_SECOND / 1000;
const DAMAGE_STATE: &str = "damage";
/// Further damaged files are found again by the scrub.
const MAX_SAVED_DAMAGE: usize = 10_000;

#[derive(Default)]
pub struct Watch {
    /// When parked records were last tried, and how many changes the years had seen by then.
    tried: Option<(Time, u32)>,
    saved_damage: Vec<DamagedFile>,
    /// The years that were moved in and may still be being copied, each with its next look and its files at the last.
    arriving: BTreeMap<i32, (Time, Option<u64>)>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct DamagedFile {
    stream: String,
    day: Time,
    bytes: u64,
    /// Its last day, if the file has disappeared.
    missing_until: Option<Time>,
}

impl Engine {
    /// Does nothing that takes long unless something is parked. It is meant to run once a second.
    pub fn watch_tree(&self) -> Result<()> {
        if self.cold.follower.is_some() {
            return Ok(());
        }
        self.catalog.years.survey();
        // One that cannot be read concerns its own year.
        let _ = self.load_markers();
        let (now, changes) = (self.now(), self.catalog.years.changes());
        let wait_nanos = RETRY_NANOS + self.parking.stream_count() as i64 * RETRY_NANOS_PER_STREAM;
        let before = self.watch.lock().tried;
        if before.is_some_and(|(then, seen)| seen == changes && now.nanos_since(then).saturating_abs() < wait_nanos) {
            return Ok(());
        }
        if before.is_some_and(|(_, seen)| seen != changes) {
            self.catalog.caches.close_files();
        }
        self.watch.lock().tried = Some((now, changes));
        self.catalog.years.notice_filled(now);
        // A long checkpoint or rewrite holds the plan, and there is seldom anything to wait for.
        if self.parking.has_any() || !self.catalog.fences.years().is_empty() {
            self.lock_plan()?.settle_again()?;
            self.file_parked()?;
        }
        if let Some(mut plan) = self.plan.try_lock() {
            self.lower_notice(&mut plan)?;
        }
        self.save_hints();
        self.keep_reserve();
        Ok(())
    }

    pub fn lower_notice(&self, plan: &mut Plan) -> Result<()> {
        self.volume.writable()?;
        if self.parking.has_any() || plan.has_unsettled() { Ok(()) } else { plan.notice.lower(&self.volume) }
    }

    /// Each is tried again if it fails, and none is needed for the records.
    pub fn save_hints(&self) {
        if self.volume.writable().is_ok() {
            self.save_absences();
            let _ = (self.names.save(), self.save_clock());
        }
    }

    /// Saves which years and files are away or damaged. If that fails, the watch tries again.
    pub fn save_absences(&self) {
        let _ = (self.catalog.years.save(), self.save_damage());
    }

    /// Searches a year that was moved in, again and again for as long as it grows.
    pub fn survey_arrivals(&self) -> Result<()> {
        let (now, mut watch) = (self.now(), self.watch.lock());
        watch.arriving.extend(self.catalog.years.take_arrived().into_iter().map(|year| (year, (now, None))));
        let is_due = |time: Time| !(1..=RETRY_NANOS).contains(&time.nanos_since(now));
        let due = Vec::from_iter(
            watch.arriving.iter().filter(|(_, (time, _))| is_due(*time)).map(|(year, seen)| (*year, seen.1)),
        );
        drop(watch);
        for (year, before) in due {
            let files = Some(self.survey_part(Some(year))?.files);
            if files == before {
                self.watch.lock().arriving.remove(&year);
            } else {
                self.watch.lock().arriving.insert(year, (self.now().plus_nanos(RETRY_NANOS), files));
                self.catalog.years.note_change(year);
            }
        }
        Ok(())
    }

    /// Whether a year was moved in that has not been searched to the end.
    pub fn has_arrivals(&self) -> bool {
        !self.catalog.years.take_arrived().is_empty() || !self.watch.lock().arriving.is_empty()
    }

    /// Damage that is known must not pass for mended because of a restart.
    pub fn load_damage(&self) {
        let saved: Vec<DamagedFile> = state::load_hint(&self.volume, &self.root, DAMAGE_STATE).unwrap_or_default();
        for DamagedFile { stream, day, bytes, missing_until } in &saved {
            let Ok(id) = stream.parse::<StreamId>() else { continue };
            let (stream_files, found) = self.files_of(id, &[day.day().year()], &mut Vec::new());
            if let Some(last) = missing_until {
                let days = Days::only(day.day()).join(Days::only(last.day()));
                if files_in(&found, days.window()).is_empty() && self.cold.layer.files(id, days.window()).is_empty() {
                    self.catalog.note_missing(id, days);
                }
                continue;
            }
            let (list, window) = (stream_files.list.lock(), Days::only(day.day()).window());
            let files = list.files_in(window).iter().chain(list.parked_in(window));
            files.filter(|file| file.view.len == *bytes).for_each(|file| file.view.handle.set_damaged(true));
        }
        self.watch.lock().saved_damage = saved;
    }

    fn save_damage(&self) -> Result<()> {
        let mut files = self.catalog.damaged_files();
        files.retain(|(_, file)| !file.view.handle.is_refused());
        files.sort_by_key(|(id, file)| (*id, file.days));
        let entry = |id: StreamId, days: Days, bytes: Option<u64>| DamagedFile {
            stream: id.to_string(),
            day: days.first.start(),
            bytes: bytes.unwrap_or(0),
            missing_until: bytes.is_none().then(|| days.last.start()),
        };
        let damaged = files.into_iter().map(|(id, file)| entry(id, file.days, Some(file.view.len)));
        let missing = self.catalog.missing_files().into_iter().map(|(id, days)| entry(id, days, None));
        let saved = damaged.chain(missing).take(MAX_SAVED_DAMAGE);
        let (saved, mut watch) = (Vec::from_iter(saved), self.watch.lock());
        if saved != watch.saved_damage {
            state::save_hint(&self.volume, &self.root, DAMAGE_STATE, &saved)?;
            watch.saved_damage = saved;
        }
        Ok(())
    }
}
