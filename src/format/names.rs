//! The list of labels in the control directory.

use std::sync::Arc;

use uuid::Uuid;

use super::{Cursor, Decoded, Put, control};
use crate::model::{Malformed, Stream};

pub const MAGIC: control::Magic = *b"RIFFNAME";
/// A body of only this byte stands in for a list while the first one is written.
pub const UNFINISHED: u8 = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub uuid: Uuid,
    /// `None` if the stream is known to have had one, but not which.
    pub label: Option<Arc<str>>,
}

pub fn encode(names: impl Iterator<Item = Name>) -> Vec<u8> {
    let mut body = Vec::new();
    for Name { uuid, label } in names {
        body.extend_from_slice(uuid.as_bytes());
        body.put_counted(label.as_deref().unwrap_or_default().as_bytes());
    }
    body
}

pub fn decode(body: &[u8]) -> Decoded<Vec<Name>> {
    let (mut cursor, mut names) = (Cursor::new(body), Vec::new());
    while !cursor.rest().is_empty() {
        let uuid = Uuid::from_bytes(cursor.array()?);
        let label = str::from_utf8(cursor.counted()?).ok().filter(|label| label.len() <= Stream::MAX_LABEL_BYTES);
        let label = label.ok_or_else(|| Malformed::new("a label is too long, or is not text"))?;
        names.push(Name { uuid, label: (!label.is_empty()).then(|| label.into()) });
    }
    Ok(names)
}
