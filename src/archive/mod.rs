//! The engine: journal, buffers, checkpoints, sealing and queries. It blocks, and knows no protocol.
//!
//! `docs/architecture.md` argues why no crash loses an acknowledged record.

mod api;
mod arrivals;
mod change;
mod checkpoint;
mod counters;
mod engine;
mod journal;
mod maintain;
mod memory;
mod open;
mod options;
mod read;
mod reserve;
mod space;
mod state;
mod subscribe;
mod tree;
mod volumes;
mod write;

pub use api::Archive;
pub(crate) use api::{Faults, Health, Trouble, Unfiled, archive_around, read_unfiled};
pub(crate) use counters::{Counter, Counters, Histogram};
pub(crate) use maintain::ScrubOptions;
pub use maintain::{ColdProgress, ColdTask, Rule, YearInfo};
pub use options::{EnvOptions, Options, SyncMode};
pub(crate) use read::{Bin, Calendar, CoveredDay, Envelope, Unparsed};
pub use read::{Items, Packets, PointReader};
pub use subscribe::{Choose, Delivery, Interest, Order, Subscription};
pub(crate) use tree::{Known, Listed, Page};
pub use tree::{parse_parked_path, path_in_layer};
pub use volumes::{Blob, Fetched, VolumeError, VolumeOptions, Volumes};
pub(crate) use write::check_packets;
pub use write::{Spool, Writes};

pub use crate::format::journal::Batch;
