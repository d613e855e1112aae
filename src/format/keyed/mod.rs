//! Groups: the packet type of keyed data. A group holds items in key order, and the index knows its first and last key.

mod decode;
mod encode;
mod span;
#[cfg(test)]
mod tests;
mod unsorted;
mod words;

pub use decode::{decode, summarize};
pub use encode::Grouper;
pub use span::KeySpan;
pub use unsorted::{NewItem, Unsorted};
pub use words::{describe, describe_key, describe_keys};

use super::Decoded;
use crate::model::{Item, Malformed, Scheme};

/// A group is closed before it has more, uncompressed. Reading one key costs a group for each run of a file.
const GROUP_BYTES: usize = 16 << 10;
/// What an item counts for besides its key and value.
const ITEM_BYTES: usize = 4;
const MAX_ITEMS: usize = GROUP_BYTES / ITEM_BYTES;
/// The longest body of several items. A reader holds one for each run, so they must be small.
const MAX_SHARED_BYTES: usize = 128 << 10;
/// A group of one largest item.
pub const MAX_GROUP_BYTES: usize = Item::MAX_VALUE_BYTES + 256;

const PLAIN: u8 = 0;
const ZSTD: u8 = 1;

pub fn scheme_of(code: u8) -> Decoded<Scheme> {
    (Scheme::ALL.into_iter().find(|scheme| *scheme as u8 == code))
        .ok_or_else(|| Malformed::new(format!("key scheme {code} is unknown")))
}
