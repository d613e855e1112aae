//! Finding the station of a request that a channel belongs to, however many stations there are.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::request::{Request, Route, Station};
use super::wire::{Version, station_id};
use crate::model::Channel;
use crate::server::limits::matching::Cost;

/// The selectors of a named station are tried on its own channels only, so this many count as one try.
const NAMED_SELECTORS_PER_TRY: usize = 16;

/// A request with an index of its stations.
pub struct Router {
    pub version: Version,
    stations: Vec<Station>,
    /// The positions of the stations that are named outright, sorted by their patterns.
    named: Vec<usize>,
    /// The positions of the others.
    wildcards: Vec<usize>,
    /// Of the wanted channels so far.
    routes: Mutex<HashMap<Channel, Arc<Route>>>,
}

impl Router {
    pub fn new(Request { version, stations, .. }: Request) -> Self {
        let (wildcards, mut named): (Vec<_>, Vec<_>) =
            (0..stations.len()).partition(|position| stations.get(*position).is_some_and(Station::is_wildcard));
        named.sort_by_key(|position| letters(&stations, *position));
        Self { version, stations, named, wildcards, routes: Mutex::default() }
    }

    /// Of routing a channel for the first time, at worst.
    pub fn cost(&self) -> Cost {
        let tries = |positions: &[usize]| self.at(positions).map(|station| 1 + station.selectors.len()).sum::<usize>();
        let same_names =
            self.named.chunk_by(|one, next| letters(&self.stations, *one) == letters(&self.stations, *next));
        Cost(tries(&self.wildcards) + same_names.map(tries).max().unwrap_or(0) / NAMED_SELECTORS_PER_TRY)
    }

    /// `None` if nothing of the channel is wanted. For a channel that is wanted, only the first call is costly.
    pub fn route(&self, channel: Channel) -> Option<Arc<Route>> {
        let known = self.routes.lock().get(&channel).cloned();
        known.or_else(|| {
            let route = Arc::new(self.find(channel)?);
            self.routes.lock().insert(channel, Arc::clone(&route));
            Some(route)
        })
    }

    fn find(&self, channel: Channel) -> Option<Route> {
        let id = station_id(channel);
        let name: Vec<char> = id.chars().collect();
        let mut positions = self.named_as(&name).to_vec();
        // Codes may have underscores of their own, and `*_STA` can begin at any of them.
        for (start, _) in name.iter().enumerate().filter(|(_, letter)| **letter == '_') {
            positions.extend(self.named_as(&[&['*'], name.split_at(start).1].concat()));
        }
        let matches = |position: &&usize| self.stations.get(**position).is_some_and(|one| one.pattern.matches(&id));
        positions.extend(self.wildcards.iter().filter(matches));
        positions.sort_unstable();
        // In version 4 a station belongs to the first pattern that it matches. Older clients may name it twice.
        let tries = if self.version == Version::V4 { 1 } else { usize::MAX };
        self.at(&positions).take(tries).find_map(|station| station.route(channel, &id, self.version))
    }

    /// The positions of the stations with just this pattern.
    fn named_as(&self, pattern: &[char]) -> &[usize] {
        let first = self.named.partition_point(|position| letters(&self.stations, *position) < pattern);
        let (_, rest) = self.named.split_at(first);
        rest.split_at(rest.partition_point(|position| letters(&self.stations, *position) == pattern)).0
    }

    fn at(&self, positions: &[usize]) -> impl Iterator<Item = &Station> {
        positions.iter().filter_map(|position| self.stations.get(*position))
    }
}

fn letters(stations: &[Station], position: usize) -> &[char] {
    stations.get(position).map_or(&[], |station| station.pattern.pattern_chars())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use wildmatch::WildMatch;

    use super::*;
    use crate::archive::Interest;
    use crate::model::{Stamp, Window};

    fn router(patterns: &[String]) -> Router {
        let station = |(position, pattern): (i64, &String)| Station {
            pattern: WildMatch::new(pattern),
            selectors: Vec::new(),
            interest: Interest { window: Window::ALL, after: Stamp(position) },
        };
        Router::new(Request {
            version: Version::V4,
            stations: (0..).zip(patterns).map(station).collect(),
            dial_up: false,
        })
    }

    #[test]
    fn thousands_of_named_stations_are_cheap_and_wildcards_are_not() {
        let is_costly = |form: &str| {
            let patterns: Vec<_> = (0..5000).map(|number| form.replace('N', &number.to_string())).collect();
            router(&patterns).cost().is_high()
        };
        assert_eq!(["XX_SN", "*_SN", "XX_SN?", "XX_SAME"].map(is_costly), [false, false, true, true]);
    }

    proptest! {
        #[test]
        fn the_first_matching_station_is_found(
            patterns in prop::collection::vec("([*]|[AB_?]{0,2})_[AB_*]{0,2}", 0..30),
            network in "[AB_]{1,2}",
            station in "[AB_]{1,2}",
        ) {
            let id = format!("{network}_{station}");
            let expected = patterns.iter().position(|pattern| WildMatch::new(pattern).matches(&id));
            let route = router(&patterns).route(Channel::new(&network, &station, "", "BHZ").unwrap());
            prop_assert_eq!(route.map(|route| route.interest.after.0 as usize), expected);
        }
    }
}
