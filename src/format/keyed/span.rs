//! The keys that a group, or a subtree of the index, reaches from and to.

use std::sync::Arc;

use crate::format::{Cursor, Decoded, Put};
use crate::model::{Item, Malformed};

/// A first and a last key. Both are empty for data that has no keys.
///
/// It is one allocation: the length of the first key, that key, and then the last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySpan(Option<Arc<[u8]>>);

impl KeySpan {
    /// The keys are at most [`Item::MAX_KEY_BYTES`] long, and in order.
    pub fn new(first: &[u8], last: &[u8]) -> Self {
        Self((!last.is_empty()).then(|| [&[first.len() as u8], first, last].concat().into()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub fn ends(&self) -> (&[u8], &[u8]) {
        let split = self.0.as_deref().and_then(<[u8]>::split_first);
        split.and_then(|(len, both)| both.split_at_checked(usize::from(*len))).unwrap_or_default()
    }

    pub fn first(&self) -> &[u8] {
        self.ends().0
    }

    pub fn last(&self) -> &[u8] {
        self.ends().1
    }

    /// Orders as the first key does. An empty slice points at no memory, where `memcmp` with AVX-512 is very slow.
    #[inline]
    pub fn rank(&self) -> Option<&[u8]> {
        Some(self.first()).filter(|first| !first.is_empty())
    }

    /// With the keys of a span that begins no earlier.
    #[must_use]
    pub fn joined(self, later: &Self) -> Self {
        if !later.is_empty() && later.last() > self.last() { Self::new(self.first(), later.last()) } else { self }
    }

    pub fn put(&self, out: &mut Vec<u8>) {
        let (first, last) = self.ends();
        let is_range = !self.is_empty() && first != last;
        out.put_varint((first.len() as u64) << 1 | u64::from(is_range));
        out.extend_from_slice(first);
        if is_range {
            out.put_counted(last);
        }
    }

    pub fn read(cursor: &mut Cursor) -> Decoded<Self> {
        let coded: usize = cursor.varint()?;
        if coded == 0 {
            return Ok(Self::default());
        }
        let first = cursor.take(coded >> 1)?;
        let last = if coded & 1 == 0 { first } else { cursor.counted()? };
        if first.len().max(last.len()) > Item::MAX_KEY_BYTES || last < first {
            return Err(Malformed::new("index keys are too long or out of order"));
        }
        Ok(Self::new(first, last))
    }
}
