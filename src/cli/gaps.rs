//! `riffstore gaps`

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::{print_json, print_table, tell_once};
use super::select::{Tags, Times, is_whole, take_tables};
use super::store::Remote;
use crate::model::{NANOS_PER_SECOND, Pattern, Segment, Stream, StreamInfo};

#[derive(Debug, clap::Args)]
pub(super) struct Gaps {
    /// Only these streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists
    #[arg(long, value_name = "PATTERN")]
    stream: Option<Pattern>,

    #[command(flatten)]
    tags: Tags,

    #[command(flatten)]
    times: Times,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

#[derive(serde::Serialize)]
struct Listed<'a> {
    stream: &'a Stream,
    #[serde(flatten)]
    segment: Segment,
}

impl Gaps {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let window = self.times.window_to_read();
        let mut store = self.remote.open_patiently(config)?;
        let mut streams = match &self.stream {
            Some(pattern) => self.tags.matching(&mut *store, pattern)?,
            None => store.streams(&Pattern::all())?,
        };
        self.tags.keep_in(&mut streams);
        let has_all = is_whole(&streams, window);
        take_tables(&mut streams);
        let (mut listed, mut problems) = (Vec::new(), Vec::new());
        for StreamInfo { stream, .. } in &streams {
            match store.segments(stream.id(), window) {
                Ok(segments) => listed.extend(segments.into_iter().map(|segment| Listed { stream, segment })),
                Err(error) => problems.push((stream, error.to_string())),
            }
        }
        let status = Status::complete_if(tell_once(problems.into_iter()) && has_all);
        print_after_closing(store.close(), || self.print(&listed).map(|()| status))
    }

    fn print(&self, listed: &[Listed<'_>]) -> anyhow::Result<()> {
        if self.json {
            print_json(&listed)?;
        } else {
            let titles = ["STREAM", "COVERAGE", "KIND", "START", "END", "SECONDS", "HERTZ", "SAMPLES"];
            print_table(titles, listed.iter().map(row))?;
        }
        Ok(())
    }
}

fn row(Listed { stream, segment }: &Listed<'_>) -> [String; 8] {
    [
        stream.to_string(),
        segment.coverage.to_string(),
        segment.kind.to_string(),
        segment.start.to_string(),
        segment.end.to_string(),
        (segment.end.nanos_since(segment.start) as f64 / NANOS_PER_SECOND as f64).to_string(),
        segment.hertz.to_string(),
        segment.samples.to_string(),
    ]
}
