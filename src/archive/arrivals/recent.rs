//! Which files of channels have the newest records, so that a subscriber that resumes need not open every file.
//!
//! Like the list of unsealed files, it is saved by a clean stop and found again by a walk after a crash.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::disk::Volume;
use crate::format::{Cursor, Decoded, Put, Trailer, control};
use crate::model::{Channel, Day, Malformed, Result, Stamp, StreamId, Time};

const MAGIC: control::Magic = *b"RIFFNEWS";
/// At this many files, the older half is forgotten.
const MAX_FILES: usize = 1 << 16;

pub struct Recent {
    newest: BTreeMap<(Channel, Day), Stamp>,
    /// Files with no stamp above this may be missing from the list.
    forgotten: Stamp,
    /// The last stamp of earlier runs, for as long as the files that they wrote are not in the list.
    unknown_up_to: Option<Stamp>,
}

impl Recent {
    pub fn note(&mut self, id: StreamId, trailer: &Trailer) {
        let StreamId::Channel(channel) = id else { return };
        let newest = self.newest.entry((channel, trailer.first.day())).or_insert(trailer.newest);
        *newest = trailer.newest.max(*newest);
        if self.newest.len() > MAX_FILES {
            let mut stamps: Vec<Stamp> = self.newest.values().copied().collect();
            self.forgotten = self.forgotten.max(*stamps.select_nth_unstable(MAX_FILES / 2).1);
            self.newest.retain(|_, newest| *newest > self.forgotten);
        }
    }

    /// Every file of the tree has been noted.
    pub fn mark_complete(&mut self) {
        self.unknown_up_to = None;
    }

    /// The days whose files have stamps above `after`, if that is known.
    pub fn days_after(&self, channel: Channel, after: Stamp) -> Option<Vec<Day>> {
        let files = self.newest.range((channel, Time::MIN.day())..=(channel, Time::MAX.day()));
        let days = files.filter(|(_, newest)| **newest > after).map(|((_, day), _)| *day);
        self.knows_all_after(after).then(|| days.collect())
    }

    /// The channels whose files have stamps above `after`, if that is known.
    pub fn channels_after(&self, after: Stamp) -> Option<Vec<Channel>> {
        let files = self.newest.iter().filter(|(_, newest)| **newest > after);
        let mut channels: Vec<Channel> = files.map(|((channel, _), _)| *channel).collect();
        channels.dedup();
        self.knows_all_after(after).then_some(channels)
    }

    fn knows_all_after(&self, after: Stamp) -> bool {
        after >= self.forgotten && Some(after) >= self.unknown_up_to
    }

    fn path(control: &Path) -> PathBuf {
        control.join("recent")
    }

    /// Reads the saved list and removes it. It counts only if no stamp was given out since it was saved.
    pub fn take_saved(volume: &Volume, control: &Path, last_given: Stamp) -> Result<Self> {
        let (path, mut saved) = (Self::path(control), None);
        if let Some(bytes) = volume.read_whole(&path)? {
            volume.remove(&path)?;
            saved = control::unwrap(MAGIC, &bytes, &path).ok().and_then(|body| Self::decode(body, last_given).ok());
        }
        // Years can be moved in, so a request for the whole archive always looks at the tree.
        Ok(saved.unwrap_or(Self { newest: BTreeMap::new(), forgotten: Stamp(0), unknown_up_to: Some(last_given) }))
    }

    pub fn save(&self, volume: &Volume, control: &Path, last_given: Stamp) -> Result<()> {
        let mut body = Vec::new();
        body.put_layout(&(last_given.0, self.forgotten.max(self.unknown_up_to.unwrap_or_default()).0));
        for ((channel, day), newest) in &self.newest {
            body.put_counted(channel.as_str().as_bytes());
            body.put_layout(&(day.start().nanos(), newest.0));
        }
        volume.recreate(&Self::path(control))?.write(0, &control::wrap(MAGIC, &body))
    }

    fn decode(body: &[u8], last_given: Stamp) -> Decoded<Self> {
        let mut cursor = Cursor::new(body);
        if cursor.i64()? != last_given.0 {
            return Err(Malformed::new("the list is stale"));
        }
        let mut recent = Self { newest: BTreeMap::new(), forgotten: Stamp(cursor.i64()?), unknown_up_to: None };
        while !cursor.rest().is_empty() {
            let channel = String::from_utf8_lossy(cursor.counted()?).parse()?;
            recent.newest.insert((channel, Time::from_nanos(cursor.i64()?).day()), Stamp(cursor.i64()?));
        }
        Ok(recent)
    }
}
