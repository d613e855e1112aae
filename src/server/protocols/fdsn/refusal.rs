//! Errors, in the form that the FDSN specifications give them.

use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::describe::{Service, origin};
use super::{MAX_BODY_BYTES, PLAIN_TEXT};
use crate::model::{Error, ErrorKind, Time};
use crate::server::protocols::http::{BodyProblem, Caller};

/// Why a request gets no data.
#[derive(Debug)]
pub struct Refusal {
    status: StatusCode,
    /// Its text is the reason that the client is given.
    cause: Error,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        let is_over_limit = matches!(status, StatusCode::PAYLOAD_TOO_LARGE | StatusCode::SERVICE_UNAVAILABLE);
        Self { status, cause: if is_over_limit { Error::TooLarge(reason.into()) } else { Error::invalid(reason) } }
    }

    pub(super) fn bad(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    pub(super) fn too_large(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, reason)
    }

    pub(super) fn log(&self, caller: &Caller) {
        if self.status != StatusCode::NOT_FOUND {
            caller.log(&self.cause);
        }
    }

    pub(super) fn into_response(
        self,
        service: &Service,
        caller: &Caller,
        request: &Parts,
        submitted: Time,
    ) -> Response {
        let (Self { status, cause }, origin) = (self, origin(caller, &request.headers));
        let text = format!(
            "Error {code}: {title}\n\n{cause}\n\nUsage details are available from {origin}{path}\n\n\
             Request:\n{origin}{target}\n\nRequest Submitted:\n{submitted}\n\nService version:\n{version}\n",
            code = status.as_u16(),
            title = status.canonical_reason().unwrap_or_default(),
            path = service.path(),
            target = request.uri.path_and_query().map_or("", |target| target.as_str()),
            submitted = submitted.floor_to_micros(),
            version = service.version,
        );
        (status, [(header::CONTENT_TYPE, PLAIN_TEXT)], text).into_response()
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) => StatusCode::BAD_REQUEST,
            Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Error::Closed | Error::Cold { .. } => StatusCode::SERVICE_UNAVAILABLE,
            _ if error.kind() == ErrorKind::Busy => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { status, cause: error }
    }
}

impl From<BodyProblem> for Refusal {
    fn from(problem: BodyProblem) -> Self {
        match problem {
            BodyProblem::TooLarge => Self::too_large(format!("a request may have {MAX_BODY_BYTES} bytes; split it")),
            BodyProblem::NoMemory => Self::new(StatusCode::SERVICE_UNAVAILABLE, "the server is busy; try again"),
            BodyProblem::Incomplete => Self::bad("the body of the request did not arrive whole"),
        }
    }
}
