//! Items as a writer gives them, on their way into the journal.

use super::Grouper;
use crate::format::Block;
use crate::format::run::Packing;
use crate::model::{Error, Item, Result, Scheme, Stamp};

/// An item that is not stored yet. Without a stamp it gets that of its write.
#[derive(Clone, Copy, Debug)]
pub struct NewItem<'a> {
    pub key: &'a [u8],
    pub stamp: Option<Stamp>,
    pub value: Option<&'a [u8]>,
}

impl<'a> From<&'a Item> for NewItem<'a> {
    fn from(item: &'a Item) -> Self {
        Self { key: &item.key, stamp: Some(item.stamp), value: item.value.as_deref() }
    }
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    /// The first bytes of the key, which decide most comparisons without a look at `bytes`.
    front: u64,
    key_start: usize,
    value_start: usize,
    /// `None` for a tombstone.
    value_len: Option<u32>,
    stamp: Option<Stamp>,
}

/// Items in order of arrival, in one buffer.
#[derive(Clone, Debug, Default)]
pub struct Unsorted {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

impl Unsorted {
    /// Returns the memory that it takes.
    #[inline]
    pub fn push(&mut self, NewItem { key, stamp, value }: NewItem) -> usize {
        let mut front = [0; 8];
        front.iter_mut().zip(key).for_each(|(slot, byte)| *slot = *byte);
        let (key_start, value_len) = (self.bytes.len(), value.map(|value| value.len().try_into().unwrap_or(u32::MAX)));
        self.bytes.extend_from_slice(key);
        self.slots.push(Slot {
            front: u64::from_be_bytes(front),
            key_start,
            value_start: self.bytes.len(),
            value_len,
            stamp,
        });
        self.bytes.extend_from_slice(value.unwrap_or_default());
        self.bytes.len() - key_start + size_of::<Slot>()
    }

    pub fn iter(&self) -> impl Iterator<Item = NewItem<'_>> {
        self.slots.iter().map(|slot| slot.item(&self.bytes))
    }

    fn sort_slots(&mut self) {
        let Self { bytes, slots } = self;
        slots.sort_by(|left, right| left.front.cmp(&right.front).then_with(|| left.key(bytes).cmp(right.key(bytes))));
    }

    /// Puts the items into key order, in memory too. That is most of the work of [`Unsorted::into_groups`].
    pub fn sort(&mut self) {
        self.sort_slots();
        let mut sorted = Vec::with_capacity(self.bytes.len());
        for slot in &mut self.slots {
            let whole = slot.key_start..slot.value_start + slot.value_len.unwrap_or(0) as usize;
            (slot.key_start, slot.value_start) = (sorted.len(), sorted.len() + slot.value_start - slot.key_start);
            sorted.extend_from_slice(self.bytes.get(whole).unwrap_or_default());
        }
        self.bytes = sorted;
    }

    /// Plain groups in key order, each within one day. Equal keys keep their order. All or none of the items have stamps.
    pub fn into_groups(mut self, scheme: Scheme) -> Result<Vec<Block>> {
        self.sort_slots();
        let Self { bytes, slots } = self;
        let (mut grouper, mut groups, mut day) = (Grouper::new(scheme, Packing::Plain), Vec::new(), None);
        for item in slots.iter().map(|slot| slot.item(&bytes)) {
            let time = scheme.time_of(item.key).ok_or_else(|| Error::invalid("a key does not suit its table"))?;
            match item.value {
                Some(value) if value.len() > Item::MAX_VALUE_BYTES => {
                    return Err(Error::invalid(format!("a value has {} bytes; the limit is 32 MiB", value.len())));
                }
                None if scheme != Scheme::Blobs => return Err(Error::invalid("only blobs can be deleted by key")),
                _ if item.stamp.is_some() && scheme == Scheme::Lines => {
                    return Err(Error::invalid("lines cannot be given stamps"));
                }
                _ => {}
            }
            if day.replace(time.day()) != Some(time.day()) {
                groups.extend(grouper.finish());
            }
            groups.extend(grouper.add(item));
        }
        groups.extend(grouper.finish());
        Ok(groups)
    }
}

impl Slot {
    #[inline]
    fn key<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        bytes.get(self.key_start..self.value_start).unwrap_or_default()
    }

    #[inline]
    fn item<'a>(&self, bytes: &'a [u8]) -> NewItem<'a> {
        let value = |len: u32| bytes.get(self.value_start..self.value_start + len as usize).unwrap_or_default();
        NewItem { key: self.key(bytes), stamp: self.stamp, value: self.value_len.map(value) }
    }
}
