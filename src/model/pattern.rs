//! Selecting streams by name.

use std::fmt;
use std::str::FromStr;

use wildmatch::WildMatch;

use super::{Channel, Error, Result, Stream, StreamId};

/// A selection of streams.
///
/// `*` matches any text and `?` one character, in a stream's label or else its id; commas separate alternatives. With exactly three
/// dots a pattern also selects channels code by code, as in `IU.ANMO.00,--.BH?`, where `--` is the empty code.
#[derive(Clone, Debug)]
pub struct Pattern {
    text: String,
    /// The streams that the text names outright, whole or as a list.
    named: Vec<StreamId>,
    whole_names: Vec<WildMatch>,
    by_code: Vec<[Vec<WildMatch>; 4]>,
}

impl Pattern {
    const MAX_BYTES: usize = 64 * 1024;

    /// Every stream.
    pub fn all() -> Self {
        Self::compile("*")
    }

    /// Whether `stream` is selected.
    pub fn matches(&self, stream: &Stream) -> bool {
        match stream.label() {
            Some(label) => self.names(stream.id()) || self.matches_name(label),
            None => self.matches_id(stream.id()),
        }
    }

    /// For text that is known to be four lists of codes.
    pub(crate) fn of_codes(text: &str) -> Self {
        Self::compile(text)
    }

    /// Whether the stream is given outright, by its id or its label.
    pub(crate) fn names(&self, id: StreamId) -> bool {
        self.named.contains(&id)
    }

    /// Whether a stream without a label is selected.
    pub(crate) fn matches_id(&self, id: StreamId) -> bool {
        let by_code = |channel: Channel| {
            self.by_code
                .iter()
                .any(|lists| lists.iter().zip(channel.codes()).all(|(list, code)| matches_code(list, code)))
        };
        self.names(id)
            || matches!(id, StreamId::Channel(channel) if by_code(channel))
            || self.matches_name(&id.to_string())
    }

    /// The only streams that can match, if that is known without looking at the archive.
    pub(crate) fn candidates(&self) -> Option<&[StreamId]> {
        let lists_codes = self.text.contains(',') && code_lists(&self.text).is_some();
        (!self.text.contains(['*', '?']) && !lists_codes).then_some(&self.named)
    }

    fn matches_name(&self, name: &str) -> bool {
        self.whole_names.iter().any(|pattern| pattern.matches(name))
    }

    fn compile(text: &str) -> Self {
        let mut alternatives = vec![text];
        // In `IU.ANMO.00,10.BH*` the commas list codes: `10.BH*` is no name of its own.
        if text.contains(',') && code_lists(text).is_none() {
            alternatives.extend(text.split(',').map(str::trim));
        }
        Self {
            text: text.to_owned(),
            named: alternatives.iter().filter_map(|name| name.parse().ok()).map(|named: Stream| named.id()).collect(),
            whole_names: alternatives.iter().map(|name| WildMatch::new(name)).collect(),
            by_code: alternatives.iter().filter_map(|name| code_lists(name)).collect(),
        }
    }
}

fn code_lists(text: &str) -> Option<[Vec<WildMatch>; 4]> {
    let list = |codes: &str| codes.split(',').map(|code| WildMatch::new(code.trim())).collect();
    // No code has a slash, as names often do.
    text.split('.').map(list).collect::<Vec<_>>().try_into().ok().filter(|_| !text.contains('/'))
}

/// An empty code also answers to `--`, and so to `??`.
fn matches_code(list: &[WildMatch], code: &str) -> bool {
    list.iter().any(|pattern| pattern.matches(code) || (code.is_empty() && pattern.matches(Channel::EMPTY_CODE)))
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty() || text.len() > Self::MAX_BYTES {
            return Err(Error::invalid(format!("a stream pattern must be 1 to {} bytes", Self::MAX_BYTES)));
        }
        let lists_a_star = |codes: &str| codes.contains(',') && codes.split(',').any(|code| code.trim() == "*");
        if text.split('.').any(lists_a_star) && code_lists(text).is_some() {
            return Err(Error::invalid(format!(
                "{text:?} is unclear: with three dots, commas list codes. Give all four, as in XX.*.*.*,YY.*.*.*"
            )));
        }
        Ok(Self::compile(text))
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selects(pattern: &str, stream: &str) -> bool {
        pattern.parse::<Pattern>().unwrap().matches(&stream.parse().unwrap())
    }

    #[test]
    fn every_code_takes_lists_and_wildcards() {
        assert!(selects("II,IU.AN*.00,10.BH?,LHZ", "IU.ANMO.10.BH1"));
        assert!(!selects("II,IU.AN*.00,10.BH?,LHZ", "IU.ANMO.20.BH1"));
        assert!(!Pattern::of_codes("*,IU.ANMO.00.BHZ").matches(&"IU.COLA.00.BHZ".parse().unwrap()));
    }

    #[test]
    fn a_list_of_names_with_three_dots_is_not_taken_for_codes() {
        assert!(selects("XX.*.*.*,boiler/*", "boiler/flow") && selects("XX.*.*.*,boiler/*", "XX.ONE..BHZ"));
        for unclear in ["XX.*,YY.*,ZZ.*", "XX.*.*.*,pump*", "*,IU.ANMO.00.BHZ"] {
            assert!(unclear.parse::<Pattern>().is_err(), "{unclear}");
        }
    }

    #[test]
    fn wildcards_do_not_reach_the_uuid_behind_a_label() {
        let id = "e843663b-af46-55bb-9183-4dfd19218670";
        assert_eq!([id, "e*", "*-*"].map(|pattern| selects(pattern, "boiler/temperature")), [true, false, false]);
        assert!(selects("e*", id));
    }

    #[test]
    fn an_empty_location_answers_to_dashes_and_wildcards() {
        for pattern in ["TA.109C..BHE", "TA.109C.--.BHE", "TA.109C.??.BHE", "TA.109C.*.BHE", "TA.109C.00,--.BHE"] {
            assert!(selects(pattern, "TA.109C..BHE"), "{pattern}");
        }
        assert!(!selects("IU.ANMO.--.BHZ", "IU.ANMO.00.BHZ"));
    }

    #[test]
    fn whole_names_can_be_listed() {
        assert!(selects("IU.ANMO.00.BHZ,TA.*.--.BHE", "TA.109C..BHE"));
        assert!(selects("boiler/*, mast/wind", "mast/wind"));
        assert!(selects("flow, litres", "flow, litres"));
        assert!(!selects("boiler/*", "mast/wind"));
    }

    #[test]
    fn a_name_selects_its_uuid_even_without_a_label() {
        let id = "boiler/temperature".parse::<Stream>().unwrap().id();
        assert!(selects("boiler/temperature", &id.to_string()));
    }
}
