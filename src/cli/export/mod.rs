//! `riffstore export`

mod aggregates;
mod file;

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::error::ErrorKind;

use self::aggregates::Aggregates;
use self::file::{FOREIGN_EXTENSIONS, extension_of, write_whole};
use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::meters::Meters;
use super::output::{counted, tell, with_spinner};
use super::select::{Tags, Times, is_whole, parse_quality, take_tables};
use super::store::{Remote, Store};
use crate::format::mseed::Target;
use crate::model::{MeterKey, Packet, Pattern, Selection, StreamId, StreamInfo, Table, Window};
use crate::transfer::export::{
    Exported, Exporter, MeterExporter, MeterFormat, MiniSeedExporter, ParquetExporter, RawExporter, SdsTree,
    TextExporter, channel_of, column_types,
};

const DEFAULT_RECORD_BYTES: usize = 512;

#[derive(Debug, clap::Args)]
pub(super) struct Export {
    /// The streams: a name, a UUID or NET.STA.LOC.CHA, with * and ? and comma lists; or @tstorage
    #[arg(
        long,
        value_name = "PATTERN",
        required_unless_present = "where",
        default_value = "*",
        hide_default_value = true
    )]
    stream: Pattern,

    #[command(flatten)]
    tags: Tags,

    #[command(flatten)]
    times: Times,

    /// What to write [default: csv, unless --output ends in .json, .parquet, .mseed, .ms or .mseed3; for @tstorage, backup]
    #[arg(long)]
    format: Option<Format>,

    /// The file to write, which appears only when it is complete, compressed if it ends in .gz or .zst; for sds, a new directory [default: standard output]
    #[arg(long, short, value_name = "PATH", required_if_eq("format", "sds"))]
    output: Option<PathBuf>,

    /// In CSV, give the column "stream" also if only one stream matches
    #[arg(long)]
    with_stream: bool,

    /// In CSV and JSON, give every time this many decimals, as pandas needs; further digits are cut off
    #[arg(long, value_name = "0..9", value_parser = clap::value_parser!(u32).range(..=9))]
    time_decimals: Option<u32>,

    /// The length of records that are converted to miniSEED 2; stored ones keep theirs [default: 512]
    #[arg(long, value_name = "BYTES", value_parser = parse_record_length)]
    record_length: Option<Target>,

    /// Of miniSEED records, only those of this quality: R, D, Q, M or a publication version
    #[arg(long, value_parser = parse_quality)]
    quality: Option<u8>,

    #[command(flatten)]
    remote: Remote,

    #[command(flatten)]
    meters: Meters,

    #[command(flatten)]
    aggregates: Aggregates,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// time,value; with several streams stream,time,value
    Csv,
    /// An array of objects with stream, time and value
    Json,
    /// A table of stream, time and value, for pandas, DuckDB and Spark
    Parquet,
    /// miniSEED 2: such records as stored, and all else converted
    Mseed,
    /// miniSEED 3, likewise
    Mseed3,
    /// miniSEED 2 in a standard SDS tree of day files
    Sds,
    /// The stored bytes, without times
    Raw,
    /// TStorage records with their acq values and checksums, for import
    Backup,
}

fn parse_record_length(text: &str) -> anyhow::Result<Target> {
    Ok(Target::version2(text.parse()?)?)
}

