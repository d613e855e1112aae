//! The last value of a stream.

use super::Reader;
use super::coverage::Depth;
use super::packets::{SampleReader, check_has_packets, unlimited};
use crate::model::{Kind, NANOS_PER_DAY, Result, StreamId, Time, Value, Window};

/// Records without samples, such as logs, are looked past for so long.
const MAX_LOOK_BACK_NANOS: i64 = 31 * NANOS_PER_DAY;

/// The point or sample with the latest time. Of several with that time, it is the last to arrive.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Latest {
    /// When it was taken.
    pub time: Time,
    /// What was measured.
    pub value: Value,
}

impl Reader {
    /// It usually reads one block.
    pub fn latest(&self, id: StreamId) -> Result<Option<Latest>> {
        check_has_packets(id)?;
        let (info, errors) = self.coverage_of(self.newest_files(id)?, Window::ALL).extent(Depth::Newest);
        errors.into_iter().next().map_or(Ok(()), Err)?;
        let has_samples = info.kinds.iter().any(|kind| *kind != Kind::Any);
        let reaches = std::iter::successors(Some(1_i64), |nanos| Some(nanos * 1024)).take_while(|_| has_samples);
        for nanos in reaches {
            let window = Window::new(info.last.plus_nanos(1 - nanos.min(MAX_LOOK_BACK_NANOS)), Time::MAX);
            let mut latest: Option<Latest> = None;
            for columns in SampleReader(self.query(id, window, &unlimited())?) {
                let found = columns?.last().filter(|(time, _)| latest.as_ref().is_none_or(|known| known.time <= *time));
                latest = found.map(|(time, value)| Latest { time, value }).or(latest);
            }
            if latest.is_some() || nanos >= MAX_LOOK_BACK_NANOS {
                return Ok(latest);
            }
        }
        Ok(None)
    }
}
