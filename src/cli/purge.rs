//! `riffstore purge`

use super::Status;
use super::config::Config;
use super::meters::caps_in;
use super::output::{counted, print_json, print_report, print_table, tell, with_spinner};
use super::select::{Times, matching};
use super::store::{Remote, Store};
use crate::archive::Rule;
use crate::model::{MeterKey, Packet, Pattern, Result, Selection, Stream, StreamId, StreamInfo, Table, Time, Window};

#[derive(Debug, clap::Args)]
#[command(mut_arg("end", |end| end.visible_alias("before")))]
pub(super) struct Purge {
    /// The streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists
    #[arg(long, value_name = "PATTERN", required_unless_present = "expired")]
    stream: Option<Pattern>,

    #[command(flatten)]
    times: Times,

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
    records: u64,
}

impl Purge {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let (window, pattern) = (self.times.window(), self.stream.unwrap_or_else(Pattern::all));
        if self.expired && config.retention.is_empty() {
            anyhow::bail!("there are no retention rules; give the server's --config");
        }
        let mut store = self.remote.open_patiently(config)?;
        let streams = matching(&mut *store, &pattern)?;
        if self.yes {
            let report = with_spinner("purging", || store.purge(&pattern, window))?;
            store.close()?;
            return print_report(&report, self.json, format!("deleted {}", counted(report.records, "record")));
        }

        let today = Time::now().day();
        let count = |StreamInfo { stream, .. }| {
            let window = if self.expired { Rule::expired(&config.retention, &stream, today) } else { Some(window) };
            Ok(Doomed { records: window.map_or(Ok(0), |window| count(&mut *store, &stream, window))?, stream })
        };
        let doomed = with_spinner("counting", || streams.into_iter().map(count).collect::<Result<Vec<_>>>())?;
        store.close()?;
        if self.json {
            print_json(&doomed)?;
        } else {
            let rows = doomed.iter().map(|part| [part.stream.to_string(), part.records.to_string()]);
            print_table(["STREAM", "RECORDS"], rows)?;
        }
        let total = counted(doomed.iter().map(|part| part.records).sum(), "record");
        if self.dry_run {
            tell(format_args!("this would delete {total}"));
            return Ok(Status::Success);
        }
        tell(format_args!("this would delete {total} for good; add --yes to do it"));
        Ok(Status::BadUsage)
    }
}

/// The points and samples inside `window`, and the whole records that start inside.
fn count(store: &mut dyn Store, stream: &Stream, window: Window) -> Result<u64> {
    if let StreamId::Table(table) = stream.id() {
        return count_items(store, table, window);
    }
    let inside = |packet: Packet| match packet {
        Packet::Points(points) => points.len() as u64,
        Packet::Raw(raw) => raw.len() as u64,
        Packet::Any(any) => window.contains(any.start()).into(),
        Packet::MiniSeed(record) => window.contains(record.start()).into(),
    };
    store.query(stream.id(), window)?.map(|packet| packet.map(inside)).sum()
}

/// TStorage records go by their cap. Other items have no time, and go only without a window.
fn count_items(store: &mut dyn Store, table: Table, window: Window) -> Result<u64> {
    let (first, last) = caps_in(window).into_inner();
    let selection = match table {
        _ if window == Window::ALL => Selection::All,
        Table::TStorage => Selection::Meters {
            first: MeterKey { cap: first, ..MeterKey::MIN },
            last: MeterKey { cap: last, ..MeterKey::MAX },
        },
        _ => return Ok(0),
    };
    store.items(table, selection)?.map(|item| item.map(|_| 1)).sum()
}
