//! Holding the number of streams to a limit, for writers that make up names by themselves.

use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::index::StreamIndex;
use crate::model::{Result, Stream, StreamId};

/// A stream that was admitted counts for at least this long, also if its write has not been stored.
const GRACE: Duration = Duration::from_mins(1);

/// The streams that were admitted lately, which the index of names may not have yet.
#[derive(Default)]
pub struct Admitted {
    older: HashSet<StreamId>,
    newer: HashSet<StreamId>,
    since: Option<Instant>,
}

impl Admitted {
    fn forget_the_old(&mut self) {
        if self.since.is_none_or(|since| since.elapsed() > GRACE) {
            (self.older, self.since) = (std::mem::take(&mut self.newer), Some(Instant::now()));
        }
    }
}

impl StreamIndex {
    /// For each of these named streams whether it may be written: it is there, or there are fewer than `most`.
    ///
    /// Every stream that has ever had a label counts at first, which needs no walk of the tree. Only beyond the limit are
    /// those left out that have no data any more.
    pub fn admit(&self, streams: &[Stream], most: usize) -> Result<Vec<bool>> {
        let resolved = || streams.iter().map(|stream| self.descriptions().resolve_stream(stream.clone()));
        let unlabelled =
            Vec::from_iter(resolved().filter(|stream| !matches!(self.labels().get(stream.id()), Ok(Some(_)))));
        let mut admitted = self.admitted.lock();
        admitted.forget_the_old();
        if self.labels().count() + unlabelled.len() <= most {
            admitted.newer.extend(unlabelled.iter().map(Stream::id));
            self.labels().note(&unlabelled);
            return Ok(vec![true; streams.len()]);
        }
        let Admitted { older, newer, .. } = &mut *admitted;
        self.with_named_ids(|count, has| {
            older.retain(|id| !has(*id));
            newer.retain(|id| !has(*id));
            let mut room = most.saturating_sub(count + older.len() + newer.len());
            let admit = |stream: Stream| {
                let id = stream.id();
                let is_there = has(id) || older.contains(&id) || newer.contains(&id);
                if !is_there && room > 0 {
                    room -= 1;
                    self.labels().note([&stream]);
                    return newer.insert(id);
                }
                is_there
            };
            resolved().map(admit).collect()
        })
    }
}
