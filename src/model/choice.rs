//! Which of an archive's streams a pattern means, where its text can be read in more than one way.

use std::collections::BTreeSet;

use super::pattern_parts::{CodeLists, List, has_escape};
use super::{Error, Pattern, Result, Stream, StreamId, StreamInfo};

type Ids = BTreeSet<StreamId>;

/// Why a pattern has more than one meaning. The texts name no stream, since a client may not see them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ambiguity {
    /// As in `meter.gas,meter.water,meter.power`.
    #[error("with three dots, its commas may list names or a channel's codes; give the streams one at a time")]
    NamesOrCodes,
    /// As in `cpu,host=*`.
    #[error(r"its commas may make a list or belong to a name; write \, within a name, or give the parts one at a time")]
    ListOrName,
    /// As in `plant\*`.
    #[error(r"a backslash may be an escape or belong to a name; write \\ within a name, or give the UUIDs")]
    Backslash,
    /// There is a stream that is called `*`.
    #[error(r"* is also the name of a stream; write \* for that one, or ** for all")]
    Star,
    /// The stream that has the whole text for its name may lie in a part of the archive that cannot be read.
    #[error("it may be one name, of a stream whose files are out of reach; give the parts one at a time")]
    OutOfReach,
    /// A year from another archive has brought a name that was taken.
    #[error("several streams have that name; give the UUID or the codes")]
    SharedName,
}

/// What a pattern selects among some streams. Each set holds the one before it.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// The streams that it means however it is read.
    pub certain: Ids,
    /// The streams that a listing or an export takes.
    pub listed: Ids,
    /// The streams that its writer may have had in mind.
    pub possible: Ids,
    /// Set if nothing may be deleted by it.
    pub ambiguity: Option<Ambiguity>,
    /// The parts of its list that match no stream.
    pub unmatched: Vec<String>,
}

/// What the parts of a list have matched.
struct Hits {
    named: Ids,
    all: Ids,
    /// Matched by the wildcards of a part that is a stream's name, and so selects only that.
    passed_over: Ids,
    /// By the number of the part.
    is_matched: Vec<bool>,
}

impl Hits {
    fn of(list: &List, streams: &[&Stream]) -> Self {
        let (mut named, mut is_name) = (Ids::new(), vec![false; list.parts.len()]);
        for stream in streams {
            // Whoever may write one stream must not be able to hide all others from `*`.
            for number in
                list.naming_any(stream).filter(|number| list.parts.get(*number).is_some_and(|part| &*part.text != "*"))
            {
                named.insert(stream.id());
                mark(&mut is_name, number);
            }
        }
        let (mut all, mut passed_over, mut is_matched) = (named.clone(), Ids::new(), is_name.clone());
        for stream in streams {
            list.any_wildcard(stream, |number| {
                mark(&mut is_matched, number);
                if is_name.get(number) == Some(&true) { &mut passed_over } else { &mut all }.insert(stream.id());
                false
            });
        }
        Self { named, all, passed_over, is_matched }
    }

    fn into_choice(self, list: &List) -> Choice {
        let unmatched = unmarked(list.parts.iter().map(|part| &*part.text), &self.is_matched);
        Choice { possible: &self.all | &self.passed_over, unmatched, ..Choice::of(self.all) }
    }
}

fn mark(marks: &mut [bool], number: usize) {
    if let Some(mark) = marks.get_mut(number) {
        *mark = true;
    }
}

fn unmarked<'a>(parts: impl Iterator<Item = &'a str>, marks: &[bool]) -> Vec<String> {
    parts.zip(marks).filter(|(_, is_marked)| !**is_marked).map(|(part, _)| part.to_owned()).collect()
}

fn is_channel(id: &StreamId) -> bool {
    matches!(id, StreamId::Channel(_))
}

impl Choice {
    fn of(ids: Ids) -> Self {
        Self { certain: ids.clone(), listed: ids.clone(), possible: ids, ..Self::default() }
    }

