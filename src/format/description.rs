//! A description, as META has it and as the lists of descriptions do.

use std::sync::Arc;

use super::{Cursor, Decoded, Put, control, decode_sid, encode_sid};
use crate::model::{Description, Malformed, Revision, StreamId, Time};

pub const MAGIC: control::Magic = *b"RIFFDESC";

pub fn encode(Revision { time, description }: &Revision) -> Vec<u8> {
    let (Description { name, unit, tags, note }, mut out) = (&**description, time.nanos().to_le_bytes().to_vec());
    [name, unit, note].into_iter().for_each(|part| out.put_counted(part.as_deref().unwrap_or_default().as_bytes()));
    out.put_varint(tags.len() as u64);
    tags.iter().flat_map(|(key, value)| [key, value]).for_each(|text| out.put_counted(text.as_bytes()));
    out
}

/// What follows the tags is left for later additions.
pub fn decode(bytes: &[u8]) -> Decoded<Revision> {
    let mut cursor = Cursor::new(bytes);
    let time = Time::from_nanos(cursor.i64()?);
    let mut part = || text(&mut cursor).map(|text| Some(text).filter(|text| !text.is_empty()));
    let (name, unit, note) = (part()?, part()?, part()?);
    let tags = (0..cursor.varint::<u8>()?).map(|_| Ok((text(&mut cursor)?, text(&mut cursor)?)));
    let description = Description { name, unit, note, tags: tags.collect::<Decoded<_>>()? };
    description.check()?;
    Ok(Revision { time, description: Arc::new(description) })
}

fn text(cursor: &mut Cursor) -> Decoded<String> {
    str::from_utf8(cursor.counted()?).map(str::to_owned).map_err(|_| Malformed::new("a description is not text"))
}

/// One stream in a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Described {
    pub id: StreamId,
    pub revision: Revision,
    /// Whether another stream has the name too, and is the one that it leads to.
    pub yields_name: bool,
}

impl Described {
    pub fn put(&self, out: &mut Vec<u8>) {
        out.put_counted(&encode_sid(&self.id.into()));
        out.push(self.yields_name.into());
        out.put_counted(&encode(&self.revision));
    }

    pub fn read_all(body: &[u8]) -> Decoded<Vec<Self>> {
        let (mut cursor, mut all) = (Cursor::new(body), Vec::new());
        while !cursor.rest().is_empty() {
            let (id, yields_name) = (decode_sid(cursor.counted()?)?.id(), cursor.u8()? != 0);
            all.push(Self { id, revision: decode(cursor.counted()?)?, yields_name });
        }
        Ok(all)
    }
}
