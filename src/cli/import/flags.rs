//! The flags of `riffstore import`. Most settle something that a CSV file leaves open.

use clap::builder::NonEmptyStringValueParser;
use encoding_rs::Encoding;

use crate::model::{Rate, Renaming, SampleType, Stream, Tag, TypedTime, ValueType};
use crate::transfer::import::{
    self, ImportOptions, Zone, parse_delimiter, parse_encoding, parse_rate, parse_sample_type,
};
use crate::transfer::line_protocol::Precision;

const CSV: &str = "Tables: CSV, xlsx, JSON and Parquet";
const LINES: &str = "Line protocol";
const SAMPLES: &str = "Tables of evenly spaced samples";
const ANY: &str = "Files stored as they are";

/// How to read the input. The default detects everything.
#[derive(Clone, Debug, clap::Args)]
pub(super) struct ImportFlags {
    /// The stream to store into: a name, a UUID or NET.STA.LOC.CHA [default: from the file]
    #[arg(long, value_name = "ID")]
    stream: Option<Stream>,

    /// Store a stream under another name or other codes, as in XX.*.*.*=YY.*.*.* or old/*=new/*; may be repeated
    #[arg(long, value_name = "OLD=NEW")]
    rename: Vec<Renaming>,

    /// How much a compressed file may inflate to [default: 256, or 200 times its size if that is more]
    #[arg(long, value_name = "MIB")]
    max_inflated_mib: Option<u64>,

    /// A column of values, by name or by number from 1; may be repeated [default: all with numbers]
    #[arg(long, value_name = "NAME", help_heading = CSV)]
    column: Vec<String>,

    /// The column of times; give it twice for a date and a time of day
    #[arg(long, value_name = "NAME", help_heading = CSV)]
    time_column: Vec<String>,

    /// A column that names each row's stream; may be repeated [default: one called "stream"]
    #[arg(long, value_name = "NAME", conflicts_with = "stream", help_heading = CSV)]
    stream_column: Vec<String>,

    /// Store rows in the same streams although a column seems to tell sensors apart
    #[arg(long, help_heading = CSV)]
    merge: bool,

    /// A number or a word that stands for no value, such as -9999; may be repeated
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, help_heading = CSV)]
    missing: Vec<String>,

    /// Also store columns of booleans and of text
    #[arg(long, conflicts_with_all = ["rate", "sample_type"], help_heading = CSV)]
    keep_text: bool,

    /// The zone of times that name none, such as Europe/Berlin or +01:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, help_heading = CSV)]
    timezone: Option<Zone>,

    /// Which instant a local time means in the hour that repeats when clocks go back; also skips times that do not exist
    #[arg(long, value_name = "WHICH", help_heading = CSV)]
    dst: Option<Dst>,

    /// The order of day, month and year in dates such as 01/02/2024
    #[arg(long, value_name = "ORDER", help_heading = CSV)]
    date_order: Option<DateOrder>,

    /// What times that are plain numbers count
    #[arg(long, value_name = "UNIT", help_heading = CSV)]
    time_unit: Option<TimeUnit>,

    /// A strftime pattern for times that are not recognised, such as "%Y-%j %H%M"
    #[arg(long, value_name = "PATTERN", conflicts_with_all = ["time_unit", "date_order"], help_heading = CSV)]
    time_format: Option<String>,

    /// What separates cells: one character, "tab" or "space"
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter, help_heading = CSV)]
    delimiter: Option<u8>,

    /// The decimal mark; the other one then separates thousands
    #[arg(long, value_name = "MARK", help_heading = CSV)]
    decimal: Option<Decimal>,

    /// The text encoding, such as windows-1252 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, help_heading = CSV)]
    encoding: Option<&'static Encoding>,

    /// The line that names the columns, or 0 for none; lines above it are ignored
    #[arg(long, value_name = "N", help_heading = CSV)]
    header_line: Option<u64>,

    /// The sheet of a workbook [default: each that has a table]
    #[arg(long, value_name = "NAME", help_heading = CSV)]
    sheet: Option<String>,

    /// The first part of the streams' names [default: the database that the file names, or else the file's name]
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new(), help_heading = LINES)]
    database: Option<String>,

    /// The unit of the timestamps: ns, us, ms, s, m, h or auto [default: ns]
    #[arg(long, value_name = "UNIT", help_heading = LINES)]
    precision: Option<Precision>,

    /// Store RAW samples at this many per second: 100, 0.1 or 1/10
    #[arg(long, value_parser = parse_rate, help_heading = SAMPLES)]
    rate: Option<Rate>,

    /// The samples' unit, in up to 4 characters, such as M/S
    #[arg(long, requires = "rate", help_heading = SAMPLES)]
    unit: Option<Tag>,

    /// f64, f32, i64, u64, bool or text; with --rate f64, f32, i64, i32, i16 or i8 [default: f64, unless that would round
    /// an integer; with --rate i32 or i64 for whole numbers]
    #[arg(long, value_name = "TYPE", value_parser = parse_sample_type, help_heading = CSV)]
    sample_type: Option<(Option<SampleType>, Option<ValueType>)>,

    /// Store each file as one ANY packet with this content type of up to 4 characters, such as JPEG
    #[arg(long = "type", value_name = "TYPE", requires_all = ["stream", "start"], conflicts_with = "rate")]
    #[arg(help_heading = ANY)]
    content_type: Option<Tag>,

    /// When the content begins; with --rate, the first sample's time in a file without times
    #[arg(long, value_name = "TIME", help_heading = ANY)]
    start: Option<TypedTime>,

    /// When the content ends [default: the start]
    #[arg(long, value_name = "TIME", requires = "content_type", help_heading = ANY)]
    end: Option<TypedTime>,
}

