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

pub(crate) use self::traffic::{Connection, Traffic};
use super::http::Caller;
use crate::archive::{Faults, Health, Trouble};

const HEALTH: &str = "/healthz";
const METRICS: &str = "/metrics";
pub(crate) const STOPPING: &str = "the server is stopping\n";

pub(crate) fn routes() -> Router {
    Router::new().route(HEALTH, get(health)).route(METRICS, get(metrics))
}

/// Whether the request that begins with `bytes` is for one of the routes.
pub(crate) fn is_asked_by(bytes: &[u8]) -> bool {
    let mut words = bytes.split(|byte| b" ?".contains(byte));
    let (method, path, rest) = (words.next(), words.next(), words.next());
    matches!(method, Some(b"GET" | b"HEAD"))
        && rest.is_some()
        && [HEALTH, METRICS].iter().any(|route| Some(route.as_bytes()) == path)
}

async fn health(Extension(caller): Extension<Arc<Caller>>) -> impl IntoResponse {
    let Health { trouble, faults, .. } = caller.shared.archive.health();
    let warnings = if trouble.is_none() { warnings(&faults) } else { Vec::new() };
    let text = warnings.iter().fold(verdict(trouble).to_owned(), |text, warning| format!("{text}warning: {warning}\n"));
    let status = if trouble.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, [(header::CACHE_CONTROL, "no-store")], text)
}

/// A line that says whether writes go on.
pub(crate) fn verdict(trouble: Option<Trouble>) -> &'static str {
    match trouble {
        None => "ok\n",
        Some(Trouble::Stopping) => STOPPING,
        Some(Trouble::DiskFailed) => "writes have stopped after a disk failure; see the log, and restart\n",
        Some(Trouble::DiskFull) => "the disk is full; writes resume when there is room\n",
        Some(Trouble::DiskStalled) => "a write has waited for the disk for over a minute\n",
        Some(Trouble::Panicked) => "writes have stopped after a fault in riffstore; see the log, and restart\n",
        Some(Trouble::BuffersFull) => {
            "writes are refused, since records can be neither filed nor parked; see the log\n"
        }
    }
}

/// What is wrong while writes go on, a sentence for each kind.
pub(crate) fn warnings(faults: &Faults) -> Vec<String> {
    let counted = |count: u64, text| (count > 0).then(|| format!("{text}: {count}"));
    let listed = |years: &[i32], text| {
        (!years.is_empty()).then(|| format!("{text}: {}", Vec::from_iter(years.iter().map(i32::to_string)).join(", ")))
    };
    let days = faults.clock_offset_seconds / 86_400;
    let clock = format!("days that the clock is {} the reception stamps", if days > 0 { "ahead of" } else { "behind" });
    [
        counted(faults.stuck_streams, "streams whose records stay in the journal"),
        counted(faults.parked_streams, "streams with parked records"),
        listed(&faults.unreachable_years, "unreachable years"),
        listed(&faults.away_years, "years that were moved away"),
        counted(faults.damaged_files, "damaged or missing files"),
        counted(faults.rescued_files, "rescued files"),
        counted(days.unsigned_abs(), &clock),
    ]
    .into_iter()
    .flatten()
    .collect()
}

async fn metrics(Extension(caller): Extension<Arc<Caller>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, text::CONTENT_TYPE)], metrics::page(&caller.shared))
}
