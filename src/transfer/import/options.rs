//! The options of an import. Most settle something that a CSV file leaves open.

use std::fmt;
use std::str::FromStr;

use chrono::FixedOffset;
use chrono_tz::Tz;
use encoding_rs::Encoding;

use crate::model::{NANOS_PER_SECOND, Rate, Renaming, SampleType, Stream, Tag, TypedTime, ValueType};
use crate::transfer::line_protocol::Precision;

/// How to read the input. The default detects everything.
#[derive(Clone, Debug, Default)]
pub struct ImportOptions {
    /// The stream to store into: a name, a UUID or NET.STA.LOC.CHA. Default: from the file.
    pub stream: Option<Stream>,
    /// The columns of values, by name or by number from 1. Default: all with numbers.
    pub column: Vec<String>,
    /// The column of times, or two for a date and a time of day.
    pub time_column: Vec<String>,
    /// The columns that together name each row's stream. Default: one called "stream".
    pub stream_column: Vec<String>,
    /// Store rows in the same streams although a column seems to tell sensors apart.
    pub merge: bool,
    /// Numbers and words that stand for no value, such as -9999.
    pub missing: Vec<String>,
    /// Also store columns of booleans and of text.
    pub keep_text: bool,
    /// The zone of times that name none, such as Europe/Berlin or +01:00. Default: UTC.
    pub timezone: Option<Zone>,
    /// Which instant a local time means in the hour that repeats when clocks go back; also skips times that do not exist.
    pub dst: Option<Dst>,
    /// The order of day, month and year in dates such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// What times that are plain numbers count.
    pub time_unit: Option<TimeUnit>,
    /// A strftime pattern for times that are not recognised, such as "%Y-%j %H%M".
    pub time_format: Option<String>,
    /// What separates cells: one character, "tab" or "space".
    pub delimiter: Option<u8>,
    /// The decimal mark; the other one then separates thousands.
    pub decimal: Option<Decimal>,
    /// The text encoding, such as windows-1252 or shift_jis.
    pub encoding: Option<&'static Encoding>,
    /// The line that names the columns, or 0 for none; lines above it are ignored.
    pub header_line: Option<u64>,
    /// The sheet of a workbook. Default: each that has a table.
    pub sheet: Option<String>,
    /// The database that line protocol goes to. Default: the one that the file names, or else the file's name.
    pub database: Option<String>,
    /// The unit of line protocol's timestamps. Default: nanoseconds.
    pub precision: Option<Precision>,
    /// How much a compressed file may inflate to. Default: 256 MiB, or 200 times its size if that is more.
    pub max_inflated_mib: Option<u64>,
    /// Store RAW samples at this many per second: 100, 0.1 or 1/10.
    pub rate: Option<Rate>,
    /// The samples' unit, in up to 4 characters, such as M/S.
    pub unit: Option<Tag>,
    /// f64 or f32; with a rate also i64, i32, i16 or i8. Default: f64; with a rate i32 or i64 for whole numbers.
    pub sample_type: Option<SampleType>,
    /// The type of points that are no floats. Default: i64 or u64 for a column of integers that a float would round.
    pub value_type: Option<ValueType>,
    /// Changes names and codes on the way in. The first that means a stream counts.
    pub renamings: Vec<Renaming>,
    /// Store each file as one ANY packet with this content type of up to 4 characters, such as JPEG.
    pub content_type: Option<Tag>,
    /// When the content begins; with a rate, the first sample's time in a file without times.
    pub start: Option<TypedTime>,
    /// When the content ends. Default: the start.
    pub end: Option<TypedTime>,
}

/// The order of the numbers in a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
    /// Year, month, day
    Ymd,
}

impl fmt::Display for DateOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        })
    }
}

/// What a time that is a plain number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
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

impl TimeUnit {
    pub(super) fn nanos(self) -> i64 {
        match self {
            Self::S => NANOS_PER_SECOND,
            Self::Ms => 1_000_000,
            Self::Us => 1_000,
            Self::Ns => 1,
            Self::Excel => crate::model::NANOS_PER_DAY,
        }
    }
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// Which of its two instants a local time means when clocks go back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dst {
    /// The one before the change
    Earlier,
    /// The one after the change
    Later,
    /// Rows are in the order of time, so the change is where the times repeat
    InOrder,
}

/// A time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    /// One of the IANA database, with its clock changes.
    Named(Tz),
    /// A constant offset.
    Fixed(FixedOffset),
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(zone) => f.pad(zone.name()),
            Self::Fixed(offset) if offset.local_minus_utc() == 0 => f.pad("UTC"),
            Self::Fixed(offset) => write!(f, "UTC{offset}"),
        }
    }
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = chrono_tz::TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(text));
        named
            .map(|zone| Self::Named(*zone))
            .or_else(|| text.parse().ok().map(Self::Fixed))
            .ok_or_else(|| "write a zone such as Europe/Berlin or UTC, or an offset such as +01:00".to_owned())
    }
}

/// Reads one ASCII character, `tab` or `space`.
pub(crate) fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | br"\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err(r#"write one ASCII character, "tab" or "space""#),
    }
}

/// Reads a label of the WHATWG Encoding Standard.
pub(crate) fn parse_encoding(text: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(text.as_bytes())
        .ok_or("write a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}

/// Reads a name such as `f64`, as a type of RAW samples and of points. It may be only one of them.
pub(crate) fn parse_sample_type(text: &str) -> Result<(Option<SampleType>, Option<ValueType>), &'static str> {
    let sample_type = SampleType::ALL.into_iter().find(|known| known.to_string().eq_ignore_ascii_case(text));
    match (sample_type, text.parse().ok().filter(|value_type| *value_type != ValueType::Float)) {
        (None, None) => Err("write f64, f32, i64, u64, bool or text; with --rate also i32, i16 or i8"),
        types => Ok(types),
    }
}

/// Reads samples per second, as a decimal or a fraction.
pub(crate) fn parse_rate(text: &str) -> Result<Rate, &'static str> {
    fn fraction(text: &str) -> Option<(u64, u64)> {
        if let Some((samples, seconds)) = text.split_once('/') {
            return Some((samples.parse().ok()?, seconds.parse().ok()?));
        }
        let (whole, decimals) = text.split_once('.').unwrap_or((text, ""));
        Some((format!("{whole}{decimals}").parse().ok()?, 10_u64.checked_pow(decimals.len().try_into().ok()?)?))
    }
    let exact =
        fraction(text).filter(|(samples, seconds)| *samples > 0 && *seconds > 0).and_then(|(samples, seconds)| {
            let (mut divisor, mut rest) = (samples, seconds);
            while rest != 0 {
                (divisor, rest) = (rest, divisor % rest);
            }
            Some(Rate::new((samples / divisor).try_into().ok()?, (seconds / divisor).try_into().ok()?))
        });
    exact.ok_or("write samples per second such as 100, 0.1 or 1/10; as a fraction both parts must be 1 to 65535")
}

impl ImportOptions {
    /// The type of the values, if they are to be booleans or texts.
    pub(super) fn words(&self) -> Option<ValueType> {
        self.value_type.filter(|value_type| matches!(value_type, ValueType::Bool | ValueType::Text))
    }
}
