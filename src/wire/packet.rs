//! Packets as frames.

use bytes::{Buf, BufMut, Bytes};

use super::{frame, take};
use crate::format::caps::sample_type_code;
use crate::model::{Any, Malformed, MiniSeed, Packet, Points, Rate, Raw, SampleType, Tag, Time, Values};

/// Appends `packet` as one frame.
pub(super) fn encode(packet: &Packet, out: &mut Vec<u8>) {
    match packet {
        Packet::Points(points) => frame::append(out, frame::POINTS, |out| encode_points(points, out)),
        Packet::Raw(raw) => frame::append(out, frame::RAW, |out| encode_raw(raw, out)),
        Packet::Any(any) => frame::append(out, frame::ANY, |out| encode_any(any, out)),
        Packet::MiniSeed(record) => frame::append(out, frame::MINISEED, |out| out.put_slice(record.bytes())),
    }
}

/// The packet owns a copy of its bytes, so keeping it does not keep a whole request in memory.
pub(super) fn decode(kind: u32, payload: &[u8]) -> Result<Packet, Malformed> {
    match kind {
        frame::POINTS => decode_points(payload).map(Packet::Points),
        frame::RAW => decode_raw(payload).map(Packet::Raw),
        frame::ANY => decode_any(payload).map(Packet::Any),
        frame::MINISEED => Ok(Packet::MiniSeed(MiniSeed::parse(Bytes::copy_from_slice(payload))?)),
        _ => Err(Malformed::new(format!("frame kind {kind} is unknown"))),
    }
}

fn encode_points(points: &Points, out: &mut Vec<u8>) {
    out.put_u32_le(points.len() as u32);
    out.put_u32_le(match points.values() {
        Values::F32(_) => 4,
        Values::F64(_) => 8,
    });
    out.extend(points.times().iter().flat_map(|time| time.nanos().to_le_bytes()));
    match points.values() {
        Values::F32(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        Values::F64(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
    }
}

fn decode_points(mut payload: &[u8]) -> Result<Points, Malformed> {
    fn column<T, const N: usize>(bytes: &[u8], read: impl Fn([u8; N]) -> T) -> Vec<T> {
        bytes.as_chunks().0.iter().copied().map(read).collect()
    }
    let count = payload.try_get_u32_le()? as usize;
    let value_bytes = payload.try_get_u32_le()? as usize;
    let times = take(&mut payload, count.saturating_mul(size_of::<i64>()))?;
    let values = match value_bytes {
        _ if payload.len() != count.saturating_mul(value_bytes) => {
            return Err(Malformed::new(format!("{} bytes are not {count} values", payload.len())));
        }
        4 => Values::F32(column(payload, f32::from_le_bytes)),
        8 => Values::F64(column(payload, f64::from_le_bytes)),
        _ => return Err(Malformed::new(format!("a value has 4 or 8 bytes, not {value_bytes}"))),
    };
    Ok(Points::new(column(times, |bytes| Time::from_nanos(i64::from_le_bytes(bytes))), values)?)
}

fn encode_raw(raw: &Raw, out: &mut Vec<u8>) {
    out.put_i64_le(raw.start.nanos());
    for field in [raw.phase, raw.rate.samples(), raw.rate.seconds(), sample_type_code(raw.sample_type).into()] {
        out.put_u16_le(field);
    }
    out.put_slice(&raw.unit.0);
    out.put_slice(&raw.data);
}

fn decode_raw(mut payload: &[u8]) -> Result<Raw, Malformed> {
    let start = Time::from_nanos(payload.try_get_i64_le()?);
    let phase = payload.try_get_u16_le()?;
    let rate = Rate::new(payload.try_get_u16_le()?, payload.try_get_u16_le()?);
    if phase >= rate.samples() {
        return Err(Malformed::new(format!("phase {phase} is a nanosecond or more at the rate {rate}")));
    }
    let number = payload.try_get_u16_le()?;
    let sample_type = SampleType::ALL
        .into_iter()
        .find(|candidate| u16::from(sample_type_code(*candidate)) == number)
        .ok_or_else(|| Malformed::new(format!("sample type {number} is unknown")))?;
    let unit = decode_tag(&mut payload)?;
    Ok(Raw { phase, ..Raw::new(start, rate, sample_type, unit, Bytes::copy_from_slice(payload))? })
}

fn encode_any(any: &Any, out: &mut Vec<u8>) {
    out.put_i64_le(any.start.nanos());
    out.put_i64_le(any.end.nanos());
    out.put_slice(&any.content_type.0);
    out.put_slice(&any.unit.0);
    any.rate.iter().for_each(|part| out.put_u16_le(*part));
    out.put_slice(&any.content);
}

fn decode_any(mut payload: &[u8]) -> Result<Any, Malformed> {
    let start = Time::from_nanos(payload.try_get_i64_le()?);
    let end = Time::from_nanos(payload.try_get_i64_le()?);
    let content_type = decode_tag(&mut payload)?;
    let unit = decode_tag(&mut payload)?;
    let rate = [payload.try_get_u16_le()?, payload.try_get_u16_le()?];
    Ok(Any { unit, rate, ..Any::new(content_type, start, end, Bytes::copy_from_slice(payload))? })
}

fn decode_tag(payload: &mut &[u8]) -> Result<Tag, Malformed> {
    Ok(Tag(payload.try_get_u32_le()?.to_le_bytes()))
}