impl Export {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let window = self.times.window_to_read();
        let path = self.output.as_deref().filter(|path| *path != "-");
        self.check_usage(path);
        if path.is_none() && !matches!(self.format(), Format::Csv | Format::Json) && io::stdout().is_terminal() {
            bail!("this format is not text; give --output or redirect it");
        }
        let mut store = self.remote.open(config, false)?;
        if self.is_of_meters() {
            return self.export_meters(store, window, path);
        }
        let mut streams = self.tags.matching(&mut *store, &self.stream)?;
        let has_all = is_whole(&streams, window);
        self.leave_out_tables(&mut streams)?;
        let selected = streams.len();
        if matches!(self.format(), Format::Mseed | Format::Mseed3 | Format::Sds) {
            keep_channels(&mut streams)?;
        }
        let mut write_to = |output: &mut dyn Write| match self.aggregates.is_given() {
            true => self.aggregates.write(&mut *store, &streams, window, self.format(), self.time_decimals, output),
            false => self.copy(&mut *store, &streams, window, self.exporter(output, selected, &streams, window)?),
        };
        let exported = match path {
            None => write_to(&mut io::stdout().lock())?,
            Some(root) if self.format() == Format::Sds => {
                let tree = SdsTree::create(root).with_context(|| format!("{} is not written", root.display()))?;
                let exporter = Box::new(MiniSeedExporter::new(tree, self.target()?));
                with_spinner("exporting", || self.copy(&mut *store, &streams, window, exporter))
                    .with_context(|| format!("{} is incomplete", root.display()))?
            }
            Some(path) => with_spinner("exporting", || write_whole(path, write_to))
                .with_context(|| format!("{} is not written", path.display()))?,
        };
        print_after_closing(store.close(), || {
            self.tell_what_is_left_out(&exported);
            Ok(Status::complete_if(
                has_all && exported.left_out + exported.unconverted == 0 && streams.len() == selected,
            ))
        })
    }

    fn tell_what_is_left_out(&self, exported: &Exported) {
        if exported.left_out > 0 {
            tell(format_args!("left out {} without samples; see --format raw", counted(exported.left_out, "record")));
        }
        if let Some(problem) = &exported.first_problem {
            tell(format_args!("cannot convert {}; the first: {problem}", counted(exported.unconverted, "record")));
        }
        if *exported == Exported::default() {
            let of_quality = if self.quality.is_some() { " of this quality" } else { "" };
            tell(format_args!(
                "there is no data{of_quality} in this window; \"riffstore streams\" shows when there is"
            ));
        }
    }

    fn is_of_meters(&self) -> bool {
        self.stream.candidates() == Some(&[StreamId::Table(Table::TStorage)])
    }

    fn export_meters(&self, mut store: Box<dyn Store>, window: Window, path: Option<&Path>) -> anyhow::Result<Status> {
        let (first, last) = self.meters.corners(window);
        let format = match self.format() {
            Format::Csv => MeterFormat::Csv,
            Format::Json => MeterFormat::Json,
            _ => MeterFormat::Backup,
        };
        let mut write_to = |output: &mut dyn Write| {
            let mut exporter = MeterExporter::new(output, format, first, last).context("cannot write the output")?;
            for item in store.items(Table::TStorage, Selection::Meters { first, last })? {
                let (key, payload) = MeterKey::record(item?)?;
                exporter.write(&key, &payload).context("cannot write the output")?;
            }
            exporter.finish().context("cannot write the output")
        };
        let records = match path {
            None => write_to(&mut io::stdout().lock())?,
            Some(path) => with_spinner("exporting", || write_whole(path, write_to))
                .with_context(|| format!("{} is not written", path.display()))?,
        };
        print_after_closing(store.close(), || {
            if records == 0 {
                tell("there are no TStorage records in this range");
            }
            Ok(Status::Success)
        })
    }

    /// Says which tables a pattern has caught. It is an error if it asked for nothing else.
    fn leave_out_tables(&self, streams: &mut Vec<StreamInfo>) -> anyhow::Result<()> {
        let tables = take_tables(streams);
        let names = match tables.as_slice() {
            [] => return Ok(()),
            [only] => only.stream.to_string(),
            [first, .., last] => format!("{} tables from {} to {}", tables.len(), first.stream, last.stream),
        };
        let reason = "of keyed data only @tstorage can be exported, with --stream @tstorage alone";
        if streams.is_empty() && self.stream.to_string().starts_with('@') {
            bail!("cannot export {names}: {reason}");
        }
        tell(format_args!("left out {names}: {reason}"));
        Ok(())
    }

    fn format(&self) -> Format {
        self.format.unwrap_or(match self.output.as_deref().map(extension_of).as_deref() {
            Some("json") => Format::Json,
            Some("parquet") => Format::Parquet,
            Some("mseed" | "mseed2" | "miniseed" | "ms" | "msd") => Format::Mseed,
            Some("mseed3" | "ms3") => Format::Mseed3,
            Some("csv") => Format::Csv,
            _ if self.is_of_meters() => Format::Backup,
            _ => Format::Csv,
        })
    }

    /// Exits if the flags do not go together.
    fn check_usage(&self, path: Option<&Path>) {
        let is_foreign = path.is_some_and(|path| FOREIGN_EXTENSIONS.contains(&extension_of(path).as_str()));
        let problem = match self.format() {
            _ if is_foreign && self.format.is_none() => {
                "the name of --output is that of a format which export does not write; give --format, such as csv or mseed\n"
            }
            format
                if self.time_decimals.is_some()
                    && (self.is_of_meters() || !matches!(format, Format::Csv | Format::Json)) =>
            {
                "--time-decimals goes with streams of samples, and with --format csv or json\n"
            }
            format
                if self.aggregates.is_given()
                    && (self.is_of_meters() || !matches!(format, Format::Csv | Format::Json | Format::Parquet)) =>
            {
                "--every goes with streams of samples, and with --format csv, json or parquet\n"
            }
            format if self.is_of_meters() && !matches!(format, Format::Backup | Format::Csv | Format::Json) => {
                "@tstorage is written as backup, csv or json\n"
            }
            format if !self.is_of_meters() && (format == Format::Backup || self.meters.is_given()) => {
                "--format backup, --cid, --mid, --moid, --cap and --acq go with --stream @tstorage\n"
            }
            Format::Sds if path.is_none() => "an SDS tree needs a directory as --output\n",
            Format::Mseed | Format::Sds => return,
            _ if self.record_length.is_some() => "--record-length goes with --format mseed or sds\n",
            _ => return,
        };
        clap::Error::raw(ErrorKind::ArgumentConflict, problem).exit()
    }

    fn target(&self) -> anyhow::Result<Target> {
        Ok(match (self.format(), self.record_length) {
            (Format::Mseed3, _) => Target::VERSION_3,
            (_, Some(target)) => target,
            (_, None) => Target::version2(DEFAULT_RECORD_BYTES)?,
        })
    }

    /// For the formats that are one file.
    fn exporter<'a>(
        &self,
        output: impl Write + 'a,
        selected: usize,
        streams: &[StreamInfo],
        window: Window,
    ) -> anyhow::Result<Box<dyn Exporter + 'a>> {
        Ok(match self.format() {
            Format::Csv => Box::new(
                TextExporter::csv(output, selected > 1 || self.with_stream)
                    .within(window)
                    .with_decimals(self.time_decimals),
            ),
            Format::Json => Box::new(TextExporter::json(output).within(window).with_decimals(self.time_decimals)),
            Format::Parquet => {
                Box::new(ParquetExporter::with_types(output, window, &streams.iter().flat_map(column_types).collect())?)
            }
            Format::Backup => bail!("a backup holds only TStorage records"),
            Format::Raw => Box::new(RawExporter::new(output)),
            Format::Mseed | Format::Mseed3 | Format::Sds => {
                Box::new(MiniSeedExporter::new(BufWriter::with_capacity(1 << 16, output), self.target()?))
            }
        })
    }

    fn copy(
        &self,
        store: &mut dyn Store,
        streams: &[StreamInfo],
        window: Window,
        mut exporter: Box<dyn Exporter + '_>,
    ) -> anyhow::Result<Exported> {
        for StreamInfo { stream, types, .. } in streams {
            let query = if types.is_empty() { Store::query } else { Store::query_typed };
            for packet in query(store, stream.id(), window)? {
                match (packet?, self.quality) {
                    (Packet::MiniSeed(record), Some(quality)) if record.publication_version != quality => {}
                    (packet, _) => exporter.write(stream, &packet).context("cannot write the output")?,
                }
            }
        }
        exporter.finish().context("cannot write the output")
    }
}

/// Drops the streams that miniSEED cannot name, and says so. It is an error if none is left.
fn keep_channels(streams: &mut Vec<StreamInfo>) -> anyhow::Result<()> {
    let Some(problem) = streams.iter().find_map(|info| channel_of(&info.stream).err()) else { return Ok(()) };
    let dropped = streams.extract_if(.., |info| channel_of(&info.stream).is_err()).count();
    if streams.is_empty() {
        bail!(problem);
    }
    tell(format_args!("left out {}; the first: {problem}", counted(dropped as u64, "stream")));
    Ok(())
}
