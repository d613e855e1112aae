//! Deleting what rules say has expired, by a clock that does not jump.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::purge::Purger;
use crate::model::{
    Choice, Day, Error, NANOS_PER_DAY, NameRule, NameRuleKind, Pattern, Report, Result, Stream, StreamId, StreamInfo,
    Time, Window,
};

const STATE_NAME: &str = "retention";
/// How far the system's clock may be from the expected time and still be believed.
const TRUSTED_STEP_NANOS: i64 = NANOS_PER_DAY;

/// How long some streams are kept: a `[[retention]]` table of the configuration.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(try_from = "RuleText")]
pub struct Rule {
    patterns: Vec<Pattern>,
    /// `None` is for ever.
    keep_days: Option<u32>,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleText {
    streams: Patterns,
    keep_days: serde_json::Value,
}

#[derive(serde::Deserialize)]
#[serde(untagged, expecting = "streams must be a pattern, or a list of them")]
enum Patterns {
    One(String),
    Several(Vec<String>),
}

impl TryFrom<RuleText> for Rule {
    type Error = Error;

    fn try_from(RuleText { streams, keep_days }: RuleText) -> Result<Self> {
        let keep_days = match keep_days {
            _ if let Some(days @ 1..=100_000) = keep_days.as_u64() => Some(days as u32),
            serde_json::Value::String(word) if word == "forever" => None,
            _ => return Err(Error::invalid("keep_days must be a number from 1 to 100000, or \"forever\"")),
        };
        let texts = match streams {
            Patterns::One(text) => vec![text],
            Patterns::Several(texts) if texts.is_empty() => return Err(Error::invalid("streams lists no pattern")),
            Patterns::Several(texts) => texts,
        };
        // A stream that someone has called `*` must not change what the last rule means.
        let parse = |text: &String| if text == "*" { Ok(Pattern::all()) } else { text.parse() };
        Ok(Self { patterns: texts.iter().map(parse).collect::<Result<_>>()?, keep_days })
    }
}

/// What the rules delete on one day. The server and a dry run both go by it.
#[derive(Debug, Default)]
pub struct Expiry {
    /// In the order of the streams that were given.
    pub due: Vec<Expired>,
    /// About rules that match nothing or are unclear, and streams that are kept out of doubt.
    pub warnings: Vec<String>,
}

/// The part of a stream that has expired.
#[derive(Debug)]
pub struct Expired {
    pub stream: Stream,
    pub window: Window,
    /// The pattern of the rule that decides.
    pub pattern: Pattern,
}

/// What the rules so far say of a stream.
struct Verdict {
    /// The earliest end that any of them gives to what has expired.
    kept_from: Time,
    /// The position of the first pattern that surely means it, among those of all rules.
    decided_by: Option<usize>,
}

impl Rule {
    pub fn name_rule(&self) -> NameRule {
        let effect = self.keep_days.map_or("for ever".to_owned(), |days| format!("for {days} days"));
        NameRule {
            effect,
            streams: self.patterns.iter().map(Pattern::to_string).collect(),
            except: Vec::new(),
            kind: NameRuleKind::Retention,
            keep_days: self.keep_days,
        }
    }

