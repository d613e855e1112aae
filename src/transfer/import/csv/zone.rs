//! The zones that a file states: after a time, in a column, in a heading, or above the table.

use std::fmt;

use chrono_tz::Tz;

use super::rows::Row;
use crate::transfer::import::Zone;

/// Abbreviations with one meaning, in minutes east of Greenwich.
const CLEAR: [(&str, i32); 39] = [
    ("WET", 0),
    ("WEST", 60),
    ("CET", 60),
    ("CEST", 120),
    ("MEZ", 60),
    ("MESZ", 120),
    ("EET", 120),
    ("EEST", 180),
    ("SAST", 120),
    ("MSK", 180),
    ("PKT", 300),
    ("NPT", 345),
    ("ICT", 420),
    ("WIB", 420),
    ("WITA", 480),
    ("MYT", 480),
    ("PHT", 480),
    ("TRT", 180),
    ("HKT", 480),
    ("SGT", 480),
    ("JST", 540),
    ("KST", 540),
    ("AWST", 480),
    ("ACST", 570),
    ("ACDT", 630),
    ("AEST", 600),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("HST", -600),
    ("AKST", -540),
    ("AKDT", -480),
    ("PDT", -420),
    ("MDT", -360),
    ("EDT", -240),
    ("ADT", -180),
    ("NDT", -150),
    ("BRT", -180),
    ("ART", -180),
];
/// Abbreviations that name several zones, or only say that the time is local.
const UNCLEAR: &str = "EST CST CDT MST PST AST NST IST BST GST SST LST LDT ET CT MT PT";

/// A zone as a file writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// Seconds east of Greenwich.
    Offset(i32),
    Named(Tz),
    /// An abbreviation whose meaning only `--timezone` tells.
    Unclear(Abbreviation),
}

/// Up to five capitals, padded with blanks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abbreviation([u8; 5]);

impl Abbreviation {
    fn new(text: &str) -> Option<Self> {
        let mut letters = [b' '; 5];
        letters.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        Some(Self(letters.map(|letter| letter.to_ascii_uppercase())))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end()
    }
}

