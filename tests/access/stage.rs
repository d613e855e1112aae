//! A server with rules, users and restricted data, and clients that come from chosen addresses.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use riffstore::internals::archive::ItemWrites;
use riffstore::internals::model::MeterKey;
use riffstore::internals::mseed::Builder;
use riffstore::{Archive, MiniSeed, Points, Samples, Stream, Table, Time};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::common::{Served, Site};

pub const OPEN: &str = "XX.OPEN..BHZ";
pub const SHUT: &str = "XX.SHUT..BHZ";
pub const SHUT_POINTS: &str = "shut/flow";
pub const LISTENERS: &str =
    "--seedlink 127.0.0.1:0 --datalink 127.0.0.1:0 --caps 127.0.0.1:0 --tstorage 127.0.0.1:0 --blobs 127.0.0.1:0";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Nobody = 1,
    Reader,
    Writer,
    Admin,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Nobody, Self::Reader, Self::Writer, Self::Admin];

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn password(self) -> String {
        format!("{}'s:secret", self.name())
    }

    pub fn token(self) -> String {
        format!("{}-0123456789abcdefghij", self.name())
    }

    /// Its `[[users]]` entry, with a hash that is quick to check.
    fn entry(self) -> String {
        let (name, mut hash) = (self.name(), [0; 32]);
        ring::pbkdf2::derive(
            ring::pbkdf2::PBKDF2_HMAC_SHA256,
            10.try_into().unwrap(),
            b"salt",
            self.password().as_bytes(),
            &mut hash,
        );
        let token = hex::encode(ring::digest::digest(&ring::digest::SHA256, self.token().as_bytes()));
        let (hash, digest) = (hex::encode(hash), md5(&format!("{name}:riffstore:{}", self.password())));
        format!(
            "[[users]]\nname = '{name}'\npassword = 'pbkdf2-sha256:10:73616c74:{hash}'\ndigest = 'md5:{digest}'\ntokens = ['sha256:{token}']\n"
        )
    }
}

pub fn md5(text: &str) -> String {
    hex::encode(<md5::Md5 as md5::Digest>::digest(text))
}

/// How a client comes to have its role.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Proof {
    Address,
    Password,
    Token,
}

#[derive(Clone, Copy, Debug)]
pub struct Who(pub Role, pub Proof);

pub const STRANGER: Who = Who(Role::Nobody, Proof::Address);

impl Who {
    /// A number that no other has.
    pub fn number(self) -> i64 {
        self.0 as i64 * 10 + self.1 as i64
    }

    pub fn authorization(self) -> String {
        match self {
            Self(_, Proof::Address) => String::new(),
            Self(role, Proof::Token) => format!("Authorization: Bearer {}\r\n", role.token()),
            Self(role, Proof::Password) => {
                format!(
                    "Authorization: Basic {}\r\n",
                    BASE64_STANDARD.encode(format!("{}:{}", role.name(), role.password()))
                )
            }
        }
    }
}

pub fn record(channel: &str, second: i64) -> MiniSeed {
    Builder::new(channel.parse().unwrap(), Time::from_seconds(second)).record(&Samples::I32(vec![1; 50])).unwrap()
}

pub fn stream(name: &str) -> Stream {
    name.parse().unwrap()
}

pub struct Stage {
    pub site: Site,
    pub server: Served,
    has_tls: bool,
}

impl Stage {
    pub fn new(has_tls: bool) -> Self {
        let site = Site::new();
        let (archive, mut writes) = (Archive::open(site.path("data")).unwrap(), ItemWrites::default());
        for name in [OPEN, SHUT] {
            archive.put(&stream(name), record(name, 0)).unwrap();
        }
        archive.put(&stream(SHUT_POINTS), Points::from_iter([(Time::from_seconds(0), 1.0)])).unwrap();
        writes.put(Table::TStorage, &MeterKey::default().item_key(), b"secret");
        writes.put(Table::Blobs(1), b"", b"");
        writes.put(Table::Blobs(1), &i64::MIN.to_be_bytes(), b"\0\0\0\0secret");
        writes.put(Table::Lines(0), b"k", b"secret");
        archive.store(writes).stamp.unwrap();
        archive.close().unwrap();

        let mut config = "open_loopback = false\n".to_owned() + &Role::ALL.map(Role::entry).concat();
        for (role, right) in [(Role::Reader, "read"), (Role::Writer, "write"), (Role::Admin, "admin")] {
            let streams = if role == Role::Admin { "'*'" } else { "['XX.SHUT.*', 'shut/*', '@*']" };
            for clients in [format!("users = ['{}']", role.name()), format!("from = ['127.0.0.{}']", role as u8)] {
                config += &format!("[[access]]\nallow = ['{right}']\nstreams = {streams}\n{clients}\n");
            }
        }
        if has_tls {
            let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
            site.write("cert.pem", made.cert.pem());
            site.write("key.pem", made.signing_key.serialize_pem());
            config += "[tls]\ncertificate = 'cert.pem'\nkey = 'key.pem'\n\
                       listeners = ['binary', 'http', 'seedlink', 'datalink', 'caps', 'tstorage', 'blobs']\n";
        }
        site.write("riffstore.toml", config);
        Self { server: site.serve(&format!("--config riffstore.toml {LISTENERS}")), site, has_tls }
    }

    /// It has not logged in yet.
    pub fn connect(&self, protocol: &str, Who(role, proof): Who) -> Wire {
        let from = Ipv4Addr::new(127, 0, 0, if proof == Proof::Address { role as u8 } else { 1 });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(SocketAddr::from((from, 0))).unwrap();
        let socket = runtime.block_on(socket.connect(self.server.listener(protocol))).unwrap().into_std().unwrap();
        socket.set_nonblocking(false).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        if !self.has_tls {
            return Wire(BufReader::new(Box::new(socket)));
        }
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(self.site.path("cert.pem")).unwrap()).unwrap();
        let config = rustls::ClientConfig::builder_with_provider(riffstore::internals::disk::crypto().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let connection = rustls::ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
        Wire(BufReader::new(Box::new(rustls::StreamOwned::new(connection, socket))))
    }

    /// The status, and all of the reply. `headers` are whole lines.
    pub fn http(&self, protocol: &str, who: Who, request: &str, headers: &str, body: &str) -> (u16, String) {
        self.connect(protocol, who).http(request, &format!("Host: localhost\r\n{}{headers}", who.authorization()), body)
    }
}

trait Socket: Read + Write {}
impl<T: Read + Write> Socket for T {}

pub struct Wire(BufReader<Box<dyn Socket>>);

impl Wire {
    pub fn plain(address: SocketAddr) -> Self {
        Self(BufReader::new(Box::new(std::net::TcpStream::connect(address).unwrap())))
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).and_then(|()| self.0.get_mut().flush()).unwrap();
        self
    }

    pub fn take(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn u32(&mut self) -> u32 {
        u32::from_le_bytes(self.take(4).try_into().unwrap())
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    /// All that comes until the server closes in good order.
    pub fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn http(&mut self, request: &str, headers: &str, body: &str) -> (u16, String) {
        let reply = self
            .send(format!(
                "{request} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            ))
            .rest();
        (reply.split(' ').nth(1).unwrap().parse().unwrap(), reply)
    }
}
