//! The frames of a reply. Data is binary; descriptions are JSON, so that they can gain fields.

use bytes::{Buf, BufMut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{ErrorClasses, aggregate, failure, frame, item, packet};
use crate::archive::{ColdProgress, YearInfo};
use crate::model::{
    Corrected, Description, Error, Figures, Finding, Item, Malformed, Packet, Report, Segment, Stored, Stream,
    StreamInfo,
};

/// One frame of a reply, which ends with [`Reply::End`] or [`Reply::Error`].
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "formats/protocol.md describes each")]
#[expect(clippy::large_enum_variant, reason = "a frame is made, coded and dropped one at a time")]
pub enum Reply {
    End,
    Error(Error),
    Packet(Packet),
    Item(Item),
    Stored(Stored),
    Stream(StreamInfo),
    Segment(Segment),
    Finding(Finding),
    Report(Report),
    Year(YearInfo),
    Progress(ColdProgress),
    Description(Description),
    Corrected(Corrected),
    Figures(Figures),
}

/// `stream` has only what the first release reads: no described name, and the id in the place of a long label.
#[derive(Serialize, serde::Deserialize)]
struct Listed {
    #[serde(flatten)]
    info: StreamInfo,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    long_label: Option<Stream>,
}

impl Reply {
    /// Whether the reply ends with this frame.
    pub fn is_last(&self) -> bool {
        matches!(self, Self::End | Self::Error(_))
    }

    /// Appends the frame. On an error nothing is appended.
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<(), Malformed> {
        match self {
            Self::End => frame::append(out, frame::END, |_| ()),
            Self::Error(error) => Self::encode_error(error, ErrorClasses::Basic, out),
            Self::Packet(packet) => packet::encode(packet, out),
            Self::Item(found) => item::encode(found.into(), out),
            Self::Stored(counts) => frame::append(out, frame::STORED, |out| {
                [counts.stored, counts.duplicate, counts.differing].into_iter().for_each(|count| out.put_u64_le(count));
            }),
            Self::Stream(info) => {
                let stream = info.stream.clone().named(None);
                let long_label = stream.label().filter(|label| label.len() > u8::MAX.into()).map(|_| stream.clone());
                let stream = if long_label.is_some() { stream.id().into() } else { stream };
                encode_json(frame::STREAM, &Listed { info: StreamInfo { stream, ..info.clone() }, long_label }, out)?;
            }
            Self::Description(description) => encode_json(frame::DESCRIPTION, description, out)?,
            Self::Corrected(corrected) => encode_json(frame::CORRECTED, corrected, out)?,
            Self::Figures(figures) => frame::append(out, frame::FIGURES, |out| aggregate::encode(figures, out)),
            Self::Segment(segment) => encode_json(frame::SEGMENT, segment, out)?,
            Self::Finding(finding) => encode_json(frame::FINDING, finding, out)?,
            Self::Report(report) => encode_json(frame::REPORT, report, out)?,
            Self::Year(year) => encode_json(frame::YEAR, year, out)?,
            Self::Progress(progress) => encode_json(frame::PROGRESS, progress, out)?,
        }
        Ok(())
    }

    /// Appends the frame of [`Reply::Error`], which cannot fail.
    pub fn encode_error(error: &Error, classes: ErrorClasses, out: &mut Vec<u8>) {
        frame::append(out, frame::ERROR, |out| failure::encode(error, classes, out));
    }

    /// Reads one frame.
    pub fn decode(kind: u32, mut payload: &[u8]) -> Result<Self, Malformed> {
        Ok(match kind {
            frame::END => Self::End,
            frame::ERROR => Self::Error(failure::decode(payload)?),
            frame::STORED => Self::Stored(Stored {
                stored: payload.try_get_u64_le()?,
                duplicate: payload.try_get_u64_le()?,
                differing: payload.try_get_u64_le()?,
            }),
            frame::ITEM => Self::Item(item::decode(payload)?),
            frame::STREAM => {
                let Listed { info, long_label } = decode_json(payload)?;
                let stream = long_label.unwrap_or(info.stream).named(info.description.name.as_deref());
                Self::Stream(StreamInfo { stream, ..info })
            }
            frame::DESCRIPTION => Self::Description(decode_json(payload)?),
            frame::CORRECTED => Self::Corrected(decode_json(payload)?),
            frame::FIGURES => Self::Figures(aggregate::decode(payload)?),
            frame::SEGMENT => Self::Segment(decode_json(payload)?),
            frame::FINDING => Self::Finding(decode_json(payload)?),
            frame::REPORT => Self::Report(decode_json(payload)?),
            frame::YEAR => Self::Year(decode_json(payload)?),
            frame::PROGRESS => Self::Progress(decode_json(payload)?),
            _ => Self::Packet(packet::decode(kind, payload)?),
        })
    }
}

fn encode_json(kind: u32, value: &impl Serialize, out: &mut Vec<u8>) -> Result<(), Malformed> {
    let json = serde_json::to_vec(value).map_err(|error| Malformed::new(format!("cannot write JSON: {error}")))?;
    frame::append(out, kind, |out| out.put_slice(&json));
    Ok(())
}

pub(super) fn decode_json<T: DeserializeOwned>(payload: &[u8]) -> Result<T, Malformed> {
    serde_json::from_slice(payload).map_err(|error| Malformed::new(format!("a frame holds bad JSON: {error}")))
}
