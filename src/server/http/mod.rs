//! The HTTP door: hyper's HTTP/1 on the server's own connections, with an axum router behind it.
//!
//! Every request carries a [`Caller`], through which a handler reads the request's body and makes a reply of any size.

mod caller;
mod connection;
mod reply;
mod socket;

use std::sync::Arc;

use axum::Router;
use tokio::net::TcpListener;

pub(super) use self::caller::{BodyProblem, Caller, leased};
pub(super) use self::reply::{PIECE_BYTES, Progress, Source};
use super::accept;
use super::shared::Shared;

const BUSY: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/// Serves the network's clients, as many at once as the limit allows.
pub(super) async fn serve(listener: TcpListener, routes: Router, shared: Arc<Shared>) {
    // This makes the handlers into services once, and not for each request.
    let routes: Router = routes.with_state(());
    loop {
        let (socket, address, place) = accept::admit(&listener, &shared, BUSY).await;
        let (caller, routes) = (Caller::new(address, Arc::clone(&shared)), routes.clone());
        tokio::spawn(async move {
            connection::serve(socket, routes, caller).await;
            drop(place);
        });
    }
}
