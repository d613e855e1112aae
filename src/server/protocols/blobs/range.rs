//! One range of bytes, as in RFC 9110, section 14.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteRange {
    /// No range, several, or one in another unit. A server may answer those with everything.
    Whole,
    /// Both ends are included.
    Between(usize, usize),
    Last(usize),
    Malformed,
}

impl ByteRange {
    pub fn of_header(text: &str) -> Self {
        match text.split_once('=') {
            Some((unit, set)) if unit.trim().eq_ignore_ascii_case("bytes") => Self::of_set(set),
            _ => Self::Whole,
        }
    }

    /// Here `bytes=` may be left out.
    pub fn of_parameter(text: &str) -> Self {
        if text.is_empty() || text.contains('=') { Self::of_header(text) } else { Self::of_set(text) }
    }

    fn of_set(set: &str) -> Self {
        let position = |text: &str| {
            let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
            is_number.then(|| text.parse().unwrap_or(usize::MAX))
        };
        let range = match set.trim().split_once('-') {
            _ if set.contains(',') => Some(Self::Whole),
            Some(("", count)) => position(count).map(Self::Last),
            Some((first, "")) => position(first).map(|first| Self::Between(first, usize::MAX)),
            Some((first, last)) => position(first).zip(position(last)).map(|(first, last)| Self::Between(first, last)),
            None => None,
        };
        range.unwrap_or(Self::Malformed)
    }

    /// What it selects of `len` bytes, or `None` if it cannot be satisfied.
    pub fn within(self, len: usize) -> Option<Range<usize>> {
        let range = match self {
            Self::Whole => return Some(0..len),
            Self::Between(first, last) => first..len.min(last.saturating_add(1)),
            Self::Last(count) => len.saturating_sub(count)..len,
            Self::Malformed => return None,
        };
        (!range.is_empty()).then_some(range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_of_ten_thousand_bytes_are_as_in_the_rfc() {
        for (text, expected) in [
            ("bytes=0-499", Some(0..500)),
            ("bytes=500-999", Some(500..1000)),
            ("bytes=-500", Some(9500..10_000)),
            ("bytes=9500-", Some(9500..10_000)),
            ("Bytes= 0-0", Some(0..1)),
            ("bytes=1-99999999999999999999999", Some(1..10_000)),
            ("bytes=-20000", Some(0..10_000)),
            ("bytes=10000-", None),
            ("bytes=-0", None),
            ("bytes=5-4", None),
            ("bytes=+1-2", None),
            ("bytes=-", None),
        ] {
            assert_eq!(ByteRange::of_header(text).within(10_000), expected, "{text}");
        }
        for ignored in ["bytes=0-0,-1", "lines=1-2", "1-2"] {
            assert_eq!(ByteRange::of_header(ignored), ByteRange::Whole);
        }
    }
}
