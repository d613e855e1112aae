//! Plans: what is about to happen to which files, so that recovery can undo or finish it.

use std::path::{Component, Path, PathBuf};

use super::{Cursor, Decoded, FORMAT_VERSION, Put, control};
use crate::model::Malformed;

pub const MAGIC: [u8; 8] = *b"RIFFPLAN";

const CREATE: u8 = 1;
const GROW: u8 = 2;
const REPLACE: u8 = 3;
const SWITCH: u8 = 4;
const INSTALL: u8 = 5;

/// Paths are relative to the data directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// A new file. Recovery removes it.
    Create { file_id: [u8; 16], path: PathBuf },
    /// An append, after which the file may have a new name. Recovery undoes both.
    Grow { file_id: [u8; 16], old: PathBuf, new: PathBuf, prior_len: u64 },
    /// Files give way to their rewrite, or to nothing. If that is in place, recovery removes them.
    Replace { file_id: [u8; 16], generation: u32, target: Option<PathBuf>, sources: Vec<PathBuf> },
    /// Files enter or leave a cold year. If its marker has this revision, recovery renames and removes them.
    Switch { revision: [u8; 16], marker: PathBuf, renames: Vec<(PathBuf, PathBuf)>, removals: Vec<PathBuf> },
    /// A durable draft gets its name. Recovery finishes that.
    Install { file_id: [u8; 16], draft: PathBuf, path: PathBuf },
}

/// A plan as its file has it. The first release refuses one that it could not finish.
pub fn wrap(steps: &[Step]) -> Vec<u8> {
    let version = if steps.iter().any(|step| matches!(step, Step::Install { .. })) { FORMAT_VERSION } else { 1 };
    control::wrap_as(version, MAGIC, &encode(steps))
}

pub fn encode(steps: &[Step]) -> Vec<u8> {
    let mut out = Vec::new();
    let put_path = |out: &mut Vec<u8>, path: &Path| out.put_counted(path.as_os_str().as_encoded_bytes());
    for step in steps {
        match step {
            Step::Create { file_id, path } => {
                out.put_layout(&(CREATE, file_id));
                put_path(&mut out, path);
            }
            Step::Grow { file_id, old, new, prior_len } => {
                out.put_layout(&(GROW, file_id));
                put_path(&mut out, old);
                put_path(&mut out, new);
                out.put_varint(*prior_len);
            }
            Step::Replace { file_id, generation, target, sources } => {
                out.put_layout(&(REPLACE, file_id));
                out.put_varint((*generation).into());
                put_path(&mut out, target.as_deref().unwrap_or(Path::new("")));
                out.put_varint(sources.len() as u64);
                sources.iter().for_each(|source| put_path(&mut out, source));
            }
            Step::Install { file_id, draft, path } => {
                out.put_layout(&(INSTALL, file_id));
                [draft, path].into_iter().for_each(|path| put_path(&mut out, path));
            }
            Step::Switch { revision, marker, renames, removals } => {
                out.put_layout(&(SWITCH, revision));
                put_path(&mut out, marker);
                out.put_varint(renames.len() as u64);
                renames.iter().flat_map(|(from, to)| [from, to]).for_each(|path| put_path(&mut out, path));
                out.put_varint(removals.len() as u64);
                removals.iter().for_each(|path| put_path(&mut out, path));
            }
        }
    }
    out
}

pub fn decode(body: &[u8]) -> Decoded<Vec<Step>> {
    let (mut cursor, mut steps) = (Cursor::new(body), Vec::new());
    while !cursor.rest().is_empty() {
        let (tag, file_id) = (cursor.u8()?, cursor.array()?);
        steps.push(match tag {
            CREATE => Step::Create { file_id, path: path(&mut cursor)? },
            GROW => {
                Step::Grow { file_id, old: path(&mut cursor)?, new: path(&mut cursor)?, prior_len: cursor.varint()? }
            }
            REPLACE => Step::Replace {
                file_id,
                generation: cursor.varint()?,
                target: Some(path(&mut cursor)?).filter(|path| !path.as_os_str().is_empty()),
                sources: (0..cursor.varint::<u32>()?).map(|_| path(&mut cursor)).collect::<Decoded<_>>()?,
            },
            INSTALL => Step::Install { file_id, draft: path(&mut cursor)?, path: path(&mut cursor)? },
            SWITCH => Step::Switch {
                revision: file_id,
                marker: path(&mut cursor)?,
                renames: (0..cursor.varint::<u32>()?)
                    .map(|_| Ok((path(&mut cursor)?, path(&mut cursor)?)))
                    .collect::<Decoded<_>>()?,
                removals: (0..cursor.varint::<u32>()?).map(|_| path(&mut cursor)).collect::<Decoded<_>>()?,
            },
            _ => return Err(Malformed::new(format!("plan step {tag} is unknown"))),
        });
    }
    Ok(steps)
}

fn path(cursor: &mut Cursor) -> Decoded<PathBuf> {
    (str::from_utf8(cursor.counted()?).ok().map(PathBuf::from))
        .filter(|path| path.components().all(|part| matches!(part, Component::Normal(_))))
        .ok_or_else(|| Malformed::new("a plan names a file outside the archive"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_come_back() {
        let steps = [
            Step::Create { file_id: [1; 16], path: "2012/a".into() },
            Step::Grow { file_id: [2; 16], old: "2012/b".into(), new: "2012/c".into(), prior_len: 1 << 40 },
            Step::Replace { file_id: [3; 16], generation: 7, target: None, sources: vec!["d".into(), "e".into()] },
            Step::Switch {
                revision: [4; 16],
                marker: "2012.cold".into(),
                renames: vec![("f".into(), "g".into())],
                removals: vec!["h".into()],
            },
        ];
        assert_eq!(decode(&encode(&steps)).unwrap(), steps);
    }

    #[test]
    fn paths_cannot_leave_the_archive() {
        for path in ["/etc/hosts", "2012/../../x"] {
            assert!(decode(&encode(&[Step::Create { file_id: [0; 16], path: path.into() }])).is_err());
        }
    }
}
