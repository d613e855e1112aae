//! The server: a folder for each protocol, and beside them what all doors share.

mod accept;
mod acquire;
mod activity;
pub(crate) mod binary;
pub(crate) mod blobs;
mod budget;
pub(crate) mod caps;
pub(crate) mod control;
pub(crate) mod datalink;
pub(crate) mod demo;
mod failure_log;
pub(crate) mod fdsn;
mod follow;
mod http;
mod inbox;
mod limits;
mod link;
mod listing;
mod retention;
pub(crate) mod seedlink;
mod shared;
mod slots;
mod spool;
pub(crate) mod tstorage;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, UnixListener};
use tokio::runtime::{Handle, Runtime};
use tokio::task::JoinSet;

use self::accept::Door;
pub(crate) use self::acquire::Source;
use self::binary::Binary;
use self::control::SocketFile;
pub use self::limits::Limits;
use self::shared::Shared;
use crate::archive::{Archive, VolumeOptions, Volumes};
use crate::model::{Error, IoContext, Result};

/// How long a stop waits for the requests in hand.
const STOP_GRACE: Duration = Duration::from_secs(5);
/// Connections that the system holds until they are accepted. After an outage a whole network comes back at once.
const BACKLOG: u32 = 4096;

/// An archive's doors, served by threads of their own until [`Server::stop`].
pub struct Server {
    /// Dropped first: its name must go while the archive is still locked, or it might be the next server's.
    control_socket: Option<SocketFile>,
    shared: Arc<Shared>,
    /// The accept loops, acquisition and the demo: all that brings in new work.
    sources: JoinSet<()>,
    runtime: Runtime,
}

impl Server {
    /// A server with no door open yet.
    pub fn new(archive: Archive, limits: Limits) -> Result<Self> {
        let runtime = Runtime::new().map_err(|cause| Error::Server(format!("cannot start threads: {cause}")))?;
        let shared = Arc::new(Shared::new(Arc::new(archive), limits));
        Ok(Self { shared, sources: JoinSet::new(), control_socket: None, runtime })
    }

    /// Serves the binary protocol on `HOST:PORT`. Returns the address, which tells the port if that was 0.
    pub fn listen(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<Binary>(address)
    }

    /// The same for SeedLink.
    pub fn listen_seedlink(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<seedlink::SeedLink>(address)
    }

    /// The same for DataLink.
    pub fn listen_datalink(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<datalink::DataLink>(address)
    }

    /// The same for the CAPS client protocol.
    pub fn listen_caps(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<caps::Caps>(address)
    }

    /// The same for TStorage.
    pub fn listen_tstorage(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<tstorage::TStorage>(address)
    }

    fn open<D: Door>(&mut self, address: &str) -> Result<SocketAddr> {
        let _context = self.runtime.enter();
        let listener = bind(address).during("listen", address)?;
        let bound = listener.local_addr().during("listen", address)?;
        self.sources.spawn(accept::network::<D>(listener, Arc::clone(&self.shared)));
        Ok(bound)
    }

    /// Like [`Server::listen`], for HTTP.
    pub fn listen_http(&mut self, address: &str) -> Result<SocketAddr> {
        self.open_http(address, fdsn::routes())
    }

    /// The same for blobs.
    pub fn listen_blobs(&mut self, address: &str, options: VolumeOptions) -> Result<SocketAddr> {
        let volumes = Volumes::open(Arc::clone(&self.shared.archive), options)?;
        self.open_http(address, blobs::routes(Arc::clone(&self.shared), volumes))
    }

    fn open_http(&mut self, address: &str, routes: axum::Router) -> Result<SocketAddr> {
        let _context = self.runtime.enter();
        let listener = bind(address).during("listen for HTTP", address)?;
        let bound = listener.local_addr().during("listen for HTTP", address)?;
        self.sources.spawn(http::serve(listener, routes, Arc::clone(&self.shared)));
        Ok(bound)
    }

    /// Serves the owner of the archive, which is in `directory`.
    pub(crate) fn open_control_socket(&mut self, directory: &Path) -> Result<()> {
        let _context = self.runtime.enter();
        let (listener, file) = control::listen(directory)?;
        let listener = listener.set_nonblocking(true).and_then(|()| UnixListener::from_std(listener));
        let listener = listener.during("listen", control::socket_path(directory))?;
        self.sources.spawn(accept::owner::<Binary>(listener, Arc::clone(&self.shared)));
        self.control_socket = Some(file);
        Ok(())
    }

    /// Stores the synthetic streams' history, and feeds them from now on.
    pub(crate) fn start_demo(&mut self) -> Result<()> {
        demo::catch_up(&self.shared.archive)?;
        self.sources.spawn_on(demo::feed(Arc::clone(&self.shared)), self.runtime.handle());
        Ok(())
    }

    /// Pulls from a SeedLink server from now on.
    pub(crate) fn acquire(&mut self, source: Source) -> Result<()> {
        let acquirer = acquire::Acquirer::new(Arc::clone(&self.shared), source)?;
        self.sources.spawn_on(acquirer.run(), self.runtime.handle());
        Ok(())
    }

    /// The archive that is served.
    pub fn archive(&self) -> &Archive {
        &self.shared.archive
    }

    pub(crate) fn runtime(&self) -> &Handle {
        self.runtime.handle()
    }

    /// Stops accepting, answers the requests in hand, hangs up, and closes the archive.
    pub fn stop(self) -> Result<()> {
        let Self { shared, sources, control_socket, runtime } = self;
        drop((control_socket, sources));
        shared.activity.stop(STOP_GRACE);
        runtime.shutdown_timeout(Duration::from_secs(1));
        shared.archive.close()
    }
}

/// Listens on the first of a name's addresses that can be had.
fn bind(name: &str) -> io::Result<TcpListener> {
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

/// Tries the addresses of one host in turn. If all fail, the error is the last one's.
pub(crate) fn first_that_works<T>(
    addresses: impl IntoIterator<Item = SocketAddr>,
    attempt: impl Fn(SocketAddr) -> io::Result<T>,
) -> io::Result<T> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in addresses {
        outcome = outcome.or_else(|_| attempt(address));
    }
    outcome
}
