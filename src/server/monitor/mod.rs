//! `/healthz` and `/metrics`. They read only memory, and tell no path and no name, so anyone may ask.

mod metrics;
#[cfg(test)]
mod tests;
mod text;
mod traffic;

use std::sync::Arc;

use axum::Router;
use axum::extract::Extension;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;

pub(super) use self::traffic::{Connection, Traffic};
use super::http::Caller;
use crate::archive::Trouble;

const HEALTH: &str = "/healthz";
const METRICS: &str = "/metrics";
pub(super) const STOPPING: &str = "the server is stopping\n";

pub(super) fn routes() -> Router {
    Router::new().route(HEALTH, get(health)).route(METRICS, get(metrics))
}

/// Whether the request that begins with `bytes` is for one of the routes.
pub(super) fn is_asked_by(bytes: &[u8]) -> bool {
    let mut words = bytes.split(|byte| b" ?".contains(byte));
    let (method, path, rest) = (words.next(), words.next(), words.next());
    matches!(method, Some(b"GET" | b"HEAD"))
        && rest.is_some()
        && [HEALTH, METRICS].iter().any(|route| Some(route.as_bytes()) == path)
}

async fn health(Extension(caller): Extension<Arc<Caller>>) -> impl IntoResponse {
    let trouble = caller.shared.archive.vitals().trouble;
    let text = match trouble {
        None => "ok\n",
        Some(Trouble::Stopping) => STOPPING,
        Some(Trouble::DiskFailed) => "writes have stopped after a disk failure; see the log, and restart\n",
        Some(Trouble::DiskFull) => "the disk is full; writes resume when there is room\n",
        Some(Trouble::DiskStalled) => "a write has waited for the disk for over a minute\n",
    };
    let status = if trouble.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, [(header::CACHE_CONTROL, "no-store")], text)
}

async fn metrics(Extension(caller): Extension<Arc<Caller>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, text::CONTENT_TYPE)], metrics::page(&caller.shared))
}
