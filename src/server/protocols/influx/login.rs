//! The ways in which InfluxDB's clients log in.

use axum::http::header;
use axum::http::request::Parts;

use super::{HEALTH, PING, parameter};
use crate::model::{Error, Login, Result};
use crate::server::access::Access;
use crate::server::protocols::http::Credentials;

/// What Python's `influxdb` sends as user and password when it was given none.
const PLACEHOLDER: &str = "root";

/// `None` if the client is to be taken as one that has not logged in.
pub(crate) fn credentials(request: &Parts, access: &Access) -> Option<Result<Credentials>> {
    // Many clients cannot be set up without a login. With no users none can be right, and rules by address decide.
    if !access.has_users() || [PING, HEALTH].contains(&request.uri.path()) {
        return None;
    }
    let in_header = || {
        let text = request.headers.get(header::AUTHORIZATION)?.to_str().unwrap_or_default();
        Some(of_header(text, access).ok_or_else(|| Error::Denied("the login is not Token, Bearer or Basic".into())))
    };
    let in_url = parameter(&request.uri, "p")
        .map(|password| Ok(Login::Password { user: parameter(&request.uri, "u").unwrap_or_default(), password }));
    let is_real = |login: &Result<Login>| !login.as_ref().is_ok_and(is_placeholder);
    let login = in_url.filter(is_real).or_else(|| in_header().filter(is_real))?;
    Some(login.map(|login| match login {
        Login::Password { password, .. } if access.knows_token(&password) => Credentials::Plain(Login::Token(password)),
        login => Credentials::Plain(login),
    }))
}

fn of_header(text: &str, access: &Access) -> Option<Login> {
    let (scheme, secret) = text.split_once(' ').unwrap_or((text, ""));
    if scheme.eq_ignore_ascii_case("token") || scheme.eq_ignore_ascii_case("bearer") {
        let secret = secret.trim();
        let pair = secret.split_once(':').filter(|_| !access.knows_token(secret));
        return Some(pair.map_or_else(|| Login::Token(secret.into()), |(user, word)| Login::password(user, word)));
    }
    if let Credentials::Plain(login) = Credentials::parse(text)? { Some(login) } else { None }
}

/// Whether it is what a client sends whose user has left the login out.
fn is_placeholder(login: &Login) -> bool {
    match login {
        Login::Token(token) => token.is_empty(),
        Login::Password { user, password } => user == password && ["", PLACEHOLDER].contains(&user.as_str()),
    }
}
