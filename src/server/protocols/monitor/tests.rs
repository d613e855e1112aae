//! On a disk that hangs or fails. `tests/interop/test_metrics.py` has the metrics, and `tests/full_disk.rs` a full disk.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::RwLock;
use tempfile::TempDir;

use crate::archive::{Archive, EnvOptions, Options};
use crate::disk::{Call, WatchedDisk};
use crate::model::{Points, Result, Time};
use crate::server::{Limits, Server};

#[derive(Default)]
struct Weather {
    /// While it is locked for writing, the calls that a write or a health check might make hang.
    gate: RwLock<()>,
    hanging_syncs: AtomicUsize,
    syncs_fail: AtomicBool,
    seconds: AtomicI64,
}

impl Weather {
    fn meet(&self, call: Call) -> io::Result<()> {
        match call {
            Call::FreeBytes if self.hanging_syncs.load(SeqCst) > 0 => drop(self.gate.read()),
            Call::Sync(_) => {
                self.hanging_syncs.fetch_add(1, SeqCst);
                drop(self.gate.read());
                self.hanging_syncs.fetch_sub(1, SeqCst);
                if self.syncs_fail.load(SeqCst) {
                    return Err(io::Error::other("the disk broke"));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn start() -> (TempDir, Server, SocketAddr, Arc<Weather>) {
    let (directory, weather) = (tempfile::tempdir().unwrap(), Arc::new(Weather::default()));
    let (ground, sky) = (Arc::clone(&weather), Arc::clone(&weather));
    let disk = WatchedDisk::new(move |call, _| ground.meet(call));
    let clock = Arc::new(move || Time::from_seconds(1_800_000_000 + sky.seconds.load(SeqCst)));
    let archive =
        Archive::open_in(&directory, Options::default(), EnvOptions { disk, clock, ..EnvOptions::default() }).unwrap();
    let mut server = Server::with_limits(archive, Limits::default()).unwrap();
    let address = server.listen_http("127.0.0.1:0").unwrap();
    (directory, server, address, weather)
}

fn put(archive: &Archive) -> Result<()> {
    archive.put(&"secret/name".parse()?, Points::from_iter([(Time::from_seconds(1), 1.0)])).map(drop)
}

/// The status, a blank, and the body.
fn get(address: SocketAddr, path: &str) -> String {
    let (mut socket, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    // Only so that a test fails instead of hanging.
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket.write_all(format!("GET {path} HTTP/1.1\r\nhost: localhost\r\n\r\n").as_bytes()).unwrap();
    socket.read_to_string(&mut reply).unwrap();
    format!("{} {}", reply.split(' ').nth(1).unwrap(), reply.split_once("\r\n\r\n").unwrap().1)
}

#[test]
fn a_failed_sync_makes_it_unhealthy_for_good_without_telling_where() {
    let (_directory, server, address, weather) = start();
    put(server.archive()).unwrap();
    assert_eq!(get(address, "/healthz"), "200 ok\n");
    weather.syncs_fail.store(true, SeqCst);
    put(server.archive()).unwrap_err();
    weather.syncs_fail.store(false, SeqCst);
    assert_eq!(get(address, "/healthz"), "503 writes have stopped after a disk failure; see the log, and restart\n");
    assert!(get(address, "/metrics").contains("\nriffstore_healthy 0\n"));
}

#[test]
fn both_routes_answer_while_the_disk_holds_every_worker() {
    let (_directory, server, address, weather) = start();
    let (gate, hanging) = (weather.gate.write(), Arc::new(AtomicUsize::new(0)));
    // Short requests use the disk on the workers, as these tasks do.
    for earlier in 0..server.runtime().metrics().num_workers() {
        let (archive, count) = (Arc::clone(&server.shared.archive), Arc::clone(&hanging));
        server.runtime().spawn(async move {
            count.fetch_add(1, SeqCst);
            put(&archive).unwrap();
        });
        while hanging.load(SeqCst) == earlier || weather.hanging_syncs.load(SeqCst) == 0 {
            std::thread::yield_now();
        }
    }
    assert_eq!(get(address, "/healthz"), "200 ok\n");
    weather.seconds.store(61, SeqCst);
    assert_eq!(get(address, "/healthz?verbose"), "503 a write has waited for the disk for over a minute\n");
    assert!(get(address, "/metrics").contains("\nriffstore_healthy 0\n"));
    drop(gate);
    put(server.archive()).unwrap();
    assert_eq!(get(address, "/healthz"), "200 ok\n");
}

#[test]
fn a_server_that_stops_says_so() {
    let (_directory, server, address, _) = start();
    server.archive().close().unwrap();
    assert_eq!(get(address, "/healthz"), "503 the server is stopping\n");
    server.shared.activity.stop(Duration::ZERO);
    assert_eq!(get(address, "/healthz"), "503 the server is stopping\n");
}
