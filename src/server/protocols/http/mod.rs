//! The HTTP listener: hyper's HTTP/1 on the server's own connections, with an axum router behind it.
//!
//! Every request carries a [`Caller`], through which a handler reads the request's body and makes a reply of any size,
//! and its [`Rights`](crate::server::access::Rights). A handler gets both as an `Extension`.

mod browser;
mod caller;
mod connection;
mod digest;
mod login;
mod reply;
mod socket;

use std::sync::Arc;

use axum::Router;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::time::timeout;

pub(crate) use self::caller::{BodyProblem, Caller, leased};
pub(crate) use self::digest::Nonces;
pub use self::login::Credentials;
pub(crate) use self::login::denied;
pub(crate) use self::reply::{BodyWriter, PIECE_BYTES, Progress};
use super::monitor;
use crate::server::net::accept;
use crate::server::net::entrance::Entrance;
use crate::server::shared::Shared;

/// The request is not read, so this has the form that InfluxDB's clients need. The JSON API's is a part of it.
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
    content-type: application/json\r\ncontent-length: 82\r\n\r\n\
    {\"error\":\"the server is busy\",\"code\":\"unavailable\",\"message\":\"the server is busy\"}";

/// Serves the network's clients, as many at once as the limit allows.
///
/// With `workers`, it keeps only the connections that begin by asking for health or metrics, for that one request, and
/// passes the others on. So those two are answered even while every worker waits for a disk that hangs.
pub(crate) async fn serve(
    listener: TcpListener,
    entrance: Entrance,
    routes: Router,
    shared: Arc<Shared>,
    workers: Option<Handle>,
) {
    // This makes the handlers into services once, and not for each request.
    let routes: Router = routes.with_state(());
    loop {
        let (socket, address, place) = accept::admit(&listener, &entrance, &shared, BUSY).await;
        let (entrance, shared, routes) = (entrance.clone(), Arc::clone(&shared), routes.clone());
        let workers = workers.clone();
        tokio::spawn(async move {
            let Some(mut transport) = entrance.enter(socket, address, &shared).await else { return };
            let patience = shared.limits.stall_timeout();
            let serve = async move |transport, keep_alive| {
                connection::serve(transport, routes, Caller::new(address, &entrance, shared), keep_alive).await;
                drop(place);
            };
            let Some(workers) = workers else { return serve(transport, true).await };
            match timeout(patience, transport.peek(monitor::is_asked_by)).await {
                Ok(Ok(true)) => serve(transport, false).await,
                Ok(Ok(false)) => drop(workers.spawn(async move {
                    if let Ok(transport) = transport.moved_here() {
                        serve(transport, true).await;
                    }
                })),
                // A client that asks nothing has not failed.
                Ok(Err(_)) | Err(_) => {}
            }
        });
    }
}
