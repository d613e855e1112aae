//! InfluxDB's HTTP API for writers. `docs/influxdb.md` says what it takes and gives.
//!
//! Its logins and the form of its replies also hold for `/query`: the listener asks [`owns`] about every request.

mod intake;
mod login;
mod refusals;
mod reply;
mod write;

use std::sync::Arc;

use axum::Router;
use axum::extract::Extension;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde_json::json;

pub(crate) use self::login::credentials;
pub(crate) use self::reply::{error_response, failure_response, finish};
use super::http::Caller;
use super::monitor;

const PING: &str = "/ping";
const HEALTH: &str = "/health";
const QUERY: &str = "/query";
const WRITE_1: &str = "/write";
const WRITE_2: &str = "/api/v2/write";
const WRITE_3: &str = "/api/v3/write_lp";

/// Clients choose their dialect by it. InfluxDB 1.8 has InfluxQL, and takes the writes of version 2.
const VERSION: &str = "1.8.10";

pub(crate) fn routes() -> Router {
    let probes = Router::new().route(PING, get(ping)).route(HEALTH, get(health));
    [WRITE_1, WRITE_2, WRITE_3].into_iter().fold(probes, |router, path| router.route(path, post(write::answer)))
}

/// Whether InfluxDB's clients use this path.
pub(crate) fn owns(path: &str) -> bool {
    [PING, HEALTH, QUERY, WRITE_1, WRITE_2, WRITE_3].contains(&path)
}

/// The first parameter of this name. Clients send empty ones for what their user has left out.
fn parameter(uri: &Uri, name: &str) -> Option<String> {
    let (_, value) = form_urlencoded::parse(uri.query()?.as_bytes()).find(|(key, _)| key == name)?;
    (!value.is_empty()).then(|| value.into_owned())
}

async fn ping(uri: Uri) -> Response {
    match parameter(&uri, "verbose").as_deref() {
        None | Some("0" | "false") => StatusCode::NO_CONTENT.into_response(),
        Some(_) => reply::json_response(StatusCode::OK, &json!({ "version": VERSION })),
    }
}

async fn health(Extension(caller): Extension<Arc<Caller>>) -> Response {
    let (status, verdict, message) = match caller.shared.archive.health().trouble {
        None => (StatusCode::OK, "pass", "ready for queries and writes"),
        trouble => (StatusCode::SERVICE_UNAVAILABLE, "fail", monitor::verdict(trouble).trim_end()),
    };
    let body = json!({ "name": "riffstore", "status": verdict, "message": message, "checks": [], "version": VERSION });
    reply::json_response(status, &body)
}
