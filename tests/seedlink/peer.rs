//! A SeedLink client that shares no code with the server, and records to feed it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use riffstore::internals::mseed::Builder;
use riffstore::{MiniSeed, Packet, Samples, Time};

use crate::common::{Served, Site};

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// 2020-01-01
pub const EPOCH: i64 = 1_577_836_800;

pub fn serve(site: &Site) -> Served {
    site.serve("--seedlink 127.0.0.1:0")
}

pub fn builder(channel: &str, second: i64) -> Builder {
    Builder::new(channel.parse().unwrap(), Time::from_seconds(EPOCH + second))
}

/// One second of samples in 512 bytes.
pub fn record(channel: &str, second: i64) -> MiniSeed {
    builder(channel, second).record(&Samples::I32(vec![second as i32; 100])).unwrap()
}

/// Stores them in this order.
pub fn put(server: &Served, records: &[MiniSeed]) {
    let mut client = server.client();
    for run in records.chunk_by(|one, next| one.channel() == next.channel() && one.start() < next.start()) {
        let packets: Vec<Packet> = run.iter().cloned().map(Packet::from).collect();
        client.put_all(&run[0].channel().as_str().parse().unwrap(), packets).unwrap();
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Received {
    /// Version 3 has `SL`.
    pub code: String,
    pub sequence: u64,
    pub station: String,
    pub payload: Vec<u8>,
}

impl Received {
    pub fn record(&self) -> MiniSeed {
        MiniSeed::parse(self.payload.clone()).unwrap()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.payload).unwrap()
    }
}

pub fn records(packets: &[Received]) -> Vec<MiniSeed> {
    packets.iter().map(Received::record).collect()
}

pub struct Peer(pub BufReader<TcpStream>);

impl Peer {
    pub fn connect(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_nodelay(true).unwrap();
        Self(BufReader::new(socket))
    }

    /// Sends commands that are separated by `;`. All but the last must be accepted, and that is not answered.
    #[track_caller]
    pub fn start(server: &Served, commands: &str) -> Self {
        let mut peer = Self::connect(server.listener("SeedLink"));
        let (accepted, last) = commands.rsplit_once(';').unwrap_or(("", commands));
        for command in accepted.split_terminator(';') {
            assert_eq!(peer.ask(command), "OK\r\n", "{command}");
        }
        peer.send(last);
        peer
    }

    pub fn send(&mut self, command: &str) {
        self.0.get_mut().write_all(format!("{command}\r\n").as_bytes()).unwrap();
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line
    }

    pub fn ask(&mut self, command: &str) -> String {
        self.send(command);
        self.line()
    }

    fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    fn text(&mut self, count: usize) -> String {
        String::from_utf8(self.bytes(count)).unwrap()
    }

    /// `None` at END.
    pub fn packet(&mut self) -> Option<Received> {
        match self.text(2).as_str() {
            "SL" => {
                let number = self.text(6);
                let (code, sequence) = u64::from_str_radix(&number, 16).map_or((number, 0), |n| ("SL".into(), n));
                Some(Received { code, sequence, station: String::new(), payload: self.bytes(512) })
            }
            "SE" => {
                let (code, length) = (self.text(2), u32::from_le_bytes(self.bytes(4).try_into().unwrap()));
                let (sequence, id_length) = (u64::from_le_bytes(self.bytes(8).try_into().unwrap()), self.bytes(1)[0]);
                Some(Received {
                    code,
                    sequence,
                    station: self.text(id_length.into()),
                    payload: self.bytes(length as usize),
                })
            }
            other => {
                assert_eq!(other.to_owned() + &self.text(1), "END");
                None
            }
        }
    }

    pub fn take(&mut self, count: usize) -> Vec<Received> {
        (0..count).map(|_| self.packet().unwrap()).collect()
    }

    pub fn until_end(mut self) -> Vec<Received> {
        std::iter::from_fn(|| self.packet()).collect()
    }
}
