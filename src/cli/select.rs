//! Choosing streams and times.

use std::collections::BTreeSet;

use anyhow::bail;
use clap::error::ErrorKind;

use super::output::tell;
use super::store::Store;
use crate::model::{Choice, Pattern, Result, Stream, StreamId, StreamInfo, TagFilter, Time, TypedTime, Window};

/// The flags that limit a subcommand to a stretch of time.
#[derive(Debug, clap::Args)]
pub(super) struct Times {
    /// The first instant: 2024-05-01, 2024-05-01T12:00:00Z, 2024.122, @SECONDS, now or now-1h
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    start: Option<TypedTime>,

    /// The first instant that is left out
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    end: Option<TypedTime>,
}

/// The flag that chooses streams by their tags.
#[derive(Debug, clap::Args)]
pub(super) struct Tags {
    /// Only streams with this tag, or with != those without it; the value may have * and ?; may be repeated
    #[arg(id = "where", long = "where", value_name = "KEY=VALUE")]
    filters: Vec<TagFilter>,
}

impl Tags {
    pub fn keep_in(&self, streams: &mut Vec<StreamInfo>) {
        // The first tells where the listing could not look.
        let unsearched = streams.first().map(|info| info.unsearched_years.clone()).unwrap_or_default();
        streams.retain(|info| self.filters.iter().all(|filter| filter.matches(&info.stream, &info.description)));
        streams.iter_mut().take(1).for_each(|first| first.unsearched_years.clone_from(&unsearched));
    }

    /// Like [`matching`], for those with these tags.
    pub fn matching(&self, store: &mut dyn Store, pattern: &Pattern) -> anyhow::Result<Vec<StreamInfo>> {
        let mut streams = matching(store, pattern)?;
        self.keep_in(&mut streams);
        if streams.is_empty() {
            bail!("no stream of \"{pattern}\" has these tags; \"riffstore streams\" shows the tags");
        }
        Ok(streams)
    }
}

/// A time that has two readings was given to a command that deletes or changes data. That is bad usage.
#[derive(Debug, thiserror::Error)]
#[error("nothing is changed, because {0}")]
pub(super) struct DoubtfulTime(String);

impl Times {
    pub fn new(start: Option<TypedTime>, end: Option<TypedTime>) -> Self {
        Self { start, end }
    }

    /// The window of a command that only reads, with a warning of each number that spells a date.
    pub fn window_to_read(&self) -> Window {
        self.doubts().for_each(|(_, doubt)| tell(format_args!("warning: {doubt}")));
        self.window()
    }

    /// Exits with a usage error if the window is reversed.
    pub fn window(&self) -> Window {
        let (start, end) = (self.start.map_or(Time::MIN, TypedTime::time), self.end.map_or(Time::MAX, TypedTime::time));
        if end < start {
            clap::Error::raw(ErrorKind::ValueValidation, format!("the end, {end}, is before the start, {start}\n"))
                .exit();
        }
        Window::new(start, end)
    }

    pub fn has_doubt(&self) -> bool {
        self.doubts().next().is_some()
    }

    /// Refuses a number that spells a date, unless the streams in question have data in the year that it gives as seconds.
    pub fn check_for_change(&self, mut have_data: impl FnMut(Window) -> Result<bool>) -> anyhow::Result<()> {
        for (time, doubt) in self.doubts() {
            if !have_data(time.year())? {
                bail!(DoubtfulTime(doubt));
            }
        }
        Ok(())
    }

    fn doubts(&self) -> impl Iterator<Item = (TypedTime, String)> {
        let flags = [("--start", self.start), ("--end", self.end)].into_iter();
        flags.filter_map(|(flag, time)| Some((time?, format!("{flag} {}", time?.doubt()?))))
    }
}

/// The streams that `pattern` selects. None at all is an error, since it is most likely a typing mistake.
pub(super) fn matching(store: &mut dyn Store, pattern: &Pattern) -> anyhow::Result<Vec<StreamInfo>> {
    let streams = store.streams(pattern)?;
    check_choice(pattern, &pattern.choose(&streams))?;
    Ok(streams)
}

/// Fails if nothing is selected, and otherwise tells what may surprise.
pub(super) fn check_choice(pattern: &Pattern, choice: &Choice) -> anyhow::Result<()> {
    if choice.listed.is_empty() {
        bail!("no stream matches \"{pattern}\"; \"riffstore streams\" lists them");
    }
    tell_how_it_was_read(pattern, choice);
    Ok(())
}

/// Tells of the parts of a list that match nothing, and of a pattern that has two meanings.
pub(super) fn tell_how_it_was_read(pattern: &Pattern, choice: &Choice) {
    let is_name = |id: &StreamId| pattern.to_string().parse().is_ok_and(|name: Stream| name.id() == *id);
    match (choice.ambiguity, choice.unmatched_parts()) {
        _ if choice.listed.is_empty() => {}
        // Nobody means the one stream by it, short of a deletion.
        (Some(_), _) if pattern.is_star() => {}
        (Some(why), _) => tell(format_args!("warning: \"{pattern:.200}\" is taken in both of its meanings: {why}")),
        (None, Some(parts)) => tell(format_args!("warning: the list has {parts}")),
        (None, None) if pattern.to_string().contains('*') && choice.listed.first().is_some_and(is_name) => {
            tell(format_args!("\"{pattern}\" is a stream's name, and selects only that; for a wildcard, double the *"));
        }
        (None, None) => {}
    }
}

/// Tells if a wildcard may have missed streams that have data in `window`. True if it has not.
pub(super) fn is_whole(streams: &[StreamInfo], window: Window) -> bool {
    let years = BTreeSet::from_iter(streams.iter().flat_map(|info| &info.unsearched_years));
    let asked = years.into_iter().filter(|year| window.touches_year(**year));
    let told = |year: &&i32| {
        tell(format_args!("streams of {year} may be missing; \"riffstore streams\" says what cannot be read"))
    };
    asked.inspect(told).count() == 0
}

/// Takes the tables out of `streams`: they hold keyed items, and no packets.
pub(super) fn take_tables(streams: &mut Vec<StreamInfo>) -> Vec<StreamInfo> {
    streams.extract_if(.., |info| matches!(info.stream.id(), StreamId::Table(_))).collect()
}

/// Reads R, D, Q, M or a publication version.
pub(super) fn parse_quality(text: &str) -> Result<u8, &'static str> {
    let of_letter = (1..).zip(["R", "D", "Q", "M"]).find(|(_, letter)| letter.eq_ignore_ascii_case(text));
    of_letter.map(|(version, _)| version).or(text.parse().ok()).ok_or("write R, D, Q, M or a number from 0 to 255")
}
