//! The configuration file. `deploy/riffstore.toml` describes each key.

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::logging::{LogFormat, LogLevel};
use crate::archive::{Options, Rule, ScrubOptions, SyncMode};
use crate::disk::S3Options;
use crate::model::{NameRule, NameRuleKind, Pattern, Repeats, Texts};
use crate::server::access::{AccessRule, AccessSettings, User};
use crate::server::net::tls::TlsSettings;
use crate::server::{Limits, UpstreamSettings};

#[derive(Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Config {
    data_directory: Option<PathBuf>,
    pub listen: String,
    pub datalink: Option<String>,
    pub caps: Option<String>,
    pub seedlink: Option<String>,
    pub tstorage: Option<String>,
    pub http: String,
    pub blobs: Option<String>,
    pub blob_roots: Vec<PathBuf>,
    pub max_days_per_file: u32,
    pub sync: SyncMode,
    buffer_bytes: usize,
    journal_bytes: u64,
    pub open_files: usize,
    pub log_format: LogFormat,
    pub log_level: LogLevel,
    pub limits: Limits,
    pub scrub: ScrubOptions,
    s3: S3Options,
    pub acquire: Vec<UpstreamSettings>,
    pub retention: Vec<Rule>,
    repeats: Vec<RepeatsRule>,
    open_loopback: bool,
    host_names: Vec<String>,
    users: Vec<User>,
    access: Vec<AccessRule>,
    pub tls: Option<TlsSettings>,
}

/// A `[[repeats]]` table.
#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct RepeatsRule {
    #[serde(deserialize_with = "patterns")]
    streams: Vec<Pattern>,
    rule: Repeats,
}

fn patterns<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<Pattern>, D::Error> {
    <Texts as serde::Deserialize>::deserialize(deserializer)?.into_patterns().map_err(serde::de::Error::custom)
}

impl Default for Config {
    fn default() -> Self {
        let Options { max_days_per_file, sync, buffer_bytes, journal_bytes, open_files, .. } = Options::default();
        let (listen, http, limits) = ("127.0.0.1:3490".into(), "127.0.0.1:3491".into(), Limits::default());
        Self {
            data_directory: None,
            listen,
            datalink: None,
            caps: None,
            seedlink: None,
            tstorage: None,
            http,
            blobs: None,
            blob_roots: Vec::new(),
            max_days_per_file,
            sync,
            buffer_bytes,
            journal_bytes,
            open_files,
            log_format: LogFormat::default(),
            log_level: LogLevel::default(),
            limits,
            scrub: ScrubOptions::default(),
            s3: S3Options::default(),
            acquire: Vec::new(),
            retention: Vec::new(),
            repeats: Vec::new(),
            open_loopback: true,
            host_names: Vec::new(),
            users: Vec::new(),
            access: Vec::new(),
            tls: None,
        }
    }
}

impl Config {
    /// The defaults, overridden by `file`, overridden by `data_directory`.
    pub fn load(file: Option<&Path>, data_directory: Option<PathBuf>) -> anyhow::Result<Self> {
        let read = |file: &Path| Self::read(file).with_context(|| file.display().to_string());
        let config = file.map(read).transpose()?.unwrap_or_default();
        Ok(Self { data_directory: data_directory.or(config.data_directory), ..config })
    }

    fn read(file: &Path) -> anyhow::Result<Self> {
        let text = std::fs::read_to_string(file)?;
        if text.trim_start().starts_with('{') {
            return Ok(Self { data_directory: Some(super::lines::store_path(&text)?), ..Self::default() });
        }
        let mut config: Self = toml::from_str(&text).map_err(|error| {
            // The parser's own message quotes the line, which may hold a key.
            if !["s3", "secret", "access_key", "password", "token", "digest"]
                .iter()
                .any(|word| text.to_lowercase().contains(word))
            {
                return error.into();
            }
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            anyhow::anyhow!("line {}: {}", before.split('\n').count(), error.message())
        })?;
        UpstreamSettings::check_all(&config.acquire)?;
        config.access().check()?;
        let paths = (config.data_directory.iter_mut().chain(&mut config.blob_roots))
            .chain(config.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]))
            .chain(config.acquire.iter_mut().flat_map(|source| &mut source.ca));
        paths.for_each(|path| *path = file.parent().unwrap_or(Path::new("")).join(&*path));
        Ok(config)
    }

    pub fn access(&self) -> AccessSettings {
        let (host_names, users, rules) = (self.host_names.clone(), self.users.clone(), self.access.clone());
        AccessSettings { open_loopback: self.open_loopback, host_names, users, rules }
    }

    /// The rules that go by the names of streams.
    pub fn name_rules(&self) -> Vec<NameRule> {
        let access = (1..).zip(&self.access).map(|(number, rule)| rule.name_rule(number));
        let repeats = self.repeats.iter().map(|RepeatsRule { streams, rule }| NameRule {
            effect: format!("{rule:?}").to_lowercase(),
            streams: streams.iter().map(Pattern::to_string).collect(),
            except: Vec::new(),
            kind: NameRuleKind::Repeats,
            keep_days: None,
        });
        access.chain(self.retention.iter().map(Rule::name_rule)).chain(repeats).collect()
    }

    pub fn directory(&self) -> &Path {
        self.data_directory.as_deref().unwrap_or(Path::new("./data"))
    }

    /// `create` allows the archive to be new.
    pub fn options(&self, create: bool) -> Options {
        let Self { max_days_per_file, sync, buffer_bytes, journal_bytes, open_files, .. } = *self;
        let repeats = self
            .repeats
            .iter()
            .flat_map(|table| table.streams.iter().map(|streams| (streams.clone(), table.rule)))
            .collect();
        Options {
            max_days_per_file,
            sync,
            buffer_bytes,
            journal_bytes,
            open_files,
            create,
            repeats,
            s3: self.s3.clone(),
        }
    }
}
