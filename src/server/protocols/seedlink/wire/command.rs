//! What a client sends.

use chrono::NaiveDateTime;
use wildmatch::WildMatch;

use super::Version::{V3, V4};
use super::{Refusal, Selector, Version};
use crate::model::{Login, NANOS_PER_SECOND, Time, Window};

/// With its terminator.
pub const MAX_LINE_BYTES: usize = 255;
const COMMA_TIME: &str = "%Y,%m,%d,%H,%M,%S";

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Hello,
    Bye,
    Cat,
    Batch,
    /// USERAGENT or CAPABILITIES, which change nothing.
    Introduction,
    Protocol(Version),
    Auth(Login),
    /// The pattern is for `NET_STA`. A refusal matters here, because the commands that follow belong to this one.
    Station(Result<WildMatch, Refusal>),
    Select(Vec<Selector>),
    /// DATA, FETCH or TIME.
    Data {
        start: Start,
        window: Window,
        dial_up: bool,
    },
    End {
        dial_up: bool,
    },
    /// A refusal is answered with a packet.
    Info(Result<InfoQuery, Refusal>),
}

/// The first packet that is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Next,
    Earliest,
    Sequence(u64),
    /// Version 3's 24 bits, perhaps with the start of the last record that the client has.
    ShortSequence(u32, Option<Time>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct InfoQuery {
    /// In capitals.
    pub item: String,
    pub stations: WildMatch,
    pub streams: Selector,
}

/// The first line and the bytes that it takes, once it is whole. CR LF ends a line, and then an empty one.
pub fn split_line(bytes: &[u8]) -> Result<Option<(&[u8], usize)>, Refusal> {
    match bytes.iter().take(MAX_LINE_BYTES).position(|byte| b"\r\n".contains(byte)) {
        Some(length) => Ok(Some((bytes.split_at(length).0, length + 1))),
        None if bytes.len() < MAX_LINE_BYTES => Ok(None),
        None => Err(Refusal::new("LIMIT", format!("a command has at most {MAX_LINE_BYTES} characters"))),
    }
}

impl Command {
    /// `None` for an empty line.
    pub fn parse(line: &[u8], version: Version) -> Option<Result<Self, Refusal>> {
        let line = String::from_utf8_lossy(line);
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let (verb, arguments) = words.split_first()?;
        Some(Self::of(&verb.to_ascii_uppercase(), arguments, version))
    }

    fn of(verb: &str, arguments: &[&str], version: Version) -> Result<Self, Refusal> {
        let wrong_arguments = || Refusal::arguments(format!("{verb} cannot take {} arguments", arguments.len()));
        Ok(match (verb, arguments, version) {
            ("HELLO", [], _) => Self::Hello,
            ("BYE", _, _) => Self::Bye,
            ("CAT", [], V3) => Self::Cat,
            ("BATCH", [], V3) => Self::Batch,
            ("USERAGENT", [_, ..], _) | ("CAPABILITIES", _, V3) => Self::Introduction,
            ("SLPROTO", ["4.0"], _) => Self::Protocol(V4),
            ("SLPROTO", ["3.0" | "3.1"], _) => Self::Protocol(V3),
            ("SLPROTO", [other], _) => return Err(Refusal::new("UNSUPPORTED", format!("no protocol {other}"))),
            ("AUTH", [kind, user, password], V4) if kind.eq_ignore_ascii_case("USERPASS") => {
                Self::Auth(Login::password(user, password))
            }
            ("AUTH", [kind, token], V4) if kind.eq_ignore_ascii_case("JWT") || kind.eq_ignore_ascii_case("TOKEN") => {
                Self::Auth(Login::Token((*token).to_owned()))
            }
            ("AUTH", _, V4) => {
                return Err(Refusal::new("UNSUPPORTED", "AUTH takes USERPASS USER PASSWORD, or JWT TOKEN"));
            }
            ("STATION", [pattern], V4) => Self::Station(Ok(WildMatch::new(pattern))),
            ("STATION", [station], V3) => Self::Station(Ok(WildMatch::new(&format!("*_{station}")))),
            ("STATION", [station, network], V3) => Self::Station(Ok(WildMatch::new(&format!("{network}_{station}")))),
            ("STATION", _, _) => Self::Station(Err(wrong_arguments())),
            ("SELECT", [_, ..], _) | ("SELECT", [], V3) => {
                let selectors = arguments.iter().flat_map(|list| list.split(','));
                Self::Select(selectors.map(|text| Selector::parse(text, version)).collect::<Result<_, _>>()?)
            }
            ("DATA", [], _) | ("FETCH", [], V3) => {
                Self::Data { start: Start::Next, window: Window::ALL, dial_up: verb == "FETCH" }
            }
            ("DATA", [sequence, times @ ..], V4) if times.len() <= 2 => {
                Self::Data { start: decimal_start(sequence)?, window: window(times, iso_time, 0)?, dial_up: false }
            }
            ("DATA" | "FETCH", [sequence, time @ ..], V3) if time.len() <= 1 => {
                let start = Start::ShortSequence(
                    hexadecimal(sequence)?,
                    time.first().copied().map(parse_comma_time).transpose()?,
                );
                Self::Data { start, window: Window::ALL, dial_up: verb == "FETCH" }
            }
            // Clients cut fractions off, so the last second belongs to the window.
            ("TIME", [_] | [_, _], V3) => {
                let window = window(arguments, parse_comma_time, NANOS_PER_SECOND)?;
                Self::Data { start: Start::Earliest, window, dial_up: false }
            }
            ("END", [], _) => Self::End { dial_up: false },
            ("ENDFETCH", [], _) => Self::End { dial_up: true },
            ("INFO", _, _) => Self::Info(InfoQuery::of(arguments)),
            ("HELLO" | "USERAGENT" | "SLPROTO" | "SELECT" | "DATA" | "END" | "ENDFETCH", _, _) => {
                return Err(wrong_arguments());
            }
            _ => return Err(Refusal::new("UNSUPPORTED", format!("{verb} is not offered"))),
        })
    }
}

impl InfoQuery {
    fn of(arguments: &[&str]) -> Result<Self, Refusal> {
        let (item, stations, streams) = match *arguments {
            [item] => (item, "*", "*"),
            [item, stations] => (item, stations, "*"),
            [item, stations, streams] => (item, stations, streams),
            _ => return Err(Refusal::arguments("INFO takes an item and up to two patterns")),
        };
        let (item, stations) = (item.to_ascii_uppercase(), WildMatch::new(stations));
        Ok(Self { item, stations, streams: Selector::parse(streams, V4)? })
    }
}

fn decimal_start(word: &str) -> Result<Start, Refusal> {
    match word.parse() {
        Ok(sequence) => Ok(Start::Sequence(sequence)),
        Err(_) if word.eq_ignore_ascii_case("ALL") => Ok(Start::Earliest),
        Err(_) => Err(Refusal::arguments(format!("{word} is neither a decimal number nor ALL"))),
    }
}

/// ObsPy writes `0x` in front.
fn hexadecimal(word: &str) -> Result<u32, Refusal> {
    let digits = word.strip_prefix("0x").unwrap_or(word);
    u32::from_str_radix(digits, 16).map_err(|_| Refusal::arguments(format!("{word} is not a hexadecimal number")))
}

fn window(times: &[&str], parse: fn(&str) -> Result<Time, Refusal>, extra_nanos: i64) -> Result<Window, Refusal> {
    let time_or = |index: usize, open: Time| times.get(index).copied().map_or(Ok(open), parse);
    let (start, end) = (time_or(0, Time::MIN)?, time_or(1, Time::MAX)?);
    if end < start {
        return Err(Refusal::arguments("the window ends before it starts"));
    }
    Ok(Window::new(start, end.plus_nanos(extra_nanos)))
}

fn iso_time(word: &str) -> Result<Time, Refusal> {
    parse_time(word, "%Y-%m-%dT%H:%M:%S%.fZ", "2012-01-03T10:00:00Z")
}

fn parse_comma_time(word: &str) -> Result<Time, Refusal> {
    parse_time(word, &format!("{COMMA_TIME}%.f"), "2012,1,3,10,0,0")
}

fn parse_time(word: &str, format: &str, example: &str) -> Result<Time, Refusal> {
    let parsed = NaiveDateTime::parse_from_str(word, format).map(Time::from_datetime);
    parsed.map_err(|_| Refusal::arguments(format!("{word} is not a time like {example}")))
}

/// A time as version 3 writes it.
pub fn comma_time(time: Time) -> String {
    time.datetime().format(COMMA_TIME).to_string()
}
