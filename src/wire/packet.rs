//! Packets as frames.

use bytes::{Buf, BufMut, Bytes};

use super::{frame, points};
use crate::format::caps::sample_type_code;
use crate::model::{Any, Malformed, MiniSeed, Packet, Rate, Raw, SampleType, Tag, Time};

/// Appends `packet` as one frame, or points of several types as one for each stretch.
pub(super) fn encode(packet: &Packet, out: &mut Vec<u8>) {
    match packet {
        Packet::Points(points) => points::encode(points, out),
        Packet::Raw(raw) => frame::append(out, frame::RAW, |out| encode_raw(raw, out)),
        Packet::Any(any) => frame::append(out, frame::ANY, |out| encode_any(any, out)),
        Packet::MiniSeed(record) => frame::append(out, frame::MINISEED, |out| out.put_slice(record.bytes())),
    }
}

/// The packet owns a copy of its bytes, so keeping it does not keep a whole request in memory.
pub(super) fn decode(kind: u32, payload: &[u8]) -> Result<Packet, Malformed> {
    match kind {
        frame::POINTS | frame::TYPED_POINTS => points::decode(kind, payload).map(Packet::Points),
        frame::RAW => decode_raw(payload).map(Packet::Raw),
        frame::ANY => decode_any(payload).map(Packet::Any),
        frame::MINISEED => Ok(Packet::MiniSeed(MiniSeed::parse(Bytes::copy_from_slice(payload))?)),
        _ => Err(Malformed::new(format!("frame kind {kind} is unknown"))),
    }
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