impl From<ImportFlags> for ImportOptions {
    fn from(flags: ImportFlags) -> Self {
        Self {
            stream: flags.stream,
            column: flags.column,
            time_column: flags.time_column,
            stream_column: flags.stream_column,
            merge: flags.merge,
            missing: flags.missing,
            keep_text: flags.keep_text,
            sheet: flags.sheet,
            database: flags.database,
            precision: flags.precision,
            max_inflated_mib: flags.max_inflated_mib,
            timezone: flags.timezone,
            dst: flags.dst.map(Into::into),
            date_order: flags.date_order.map(Into::into),
            time_unit: flags.time_unit.map(Into::into),
            time_format: flags.time_format,
            delimiter: flags.delimiter,
            decimal: flags.decimal.map(Into::into),
            encoding: flags.encoding,
            header_line: flags.header_line,
            rate: flags.rate,
            unit: flags.unit,
            sample_type: flags.sample_type.and_then(|(of_samples, _)| of_samples),
            value_type: flags.sample_type.and_then(|(_, of_points)| of_points),
            renamings: flags.rename,
            content_type: flags.content_type,
            start: flags.start,
            end: flags.end,
        }
    }
}

/// The order of the numbers in a date.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum DateOrder {
    /// Day, month, year
    #[value(alias = "day-first")]
    Dmy,
    /// Month, day, year
    #[value(alias = "month-first")]
    Mdy,
    /// Year, month, day
    Ymd,
}

impl From<DateOrder> for import::DateOrder {
    fn from(flag: DateOrder) -> Self {
        match flag {
            DateOrder::Dmy => Self::Dmy,
            DateOrder::Mdy => Self::Mdy,
            DateOrder::Ymd => Self::Ymd,
        }
    }
}

/// What a time that is a plain number counts.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum TimeUnit {
    /// Seconds since 1970
    S,
    /// Milliseconds since 1970
    Ms,
    /// Microseconds since 1970
    Us,
    /// Nanoseconds since 1970
    Ns,
    /// Days since 1899-12-30 in local time, as spreadsheets count
    Excel,
}

impl From<TimeUnit> for import::TimeUnit {
    fn from(flag: TimeUnit) -> Self {
        match flag {
            TimeUnit::S => Self::S,
            TimeUnit::Ms => Self::Ms,
            TimeUnit::Us => Self::Us,
            TimeUnit::Ns => Self::Ns,
            TimeUnit::Excel => Self::Excel,
        }
    }
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Decimal {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

impl From<Decimal> for import::Decimal {
    fn from(flag: Decimal) -> Self {
        match flag {
            Decimal::Point => Self::Point,
            Decimal::Comma => Self::Comma,
        }
    }
}

/// Which of its two instants a local time means when clocks go back.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Dst {
    /// The one before the change
    Earlier,
    /// The one after the change
    Later,
    /// Rows are in the order of time, so the change is where the times repeat
    InOrder,
}

impl From<Dst> for import::Dst {
    fn from(flag: Dst) -> Self {
        match flag {
            Dst::Earlier => Self::Earlier,
            Dst::Later => Self::Later,
            Dst::InOrder => Self::InOrder,
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::transfer::import::tests::{FLAGS, options};

    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        flags: ImportFlags,
    }

    #[test]
    fn the_flags_that_messages_may_name_are_those_of_the_command() {
        assert_eq!(Command::command().get_arguments().filter_map(|flag| flag.get_long()).collect::<Vec<_>>(), FLAGS);
    }

    #[test]
    fn each_flag_sets_its_option() {
        for line in [
            "--column a --column b --time-column c --stream-column d --timezone -01:00 --dst in-order --decimal ,",
            "--date-order day-first --time-unit excel --delimiter tab --encoding shift_jis --header-line 2",
            "--merge --missing -9999 --missing x --keep-text --sheet a --database b --precision s --max-inflated-mib 3",
            "--time-format %Y --rate 1/10 --unit M/S --sample-type i16 --dst earlier --decimal point",
            "--stream a --type JPEG --start 2024-01-01 --end 2024-01-02 --date-order mdy --time-unit ms",
        ] {
            let parsed = Command::parse_from(["import"].into_iter().chain(line.split(' '))).flags;
            assert_eq!(format!("{:?}", ImportOptions::from(parsed)), format!("{:?}", options(line)));
        }
    }
}