impl Mark {
    /// Reads an offset, a known abbreviation or a name such as Europe/Berlin.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_start_matches(['(', '[']).trim_end_matches([')', ']']);
        if let Some(seconds) = offset(text) {
            Some(Self::Offset(seconds))
        } else if let Some((_, minutes)) = CLEAR.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            Some(Self::Offset(minutes * 60))
        } else if UNCLEAR.split(' ').any(|name| name.eq_ignore_ascii_case(text)) {
            Abbreviation::new(text).map(Self::Unclear)
        } else {
            text.contains('/').then(|| text.parse().ok().or_else(|| any_case(text)))?.map(Self::Named)
        }
    }

    /// What stands after a time can only be a zone, so an unknown abbreviation counts too.
    pub fn after_time(text: &str) -> Option<Self> {
        let text = text.trim();
        let is_abbreviation =
            text.len() > 2 && text.ends_with('T') && text.bytes().all(|byte| byte.is_ascii_uppercase());
        // Go and Java write a name after the offset.
        let leading = || offset(text.split_once([' ', '[']).filter(|(_, name)| Self::after_offset(name))?.0);
        (Self::parse(text).or_else(|| leading().map(Self::Offset)))
            .or_else(|| Abbreviation::new(text).filter(|_| is_abbreviation).map(Self::Unclear))
    }

    fn after_offset(name: &str) -> bool {
        let is_word = name.len() <= 5 && name.bytes().all(|byte| byte.is_ascii_uppercase());
        is_word || (name.contains('/') && name.ends_with(']'))
    }

    /// A cell under a heading for zones, where a plain number is an offset in hours or in seconds.
    pub fn in_column(cell: &str) -> Option<Self> {
        Self::parse(cell).or_else(|| {
            let number: f64 = cell.replace(',', ".").parse().ok()?;
            let seconds = if number.abs() <= 14.0 { number * 3600.0 } else { number };
            (seconds % 900.0 == 0.0 && seconds.abs() <= 14.0 * 3600.0).then_some(Self::Offset(seconds as i32))
        })
    }

    /// The zone in a text such as `Date Time, GMT-07:00`. Two different ones leave it unclear.
    pub fn within(text: &str) -> Option<Self> {
        if let Some(name) = lacks_sign(text) {
            return Abbreviation::new(&format!("{name}?")).map(Self::Unclear);
        }
        let joined = text.replace(" +", "+").replace(" -", "-").replace("+ ", "+").replace("- ", "-");
        let phrases = joined.split(|letter: char| letter.is_whitespace() || ",;()[]=\"".contains(letter));
        let mut marks = phrases.flat_map(|phrase| match Self::in_phrase(phrase) {
            Some(mark) => vec![(phrase, mark)],
            None => (phrase.split(|letter: char| !letter.is_alphanumeric()))
                .filter_map(|word| Some((word, Self::in_word(word)?)))
                .collect(),
        });
        let Some((word, first)) = marks.next() else { return Self::in_brackets(text) };
        match (first, marks.find(|(_, other)| *other != first)) {
            (_, None) | (Self::Named(_), _) => Some(first),
            (_, Some((_, named @ Self::Named(_)))) => Some(named),
            // An offset says what the abbreviation beside it means.
            (Self::Unclear(_), Some((other, offset))) if other.contains(['+', '-']) => Some(offset),
            (_, Some((_, Self::Unclear(_)))) if word.contains(['+', '-']) => Some(first),
            _ => Abbreviation::new(word).or(Abbreviation::new("local")).map(Self::Unclear),
        }
    }

    /// What looks like a zone in brackets, though it is none of the known ones.
    fn in_brackets(text: &str) -> Option<Self> {
        const WORDS: [&str; 12] =
            ["START", "FIRST", "LAST", "NEXT", "TEXT", "INT", "FLOAT", "SHORT", "OUT", "SENT", "EVENT", "HOST"];
        let (inside, _) = text.split_once(['(', '['])?.1.split_once([')', ']'])?;
        match inside.to_ascii_lowercase().trim_end_matches(" time") {
            "eastern" => Self::parse("ET"),
            "central" => Self::parse("CT"),
            "mountain" => Self::parse("MT"),
            "pacific" => Self::parse("PT"),
            _ => Self::after_time(inside).filter(|mark| matches!(mark, Self::Unclear(_)) && !WORDS.contains(&inside)),
        }
    }

    /// A name with a slash, or an offset at the end, as in `time_utc+1` or `Time+01:00`.
    fn in_phrase(phrase: &str) -> Option<Self> {
        let shifted = || {
            let (name, shift) = phrase.split_at_checked(phrase.rfind(['+', '-', '−'])?)?;
            let is_of_utc = ["utc", "gmt"].iter().any(|word| name.to_ascii_lowercase().ends_with(word));
            let is_bare = shift.contains(':') && !name.ends_with(|letter: char| letter.is_ascii_digit());
            offset(shift).filter(|_| is_of_utc || is_bare).map(Self::Offset)
        };
        Self::parse(phrase).filter(|mark| matches!(mark, Self::Named(_))).or_else(shifted)
    }

    /// In small letters, the shortest abbreviations are also words.
    fn in_word(word: &str) -> Option<Self> {
        let is_word = word.len() < 2 || (word.len() == 2 && word.contains(char::is_lowercase));
        Self::parse(word).filter(|_| !is_word)
    }

    /// The zone after a label such as "Time zone:" in the rows above a table, or in the cell below that label.
    pub fn above(rows: &[Row]) -> Option<(u64, Self)> {
        // What is said of the times themselves wins over a zone that may be the station's.
        const LABELS: [&[&str]; 3] = [
            &["times are", "timestamps are", "times in", "timestamps in", "time is in", "all times"],
            &["timezone", "time zone", "time_zone", "zeitzone"],
            &["utc offset", "utc_offset", "gmt offset", "gmt_offset", "offset from utc", "offset from gmt"],
        ];
        (0..).zip(LABELS).find_map(|(rank, labels)| Self::labelled(rows, labels, rank > 0))
    }

    fn labelled(rows: &[Row], labels: &[&str], takes_number: bool) -> Option<(u64, Self)> {
        rows.iter().enumerate().find_map(|(index, row)| {
            let cells = Vec::from_iter(row.cells.iter());
            cells.iter().enumerate().find_map(|(column, cell)| {
                let small = cell.to_ascii_lowercase();
                let rest = labels.iter().find_map(|label| cell.get(small.find(label)? + label.len()..))?;
                let beside = format!("{} {}", rest.trim_start_matches(':'), cells.get(column + 1..)?.join(" "));
                let first = beside.split_whitespace().find(|word| !word.starts_with(['(', '[', '=']));
                let bare = || first.filter(|_| takes_number).and_then(Self::in_column);
                let signed = bare().filter(|_| first.is_some_and(|word| word.starts_with(['+', '-'])));
                let named = Self::within(&beside).filter(|mark| signed.is_none() || matches!(mark, Self::Named(_)));
                let below =
                    || Self::in_column(rows.get(index + 1)?.cell(column)).filter(|_| takes_number && rest.is_empty());
                Some((row.line, named.or_else(bare).or_else(below)?))
            })
        })
    }

    pub fn zone(self) -> Option<Zone> {
        match self {
            Self::Offset(seconds) => chrono::FixedOffset::east_opt(seconds).map(Zone::Fixed),
            Self::Named(zone) => Some(Zone::Named(zone)),
            Self::Unclear(_) => None,
        }
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, self.zone()) {
            (Self::Unclear(abbreviation), _) => f.pad(abbreviation.as_str()),
            (_, zone) => zone.map_or(Ok(()), |zone| zone.fmt(f)),
        }
    }
}

