//! A server in this process with all listeners open, and the few words of each protocol that these tests need.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::{Call, WatchedDisk};
use riffstore::internals::mseed::Builder;
use riffstore::internals::server::Server;
use riffstore::internals::volumes::VolumeOptions;
use riffstore::{Archive, MiniSeed, Options, Packet, Samples, Stream, Time};

use crate::common::plain::Plain;

pub const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";
/// 2020-01-01
pub const EPOCH: u32 = 1_577_836_800;
/// That day, for FDSN.
pub const DAY: &str = "start=2020-01-01&end=2020-01-02";

pub struct Stage {
    pub server: Server,
    pub binary: SocketAddr,
    pub http: SocketAddr,
    pub seedlink: SocketAddr,
    pub datalink: SocketAddr,
    pub caps: SocketAddr,
    pub tstorage: SocketAddr,
    pub blobs: SocketAddr,
}

impl Stage {
    /// `limits` is the table of that name in the configuration.
    pub fn new(archive: Archive, limits: &str) -> Self {
        const ANY_PORT: &str = "127.0.0.1:0";
        let mut server = Server::with_limits(archive, toml::from_str(limits).unwrap()).unwrap();
        Self {
            binary: server.listen(ANY_PORT).unwrap(),
            http: server.listen_http(ANY_PORT).unwrap(),
            seedlink: server.listen_seedlink(ANY_PORT).unwrap(),
            datalink: server.listen_datalink(ANY_PORT).unwrap(),
            caps: server.listen_caps(ANY_PORT).unwrap(),
            tstorage: server.listen_tstorage(ANY_PORT).unwrap(),
            blobs: server.listen_blobs(ANY_PORT, VolumeOptions::default()).unwrap(),
            server,
        }
    }
}

/// An archive on a disk that never syncs, and tells `watcher` of each call.
pub fn open(
    directory: impl AsRef<Path>,
    options: Options,
    threads: bool,
    watcher: impl Fn(Call, &Path) + Send + Sync + 'static,
) -> Archive {
    let disk: Arc<WatchedDisk> = WatchedDisk::new(move |call, path| {
        watcher(call, path);
        Ok(())
    });
    Archive::open_in(directory, options, EnvOptions { disk, threads, ..EnvOptions::default() }).unwrap()
}

/// A record of 512 bytes.
pub fn miniseed(channel: &str, second: u32) -> MiniSeed {
    let builder = Builder::new(channel.parse().unwrap(), Time::from_seconds((EPOCH + second).into()));
    builder.record(&Samples::I32(vec![7; 10])).unwrap()
}

/// A write of one such record.
pub fn record(channel: &str, second: u32) -> (Stream, Vec<Packet>) {
    (channel.parse().unwrap(), vec![miniseed(channel, second).into()])
}

pub fn send(address: SocketAddr, request: impl AsRef<[u8]>) -> Plain {
    let mut client = Plain::connect(address);
    client.send(request.as_ref());
    client
}

pub fn http_get(target: &str) -> Vec<u8> {
    format!("GET {target} HTTP/1.0\r\n\r\n").into()
}

pub fn http_post(target: &str, content_type: &str, body: &str) -> Vec<u8> {
    format!("POST {target} HTTP/1.0\r\ncontent-type: {content_type}\r\ncontent-length: {}\r\n\r\n{body}", body.len())
        .into()
}

/// The body of the reply, which must have the status 200.
#[track_caller]
pub fn http(address: SocketAddr, request: &[u8]) -> Vec<u8> {
    let mut client = Plain::connect(address);
    // A refusal may come before the request is sent whole, and says more than the broken pipe.
    let _ = client.0.write_all(request);
    let reply = client.read_to_end().unwrap();
    assert!(reply.starts_with(b"HTTP/1.0 200"), "{}", String::from_utf8_lossy(&reply));
    reply[reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4..].to_vec()
}

pub fn datalink(header: &str, payload: &[u8]) -> Vec<u8> {
    [b"DL", &[header.len() as u8][..], header.as_bytes(), payload].concat()
}

/// All up to the first `end`, and that.
#[track_caller]
pub fn read_until(client: &mut Plain, end: &str) -> Vec<u8> {
    let mut all = Vec::new();
    while !all.ends_with(end.as_bytes()) {
        let mut byte = [0];
        assert_eq!(client.0.read(&mut byte).unwrap(), 1, "no {end:?} in {:?}", String::from_utf8_lossy(&all));
        all.extend(byte);
    }
    all
}

pub fn count(bytes: &[u8], text: &str) -> usize {
    bytes.windows(text.len()).filter(|part| *part == text.as_bytes()).count()
}
