//! The unit in which packets of every type are journalled, buffered, indexed and read.

use std::ops::Range;

use binrw::binrw;
use bytes::Bytes;

use super::keyed::{self, KeySpan};
use super::packed::Pack;
use super::run::{self, Packing};
use super::{Cursor, Decoded, Head, Put, caps, mseed};
use crate::model::{
    Amount, Kind, Malformed, Packet, Points, Rate, Raw, SampleType, Scheme, Selection, Stamp, Tag, Time, ValueType,
    Window,
};

/// The most samples of a RAW chunk that one index entry covers, in bytes.
pub const RAW_BLOCK_BYTES: usize = 64 << 10;

pub const RAW: u8 = 1;
pub const MINISEED: u8 = 2;
pub const ANY: u8 = 3;
pub const POINTS: u8 = 64;
pub const PACKED: u8 = 65;
pub const KEYED: u8 = 66;

/// What is needed to read a payload, besides its bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Points,
    Raw {
        unit: Tag,
        sample_type: SampleType,
        rate: Rate,
    },
    Any {
        unit: Tag,
    },
    MiniSeed {
        publication_version: u8,
    },
    /// Several blocks, all RAW or all miniSEED. Only `file` meets these.
    Packed {
        kind: Kind,
    },
    /// A group of a table's items.
    Keyed {
        scheme: Scheme,
    },
}

#[binrw]
struct FormatLayout {
    packet_type: u8,
    unit: [u8; 4],
    subtype: u8,
    rate: [u16; 2],
}

impl Format {
    pub fn kind(self) -> Kind {
        match self {
            Self::Points => Kind::Points,
            Self::Raw { .. } => Kind::Raw,
            Self::Any { .. } => Kind::Any,
            Self::MiniSeed { .. } => Kind::MiniSeed,
            Self::Packed { kind } => kind,
            Self::Keyed { .. } => Kind::Keyed,
        }
    }

    pub fn is_packed(self) -> bool {
        matches!(self, Self::Packed { .. })
    }

    #[inline]
    pub fn is_keyed(self) -> bool {
        matches!(self, Self::Keyed { .. })
    }

    /// Whether its DATA chunks start with an [`Envelope`](super::Envelope).
    pub fn has_envelope(self) -> bool {
        matches!(self, Self::Points | Self::Packed { .. } | Self::Keyed { .. })
    }

    /// The quality that it has as miniSEED 2.
    pub fn quality(self) -> mseed::Quality {
        mseed::Quality::of(if let Self::MiniSeed { publication_version } = self { publication_version } else { 0 })
    }

    /// The HEAD chunk that must be in force.
    pub fn head(self) -> Head {
        let (packet_type, unit) = match self {
            Self::Points => (POINTS, Tag::default()),
            Self::Raw { unit, .. } => (RAW, unit),
            Self::Any { unit } => (ANY, unit),
            Self::MiniSeed { .. } => (MINISEED, Tag::default()),
            Self::Packed { .. } => (PACKED, Tag::default()),
            Self::Keyed { .. } => (KEYED, Tag::default()),
        };
        Head { version: Head::VERSION, packet_type, unit }
    }

    pub fn put(self, out: &mut Vec<u8>) {
        let (subtype, rate) = match self {
            Self::Raw { sample_type, rate, .. } => {
                (caps::sample_type_code(sample_type), [rate.samples(), rate.seconds()])
            }
            Self::MiniSeed { publication_version } => (publication_version, [0, 0]),
            Self::Packed { kind } => (if kind == Kind::Raw { RAW } else { MINISEED }, [0, 0]),
            Self::Keyed { scheme } => (scheme as u8, [0, 0]),
            Self::Points | Self::Any { .. } => (0, [0, 0]),
        };
        let Head { packet_type, unit, .. } = self.head();
        out.put_layout(&FormatLayout { packet_type, unit: unit.0, subtype, rate });
    }

    pub fn read(cursor: &mut Cursor) -> Decoded<Self> {
        let FormatLayout { packet_type, unit, subtype, rate: [samples, seconds] } = cursor.layout()?;
        let unit = Tag(unit);
        Ok(match packet_type {
            POINTS => Self::Points,
            RAW => Self::Raw { unit, sample_type: caps::sample_type_of(subtype)?, rate: Rate::new(samples, seconds) },
            ANY => Self::Any { unit },
            MINISEED => Self::MiniSeed { publication_version: subtype },
            PACKED if subtype == RAW => Self::Packed { kind: Kind::Raw },
            PACKED if subtype == MINISEED => Self::Packed { kind: Kind::MiniSeed },
            KEYED => Self::Keyed { scheme: keyed::scheme_of(subtype)? },
            _ => return Err(Malformed::new(format!("packet type {packet_type} is unknown"))),
        })
    }
}

