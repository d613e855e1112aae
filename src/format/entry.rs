//! Index entries, each coded as its difference from the one before.

use super::keyed::KeySpan;
use super::packed::Member;
use super::{Cursor, Decoded, Format, Put, Summary};
use crate::model::{Malformed, Stamp, Time, ValueType};

const KEYS_FOLLOW: u8 = 1;
const FORMAT_FOLLOWS: u8 = 2;
const HEAD_FOLLOWS: u8 = 4;
const PHASE_FOLLOWS: u8 = 8;
const REPLACES: u8 = 16;
/// The top three bits are the type of the values.
const TYPE_SHIFT: u8 = 5;

/// Where a block lies in its file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Entry {
    pub summary: Summary,
    /// Of the HEAD chunk in force.
    pub head_offset: u64,
    /// Of the payload.
    pub offset: u64,
    pub len: u32,
    /// Of the payload.
    pub crc: u32,
    /// Set for a block inside a pack, whose entry is in no index. Its offset is then that of the pack.
    pub member: Option<Box<Member>>,
}

/// The order of an index. The offset keeps blocks that start together in the order of their arrival.
pub type SortKey<'a> = (Option<&'a [u8]>, Time, u64);

impl Entry {
    pub fn sort_key(&self) -> SortKey<'_> {
        (self.summary.keys.rank(), self.summary.start, self.offset)
    }

    /// The offset of the byte after the payload.
    pub fn end_offset(&self) -> u64 {
        self.offset.saturating_add(self.member.as_ref().map_or(self.len, |member| member.pack.len).into())
    }

    /// `previous` is the default entry for the first of a list.
    pub fn put(&self, previous: &Self, out: &mut Vec<u8>) {
        let (this, before) = (&self.summary, &previous.summary);
        let flag = |bit, follows| if follows { bit } else { 0 };
        let flags = flag(KEYS_FOLLOW, this.keys != before.keys)
            | flag(FORMAT_FOLLOWS, this.format != before.format)
            | flag(HEAD_FOLLOWS, self.head_offset != previous.head_offset)
            | flag(PHASE_FOLLOWS, this.phase != 0)
            | flag(REPLACES, this.replaces)
            | (this.value_type as u8) << TYPE_SHIFT;
        out.push(flags);
        if flags & KEYS_FOLLOW != 0 {
            this.keys.put(out);
        }
        if flags & FORMAT_FOLLOWS != 0 {
            this.format.put(out);
        }
        if flags & HEAD_FOLLOWS != 0 {
            out.put_varint(self.head_offset);
        }
        if flags & PHASE_FOLLOWS != 0 {
            out.put_varint(this.phase.into());
        }
        out.put_zigzag(this.start.nanos().wrapping_sub(before.end.nanos()));
        out.put_varint(this.end.nanos().abs_diff(this.start.nanos()));
        out.put_varint(this.count.into());
        out.put_zigzag(this.stamp.0.wrapping_sub(before.stamp.0));
        out.put_zigzag(self.offset.wrapping_sub(previous.end_offset()).cast_signed());
        out.put_varint(self.len.into());
        out.extend(self.crc.to_le_bytes());
    }

    pub fn read(previous: &Self, cursor: &mut Cursor) -> Decoded<Self> {
        let before = &previous.summary;
        let flags = cursor.u8()?;
        let value_type = ValueType::ALL.get(usize::from(flags >> TYPE_SHIFT));
        let value_type = *value_type.ok_or_else(|| Malformed::new("an index entry has unknown flags"))?;
        let keys = if flags & KEYS_FOLLOW == 0 { before.keys.clone() } else { KeySpan::read(cursor)? };
        let format = if flags & FORMAT_FOLLOWS == 0 { before.format } else { Format::read(cursor)? };
        let head_offset = if flags & HEAD_FOLLOWS == 0 { previous.head_offset } else { cursor.varint()? };
        let phase = if flags & PHASE_FOLLOWS == 0 { 0 } else { cursor.varint()? };
        let start = Time::from_nanos(before.end.nanos().wrapping_add(cursor.zigzag()?)).storable()?;
        let (end, count) = (start.plus_nanos(cursor.varint()?), cursor.varint()?);
        let stamp = Stamp(before.stamp.0.wrapping_add(cursor.zigzag()?));
        Ok(Self {
            summary: Summary {
                keys,
                format,
                start,
                end,
                count,
                phase,
                value_type,
                replaces: flags & REPLACES != 0,
                stamp,
            },
            head_offset,
            offset: previous.end_offset().wrapping_add_signed(cursor.zigzag()?),
            len: cursor.varint()?,
            crc: cursor.u32()?,
            member: None,
        })
    }

    pub fn put_all(entries: &[Self], out: &mut Vec<u8>) {
        let first = Self::default();
        entries.iter().fold(&first, |previous, entry| {
            entry.put(previous, out);
            entry
        });
    }

    pub fn read_all(count: u16, cursor: &mut Cursor) -> Decoded<Vec<Self>> {
        let first = Self::default();
        let mut entries = Vec::with_capacity(cursor.rest().len().min(count.into()));
        for _ in 0..count {
            entries.push(Self::read(entries.last().unwrap_or(&first), cursor)?);
        }
        if !entries.is_sorted_by(|left, right| left.sort_key() < right.sort_key()) {
            return Err(Malformed::new("index entries are out of order"));
        }
        Ok(entries)
    }
}
