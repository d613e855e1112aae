//! The lines that a client sends.

use chrono::NaiveDate;

use crate::model::{Channel, Login, Malformed, Pattern, Time, Window};

/// The longest line, with its line feed.
pub const MAX_LINE_BYTES: usize = 1024;

/// One line. Its words may be in either letter case.
#[derive(Clone, Debug)]
pub enum Command {
    /// An empty line, or `META OFF`: there is nothing to do or to answer.
    Nothing,
    /// `AUTH USER PASSWORD`
    Auth(Login),
    /// `HELLO`
    Hello,
    /// `HELP`
    Help,
    /// `BYE`
    Bye,
    /// `ABORT`
    Abort,
    /// `INFO STREAMS [FILTER]`
    InfoStreams(Pattern),
    /// `BEGIN REQUEST`
    Begin,
    /// `REALTIME ON|OFF`
    RealTime(bool),
    /// `OUTOFORDER ON|OFF`
    OutOfOrder(bool),
    /// `MTIME [START]:[END]`
    Received(Window),
    /// `STREAM ADD NET.STA.LOC.CHA`
    Add(Selector),
    /// `STREAM REMOVE NET.STA.LOC.CHA`
    Remove(Selector),
    /// `TIME [START]:[END]`
    Time(Window),
    /// `END`
    End,
}

/// Which channels a line is about.
#[derive(Clone, Debug)]
pub enum Selector {
    /// One, by name.
    Exact(Channel),
    /// Those that match.
    Wildcard(Pattern),
}

/// What the seventh field of a time is. The clients differ from command to command.
#[derive(Clone, Copy)]
enum Subsecond {
    /// `5000` and `005000` are both 5 ms.
    Micros,
    /// `5` is half a second.
    Fraction,
}

impl Command {
    /// Reads a line, with or without its end.
    pub fn parse(line: &[u8]) -> Result<Self, Malformed> {
        let line = String::from_utf8_lossy(line);
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let upper = line.to_ascii_uppercase();
        // Codes keep their case.
        let third = words.get(2).copied();
        Ok(match *upper.split_ascii_whitespace().collect::<Vec<_>>() {
            [] | ["META", "OFF"] => Self::Nothing,
            // Whatever is wrong with it, the line must not be repeated in a message.
            ["AUTH", ..] => {
                Self::Auth(Login::password(words.get(1).unwrap_or(&""), &words.get(2..).unwrap_or_default().join(" ")))
            }
            ["HELLO", ..] => Self::Hello,
            ["HELP"] => Self::Help,
            ["BYE"] => Self::Bye,
            ["ABORT"] => Self::Abort,
            ["INFO", "STREAMS"] | ["INFO", "STREAMS", _] => Self::InfoStreams(third.unwrap_or("*").parse()?),
            ["BEGIN", "REQUEST"] => Self::Begin,
            ["REALTIME", state @ ("ON" | "OFF")] => Self::RealTime(state == "ON"),
            ["OUTOFORDER", state @ ("ON" | "OFF")] => Self::OutOfOrder(state == "ON"),
            ["MTIME", range] => Self::Received(window(range, Subsecond::Fraction)?),
            ["STREAM", "ADD", _] => Self::Add(selector(third.unwrap_or_default())?),
            ["STREAM", "REMOVE", _] => Self::Remove(selector(third.unwrap_or_default())?),
            ["TIME", range] => Self::Time(window(range, Subsecond::Micros)?),
            ["END"] => Self::End,
            [verb @ ("META" | "HELI" | "SEGMENTS" | "GAPS" | "TOLERANCE" | "RESOLUTION" | "PRINT"), ..] => {
                return Err(Malformed::new(format!("{verb} is not offered; HELP lists what is")));
            }
            _ => return Err(Malformed::new(format!("cannot understand {:?}; try HELP", line.trim_ascii()))),
        })
    }
}

fn selector(text: &str) -> Result<Selector, Malformed> {
    // With a letter for each wildcard, a pattern has to be a channel's name.
    text.replace('*', "").replace('?', "X").parse::<Channel>().map_err(|_| {
        Malformed::new(format!("{text:?} is not NET.STA.LOC.CHA, in letters, digits and the wildcards * and ?"))
    })?;
    Ok(if text.contains(['*', '?']) { Selector::Wildcard(text.parse()?) } else { Selector::Exact(text.parse()?) })
}

fn window(text: &str, subsecond: Subsecond) -> Result<Window, Malformed> {
    let side = |text: &str, open| if text.is_empty() { Some(open) } else { time(text, subsecond) };
    text.split_once(':')
        .and_then(|(start, end)| Some(Window::new(side(start, Time::MIN)?, side(end, Time::MAX)?)))
        .ok_or_else(|| Malformed::new(format!("{text:?} is not [START]:[END], with times as 2021,1,31,23,59,59")))
}

/// `YEAR,MONTH,DAY[,HOUR[,MINUTE[,SECOND[,SUBSECOND]]]]`
fn time(text: &str, subsecond: Subsecond) -> Option<Time> {
    let fields: Vec<&str> = text.split(',').collect();
    if !(3..=7).contains(&fields.len()) || !text.bytes().all(|byte| byte == b',' || byte.is_ascii_digit()) {
        return None;
    }
    let field = |index: usize| fields.get(index).map_or(Some(0), |field| field.parse::<u32>().ok());
    let nanos = match (subsecond, fields.get(6)) {
        (Subsecond::Fraction, Some(digits)) => format!("{digits:0<9.9}").parse().ok()?,
        _ => field(6).filter(|micros| *micros < 1_000_000)? * 1000,
    };
    let date = NaiveDate::from_ymd_opt(field(0)?.try_into().ok()?, field(1)?, field(2)?)?;
    Some(Time::from_datetime(date.and_hms_nano_opt(field(3)?, field(4)?, field(5)?, nanos)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start_of(line: &str) -> Option<Time> {
        match Command::parse(line.as_bytes()) {
            Ok(Command::Time(window) | Command::Received(window)) => Some(window.start),
            _ => None,
        }
    }

    #[test]
    fn seventh_field_is_microseconds_in_time_and_a_fraction_in_mtime() {
        for (line, expected) in [
            ("TIME 2021,1,2,3,4,5,5000:", "2021-01-02T03:04:05.005Z"),
            ("TIME 2021,01,02,03,04,05,005000:", "2021-01-02T03:04:05.005Z"),
            ("time 2021,1,2,3,4,5:\r\n", "2021-01-02T03:04:05Z"),
            ("TIME 2021,1,2:", "2021-01-02T00:00:00Z"),
            ("MTIME 2021,01,02,03,04,05,5:", "2021-01-02T03:04:05.5Z"),
            ("MTIME 2021,01,02,03,04,05,005:", "2021-01-02T03:04:05.005Z"),
        ] {
            assert_eq!(start_of(line), Some(expected.parse().unwrap()), "{line}");
        }
    }

    #[test]
    fn impossible_times_are_refused() {
        for range in ["2021,1,2", "2021,1:", "2021,2,30:", "2021,1,2,24:", "2021,1,2,0,0,0,1000000:", "2021,,2:", "x:"]
        {
            assert_eq!(start_of(&format!("TIME {range}")), None, "{range}");
        }
    }
}
