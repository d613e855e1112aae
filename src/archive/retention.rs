//! Deleting what rules say has expired, by a clock that does not jump.

use std::collections::HashSet;
use std::time::Duration;

use super::Archive;
use crate::model::{Day, Error, Finding, NANOS_PER_DAY, Pattern, Report, Result, Stream, StreamId, Time, Window};

const STATE_NAME: &str = "retention";
/// How far the system's clock may be from the expected time and still be believed.
const TRUSTED_STEP_NANOS: i64 = NANOS_PER_DAY;

/// How long some streams are kept: a `[[retention]]` table of the configuration.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(try_from = "RuleText")]
pub struct Rule {
    streams: Pattern,
    /// `None` is for ever.
    keep_days: Option<u32>,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleText {
    streams: String,
    keep_days: toml::Value,
}

impl TryFrom<RuleText> for Rule {
    type Error = Error;

    fn try_from(RuleText { streams, keep_days }: RuleText) -> Result<Self> {
        let keep_days = match keep_days {
            toml::Value::Integer(days @ 1..=100_000) => Some(days as u32),
            toml::Value::String(word) if word == "forever" => None,
            _ => return Err(Error::invalid("keep_days must be a number from 1 to 100000, or \"forever\"")),
        };
        Ok(Self { streams: streams.parse()?, keep_days })
    }
}

impl Rule {
    /// What has expired of `stream`, by the first rule that selects it. Only whole days expire.
    pub fn expired(rules: &[Self], stream: &Stream, today: Day) -> Option<Window> {
        let keep_days = rules.iter().find(|rule| rule.streams.matches(stream))?.keep_days?;
        Some(Window::new(Time::MIN, today.start().plus_nanos(-i64::from(keep_days) * NANOS_PER_DAY)))
    }
}

impl Archive {
    /// The time by which data expires, `elapsed` after the last call, or after the start if there was none.
    ///
    /// It is the system's if that is about what was expected, or is `trusted`. Otherwise it goes on from the time that
    /// was saved, so that a wrong clock deletes nothing early. With none saved, the newest data is what is expected.
    pub(crate) fn retention_time(&self, elapsed: Duration, trusted: bool) -> Result<Time> {
        let now = self.open_engine()?.now();
        let saved = if trusted { Some(now) } else { self.saved_retention_time()? };
        let expected = match saved {
            Some(saved) => saved.plus_nanos(elapsed.as_nanos().try_into().unwrap_or(0)),
            None => self.streams(&Pattern::all())?.iter().map(|info| info.last).max().map_or(now, |last| last.min(now)),
        };
        let time = if now.nanos_since(expected).saturating_abs() <= TRUSTED_STEP_NANOS { now } else { expected };
        self.save_state(STATE_NAME, &time.nanos().to_le_bytes())?;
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
            .load_state(STATE_NAME)?
            .and_then(|bytes| Some(Time::from_nanos(i64::from_le_bytes(*bytes.first_chunk()?)))))
    }

    /// Deletes what has expired.
    pub(crate) fn expire(&self, rules: &[Rule], today: Day) -> Result<Report> {
        let (mut report, engine) = (Report::default(), self.open_engine()?);
        for rule in rules.iter().filter(|rule| rule.keep_days.is_some()) {
            let own = |stream: &Stream| Rule::expired(std::slice::from_ref(rule), stream, today);
            let (mut due, mut window) = (HashSet::<StreamId>::new(), None);
            for info in self.streams(&rule.streams)? {
                let expired = Rule::expired(rules, &info.stream, today).filter(|window| window.contains(info.first));
                if info.stream.id().is_timeless() || expired.is_none() || expired != own(&info.stream) {
                    continue;
                }
                // Damage may hide the label by which an earlier rule would keep the stream.
                if let Some(problem) = info.problems.first().filter(|_| info.stream.may_lack_label()) {
                    let problem = format!("{} is kept until this is put right: {problem}", info.stream);
                    report.findings.push(Finding { path: engine.root.clone(), problem, ..Finding::default() });
                } else {
                    due.insert(info.stream.id());
                    window = expired;
                }
            }
            let Some(window) = window else { continue };
            let part = engine.purge_chosen(&rule.streams, window, |id| due.contains(&id))?;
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
    use crate::archive::{Options, Rig};
    use crate::model::Points;

    const HOUR: Duration = Duration::from_secs(3600);

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    fn open_at(directory: &tempfile::TempDir, now: &str) -> Archive {
        let now = time(now);
        let rig = Rig { threads: false, clock: Arc::new(move || now), ..Rig::default() };
        Archive::open_rigged(directory, Options::default(), rig).unwrap()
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