    /// What has expired of `streams`, which must include all that any rule may match. Only whole days expire.
    ///
    /// The first rule that selects a stream wins. If a rule may or may not mean it, only what has expired either way goes.
    pub fn expiry(rules: &[Self], streams: &[StreamInfo], today: Day) -> Expiry {
        let (mut expiry, mut verdicts) = (Expiry::default(), BTreeMap::<StreamId, Verdict>::new());
        let mut patterns = Vec::new();
        for (number, rule) in (1..).zip(rules) {
            let kept_from =
                rule.keep_days.map_or(Time::MIN, |days| today.start().plus_nanos(-i64::from(days) * NANOS_PER_DAY));
            for pattern in &rule.patterns {
                let choice = pattern.choose(streams);
                let warnings = warnings_of(&choice).into_iter();
                expiry.warnings.extend(warnings.map(|warning| format!("rule {number}: \"{pattern:.200}\" {warning}")));
                // Were the stream of this name to go altogether, the rule would take the others tomorrow.
                let anchors = streams.iter().filter(|info| {
                    choice.ambiguity.is_none()
                        && choice.possible.len() > choice.certain.len()
                        && info.stream.ids().any(|id| pattern.names(id))
                });
                let newest_days: BTreeMap<_, _> =
                    anchors.map(|info| (info.stream.id(), info.last.day().start())).collect();
                for id in &choice.possible {
                    let verdict = verdicts.entry(*id).or_insert(Verdict { kept_from: Time::MAX, decided_by: None });
                    if verdict.decided_by.is_none() {
                        verdict.decided_by = choice.certain.contains(id).then_some(patterns.len());
                        let anchor = verdict.decided_by.and(newest_days.get(id).copied());
                        verdict.kept_from = verdict.kept_from.min(kept_from).min(anchor.unwrap_or(Time::MAX));
                    }
                }
                patterns.push(pattern);
            }
        }
        for info in streams.iter().filter(|info| !info.stream.id().is_timeless()) {
            let Some(Verdict { kept_from, decided_by }) = verdicts.get(&info.stream.id()) else { continue };
            let window = Window::new(Time::MIN, *kept_from);
            let pattern = decided_by.and_then(|position| patterns.get(position));
            let Some(pattern) = pattern.filter(|_| window.contains(info.first)) else { continue };
            // Damage may hide the label by which an earlier rule would keep the stream.
            match info.problems.first().filter(|_| info.stream.may_lack_label()) {
                Some(problem) => {
                    expiry.warnings.push(format!("{} is kept until this is put right: {problem}", info.stream))
                }
                None => expiry.due.push(Expired { stream: info.stream.clone(), window, pattern: (*pattern).clone() }),
            }
        }
        expiry
    }
}

/// Clauses that can follow a rule's pattern.
fn warnings_of(choice: &Choice) -> Vec<String> {
    const MEANWHILE: &str = "until then, what either meaning would keep is kept";
    if let Some(why) = choice.ambiguity {
        return vec![format!("is unclear: {why}, as in streams = [\"a\", \"b\"]; {MEANWHILE}")];
    }
    if choice.listed.is_empty() {
        return vec!["matches no stream".to_owned()];
    }
    let is_name_and_more = choice.certain.len() == choice.listed.len() && choice.possible.len() > choice.listed.len();
    let clash = is_name_and_more.then(|| {
        format!(
            "gives a stream by a name that also matches others as a pattern; write \\ before each , * and ? of the name; \
             {MEANWHILE}, and so is the newest day of that stream"
        )
    });
    clash.into_iter().chain(choice.unmatched_parts().map(|parts| format!("has {parts}"))).collect()
}

impl Purger {
    /// The time by which data expires, `elapsed` after the last call, or after the start if there was none.
    ///
    /// It is the system's if that is about what was expected, or is `trusted`. Otherwise it goes on from the time that
    /// was saved, so that a wrong clock deletes nothing early. With none saved, the newest data is what is expected.
    pub fn retention_time(&self, elapsed: Duration, trusted: bool) -> Result<Time> {
        let now = self.env.now();
        let saved = if trusted { Some(now) } else { self.saved_retention_time()? };
        let expected = match saved {
            Some(saved) => saved.plus_nanos(elapsed.as_nanos().try_into().unwrap_or(0)),
            None => self
                .reader
                .streams(&Pattern::all())?
                .iter()
                .map(|info| info.last)
                .max()
                .map_or(now, |last| last.min(now)),
        };
        let time = if now.nanos_since(expected).saturating_abs() <= TRUSTED_STEP_NANOS { now } else { expected };
        self.env.save_state(STATE_NAME, &time.nanos().to_le_bytes())?;
        if time != now {
            tracing::warn!(
                "retention doubts the clock, which says {now} where {time} was expected, and goes by the earlier; \
                 if the clock is right, start the server once with --trust-clock"
            );
        }
        Ok(time.min(now))
    }

    fn saved_retention_time(&self) -> Result<Option<Time>> {
        Ok(self
            .env
            .load_state(STATE_NAME)?
            .and_then(|bytes| Some(Time::from_nanos(i64::from_le_bytes(*bytes.first_chunk()?)))))
    }

