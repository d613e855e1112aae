//! One connection, from its first request to its end.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::http::{Request, StatusCode, header};
use axum::response::IntoResponse;
use bytes::Bytes;
use hyper::body::{Frame, Incoming, SizeHint};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::Caller;
use super::socket::{Exchange, Unsent, Watched};
use crate::model::Error;
use crate::server::net::link::{FAREWELL, Socket};
use crate::server::net::transport::Transport;
use crate::server::protocols::influx;
use crate::server::protocols::monitor::STOPPING;

/// The most that the request line and the headers may have together.
const HEAD_BYTES: usize = 64 << 10;

/// Without `keep_alive` it serves one request.
pub(super) async fn serve(mut socket: Transport, routes: Router, caller: Arc<Caller>, keep_alive: bool) {
    let (shared, routes) = (&*caller.shared, TowerToHyperService::new(routes));
    let exchange = Exchange::new(&shared.activity);
    let answer = service_fn(|request: Request<Incoming>| {
        let ((unsent, is_serving), caller, routes) = (exchange.begin(), &caller, &routes);
        shared.traffic.count_requests(caller.protocol, 1);
        async move {
            let (mut head, body) = request.into_parts();
            let speaks_influx = caller.speaks_influx(&head);
            let response = match if is_serving { Some(caller.admit(&head).await) } else { None } {
                Some(Ok(rights)) => {
                    head.extensions.insert(rights);
                    head.extensions.insert(Arc::clone(caller));
                    let Ok(response) = routes.call(Request::from_parts(head, body)).await;
                    response
                }
                Some(Err(refusal)) => *refusal,
                None => {
                    let refusal = caller.refusal(&head, StatusCode::SERVICE_UNAVAILABLE, STOPPING);
                    ([(header::CONNECTION, "close")], refusal).into_response()
                }
            };
            let response = if speaks_influx { influx::finish(response) } else { response };
            io::Result::Ok(response.map(|body| Tracked { body, _unsent: unsent }))
        }
    });
    let stall_timeout = shared.limits.stall_timeout();
    let connection = http1::Builder::new()
        .keep_alive(keep_alive)
        .timer(TokioTimer::new())
        .header_read_timeout(stall_timeout)
        .max_buf_size(HEAD_BYTES)
        .serve_connection(TokioIo::new(Watched::new(&mut socket, &exchange, stall_timeout)), answer);
    let outcome = tokio::select! {
        biased;
        () = caller.abort.notified() => None,
        outcome = connection => Some(outcome),
    };

    // The timeout for headers also ends connections that are merely idle, which is no failure. Nor is it one to leave
    // before the reply, as the web view does with every window that its user has left.
    if let Some(Err(error)) = &outcome
        && !(error.is_timeout() || error.is_incomplete_message() && exchange.is_open())
    {
        let cause = std::error::Error::source(error).unwrap_or(error);
        caller.log(&Error::invalid(format!("connection dropped: {cause}")));
    }
    if outcome.is_none() || exchange.is_open() {
        socket.reset_on_close();
    } else {
        // Closing with input unread would reset, and might destroy a refusal that is on its way.
        let _ = timeout(FAREWELL, socket.shutdown()).await;
        let _ = timeout(FAREWELL, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await;
    }
}

/// A reply's body, which hyper drops when it has taken the last of it.
struct Tracked {
    body: Body,
    _unsent: Unsent,
}

impl HttpBody for Tracked {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
