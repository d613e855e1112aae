//! Reading the journal after a stop that did not empty it.
//!
//! | Bytes that are no frame                                      | Verdict                      |
//! |--------------------------------------------------------------|------------------------------|
//! | before the end that the next segment's header gives          | damage                       |
//! | before the `synced` offset of any frame in the segment       | damage                       |
//! | elsewhere                                                    | a torn tail: the frames stop |
//!
//! The newest segment's frames from the last `synced` offset on may be in the page cache alone, even marked clean
//! after a failed sync. They are written again, to a new segment, before anything is acknowledged.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::downgrade;
use super::log::{self, Log, SegmentRange};
use crate::archive::env::Env;
use crate::disk::{Access, SyncKind};
use crate::format::journal::{Frame, SEGMENT_HEADER_BYTES, SegmentHeader};
use crate::model::{Error, Malformed, Result, Stamp};

/// A frame on its way back into the buffers.
pub struct Replayed<'a> {
    pub journal: u64,
    pub frame: Frame<'a>,
    pub segments: SegmentRange,
    pub path: &'a Path,
}

impl Log {
    /// Gives every frame of the segments among `names` to `replay`, in order. Damage goes to `on_damage`; if that
    /// succeeds, it is skipped.
    pub fn open(
        env: &Arc<Env>,
        names: &[String],
        replay: &mut dyn FnMut(Replayed) -> Result<()>,
        on_damage: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Self> {
        let directory = log::directory(&env.control());
        env.volume().remove(&directory.join(log::SPARE))?;
        // The last run may have died between a change of names and its sync.
        env.volume().sync_directory(&directory, SyncKind::Retirement)?;
        Self::read(env, names, replay, on_damage)
    }

    /// Like [`Log::open`], but it changes nothing, and the result must not be written to.
    pub fn read(
        env: &Arc<Env>,
        names: &[String],
        replay: &mut dyn FnMut(Replayed) -> Result<()>,
        on_damage: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Self> {
        let mut journal = Self {
            env: Arc::clone(env),
            directory: log::directory(&env.control()),
            id: uuid::Uuid::new_v4().as_u64_pair().1,
            earlier: BTreeMap::new(),
            current: None,
            carried: Vec::new(),
            newest: (0, 0),
            has_spare: false,
            inherited: (0, u64::MAX),
        };
        let mut headers = BTreeMap::new();
        let segments = names.iter().filter(|name| name.len() == 10 && *name != downgrade::NAME);
        for number in segments.filter_map(|name| name.parse().ok()) {
            journal.earlier.insert(number, 0);
            journal.newest.0 = number;
            match journal.read_header(number, headers.values().next()) {
                Ok(header) => drop(headers.insert(number, header)),
                Err(damage @ Error::Damaged { .. }) => on_damage(damage)?,
                Err(error) => return Err(error),
            }
        }
        let mut last = Progress::default();
        for header in headers.values() {
            journal.id = header.journal;
            let next = header.number.checked_add(1).and_then(|next| headers.get(&next));
            journal.replay_segment(header, next.map(|next| next.previous_end), &mut last, replay, on_damage)?;
        }
        Ok(journal)
    }

    /// A sequence that no frame so far is above, and no later one is at or below.
    pub fn sequence_at_start(&self) -> u64 {
        u64::from(self.newest.0) << 32 | u64::from(u32::MAX)
    }

    fn read_header(&self, number: u32, first: Option<&SegmentHeader>) -> Result<SegmentHeader> {
        let path = self.path_of(number);
        let header =
            SegmentHeader::decode(&self.env.volume().open(&path, Access::Read)?.read(0, SEGMENT_HEADER_BYTES)?, &path)?;
        if header.number != number || first.is_some_and(|first| first.journal != header.journal) {
            return Err(Malformed::new("the segment was renamed, or belongs to another journal").at(path, 0));
        }
        Ok(header)
    }

    fn replay_segment(
        &mut self,
        header: &SegmentHeader,
        known_end: Option<u64>,
        last: &mut Progress,
        replay: &mut dyn FnMut(Replayed) -> Result<()>,
        on_damage: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<()> {
        let (number, path) = (header.number, self.path_of(header.number));
        let mut bytes = self.env.volume().read_whole(&path)?.unwrap_or_default();
        bytes.truncate(known_end.map_or(usize::MAX, |end| end as usize));
        let frames: Vec<Frame> = Frame::all(&bytes, header.salt).collect();
        let marked = frames.iter().map(|frame| frame.header.synced).max();
        let durable = known_end.or(marked).unwrap_or(SEGMENT_HEADER_BYTES as u64);

        let mut end = SEGMENT_HEADER_BYTES;
        for frame in frames {
            if frame.offset > end {
                if end as u64 >= durable {
                    break;
                }
                on_damage(last.damage(&path, end))?;
            }
            end = frame.end();
            if frame.header.sequence <= last.sequence {
                continue;
            }
            *last = Progress { sequence: frame.header.sequence, stamp: Some(frame.header.stamp) };
            self.inherited = (self.newest.0.saturating_add(1), self.inherited.1.min(frame.header.sequence));
            let mut segments = SegmentRange::only(number);
            if number == self.newest.0 && frame.offset as u64 >= durable {
                self.carried.push((frame.header, frame.body.to_vec()));
                segments.last = number.saturating_add(1);
            }
            match replay(Replayed { journal: header.journal, frame, segments, path: &path }) {
                Err(damage @ Error::Damaged { .. }) => on_damage(damage)?,
                other => other?,
            }
        }
        if (end as u64) < durable {
            on_damage(last.damage(&path, end))?;
        }
        self.earlier.insert(number, end as u64);
        self.newest.1 = durable;
        Ok(())
    }
}

/// The last frame that was replayed.
#[derive(Default)]
struct Progress {
    sequence: u64,
    stamp: Option<Stamp>,
}

impl Progress {
    fn damage(&self, path: &Path, offset: usize) -> Error {
        let when = self.stamp.map_or_else(|| "first".to_owned(), |stamp| format!("next after {}", stamp.time()));
        let problem = format!("the journal is damaged in a part that was synced, with the writes received {when}");
        Malformed::new(problem).at(path, offset as u64)
    }
}
