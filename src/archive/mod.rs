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
#[doc(hidden)]
mod volumes;
mod write;

pub use api::Archive;
pub(crate) use api::{Faults, Health, Unfiled, archive_around, read_unfiled};
pub(crate) use env::{Counter, Counters, Histogram};
pub use env::{EnvOptions, Options, SyncMode};
pub(crate) use maintain::ScrubOptions;
pub use maintain::{ColdProgress, ColdTask, Rule, YearInfo};
pub(crate) use read::{Bin, Calendar, CoveredDay, Envelope, Listed, Unparsed};
pub use read::{Items, Packets, PointReader};
pub use subscribe::{Choose, Delivery, Interest, Order, Subscription};
pub(crate) use tree::{Known, Page};
pub use tree::{parse_parked_path, path_in_layer};
pub use volumes::{Blob, Fetched, VolumeError, VolumeOptions, Volumes};
pub use write::{Spool, Writes};
pub(crate) use write::{Trouble, check_packets};

pub use crate::format::journal::Batch;
