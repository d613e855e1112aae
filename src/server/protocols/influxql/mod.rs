//! InfluxQL at `/query`. `docs/influxql.md` says what it takes and gives.
//!
//! `syntax` parses a query, `plan` finds a statement's streams in the `catalog`, `eval` reads them, and `reply` writes
//! the result. A statement's result is complete in memory before any of it is written, so that a failure is its only result.

mod answer;
mod catalog;
mod context;
mod eval;
mod plan;
mod reply;
mod scalar;
mod show;
#[doc(hidden)]
pub mod syntax;

use std::sync::Arc;

use axum::Router;
use axum::extract::{self, Extension};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use self::answer::{Answer, Request};
use self::reply::Style;
use super::api::query::Query;
use super::http::{BodyProblem, Caller};
use super::influx::{error_response, failure_response};
use crate::model::Time;
use crate::server::access::Rights;

/// A form may spell each byte of a query with three.
const MAX_FORM_BYTES: usize = 4 * syntax::MAX_QUERY_BYTES;
const DEFAULT_CHUNK_ROWS: usize = 10_000;

pub(crate) fn routes() -> Router {
    Router::new().route("/query", get(query).post(query))
}

async fn query(
    Extension(caller): Extension<Arc<Caller>>,
    Extension(rights): Extension<Rights>,
    request: extract::Request,
) -> Response {
    answer(caller, rights, request).await.unwrap_or_else(|refusal| *refusal)
}

async fn answer(caller: Arc<Caller>, rights: Rights, request: extract::Request) -> Result<Response, Box<Response>> {
    let (parts, body) = request.into_parts();
    let form = match has(&parts.headers, header::CONTENT_TYPE, &["application/x-www-form-urlencoded"]) {
        true => caller.read_body(body, MAX_FORM_BYTES).await.map_err(unread)?,
        false => Default::default(),
    };
    let (mut form, mut url) =
        (Query::new(&String::from_utf8_lossy(&form)), Query::new(parts.uri.query().unwrap_or_default()));
    let mut parameter = |name| form.text(name).or_else(|| url.text(name)).unwrap_or_default();
    let refuse = |reason: &str| Box::new(error_response(StatusCode::BAD_REQUEST, reason));

    let query = Some(parameter("q")).filter(|query| !query.trim().is_empty());
    let query = query.ok_or_else(|| refuse(r#"missing required parameter "q""#))?;
    let epoch_nanos = match parameter("epoch").trim() {
        "" | "rfc3339" => None,
        "n" => Some(1),
        unit => Some(syntax::unit_nanos(unit).ok_or_else(|| refuse("epoch must be ns, u, ms, s, m or h"))?),
    };
    let chunk_rows = parameter("chunk_size").parse().ok().filter(|rows| *rows > 0).unwrap_or(DEFAULT_CHUNK_ROWS);
    let is_csv = has(&parts.headers, header::ACCEPT, &["application/csv", "text/csv"]);
    let style = Style { is_csv, epoch_nanos, chunk_rows: (parameter("chunked") == "true").then_some(chunk_rows) };
    let (parameters, database) = (parameter("params"), parameter("db"));

    let request = Arc::new(Request { caller, rights, query, parameters, database, style, now: Time::now() });
    let shared = Arc::clone(&request);
    let body = request.caller.reply(true, move || Answer::new(Arc::clone(&shared))).await;
    let body = body.map_err(|error| failure_response(&request.caller, &request.rights, &error))?;
    Ok(([(header::CONTENT_TYPE, if is_csv { "text/csv" } else { "application/json" })], body.unwrap_or_default())
        .into_response())
}

/// Whether the first media type in that header is one of `types`.
fn has(headers: &HeaderMap, name: header::HeaderName, types: &[&str]) -> bool {
    let first = headers.get(name).and_then(|value| value.to_str().ok()?.split([';', ',']).next());
    first.is_some_and(|first| types.iter().any(|known| known.eq_ignore_ascii_case(first.trim())))
}

fn unread(problem: BodyProblem) -> Response {
    let (status, reason) = match problem {
        BodyProblem::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, &*format!("a form may have {MAX_FORM_BYTES} bytes")),
        BodyProblem::NoMemory => (StatusCode::SERVICE_UNAVAILABLE, "the server is busy; try again"),
        BodyProblem::Incomplete => (StatusCode::BAD_REQUEST, "the body of the request did not arrive whole"),
    };
    error_response(status, reason)
}
