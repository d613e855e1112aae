//! Reading a stream as it is at one moment: its packets, samples, items and coverage.

mod bins;
mod calendar;
mod coverage;
mod dedupe;
mod envelope;
mod items;
mod listing;
mod overlap;
mod packets;
mod pieces;
mod reconcile;
mod snapshot;

pub use self::bins::Bin;
pub use self::calendar::{Calendar, CoveredDay};
pub use self::dedupe::{Deduper, RAW_LOOK_BACK_NANOS, reach};
pub use self::envelope::{Digests, Envelope};
pub use self::items::{Items, Probe, buffered_groups, items_since};
pub use self::overlap::is_restored;
pub use self::packets::{Packets, PointReader, StepHook, Unparsed, check_has_packets, decode, unlimited};
pub use self::pieces::Pieces;
pub use self::reconcile::Reconciler;
pub use self::snapshot::{BUFFERED_ARRIVAL, Freshness, LOCAL_ARRIVAL, Snapshot};
