//! An archive for sensor networks, in self-describing RIFF day files.

mod archive;
mod cli;
mod client;
#[doc(hidden)]
mod disk;
#[doc(hidden)]
mod file;
#[doc(hidden)]
mod format;
mod model;
mod server;
mod transfer;
mod wire;

pub use archive::{Archive, Options, Packets, SyncMode};
pub use client::{Client, ClientOptions, Query};
pub use format::mseed::Samples;
pub use model::{
    Any, Channel, Coverage, Error, ErrorKind, Finding, Kind, Login, MiniSeed, Packet, Pattern, Point, Points, Rate,
    Raw, Report, Result, Sample, SampleType, Segment, Stored, Stream, StreamId, StreamInfo, Table, Tag, Time, Values,
    Window,
};
pub use wire::Trust;

/// What the project's own binaries, tests and fuzz targets need. Not part of the stable API.
#[doc(hidden)]
pub mod internals {
    pub mod archive {
        pub use crate::archive::{
            Batch, Choose, ColdTask, Delivery, Interest, Items, Order, PointReader, Rig, Spool, Subscription, Writes,
        };
        pub use crate::archive::{
            Blob, Fetched, VolumeError, VolumeOptions, Volumes, parse_parked_path, path_in_layer,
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
    pub mod cli {
        pub use crate::cli::main;
    }
    pub mod server {
        pub mod api {
            pub use crate::server::protocols::api::query::Query;
            pub use crate::server::protocols::api::rows::parse as parse_rows;
        }
        pub mod wire {
            pub use crate::wire::*;
        }
        pub use crate::server::protocols::blobs::request as blobs;
        pub use crate::server::protocols::caps::wire as caps;
        pub use crate::server::protocols::datalink::wire as datalink;
        pub use crate::server::protocols::fdsn::request as fdsn;
        pub use crate::server::protocols::http::Credentials;
        pub use crate::server::protocols::seedlink::wire as seedlink;
        pub use crate::server::protocols::tstorage::wire as tstorage;
        pub use crate::server::{Limits, Server};
    }
    pub mod transfer {
        pub use crate::transfer::*;
    }
}
