//! The parameters of a request. Each is taken once, and what is left over is unknown.

use std::borrow::Cow;

use super::{Parsed, Refusal};
use crate::model::NANOS_PER_SECOND;

const MAX_LINES: usize = 10_000;
/// More than any request can use.
const MAX_PARAMETERS: usize = 32;
const SHORT_NAMES: [(&str, &str); 6] = [
    ("start", "starttime"),
    ("end", "endtime"),
    ("net", "network"),
    ("sta", "station"),
    ("loc", "location"),
    ("cha", "channel"),
];

pub(super) struct Form<'a> {
    /// By their long names.
    parameters: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    /// The lines of a POST that select channels.
    pub lines: Option<Vec<&'a str>>,
}

impl<'a> Form<'a> {
    pub fn read(query: &'a str, body: Option<&'a [u8]>) -> Parsed<Self> {
        let mut form = Self { parameters: Vec::new(), lines: None };
        form_urlencoded::parse(query.as_bytes()).try_for_each(|(name, value)| form.add(name, value))?;
        let Some(body) = body else { return Ok(form) };
        let body = str::from_utf8(body).map_err(|_| Refusal::bad("the body of the request must be plain text"))?;
        let mut lines = Vec::new();
        for line in body.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match line.split_once('=') {
                Some((name, value)) => form.add(name.trim().into(), value.trim().into())?,
                None if lines.len() < MAX_LINES => lines.push(line),
                None => return Err(Refusal::too_large(format!("a request may have {MAX_LINES} lines; split it"))),
            }
        }
        Ok(Self { lines: Some(lines), ..form })
    }

    fn add(&mut self, name: Cow<'a, str>, value: Cow<'a, str>) -> Parsed<()> {
        let name = SHORT_NAMES.iter().find(|(short, _)| *short == name).map_or(name, |(_, long)| (*long).into());
        if self.parameters.iter().any(|(given, _)| *given == name) {
            return Err(Refusal::bad(format!("parameter {:?} is given twice", excerpt(&name))));
        }
        if self.parameters.len() == MAX_PARAMETERS {
            return Err(Refusal::bad("there are too many parameters"));
        }
        self.parameters.push((name, value));
        Ok(())
    }

    pub fn take(&mut self, name: &str) -> Option<Cow<'a, str>> {
        let position = self.parameters.iter().position(|(given, _)| given == name)?;
        Some(self.parameters.remove(position).1)
    }

    /// `expected` says what `read` accepts.
    pub fn value<T>(&mut self, name: &str, expected: &str, read: impl Fn(&str) -> Option<T>) -> Parsed<Option<T>> {
        self.take(name).map(|text| read(&text).ok_or_else(|| unexpected(name, &text, expected))).transpose()
    }

    /// The first of `options` is the default.
    pub fn choice<T: Copy>(&mut self, name: &str, options: &[(&str, T)]) -> Parsed<T> {
        let given = self.take(name);
        let chosen = options.iter().find(|(word, _)| given.as_ref().is_none_or(|text| text.eq_ignore_ascii_case(word)));
        chosen.map(|(_, value)| *value).ok_or_else(|| {
            let words: Vec<_> = options.iter().map(|(word, _)| *word).filter(|word| !word.is_empty()).collect();
            unexpected(name, &given.unwrap_or_default(), &words.join(" or "))
        })
    }

    pub fn flag(&mut self, name: &str) -> Parsed<bool> {
        self.choice(name, &[("false", false), ("true", true)])
    }

    /// 0 if it is not given.
    pub fn seconds_as_nanos(&mut self, name: &str) -> Parsed<i64> {
        let read = |text: &str| text.parse().ok().filter(|seconds: &f64| seconds.is_finite() && *seconds >= 0.0);
        let seconds = self.value(name, "0 or more seconds", read)?.unwrap_or_default();
        Ok((seconds * NANOS_PER_SECOND as f64).round() as i64)
    }

    pub fn finish(self) -> Parsed<()> {
        match self.parameters.first() {
            Some((name, _)) => Err(Refusal::bad(format!("parameter {:?} is not known here", excerpt(name)))),
            None => Ok(()),
        }
    }
}

pub(super) fn unexpected(name: &str, given: &str, expected: &str) -> Refusal {
    Refusal::bad(format!("{name} must be {expected}, not {:?}", excerpt(given)))
}

/// Enough of a client's text to recognise it in a reply or the log.
fn excerpt(text: &str) -> &str {
    text.get(..text.floor_char_boundary(100)).unwrap_or_default()
}
