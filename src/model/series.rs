//! The names that the series of InfluxDB's line protocol have as streams.

use std::borrow::Cow;
use std::fmt::{self, Write};

/// The parts of a name of the form `DATABASE/MEASUREMENT/KEY=VALUE/.../FIELD`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series<'a> {
    /// The first part.
    pub database: Cow<'a, str>,
    /// The second part.
    pub measurement: Cow<'a, str>,
    /// In order of their keys, each of which comes once.
    pub tags: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    /// The last part.
    pub field: Cow<'a, str>,
}

/// These would end a part, or mean something in a pattern.
fn is_reserved(letter: char) -> bool {
    matches!(letter, '/' | '=' | '%' | ',' | '*' | '?' | '\\') || letter.is_control()
}

impl<'a> Series<'a> {
    /// `None` unless `name` is just how a series prints, so no two streams are one series.
    pub fn parse(name: &'a str) -> Option<Self> {
        let mut parts = name.split('/');
        let (database, measurement) = (decode(parts.next()?)?, decode(parts.next()?)?);
        let field = decode(parts.next_back()?)?;
        let tag = |part: &'a str| part.split_once('=').and_then(|(key, value)| decode(key).zip(decode(value)));
        let tags: Vec<_> = parts.map(tag).collect::<Option<_>>()?;
        tags.is_sorted_by(|(key, _), (next, _)| key < next).then_some(Self { database, measurement, tags, field })
    }

    /// Appends `part`, with percent signs for what is reserved.
    pub fn push_part(name: &mut String, part: &str) {
        if !part.contains(is_reserved) {
            return name.push_str(part);
        }
        for letter in part.chars() {
            if is_reserved(letter) {
                letter.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| _ = write!(name, "%{byte:02X}"));
            } else {
                name.push(letter);
            }
        }
    }

    /// The value of one of its tags.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.tags.iter().find(|(known, _)| known == key).map(|(_, value)| &**value)
    }
}

fn decode(part: &str) -> Option<Cow<'_, str>> {
    if !part.contains(is_reserved) {
        return (!part.is_empty()).then_some(part.into());
    }
    let mut pieces = part.split('%');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    let (text, mut again) = (String::from_utf8(bytes).ok()?, String::new());
    Series::push_part(&mut again, &text);
    (again == part).then_some(text.into())
}

/// The name of its stream.
impl fmt::Display for Series<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tags = self.tags.iter().flat_map(|(key, value)| [("/", key), ("=", value)]);
        let parts = [("", &self.database), ("/", &self.measurement)].into_iter().chain(tags);
        let mut name = String::new();
        for (separator, part) in parts.chain([("/", &self.field)]) {
            name.push_str(separator);
            Self::push_part(&mut name, part);
        }
        f.pad(&name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reserved_letters_are_written_with_percent_signs() {
        let tags = vec![("a=b".into(), "c/d\n".into()), ("site".into(), "°C *?,\\".into())];
        let series = Series { database: "home".into(), measurement: "%".into(), tags, field: "value".into() };
        let name = "home/%25/a%3Db=c%2Fd%0A/site=°C %2A%3F%2C%5C/value";
        assert_eq!((series.to_string().as_str(), Series::parse(name)), (name, Some(series)));
    }

    #[test]
    fn other_names_are_no_series() {
        assert!(Series::parse("db/m/f").is_some());
        for name in ["db/f", "db//f", "db/m/x/f", "db/m/b=1/a=2/f", "db/m/a=1/a=2/f", "db/m/a=/f", "db/m/a=1"] {
            assert_eq!(Series::parse(name), None, "{name}");
        }
        for field in ["%", "%2", "%2f", "%41", "%FF", "a,b", "%+A"] {
            assert_eq!(Series::parse(&format!("db/m/{field}")), None, "{field}");
        }
    }
}
