//! The TStorage listener, seen from its socket, and what the other commands do with its records.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;
#[path = "process/meter.rs"]
mod meter;

mod tstorage {
    mod backup;
    mod consistency;
    mod files;
    mod large;
    pub mod peer;
    mod protocol;
}

use common::{Served, Site};
use tstorage::peer::{Peer, Record};

fn serve(site: &Site, flags: &str) -> Served {
    site.serve(&format!("--tstorage 127.0.0.1:0 {flags}"))
}

fn connect(server: &Served) -> Peer {
    Peer::connect(server.listener("TStorage"))
}

fn site_with(records: &[Record]) -> Site {
    let site = Site::new();
    let server = serve(&site, "");
    connect(&server).puta(records);
    server.stop();
    site
}

/// Bytes that do not compress, and differ with `seed`.
fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    fastrand::Rng::with_seed(seed).fill(&mut noise);
    noise
}
