//! A folder for each protocol. A protocol translates requests into calls of the archive, and never opens a file.
//!
//! `http` carries `api`, `blobs`, `fdsn`, `influx`, `influxql`, `monitor` and `web`.

pub(crate) mod api;
pub(super) mod binary;
pub(crate) mod blobs;
pub(crate) mod caps;
pub(crate) mod datalink;
pub(crate) mod fdsn;
pub(crate) mod http;
pub(super) mod influx;
pub(crate) mod influxql;
pub(super) mod monitor;
pub(crate) mod seedlink;
pub(crate) mod tstorage;
pub(super) mod web;
