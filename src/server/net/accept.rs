//! The accept loop of every listener.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UnixListener};

use super::entrance::{Entrance, Protocol};
use super::link::{Link, Peer};
use crate::model::Error;
use crate::server::protocols::monitor::Connection;
use crate::server::shared::Shared;

/// How long to leave a listener alone that cannot accept, as when descriptors have run out.
const BACK_OFF: Duration = Duration::from_millis(100);

/// Serves the connections of one protocol.
pub(crate) trait Handler: 'static {
    const PROTOCOL: Protocol;
    /// What a client past the connection limit is told.
    const BUSY: &'static [u8];

    /// Talks to one client until either side is done.
    fn serve(link: &mut Link, shared: &Shared) -> impl Future<Output = io::Result<()>> + Send;
}

/// Serves the network's clients, as many at once as the limit allows.
pub(crate) async fn network<H: Handler>(listener: TcpListener, entrance: Entrance, shared: Arc<Shared>) {
    loop {
        let (socket, address, place) = admit(&listener, &entrance, &shared, H::BUSY).await;
        let (entrance, shared) = (entrance.clone(), Arc::clone(&shared));
        tokio::spawn(async move {
            if let Some(transport) = entrance.enter(socket, address, &shared).await {
                let peer = Peer::Network(address, entrance.visitor(address));
                serve::<H>(Link::new(transport, peer, &shared), &shared).await;
            }
            drop(place);
        });
    }
}

/// The next client for whom there is a place among the connections. Those before it are told `busy`.
pub(crate) async fn admit(
    listener: &TcpListener,
    entrance: &Entrance,
    shared: &Shared,
    busy: &[u8],
) -> (TcpStream, SocketAddr, Connection) {
    loop {
        let (socket, address) = accept(|| listener.accept(), shared).await;
        let Ok(place) = Arc::clone(&shared.connections).try_acquire_owned() else {
            let limit = shared.limits.connections;
            shared.log_failure(address, &Error::busy(format!("refused: all {limit} connections are in use")));
            // A new socket has room for the few bytes. If the client is gone already, there is nobody to tell.
            let busy = if entrance.tls.is_some() { &[] } else { busy };
            let _ = socket.into_std().and_then(|mut socket| socket.write_all(busy));
            continue;
        };
        // This fails only on a connection that is already broken, which the first read will show.
        let _ = socket.set_nodelay(true);
        return (socket, address, shared.traffic.admit(entrance.protocol, place));
    }
}

/// Serves the archive's owner, who gets in however many others are connected.
pub(crate) async fn owner<H: Handler>(listener: UnixListener, shared: Arc<Shared>) {
    loop {
        let (socket, _) = accept(|| listener.accept(), &shared).await;
        let shared = Arc::clone(&shared);
        tokio::spawn(async move { serve::<H>(Link::new(socket, Peer::Owner, &shared), &shared).await });
    }
}

async fn accept<T, F: Future<Output = io::Result<T>>>(attempt: impl Fn() -> F, shared: &Shared) -> T {
    loop {
        match attempt().await {
            Ok(client) => return client,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                shared.log_failure("cannot accept a connection", &Error::internal(error.to_string()));
                tokio::time::sleep(BACK_OFF).await;
            }
        }
    }
}

async fn serve<H: Handler>(mut link: Link, shared: &Shared) {
    match H::serve(&mut link, shared).await {
        Ok(()) => link.close().await,
        Err(error) => shared.log_failure(link.peer(), &Error::invalid(format!("connection dropped: {error}"))),
    }
}
