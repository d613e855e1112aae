//! An archive for sensor networks, in self-describing RIFF day files.
//!
//! [`Archive`] is the engine, and [`Client`] talks to a server. Both are always there, and Cargo features add the rest:
//!
//! | Feature | Adds |
//! |---|---|
//! | `server` | `Server`, which serves an archive over the network |
//! | `import` | `Archive::import_file`, for CSV, miniSEED and the other formats of `riffstore import` |
//! | `s3` | Cold years in S3 buckets. Without it, reading one fails with [`ErrorKind::Unsupported`] |
//! | `cli` (default) | All of these, and the programs `riffstore` and `riffdump` |
//!
//! # Stability
//!
//! What these pages show is stable. The module `internals` and every other item marked `#[doc(hidden)]` are
//! **unstable**: they serve the project's own programs and tests, and may change or go in any release.

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "the lower layers also hold what only the optional ones use")
)]

mod archive;
#[cfg(feature = "cli")]
mod cli;
mod client;
#[doc(hidden)]
mod disk;
#[doc(hidden)]
mod file;
#[doc(hidden)]
mod format;
mod model;
#[cfg(feature = "server")]
mod server;
#[cfg(any(feature = "import", feature = "server"))]
mod transfer;
mod wire;

pub use archive::{
    Aggregation, Archive, Arrivals, Bin, Latest, Options, Packets, Received, SampleReader, Since, SyncMode, WriteBatch,
};
pub use client::{Client, ClientOptions, Query};
pub use format::Columns;
pub use format::aggregate::Aggregate;
pub use format::mseed::Samples;
pub use model::{
    Any, Channel, Coverage, Description, DescriptionChange, Error, ErrorKind, Finding, Intervals, Kind, Login,
    MiniSeed, Packet, Pattern, Point, Points, Rate, Raw, Repeats, Report, Result, Sample, SampleType, Segment, Stored,
    Stream, StreamId, StreamInfo, Table, Tag, TagFilter, Time, Value, ValueType, Values, Window,
};
#[cfg(feature = "server")]
pub use server::Server;
#[cfg(feature = "import")]
pub use transfer::import::{ImportHints, Imported};
pub use wire::Trust;

/// **Unstable: do not use.** What the project's own binaries, tests and fuzz targets need.
///
/// Anything in here may change or go in any release.
#[doc(hidden)]
pub mod internals {
    pub mod archive {
        pub use crate::archive::{
            Batch, Choose, ColdTask, CoverageReader, Delivery, EnvOptions, Interest, ItemWrites, Items, Order,
            PointReader, Receipt, Spool, Staged, StepHook, Subscription, parse_parked_path, path_in_layer,
        };
    }
    pub mod disk {
        pub use crate::disk::*;
    }
    pub mod file {
        pub use crate::file::*;
    }
    pub mod format {
        pub use crate::format::*;
    }
    pub mod mseed {
        pub use crate::format::mseed::*;
    }
    pub mod model {
        pub use crate::model::*;
    }
    #[cfg(feature = "cli")]
    pub mod cli {
        pub use crate::cli::main;
    }
    #[cfg(feature = "server")]
    pub mod server {
        pub mod api {
            pub use crate::server::protocols::api::query::Query;
            pub use crate::server::protocols::api::rows::{Defaults as RowDefaults, parse as parse_rows};
        }
        pub use super::wire;
        pub use crate::server::protocols::blobs::request as blobs;
        pub use crate::server::protocols::caps::wire as caps;
        pub use crate::server::protocols::datalink::wire as datalink;
        pub use crate::server::protocols::fdsn::request as fdsn;
        pub use crate::server::protocols::http::Credentials;
        pub use crate::server::protocols::influxql::syntax as influxql;
        pub use crate::server::protocols::seedlink::wire as seedlink;
        pub use crate::server::protocols::tstorage::wire as tstorage;
        pub use crate::server::{Limits, Server};
    }
    #[cfg(any(feature = "import", feature = "server"))]
    pub mod transfer {
        pub use crate::transfer::*;
    }
    #[cfg(feature = "server")]
    pub mod volumes {
        pub use crate::server::volumes::*;
    }
    pub mod wire {
        pub use crate::wire::*;
    }
}
