//! The blob listener: through the real binary, and in this process on a disk that is watched.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "blobs/calls.rs"]
mod calls;
mod common;
#[path = "blobs/disk.rs"]
mod disk;
#[path = "fdsn/http.rs"]
mod http;
#[path = "blobs/load.rs"]
mod load;
#[path = "blobs/volumes.rs"]
mod volumes;

use std::io::Write;
use std::net::SocketAddr;

use common::{Served, Site};
use http::{Http, Reply};
use serde_json::Value;

const MIB: usize = 1 << 20;
const COOKIE: i32 = 7;

/// Bytes that differ with `seed`, and do not compress.
fn noise(seed: i64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed as u64).fill(&mut bytes);
    bytes
}

/// A whole request. `fields` is written like a query.
fn multipart(target: &str, fields: &str, files: &[&[u8]]) -> Vec<u8> {
    let part = |name: &str| format!("--the-boundary\r\nContent-Disposition: form-data; name={name}\r\n\r\n");
    let mut body = Vec::new();
    for (name, value) in fields.split('&').filter_map(|field| field.split_once('=')) {
        body.extend(format!("{}{value}\r\n", part(&format!("\"{name}\""))).bytes());
    }
    for file in files {
        body.extend_from_slice(&[part("\"file\"; filename=\"a\"").as_bytes(), file, b"\r\n"].concat());
    }
    body.extend(b"--the-boundary--\r\n");
    let headers = format!("Content-Type: multipart/form-data; boundary=the-boundary\r\nContent-Length: {}", body.len());
    [format!("POST {target} HTTP/1.1\r\nHost: archive.localhost\r\n{headers}\r\n\r\n").as_bytes(), &body].concat()
}

#[track_caller]
fn json(reply: &Reply) -> Value {
    assert_eq!((reply.status, reply.header("content-type")), (200, Some("application/json;charset=utf-8")));
    serde_json::from_slice(&reply.body).unwrap()
}

struct Client(Http);

impl Client {
    fn connect(address: SocketAddr) -> Self {
        Self(Http::connect(address))
    }

    fn of(server: &Served) -> Self {
        Self::connect(server.listener("Blobs"))
    }

    /// The `ret` of a plain form.
    fn call(&mut self, target: &str, fields: &str) -> u64 {
        json(&self.0.post(target, fields))["ret"].as_u64().unwrap()
    }

    /// The `ret` of a whole request.
    fn send(&mut self, request: &[u8]) -> u64 {
        self.0.0.get_mut().write_all(request).unwrap();
        json(&self.0.reply().unwrap())["ret"].as_u64().unwrap()
    }

    #[track_caller]
    fn add_volume(&mut self, vid: i32, bdir: &str) {
        assert_eq!(self.call("/add_free_volume", &format!("n=1&bdir={bdir}&idir={bdir}")), 1);
        assert_eq!(self.call("/add_volume", &format!("vid={vid}")), 1);
    }

    fn upload(&mut self, vid: i32, key: i64, data: &[u8]) -> u64 {
        self.send(&multipart("/upload", &format!("vid={vid}&key={key}&cookie={COOKIE}"), &[data]))
    }

    fn delete(&mut self, vid: i32, key: i64) -> u64 {
        self.call("/del", &format!("vid={vid}&key={key}"))
    }

    /// `None` for 404.
    #[track_caller]
    fn read(&mut self, vid: i32, key: i64) -> Option<Vec<u8>> {
        let reply = self.0.get(&format!("/get?vid={vid}&key={key}&cookie={COOKIE}"));
        (reply.status != 404).then(|| reply.data())
    }

    fn info(&mut self) -> Value {
        json(&self.0.get("/info"))
    }

    /// The numbers of the volumes, and how many are free.
    fn volumes(&mut self) -> (Vec<i64>, usize) {
        let info = self.info();
        let ids = info["volumes"].as_array().unwrap().iter().map(|volume| volume["id"].as_i64().unwrap());
        (ids.collect(), info["free_volumes"].as_array().unwrap().len())
    }
}

/// A server for which `disk` is a root.
fn serve(site: &Site, more_config: &str) -> (Served, Client) {
    std::fs::create_dir_all(site.path("disk")).unwrap();
    let server = site.serve_with(&format!("blobs = \"127.0.0.1:0\"\nblob_roots = [\"disk\"]\n{more_config}"));
    let client = Client::of(&server);
    (server, client)
}

/// With volume 1.
fn started() -> (Site, Served, Client) {
    let site = Site::new();
    let server = site.serve("--blobs 127.0.0.1:0");
    let mut client = Client::of(&server);
    client.add_volume(1, "");
    (site, server, client)
}
