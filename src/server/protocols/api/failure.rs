//! Errors, as a status and `{"error": "..."}`.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::json_response;
use super::samples::MAX_BODY_BYTES;
use crate::model::{Error, ErrorKind};
use crate::server::access::{Right, Rights};
use crate::server::protocols::http::{BodyProblem, Caller, denied};

/// Why a request was not answered.
pub(super) enum Failure {
    Plain(StatusCode, &'static str),
    Error(Error),
}

impl Failure {
    pub fn new(status: StatusCode, reason: &'static str) -> Self {
        Self::Plain(status, reason)
    }

    /// Also logs it.
    pub fn into_response(self, caller: &Caller, rights: &Rights) -> Response {
        let body = |reason: &str| json_response(format!("{}\n", json!({ "error": reason })));
        let error = match self {
            Self::Plain(status, reason) => return (status, body(reason)).into_response(),
            Self::Error(error) => error,
        };
        caller.log(&error);
        let body = body(&explain(&error, rights));
        let status = match error {
            Error::Denied(_) | Error::LacksRight(_) => return denied(rights, body),
            Error::Invalid(_) => StatusCode::BAD_REQUEST,
            Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            error if error.is_disk_full() => StatusCode::INSUFFICIENT_STORAGE,
            Error::Closed | Error::Cold { .. } | Error::WritesStopped(_) => StatusCode::SERVICE_UNAVAILABLE,
            error if error.kind() == ErrorKind::Busy => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, body).into_response()
    }
}

/// The message of `error`, with paths and places only for an administrator.
pub(crate) fn explain(error: &Error, rights: &Rights) -> String {
    let summary = match error {
        _ if rights.check_all(Right::Admin).is_ok() => return error.to_string(),
        Error::Invalid(_)
        | Error::TooLarge(_)
        | Error::Denied(_)
        | Error::LacksRight(_)
        | Error::DiskFull { .. }
        | Error::Closed => {
            return error.to_string();
        }
        _ if error.is_disk_full() => "the disk is full; writes resume when there is room".to_owned(),
        Error::Damaged { .. } => "a file of this stream is damaged".to_owned(),
        Error::Cold { year, .. } => format!("the year {year} lies in another place, and cannot be read now"),
        Error::WritesStopped(_) => "writes have stopped until riffstore is restarted".to_owned(),
        _ if error.kind() == ErrorKind::Busy => "the server is busy; try again".to_owned(),
        _ => "the server has failed".to_owned(),
    };
    format!("{summary}; the server's log says more")
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<BodyProblem> for Failure {
    fn from(problem: BodyProblem) -> Self {
        match problem {
            BodyProblem::TooLarge => {
                Error::TooLarge(format!("a request may have {MAX_BODY_BYTES} bytes; split it")).into()
            }
            BodyProblem::NoMemory => Self::new(StatusCode::SERVICE_UNAVAILABLE, "the server is busy; try again"),
            BodyProblem::Incomplete => Error::invalid("the body of the request did not arrive whole").into(),
        }
    }
}
