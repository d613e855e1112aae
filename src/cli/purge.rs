//! `riffstore purge`

use std::collections::BTreeSet;

use anyhow::bail;
use indexmap::IndexSet;

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::corrected::{Intent, print_corrected};
use super::output::{counted, print_json, print_report, print_table, tell, with_spinner, without_repeats};
use super::select::{Times, check_choice, matching};
use super::store::{Remote, Staging, Store};
use super::tally::{Tally, all_have_data};
use crate::archive::{Rule, YearInfo};
use crate::model::{Correction, Day, Pattern, Result, Stream, StreamInfo, Time, Window};

#[derive(Debug, clap::Args)]
#[command(mut_arg("end", |end| end.visible_alias("before")))]
pub(super) struct Purge {
    /// The streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists
    #[arg(long, value_name = "PATTERN", required_unless_present = "expired")]
    stream: Option<Pattern>,

    #[command(flatten)]
    times: Times,

    /// Only the miniSEED records of this quality: R, D, Q, M or a publication version. They are set aside
    #[arg(long, value_parser = super::select::parse_quality, conflicts_with = "expired")]
    quality: Option<u8>,

    /// Delete, for good; without it, only say what would be deleted
    #[arg(long)]
    yes: bool,

    /// Say what would be deleted, and succeed
    #[arg(long, conflicts_with = "yes")]
    dry_run: bool,

    /// With --dry-run: what the retention rules of --config would delete today
    #[arg(long, requires = "dry_run", conflicts_with_all = ["start", "end", "yes"])]
    expired: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

#[derive(serde::Serialize)]
struct Doomed {
    stream: Stream,
    #[serde(flatten)]
    tally: Tally,
}

impl Purge {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        if self.expired && config.retention.is_empty() {
            bail!("there are no retention rules; give the server's --config");
        }
        let mut store = self.remote.open_patiently(config)?;
        let Some(pattern) = self.stream.as_ref().filter(|_| !self.expired) else {
            let due = self.expired_parts(&mut *store, &config.retention)?;
            return self.preview(&mut *store, due);
        };
        let streams = selected(&mut *store, pattern)?;
        self.times.check_for_change(|year| all_have_data(&mut *store, &streams, year))?;
        let window = self.times.window();
        if !self.yes {
            tell(format_args!("the window is {}", in_words(window)));
        }
        if let Some(quality) = self.quality {
            let (correction, intent) = (
                Correction::Purge { streams: pattern.to_string(), window, quality },
                Intent::of(self.yes, self.dry_run),
            );
            let corrected = with_spinner("purging", || store.correct(correction, Staging::default(), !self.yes))?;
            return print_after_closing(store.close(), || {
                print_corrected(&corrected, intent, self.json, r#""riffstore import" restores it"#)
            });
        } else if !self.yes {
            return self.preview(&mut *store, streams.into_iter().map(|info| (info.stream, window)).collect());
        }
        let report = without_repeats(with_spinner("purging", || store.purge(pattern, window))?);
        let summary = format!("deleted {}", counted(report.records, "record"));
        print_after_closing(store.close(), || print_report(&report, self.json, summary))
    }

    /// What the server would delete today, of the streams of `--stream` if that is given.
    fn expired_parts(&self, store: &mut dyn Store, rules: &[Rule]) -> anyhow::Result<Vec<(Stream, Window)>> {
        let mut expiry = Rule::expiry(rules, &store.streams(&Pattern::all())?, Time::now().day());
        if let Some(pattern) = &self.stream {
            let asked: BTreeSet<_> = matching(store, pattern)?.iter().map(|info| info.stream.id()).collect();
            expiry.due.retain(|expired| asked.contains(&expired.stream.id()));
        }
        expiry.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
        let windows: IndexSet<_> =
            expiry.due.iter().map(|due| (due.pattern.to_string(), in_words(due.window))).collect();
        windows
            .iter()
            .for_each(|(pattern, window)| tell(format_args!("for \"{pattern:.200}\" the window is {window}")));
        Ok(expiry.due.into_iter().map(|due| (due.stream, due.window)).collect())
    }

