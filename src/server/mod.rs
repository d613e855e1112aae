//! The server.
//!
//! | Folder | Job |
//! |---|---|
//! | `net` | Listens, accepts, and carries bytes |
//! | `limits` | Bounds what clients may use |
//! | `access` | Decides who may do what |
//! | `protocols` | Translates each protocol into calls of the archive |
//! | `tasks` | Works without a client: acquisition, the demo and retention |
//! | `volumes` | Keeps the blob volumes of bfs, as tables of the archive |

pub(crate) mod access;
mod follow;
mod limits;
pub(crate) mod net;
pub(crate) mod protocols;
mod shared;
pub(crate) mod tasks;
#[doc(hidden)]
pub(crate) mod volumes;

use std::fmt;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use tokio::net::{TcpListener, UnixListener};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinSet;
use tracing::{info, warn};

use self::access::AccessSettings;
pub use self::limits::Limits;
use self::net::accept::{self, Handler};
use self::net::control::{self, SocketFile};
pub use self::net::entrance::Protocol;
use self::net::entrance::{self, Entrance};
use self::net::tls::TlsSettings;
use self::protocols::binary::Binary;
use self::protocols::{api, blobs, caps, datalink, fdsn, http, influx, influxql, monitor, seedlink, tstorage, web};
use self::shared::Shared;
pub(crate) use self::tasks::acquire::UpstreamSettings;
use self::tasks::{acquire, demo};
use self::volumes::{VolumeOptions, Volumes};
use crate::archive::Archive;
use crate::model::{Error, IoContext, Result};
use crate::wire::control::socket_path;

/// How long a stop waits for the requests in hand.
const STOP_GRACE: Duration = Duration::from_secs(5);

/// Serves an archive over the network, on threads of its own, until [`Server::stop`]. It needs the feature `server`.
///
/// It has the limits and rights of `riffstore serve` without a configuration: a listener on loopback allows everything,
/// and on any other address everyone can read and nobody can write. It has no TLS, control socket, retention or scrub.
/// Its methods block, and so does dropping it, so keep it out of asynchronous tasks.
///
/// ```
/// use riffstore::{Archive, Client, Pattern, Points, Server, Time};
///
/// let directory = tempfile::tempdir()?;
/// let mut server = Server::new(Archive::open(&directory)?)?;
/// let address = server.listen("127.0.0.1:0")?;
/// println!("the web view is at http://{}/", server.listen_http("127.0.0.1:0")?);
///
/// server.archive().put(&"boiler".parse()?, Points::from_iter([(Time::now(), 61.5_f64)]))?;
/// assert_eq!(Client::connect(address)?.streams(&Pattern::all())?.len(), 1);
/// server.stop()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Server {
    /// Dropped first: its name must go while the archive is still locked, or it might be the next server's.
    control_socket: Option<SocketFile>,
    shared: Arc<Shared>,
    /// The accept loops, acquisition and the demo: all that brings in new work.
    sources: JoinSet<()>,
    runtime: Runtime,
    /// Accepts HTTP, and answers for health and metrics. Unlike `runtime`, it never touches the disk.
    reception: Runtime,
    tls: Option<(Vec<Protocol>, Arc<ServerConfig>)>,
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("archive", self.archive()).finish_non_exhaustive()
    }
}

impl Server {
    /// A server that does not listen yet. It admits no more clients than the process has file descriptors for.
    pub fn new(archive: Archive) -> Result<Self> {
        let limits = Limits::default().fit_present_descriptors(archive.env().options().open_files);
        Self::with_limits(archive, limits)
    }

    /// Like [`Server::new`], with other limits. Unstable: it may change or go in any release.
    #[doc(hidden)]
    pub fn with_limits(archive: Archive, limits: Limits) -> Result<Self> {
        Self::guarded(archive, limits, AccessSettings::default(), None)
    }

    /// Like [`Server::new`], with rules and certificates.
    pub(crate) fn guarded(
        archive: Archive,
        limits: Limits,
        access: AccessSettings,
        tls: Option<&TlsSettings>,
    ) -> Result<Self> {
        let tls = tls.map(|tls| tls.load().map(|config| (tls.listeners.clone(), config))).transpose()?;
        let failed = |cause| Error::internal(format!("cannot start threads: {cause}"));
        let runtime =
            Builder::new_multi_thread().max_blocking_threads(shared::pool_threads(&limits)).enable_all().build();
        let runtime = runtime.map_err(failed)?;
        let reception = Builder::new_multi_thread().worker_threads(1).thread_name("reception").enable_all().build();
        let reception = reception.map_err(failed)?;
        let shared = Arc::new(Shared::new(Arc::new(archive), limits, access)?);
        Ok(Self { shared, sources: JoinSet::new(), control_socket: None, runtime, reception, tls })
    }

