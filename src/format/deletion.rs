//! A line of the log of deletions: JSON for people and their tools, with a checksum since `cold sync` acts on it.

use serde::{Deserialize, Serialize};

use crate::model::{Stamp, Stream, Time, Window};

/// A longer line is not one of ours.
pub const MAX_LINE_BYTES: usize = 8192;

/// An order to delete a window of one stream, or the note that earlier orders have left a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deletion {
    /// When it was given.
    pub time: Time,
    pub stream: Stream,
    pub window: Window,
    /// If it is set, only miniSEED records of this publication version are meant.
    pub quality: Option<u8>,
    /// It concerns no record with a later stamp.
    pub up_to: Stamp,
    /// Those in which the stream had files. What is elsewhere was out of the order's reach.
    pub years: Vec<i32>,
    /// Set if a file of this window, with `up_to` as its newest stamp, was found in the tree, as when it was restored.
    pub is_kept: bool,
}

#[derive(Serialize, Deserialize)]
struct Line {
    time: Time,
    stream: Stream,
    start: Option<Time>,
    end: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    quality: Option<u8>,
    received_until: Time,
    years: Vec<i32>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    kept: bool,
    check: u32,
}

impl Deletion {
    /// With its line end.
    pub fn put(&self, out: &mut Vec<u8>) {
        let Self { time, stream, window, quality, up_to, years, is_kept } = self.clone();
        let (start, end) =
            (Some(window.start).filter(|start| *start > Time::MIN), Some(window.end).filter(|end| *end < Time::MAX));
        let line = Line {
            time,
            stream,
            start,
            end,
            quality,
            received_until: up_to.time(),
            years,
            kept: is_kept,
            check: self.check(),
        };
        out.extend(serde_json::to_vec(&line).unwrap_or_default());
        out.push(b'\n');
    }

    /// `None` for a line that is torn, damaged or of another kind.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let line: Line = serde_json::from_slice(Some(line).filter(|line| line.len() <= MAX_LINE_BYTES)?).ok()?;
        let window = Window::new(line.start.unwrap_or(Time::MIN), line.end.unwrap_or(Time::MAX));
        let (up_to, years, is_kept) = (Stamp(line.received_until.nanos()), line.years, line.kept);
        let deletion =
            Self { time: line.time, stream: line.stream, window, quality: line.quality, up_to, years, is_kept };
        (deletion.check() == line.check).then_some(deletion)
    }

    fn check(&self) -> u32 {
        let Window { start, end } = self.window;
        let (id, years) = (self.stream.id(), String::from_iter(self.years.iter().map(|year| format!(" {year}"))));
        let quality = self.quality.map(|version| format!(" q{version}")).unwrap_or_default();
        let text = format!("{id} {} {} {} {}{years}{quality}", start.nanos(), end.nanos(), self.up_to.0, self.is_kept);
        crc32fast::hash(text.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_comes_back_unless_its_window_was_changed() {
        let (stream, window) = ("a \"b\"".parse().unwrap(), Window::new(Time::MIN, "2020-01-01".parse().unwrap()));
        let (deletion, mut line) = (
            Deletion {
                time: Time::from_seconds(5),
                stream,
                window,
                up_to: Stamp(7),
                years: vec![2019],
                is_kept: false,
                quality: None,
            },
            Vec::new(),
        );
        deletion.put(&mut line);
        assert_eq!(Deletion::parse(&line), Some(deletion));
        assert_eq!(Deletion::parse(String::from_utf8(line).unwrap().replace("2020", "2021").as_bytes()), None);
    }
}
