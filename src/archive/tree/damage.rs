//! Remembering damaged and missing files across a restart.

use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::file_list::files_in;
use crate::archive::env::state;
use crate::model::{Days, Result, StreamId, Time};

const DAMAGE_STATE: &str = "damage";
/// Further damaged files are found again by the scrub.
const MAX_SAVED_DAMAGE: usize = 10_000;

#[derive(PartialEq, Serialize, Deserialize)]
pub struct DamagedFile {
    stream: String,
    day: Time,
    bytes: u64,
    /// Its last day, if the file has disappeared.
    missing_until: Option<Time>,
}

impl Catalog {
    /// Saves which years and files are away or damaged. If that fails, the watch tries again.
    pub fn save_absences(&self) {
        let _ = (self.years().save(), self.save_damage());
    }

    /// Damage that is known must not pass for mended because of a restart.
    pub fn load_damage(&self) {
        let saved: Vec<DamagedFile> =
            state::load_hint(self.env().volume(), self.env().root(), DAMAGE_STATE).unwrap_or_default();
        for DamagedFile { stream, day, bytes, missing_until } in &saved {
            let Ok(id) = stream.parse::<StreamId>() else { continue };
            let (stream_files, found) = self.files_of(id, &[day.day().year()], &mut Vec::new());
            if let Some(last) = missing_until {
                let days = Days::only(day.day()).join(Days::only(last.day()));
                if files_in(&found, days.window()).is_empty() && self.cold().files(id, days.window()).is_empty() {
                    self.note_missing(id, days);
                }
                continue;
            }
            let (list, window) = (stream_files.list.lock(), Days::only(day.day()).window());
            let files = list.files_in(window).iter().chain(list.parked_in(window));
            files.filter(|file| file.view.len == *bytes).for_each(|file| file.view.handle.set_damaged(true));
        }
        *self.saved_damage.lock() = saved;
    }

    fn save_damage(&self) -> Result<()> {
        let mut files = self.damaged_files();
        files.retain(|(_, file)| !file.view.handle.is_refused());
        files.sort_by_key(|(id, file)| (*id, file.days));
        let entry = |id: StreamId, days: Days, bytes: Option<u64>| DamagedFile {
            stream: id.to_string(),
            day: days.first.start(),
            bytes: bytes.unwrap_or(0),
            missing_until: bytes.is_none().then(|| days.last.start()),
        };
        let damaged = files.into_iter().map(|(id, file)| entry(id, file.days, Some(file.view.len)));
        let missing = self.missing_files().into_iter().map(|(id, days)| entry(id, days, None));
        let saved = damaged.chain(missing).take(MAX_SAVED_DAMAGE);
        let (saved, mut before) = (Vec::from_iter(saved), self.saved_damage.lock());
        if saved != *before {
            state::save_hint(self.env().volume(), self.env().root(), DAMAGE_STATE, &saved)?;
            *before = saved;
        }
        Ok(())
    }
}