/// The word of an offset that has lost its sign, as in R's `Date.Time..GMT.07.00`.
fn lacks_sign(text: &str) -> Option<&'static str> {
    let capitals = text.to_ascii_uppercase();
    ["GMT", "UTC"].into_iter().find(|name| {
        let rest = capitals.split_once(name).and_then(|(_, rest)| rest.strip_prefix([' ', '.', '_']));
        let hours = rest.and_then(|rest| rest.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok());
        hours.is_some_and(|hours: u8| (1..=14).contains(&hours))
    })
}

fn any_case(name: &str) -> Option<Tz> {
    chrono_tz::TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name))
}

/// The seconds east of `Z`, `UTC`, `+01:00`, `+0100` or `GMT+1`.
fn offset(text: &str) -> Option<i32> {
    let after = |name: &str| text.split_at_checked(name.len()).filter(|(front, _)| front.eq_ignore_ascii_case(name));
    let shift = match ["z", "utc", "gmt"].into_iter().find_map(after) {
        Some((_, "")) => return Some(0),
        Some((_, shift)) => shift.trim_start(),
        None => text,
    };
    let (sign, digits) =
        shift.strip_prefix('+').map(|rest| (1, rest)).or(shift.strip_prefix(['-', '−']).map(|rest| (-1, rest)))?;
    let (hours, minutes) = match digits.len() {
        1 | 2 => (digits, "00"),
        _ => digits.split_once(':').or(digits.split_at_checked(2))?,
    };
    let is_digits = hours.len() <= 2
        && minutes.len() == 2
        && hours.bytes().chain(minutes.bytes()).all(|byte| byte.is_ascii_digit());
    let (hours, minutes): (i32, i32) = (hours.parse().ok()?, minutes.parse().ok()?);
    (is_digits && hours < 24 && minutes < 60).then(|| sign * (hours * 3600 + minutes * 60))
}
