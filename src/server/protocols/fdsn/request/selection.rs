//! Which channels and times a request asks for.

use super::form::{Form, unexpected};
use super::{Parsed, Refusal};
use crate::model::{Time, Window};

const CODES: [&str; 4] = ["network", "station", "location", "channel"];
/// Of the list for one code.
const MAX_LIST_BYTES: usize = 16_000;
const A_TIME: &str = "a time such as 2010-02-27T06:30:00";

/// A GET, or one line of a POST.
#[derive(Debug)]
pub struct Selection {
    /// `NET.STA.LOC.CHA`, as a [`Pattern`](crate::Pattern) takes it. Compiled, it would take many times the memory.
    pub pattern: String,
    /// Never empty. It holds the request's end time, which is inclusive.
    pub window: Window,
}

impl Selection {
    pub(super) fn take_all(form: &mut Form<'_>, needs_times: bool) -> Parsed<Vec<Self>> {
        let (start, end) = (form.value("starttime", A_TIME, time)?, form.value("endtime", A_TIME, time)?);
        let Some(lines) = form.lines.take() else {
            let codes = CODES.map(|name| form.take(name));
            let codes = codes.each_ref().map(|list| list.as_deref().unwrap_or("*"));
            return Ok(vec![Self::new(codes, window(start, end, needs_times)?)?]);
        };
        let of_line = |line: &str| {
            let time = |name, text| time(text).map(Some).ok_or_else(|| unexpected(name, text, A_TIME));
            let fields: Vec<_> = line.split_whitespace().take(CODES.len() + 3).collect();
            let (codes, start, end) = match fields.split_first_chunk() {
                Some((codes, [])) => (codes, start, end),
                Some((codes, [start, end])) => (codes, time("starttime", start)?, time("endtime", end)?),
                _ => return Err(unexpected("a line", line, "NET STA LOC CHA START END")),
            };
            Self::new(*codes, window(start, end, needs_times)?)
        };
        if lines.is_empty() {
            return Err(Refusal::bad("the body must have a line NET STA LOC CHA START END"));
        }
        lines.into_iter().map(of_line).collect()
    }

    fn new(codes: [&str; 4], window: Window) -> Parsed<Self> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_*?, ".contains(&byte);
        for (name, list) in CODES.into_iter().zip(codes) {
            if list.len() > MAX_LIST_BYTES {
                return Err(Refusal::too_large(format!(
                    "the list for {name} may have {MAX_LIST_BYTES} bytes; split it"
                )));
            }
            if !list.bytes().all(allowed) {
                return Err(unexpected(name, list, "a list of codes, with * and ? as wildcards"));
            }
        }
        Ok(Self { pattern: codes.map(str::trim).join("."), window })
    }
}

fn window(start: Option<Time>, end: Option<Time>, needs_times: bool) -> Parsed<Window> {
    if needs_times && (start.is_none() || end.is_none()) {
        return Err(Refusal::bad("starttime and endtime are both needed"));
    }
    let (start, end) = (start.unwrap_or(Time::MIN), end.unwrap_or(Time::MAX));
    if end < start {
        return Err(Refusal::bad(format!("endtime {end} is before starttime {start}")));
    }
    // Times beyond all records are clamped, and the window must not become empty by that.
    Ok(Window::new(start.min(Time::STORABLE.end), end.plus_nanos(1)))
}

/// A bare number is refused: whoever writes 2010 does not mean epoch seconds.
fn time(text: &str) -> Option<Time> {
    text.trim().parse::<i64>().is_err().then(|| text.parse().ok())?
}
