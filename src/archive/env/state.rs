//! Small named values that a protocol keeps beside the records, such as how far it has read a source.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Env;
use crate::disk::{SyncKind, Volume};
use crate::format::control;
use crate::model::{Error, Result};

const MAGIC: control::Magic = *b"RIFFSTAT";

impl Env {
    fn state_path(&self, name: &str) -> Result<PathBuf> {
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
            return Err(Error::invalid(format!("the state name {name:?} must be letters, digits and '-'")));
        }
        Ok(hint_path(&self.root, name))
    }

    pub fn load_state(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let path = self.state_path(name)?;
        let Some(bytes) = self.volume.read_whole(&path)? else { return Ok(None) };
        match control::unwrap(MAGIC, &bytes, &path) {
            // Its usual advice, to repair, would not help.
            Err(Error::Damaged { .. }) => {
                Err(Error::internal(format!("{} is damaged; remove it to start afresh", path.display())))
            }
            value => Ok(Some(value?.to_vec())),
        }
    }

    pub fn save_state(&self, name: &str, value: &[u8]) -> Result<()> {
        let path = self.state_path(name)?;
        self.volume.writable()?;
        replace(&self.volume, &path, &control::wrap(MAGIC, value))
    }
}

/// Reads a hint, which is saved state that no record depends on. `None` if there is none, or it cannot be read.
pub fn load_hint<T: DeserializeOwned>(volume: &Volume, root: &Path, name: &str) -> Option<T> {
    let path = hint_path(root, name);
    serde_json::from_slice(control::unwrap(MAGIC, &volume.read_whole(&path).ok()??, &path).ok()?).ok()
}

pub fn save_hint(volume: &Volume, root: &Path, name: &str, value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_vec(value).map_err(|cause| Error::internal(cause.to_string()))?;
    replace(volume, &hint_path(root, name), &control::wrap(MAGIC, &json))
}

pub fn hint_path(root: &Path, name: &str) -> PathBuf {
    root.join(CONTROL_DIRECTORY).join(format!("{name}.state"))
}

/// Gives a small file new bytes, durably. A crash leaves the old ones or the new.
pub fn replace(volume: &Volume, path: &Path, bytes: &[u8]) -> Result<()> {
    replace_as([SyncKind::ControlFile, SyncKind::ControlName], volume, path, bytes)
}

pub fn replace_as([contents, name]: [SyncKind; 2], volume: &Volume, path: &Path, bytes: &[u8]) -> Result<()> {
    let file = volume.recreate(&path.with_added_extension("new"))?;
    // On a full disk the part that was written is in the way.
    file.write(0, bytes).inspect_err(|_| _ = volume.remove(file.path()))?;
    volume.sync(&file, contents)?;
    volume.rename(file.path(), path)?;
    volume.sync_directory(path.parent().unwrap_or(path), name)
}

pub const CONTROL_DIRECTORY: &str = ".riffstore";

/// The file of the stamp ceiling, which only an archive that was written to has.
pub fn stamp_path(control: &Path) -> PathBuf {
    control.join("stamp")
}
