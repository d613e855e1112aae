//! `riffstore amend`

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::corrected::{Intent, print_corrected};
use super::output::{tell, with_spinner};
use super::purge::{in_words, selected};
use super::select::Times;
use super::store::{Remote, Staging};
use super::tally::all_have_data;
use crate::model::{Correction, Pattern, duration_nanos};

#[derive(Debug, clap::Args)]
pub(super) struct Amend {
    /// The streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists
    #[arg(long, value_name = "PATTERN")]
    stream: Pattern,

    #[command(flatten)]
    times: Times,

    /// The stream that gets the data. In YY.*.*.* each * keeps a code, and new/* keeps the rest of old/*
    #[arg(long, value_name = "NEW", required_unless_present = "shift")]
    rename: Option<String>,

    /// How much later the data was taken than it says: 1h, -18s, 0.25s or 40ms
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true, value_parser = parse_shift)]
    shift: Option<i64>,

    /// Do it; without it, only say what would change
    #[arg(long)]
    yes: bool,

    /// Say what would change, and succeed
    #[arg(long, conflicts_with = "yes")]
    dry_run: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

fn parse_shift(text: &str) -> Result<i64, &'static str> {
    duration_nanos(text)
        .filter(|nanos| *nanos != 0)
        .ok_or("write a time other than 0 with its unit: w, d, h, m, s, ms, us or ns")
}

impl Amend {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let mut store = self.remote.open_patiently(config)?;
        let streams = selected(&mut *store, &self.stream)?;
        self.times.check_for_change(|year| all_have_data(&mut *store, &streams, year))?;
        let (window, intent) = (self.times.window(), Intent::of(self.yes, self.dry_run));
        if intent != Intent::Act {
            tell(format_args!("the window is {}", in_words(window)));
        }
        let (streams, shift_nanos) = (self.stream.to_string(), self.shift.unwrap_or(0));
        let correction = Correction::Amend { streams, window, rename: self.rename, shift_nanos };
        let corrected =
            with_spinner("amending", || store.correct(correction, Staging::default(), intent != Intent::Act))?;
        let way_back = "the opposite amend undoes this one";
        print_after_closing(store.close(), || print_corrected(&corrected, intent, self.json, way_back))
    }
}
