//! The `[[users]]` of the configuration, and finding the one that a secret belongs to.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::Deserialize;
use tokio::sync::Semaphore;

use super::secrets::{DigestSecret, PasswordHash, TokenHash, are_equal};
use crate::model::{Error, Result};

/// Someone who can log in.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    pub(super) name: String,
    password: Option<PasswordHash>,
    digest: Option<DigestSecret>,
    #[serde(default)]
    tokens: Vec<TokenHash>,
    /// The fingerprint of the password, once it has been given. HTTP sends it with every request.
    #[serde(skip)]
    proven: OnceLock<Vec<u8>>,
}

impl User {
    /// Such a name fits into every protocol's login.
    pub(crate) fn check_name(name: &str) -> Result<()> {
        if (1..=64).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte))
        {
            return Ok(());
        }
        Err(Error::invalid(format!("the user name {name:?} must be up to 64 letters, digits, '-', '_', '.' and '@'")))
    }

    pub(super) fn digest_secret(&self) -> Option<&str> {
        self.digest.as_ref().map(|secret| secret.0.as_str())
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("User").field(&self.name).finish()
    }
}

pub(super) fn check_all(users: &[User]) -> Result<()> {
    for (position, User { name, password, digest, tokens, .. }) in users.iter().enumerate() {
        User::check_name(name)?;
        let problem = match users.iter().take(position) {
            _ if password.is_none() && digest.is_none() && tokens.is_empty() => "has no password and no token",
            earlier if earlier.clone().any(|other| other.name == *name) => "is there twice",
            earlier if earlier.clone().flat_map(|other| &other.tokens).any(|token| tokens.contains(token)) => {
                "shares a token with another"
            }
            _ => continue,
        };
        return Err(Error::invalid(format!("[[users]]: {name} {problem}")));
    }
    Ok(())
}

pub(super) fn by_token<'a>(users: &'a [User], token: &str) -> Option<&'a User> {
    let hash = TokenHash::of(token)?;
    users.iter().find(|user| user.tokens.contains(&hash))
}

pub(super) async fn by_password<'a>(
    users: &'a [User],
    name: &str,
    password: &str,
    hashing: &Arc<Semaphore>,
) -> Option<&'a User> {
    let user = users.iter().find(|user| user.name == name && user.password.is_some());
    // For an unknown name another's hash is worked through, so that the time does not tell who exists.
    let hash = user.into_iter().chain(users).find_map(|user| user.password.clone())?;
    let fingerprint = hash.fingerprint(password);
    if user.and_then(|user| user.proven.get()).is_some_and(|proven| are_equal(proven, &fingerprint)) {
        return user;
    }
    let (turn, password) = (Arc::clone(hashing).acquire_owned().await.ok()?, password.to_owned());
    let is_right = tokio::task::spawn_blocking(move || (hash.is_of(&password), turn).0).await.ok()?;
    user.filter(|_| is_right).inspect(|user| drop(user.proven.set(fingerprint)))
}
