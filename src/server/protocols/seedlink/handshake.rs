//! The commands that build up a request.

use wildmatch::WildMatch;

use super::request::{Request, Station};
use super::sequence::resume_after;
use super::wire::{Refusal, Selector, Start, Version};
use crate::archive::Interest;
use crate::model::{Stamp, Window};
use crate::server::limits::budget::Lease;
use crate::server::limits::matching::MAX_WILDCARDS;

/// The most stations and selectors in one request.
const MAX_PATTERNS: usize = 65_536;
/// What a pattern is taken to cost, on top of four bytes for each of its letters.
const PATTERN_BYTES: usize = 192;

pub struct Handshake {
    pub request: Request,
    mode: Mode,
    lease: Lease,
    patterns: usize,
    /// Those of the patterns that are stations with wildcards, or their selectors.
    wildcards: usize,
    bytes: usize,
}

/// What SELECT and DATA apply to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Unchosen,
    /// Version 3 without STATION.
    AllStations,
    LastStation,
    RefusedStation,
}

impl Handshake {
    pub fn new(lease: Lease) -> Self {
        Self { request: Request::default(), mode: Mode::Unchosen, lease, patterns: 0, wildcards: 0, bytes: 0 }
    }

    /// Pays for `patterns` that came in a line of `line_bytes`.
    fn charge(&mut self, patterns: usize, line_bytes: usize, are_wildcards: bool) -> Result<(), Refusal> {
        let (total, bytes) = (self.patterns + patterns, self.bytes + patterns * PATTERN_BYTES + 4 * line_bytes);
        let wildcards = self.wildcards + if are_wildcards { patterns } else { 0 };
        let problem = if total > MAX_PATTERNS {
            "too many stations and selectors; use wildcards".to_owned()
        } else if wildcards > MAX_WILDCARDS {
            format!("a request is limited to {MAX_WILDCARDS} stations with wildcards and selectors of those")
        } else if !self.lease.resize(bytes) {
            "no memory is free for so many stations and selectors; use wildcards, or raise limits.buffer_bytes"
                .to_owned()
        } else {
            (self.patterns, self.wildcards, self.bytes) = (total, wildcards, bytes);
            return Ok(());
        };
        Err(Refusal::new("LIMIT", problem))
    }

    pub fn protocol(&mut self, version: Version) -> Result<(), Refusal> {
        if self.mode != Mode::Unchosen || self.request.version == Version::V4 {
            return Err(Refusal::new("UNEXPECTED", "SLPROTO comes once, before other commands"));
        }
        self.request.version = version;
        Ok(())
    }

    /// Unless told otherwise, the station is wanted from `horizon` on.
    pub fn station(&mut self, pattern: Result<WildMatch, Refusal>, horizon: Stamp) -> Result<(), Refusal> {
        if std::mem::replace(&mut self.mode, Mode::RefusedStation) == Mode::AllStations {
            self.request.stations.clear();
        }
        let pattern = pattern?;
        let station =
            Station { pattern, selectors: Vec::new(), interest: Interest { window: Window::ALL, after: horizon } };
        self.charge(1, station.pattern.pattern_chars().len(), station.is_wildcard())?;
        self.request.stations.push(station);
        self.mode = Mode::LastStation;
        Ok(())
    }

    /// With no selectors, it takes back the earlier ones.
    pub fn select(&mut self, selectors: Vec<Selector>, line_bytes: usize, horizon: Stamp) -> Result<(), Refusal> {
        let is_wildcard = self.current(horizon)?.is_wildcard();
        self.charge(selectors.len(), line_bytes, is_wildcard)?;
        let station = self.current(horizon)?;
        if selectors.is_empty() {
            station.selectors.clear();
        }
        station.selectors.extend(selectors);
        Ok(())
    }

    /// Returns whether this starts the transfer, as it does where there was no STATION.
    pub fn data(&mut self, start: Start, window: Window, dial_up: bool, horizon: Stamp) -> Result<bool, Refusal> {
        self.current(horizon)?.interest = Interest { window, after: resume_after(start, horizon) };
        self.request.dial_up |= dial_up;
        Ok(self.mode == Mode::AllStations)
    }

    pub fn end(&mut self, dial_up: bool, horizon: Stamp) -> Result<(), Refusal> {
        if self.request.stations.is_empty() {
            self.current(horizon)?;
        }
        self.request.dial_up |= dial_up;
        Ok(())
    }

    fn current(&mut self, horizon: Stamp) -> Result<&mut Station, Refusal> {
        if self.mode == Mode::Unchosen && self.request.version == Version::V3 {
            self.station(Ok(WildMatch::new("*")), horizon)?;
            self.mode = Mode::AllStations;
        }
        let station = self.request.stations.last_mut().filter(|_| self.mode != Mode::RefusedStation);
        station.ok_or_else(|| Refusal::new("UNEXPECTED", "an accepted STATION must come first"))
    }
}