/// What the index knows of a block.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// Empty unless the block is a group of items.
    pub keys: KeySpan,
    pub format: Format,
    pub start: Time,
    /// The time of the last point of a run, or the latest of a group. For the other types, the first instant that is not covered.
    pub end: Time,
    /// Points, samples or items; 1 for ANY; for a pack, the [records](Self::records) of its members.
    pub count: u32,
    /// What the `start` of RAW samples was rounded down by, in `1 / rate.samples()` nanoseconds.
    pub phase: u16,
    /// That of a run's values.
    pub value_type: ValueType,
    /// Whether a run has points that hide earlier ones.
    pub replaces: bool,
    pub stamp: Stamp,
}

impl Summary {
    /// Of the sorted points in `range`.
    pub fn of_run(points: &Points, range: Range<usize>, stamp: Stamp) -> Self {
        let times = points.times().get(range.clone()).unwrap_or_default();
        let value_type = points.values().type_at(range.start);
        let replaces =
            range.clone().next().is_some_and(|first| points.replaces(first)) || points.count_replacing(range) > 0;
        let (start, end) = (times.first().copied().unwrap_or_default(), times.last().copied().unwrap_or_default());
        Self {
            format: Format::Points,
            start,
            end,
            count: times.len() as u32,
            value_type,
            replaces,
            stamp,
            ..Self::default()
        }
    }

    /// Of the samples that `range` would be on the time grid of `raw`.
    pub fn of_samples(raw: &Raw, range: Range<usize>, stamp: Stamp) -> Self {
        let format = Format::Raw { unit: raw.unit, sample_type: raw.sample_type, rate: raw.rate };
        let (start, phase) = raw.position_of(range.start);
        let end = raw.time_of(range.end);
        Self { format, start, end, count: range.len() as u32, phase, stamp, ..Self::default() }
    }

    /// The last instant that the block covers.
    pub fn last(&self) -> Time {
        match self.format {
            Format::Points | Format::Keyed { .. } => self.end,
            _ => self.end.plus_nanos(-1).max(self.start),
        }
    }

    /// The start, or for a pack or a group a time after which nothing in it starts.
    pub fn latest_start(&self) -> Time {
        match self.format {
            Format::Packed { .. } => self.last().min(self.start.day().end().plus_nanos(-1)),
            Format::Keyed { .. } => self.end,
            _ => self.start,
        }
    }

    /// Whether this group may have selected items.
    #[inline]
    pub fn may_hold(&self, selection: &Selection) -> bool {
        let (first, last) = self.keys.ends();
        self.stamp >= selection.oldest() && selection.meets(first, last)
    }

    pub fn touches(&self, window: Window) -> bool {
        window.touches(self.start, self.last())
    }

    /// Points, RAW samples and items count one each, as does a whole ANY or miniSEED record.
    pub fn records(&self) -> u64 {
        if matches!(self.format, Format::Any { .. } | Format::MiniSeed { .. }) { 1 } else { self.count.into() }
    }

    /// Of a block whose payload has this size.
    pub fn amount(&self, payload_bytes: usize) -> Amount {
        match self.format {
            Format::Points => Amount::of_points(self.count as usize),
            _ => Amount { records: self.records(), bytes: payload_bytes as u64 },
        }
    }
}

/// A run of points, up to 64 KiB of RAW samples, one whole record, or a group. It belongs to the day on which it starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub summary: Summary,
    /// The run, the bare samples, the ANY header with its content, or the miniSEED record.
    pub payload: Bytes,
}

impl Block {
    /// Cuts `packet` into blocks, at midnight and by size. They have no stamp yet.
    pub fn split(packet: Packet, blocks: &mut Vec<Self>) {
        let whole = |format, start, end, count, payload| Self {
            summary: Summary { format, start, end, count, ..Summary::default() },
            payload,
        };
        match packet {
            Packet::Points(mut points) => {
                points.sort();
                blocks.extend(Self::runs_of(&points));
            }
            Packet::Raw(mut rest) => {
                // Individual measurements share one instant, so only their being one block keeps them together.
                let most = if rest.rate == Rate::INDIVIDUAL { usize::MAX } else { RAW_BLOCK_BYTES };
                while !rest.is_empty() {
                    let count = rest.count_before(rest.start.day().end()).clamp(1, most / rest.sample_type.size());
                    let summary = Summary::of_samples(&rest, 0..count, Stamp::default());
                    blocks.push(Self { summary, payload: rest.slice(0..count).data });
                    rest = rest.slice(count..rest.len());
                }
            }
            Packet::Any(any) => {
                blocks.push(whole(Format::Any { unit: any.unit }, any.start, any.end, 1, caps::encode_any(&any)));
            }
            Packet::MiniSeed(record) => {
                let format = Format::MiniSeed { publication_version: record.publication_version };
                blocks.push(whole(format, record.start, record.end, record.sample_count, record.bytes));
            }
        }
    }

