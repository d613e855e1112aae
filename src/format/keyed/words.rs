//! Keys and groups in the terms of those who wrote them.

use super::KeySpan;
use crate::format::{Format, Summary};
use crate::model::{MeterKey, Scheme, Stamp};

/// `cid/mid/moid/cap` of a meter, the quoted key of a line, or the number of a blob.
pub fn describe_key(scheme: Scheme, key: &[u8]) -> String {
    match (scheme, MeterKey::decode(key, Stamp::default()), <[u8; 8]>::try_from(key)) {
        (Scheme::TStorage, Some(MeterKey { cid, mid, moid, cap, .. }), _) => format!("{cid}/{mid}/{moid}/{cap}"),
        (Scheme::Blobs, _, Ok(number)) => (i64::from_be_bytes(number) ^ i64::MIN).to_string(),
        _ => format!("\"{}\"", key.escape_ascii()),
    }
}

/// As in `3 items, keys "a" to "c"`.
pub fn describe(group: &Summary) -> String {
    let scheme = if let Format::Keyed { scheme } = group.format { scheme } else { Scheme::Lines };
    let items = format!("{} item{}", group.count, if group.count == 1 { "" } else { "s" });
    format!("{items}, {}", describe_keys(scheme, &group.keys))
}

/// As in `key 7` or `keys "a" to "c"`.
pub fn describe_keys(scheme: Scheme, keys: &KeySpan) -> String {
    match keys.ends() {
        (first, last) if first == last => format!("key {}", describe_key(scheme, first)),
        (first, last) => format!("keys {} to {}", describe_key(scheme, first), describe_key(scheme, last)),
    }
}
