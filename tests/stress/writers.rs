//! A write by each protocol. It returns once it is acknowledged, and panics otherwise.

use std::io::{Read, Write};
use std::sync::Arc;

use fastrand::Rng;
use riffstore::MiniSeed;

use crate::common::plain::Plain;
use crate::http::Http;
use crate::ledger::{Batch, Claim};
use crate::packets::{packets, payload, records};
use crate::run::Outcome;
use crate::series::{Cell, Kind, SLOTS, Series};
use crate::server::Server;
use crate::tstorage;

/// How many slots share one key of the lines.
pub const SLOTS_PER_KEY: usize = 32;

pub struct Writer {
    pub name: &'static str,
    pub kind: Kind,
    mode: Mode,
    send: fn(&Server, &Series, &[Cell]),
}

#[derive(Clone, Copy)]
enum Mode {
    /// It fills an empty slot.
    Fill,
    /// It sends a slot's content again, which must change nothing.
    Repeat,
    /// It puts new content in the place of a slot's.
    Replace,
    /// It empties a slot.
    Delete,
}

const fn writer(name: &'static str, kind: Kind, mode: Mode, send: fn(&Server, &Series, &[Cell])) -> Writer {
    Writer { name, kind, mode, send }
}

/// The first of each kind gives a stream its name.
pub const WRITERS: &[Writer] = &[
    writer("put points", Kind::Points, Mode::Fill, put),
    writer("put RAW", Kind::Raw, Mode::Fill, put),
    writer("put ANY", Kind::Any, Mode::Fill, put),
    writer("put miniSEED", Kind::MiniSeed, Mode::Fill, put),
    writer("put RAW again", Kind::Raw, Mode::Repeat, put),
    writer("put ANY again", Kind::Any, Mode::Repeat, put),
    writer("import points", Kind::Points, Mode::Fill, import),
    writer("import RAW", Kind::Raw, Mode::Fill, import),
    writer("import miniSEED", Kind::MiniSeed, Mode::Fill, import),
    writer("import points again", Kind::Points, Mode::Repeat, import),
    writer("plain PUT", Kind::Points, Mode::Fill, plain_put),
    writer("POST samples", Kind::Points, Mode::Fill, post_samples),
    writer("DataLink", Kind::MiniSeed, Mode::Fill, datalink),
    writer("DataLink again", Kind::MiniSeed, Mode::Repeat, datalink),
    writer("TStorage PUT", Kind::Meters, Mode::Fill, tstorage_put),
    writer("TStorage PUTA", Kind::Meters, Mode::Fill, tstorage_puta),
    writer("lines write", Kind::Lines, Mode::Fill, lines_write),
    writer("blob upload", Kind::Blobs, Mode::Fill, blob_upload),
    writer("blob replacement", Kind::Blobs, Mode::Replace, blob_upload),
    writer("blob deletion", Kind::Blobs, Mode::Delete, blob_delete),
];

impl Writer {
    pub fn write_anywhere(&self, server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
        self.write(server, series, rng.usize(..SLOTS), rng)
    }

    /// Writes to the first slot from `first` on that suits this writer, if there is one.
    pub fn write(&self, server: &Server, series: &Series, first: usize, rng: &mut Rng) -> Outcome {
        let needs_empty = matches!(self.mode, Mode::Fill);
        let Some(claim) = series.ledger.claim(first, |held| held.cells.is_empty() == needs_empty) else {
            return Ok(false);
        };
        match self.mode {
            Mode::Fill | Mode::Replace => _ = fill(&claim, series, rng, |cells| (self.send)(server, series, cells)),
            Mode::Repeat => (self.send)(server, series, &claim.held.cells),
            Mode::Delete => claim.change(&Arc::default(), || (self.send)(server, series, &claim.held.cells)),
        }
        Ok(true)
    }
}

/// Gives a slot new content through `send`.
pub fn fill(claim: &Claim, series: &Series, rng: &mut Rng, send: impl FnOnce(&[Cell])) -> Arc<Batch> {
    let cells = series.invent(claim.slot, rng);
    let records = if series.kind == Kind::MiniSeed { records(series, &cells).len() } else { cells.len() };
    let batch = Arc::new(Batch { cells, records });
    claim.change(&batch, || send(&batch.cells));
    batch
}

