//! From the headers of a request to its [`Rights`], and from a denial to its reply.

use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::digest::Answer;
use super::{Caller, browser};
use crate::model::{Error, Login, Result};
use crate::server::access::Rights;
use crate::server::net::entrance::Protocol;
use crate::server::protocols::influx;

/// The configuration has to hold the secret of a Digest login as it is, so that gives no more than FDSN needs.
const DIGEST_PATHS: [&str; 2] = ["/1/queryauth", "/1/extentauth"];

/// What an `Authorization` header holds.
#[derive(Debug)]
pub enum Credentials {
    /// Basic or Bearer.
    Plain(Login),
    /// Digest.
    Digest(Answer),
}

impl Credentials {
    /// `None` for another scheme, or a malformed header.
    pub fn parse(header: &str) -> Option<Self> {
        let (scheme, rest) = header.trim().split_once(' ')?;
        match scheme.to_ascii_lowercase().as_str() {
            "bearer" => Some(Self::Plain(Login::Token(rest.trim().to_owned()))),
            "basic" => {
                let pair = String::from_utf8(BASE64_STANDARD.decode(rest.trim()).ok()?).ok()?;
                pair.split_once(':').map(|(user, password)| Self::Plain(Login::password(user, password)))
            }
            "digest" => Answer::parse(rest).map(Self::Digest),
            _ => None,
        }
    }
}

impl Caller {
    /// The rights of a request, or else the reply to it.
    pub(super) async fn admit(&self, request: &Parts) -> Result<Rights, Box<Response>> {
        let (access, visitor) = (&self.shared.access, self.visitor);
        let forbid = |error| self.refuse(request, StatusCode::FORBIDDEN, None, &error);
        browser::check_origin(request, &access.host_names).map_err(forbid)?;
        let credentials = match (self.credentials(request), browser::check_host(request, &access.host_names)) {
            (Some(credentials), _) => credentials,
            (None, Err(error)) if visitor.is_trusted => return Err(forbid(error)),
            // A page gets nothing for the address of the browser that it runs in.
            (None, Err(error)) if browser::may_be_from_a_page(request) && self.anonymous.holds_a_rule() => {
                self.log(&Error::Denied(format!("{error}, so the rules for this address do not count")));
                return Ok(access.public_rights());
            }
            (None, _) => return Ok(self.anonymous.clone()),
        };
        let bearer = |error| self.refuse(request, StatusCode::UNAUTHORIZED, Some(BEARER.into()), &error);
        match credentials.map_err(bearer)? {
            Credentials::Plain(login) => match Box::pin(access.log_in(visitor, login)).await {
                // Telegraf would drop its data on a 401.
                Err(error) if error.is_retryable() && self.speaks_influx(request) => {
                    Err(self.refuse(request, StatusCode::SERVICE_UNAVAILABLE, None, &error))
                }
                outcome => outcome.map_err(bearer),
            },
            Credentials::Digest(answer) if DIGEST_PATHS.iter().any(|end| request.uri.path().ends_with(end)) => {
                Box::pin(self.check_digest(request, &answer)).await
            }
            Credentials::Digest(_) => Err(bearer(Error::Denied("Digest is only for FDSN".into()))),
        }
    }

    /// `None` if the request has none that count.
    fn credentials(&self, request: &Parts) -> Option<Result<Credentials>> {
        if self.speaks_influx(request) {
            return influx::credentials(request, &self.shared.access);
        }
        let header = request.headers.get(header::AUTHORIZATION).filter(|_| self.checks_logins())?;
        let unknown = || Error::Denied("the Authorization header is not Bearer, Basic or Digest".into());
        Some(header.to_str().ok().and_then(Credentials::parse).ok_or_else(unknown))
    }

    /// Whether the request gets InfluxDB's logins and form of replies.
    pub(super) fn speaks_influx(&self, request: &Parts) -> bool {
        self.protocol == Protocol::Http && influx::owns(request.uri.path())
    }

    /// A refusal that no handler makes, in the form that the client expects.
    pub(super) fn refusal(&self, request: &Parts, status: StatusCode, reason: &str) -> Response {
        match self.speaks_influx(request) {
            true => influx::error_response(status, reason),
            false => (status, reason.to_owned()).into_response(),
        }
    }

    async fn check_digest(&self, request: &Parts, answer: &Answer) -> Result<Rights, Box<Response>> {
        let nonces = &self.shared.nonces;
        if !nonces.is_fresh(answer) {
            return Err(self.digest_challenge(true).into());
        }
        let target = request.uri.path_and_query().map_or("", |target| target.as_str());
        let proves = |secret: &str| answer.proves(secret, request.method.as_str(), target);
        match self.shared.access.log_in_by_digest(self.visitor, &answer.user, proves).await {
            Ok(rights) if nonces.use_up(answer) => Ok(rights),
            Ok(_) => Err(self.digest_challenge(true).into()),
            Err(error) => Err(self.refuse(request, StatusCode::UNAUTHORIZED, Some(nonces.challenge(false)), &error)),
        }
    }

    /// Whether a login makes a difference to this client.
    pub fn checks_logins(&self) -> bool {
        self.shared.access.checks_logins(self.visitor)
    }

    /// Asks for a login, unless the request has one or needs none.
    pub fn require_login(&self, rights: &Rights) -> Option<Response> {
        (rights.user().is_none() && self.checks_logins()).then(|| self.digest_challenge(false))
    }

    fn digest_challenge(&self, is_stale: bool) -> Response {
        let challenge = [(header::WWW_AUTHENTICATE, self.shared.nonces.challenge(is_stale))];
        (StatusCode::UNAUTHORIZED, challenge, "Error 401: Unauthorized\n\nlog in with a user and password\n")
            .into_response()
    }

    fn refuse(&self, request: &Parts, status: StatusCode, challenge: Option<String>, error: &Error) -> Box<Response> {
        self.log(error);
        let challenge = challenge.map(|challenge| [(header::WWW_AUTHENTICATE, challenge)]);
        (challenge, self.refusal(request, status, &format!("{error}\n"))).into_response().into()
    }
}

/// With Basic, a browser would ask for a password and then send it unasked.
const BEARER: &str = r#"Bearer realm="riffstore""#;

/// Gives `response` the status for an [`Error::Denied`]: 401 if a login might help, and otherwise 403.
pub(crate) fn denied(rights: &Rights, response: impl IntoResponse) -> Response {
    match rights.user() {
        Some(_) => (StatusCode::FORBIDDEN, response).into_response(),
        None => (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, HeaderValue::from_static(BEARER))], response)
            .into_response(),
    }
}
