//! The body of an AGGREGATE, and the FIGURES frames of its reply.

use bytes::{Buf, BufMut};

use crate::model::{Error, Figures, Intervals, Malformed, Result, Statistic, Stream, Time, Value, Window};

const NONE: u8 = 0;
const F32: u8 = 4;
const F64: u8 = 8;
const I64: u8 = 16;
const U64: u8 = 17;

/// The body of an AGGREGATE.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AggregateOrder {
    /// Names or ids.
    pub streams: Vec<Stream>,
    /// Only the samples in it count.
    pub window: Window,
    /// The intervals, as they are typed.
    pub every: String,
    /// That of the intervals, or else UTC.
    #[serde(default)]
    pub timezone: Option<String>,
    /// What each FIGURES frame holds.
    pub statistics: Vec<Statistic>,
}

impl AggregateOrder {
    /// So many ids fit a request.
    pub const MAX_STREAMS: usize = 2048;
    const MAX_STATISTICS: usize = 16;

    /// It also fails if the order is too large.
    pub fn intervals(&self) -> Result<Intervals> {
        if self.streams.len() > Self::MAX_STREAMS || self.statistics.len() > Self::MAX_STATISTICS {
            let (streams, statistics) = (Self::MAX_STREAMS, Self::MAX_STATISTICS);
            return Err(Error::TooLarge(format!("an AGGREGATE takes {streams} streams and {statistics} statistics")));
        }
        Intervals::typed(&self.every, self.timezone.as_deref())
    }
}

pub(super) fn encode(Figures { stream, start, values }: &Figures, out: &mut Vec<u8>) {
    out.put_u32_le(*stream as u32);
    out.put_i64_le(start.nanos());
    for value in values {
        let (code, bits) = match *value {
            Some(Value::F32(value)) => (F32, value.to_bits().into()),
            Some(Value::F64(value)) => (F64, value.to_bits()),
            Some(Value::I64(value)) => (I64, value.cast_unsigned()),
            Some(Value::U64(value)) => (U64, value),
            _ => (NONE, 0),
        };
        out.put_u8(code);
        out.put_u64_le(bits);
    }
}

pub(super) fn decode(mut payload: &[u8]) -> Result<Figures, Malformed> {
    let (stream, start) = (payload.try_get_u32_le()? as usize, Time::from_nanos(payload.try_get_i64_le()?));
    let mut values = Vec::new();
    while !payload.is_empty() {
        values.push(match (payload.try_get_u8()?, payload.try_get_u64_le()?) {
            _ if values.len() == AggregateOrder::MAX_STATISTICS => return Err(Malformed::new("too many figures")),
            (NONE, _) => None,
            (F32, bits) => Some(Value::F32(f32::from_bits(bits as u32))),
            (F64, bits) => Some(Value::F64(f64::from_bits(bits))),
            (I64, bits) => Some(Value::I64(bits.cast_signed())),
            (U64, bits) => Some(Value::U64(bits)),
            (code, _) => return Err(Malformed::new(format!("value type {code} is unknown"))),
        });
    }
    Ok(Figures { stream, start, values })
}