    /// Sorted points, as plain runs.
    pub fn runs_of(points: &Points) -> impl Iterator<Item = Self> {
        // Enough for numbers at a regular step.
        let mut payload = Vec::with_capacity(8 * points.len().min(run::MAX_POINTS) + 32);
        run::cut_points(points).map(move |range| {
            payload.clear();
            run::encode(points, range.clone(), Packing::Plain, &mut payload);
            let summary = Summary::of_run(points, range, Stamp::default());
            Self { summary, payload: Bytes::copy_from_slice(&payload) }
        })
    }

    /// The samples, if this is a RAW block.
    pub fn raw(&self) -> Option<Raw> {
        let Summary { format: Format::Raw { unit, sample_type, rate }, start, phase, .. } = self.summary else {
            return None;
        };
        Some(Raw { start, phase, rate, sample_type, unit, data: self.payload.clone() })
    }

    /// The members of a pack, or else the block itself.
    pub fn expanded(self) -> Decoded<Vec<Self>> {
        if self.summary.format.is_packed() { Pack::of(&self)?.blocks() } else { Ok(vec![self]) }
    }

    /// Checks that the payload can be read, and is what the summary says.
    pub fn check(&self) -> Decoded<()> {
        if self.summary.format.is_keyed() {
            return keyed::decode(self, &Selection::All).map(drop);
        }
        let (end, count) = match self.packet()? {
            Packet::Any(any) => (any.end, 1),
            Packet::MiniSeed(record) => (record.end, record.sample_count),
            Packet::Points(_) | Packet::Raw(_) => return Ok(()),
        };
        ((end, count) == (self.summary.end, self.summary.count))
            .then_some(())
            .ok_or_else(|| Malformed::new("a block does not match its index entry"))
    }

    /// Decodes the payload, which must agree with the summary.
    pub fn packet(&self) -> Decoded<Packet> {
        let Summary { start, end, count, .. } = self.summary;
        let packet = match self.summary.format {
            Format::Points => Some(run::decode(&self.payload)?)
                .filter(|run| Summary::of_run(run, 0..run.len(), self.summary.stamp) == self.summary)
                .map(Packet::Points),
            Format::Raw { sample_type, .. } => (self.raw())
                .filter(|raw| raw.data.len() == count as usize * sample_type.size() && raw.end() == end)
                .map(Packet::Raw),
            Format::Any { unit } => {
                Some(caps::decode_any(&self.payload, unit)?).filter(|any| any.start == start).map(Packet::Any)
            }
            Format::MiniSeed { .. } => {
                Some(mseed::parse(self.payload.clone())?).filter(|record| record.start == start).map(Packet::MiniSeed)
            }
            Format::Packed { .. } => return Err(Malformed::new("a pack is not one packet")),
            Format::Keyed { .. } => return Err(Malformed::new("keyed data has no packets")),
        };
        packet.ok_or_else(|| Malformed::new("a block does not match its index entry"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn raw_splits_on_the_first_sample_of_the_new_year() {
        let start = "2020-12-31T23:59:59.5Z".parse().unwrap();
        let raw = Raw::new(start, Rate::new(3, 1), SampleType::I8, Tag::default(), vec![1, 2, 3, 4]).unwrap();
        let mut blocks = Vec::new();
        Block::split(Packet::Raw(raw), &mut blocks);
        let parts: Vec<_> = blocks.iter().map(|block| (block.summary.start.to_string(), &block.payload[..])).collect();
        assert_eq!(
            parts,
            [("2020-12-31T23:59:59.500Z".into(), &[1, 2][..]), ("2021-01-01T00:00:00.166666666Z".into(), &[3, 4][..])]
        );
        assert_eq!(blocks[1].raw().unwrap().time_of(1).to_string(), "2021-01-01T00:00:00.500Z");
    }
}
