//! What both versions say about a record, and the one place where its times come from.

use bytes::Bytes;

use super::order::ByteOrder;
use super::{v2, v3};
use crate::model::{Channel, Malformed, MiniSeed, NANOS_PER_SECOND, Packet, Result, Time};

/// How a payload holds its samples: SEED's code for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub u8);

impl Encoding {
    pub const TEXT: Self = Self(0);
    pub const INT16: Self = Self(1);
    pub const INT24: Self = Self(2);
    pub const INT32: Self = Self(3);
    pub const FLOAT32: Self = Self(4);
    pub const FLOAT64: Self = Self(5);
    pub const STEIM1: Self = Self(10);
    pub const STEIM2: Self = Self(11);
    pub const GEOSCOPE24: Self = Self(12);
    pub const GEOSCOPE16_3: Self = Self(13);
    pub const GEOSCOPE16_4: Self = Self(14);
    pub const CDSN: Self = Self(16);
    pub const SRO: Self = Self(30);
    pub const DWWSSN: Self = Self(32);
}

/// The samples of a record, still encoded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Payload<'a> {
    pub encoding: Encoding,
    pub order: ByteOrder,
    pub count: u32,
    pub bytes: &'a [u8],
}

pub(super) struct Header<'a> {
    pub channel: Channel,
    /// With every correction applied.
    pub start: Time,
    pub hertz: f64,
    pub format_version: u8,
    pub publication_version: u8,
    pub payload: Payload<'a>,
}

impl<'a> Header<'a> {
    /// Reads exactly one record. Version 3's checksum is left to [`parse`].
    pub fn read(record: &'a [u8]) -> Result<Self, Malformed> {
        if record.starts_with(v3::SIGNATURE) { v3::read(record) } else { v2::read(record) }
    }
}

/// Reads exactly one record. The samples are not looked at.
pub fn parse(bytes: Bytes) -> Result<MiniSeed, Malformed> {
    let Header { channel, start, hertz, format_version, publication_version, payload } = Header::read(&bytes)?;
    if format_version == 3 {
        v3::verify(&bytes)?;
    }
    let sample_count = payload.count;
    // The letters of a log message take no time, whatever rate the header gives.
    let hertz = if payload.encoding == Encoding::TEXT && sample_count > 0 { 0.0 } else { hertz };
    let end = sample_time(start, hertz, sample_count as usize);
    Packet::check_whole_record(start, end, bytes.len())?;
    Ok(MiniSeed { bytes, channel, start, end, hertz, sample_count, format_version, publication_version })
}

/// The time of sample `index`, to the nearest nanosecond.
pub fn sample_time(start: Time, hertz: f64, index: usize) -> Time {
    if hertz == 0.0 {
        return start;
    }
    start.plus_nanos((index as f64 * NANOS_PER_SECOND as f64 / hertz + 0.5) as i64)
}

impl MiniSeed {
    /// Reads exactly one record of version 2 or 3, and keeps its bytes as they are.
    pub fn parse(bytes: impl Into<Bytes>) -> Result<Self> {
        parse(bytes.into()).map_err(Malformed::in_input)
    }
}
