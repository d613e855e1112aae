//! An `[[acquire]]` entry of the configuration. `docs/seedlink.md` describes each key.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use crate::model::{Error, Renaming, Result, Texts, Time};
use crate::server::protocols::seedlink::wire::{Selector, Version};
use crate::wire::{Trust, Verifier};

/// A SeedLink server, and what to take from it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UpstreamSettings {
    pub(super) from: String,
    name: Option<String>,
    #[serde(default = "all_stations")]
    pub(super) stations: Vec<String>,
    #[serde(default)]
    select: Vec<String>,
    #[serde(default)]
    pub(super) start: Beginning,
    #[serde(default, deserialize_with = "one_or_several")]
    pub(super) rename: Vec<Renaming>,
    protocol: Option<u8>,
    user: Option<String>,
    password: Option<Secret>,
    token: Option<Secret>,
    #[serde(default)]
    tls: bool,
    /// The certificates to believe, in place of the system's.
    pub(crate) ca: Option<PathBuf>,
    #[serde(default = "seconds::<30>")]
    keepalive_seconds: u32,
    #[serde(default = "seconds::<120>")]
    timeout_seconds: u32,
}

#[derive(Clone, Deserialize)]
struct Secret(String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(secret)")
    }
}

/// What is taken of a station that has no position yet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Beginning {
    #[default]
    Now,
    All,
    At(Time),
}

fn one_or_several<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<Renaming>, D::Error> {
    Texts::deserialize(deserializer)?
        .into_vec()
        .iter()
        .map(|text| text.parse().map_err(serde::de::Error::custom))
        .collect()
}

fn all_stations() -> Vec<String> {
    vec!["*".to_owned()]
}

fn seconds<const SECONDS: u32>() -> u32 {
    SECONDS
}

impl TryFrom<String> for Beginning {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.as_str() {
            "now" => Ok(Self::Now),
            "all" => Ok(Self::All),
            time => time.parse().map(Self::At).map_err(|_| format!(r#"{time:?} is not "now", "all" or a time"#)),
        }
    }
}

impl UpstreamSettings {
    /// Finds what is wrong with the entries before anything connects.
    pub(crate) fn check_all(sources: &[Self]) -> Result<()> {
        let mut names = std::collections::BTreeSet::new();
        sources.iter().try_for_each(|source| {
            let is_new = names.insert(source.state_name());
            let checked =
                if is_new { source.check() } else { Err("two entries share a position; give each a name".into()) };
            checked.map_err(|problem| Error::invalid(format!("[[acquire]] from {}: {problem}", source.from)))
        })
    }

    /// The AUTH command, which no message may show.
    pub(super) fn auth_command(&self) -> Result<Option<String>, &'static str> {
        let words = match (&self.user, &self.password, &self.token) {
            (None, None, None) => return Ok(None),
            (Some(user), Some(Secret(password)), None) => vec!["USERPASS", user, password],
            (None, None, Some(Secret(token))) => vec!["JWT", token],
            _ => return Err("give a user and a password, or a token"),
        };
        if words
            .iter()
            .any(|word| word.is_empty() || word.contains(|letter: char| letter.is_whitespace() || letter.is_control()))
        {
            return Err("SeedLink cannot carry a login with a blank");
        }
        Ok(Some(format!("AUTH {}", words.join(" "))))
    }

    /// `None` without TLS.
    pub(crate) fn verifier(&self) -> Result<Option<Verifier>> {
        let trust = self.ca.clone().map(Trust::File).or(self.tls.then_some(Trust::System));
        trust.map(|trust| Verifier::new(&self.from, &trust)).transpose()
    }

    fn check(&self) -> Result<(), String> {
        self.auth_command()?;
        let is_pattern = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"?*_-".contains(&byte));
        let is_station = |text: &str| text.len() <= 64 && is_pattern(text) && (text == "*" || text.contains('_'));
        if !self.from.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok()) {
            return Err("write HOST:PORT; the usual port is 18000".into());
        }
        if self.stations.is_empty() || !self.stations.iter().all(|station| is_station(station)) {
            return Err(r#"stations is a list of NET_STA patterns, such as ["IU_ANMO", "GE_*"]"#.into());
        }
        if !matches!(self.protocol, None | Some(3 | 4)) {
            return Err("protocol is 3 or 4".into());
        }
        if self.timeout_seconds <= self.keepalive_seconds {
            return Err("timeout_seconds must be more than keepalive_seconds".into());
        }
        if self.name().len() > 200 {
            return Err("give it a name of at most 200 letters".into());
        }
        self.selectors(self.version().unwrap_or(Version::V4)).map(drop)
    }

    /// What the log calls it.
    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.from)
    }

    pub(super) fn state_name(&self) -> String {
        format!("acquire-{}", self.name().replace(|letter: char| !letter.is_ascii_alphanumeric(), "-"))
    }

    /// `None` for the newest that the server has.
    pub(super) fn version(&self) -> Option<Version> {
        self.protocol.map(|major| if major == 3 { Version::V3 } else { Version::V4 })
    }

    /// The arguments of the SELECT commands.
    pub(super) fn selectors(&self, version: Version) -> Result<Vec<String>, String> {
        let translate = |text: &String| {
            let selector = Selector::parse(text, Version::V3).map_err(|refusal| refusal.message)?;
            let encoded = selector.encode(version).filter(|_| !text.contains(':'));
            encoded.ok_or_else(|| format!("the selector {text:?} cannot be used; write it as in \"00BH?\""))
        };
        self.select.iter().map(translate).collect()
    }

    pub(super) fn keepalive(&self) -> Option<Duration> {
        (self.keepalive_seconds > 0).then(|| Duration::from_secs(self.keepalive_seconds.into()))
    }

    pub(super) fn timeout(&self) -> Duration {
        Duration::from_secs(self.timeout_seconds.into())
    }
}
