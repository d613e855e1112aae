//! Selecting streams by name.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::pattern_parts::{CodeLists, List, four_codes, has_escape, id_of_name};
use super::{Error, Result, Stream, StreamId};

/// A selection of streams.
///
/// `*` matches any text and `?` one character, in a stream's name or else its id; commas separate alternatives. With exactly three
/// dots a pattern also selects channels code by code, as in `IU.ANMO.00,--.BH?`, where `--` is the empty code.
///
/// An archive settles what the text leaves open. A name that exists there selects only itself, and `\,`, `\*`, `\?` and
/// `\\` stand for the second character, unless a stream has the backslash in its name. If two readings remain that select
/// different streams, a purge is refused.
#[derive(Clone)]
pub struct Pattern {
    text: Arc<str>,
    readings: Arc<Readings>,
}

/// What the text of a pattern may mean.
pub(super) struct Readings {
    /// The stream that has the whole text for its name.
    pub name: Option<StreamId>,
    /// The text cut at its commas, with escapes.
    pub list: List,
    /// The same with each backslash as a letter, if that differs.
    pub unescaped: Option<List>,
    /// The text with its commas as letters, if it has wildcards.
    pub whole: Option<List>,
    /// The text with its commas between codes.
    pub codes: Option<CodeLists>,
    /// The streams that were chosen already. No reading counts then.
    pub fixed: Option<BTreeSet<StreamId>>,
    /// The streams that any reading gives outright, sorted.
    named: Box<[StreamId]>,
}

impl Readings {
    fn none() -> Self {
        let list = List::split(",", false);
        Self { name: None, list, unescaped: None, whole: None, codes: None, fixed: None, named: Box::default() }
    }

    fn of(text: &str) -> Self {
        let has_commas = text.contains(',');
        let mut readings = Self {
            name: id_of_name(text),
            list: List::split(text, true),
            unescaped: has_escape(text).then(|| List::split(text, false)),
            whole: (has_commas && text.contains(['*', '?'])).then(|| List::whole(text)),
            codes: (has_commas && !text.contains(r"\,")).then(|| CodeLists::new(text)).flatten(),
            ..Self::none()
        };
        let parts = readings.lists().flat_map(|list| &list.parts);
        let named: BTreeSet<_> = parts.filter_map(|part| part.name).chain(readings.name).collect();
        readings.named = named.into_iter().collect();
        readings
    }

    fn lists(&self) -> impl Iterator<Item = &List> {
        [&self.list].into_iter().chain(&self.unescaped).chain(&self.whole)
    }
}

impl Pattern {
    const MAX_BYTES: usize = 64 * 1024;

    /// Every stream.
    pub fn all() -> Self {
        Self::new("*", Readings { list: List::whole("*"), ..Readings::none() })
    }

    /// Whether the text alone can select `stream`. Among the streams of an archive it may select fewer.
    ///
    /// Without a comma in the pattern, a backslash is a letter here.
    pub fn matches(&self, stream: &Stream) -> bool {
        self.unescaped_only().map_or_else(|| self.may_select(stream), |list| list.matches(stream))
    }

    /// For text that is known to be four lists of codes.
    pub(crate) fn of_codes(text: &str) -> Self {
        Self::new(text, Readings { codes: CodeLists::new(text), ..Readings::none() })
    }

    /// Selects just `ids`, whatever else is stored by now, and prints as before.
    pub(crate) fn fixed_to(&self, ids: BTreeSet<StreamId>) -> Self {
        let named = ids.iter().copied().collect();
        Self::new(&self.text, Readings { named, fixed: Some(ids), ..Readings::none() })
    }

    /// Whether the stream is given outright, by its id or its label.
    pub(crate) fn names(&self, id: StreamId) -> bool {
        match self.unescaped_only() {
            Some(list) => list.naming(id).next().is_some(),
            None => self.readings.named.binary_search(&id).is_ok(),
        }
    }

    /// Whether a stream without a label may be selected.
    pub(crate) fn matches_id(&self, id: StreamId) -> bool {
        self.may_select(&id.into())
    }

    /// Whether any reading takes `stream`.
    pub(crate) fn may_select(&self, stream: &Stream) -> bool {
        let readings = &*self.readings;
        (readings.fixed.as_ref()).map_or_else(
            || stream.ids().any(|id| readings.named.binary_search(&id).is_ok()),
            |ids| ids.contains(&stream.id()),
        ) || readings.codes.as_ref().is_some_and(|codes| codes.matches(stream.id()))
            || readings.lists().any(|list| list.any_wildcard(stream, |_| true))
    }

    /// The only streams that can match, if that is known without looking at the archive.
    pub(crate) fn candidates(&self) -> Option<&[StreamId]> {
        let readings = &*self.readings;
        (readings.codes.is_none() && !readings.lists().any(List::has_wildcards)).then_some(&readings.named)
    }

    /// Whether it comes from [`Pattern::fixed_to`].
    pub(crate) fn is_fixed(&self) -> bool {
        self.readings.fixed.is_some()
    }

    pub(crate) fn is_star(&self) -> bool {
        &*self.text == "*"
    }

    pub(super) fn readings(&self) -> &Readings {
        &self.readings
    }

    /// An access rule has no commas, and no archive to settle its meaning. Were `plant\*` to cover other streams than
    /// those under `plant\`, as a grant or as an exception, it would open them.
    fn unescaped_only(&self) -> Option<&List> {
        self.readings.unescaped.as_ref().filter(|_| !self.text.contains(','))
    }

    fn new(text: &str, readings: Readings) -> Self {
        Self { text: text.into(), readings: Arc::new(readings) }
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty() || text.len() > Self::MAX_BYTES {
            return Err(Error::invalid(format!("a stream pattern must be 1 to {} bytes", Self::MAX_BYTES)));
        }
        let lists_a_star = |codes: &&str| codes.contains(',') && codes.split(',').any(|code| code.trim() == "*");
        if four_codes(text).is_some_and(|codes| codes.iter().any(lists_a_star)) && !text.contains(r"\,") {
            return Err(Error::invalid(format!(
                "{text:?} is unclear: with three dots, commas list codes. Give all four, as in XX.*.*.*,YY.*.*.*"
            )));
        }
        Ok(Self::new(text, Readings::of(text)))
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pattern").field(&self.text).finish()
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

    #[test]
    fn a_long_list_keeps_each_meaning_once() {
        let pattern: Pattern =
            (1..300).map(|stars| format!("a{}b,c,", "*".repeat(stars))).collect::<String>().parse().unwrap();
        assert_eq!(pattern.readings.list.parts.len(), 2);
        assert!(pattern.matches(&"a-b".parse().unwrap()) && !pattern.matches(&"a-c".parse().unwrap()));
    }

    proptest::proptest! {
        /// These are the patterns of access rules.
        #[test]
        fn without_a_comma_only_wildcards_are_special(pattern in r"[aé\\*?\x01]{1,6}", name in r"[aé\\*?]{1,5}") {
            let regex = regex_lite::escape(&pattern.replace('*', "S").replace('?', "Q"));
            let regex = regex_lite::Regex::new(&format!("^{}$", regex.replace('S', ".*").replace('Q', "."))).unwrap();
            assert_eq!(selects(&pattern, &name), regex.is_match(&name));
            let id = name.parse::<Stream>().unwrap().id();
            assert_eq!(pattern.parse::<Pattern>().unwrap().names(id), pattern == name);
        }
    }
}
