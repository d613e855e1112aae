//! The HTTP door: hyper's HTTP/1 on the server's own connections, with an axum router behind it.
//!
//! Every request carries a [`Caller`], through which a handler reads the request's body and makes a reply of any size,
//! and its [`Rights`](super::access::Rights). A handler gets both as an `Extension`.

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

pub(super) use self::caller::{BodyProblem, Caller, leased};
pub(super) use self::digest::Nonces;
pub use self::login::Credentials;
pub(super) use self::login::denied;
pub(super) use self::reply::{PIECE_BYTES, Progress, Source};
use super::accept;
use super::entrance::Entrance;
use super::shared::Shared;

const BUSY: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/// Serves the network's clients, as many at once as the limit allows.
pub(super) async fn serve(listener: TcpListener, entrance: Entrance, routes: Router, shared: Arc<Shared>) {
    // This makes the handlers into services once, and not for each request.
    let routes: Router = routes.with_state(());
    loop {
        let (socket, address, place) = accept::admit(&listener, &entrance, &shared, BUSY).await;
        let (entrance, shared, routes) = (entrance.clone(), Arc::clone(&shared), routes.clone());
        tokio::spawn(async move {
            if let Some(transport) = entrance.enter(socket, address, &shared).await {
                connection::serve(transport, routes, Caller::new(address, &entrance, shared)).await;
            }
            drop(place);
        });
    }
}
