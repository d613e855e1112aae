//! What a client has asked for, and what that means for each channel.

use wildmatch::WildMatch;

use super::wire::{Filter, Selector, Version, frame, stream_id};
use crate::archive::Interest;
use crate::format::mseed::Purpose;
use crate::model::{Channel, Time, Window};

#[derive(Debug, Default)]
pub struct Request {
    pub version: Version,
    pub stations: Vec<Station>,
    /// Only what is stored is wanted.
    pub dial_up: bool,
}

/// A STATION command, and those that follow it.
#[derive(Debug)]
pub struct Station {
    pub pattern: WildMatch,
    pub selectors: Vec<Selector>,
    pub interest: Interest,
}

/// How a channel is sent. It is worked out once, so that no record is matched against a pattern.
#[derive(Debug)]
pub struct Route {
    pub interest: Interest,
    pub station: String,
    /// The version and purpose of the records that are wanted.
    filters: Vec<((u8, Purpose), Filter)>,
}

impl Request {
    /// What contains the interest in every station. `None` without stations.
    pub fn widest(&self) -> Option<Interest> {
        self.stations.iter().map(|station| station.interest).reduce(|all, one| Interest {
            window: Window::new(all.window.start.min(one.window.start), all.window.end.max(one.window.end)),
            after: all.after.min(one.after),
        })
    }

    /// When the transfer is over, once all that is stored has been sent. In version 4 only dial-up ends.
    pub fn end(&self) -> Option<Time> {
        let last = self.widest().map(|widest| widest.window.end);
        if self.dial_up { Some(Time::MIN) } else { last.filter(|end| self.version == Version::V3 && *end < Time::MAX) }
    }
}

impl Station {
    /// Whether its pattern has to be tried on every channel, because it is neither `NET_STA` nor `*_STA`.
    pub fn is_wildcard(&self) -> bool {
        let letters = self.pattern.pattern_chars();
        letters.strip_prefix(&['*', '_']).unwrap_or(letters).iter().any(|letter| matches!(letter, '*' | '?'))
    }

    /// `None` if nothing of `channel` is selected. It belongs to the station with this `id`.
    pub fn route(&self, channel: Channel, id: &str, version: Version) -> Option<Route> {
        let filters = self.filters(&stream_id(channel), version);
        (!filters.is_empty()).then(|| Route { interest: self.interest, station: id.to_owned(), filters })
    }

    fn filters(&self, stream: &str, version: Version) -> Vec<((u8, Purpose), Filter)> {
        let matching: Vec<&Selector> =
            self.selectors.iter().filter(|selector| selector.matches_stream(stream)).collect();
        let by_default = self.selectors.iter().all(|selector| selector.excludes).then_some(Filter::Native);
        let filter = |(format_version, purpose)| {
            let code = frame::code(if version == Version::V3 { 2 } else { format_version }, purpose);
            let mut matching = matching.iter().filter(|selector| selector.matches_code(code));
            let is_excluded = matching.clone().any(|selector| selector.excludes);
            matching.next().map(|selector| selector.filter).or(by_default).filter(|_| !is_excluded)
        };
        let kinds = [2, 3].into_iter().flat_map(|format_version| Purpose::ALL.map(|purpose| (format_version, purpose)));
        kinds.filter_map(|kind| Some((kind, filter(kind)?))).collect()
    }
}

impl Route {
    /// `None` if such records are not wanted.
    pub fn filter(&self, format_version: u8, purpose: Purpose) -> Option<Filter> {
        self.filters.iter().find(|(kind, _)| *kind == (format_version, purpose)).map(|(_, filter)| *filter)
    }
}
