//! A TStorage record as a GET reply and a backup carry it: a length, the key of 32 bytes, and the payload.

use super::{Cursor, Decoded};
use crate::model::{Malformed, MeterKey};

pub const KEY_BYTES: usize = 32;
pub const MAX_PAYLOAD_BYTES: usize = 32 << 20;

pub fn put_key(key: &MeterKey, out: &mut Vec<u8>) {
    out.extend(key.cid.to_le_bytes());
    out.extend(key.mid.to_le_bytes());
    out.extend(key.moid.to_le_bytes());
    out.extend(key.cap.to_le_bytes());
    out.extend(key.acq.to_le_bytes());
}

pub fn take_key(input: &mut Cursor) -> Decoded<MeterKey> {
    Ok(MeterKey { cid: input.i32()?, mid: input.i64()?, moid: input.i32()?, cap: input.i64()?, acq: input.i64()? })
}

/// All of a record but its payload.
pub fn put_record_head(key: &MeterKey, payload_bytes: usize, out: &mut Vec<u8>) {
    out.extend(((KEY_BYTES + payload_bytes) as u32).to_le_bytes());
    put_key(key, out);
}

pub fn take_record<'a>(input: &mut Cursor<'a>) -> Decoded<(MeterKey, &'a [u8])> {
    let length = input.u32()? as usize;
    let mut record = Cursor::new(input.take(length)?);
    let key = take_key(&mut record)?;
    if key.cid < 0 || record.rest().len() > MAX_PAYLOAD_BYTES {
        return Err(Malformed::new("a record has a negative cid or a payload over 32 MiB"));
    }
    Ok((key, record.rest()))
}