    /// Shows what would go of each stream, and deletes nothing.
    fn preview(&self, store: &mut dyn Store, parts: Vec<(Stream, Window)>) -> anyhow::Result<Status> {
        let moved = moved_years(store, &parts);
        let count = |(stream, window): (Stream, Window)| {
            let mut tally = Tally::default();
            let windows = if stream.id().is_timeless() { vec![window] } else { outside(window, &moved) };
            windows.into_iter().try_for_each(|window| tally.count(store, stream.id(), window))?;
            Ok(Doomed { stream, tally })
        };
        let mut doomed = with_spinner("counting", || parts.into_iter().map(count).collect::<Result<Vec<_>>>())?;
        doomed.retain(|part| part.tally.records > 0);
        print_after_closing(store.close(), || self.print(&doomed))
    }

    fn print(&self, doomed: &[Doomed]) -> anyhow::Result<Status> {
        if self.json {
            print_json(&doomed)?;
        } else {
            let rows = doomed.iter().map(|part| [part.stream.to_string(), part.tally.records.to_string()]);
            print_table(["STREAM", "RECORDS"], rows)?;
        }
        let mut all = Tally::default();
        doomed.iter().for_each(|part| all.add(part.tally));
        let span = all.first.zip(all.last).map_or(String::new(), |(first, last)| format!(" from {first} to {last}"));
        let total = counted(all.records, "record");
        if self.dry_run {
            tell(format_args!("this would delete {total}{span}"));
            return Ok(Status::Success);
        }
        tell(format_args!("this would delete {total}{span} for good; add --yes to do it"));
        Ok(Status::BadUsage)
    }
}

/// The streams that the archive would delete from. It refuses what the archive would, so that a dry run does too.
pub(super) fn selected(store: &mut dyn Store, pattern: &Pattern) -> anyhow::Result<Vec<StreamInfo>> {
    // A listing leaves out some streams that make a list with wildcards unclear.
    let needs_all = pattern.candidates().is_none() && pattern.to_string().contains(',');
    let mut streams = store.streams(&if needs_all { Pattern::all() } else { pattern.clone() })?;
    let choice = pattern.choose(&streams);
    let ids = choice.clone().for_deletion(pattern)?;
    check_choice(pattern, &choice)?;
    streams.retain(|info| ids.contains(&info.stream.id()));
    Ok(streams)
}

pub(super) fn in_words(Window { start, end }: Window) -> String {
    match (start, end) {
        (Time::MIN, Time::MAX) => "all of time".to_owned(),
        (Time::MIN, _) => format!("everything before {end}"),
        (_, Time::MAX) => format!("everything from {start} on"),
        _ => format!("from {start} to just before {end}"),
    }
}

/// The years that lie wholly at another place, in order. A purge leaves them as they are, and this says so.
fn moved_years(store: &mut dyn Store, parts: &[(Stream, Window)]) -> Vec<Window> {
    let span = |info: &YearInfo| {
        let start = |year| Day::of_year(year, 1).map_or(Time::MAX, Day::start);
        Window::new(start(info.year), start(info.year + 1))
    };
    let is_concerned = |info: &YearInfo| {
        let Window { start, end } = span(info);
        info.cold_files > 0 && parts.iter().any(|(_, window)| window.touches(start, end.plus_nanos(-1)))
    };
    // Only an administrator of all streams may ask. For others the count takes in the moved years.
    let mut ask = |flush: bool| {
        let years = if flush { store.flush() } else { Ok(()) }.and_then(|()| store.years());
        years.unwrap_or_default().into_iter().filter(is_concerned).collect::<Vec<_>>()
    };
    // Late records for a moved year would be deleted, and show as its files only once they have left memory.
    let mut years = if ask(false).is_empty() { Vec::new() } else { ask(true) };
    years.sort_by_key(|info| info.year);
    for YearInfo { year, local_files, .. } in &years {
        let counted = if *local_files == 0 { "not counted" } else { "counted with those that are here" };
        tell(format_args!("the moved files of {year} would be left as they are, and are {counted}"));
    }
    years.iter().filter(|info| info.local_files == 0).map(span).collect()
}

/// What is left of `window` without the sorted `holes`.
fn outside(window: Window, holes: &[Window]) -> Vec<Window> {
    let starts = [window.start].into_iter().chain(holes.iter().map(|hole| hole.end.max(window.start)));
    let ends = holes.iter().map(|hole| hole.start.min(window.end)).chain([window.end]);
    starts.zip(ends).map(|(start, end)| Window::new(start, end)).filter(|part| !part.is_empty()).collect()
}