    fn of_codes(codes: &CodeLists, streams: &[&Stream]) -> Self {
        let ids: Ids = streams.iter().map(|stream| stream.id()).filter(|id| codes.matches(*id)).collect();
        let mut is_matched = vec![false; codes.parts.len()];
        for id in &ids {
            if let StreamId::Channel(channel) = id {
                codes.matching(channel).flatten().for_each(|number| mark(&mut is_matched, number));
            }
        }
        Self { unmatched: unmarked(codes.parts.iter().map(|part| &**part), &is_matched), ..Self::of(ids) }
    }

    /// Takes in another reading of the same text.
    fn or(self, other: Self, ambiguity: Ambiguity) -> Self {
        let possible = &self.possible | &other.possible;
        if other.listed.is_empty() || other.listed == self.listed {
            return Self { possible, ..self };
        }
        if self.listed.is_empty() && self.ambiguity.is_none() {
            return Self { possible, ..other };
        }
        let (certain, listed) = (&self.certain & &other.certain, &self.listed | &other.listed);
        Self { certain, listed, possible, ambiguity: Some(ambiguity), unmatched: Vec::new() }
    }

    /// Takes in the reading as lists of codes. `named` are the streams that the list of names gives outright.
    fn or_codes(mut self, named: &Ids, codes: Self) -> Self {
        let is_whole_list = self.unmatched.is_empty();
        // Cut at its commas, `IU.ANMO.0*,10.BHZ` would take in every channel of a location by chance.
        let is_by_chance = |id: &StreamId| is_channel(id) && !named.contains(id);
        if codes.listed.is_empty() {
            if !is_whole_list && self.listed != *named {
                self.listed.retain(|id| !is_by_chance(id));
                (self.certain, self.ambiguity) = (&self.certain & named, Some(Ambiguity::NamesOrCodes));
            }
            return self;
        }
        if self.listed.difference(&codes.listed).all(|id| !is_whole_list && is_by_chance(id)) {
            return codes;
        }
        let mut both = self.or(codes.clone(), Ambiguity::NamesOrCodes);
        both.listed.retain(|id| !is_by_chance(id) || codes.listed.contains(id));
        both
    }

    /// Names the first parts of the list that match no stream, if there are any.
    pub fn unmatched_parts(&self) -> Option<String> {
        const MOST_TOLD: usize = 10;
        let told: Vec<_> = self.unmatched.iter().take(MOST_TOLD).map(|part| format!("\"{part:.200}\"")).collect();
        let told = told.join(", ");
        match self.unmatched.len() {
            0 => None,
            1 => Some(format!("a part that matches no stream: {told}")),
            2..=MOST_TOLD => Some(format!("parts that match no stream: {told}")),
            count => Some(format!("parts that match no stream: {told} and {} more", count - MOST_TOLD)),
        }
    }

    /// The streams to delete from, if `pattern` has just one meaning.
    pub fn for_deletion(self, pattern: &Pattern) -> Result<Ids> {
        match self.ambiguity {
            None => Ok(self.listed),
            Some(why) => {
                Err(Error::invalid(format!("nothing is deleted, because \"{pattern:.200}\" is unclear: {why}")))
            }
        }
    }
}

impl Pattern {
    /// What it selects of `streams`, which must include all that any of its readings matches.
    ///
    /// A name that exists selects only itself. Otherwise each reading counts that matches a stream.
    ///
    /// Unstable: it may change or go in any release.
    #[doc(hidden)]
    pub fn choose(&self, streams: &[StreamInfo]) -> Choice {
        // A name that was asked for is listed with its problems, although nothing may be stored under it.
        let (found, unseen): (Vec<_>, Vec<_>) = streams.iter().partition(|info| info.files > 0 || info.records > 0);
        let [found, unseen] = [found, unseen].map(|all| Vec::from_iter(all.into_iter().map(|info| &info.stream)));
        self.choose_among(&found, &unseen)
    }

