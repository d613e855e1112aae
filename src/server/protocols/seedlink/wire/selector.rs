//! How SeedLink names stations and streams, and the patterns that select them.

use wildmatch::WildMatch;

use super::{Refusal, Version};
use crate::format::mseed::source_id;
use crate::model::Channel;

/// The form in which a stream is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    Native,
    Version2,
    Version3,
    Stored,
}

impl Filter {
    /// Each with its name and description.
    pub const ALL: [(Self, &str, &str); 4] = [
        (Self::Native, "native", "miniSEED as it is stored, and RAW samples as miniSEED"),
        (Self::Version2, "2", "miniSEED 2"),
        (Self::Version3, "3", "miniSEED 3"),
        (Self::Stored, "stored", "miniSEED as it is stored, and RAW and ANY packets in format R"),
    ];
}

/// One pattern of a SELECT, in the terms of version 4.
#[derive(Clone, Debug, PartialEq)]
pub struct Selector {
    pub excludes: bool,
    pub filter: Filter,
    stream: String,
    /// For the two letters of format and subformat.
    code: String,
}

/// `NET_STA`
pub fn station_id(channel: Channel) -> String {
    let [network, station, ..] = channel.codes();
    format!("{network}_{station}")
}

/// `LOC_B_S_SS`
pub fn stream_id(channel: Channel) -> String {
    let [.., location, code] = channel.codes();
    let whole = source_id::format(channel).ok();
    let tail = whole.as_deref().and_then(|id| id.splitn(3, '_').nth(2));
    tail.map_or_else(|| format!("{location}_{code}"), str::to_owned)
}

impl Selector {
    /// Version 3 may use the form of version 4 too.
    pub fn parse(text: &str, version: Version) -> Result<Self, Refusal> {
        let bad = |problem: &str| Refusal::arguments(format!("the selector {text:?} {problem}"));
        let (excludes, rest) = text.strip_prefix('!').map_or((false, text), |rest| (true, rest));
        let (rest, filter) = match rest.split_once(':') {
            None => (rest, Filter::Native),
            Some(_) if excludes => return Err(bad("excludes, and so cannot have a filter")),
            Some((rest, wanted)) => match Filter::ALL.iter().find(|(_, name, _)| *name == wanted) {
                Some((filter, ..)) => (rest, *filter),
                None => return Err(Refusal::new("UNSUPPORTED", format!("there is no filter {wanted:?}"))),
            },
        };
        let (stream, code) = rest.split_once('.').unwrap_or((rest, ""));
        let is_pattern = |part: &str| part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"?*_-".contains(&byte));
        if !is_pattern(stream) || !is_pattern(code) || code.len() > 2 {
            return Err(bad("is not a stream pattern with up to two format letters"));
        }
        let (stream, code) = match version {
            Version::V3 if !stream.contains('_') => from_version3(stream, code).ok_or_else(|| bad("is not LLCCC.T"))?,
            _ if stream.is_empty() => return Err(bad("names no stream")),
            _ => (stream.to_owned(), code.to_owned()),
        };
        let stream = stream.strip_prefix("--_").map(|rest| format!("_{rest}")).unwrap_or(stream);
        Ok(Self { excludes, filter, stream, code })
    }

    /// As everywhere else, `??` also stands for the empty location.
    pub fn matches_stream(&self, id: &str) -> bool {
        let pattern = self.stream.strip_prefix("??").filter(|rest| rest.starts_with('_') && id.starts_with('_'));
        WildMatch::new(pattern.unwrap_or(&self.stream)).matches(id)
    }

    pub fn matches_code(&self, code: [u8; 2]) -> bool {
        let before_star = self.code.bytes().take_while(|wanted| *wanted != b'*');
        match *self.code.as_bytes() {
            [b'*', wanted] if !b"*?".contains(&wanted) => code.contains(&wanted),
            _ => before_star.zip(code).all(|(wanted, letter)| wanted == b'?' || wanted == letter),
        }
    }

    /// How a client writes it, without the filter. `None` if version 3 has no way to.
    pub fn encode(&self, version: Version) -> Option<String> {
        let (stream, code) = match version {
            Version::V3 => (to_version3(&self.stream)?, self.code.get(1..).unwrap_or_default()),
            Version::V4 => (self.stream.clone(), self.code.as_str()),
        };
        let (not, dot) = (if self.excludes { "!" } else { "" }, if code.is_empty() { "" } else { "." });
        Some(format!("{not}{stream}{dot}{code}"))
    }
}

/// `LLCCC.T`, `CCC.T`, either without `.T`, or `T` alone.
fn from_version3(stream: &str, kind: &str) -> Option<(String, String)> {
    let (stream, kind) =
        if stream.len() == 1 && stream != "*" && kind.is_empty() { ("", stream) } else { (stream, kind) };
    let stream = match *stream.as_bytes() {
        [] if kind.is_empty() => return None,
        [] | [b'*'] => "*".to_owned(),
        [ref location @ .., band, source, subsource] if location.len() <= 2 => {
            let location = match location {
                b"" | b"??" => "*",
                b"-" | b"--" => "",
                _ => str::from_utf8(location).ok()?,
            };
            format!("{location}_{}_{}_{}", band as char, source as char, subsource as char)
        }
        _ => return None,
    };
    Some((stream, if kind.len() == 1 { format!("?{kind}") } else { kind.to_owned() }))
}

fn to_version3(stream: &str) -> Option<String> {
    match *stream.replace('*', "?").split('_').collect::<Vec<_>>() {
        _ if stream == "*" => Some("???".to_owned()),
        [location, band, source, subsource] if [band, source, subsource].iter().all(|code| code.len() == 1) => {
            let location = match location.len() {
                _ if stream.starts_with("*_") => "",
                0 => "--",
                1 | 2 => location,
                _ => return None,
            };
            Some([location, band, source, subsource].concat())
        }
        _ => None,
    }
}