    /// Deletes what has expired.
    pub fn expire(&self, rules: &[Rule], today: Day) -> Result<Report> {
        // A name that is lost may be the one by which a stream is kept.
        self.index.descriptions().failure().map_or(Ok(()), Err)?;
        // Rules that only give names need no walk of the tree.
        let named: Option<Vec<_>> = rules.iter().flat_map(|rule| &rule.patterns).map(Pattern::candidates).collect();
        let resolve = |id| self.index.descriptions().resolve(id);
        let scope = named
            .map_or(Pattern::all(), |ids| Pattern::all().fixed_to(ids.concat().into_iter().map(resolve).collect()));
        let Expiry { due, warnings } = Rule::expiry(rules, &self.reader.streams(&scope)?, today);
        warnings.iter().for_each(|warning| tracing::warn!("retention: {warning}"));

        let mut orders = BTreeMap::<_, (&Expired, BTreeSet<StreamId>)>::new();
        for expired in &due {
            let order = orders.entry((expired.window.end, expired.pattern.to_string()));
            order.or_insert((expired, BTreeSet::new())).1.insert(expired.stream.id());
        }
        let mut report = Report::default();
        for (Expired { pattern, window, .. }, ids) in orders.into_values() {
            if let Err(doubt) = self.reader.check_is_no_former_name(pattern, &ids) {
                tracing::warn!("retention: {doubt}");
                continue;
            }
            let part = self.purge(&pattern.fixed_to(ids), *window)?;
            (report.changed, report.records) = (report.changed + part.changed, report.records + part.records);
            report.findings.extend(part.findings);
        }
        Ok(report)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::archive::api::Archive;
    use crate::archive::env::{EnvOptions, Options};
    use crate::model::Points;

    const HOUR: Duration = Duration::from_secs(3600);

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    fn open_at(directory: &tempfile::TempDir, now: &str) -> Archive {
        let now = time(now);
        let env_options = EnvOptions { threads: false, clock: Arc::new(move || now), ..EnvOptions::default() };
        Archive::open_in(directory, Options::default(), env_options).unwrap()
    }

    fn rule(streams: &str, keep_days: &str) -> Result<Rule, toml::de::Error> {
        toml::from_str(&format!("streams = {streams:?}\nkeep_days = {keep_days}"))
    }

    fn put(archive: &Archive, stream: &str, times: &[&str]) {
        archive.put(&stream.parse().unwrap(), times.iter().map(|text| (time(text), 1.0)).collect::<Points>()).unwrap();
    }

    #[test]
    fn first_matching_rule_wins_and_only_whole_days_expire() {
        let directory = tempfile::tempdir().unwrap();
        let archive = open_at(&directory, "2024-03-10T18:00:00Z");
        for stream in ["a/kept", "a/long", "a/short", "unruled"] {
            put(&archive, stream, &["2023-01-01", "2024-03-01", "2024-03-07T23:59:59Z", "2024-03-08"]);
        }
        let rules = [("a/kept", "'forever'"), ("a/long", "30"), ("a/*", "2"), ("a/short", "1")];
        let rules = rules.map(|(streams, days)| rule(streams, days).unwrap());
        assert_eq!(archive.expire(&rules, time("2024-03-10").day()).unwrap().records, 4);
        let left: Vec<_> = archive.streams(&Pattern::all()).unwrap().iter().map(|info| info.first).collect();
        assert_eq!(left, ["2023-01-01", "2024-03-01", "2024-03-08", "2023-01-01"].map(time));
    }

    /// How many of its three points each stream has after the rules were applied twice.
    fn left_by(rules: &[(&str, &str)], streams: &[&str]) -> Vec<u64> {
        let directory = tempfile::tempdir().unwrap();
        let archive = open_at(&directory, "2024-03-10");
        streams.iter().for_each(|stream| put(&archive, stream, &["2023-01-01", "2024-02-01", "2024-03-01"]));
        let rules: Vec<_> = rules.iter().map(|(streams, days)| rule(streams, days).unwrap()).collect();
        (0..2).for_each(|_| drop(archive.expire(&rules, time("2024-03-10").day()).unwrap()));
        let records = |name: &&str| archive.info(name.parse::<Stream>().unwrap().id()).unwrap();
        streams.iter().map(|name| records(name).map_or(0, |info| info.records)).collect()
    }

    #[test]
    fn an_unclear_rule_deletes_only_what_each_of_its_meanings_would() {
        let (meters, streams) = ("m.gas,m.water,m.power", ["m.gas", "m.gas.water.power", "other"]);
        assert_eq!(left_by(&[(meters, "'forever'"), ("*", "1")], &streams), [3, 3, 0]);
        assert_eq!(left_by(&[(meters, "1"), ("*", "90")], &streams), [2, 2, 2]);
        assert_eq!(left_by(&[(meters, "1")], &streams), [3, 3, 3]);
        assert_eq!(left_by(&[("X.A*,Y.B*,Z.C*", "'forever'"), ("*", "1")], &["X.A..Z", "X.B..Z"]), [3, 0]);
    }

    #[test]
    fn a_rule_does_not_change_its_meaning_when_a_name_comes_or_goes() {
        let streams = ["cpu", "cpu,host=a"];
        assert_eq!(left_by(&[("cpu,host=a", "1")], &streams), [3, 1]);
        assert_eq!(left_by(&[(r"cpu\,host=a", "1")], &streams), [3, 0]);
        assert_eq!(left_by(&[("a,b", "'forever'"), ("*", "1")], &["a", "b", "a,b", "*", "c"]), [3, 3, 3, 0, 0]);
    }

    #[test]
    fn rule_that_would_keep_nothing_is_refused() {
        for days in ["0", "-1", "1.5", "'always'", "100001"] {
            assert!(rule("*", days).unwrap_err().to_string().contains("keep_days must be"), "{days}");
        }
    }

    #[test]
    fn clock_that_jumps_is_not_followed_until_it_is_trusted() {
        let directory = tempfile::tempdir().unwrap();
        put(&open_at(&directory, "2024-03-10"), "a", &["2024-03-10"]);
        for (clock, trusted, expected) in [
            ("2040-01-01", false, "2024-03-10"),
            ("2040-01-01", false, "2024-03-10T01:00:00Z"),
            ("2024-03-11", false, "2024-03-11"),
            ("1970-01-01", false, "1970-01-01"),
            ("2024-03-12", false, "2024-03-12"),
            ("2024-03-15", false, "2024-03-12T01:00:00Z"),
            ("2024-03-15", true, "2024-03-15"),
            ("2024-03-16", false, "2024-03-16"),
        ] {
            assert_eq!(open_at(&directory, clock).retention_time(HOUR, trusted).unwrap(), time(expected), "{clock}");
        }
    }
}
