//! The parameters of a request. Each is taken once, and one that is left over is an error.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::model::{Error, Result, Stream, Time, TypedTime, Window};

#[derive(Debug)]
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn new(text: &str) -> Self {
        Self(form_urlencoded::parse(text.as_bytes()).into_owned().collect())
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        self.0.iter().position(|(key, _)| key == name).map(|position| self.0.remove(position).1)
    }

    pub fn stream(&mut self) -> Result<Stream> {
        self.text("stream").ok_or_else(|| missing("stream"))?.parse()
    }

    pub fn parsed<T: FromStr<Err = Error>>(&mut self, name: &str) -> Result<Option<T>> {
        self.text(name).map(|text| text.parse()).transpose()
    }

    pub fn number(&mut self, name: &str, allowed: RangeInclusive<usize>, default: usize) -> Result<usize> {
        let Some(text) = self.text(name) else { return Ok(default) };
        text.parse().ok().filter(|number| allowed.contains(number)).ok_or_else(|| {
            Error::invalid(format!("{name} must be a whole number from {} to {}", allowed.start(), allowed.end()))
        })
    }

    /// `start` and `end`, which are needed unless there is a `default`. It is never empty.
    pub fn window(&mut self, default: Option<Window>) -> Result<Window> {
        let mut time = |name, default: Option<Time>| match self.text(name) {
            Some(text) => parse_bound(&text).map_err(|error| Error::invalid(format!("{name}: {error}"))),
            None => default.ok_or_else(|| missing(name)),
        };
        let start = time("start", default.map(|window| window.start))?;
        let window = Window::new(start, time("end", default.map(|window| window.end))?);
        if window.is_empty() { Err(Error::invalid("start must be before end")) } else { Ok(window) }
    }

    pub fn finish(self) -> Result<()> {
        match self.0.first() {
            Some((name, _)) => Err(Error::invalid(format!("the parameter {name:.40?} is unknown here, or repeated"))),
            None => Ok(()),
        }
    }
}

fn missing(name: &str) -> Error {
    Error::invalid(format!("the parameter {name} is missing"))
}

/// What the command line takes, and else what a row does.
fn parse_bound(text: &str) -> Result<Time> {
    text.parse().map(TypedTime::time).or_else(|error| parse_time(text).map_err(|_| error))
}

/// The time of a row: RFC 3339, a date, or epoch seconds with up to nine decimals.
pub fn parse_time(text: &str) -> Result<Time> {
    const MAX_BYTES: usize = 64;
    if text.len() > MAX_BYTES {
        return Err(Error::invalid(format!("a time has at most {MAX_BYTES} characters")));
    }
    let with_decimals = || {
        let (whole, decimals) = text.split_once('.')?;
        if !(1..=9).contains(&decimals.len()) || !decimals.bytes().all(|digit| digit.is_ascii_digit()) {
            return None;
        }
        let nanos: i64 = format!("{decimals:0<9}").parse().ok()?;
        let time = Time::from_seconds(whole.parse().ok()?);
        Some(time.plus_nanos(if whole.starts_with('-') { -nanos } else { nanos }))
    };
    with_decimals().map_or_else(|| text.parse(), Ok)
}
