//! The SeedLink listener and acquisition, through the real binary and a client written from the specification.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "seedlink/acquire.rs"]
mod acquire;
mod common;
#[path = "seedlink/listener.rs"]
mod listener;
#[path = "seedlink/peer.rs"]
mod peer;
