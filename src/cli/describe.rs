//! `riffstore describe`

use anyhow::bail;

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::{print_json, print_table, tell};
use super::store::{Remote, Store};
use crate::archive::Latest;
use crate::model::{Description, DescriptionChange, Pattern, Stream, StreamId, StreamInfo, Time};

#[derive(Debug, clap::Args)]
pub(super) struct Describe {
    /// The stream: a name, a UUID or NET.STA.LOC.CHA
    #[arg(long, value_name = "ID")]
    stream: Stream,

    /// A name that works wherever one does; "" removes it
    #[arg(long)]
    name: Option<String>,

    /// Any text, such as °C; "" removes it
    #[arg(long, allow_hyphen_values = true)]
    unit: Option<String>,

    /// Set a tag, by which --where selects; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_tag)]
    tag: Vec<(String, String)>,

    /// Remove a tag; may be repeated
    #[arg(long, value_name = "KEY")]
    untag: Vec<String>,

    /// Any text; "" removes it
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    note: Option<String>,

    /// Take the name although other rules of access or retention then hold
    #[arg(long, requires = "name")]
    yes: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    remote: Remote,
}

#[derive(serde::Serialize)]
struct Shown {
    stream: Stream,
    /// Without data, a stream that is asked for by its described name does not tell it.
    id: Option<String>,
    #[serde(flatten)]
    description: Description,
    latest: Option<Latest>,
    received: Option<Time>,
}

fn parse_tag(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (key.into(), value.into())).ok_or("write KEY=VALUE")
}

impl Describe {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let mut store = self.remote.open(config, false)?;
        let (info, before) = (find(&mut *store, self.stream.id())?, store.describe(&self.stream, &Default::default())?);
        // A name may be mistyped, while an id is given to prepare for a new sensor.
        if info.is_none() && before.is_empty() && (self.stream.label().is_some() || self.change() == Default::default())
        {
            bail!("there is no stream \"{}\"; \"riffstore streams\" lists them", self.stream);
        } else if info.is_none() {
            tell(format_args!("{} has no data", self.stream));
        }
        if let Some(key) = self.untag.iter().find(|key| !before.tags.contains_key(*key)) {
            tell(format_args!("warning: {} has no tag \"{key}\"", self.stream));
        }
        let is_alias = info.is_none() && before.alias() == Some(self.stream.id());
        let (stream, received) = info.map_or((self.stream.clone(), None), |info| (info.stream, info.received));
        let description = store.describe(&stream, &self.change())?;
        let latest = store.latest(stream.id()).ok().flatten();
        let (id, stream) = ((!is_alias).then(|| stream.id().to_string()), stream.named(description.name.as_deref()));
        print_after_closing(store.close(), || self.print(Shown { stream, id, description, latest, received }))
    }

    fn change(&self) -> DescriptionChange {
        let set = self.tag.iter().map(|(key, value)| (key.clone(), Some(value.clone())));
        let tags = self.untag.iter().map(|key| (key.clone(), None)).chain(set).collect();
        DescriptionChange {
            name: self.name.clone(),
            unit: self.unit.clone(),
            tags,
            note: self.note.clone(),
            confirm: self.yes,
        }
    }

    fn print(&self, shown: Shown) -> anyhow::Result<Status> {
        if self.json {
            return Ok(print_json(&shown).map(|()| Status::Success)?);
        }
        let Shown { stream, id, description: Description { unit, tags, note, .. }, latest, received } = shown;
        let label = stream.label().filter(|_| stream.described_name().is_some() && id.is_some()).map(str::to_owned);
        let tags = tags.iter().map(|(key, value)| ("tag", Some(format!("{key}={value}"))));
        let notes = note.iter().flat_map(|note| note.lines()).map(|line| ("note", Some(line.to_owned())));
        let latest = latest.map(|Latest { time, value }| format!("{:.200} at {time}", value.to_string()));
        let rows = [("id", id), ("first name", label), ("unit", unit)].into_iter().chain(tags).chain(notes);
        let rows = rows.chain([("latest", latest), ("received", received.map(|time| time.to_string()))]);
        print_table(["stream", &stream.to_string()], rows.filter_map(|(title, text)| Some([title.to_owned(), text?])))?;
        Ok(Status::Success)
    }
}

/// What the listing says of the stream that `id` leads to.
fn find(store: &mut dyn Store, id: StreamId) -> anyhow::Result<Option<StreamInfo>> {
    let mut streams = store.streams(&id.to_string().parse::<Pattern>()?)?;
    // Where two share a name, the id means the one that has it for its own.
    streams.sort_by_key(|info| info.stream.id() == id);
    Ok(streams.pop())
}
