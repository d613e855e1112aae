//! Which files wait to be sealed, and from when.
//!
//! A clean stop saves the list, so that the next start need not walk the tree. It is only a hint: `compact` looks at
//! every file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::archive::tree::layout;
use crate::disk::Volume;
use crate::format::{Cursor, Decoded, Put, Trailer, control, decode_sid, encode_sid};
use crate::model::{Day, Days, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Scheme, StreamId, Time};

const MAGIC: control::Magic = *b"RIFFLIVE";
/// A file is not sealed while it keeps being written.
const QUIET_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// Longer than records wait in a buffer, so that a day is sealed once and not twice.
const GRACE_NANOS: i64 = 15 * 60 * NANOS_PER_SECOND;
/// Fewer dead bytes are not worth a rewrite.
const MIN_DEAD_BYTES: u64 = 64 << 10;

/// A read of a key looks into every run of groups, so a file with this many is merged into one.
fn most_runs(scheme: Scheme) -> u32 {
    match scheme {
        Scheme::Lines => 16,
        // Their times keep a read out of most runs.
        Scheme::TStorage => 64,
        // Each blob has an index entry of its own.
        Scheme::Blobs => u32::MAX,
    }
}

/// A file, by its stream and its first day.
pub type FileKey = (StreamId, Day);

#[derive(Default)]
pub struct Unsealed {
    due: BTreeMap<FileKey, Time>,
    /// Files that an import appended to. They are sealed at the latest when the archive closes.
    imported: BTreeSet<FileKey>,
    /// False after a crash, until the tree has been walked.
    is_complete: bool,
}

impl Unsealed {
    /// A file was written or found with this trailer.
    pub fn note(&mut self, id: StreamId, trailer: &Trailer, now: Time, max_days_per_file: u32) {
        let days = trailer.days();
        let mostly_dead = trailer.dead_bytes > MIN_DEAD_BYTES.max(trailer.used_bytes / 2);
        let is_layered = matches!(id, StreamId::Table(table) if trailer.appends >= most_runs(table.scheme()));
        if mostly_dead || is_layered {
            self.due.insert((id, days.first), now);
            return;
        }
        let next_day = Days::only(days.last.end().day());
        // A file that could take more days is over when a whole one has passed without data.
        let idle_nanos =
            if layout::fits_one_file(id, days.join(next_day), max_days_per_file) { NANOS_PER_DAY } else { 0 };
        let over = days.last.end().plus_nanos(idle_nanos + GRACE_NANOS);
        // A sealed file that may hold several days may still have a neighbour to join.
        if !id.is_timeless() && (!trailer.sealed || !matches!(id, StreamId::Channel(_))) {
            self.due.insert((id, days.first), over.max(now.plus_nanos(QUIET_NANOS)));
        }
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn set_complete(&mut self, is_complete: bool) {
        self.is_complete = is_complete;
    }

    pub fn note_imported(&mut self, id: StreamId, first_days: impl Iterator<Item = Day>) {
        self.imported.extend(first_days.map(|day| (id, day)));
    }

    pub fn has_imported(&self) -> bool {
        !self.imported.is_empty()
    }

    pub fn take_imported(&mut self) -> Vec<FileKey> {
        std::mem::take(&mut self.imported).into_iter().collect()
    }

    pub fn postpone(&mut self, file: FileKey, until: Time) {
        self.due.entry(file).or_insert(until);
    }

    pub fn forget(&mut self, file: FileKey) {
        self.due.remove(&file);
        self.imported.remove(&file);
    }

    /// Takes up to `most` files whose time has come off the list.
    pub fn take_due(&mut self, now: Time, most: usize) -> Vec<FileKey> {
        self.due.extract_if(.., |_, due| *due <= now).take(most).map(|(file, _)| file).collect()
    }

    fn path(control: &Path) -> PathBuf {
        control.join("unsealed")
    }

    /// Reads the saved list and removes it, since it is stale from the first write on.
    pub fn take_saved(volume: &Volume, control: &Path) -> Result<Self> {
        let path = Self::path(control);
        let Some(bytes) = volume.read_whole(&path)? else { return Ok(Self::default()) };
        volume.remove(&path)?;
        let due = control::unwrap(MAGIC, &bytes, &path).ok().and_then(|body| Self::decode(body).ok());
        Ok(Self { is_complete: due.is_some(), due: due.unwrap_or_default(), imported: BTreeSet::new() })
    }

    pub fn save(&self, volume: &Volume, control: &Path) -> Result<()> {
        if !self.is_complete {
            return Ok(());
        }
        let mut body = Vec::new();
        for ((id, first_day), due) in &self.due {
            body.put_counted(&encode_sid(&(*id).into()));
            body.put_layout(&(first_day.start().nanos(), due.nanos()));
        }
        volume.recreate(&Self::path(control))?.write(0, &control::wrap(MAGIC, &body))
    }

    fn decode(body: &[u8]) -> Decoded<BTreeMap<FileKey, Time>> {
        let (mut cursor, mut due) = (Cursor::new(body), BTreeMap::new());
        while !cursor.rest().is_empty() {
            let file = (decode_sid(cursor.counted()?)?.id(), Time::from_nanos(cursor.i64()?).day());
            due.insert(file, Time::from_nanos(cursor.i64()?));
        }
        Ok(due)
    }
}
