//! The SeedLink door and acquisition, through the real binary and a client written from the specification.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "seedlink/acquire.rs"]
mod acquire;
mod common;
#[path = "seedlink/door.rs"]
mod door;
#[path = "seedlink/peer.rs"]
mod peer;
