//! A listener, and what lies between accepting a client and its first request.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::{fmt, io};

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::link::in_time;
use super::transport::Transport;
use crate::model::Error;
use crate::server::access::Visitor;
use crate::server::shared::Shared;
use crate::wire::first_that_works;

/// Connections that the system holds until they are accepted. After an outage a whole network comes back at once.
const BACKLOG: u32 = 4096;

/// What a listener speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// GET, PUT and the framed requests.
    Binary,
    /// The web view, the JSON API and the FDSN services.
    Http,
    /// SeedLink.
    SeedLink,
    /// DataLink.
    DataLink,
    /// The client protocol of CAPS.
    Caps,
    /// TStorage.
    TStorage,
    /// The calls of a bfs store.
    Blobs,
}

impl Protocol {
    pub(crate) const ALL: [Self; 7] =
        [Self::Binary, Self::Http, Self::SeedLink, Self::DataLink, Self::Caps, Self::TStorage, Self::Blobs];

    /// What the configuration and the metrics call it.
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Binary => "binary",
            Self::Http => "http",
            Self::SeedLink => "seedlink",
            Self::DataLink => "datalink",
            Self::Caps => "caps",
            Self::TStorage => "tstorage",
            Self::Blobs => "blobs",
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Binary => "GET/PUT",
            Self::Http => "HTTP",
            Self::SeedLink => "SeedLink",
            Self::DataLink => "DataLink",
            Self::Caps => "CAPS",
            Self::TStorage => "TStorage",
            Self::Blobs => "Blobs",
        })
    }
}

/// How the clients of one listener are let in.
#[derive(Clone)]
pub(crate) struct Entrance {
    pub protocol: Protocol,
    /// Whether they may do everything.
    pub is_trusted: bool,
    pub tls: Option<Arc<ServerConfig>>,
}

impl Entrance {
    pub fn visitor(&self, address: SocketAddr) -> Visitor {
        Visitor { address: address.ip(), is_trusted: self.is_trusted }
    }

    /// `None` if the handshake fails, which is logged.
    pub async fn enter(&self, socket: TcpStream, address: SocketAddr, shared: &Shared) -> Option<Transport> {
        let Some(config) = &self.tls else { return Some(Transport::Plain(socket)) };
        let handshake = TlsAcceptor::from(Arc::clone(config)).accept(socket);
        // Boxed, so that the connections without TLS stay small.
        let stream = Box::pin(in_time(handshake, shared.limits.stall_timeout(), None, "the client stalls")).await;
        let log = |error: &io::Error| {
            shared.log_failure(address, &Error::invalid(format!("{} speaks only TLS here: {error}", self.protocol)));
        };
        stream.inspect_err(log).ok().map(Transport::tls)
    }
}

/// Listens on the first of a name's addresses that can be had.
pub(crate) fn bind(name: &str) -> io::Result<TcpListener> {
    let bind_one = |address: SocketAddr| {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        // Connections inherit this. Without it, a sensor that lost power would hold its place for ever.
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    first_that_works(name.to_socket_addrs()?, bind_one)
}
