//! The items of tables as frames, and selections of them.

use bytes::{Buf, BufMut, Bytes};

use super::{frame, take, text};
use crate::archive::ItemWrites;
use crate::format::keyed::NewItem;
use crate::model::{Item, Malformed, MeterKey, Selection, Stamp};

const HAS_STAMP: u8 = 1;
const TOMBSTONE: u8 = 2;

const ALL: u8 = 0;
const KEY: u8 = 1;
const BETWEEN: u8 = 2;
const METERS: u8 = 3;

/// The most items in a request. A tiny one takes far more room in memory than on the wire.
const MAX_ITEMS: usize = 1 << 19;
/// Each costs a write some files, and each of its items a search.
const MAX_TABLES: usize = 256;

/// Appends `item` as one frame.
pub(super) fn encode(NewItem { key, stamp, value }: NewItem, out: &mut Vec<u8>) {
    frame::append(out, frame::ITEM, |out| {
        out.put_u8(stamp.map_or(0, |_| HAS_STAMP) | value.map_or(TOMBSTONE, |_| 0));
        stamp.inspect(|stamp| out.put_i64_le(stamp.0));
        put_key(key, out);
        out.put_slice(value.unwrap_or_default());
    });
}

/// An item that has its stamp.
pub(super) fn decode(payload: &[u8]) -> Result<Item, Malformed> {
    let owned = Bytes::copy_from_slice(payload);
    let NewItem { key, stamp, value } = decode_new(&owned)?;
    let stamp = stamp.ok_or_else(|| Malformed::new("an item lacks its stamp"))?;
    Ok(Item { key: owned.slice_ref(key), stamp, value: value.map(|value| owned.slice_ref(value)) })
}

fn decode_new(mut payload: &[u8]) -> Result<NewItem<'_>, Malformed> {
    let flags = payload.try_get_u8()?;
    let stamp = (flags & HAS_STAMP != 0).then(|| payload.try_get_i64_le().map(Stamp)).transpose()?;
    let key = take_key(&mut payload)?;
    match flags & !HAS_STAMP {
        0 => Ok(NewItem { key, stamp, value: Some(payload) }),
        TOMBSTONE if payload.is_empty() => Ok(NewItem { key, stamp, value: None }),
        _ => Err(Malformed::new(format!("an item's flags {flags:#x} are unknown, or do not suit it"))),
    }
}

pub(super) fn encode_writes(writes: &ItemWrites, out: &mut Vec<u8>) {
    for (table, items) in writes.parts() {
        frame::append(out, frame::TABLE, |out| out.put_slice(table.to_string().as_bytes()));
        items.iter().for_each(|item| encode(item, out));
    }
}

pub(super) fn decode_writes(body: &mut &[u8]) -> Result<ItemWrites, Malformed> {
    let (mut writes, mut table) = (ItemWrites::default(), None);
    each_frame(body, |kind, payload| {
        match (kind, table) {
            (frame::TABLE, _) => table = Some(text(payload)?.parse()?),
            (frame::ITEM, Some(table)) => writes.push(table, decode_new(payload)?),
            _ => return Err(Malformed::new(format!("frame kind {kind} is unknown or out of place"))),
        }
        (writes.parts().len() <= MAX_TABLES)
            .then_some(())
            .ok_or_else(|| Malformed::new("a request names too many tables"))
    })?;
    Ok(writes)
}

pub(super) fn decode_all(body: &mut &[u8]) -> Result<Vec<Item>, Malformed> {
    let mut items = Vec::new();
    each_frame(body, |kind, payload| match kind {
        frame::ITEM => decode(payload).map(|item| items.push(item)),
        _ => Err(Malformed::new(format!("frame kind {kind} is no item"))),
    })?;
    Ok(items)
}

fn each_frame(body: &mut &[u8], mut visit: impl FnMut(u32, &[u8]) -> Result<(), Malformed>) -> Result<(), Malformed> {
    for _ in 0..=MAX_ITEMS {
        if body.is_empty() {
            return Ok(());
        }
        frame::split(body).and_then(|(kind, payload)| visit(kind, payload))?;
    }
    Err(Malformed::new(format!("a request holds at most {MAX_ITEMS} frames")))
}

pub(super) fn encode_selection(selection: &Selection, out: &mut Vec<u8>) {
    match selection {
        Selection::All => out.put_u8(ALL),
        Selection::Key(key) => {
            out.put_u8(KEY);
            put_key(key, out);
        }
        Selection::Between(first, last) => {
            out.put_u8(BETWEEN);
            [first, last].into_iter().for_each(|key| put_key(key, out));
        }
        Selection::Meters { first, last } => {
            out.put_u8(METERS);
            for key in [first, last] {
                out.put_i32_le(key.cid);
                out.put_i64_le(key.mid);
                out.put_i32_le(key.moid);
                out.put_i64_le(key.cap);
                out.put_i64_le(key.acq);
            }
        }
    }
}

pub(super) fn decode_selection(body: &mut &[u8]) -> Result<Selection, Malformed> {
    let key = |body: &mut &[u8]| take_key(body).map(Bytes::copy_from_slice);
    let meter = |body: &mut &[u8]| -> Result<MeterKey, Malformed> {
        let (cid, mid, moid) = (body.try_get_i32_le()?, body.try_get_i64_le()?, body.try_get_i32_le()?);
        Ok(MeterKey { cid, mid, moid, cap: body.try_get_i64_le()?, acq: body.try_get_i64_le()? })
    };
    Ok(match body.try_get_u8()? {
        ALL => Selection::All,
        KEY => Selection::Key(key(body)?),
        BETWEEN => Selection::Between(key(body)?, key(body)?),
        METERS => Selection::Meters { first: meter(body)?, last: meter(body)? },
        unknown => return Err(Malformed::new(format!("selection {unknown} is unknown"))),
    })
}

/// A key that is too long for its count is too long for any table, and stays so.
fn put_key(key: &[u8], out: &mut Vec<u8>) {
    let len = u8::try_from(key.len()).unwrap_or(u8::MAX);
    out.put_u8(len);
    out.extend(key.iter().take(len.into()));
}

fn take_key<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], Malformed> {
    let len = bytes.try_get_u8()?;
    take(bytes, len.into())
}
