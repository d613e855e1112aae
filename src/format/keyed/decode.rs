//! Reading a group.

use std::cell::RefCell;
use std::ops::Range;

use bytes::Bytes;
use zstd::bulk::Decompressor;

use super::{KeySpan, MAX_GROUP_BYTES, MAX_ITEMS, MAX_SHARED_BYTES, PLAIN, ZSTD, scheme_of};
use crate::format::{Block, Cursor, Decoded, Format, Summary};
use crate::model::{Item, Malformed, Scheme, Selection, Stamp, Time};

thread_local! {
    /// Setting one up costs more than a group does.
    static DECOMPRESSOR: RefCell<Option<Decompressor<'static>>> = const { RefCell::new(None) };
}

/// An item whose key and value are still in the group's buffers.
struct Slot {
    key: Range<usize>,
    stamp: Stamp,
    value: Option<Range<usize>>,
}

struct Group {
    summary: Summary,
    /// Every key in full.
    keys: Bytes,
    values: Bytes,
    slots: Vec<Slot>,
}

/// The selected items of a group, which must agree with its summary.
pub fn decode(block: &Block, selection: &Selection) -> Decoded<Vec<Item>> {
    let Group { summary, keys, values, slots } = Group::read(&block.payload, block.summary.stamp)?;
    if summary != block.summary {
        return Err(Malformed::new("a group does not match its index entry"));
    }
    let is_selected = |slot: &Slot| selection.takes(keys.get(slot.key.clone()).unwrap_or_default(), slot.stamp);
    let item = |Slot { key, stamp, value }| Item {
        key: keys.slice(key),
        stamp,
        value: value.map(|value: Range<usize>| values.slice(value)),
    };
    Ok(slots.into_iter().filter(is_selected).map(item).collect())
}

/// What the index must say of a group with this stamp.
pub fn summarize(payload: &Bytes, stamp: Stamp) -> Decoded<Summary> {
    Group::read(payload, stamp).map(|group| group.summary)
}

impl Group {
    fn read(payload: &Bytes, stamp: Stamp) -> Decoded<Self> {
        let mut cursor = Cursor::new(payload);
        let (scheme, body) = (scheme_of(cursor.u8()?)?, expand(payload, &mut cursor)?);
        let mut cursor = Cursor::new(&body);
        let count: usize = cursor.varint()?;
        let is_single = scheme == Scheme::Blobs || body.len() > MAX_SHARED_BYTES;
        if !(1..=if is_single { 1 } else { MAX_ITEMS }).contains(&count) {
            return Err(Malformed::new(format!("a group claims {count} items")));
        }
        let stamps = read_stamps(&mut cursor, count, stamp)?;

        let (mut slots, mut shares) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let (mut key_bytes, mut value_bytes) = (0, 0_usize);
        for _ in 0..count {
            let [shared, rest] = cursor.array()?.map(usize::from);
            let len = cursor.varint::<u32>()?.checked_sub(1).map(|len| len as usize);
            let stamp = stamps.get(if stamps.len() > 1 { cursor.varint()? } else { 0 });
            let stamp = *stamp.ok_or_else(|| Malformed::new("an item names a stamp that its group lacks"))?;
            if len.is_none() && scheme != Scheme::Blobs {
                return Err(Malformed::new("only blobs have tombstones"));
            }
            let (key, value_start) = (key_bytes..key_bytes + shared + rest, value_bytes);
            (key_bytes, value_bytes) = (key.end, value_bytes.saturating_add(len.unwrap_or(0)));
            slots.push(Slot { key, stamp, value: len.map(|_| value_start..value_bytes) });
            shares.push(shared);
        }
        let (keys, start, end) = read_keys(&mut cursor, scheme, &slots, &shares)?;
        if cursor.rest().len() != value_bytes {
            return Err(Malformed::new("the values do not fill their group"));
        }
        let key = |slot: Option<&Slot>| slot.and_then(|slot| keys.get(slot.key.clone())).unwrap_or_default();
        let (span, format) = (KeySpan::new(key(slots.first()), key(slots.last())), Format::Keyed { scheme });
        let summary = Summary { keys: span, format, start, end, count: count as u32, stamp, ..Summary::default() };
        Ok(Self { summary, keys: keys.into(), values: body.slice(body.len() - value_bytes..), slots })
    }
}

/// The body that follows the codec at `cursor`.
fn expand(payload: &Bytes, cursor: &mut Cursor) -> Decoded<Bytes> {
    match cursor.u8()? {
        PLAIN => Ok(payload.slice_ref(cursor.rest())),
        ZSTD => {
            let len: usize = cursor.varint()?;
            let body = DECOMPRESSOR.with_borrow_mut(|decompressor| {
                let mut body = Vec::with_capacity(Some(len).filter(|len| *len <= MAX_GROUP_BYTES)?);
                let written = decompressor.get_or_insert_default().decompress_to_buffer(cursor.rest(), &mut body);
                (written.ok()? == len).then_some(body)
            });
            body.map(Bytes::from).ok_or_else(|| Malformed::new("a group cannot be decompressed"))
        }
        codec => Err(Malformed::new(format!("group codec {codec} is unknown"))),
    }
}

/// A group that lists none, as in the journal, has its `own`.
fn read_stamps(cursor: &mut Cursor, items: usize, own: Stamp) -> Decoded<Vec<Stamp>> {
    let (count, mut stamp) = (cursor.varint::<usize>()?, 0_i64);
    let mut next = |_| {
        stamp = stamp.wrapping_add(cursor.zigzag()?);
        Ok(Stamp(stamp))
    };
    let stamps = if count == 0 { vec![own] } else { (0..count.min(items)).map(&mut next).collect::<Decoded<_>>()? };
    if count > items || stamps.iter().any(|stamp| *stamp > own) {
        return Err(Malformed::new("a group's stamps do not match it"));
    }
    Ok(stamps)
}

/// Returns the keys in full, and the first and last of their times.
fn read_keys(cursor: &mut Cursor, scheme: Scheme, slots: &[Slot], shares: &[usize]) -> Decoded<(Vec<u8>, Time, Time)> {
    let bad_key = || Malformed::new("a group's keys are malformed or out of order");
    let mut keys = Vec::with_capacity(slots.last().map_or(0, |slot| slot.key.end));
    let (mut before, mut start, mut end) = (0..0, Time::MAX, Time::MIN);
    for (slot, &shared) in slots.iter().zip(shares) {
        let rest = cursor.take(slot.key.len() - shared)?;
        // Keys share all that they can, so the next byte decides their order.
        let follows = match keys.get(before.clone()).and_then(|key: &[u8]| key.get(shared..)).ok_or_else(bad_key)? {
            [] => true,
            [differing, ..] => rest.first() > Some(differing),
        };
        keys.extend_from_within(before.start..before.start + shared);
        keys.extend_from_slice(rest);
        before = slot.key.clone();
        let time =
            keys.get(before.clone()).and_then(|key| scheme.time_of(key)).filter(|_| follows).ok_or_else(bad_key)?;
        (start, end) = (start.min(time), end.max(time));
    }
    Ok((keys, start, end))
}
