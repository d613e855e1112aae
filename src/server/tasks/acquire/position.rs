//! How far a source has been stored, and the commands that go on from there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::source::Beginning;
use crate::model::{NANOS_PER_SECOND, Time};
use crate::server::protocols::seedlink::wire::comma_time;

/// Further stations are resumed by time.
const MAX_STATIONS: usize = 20_000;
/// How far back a resume by time reaches, for records that were on their way.
const OVERLAP_NANOS: i64 = 600 * NANOS_PER_SECOND;

/// What a server's sequence numbers mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Numbering {
    Version3,
    Version4,
    /// Another riffstore: they rise across all stations, so the last one is the whole position.
    Stamps,
}

/// The last record that was stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub numbering: Numbering,
    pub sequence: u64,
    /// Its start.
    pub time: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// When the first connection was made.
    pub since: Option<Time>,
    /// Of any station.
    pub last: Option<Mark>,
    pub stations: BTreeMap<String, Mark>,
}

impl Position {
    pub fn advance(&mut self, station: Option<String>, mark: Mark) {
        self.last = Some(mark);
        if let Some(station) = station
            && mark.numbering != Numbering::Stamps
            && (self.stations.len() < MAX_STATIONS || self.stations.contains_key(&station))
        {
            self.stations.insert(station, mark);
        }
    }

    /// The commands that start a station after `mark`, the best first. Each of the others may miss records.
    pub fn commands(&self, mark: Option<Mark>, start: Beginning, numbering: Numbering) -> Vec<String> {
        let by_sequence = mark.filter(|mark| mark.numbering == numbering).map(|mark| {
            let next = mark.sequence.saturating_add(1);
            match (numbering, start) {
                // A server that no longer has the number goes by the time.
                (Numbering::Version3, _) => {
                    format!("DATA {:06X} {}", next & 0xFF_FFFF, comma_time(mark.time.min(Time::now())))
                }
                (_, Beginning::At(time)) => format!("DATA {next} {time}"),
                _ => format!("DATA {next}"),
            }
        });
        let time = match (mark, start) {
            (_, Beginning::All) => Some(Time::default()).filter(|_| numbering != Numbering::Stamps),
            (Some(mark), _) => Some(mark.time.min(Time::now()).plus_nanos(-OVERLAP_NANOS)),
            // A station that first spoke while the link was down must not be taken from now on only.
            (None, Beginning::Now) => self.since.map(|since| since.plus_nanos(-OVERLAP_NANOS)),
            (None, Beginning::At(time)) => Some(time),
        };
        let by_time = time.map(|time| match numbering {
            Numbering::Version3 => format!("TIME {}", comma_time(time)),
            _ => format!("DATA ALL {time}"),
        });
        let all = (start == Beginning::All && numbering != Numbering::Version3).then(|| "DATA ALL".to_owned());
        [by_sequence, by_time, all, Some("DATA".to_owned())].into_iter().flatten().collect()
    }
}