    /// Serves the binary protocol on `HOST:PORT`. Returns the address, which tells the port if that was 0.
    pub fn listen(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<Binary>(address)
    }

    /// Like [`Server::listen`], for SeedLink.
    pub fn listen_seedlink(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<seedlink::SeedLink>(address)
    }

    /// Like [`Server::listen`], for DataLink.
    pub fn listen_datalink(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<datalink::DataLink>(address)
    }

    /// Like [`Server::listen`], for the CAPS client protocol.
    pub fn listen_caps(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<caps::Caps>(address)
    }

    /// Like [`Server::listen`], for TStorage.
    pub fn listen_tstorage(&mut self, address: &str) -> Result<SocketAddr> {
        self.open::<tstorage::TStorage>(address)
    }

    fn open<H: Handler>(&mut self, address: &str) -> Result<SocketAddr> {
        let (listener, bound, entrance) = self.bind(H::PROTOCOL, address)?;
        self.sources
            .spawn_on(accept::network::<H>(listener, entrance, Arc::clone(&self.shared)), self.runtime.handle());
        Ok(bound)
    }

    /// Also logs where the listener is, and what strangers can do there.
    fn bind(&self, protocol: Protocol, address: &str) -> Result<(TcpListener, SocketAddr, Entrance)> {
        let _context = if protocol == Protocol::Http { &self.reception } else { &self.runtime }.enter();
        let action = if protocol == Protocol::Http { "listen for HTTP" } else { "listen" };
        let listener = entrance::bind(address).during(action, address)?;
        let (bound, access) = (listener.local_addr().during(action, address)?, &self.shared.access);
        let tls = self
            .tls
            .as_ref()
            .filter(|(listeners, _)| listeners.contains(&protocol))
            .map(|(_, config)| Arc::clone(config));
        let entrance = Entrance { protocol, is_trusted: access.trusts(bound), tls };
        info!("{}{protocol} on {bound}", if entrance.tls.is_some() { "TLS for " } else { "" });
        if let Some(advice) = access.advice(bound, entrance.tls.is_some()) {
            warn!("{bound}: {advice}");
        }
        Ok((listener, bound, entrance))
    }

    /// Like [`Server::listen`], for HTTP: the web view, the JSON API, InfluxDB's, the FDSN services, health and metrics.
    pub fn listen_http(&mut self, address: &str) -> Result<SocketAddr> {
        let routes = fdsn::routes().merge(monitor::routes()).merge(api::routes()).merge(web::routes());
        let routes = routes.merge(influx::routes()).merge(influxql::routes());
        let (listener, bound, entrance) = self.bind(Protocol::Http, address)?;
        let (shared, workers) = (Arc::clone(&self.shared), Some(self.runtime.handle().clone()));
        self.sources.spawn_on(http::serve(listener, entrance, routes, shared, workers), self.reception.handle());
        Ok(bound)
    }

    /// Like [`Server::listen`], for blobs. Unstable: it may change or go in any release.
    #[doc(hidden)]
    pub fn listen_blobs(&mut self, address: &str, options: VolumeOptions) -> Result<SocketAddr> {
        let volumes = Volumes::open(Arc::clone(&self.shared.archive), options)?;
        let (routes, shared) = (blobs::routes(Arc::clone(&self.shared), volumes), Arc::clone(&self.shared));
        let (listener, bound, entrance) = self.bind(Protocol::Blobs, address)?;
        self.sources.spawn_on(http::serve(listener, entrance, routes, shared, None), self.runtime.handle());
        Ok(bound)
    }

    /// Serves the owner of the archive, which is in `directory`.
    pub(crate) fn open_control_socket(&mut self, directory: &Path) -> Result<()> {
        let _context = self.runtime.enter();
        let (listener, file) = control::listen(directory)?;
        let listener = listener.set_nonblocking(true).and_then(|()| UnixListener::from_std(listener));
        let listener = listener.during("listen", socket_path(directory))?;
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
    pub(crate) fn acquire(&mut self, source: UpstreamSettings) -> Result<()> {
        source.verifier()?;
        let acquirer = acquire::Acquirer::new(Arc::clone(&self.shared), source);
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
        let Self { shared, sources, control_socket, runtime, reception, .. } = self;
        drop((control_socket, sources));
        shared.activity.stop(STOP_GRACE);
        runtime.shutdown_timeout(Duration::from_secs(1));
        reception.shutdown_timeout(Duration::from_secs(1));
        shared.archive.close()
    }
}
