//! Who may do what, for every protocol. `docs/access.md` describes it.
//!
//! Each protocol turns its own login into a [`Login`], and asks the connection's [`Rights`] about each stream.

mod brake;
pub(super) mod listing;
mod rights;
mod rules;
pub(crate) mod secrets;
mod users;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tokio::sync::Semaphore;

use self::brake::Brake;
use self::rights::Policy;
pub(crate) use self::rights::{Right, Rights};
pub use self::rules::AccessRule;
pub use self::users::User;
use crate::archive::Archive;
use crate::model::{Error, Login, Result};

/// For the log, beside what was refused.
pub(super) const HOW_TO_GRANT: &str =
    r#"the configuration grants rights as in: [[access]] allow = ["write"], from = ["192.0.2.0/24"], streams = "*""#;

/// What the configuration says about access.
#[derive(Clone, Debug)]
pub struct AccessSettings {
    /// Whether a listener on a loopback address allows everything.
    pub open_loopback: bool,
    /// The names by which a browser may reach the server, besides `localhost` and addresses.
    pub host_names: Vec<String>,
    /// The `[[users]]`.
    pub users: Vec<User>,
    /// The `[[access]]` rules.
    pub rules: Vec<AccessRule>,
}

impl Default for AccessSettings {
    fn default() -> Self {
        Self { open_loopback: true, host_names: Vec::new(), users: Vec::new(), rules: Vec::new() }
    }
}

impl AccessSettings {
    /// Finds what is wrong between the entries.
    pub(crate) fn check(&self) -> Result<()> {
        users::check_all(&self.users)?;
        let mut named = self.rules.iter().flat_map(AccessRule::users);
        match named.find(|name| self.users.iter().all(|user| user.name != *name)) {
            Some(name) => {
                Err(Error::invalid(format!("[[access]] names the user {name:?}, but [[users]] has none such")))
            }
            None => Ok(()),
        }
    }
}

/// Where a client comes from, and how it came in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Visitor {
    pub address: IpAddr,
    /// Whether its listener allows everything.
    pub is_trusted: bool,
}

pub(crate) struct Access {
    open_loopback: bool,
    pub host_names: Vec<String>,
    users: Vec<User>,
    policy: Arc<Policy>,
    brake: Brake,
    /// One password is hashed at a time, so that logins leave the other cores to the archive.
    hashing: Arc<Semaphore>,
}

impl Access {
    pub fn new(settings: AccessSettings, archive: Arc<Archive>) -> Self {
        let AccessSettings { open_loopback, host_names, users, rules } = settings;
        let (policy, hashing) = (Arc::new(Policy::new(rules, archive)), Arc::new(Semaphore::new(1)));
        Self { open_loopback, host_names, users, policy, brake: Brake::default(), hashing }
    }

    /// Whether the clients of a listener on this address may do everything.
    pub fn trusts(&self, listener: SocketAddr) -> bool {
        self.open_loopback && listener.ip().to_canonical().is_loopback()
    }

    /// Whether a login would be checked. Where all is open and there are no users, it would change nothing.
    pub fn checks_logins(&self, visitor: Visitor) -> bool {
        !visitor.is_trusted || !self.users.is_empty()
    }

    pub fn has_users(&self) -> bool {
        !self.users.is_empty()
    }

    /// For a protocol whose clients give a token where a password could stand. It is no login, and has no brake.
    pub fn knows_token(&self, secret: &str) -> bool {
        users::by_token(&self.users, secret).is_some()
    }

    /// Those of a client that has not logged in.
    pub fn rights(&self, visitor: Visitor) -> Rights {
        Rights::of(&self.policy, visitor, None)
    }

    /// Those that everyone has.
    pub fn public_rights(&self) -> Rights {
        Rights::public(&self.policy)
    }

    /// The rights of the user that `login` proves. A failure takes its time.
    pub async fn log_in(&self, visitor: Visitor, login: Login) -> Result<Rights> {
        if !self.checks_logins(visitor) {
            return Ok(self.rights(visitor));
        }
        let user = match &login {
            // A token is too long to guess, so a right one need not wait for the failures of its neighbours.
            Login::Token(token) => match users::by_token(&self.users, token) {
                Some(user) => Some(user),
                None => self.brake.attempt(visitor.address, async { None }).await?,
            },
            Login::Password { user, password } => {
                self.brake
                    .attempt(visitor.address, users::by_password(&self.users, user, password, &self.hashing))
                    .await?
            }
        };
        self.rights_of(visitor, user)
    }

    /// Like [`Access::log_in`], for a client that proves that it has the user's digest secret.
    pub async fn log_in_by_digest(
        &self,
        visitor: Visitor,
        name: &str,
        proves: impl Fn(&str) -> bool,
    ) -> Result<Rights> {
        let check = async {
            let user = self.users.iter().find(|user| user.name == name);
            let secret = user.and_then(User::digest_secret);
            // Also for an unknown user, so that the time tells nothing.
            let is_proven = proves(secret.unwrap_or_default());
            user.filter(|_| is_proven && secret.is_some())
        };
        let user = self.brake.attempt(visitor.address, check).await?;
        self.rights_of(visitor, user)
    }

    fn rights_of(&self, visitor: Visitor, user: Option<&User>) -> Result<Rights> {
        // Without the name, since people give their secret in its place.
        let user = user.ok_or_else(|| Error::Denied("the login is not accepted".into()))?;
        Ok(Rights::of(&self.policy, visitor, Some(&user.name)))
    }

    /// What the operator should know of a listener on this address.
    pub fn advice(&self, listener: SocketAddr, has_tls: bool) -> Option<String> {
        let rules = self.policy.rules();
        if self.trusts(listener) {
            return (!rules.is_empty())
                .then(|| "all is open on loopback; the rules hold here with open_loopback = false".into());
        }
        let is_exposed = !listener.ip().to_canonical().is_loopback();
        let parts = [
            (!rules.iter().any(AccessRule::restricts)).then(|| "everyone who can reach it can read".to_owned()),
            (!rules.iter().any(|rule| rule.gives(Right::Write))).then(|| format!("nobody can write; {HOW_TO_GRANT}")),
            (is_exposed && !has_tls && !self.users.is_empty()).then(|| "without [tls], logins can be overheard".into()),
        ];
        Some(parts.into_iter().flatten().collect::<Vec<_>>().join("; ")).filter(|advice| !advice.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_listener_on_loopback_is_trusted() {
        let directory = tempfile::tempdir().unwrap();
        let access = Access::new(AccessSettings::default(), Arc::new(Archive::open(&directory).unwrap()));
        let trusts = |address: &str| access.trusts(address.parse().unwrap());
        assert_eq!(["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"].map(trusts), [true; 4]);
        assert_eq!(["0.0.0.0:1", "[::]:1", "192.0.2.1:1"].map(trusts), [false; 3]);
    }
}
