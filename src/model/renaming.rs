//! Giving streams other names or codes, as `OLD=NEW`.

use std::fmt;
use std::str::FromStr;

use wildmatch::WildMatch;

use super::{Channel, Error, Result, Stream, StreamId};

/// | Form | Renames |
/// |---|---|
/// | `old=new` | One stream |
/// | `old/*=new/*` | Each stream whose name begins so, keeping the rest |
/// | `XX.AN?MO.*.*=YY.ANMO.*.*` | Channels, code by code. On the right a `*` keeps the code |
///
/// On the left `\=` is an equals sign and `\xNN` a byte, so that codes can be named which no channel may have.
#[derive(Clone, Debug)]
pub struct Renaming {
    from: String,
    to: String,
    /// Set if the left side has four codes. Each byte counts as one character.
    codes: Option<[WildMatch; 4]>,
}

fn four_codes(text: &str) -> Option<[&str; 4]> {
    super::pattern_parts::four_codes(text)
        .map(|codes| codes.map(|code| if code == Channel::EMPTY_CODE { "" } else { code }))
}

/// The bytes that `text` stands for, each as one character.
fn unescaped(text: &str) -> String {
    let (mut rest, mut letters) = (text.as_bytes(), String::new());
    while let Some((&first, after)) = rest.split_first() {
        let digits = rest.strip_prefix(br"\x").and_then(|digits| digits.split_at_checked(2));
        let escaped = digits.and_then(|(digits, after)| Some((*hex::decode(digits).ok()?.first()?, after)));
        let (byte, after) = escaped.unwrap_or((first, after));
        letters.push(byte.into());
        rest = after;
    }
    letters
}

impl Renaming {
    const MAX_BYTES: usize = 2 * Stream::MAX_LABEL_BYTES + 1;

    /// From the two sides of `FROM=TO`.
    pub fn new(from: &str, to: &str) -> Result<Self> {
        let codes = four_codes(from).map(|codes| codes.map(|code| WildMatch::new(&unescaped(code))));
        let (renaming, stars) =
            (Self { from: from.into(), to: to.into(), codes }, |text: &str| text.matches('*').count());
        match (&renaming.codes, four_codes(to)) {
            (Some(_), Some(new)) => renaming.channel_from(new, [b"X"; 4].map(|code| code.as_slice())).map(drop)?,
            _ if stars(to) == 0 && !from.is_empty() => to.parse::<Stream>().map(drop)?,
            _ if [from, to].iter().all(|side| stars(side) == 1 && side.ends_with('*')) => {}
            _ => {
                return Err(Error::invalid(
                    "a new name has a * only for a whole code, or at its end if the old one has too",
                ));
            }
        }
        Ok(renaming)
    }

    /// The channel that takes the place of these codes, which need not be valid. `None` if they are not meant.
    pub fn of_codes(&self, old: [&[u8]; 4]) -> Option<Result<Channel>> {
        self.matches(old).then(|| match four_codes(&self.to) {
            Some(new) => self.channel_from(new, old),
            None => {
                Err(Error::invalid(format!("miniSEED cannot be renamed to {}, which is not NET.STA.LOC.CHA", self.to)))
            }
        })
    }

    /// What takes the place of `stream`. `None` if it is not meant.
    pub fn of_stream(&self, stream: &Stream) -> Option<Result<Stream>> {
        if let StreamId::Channel(channel) = stream.id()
            && let codes = channel.codes().map(str::as_bytes)
            && self.matches(codes)
        {
            return Some(
                four_codes(&self.to).map_or_else(|| self.to.parse(), |new| Ok(self.channel_from(new, codes)?.into())),
            );
        }
        match (self.from.strip_suffix('*'), self.to.strip_suffix('*')) {
            (Some(old), Some(new)) if self.codes.is_none() => {
                Some(format!("{new}{}", stream.name()?.strip_prefix(old)?).parse())
            }
            _ => self
                .from
                .parse()
                .is_ok_and(|old: Stream| stream.ids().any(|id| id == old.id()))
                .then(|| self.to.parse()),
        }
    }

    fn matches(&self, old: [&[u8]; 4]) -> bool {
        let letters = |code: &[u8]| String::from_iter(code.trim_ascii().iter().copied().map(char::from));
        self.codes
            .as_ref()
            .is_some_and(|patterns| patterns.iter().zip(old).all(|(pattern, code)| pattern.matches(&letters(code))))
    }

    fn channel_from(&self, new: [&str; 4], old: [&[u8]; 4]) -> Result<Channel> {
        let mut old = old.into_iter().map(String::from_utf8_lossy);
        let [network, station, location, channel] =
            new.map(|code| old.next().filter(|_| code == "*").unwrap_or(code.into()));
        Channel::new(&network, &station, &location, &channel)
            .map_err(|problem| Error::invalid(format!("{self}: {problem}")))
    }
}

impl FromStr for Renaming {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut signs = text.match_indices('=').filter_map(|(at, _)| Some((text.get(..at)?, text.get(at + 1..)?)));
        match signs.find(|(from, _)| !from.ends_with('\\')).filter(|_| text.len() <= Self::MAX_BYTES) {
            Some((from, to)) => Self::new(&from.replace(r"\=", "="), &to.replace(r"\=", "=")),
            None => Err(Error::invalid(format!("{text:.80?} is not OLD=NEW"))),
        }
    }
}

impl fmt::Display for Renaming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.from, self.to)
    }
}
