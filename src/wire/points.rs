//! Points as frames: floats as POINTS, and all other types as TYPED POINTS.

use bytes::{Buf, BufMut};

use super::{frame, take};
use crate::model::{Malformed, Points, Time, Value, ValueType, Values};

pub(super) fn encode(points: &Points, out: &mut Vec<u8>) {
    let mut append = |kind, code: u32, put_values: &dyn Fn(&mut Vec<u8>)| {
        frame::append(out, kind, |out| {
            [points.len() as u32, code].into_iter().for_each(|field| out.put_u32_le(field));
            out.extend(points.times().iter().flat_map(|time| time.nanos().to_le_bytes()));
            put_values(out);
        });
    };
    let code = points.values().type_at(0) as u32;
    match points.values() {
        Values::F32(all) => {
            append(frame::POINTS, 4, &|out| out.extend(all.iter().flat_map(|value| value.to_le_bytes())))
        }
        Values::F64(all) => {
            append(frame::POINTS, 8, &|out| out.extend(all.iter().flat_map(|value| value.to_le_bytes())))
        }
        Values::I64(all) => {
            append(frame::TYPED_POINTS, code, &|out| all.iter().for_each(|value| out.put_i64_le(*value)))
        }
        Values::U64(all) => {
            append(frame::TYPED_POINTS, code, &|out| all.iter().for_each(|value| out.put_u64_le(*value)))
        }
        Values::Bool(all) => append(frame::TYPED_POINTS, code, &|out| out.extend(all.iter().copied().map(u8::from))),
        Values::Text(all) => append(frame::TYPED_POINTS, code, &|out| {
            for text in all {
                out.put_u32_le(text.len() as u32);
                out.put_slice(text.as_bytes());
            }
        }),
        Values::Mixed(_) => points.parts(0..points.len(), usize::MAX).for_each(|part| encode(&points.slice(part), out)),
    }
}

pub(super) fn decode(kind: u32, mut payload: &[u8]) -> Result<Points, Malformed> {
    let (count, code) = (payload.try_get_u32_le()? as usize, payload.try_get_u32_le()? as usize);
    let times = take(&mut payload, count.saturating_mul(size_of::<i64>()))?;
    let values = match (kind, code, ValueType::ALL.get(code)) {
        (frame::POINTS, 4, _) => Values::F32(column(payload, count, f32::from_le_bytes)?),
        (frame::POINTS, 8, _) => Values::F64(column(payload, count, f64::from_le_bytes)?),
        (frame::POINTS, ..) => return Err(Malformed::new(format!("a value has 4 or 8 bytes, not {code}"))),
        (_, _, Some(ValueType::I64)) => Values::I64(column(payload, count, i64::from_le_bytes)?),
        (_, _, Some(ValueType::U64)) => Values::U64(column(payload, count, u64::from_le_bytes)?),
        (_, _, Some(ValueType::Bool)) if payload.iter().any(|byte| *byte > 1) => {
            return Err(Malformed::new("a boolean is 0 or 1"));
        }
        (_, _, Some(ValueType::Bool)) => Values::Bool(column(payload, count, |[byte]| byte == 1)?),
        (_, _, Some(ValueType::Text)) => Values::Text(texts(payload, count)?),
        _ => return Err(Malformed::new(format!("value type {code} is unknown"))),
    };
    Ok(Points::new(column(times, count, |bytes| Time::from_nanos(i64::from_le_bytes(bytes)))?, values)?)
}

fn column<T, const N: usize>(bytes: &[u8], count: usize, read: impl Fn([u8; N]) -> T) -> Result<Vec<T>, Malformed> {
    match bytes.as_chunks() {
        (values, []) if values.len() == count => Ok(values.iter().copied().map(read).collect()),
        _ => Err(Malformed::new(format!("{} bytes are not {count} values", bytes.len()))),
    }
}

fn texts(mut bytes: &[u8], count: usize) -> Result<Vec<String>, Malformed> {
    let mut next = || {
        let len = bytes.try_get_u32_le()? as usize;
        let text = str::from_utf8(take(&mut bytes, len)?).ok().filter(|_| len <= Value::MAX_TEXT_BYTES);
        text.map(str::to_owned).ok_or_else(|| Malformed::new("a point's text is over 64 KiB, or is not UTF-8"))
    };
    let texts = (0..count).map(|_| next()).collect::<Result<Vec<_>, _>>()?;
    bytes.is_empty().then_some(texts).ok_or_else(|| Malformed::new(format!("there are more than {count} texts")))
}
