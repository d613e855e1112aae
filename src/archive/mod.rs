//! The engine: journal, buffers, checkpoints, sealing and queries. It blocks, and knows no protocol.
//!
//! `docs/architecture.md` argues why no crash loses an acknowledged record.

mod api;
mod arrivals;
mod change;
mod checkpoint;
mod env;
mod journal;
mod maintain;
mod memory;
mod read;
mod subscribe;
mod tree;
mod write;

pub use api::Archive;
pub(crate) use api::{Faults, Health, Unfiled, archive_around, read_unfiled};
pub(crate) use arrivals::{PointFollower, PointNews};
pub(crate) use env::{CONTROL_DIRECTORY, Counter, Counters, Histogram};
pub use env::{EnvOptions, Options, SyncMode};
pub(crate) use maintain::ScrubOptions;
pub use maintain::{ColdProgress, ColdTask, Rule, Staged, YearInfo};
pub use read::{Aggregation, Bin, CoverageReader, Items, Latest, Packets, PointReader, SampleReader, StepHook};
pub(crate) use read::{Calendar, CoveredDay, Listed, Probe, Unparsed};
pub use subscribe::{Arrivals, Choose, Delivery, Interest, Order, Received, Since, Subscription};
pub(crate) use tree::{BLOBS, LINES, NamedStream, Page, year_of};
pub use tree::{parse_parked_path, path_in_layer};
pub use write::{ItemWrites, Receipt, Spool, WriteBatch};
pub(crate) use write::{Trouble, check_packets};

pub use crate::format::journal::Batch;
