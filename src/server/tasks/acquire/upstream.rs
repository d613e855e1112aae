//! A connection to a SeedLink server, and its handshake.

use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tracing::warn;
use wildmatch::WildMatch;

use super::position::{Mark, Numbering, Position};
use super::source::{Beginning, UpstreamSettings};
use crate::model::Time;
use crate::server::net::transport::Transport;
use crate::server::protocols::seedlink::wire::{Frame, Version};
use crate::wire::Verifier;

/// The most that is read, and so stored, at once.
const READ_BYTES: usize = 1 << 20;
const MAX_REPLY_BYTES: usize = 4096;
const NO_STATION: &str = "NO_SUCH_STATION";

pub struct Upstream {
    socket: Transport,
    /// What has arrived and is not yet consumed.
    pub unread: BytesMut,
    pub numbering: Numbering,
    /// Where a number has left its ring, ringserver goes on with new records only, unless some station gives a time.
    needs_a_time: bool,
    timeout: Duration,
}

async fn in_time<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(silence(limit)))
}

pub fn silence(limit: Duration) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, format!("no answer for {} s", limit.as_secs()))
}

impl Upstream {
    /// Connects, and agrees on a version.
    pub async fn connect(source: &UpstreamSettings) -> io::Result<Self> {
        let socket = in_time(source.timeout(), TcpStream::connect(&source.from)).await?;
        socket.set_nodelay(true)?;
        let socket = match source.verifier().map_err(io::Error::other)? {
            Some(Verifier { config, name }) => {
                Transport::tls(in_time(source.timeout(), TlsConnector::from(config).connect(name, socket)).await?)
            }
            None => Transport::Plain(socket),
        };
        let mut upstream = Self {
            socket,
            unread: BytesMut::new(),
            numbering: Numbering::Version3,
            needs_a_time: false,
            timeout: source.timeout(),
        };
        upstream.send("HELLO").await?;
        let hello = upstream.line().await?;
        if !hello.to_ascii_lowercase().starts_with("seedlink") {
            return Err(io::Error::other(format!("it answers HELLO with {hello:?}")));
        }
        upstream.line().await?;
        if source.version().map_or(hello.contains("SLPROTO:4."), |version| version == Version::V4) {
            upstream.require("SLPROTO 4.0").await?;
            upstream.accepts(concat!("USERAGENT riffstore/", env!("CARGO_PKG_VERSION"))).await?;
            upstream.numbering = if hello.contains("(riffstore/") { Numbering::Stamps } else { Numbering::Version4 };
            upstream.needs_a_time = hello.contains("(RingServer/");
        }
        if let Some(command) = source.auth_command().map_err(io::Error::other)? {
            upstream.log_in(&command).await?;
        }
        Ok(upstream)
    }

    async fn log_in(&mut self, command: &str) -> io::Result<()> {
        if self.version() != Version::V4 {
            return Err(io::Error::other("a login needs SeedLink 4"));
        }
        self.send(command).await?;
        // The reply may repeat the command.
        if self.line().await?.starts_with("OK") { Ok(()) } else { Err(io::Error::other("the login is refused")) }
    }

    pub fn version(&self) -> Version {
        if self.numbering == Numbering::Version3 { Version::V3 } else { Version::V4 }
    }

    /// Asks for what comes after `position`, and starts the transfer. The first time, it notes where that began.
    pub async fn request(&mut self, source: &UpstreamSettings, position: &mut Position) -> io::Result<()> {
        let mut selectors = source.selectors(self.version()).map_err(io::Error::other)?;
        if self.numbering == Numbering::Stamps {
            selectors = as_stored(selectors);
            if *position == Position::default() && source.start == Beginning::Now {
                position.last = Some(self.newest().await?);
            }
        }
        let mut is_accepted = false;
        for (station, mark) in self.stations(source, position) {
            let (network, code) = station.split_once('_').unwrap_or(("*", "*"));
            let argument = if self.version() == Version::V3 { format!("{code} {network}") } else { station.to_owned() };
            if !self.accepts(&format!("STATION {argument}")).await? {
                if source.stations != ["*"] {
                    warn!("{}: the station {station} is refused", source.name());
                }
                continue;
            }
            self.select(&selectors).await?;
            self.start_station(source, station, &position.commands(mark, source.start, self.numbering)).await?;
            is_accepted = true;
        }
        let last = if is_accepted {
            "END".to_owned()
        } else if self.version() == Version::V3 && source.stations == ["*"] {
            // A digitiser may know no STATION. Then the next command starts the transfer, and is not answered.
            self.select(&selectors).await?;
            position.commands(position.last, source.start, self.numbering).swap_remove(0)
        } else {
            return Err(io::Error::other("no station is accepted"));
        };
        position.since.get_or_insert_with(Time::now);
        self.send(&last).await
    }

