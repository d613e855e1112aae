//! `riffstore streams`

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::{print_json, print_table, tell_once};
use super::select::{Tags, tell_how_it_was_read};
use super::store::Remote;
use crate::model::{Choice, Pattern, StreamInfo, ValueType};

#[derive(Debug, clap::Args)]
pub(super) struct Streams {
    /// Only these streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists
    #[arg(long, value_name = "PATTERN", default_value = "*")]
    stream: Pattern,

    #[command(flatten)]
    tags: Tags,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

/// A stream with a free-text name also shows its UUID, which GET and PUT need.
#[derive(serde::Serialize)]
struct Listed<'a> {
    #[serde(flatten)]
    info: &'a StreamInfo,
    id: String,
}

impl Streams {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let mut store = self.remote.open(config, false)?;
        let mut streams = store.streams(&self.stream)?;
        let choice = self.stream.choose(&streams);
        self.tags.keep_in(&mut streams);
        print_after_closing(store.close(), || self.print(&streams, &choice))
    }

    fn print(&self, streams: &[StreamInfo], choice: &Choice) -> anyhow::Result<Status> {
        let listed = streams.iter().map(|info| Listed { info, id: info.stream.id().to_string() });
        if self.json {
            print_json(&listed.collect::<Vec<_>>())?;
        } else if streams.iter().any(|info| !info.description.is_empty()) {
            print_table(
                ["STREAM", "KIND", "FIRST", "LAST", "RECORDS", "FILES", "BYTES", "UUID", "UNIT", "TAGS"],
                listed.map(row),
            )?;
        } else {
            let short = |[plain @ .., _, _]: [String; 10]| plain;
            print_table(
                ["STREAM", "KIND", "FIRST", "LAST", "RECORDS", "FILES", "BYTES", "UUID"],
                listed.map(row).map(short),
            )?;
        }
        tell_how_it_was_read(&self.stream, choice);
        let problems =
            streams.iter().flat_map(|info| info.problems.iter().map(|problem| (&info.stream, problem.clone())));
        Ok(Status::complete_if(tell_once(problems)))
    }
}

fn row(Listed { info, id }: Listed<'_>) -> [String; 10] {
    let typed = info.types.iter().filter(|_| info.types != [ValueType::Float]).map(ToString::to_string);
    let tags = info.description.tags.iter().map(|(key, value)| format!("{key}={value}"));
    [
        info.stream.to_string(),
        info.kinds.iter().map(ToString::to_string).chain(typed).collect::<Vec<_>>().join(","),
        info.first.to_string(),
        info.last.to_string(),
        info.records.to_string(),
        info.files.to_string(),
        info.bytes.to_string(),
        if info.stream.name().is_some() { id } else { String::new() },
        info.description.unit.clone().unwrap_or_default(),
        tags.collect::<Vec<_>>().join(" "),
    ]
}