    /// Like [`Pattern::choose`], among streams that are `found` to have data, and `unseen` ones that may have some.
    pub(crate) fn choose_among(&self, found: &[&Stream], unseen: &[&Stream]) -> Choice {
        let called = |id| found.iter().filter(move |stream| stream.ids().any(|known| known == id));
        let has = |streams: &[&Stream], id| streams.iter().any(|stream| stream.id() == id);
        let mut choice = self.choose_by_readings(found);
        match self.readings().name {
            Some(name) if has(found, name) && self.is_star() => choice.ambiguity = Some(Ambiguity::Star),
            Some(name) if called(name).next().is_some() => {
                let ids: Ids = called(name).map(|stream| stream.id()).collect();
                choice = Choice { possible: &choice.possible | &ids, ..Choice::of(ids) };
                return self.doubt_shared_names(found, choice);
            }
            Some(name) if has(unseen, name) && !choice.unmatched.is_empty() && !choice.listed.is_empty() => {
                (choice.certain, choice.ambiguity) = (Ids::new(), Some(Ambiguity::OutOfReach));
            }
            _ => {}
        }
        for stream in unseen.iter().filter(|stream| self.may_select(stream)) {
            choice.listed.insert(stream.id());
            choice.possible.insert(stream.id());
        }
        self.doubt_shared_names(found, choice)
    }

    fn doubt_shared_names(&self, streams: &[&Stream], mut choice: Choice) -> Choice {
        let (mut seen, ids) = (Ids::new(), streams.iter().flat_map(|stream| stream.ids()));
        if !self.is_fixed() && ids.filter(|id| self.names(*id)).any(|id| !seen.insert(id)) {
            (choice.certain, choice.ambiguity) = (Ids::new(), Some(Ambiguity::SharedName));
        }
        choice
    }