pub fn put(server: &Server, series: &Series, cells: &[Cell]) {
    server.client().put_all(&series.stream(), packets(series, cells)).unwrap();
}

fn import(server: &Server, series: &Series, cells: &[Cell]) {
    server.client().import(&series.stream(), packets(series, cells)).unwrap();
}

fn plain_put(server: &Server, series: &Series, cells: &[Cell]) {
    let records: Vec<_> = cells.iter().map(|cell| (cell.second as u32, (cell.value as f32).to_bits())).collect();
    Plain::connect(server.binary).put(&series.stream().id().to_string(), &records);
}

fn post_samples(server: &Server, series: &Series, cells: &[Cell]) {
    let row = |cell: &Cell| format!(r#"{{"time":"{}","value":{}}}"#, cell.second, cell.value);
    let body = format!("[{}]", cells.iter().map(row).collect::<Vec<_>>().join(","));
    let reply = Http::connect(server.http).post(&format!("/api/v1/samples?stream={}", series.name), &body);
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&reply.data()).unwrap()["stored"], cells.len());
}

fn datalink(server: &Server, series: &Series, cells: &[Cell]) {
    let payload = records(series, cells).iter().map(MiniSeed::bytes).collect::<Vec<_>>().concat();
    let header = format!("WRITE XX_{}__LHZ/MSEED 0 0 A {}", series.station(), payload.len());
    let mut socket = Plain::connect(server.datalink);
    socket.send(&[b"DL", &[header.len() as u8][..], header.as_bytes(), &payload].concat());
    let mut preheader = [0; 3];
    socket.0.read_exact(&mut preheader).unwrap();
    let mut reply = vec![0; preheader[2].into()];
    socket.0.read_exact(&mut reply).unwrap();
    assert!(reply.starts_with(b"OK "), "{}", String::from_utf8_lossy(&reply));
}

/// The cells are spread over some meters, so that their order in a file is not that of time.
fn meter_records(cells: &[Cell]) -> Vec<tstorage::Record> {
    let key = |cell: &Cell| [1, cell.value % 5, 0, cell.time().nanos() - tstorage::EPOCH, 0];
    cells.iter().map(|cell| (key(cell), cell.value.to_le_bytes().into())).collect()
}

fn tstorage_put(server: &Server, _: &Series, cells: &[Cell]) {
    tstorage::Peer::connect(server.tstorage).put(&meter_records(cells));
}

fn tstorage_puta(server: &Server, _: &Series, cells: &[Cell]) {
    tstorage::Peer::connect(server.tstorage).puta(&meter_records(cells));
}

fn lines_write(server: &Server, _: &Series, cells: &[Cell]) {
    let line = |cell: &Cell| format!("{}\t{} {}\n", cell.slot() / SLOTS_PER_KEY, cell.second, cell.value);
    server.ok("lines write", &cells.iter().map(line).collect::<String>());
}

pub fn add_blob_volume(server: &Server) {
    blob_call(server, "/add_free_volume?n=1", "text/plain", b"");
    blob_call(server, "/add_volume?vid=1", "text/plain", b"");
}

fn blob_upload(server: &Server, series: &Series, cells: &[Cell]) {
    let head = b"--the-boundary\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\n";
    let body = [head, &payload(series, cells[0])[..], b"\r\n--the-boundary--\r\n"].concat();
    let target = format!("/upload?vid=1&key={}&cookie=7", cells[0].slot());
    blob_call(server, &target, "multipart/form-data; boundary=the-boundary", &body);
}

fn blob_delete(server: &Server, _: &Series, cells: &[Cell]) {
    blob_call(server, &format!("/del?vid=1&key={}", cells[0].slot()), "text/plain", b"");
}

pub fn blob_call(server: &Server, target: &str, content_type: &str, body: &[u8]) {
    let mut http = Http::connect(server.blobs);
    let headers = format!("Host: localhost\r\nContent-Type: {content_type}\r\nContent-Length: {}", body.len());
    http.0
        .get_mut()
        .write_all(&[format!("POST {target} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes(), body].concat())
        .unwrap();
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&http.reply().unwrap().data()).unwrap()["ret"],
        1,
        "{target}"
    );
}