    /// The stations that have a number of their own come first, because the first pattern that matches counts.
    fn stations<'a>(&self, source: &'a UpstreamSettings, position: &'a Position) -> Vec<(&'a str, Option<Mark>)> {
        let patterns = source.stations.iter().map(String::as_str);
        if self.numbering == Numbering::Stamps {
            return patterns.map(|pattern| (pattern, position.last)).collect();
        }
        let wanted: Vec<WildMatch> = patterns.clone().map(WildMatch::new).collect();
        let known =
            position.stations.iter().filter(|(station, _)| wanted.iter().any(|pattern| pattern.matches(station)));
        let others = patterns.filter(|pattern| !position.stations.contains_key(*pattern));
        let others = others.chain((self.needs_a_time && position.last.is_some()).then_some(NO_STATION));
        known
            .map(|(station, mark)| (station.as_str(), Some(*mark)))
            .chain(others.map(|pattern| (pattern, None)))
            .collect()
    }

    async fn select(&mut self, selectors: &[String]) -> io::Result<()> {
        for selector in selectors {
            self.require(&format!("SELECT {selector}")).await?;
        }
        Ok(())
    }

    async fn start_station(&mut self, source: &UpstreamSettings, station: &str, commands: &[String]) -> io::Result<()> {
        for command in commands {
            if self.accepts(command).await? {
                return Ok(());
            }
            warn!("{}: {command:?} is refused for {station}, so earlier records may be missing", source.name());
        }
        Err(io::Error::other(format!("DATA is refused for {station}")))
    }

    /// Where another riffstore is now.
    async fn newest(&mut self) -> io::Result<Mark> {
        self.send("INFO ID").await?;
        loop {
            let parsed = Frame::parse(&self.unread, Version::V4).map_err(|bad| io::Error::other(bad.in_input()))?;
            let (next, bytes) = match parsed {
                Some((Frame::Info(json), bytes)) => {
                    let info: serde_json::Value = serde_json::from_slice(json)?;
                    (info.get("next_seq").and_then(serde_json::Value::as_u64), bytes)
                }
                Some((_, bytes)) => (None, bytes),
                None => {
                    in_time(self.timeout, self.receive()).await?;
                    continue;
                }
            };
            self.unread.advance(bytes);
            let next = next.ok_or_else(|| io::Error::other("INFO ID gives no next_seq"))?;
            return Ok(Mark { numbering: self.numbering, sequence: next.saturating_sub(1), time: Time::now() });
        }
    }

    pub async fn send(&mut self, command: &str) -> io::Result<()> {
        in_time(self.timeout, self.socket.write_all(format!("{command}\r\n").as_bytes())).await?;
        in_time(self.timeout, self.socket.flush()).await
    }

    /// Waits for more bytes. It can be cancelled.
    pub async fn receive(&mut self) -> io::Result<()> {
        self.unread.reserve(READ_BYTES);
        match self.socket.read_buf(&mut self.unread).await? {
            0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the server closed the connection")),
            _ => Ok(()),
        }
    }

    async fn line(&mut self) -> io::Result<String> {
        loop {
            if let Some(end) = self.unread.iter().take(MAX_REPLY_BYTES).position(|byte| *byte == b'\n') {
                return Ok(String::from_utf8_lossy(&self.unread.split_to(end + 1)).trim().to_owned());
            }
            if self.unread.len() >= MAX_REPLY_BYTES {
                return Err(io::Error::other("its reply is no line of text"));
            }
            in_time(self.timeout, self.receive()).await?;
        }
    }

    async fn accepts(&mut self, command: &str) -> io::Result<bool> {
        self.send(command).await?;
        match self.line().await? {
            reply if reply.starts_with("OK") => Ok(true),
            reply if reply.starts_with("ERROR") => Ok(false),
            reply => Err(io::Error::other(format!("it answers {command:?} with {reply:?}"))),
        }
    }

    async fn require(&mut self, command: &str) -> io::Result<()> {
        self.accepts(command).await?.then_some(()).ok_or_else(|| io::Error::other(format!("{command:?} is refused")))
    }
}

/// Asks another riffstore for RAW and ANY packets as they are.
fn as_stored(mut selectors: Vec<String>) -> Vec<String> {
    if selectors.iter().all(|selector| selector.starts_with('!')) {
        selectors.push("*".to_owned());
    }
    selectors
        .into_iter()
        .map(|selector| if selector.starts_with('!') { selector } else { selector + ":stored" })
        .collect()
}
