//! Keeping a web page from using the operator's browser against the server.
//!
//! A page can send a request anywhere, and its browser then tells the page's `Origin`. It can also give a name of its own
//! the server's address, and is then of the same origin; but the browser tells that name as `Host`.

use std::net::IpAddr;

use axum::http::request::Parts;
use axum::http::{HeaderValue, header};

use crate::model::{Error, Result};

/// Fails for a name that a stranger may have chosen.
pub(super) fn check_host(request: &Parts, host_names: &[String]) -> Result<()> {
    match request.headers.get(header::HOST).filter(|host| !is_known(host.to_str().unwrap_or("?"), host_names)) {
        Some(host) => Err(Error::Denied(format!("the host {:.100} is not among host_names", format!("{host:?}")))),
        None => Ok(()),
    }
}

/// A browser gives an origin with every request that may change something.
pub(super) fn may_be_from_a_page(request: &Parts) -> bool {
    request.method.is_safe() || request.headers.contains_key(header::ORIGIN)
}

/// Fails if a page of another origin wants to change something.
pub(super) fn check_origin(request: &Parts, host_names: &[String]) -> Result<()> {
    if request.method.is_safe() {
        return Ok(());
    }
    let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
    let host = request.headers.get(header::HOST);
    let is_foreign = match (request.headers.get(header::ORIGIN).map(text), request.headers.get("sec-fetch-site")) {
        // Behind a proxy the two may differ, and the origin is then one that the operator has given.
        (Some(origin), _) => origin.split_once("://").is_none_or(|(_, authority)| {
            Some(authority) != host.map(text).as_deref()
                && !host_names.iter().any(|known| known.eq_ignore_ascii_case(authority))
        }),
        (None, site) => site.is_some_and(|site| site != "same-origin" && site != "none"),
    };
    if is_foreign { Err(Error::Denied("a page of another origin may not change anything".into())) } else { Ok(()) }
}

/// Without the port.
fn name_of(authority: &str) -> &str {
    let without_port = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
    without_port.map_or(authority, |(name, _)| name).trim_matches(['[', ']', '.'])
}

/// Whether no stranger can have chosen the name.
fn is_known(authority: &str, host_names: &[String]) -> bool {
    let name = name_of(authority);
    name.parse::<IpAddr>().is_ok()
        || name.rsplit('.').next().is_some_and(|last| last.eq_ignore_ascii_case("localhost"))
        || host_names.iter().any(|known| name_of(known).eq_ignore_ascii_case(name))
}

#[cfg(test)]
mod tests {
    use axum::http::Request;

    use super::*;

    fn passes(method: &str, headers: &[(&str, &str)]) -> bool {
        let request =
            headers.iter().fold(Request::builder().method(method), |all, (name, value)| all.header(*name, *value));
        let (request, names) = (request.body(()).unwrap().into_parts().0, ["Archive.example".into()]);
        check_host(&request, &names).and(check_origin(&request, &names)).is_ok()
    }

    #[test]
    fn a_name_that_a_stranger_could_point_here_is_unknown() {
        for host in ["127.0.0.1:3491", "[::1]:3491", "[::1]", "LOCALHOST", "app.localhost:80", "archive.example.:443"] {
            assert!(passes("GET", &[("host", host)]), "{host}");
        }
        for host in ["evil.example", "localhost.evil.example:3491", "127.0.0.1.evil.example", "notlocalhost"] {
            assert!(!passes("GET", &[("host", host)]), "{host}");
        }
    }

    #[test]
    fn only_the_servers_own_pages_and_programs_may_post() {
        let post = |name, value| passes("POST", &[("host", "localhost:3491"), (name, value)]);
        assert!(
            post("accept", "*/*")
                && post("origin", "http://localhost:3491")
                && post("origin", "https://archive.example")
        );
        for origin in ["null", "http://evil.example", "http://localhost:8000", "http://localhost:3491.evil.example"] {
            assert!(!post("origin", origin), "{origin}");
        }
        assert!(!post("origin", "http://archive.example:8000"));
        assert!(!post("sec-fetch-site", "cross-site") && !post("sec-fetch-site", "same-site"));
    }
}
