//! The wrapping of the small structures in the control directory: magic, version, length, body, checksum.

use super::{Cursor, Decoded, FORMAT_VERSION};
use crate::model::{Error, Malformed, Result};

pub type Magic = [u8; 8];

/// What the wrapping adds to a body.
pub const OVERHEAD_BYTES: usize = 18;

/// For what every release reads.
pub fn wrap(magic: Magic, body: &[u8]) -> Vec<u8> {
    wrap_as(1, magic, body)
}

pub fn wrap_as(version: u16, magic: Magic, body: &[u8]) -> Vec<u8> {
    let mut bytes = [&magic[..], &version.to_le_bytes(), &(body.len() as u32).to_le_bytes(), body].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The body at the front of `bytes`, which came from `path`.
pub fn unwrap<'a>(magic: Magic, bytes: &'a [u8], path: &std::path::Path) -> Result<&'a [u8]> {
    match split(magic, bytes).map_err(|problem| problem.at(path, 0))? {
        (1..=FORMAT_VERSION, body) => Ok(body),
        (version, _) => Err(Error::NewerFormat { path: path.to_owned(), version }),
    }
}

fn split(magic: Magic, bytes: &[u8]) -> Decoded<(u16, &[u8])> {
    let mut cursor = Cursor::new(bytes);
    let (found, version, len) = cursor.layout::<(Magic, u16, u32)>()?;
    let body = cursor.take(len as usize)?;
    let checked = Cursor::new(bytes).take(bytes.len() - cursor.rest().len())?;
    if found != magic || cursor.u32()? != crc32fast::hash(checked) {
        return Err(Malformed::new("the header fails its checksum"));
    }
    Ok((version, body))
}
