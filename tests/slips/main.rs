//! What operators do to an archive by mistake. No slip may lose data, and no fault may spread.
//!
//! `matrix.rs` crosses each slip with writes, reads, listings, maintenance and restarts. `tests/orders.rs` has the
//! orders that could be misread, and `tests/full_disk.rs` the slips that need a real mount.

#![cfg(feature = "cli")]
#![cfg(test)]

mod clock;
mod cold;
#[path = "../common/mod.rs"]
mod common;
mod copies;
mod files;
mod imports;
mod matrix;
mod names;
mod parking;
mod scene;
