//! Replies in the form that InfluxDB's clients expect.
//!
//! Telegraf drops its data on a 4xx, and on a 5xx whose message has certain phrases. So whatever is not the request's
//! fault is a 503, with a fixed message.

use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::VERSION;
use crate::model::{Error, ErrorKind};
use crate::server::access::Rights;
use crate::server::protocols::http::{Caller, denied};

const RETRY_SECONDS: &str = "1";

pub(super) fn json_response(status: StatusCode, body: &serde_json::Value) -> Response {
    (status, [(header::CONTENT_TYPE, "application/json")], format!("{body}\n")).into_response()
}

/// One body serves all versions: the first reads `error`, and the second `code` and `message`.
pub(crate) fn error_response(status: StatusCode, message: &str) -> Response {
    let (code, opening) = match status {
        // Home Assistant looks for these words.
        StatusCode::UNAUTHORIZED => ("unauthorized", "authorization failed: "),
        StatusCode::FORBIDDEN => ("forbidden", "authorization failed: "),
        StatusCode::NOT_FOUND => ("not found", ""),
        StatusCode::METHOD_NOT_ALLOWED => ("method not allowed", ""),
        StatusCode::PAYLOAD_TOO_LARGE => ("request too large", ""),
        StatusCode::UNSUPPORTED_MEDIA_TYPE => ("unsupported media type", ""),
        StatusCode::SERVICE_UNAVAILABLE => ("unavailable", ""),
        _ if status.is_server_error() => ("internal error", ""),
        _ => ("invalid", ""),
    };
    let message = format!("{opening}{}", message.trim_end());
    json_response(status, &json!({ "error": message, "code": code, "message": message }))
}

/// Also logs it.
pub(crate) fn failure_response(caller: &Caller, rights: &Rights, error: &Error) -> Response {
    caller.log(error);
    match error.kind() {
        ErrorKind::Denied => denied(rights, error_response(denied(rights, ()).status(), &error.to_string())),
        ErrorKind::Invalid => error_response(StatusCode::BAD_REQUEST, &error.to_string()),
        ErrorKind::TooLarge => error_response(StatusCode::PAYLOAD_TOO_LARGE, &error.to_string()),
        kind => error_response(StatusCode::SERVICE_UNAVAILABLE, reason_to_wait(kind)),
    }
}

fn reason_to_wait(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::Busy => "the server is busy; try again",
        ErrorKind::DiskFull => "the disk is full; writes resume when there is room",
        ErrorKind::Closed => "the server is stopping",
        ErrorKind::WritesStopped => "writes have stopped until riffstore is restarted; the server's log says more",
        _ => "the server has failed; its log says more",
    }
}

/// Adds what every reply on these paths has, whoever made it.
pub(crate) fn finish(mut response: Response) -> Response {
    let status = response.status();
    if status.is_client_error() && !response.headers().contains_key(header::CONTENT_TYPE) {
        // The router's own refusals have no body.
        let allow = response.headers_mut().remove(header::ALLOW);
        response = error_response(status, &status.canonical_reason().unwrap_or_default().to_lowercase());
        response.headers_mut().extend(allow.map(|methods| (header::ALLOW, methods)));
    }
    let always = [
        (HeaderName::from_static("x-influxdb-version"), VERSION),
        (HeaderName::from_static("x-influxdb-build"), "OSS"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let retry = (status == StatusCode::SERVICE_UNAVAILABLE).then_some((header::RETRY_AFTER, RETRY_SECONDS));
    let headers = always.into_iter().chain(retry);
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
