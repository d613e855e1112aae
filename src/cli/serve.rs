//! `riffstore serve`

use std::time::Duration;

use anyhow::{Context, bail};
use tracing::{info, warn};

use super::config::Config;
use super::logging::{LogFormat, LogLevel};
use super::signals::stop_signal;
use super::store::{Holder, find_holder};
use super::{Status, systemd};
use crate::archive::{Archive, EnvOptions, SyncMode};
use crate::disk::Address;
use crate::model::Time;
use crate::server::tasks::demo;
use crate::server::volumes::VolumeOptions;
use crate::server::{Protocol, Server};

#[derive(Debug, clap::Args)]
pub(super) struct Serve {
    /// Where to serve the binary protocol; port 0 takes a free one [default: 127.0.0.1:3490]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,

    /// Where to serve SeedLink 3 and 4, usually on port 18000 [default: off]
    #[arg(long, value_name = "HOST:PORT")]
    seedlink: Option<String>,

    /// Where to take miniSEED by DataLink, usually on port 16000 [default: off]
    #[arg(long, value_name = "HOST:PORT")]
    datalink: Option<String>,

    /// Where to serve CAPS clients, usually on port 18002 [default: off]
    #[arg(long, value_name = "HOST:PORT")]
    caps: Option<String>,

    /// Where to serve blobs over HTTP as a bfs store does, usually on port 6062 [default: off]
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "read_only")]
    blobs: Option<String>,

    /// Where to serve TStorage clients, usually on port 2025 [default: off]
    #[arg(long, value_name = "HOST:PORT")]
    tstorage: Option<String>,

    /// Where to serve the web view, the JSON API and the FDSN web services [default: 127.0.0.1:3491]
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<String>,

    /// The most days in one file of a UUID stream [default: 30]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=366))]
    max_days_per_file: Option<u32>,

    /// "always", or an interval such as "1s", whose acknowledged writes a power cut may then lose [default: always]
    #[arg(long, value_name = "WHEN")]
    sync: Option<SyncMode>,

    /// Serve what "cold sync" and "cold move" have put at this place, instead of an archive, and refuse writes
    #[arg(long, value_name = "PATH_OR_URL", value_parser = super::cold::PlaceParser)]
    #[arg(conflicts_with_all = ["demo", "datalink"])]
    read_only: Option<Address>,

    /// How often a read-only server looks for new uploads
    #[arg(long, value_name = "SECONDS", default_value_t = 10, requires = "read_only")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    refresh: u64,

    /// Let retention and reception stamps go by the system's clock, although it has jumped or the server was off for over a day
    #[arg(long)]
    trust_clock: bool,

    /// With json, each line of the log is an object with timestamp, level and message [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,

    /// The least that is logged [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LogLevel>,

    /// Feed a few made-up streams, named synthetic/... and XX.DEMO..BH?
    #[arg(long)]
    demo: bool,
}

impl Serve {
    /// There is no `config` if it cannot be read, which is then the first thing to log.
    pub fn logging(&self, config: Option<&Config>) -> (LogFormat, LogLevel) {
        let (format, level) = config.map(|config| (config.log_format, config.log_level)).unwrap_or_default();
        (self.log_format.unwrap_or(format), self.log_level.unwrap_or(level))
    }

    pub fn run(self, mut config: Config) -> anyhow::Result<Status> {
        config.listen = self.listen.unwrap_or(config.listen);
        config.tstorage = self.tstorage.or(config.tstorage);
        config.http = self.http.unwrap_or(config.http);
        config.max_days_per_file = self.max_days_per_file.unwrap_or(config.max_days_per_file);
        config.sync = self.sync.unwrap_or(config.sync);
        let directory = config.directory();

        let limits = config.limits.clone().fit_descriptors(config.open_files);
        let scratch;
        let archive = if let Some(place) = &self.read_only {
            if !config.acquire.is_empty() {
                bail!("a read-only server cannot acquire; take [[acquire]] out of its configuration");
            }
            if config.tstorage.is_some() {
                bail!("a read-only server cannot serve TStorage: it lags behind, so no acq0 of its own would be final");
            }
            scratch = tempfile::tempdir().context("cannot create a temporary directory")?;
            let interval = Duration::from_secs(self.refresh);
            Archive::follow(place, interval, scratch.path(), config.options(true), EnvOptions::default())?
        } else if let Holder::ThisProcess(archive) = find_holder(&config, true)? {
            archive
        } else {
            bail!("{}: another server holds this archive", directory.display());
        };
        if self.trust_clock {
            archive.trust_clock();
        }
        if let Err(error) = archive.save_name_rules(&config.name_rules()) {
            warn!("a new name is checked against the rules of an earlier run: {error}");
        }
        let mut server = Server::guarded(archive, limits, config.access(), config.tls.as_ref())?;
        let runtime = server.runtime().clone();
        let stop = runtime.block_on(async { stop_signal() }).context("cannot watch for signals")?;

        if self.read_only.is_none()
            && let Err(error) = server.open_control_socket(directory)
        {
            warn!("{error}; while this server runs, other commands reach the archive only with --server");
        }
        let address = server.listen(&config.listen)?;
        if let Some(address) = self.seedlink.as_ref().or(config.seedlink.as_ref()) {
            server.listen_seedlink(address)?;
        }
        if let Some(address) = self.datalink.as_ref().or(config.datalink.as_ref()) {
            server.listen_datalink(address)?;
        }
        if let Some(address) = self.caps.as_ref().or(config.caps.as_ref()) {
            server.listen_caps(address)?;
        }
        if let Some(address) = self.blobs.as_ref().or(config.blobs.as_ref()) {
            let options = VolumeOptions { roots: config.blob_roots.clone(), ..VolumeOptions::default() };
            server.listen_blobs(address, options)?;
        }
        if let Some(address) = &config.tstorage {
            server.listen_tstorage(address)?;
        }
        let http = server.listen_http(&config.http)?;
        let has_tls = config.tls.as_ref().is_some_and(|tls| tls.listeners.contains(&Protocol::Http));
        info!("the web view is at {}://{http}/", if has_tls { "https" } else { "http" });
        config.acquire.iter().try_for_each(|source| server.acquire(source.clone()))?;
        if self.read_only.is_none() {
            server.start_retention(&config.retention, self.trust_clock);
            server.archive().start_scrub(config.scrub)?;
        }
        if self.demo {
            server.start_demo()?;
            let (stream, start) = (demo::FIRST_STREAM, Time::from_seconds(Time::now().seconds() - 10));
            info!(
                "feeding synthetic streams; try: riffstore export --server {address} --stream {stream} --start {start}"
            );
        }
        match &self.read_only {
            Some(place) => info!("serving {place} (read-only), listening on {address}"),
            None => info!("serving {} (sync: {}), listening on {address}", directory.display(), config.sync),
        }

        systemd::notify("READY=1");
        runtime.block_on(stop);
        systemd::notify("STOPPING=1");
        info!("stopping");
        server.stop()?;
        info!("stopped");
        Ok(Status::Success)
    }
}