    fn choose_by_readings(&self, streams: &[&Stream]) -> Choice {
        let readings = self.readings();
        if let Some(ids) = &readings.fixed {
            return Choice::of(streams.iter().map(|stream| stream.id()).filter(|id| ids.contains(id)).collect());
        }
        let hits = Hits::of(&readings.list, streams);
        let named = hits.named.clone();
        let mut choice = hits.into_choice(&readings.list);
        if let Some(list) = &readings.unescaped {
            // A backslash is a letter only where a stream has it in that place.
            let hits = Hits::of(list, streams);
            let mut matched = list.parts.iter().zip(&hits.is_matched).filter(|(_, is_matched)| **is_matched);
            if matched.any(|(part, _)| has_escape(&part.text) || part.text.ends_with('\\')) {
                let plain = hits.into_choice(list);
                choice =
                    if choice.listed.is_subset(&plain.listed) { plain } else { choice.or(plain, Ambiguity::Backslash) };
            }
        }
        if let Some(codes) = &readings.codes {
            choice = choice.or_codes(&named, Choice::of_codes(codes, streams));
        }
        match &readings.whole {
            Some(whole) => choice.or(Hits::of(whole, streams).into_choice(whole), Ambiguity::ListOrName),
            None => choice,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Time;

    fn info(name: &str, files: u64) -> StreamInfo {
        let (stream, time) = (name.parse().unwrap(), Time::default());
        StreamInfo { first: time, last: time, files, ..StreamInfo::empty(stream) }
    }

    /// The listed streams, with `!` after them if a deletion is refused. Names are separated by blanks.
    fn chosen(pattern: &str, names: &str) -> String {
        let streams: Vec<_> = names.split(' ').map(|name| info(name, 1)).collect();
        let choice = pattern.parse::<Pattern>().unwrap().choose(&streams);
        assert!(choice.certain.is_subset(&choice.listed) && choice.listed.is_subset(&choice.possible), "{pattern}");
        let is_listed = |name: &&str| choice.listed.contains(&name.parse::<Stream>().unwrap().id());
        names.split(' ').filter(is_listed).chain(choice.ambiguity.map(|_| "!")).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn assert_chosen(cases: &[(&str, &str, &str)]) {
        for (pattern, names, expected) in cases {
            assert_eq!(chosen(pattern, names), *expected, "{pattern} among {names}");
        }
    }

    #[test]
    fn a_name_that_exists_selects_only_itself() {
        assert_chosen(&[
            ("cpu,host=a", "cpu host=a cpu,host=a", "cpu,host=a"),
            ("cpu,host=a", "cpu host=a", "cpu host=a"),
            ("a*", "a* ab", "a*"),
            ("a**", "a* ab", "a* ab"),
            ("why?,b", "why? whys b", "why? b"),
            ("a.b,c.d.e", "a.b,c.d.e a.b.d.e a.b", "a.b,c.d.e"),
            ("*", "* a", "* a !"),
            ("**", "* a", "* a"),
        ]);
    }

    #[test]
    fn commas_that_may_belong_to_a_name_with_wildcards_forbid_a_deletion() {
        assert_chosen(&[
            ("cpu,host=*", "cpu,host=a cpu,host=b mem", "cpu,host=a cpu,host=b"),
            ("cpu,host=*", "cpu cpu,host=a", "cpu cpu,host=a !"),
            (r"cpu\,host=*", "cpu cpu,host=a host=b", "cpu,host=a"),
        ]);
    }

    #[test]
    fn three_dots_list_names_or_codes_by_what_there_is() {
        let meters = "m.gas,m.water,m.power";
        assert_chosen(&[
            (meters, "m.gas m.water m.power m.oil", "m.gas m.water m.power"),
            (meters, "m.gas", "m.gas"),
            (meters, "m.gas.water.power", "m.gas.water.power"),
            (meters, "m.gas m.gas.water.power", "m.gas m.gas.water.power !"),
            ("II,IU.A.00.BHZ", "II.A.00.BHZ IU.A.00.BHZ IU.B.00.BHZ", "II.A.00.BHZ IU.A.00.BHZ"),
            ("IU.A.0*,10.BHZ", "IU.A.00.BHZ IU.A.00.LHZ", "IU.A.00.BHZ"),
            ("IU.A.0*,10.BHZ", "IU.A.00.LHZ", "!"),
            ("G*,IU.A.00.BHZ", "GE.A.00.BHZ GE.B.00.BHZ IU.A.00.BHZ", "GE.A.00.BHZ IU.A.00.BHZ !"),
            ("IU.A.00.BHZ,L*", "Lab/door", "Lab/door !"),
            ("XX.A*,YY.B*,ZZ.C*", "XX.A..Z YY.B..Z ZZ.C..Z ZZ.D..Z", "XX.A..Z YY.B..Z ZZ.C..Z"),
            ("temperature.a*,b.c.d", "temperature.a1", "temperature.a1"),
        ]);
    }

    #[test]
    fn a_backslash_escapes_unless_a_stream_has_it_there() {
        assert_chosen(&[
            (r"cpu\,host=a", "cpu host=a", ""),
            (r"cpu\,host=a,mem", "cpu host=a cpu,host=a mem", "cpu,host=a mem"),
            (r"a\*", "a* ab", "a*"),
            (r"\*", "* a", "*"),
            (r"plant\*", r"plant\a plant\b plants", r"plant\a plant\b"),
            (r"plant\a?", r"plant\a1 planta1", r"plant\a1"),
            (r"\\host\*", r"\\host\a", r"\\host\a"),
            (r"c:\,d", r"c:\ d", r"c:\ d"),
            (r"plant\*", r"plant\a plant*", r"plant\a plant* !"),
            (r"plant\\*", r"plant\a plant*", r"plant\a"),
        ]);
    }

    #[test]
    fn parts_and_codes_that_match_nothing_are_told() {
        let unmatched = |pattern: &str| {
            pattern.parse::<Pattern>().unwrap().choose(&[info("a", 1), info("IU.A.00.BHZ", 1)]).unmatched
        };
        assert_eq!(unmatched("a, b,c*,I*,b"), ["b", "c*"]);
        assert_eq!(unmatched("IU.A.00,20.BHZ,LH?"), ["20", "LH?"]);
    }

    #[test]
    fn a_name_that_may_be_out_of_reach_is_not_taken_for_a_list() {
        let pattern: Pattern = "cpu,host=a".parse().unwrap();
        let choice = |files| pattern.choose(&[info("cpu", 1), info("host=a", files), info("cpu,host=a", 0)]);
        assert_eq!([choice(0).ambiguity, choice(1).ambiguity], [Some(Ambiguity::OutOfReach), None]);
    }
}
