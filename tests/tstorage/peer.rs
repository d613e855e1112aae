//! A TStorage client written from the protocol's description, and a server in this process with a clock to set.

use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::server::{Limits, Server};
use riffstore::{Archive, Options, Time};

/// 2001-01-01 in Unix nanoseconds.
pub const EPOCH: i64 = 978_307_200_000_000_000;
pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 86_400 * SECOND;
/// 2024-01-01 as a cap.
pub const NEW_YEAR: i64 = 8400 * DAY;

pub const GET: i32 = 1;
pub const PUT: i32 = 5;
pub const PUTA: i32 = 6;
pub const GET_ACQ: i32 = 7;
pub const END: [u8; 4] = [0xff; 4];

/// cid, mid, moid, cap and acq.
pub type Key = [i64; 5];
pub type Record = (Key, Vec<u8>);
pub const MIN: Key = [0, i64::MIN, i32::MIN as i64, i64::MIN, i64::MIN];
pub const MAX: Key = [i32::MAX as i64, i64::MAX, i32::MAX as i64, i64::MAX, i64::MAX];
const WIDTHS: [usize; 5] = [4, 8, 4, 8, 8];

pub fn with(mut key: Key, field: usize, value: i64) -> Key {
    key[field] = value;
    key
}

pub fn contains(min: Key, max: Key, key: Key) -> bool {
    (0..5).all(|field| min[field] <= key[field] && key[field] < max[field])
}

pub fn sorted(mut records: Vec<Record>) -> Vec<Record> {
    records.sort();
    records
}

fn fields(key: Key, which: std::ops::Range<usize>) -> Vec<u8> {
    which.flat_map(|field| key[field].to_le_bytes().into_iter().take(WIDTHS[field])).collect()
}

pub fn header(first: i32, extra: u64) -> Vec<u8> {
    [&first.to_le_bytes()[..], &extra.to_le_bytes()].concat()
}

/// The error header, and `zeros` bytes.
pub fn failure(zeros: usize) -> Vec<u8> {
    [header(-1, 0), vec![0; zeros]].concat()
}

pub fn read_request(command: i32, min: Key, max: Key) -> Vec<u8> {
    [header(command, 64), fields(min, 0..5), fields(max, 0..5)].concat()
}

/// A batch for each run of one cid.
pub fn batches(command: i32, records: &[Record]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for run in records.chunk_by(|a, b| a.0[0] == b.0[0]) {
        let mut batch = Vec::new();
        for (key, payload) in run {
            let key = fields(*key, if command == PUTA { 1..5 } else { 1..4 });
            batch.extend(((key.len() + payload.len()) as i32).to_le_bytes());
            batch.extend(key);
            batch.extend_from_slice(payload);
        }
        bytes.extend(fields(run[0].0, 0..1));
        bytes.extend((batch.len() as i32).to_le_bytes());
        bytes.extend_from_slice(&batch);
    }
    bytes
}

pub fn write_request(command: i32, records: &[Record]) -> Vec<u8> {
    [&header(command, 0)[..], &batches(command, records), &END].concat()
}

pub struct Peer(pub BufReader<TcpStream>);

impl Peer {
    pub fn connect(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        Self(BufReader::new(socket))
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    #[track_caller]
    pub fn read(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    #[track_caller]
    pub fn number(&mut self, width: usize) -> i64 {
        match self.read(width) {
            bytes if width == 4 => i32::from_le_bytes(bytes.try_into().unwrap()).into(),
            bytes => i64::from_le_bytes(bytes.try_into().unwrap()),
        }
    }

    /// All that the server sends before it closes.
    pub fn last_words(mut self, request: &[u8]) -> Vec<u8> {
        self.send(request);
        let mut reply = Vec::new();
        self.0.read_to_end(&mut reply).unwrap();
        reply
    }

    /// The lowest and the highest acq.
    #[track_caller]
    pub fn put_reply(&mut self) -> [i64; 2] {
        assert_eq!(self.read(12), header(0, 16));
        [self.number(8), self.number(8)]
    }

    #[track_caller]
    pub fn put(&mut self, records: &[Record]) -> [i64; 2] {
        self.send(&write_request(PUT, records));
        self.put_reply()
    }

    #[track_caller]
    pub fn puta(&mut self, records: &[Record]) {
        self.send(&write_request(PUTA, records));
        assert_eq!(self.put_reply(), [-1, -1]);
    }

    #[track_caller]
    pub fn acq_reply(&mut self) -> i64 {
        assert_eq!(self.read(12), header(0, 8));
        self.number(8)
    }

    #[track_caller]
    pub fn get_acq(&mut self, min: Key, max: Key) -> i64 {
        self.send(&read_request(GET_ACQ, min, max));
        self.acq_reply()
    }

    /// A GET's reply up to the end of its records, which are then sorted.
    #[track_caller]
    pub fn records(&mut self) -> Vec<Record> {
        assert_eq!(self.read(12), header(0, 0));
        let mut records = Vec::new();
        while let length @ 1.. = self.number(4) {
            records.push((WIDTHS.map(|width| self.number(width)), self.read(length as usize - 32)));
        }
        sorted(records)
    }

    /// The records, sorted, and acq0.
    #[track_caller]
    pub fn get(&mut self, min: Key, max: Key) -> (Vec<Record>, i64) {
        self.send(&read_request(GET, min, max));
        (self.records(), self.acq_reply())
    }

    #[track_caller]
    pub fn all(&mut self) -> Vec<Record> {
        self.get(MIN, MAX).0
    }
}

/// A clock that stands still until it is set. It counts from 2001.
#[derive(Clone)]
pub struct Clock(Arc<AtomicI64>);

impl Clock {
    pub fn at(acq: i64) -> Self {
        Self(Arc::new(acq.into()))
    }

    pub fn set(&self, acq: i64) {
        self.0.store(acq, SeqCst);
    }

    pub fn step(&self, nanos: i64) {
        self.0.fetch_add(nanos, SeqCst);
    }

    pub fn env_options(&self) -> EnvOptions {
        let acq = Arc::clone(&self.0);
        EnvOptions { clock: Arc::new(move || Time::from_nanos(EPOCH + acq.load(SeqCst))), ..EnvOptions::default() }
    }
}

/// A server in this process.
pub struct Local {
    server: Server,
    pub address: SocketAddr,
}

impl Local {
    pub fn start(directory: &Path, env_options: EnvOptions) -> Self {
        Self::start_with(directory, Options::default(), env_options)
    }

    pub fn start_with(directory: &Path, options: Options, env_options: EnvOptions) -> Self {
        let archive = Archive::open_in(directory, options, env_options).unwrap();
        let mut server = Server::with_limits(archive, Limits::default()).unwrap();
        Self { address: server.listen_tstorage("127.0.0.1:0").unwrap(), server }
    }

    pub fn archive(&self) -> &Archive {
        self.server.archive()
    }

    pub fn connect(&self) -> Peer {
        Peer::connect(self.address)
    }

    pub fn stop(self) {
        self.server.stop().unwrap();
    }
}
