//! HTTP's Digest login with MD5 (RFC 7616), the only one that the FDSN clients have.

use std::time::Instant;

use quick_cache::sync::Cache;
use ring::hmac;

use crate::model::Result;
use crate::server::access::secrets::{REALM, are_equal, md5_of, random};

const NONCE_SECONDS: u64 = 300;
const REMEMBERED_ANSWERS: usize = 1 << 16;

/// Gives out nonces without remembering them: each is its time of issue and a signature.
pub(crate) struct Nonces {
    key: hmac::Key,
    started: Instant,
    /// The answers that were accepted, so that one that was overheard cannot be sent again.
    used: Cache<String, ()>,
}

impl Nonces {
    pub fn new() -> Result<Self> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &random::<32>()?);
        Ok(Self { key, started: Instant::now(), used: Cache::new(REMEMBERED_ANSWERS) })
    }

    fn signed(&self, nanos: u128) -> String {
        format!("{nanos:x}-{}", hex::encode(hmac::sign(&self.key, &nanos.to_le_bytes())))
    }

    /// The value of `WWW-Authenticate`. `is_stale` tells a client that its password need not be wrong.
    pub fn challenge(&self, is_stale: bool) -> String {
        let nonce = self.signed(self.started.elapsed().as_nanos());
        format!(r#"Digest realm="{REALM}", qop="auth", algorithm=MD5, nonce="{nonce}", stale={is_stale}"#)
    }

    pub(super) fn is_fresh(&self, answer: &Answer) -> bool {
        let issued = answer.nonce.split_once('-').and_then(|(nanos, _)| u128::from_str_radix(nanos, 16).ok());
        let is_young =
            |issued: u128| self.started.elapsed().as_nanos().abs_diff(issued) / 1_000_000_000 < NONCE_SECONDS.into();
        issued.is_some_and(|issued| are_equal(self.signed(issued), &answer.nonce) && is_young(issued))
    }

    /// True only the first time.
    pub(super) fn use_up(&self, answer: &Answer) -> bool {
        let mut is_first = false;
        let _: Result<(), ()> = self.used.get_or_insert_with(&answer.response, || {
            is_first = true;
            Ok(())
        });
        is_first
    }
}

/// The parameters of an `Authorization: Digest` header.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Answer {
    pub(super) user: String,
    nonce: String,
    uri: String,
    count: String,
    client_nonce: String,
    response: String,
}

impl Answer {
    /// Reads what follows the word `Digest`. Parameters that are missing or unknown only make the proof fail.
    pub fn parse(mut rest: &str) -> Option<Self> {
        let mut answer = Self::default();
        while let Some((name, after)) = rest.split_once('=') {
            let (value, after) = take_value(after.trim_start())?;
            match name.trim_matches([' ', '\t', ',']).to_ascii_lowercase().as_str() {
                "username" => answer.user = value,
                "nonce" => answer.nonce = value,
                "uri" => answer.uri = value,
                "nc" => answer.count = value,
                "cnonce" => answer.client_nonce = value,
                "response" => answer.response = value,
                _ => {}
            }
            rest = after;
        }
        Some(answer)
    }

    /// Whether it was made with `secret`, for this very request.
    pub(super) fn proves(&self, secret: &str, method: &str, target: &str) -> bool {
        let request = md5_of(&[method, &self.uri]);
        let expected = md5_of(&[secret, &self.nonce, &self.count, &self.client_nonce, "auth", &request]);
        are_equal(expected, &self.response) && self.uri == target
    }
}

/// A word or a quoted string, and what follows it.
fn take_value(text: &str) -> Option<(String, &str)> {
    let Some(quoted) = text.strip_prefix('"') else {
        let (word, rest) = text.split_once(',').unwrap_or((text, ""));
        return Some((word.trim().to_owned(), rest));
    };
    let (mut value, mut rest) = (String::new(), quoted.chars());
    loop {
        match rest.next()? {
            '"' => return Some((value, rest.as_str())),
            '\\' => value.push(rest.next()?),
            other => value.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_2617_proves_its_password_for_its_request_only() {
        let header = r#"username="Mufasa", realm="testrealm@host.com", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093",
            uri="/dir/index.html", qop=auth, nc=00000001, cnonce="0a4f113b",
            response="6629fae49393a05397450978507c4ef1", opaque="5ccc069c403ebaf9f0171e9517f40e41""#;
        let answer = Answer::parse(&header.replace('\n', "")).unwrap();
        let secret = |password| md5_of(&["Mufasa", "testrealm@host.com", password]);
        assert!(answer.proves(&secret("Circle Of Life"), "GET", "/dir/index.html"));
        assert!(!answer.proves(&secret("Circle of Life"), "GET", "/dir/index.html"));
        assert!(!answer.proves(&secret("Circle Of Life"), "POST", "/dir/index.html"));
        assert!(!answer.proves(&secret("Circle Of Life"), "GET", "/other"));
    }

    #[test]
    fn only_our_own_nonces_are_fresh_and_an_answer_counts_once() {
        let (ours, theirs) = (Nonces::new().unwrap(), Nonces::new().unwrap());
        let answer = Answer::parse(ours.challenge(false).strip_prefix("Digest").unwrap()).unwrap();
        assert!(ours.is_fresh(&answer) && !theirs.is_fresh(&answer));
        assert!(!ours.is_fresh(&Answer { nonce: ours.signed(900_000_000_000), ..Answer::default() }));
        assert_eq!([(); 2].map(|()| ours.use_up(&answer)), [true, false]);
    }
}
