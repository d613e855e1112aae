//! The forms in which a configuration holds passwords and tokens. None gives its secret away.

use std::fmt;
use std::num::NonZeroU32;

use md5::{Digest, Md5};
use ring::digest::{SHA256, digest};
use ring::pbkdf2::{self, PBKDF2_HMAC_SHA256};
use ring::rand::{SystemRandom, generate};
use serde::Deserialize;
use subtle::ConstantTimeEq;

use crate::model::{Error, Result};

/// Part of every digest secret, so it can never change.
pub const REALM: &str = "riffstore";
/// A shorter one might be guessed, and is never accepted.
const MIN_TOKEN_BYTES: usize = 20;
const ROUNDS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let random = generate(&SystemRandom::new()).map_err(|_| Error::internal("the system gives no random numbers"))?;
    Ok(random.expose())
}

/// In a time that does not depend on where they differ.
pub fn are_equal(one: impl AsRef<[u8]>, other: impl AsRef<[u8]>) -> bool {
    one.as_ref().ct_eq(other.as_ref()).into()
}

/// The MD5 of parts with colons between them, as HTTP's Digest uses it.
pub fn md5_of(parts: &[&str]) -> String {
    hex::encode(Md5::digest(parts.join(":")))
}

/// `pbkdf2-sha256:ROUNDS:SALT:HASH`, the last two in hexadecimal.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct PasswordHash {
    rounds: NonZeroU32,
    salt: Vec<u8>,
    hash: [u8; 32],
}

impl PasswordHash {
    pub fn new(password: &str) -> Result<Self> {
        let (salt, mut hash) = (random::<16>()?.to_vec(), [0; 32]);
        pbkdf2::derive(PBKDF2_HMAC_SHA256, ROUNDS, &salt, password.as_bytes(), &mut hash);
        Ok(Self { rounds: ROUNDS, salt, hash })
    }

    /// This takes a good part of a second.
    pub fn is_of(&self, password: &str) -> bool {
        pbkdf2::verify(PBKDF2_HMAC_SHA256, self.rounds, &self.salt, password.as_bytes(), &self.hash).is_ok()
    }

    /// Quick to compare, for a password that has proved right. It stays in memory.
    pub fn fingerprint(&self, password: &str) -> Vec<u8> {
        digest(&SHA256, &[&self.salt, password.as_bytes()].concat()).as_ref().to_vec()
    }
}

impl TryFrom<String> for PasswordHash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parse = || {
            let ["pbkdf2-sha256", rounds, salt, hash] = *text.split(':').collect::<Vec<_>>() else { return None };
            let (salt, hash) = (hex::decode(salt).ok()?, hex::decode(hash).ok()?.try_into().ok()?);
            Some(Self { rounds: rounds.parse().ok()?, salt, hash })
        };
        parse().ok_or("password must be a hash; \"riffstore user NAME --password\" makes one")
    }
}

impl fmt::Display for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pbkdf2-sha256:{}:{}:{}", self.rounds, hex::encode(&self.salt), hex::encode(self.hash))
    }
}

/// `sha256:HASH`, in hexadecimal.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct TokenHash(Vec<u8>);

impl TokenHash {
    /// A new token, and its hash.
    pub fn generate() -> Result<(String, Self)> {
        let token = hex::encode(random::<24>()?);
        let hash = Self(digest(&SHA256, token.as_bytes()).as_ref().to_vec());
        Ok((token, hash))
    }

    pub fn of(token: &str) -> Option<Self> {
        (token.len() >= MIN_TOKEN_BYTES).then(|| Self(digest(&SHA256, token.as_bytes()).as_ref().to_vec()))
    }
}

impl PartialEq for TokenHash {
    fn eq(&self, other: &Self) -> bool {
        are_equal(&self.0, &other.0)
    }
}

impl TryFrom<String> for TokenHash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let hash = text.strip_prefix("sha256:").and_then(|hash| hex::decode(hash).ok()).filter(|hash| hash.len() == 32);
        hash.map(Self).ok_or("tokens must be hashes; \"riffstore user NAME\" makes a token and its hash")
    }
}

impl fmt::Display for TokenHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{}", hex::encode(&self.0))
    }
}

/// `md5:HASH`: what HTTP's Digest needs to check a password.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct DigestSecret(pub String);

impl DigestSecret {
    pub fn new(user: &str, password: &str) -> Self {
        Self(md5_of(&[user, REALM, password]))
    }
}

impl TryFrom<String> for DigestSecret {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let hash = text.strip_prefix("md5:").and_then(|hash| hex::decode(hash).ok()).filter(|hash| hash.len() == 16);
        hash.map(hex::encode)
            .map(Self)
            .ok_or("digest must be a hash; \"riffstore user NAME --password --digest\" makes one")
    }
}

impl fmt::Display for DigestSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "md5:{}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_from_rfc_7914_accepts_only_its_password() {
        let text = "pbkdf2-sha256:1:73616c74:55ac046e56e3089fec1691c22544b605f94185216dde0465e68b9d57c20dacbc";
        let hash = PasswordHash::try_from(text.to_owned()).unwrap();
        assert_eq!((hash.is_of("passwd"), hash.is_of("passwe"), hash.to_string()), (true, false, text.into()));
    }

    #[test]
    fn a_secret_in_the_clear_is_refused_without_being_repeated() {
        let secret = || "correct-horse-battery-staple".to_owned();
        let errors = [
            PasswordHash::try_from(secret()).err(),
            TokenHash::try_from(secret()).err(),
            DigestSecret::try_from(secret()).err(),
        ];
        assert!(errors.iter().all(|error| error.is_some_and(|error| error.contains("riffstore user"))));
        assert!(TokenHash::of("short").is_none());
    }
}
