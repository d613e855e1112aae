//! Which paths a client may name: those in the data directory and the roots, except where the archive keeps its own.

use std::path::{Path, PathBuf};

use super::Volumes;
use crate::archive::{BLOBS, CONTROL_DIRECTORY, LINES, year_of};
use crate::model::{Error, Result};

/// A path without links and `..`.
pub(super) enum Confined {
    Present(PathBuf),
    /// Nothing has the name, in this directory.
    AbsentFrom(PathBuf),
}

impl Volumes {
    /// A relative path starts at the data directory.
    pub(super) fn confined(&self, path: &Path) -> Result<Confined> {
        let (disk, whole) = (self.archive.env().volume(), self.archive.env().root().join(path));
        // Whatever the reason, so that the answer tells nothing of what lies outside.
        let refusal = || {
            let advice = "name an existing place in the data directory or in blob_roots, and none of the archive's own";
            Error::invalid(format!("{:.300} is not allowed; {advice}", format!("{path:?}")))
        };
        let found = match disk.resolve(&whole).map_err(|_| refusal())? {
            Some(real) => Confined::Present(real),
            None => {
                let parent = whole.parent().and_then(|parent| disk.resolve(parent).ok()?).ok_or_else(refusal)?;
                // A name that is there and leads nowhere is a link, and may be one that leads outside.
                let names = disk.list(&parent).ok().flatten().ok_or_else(refusal)?;
                if whole.file_name().is_none_or(|name| names.iter().any(|known| name == known.as_str())) {
                    return Err(refusal());
                }
                Confined::AbsentFrom(parent)
            }
        };
        let (Confined::Present(real) | Confined::AbsentFrom(real)) = &found;
        if self.allows(real)? { Ok(found) } else { Err(refusal()) }
    }

    pub(super) fn confined_directory(&self, path: &Path) -> Result<PathBuf> {
        match self.confined(path)? {
            Confined::Present(real) if self.is_directory(&real)? => Ok(real),
            _ => Err(Error::invalid(format!("{:.300} is no directory", format!("{path:?}")))),
        }
    }

    pub(super) fn is_directory(&self, path: &Path) -> Result<bool> {
        Ok(self.archive.env().volume().stat(path)?.is_some_and(|stat| stat.is_directory))
    }

    fn allows(&self, real: &Path) -> Result<bool> {
        let (disk, root) = (self.archive.env().volume(), self.archive.env().root());
        // Any of these may be a link. One that cannot be followed holds nothing that a path could reach.
        let holds = |place: &Path| disk.resolve(place).ok().flatten().is_some_and(|place| real.starts_with(place));
        let years = disk.list(root)?.unwrap_or_default().into_iter().filter(|name| year_of(name).is_some());
        let years = years.map(|name| root.join(name)).filter(|path| self.is_directory(path).unwrap_or(true));
        let volumes = disk.list(&root.join(BLOBS))?.unwrap_or_default();
        let volumes = volumes.iter().filter_map(|name| name.parse().ok()).map(|vid| self.directory(vid));
        let mut own = [CONTROL_DIRECTORY, LINES].map(|name| root.join(name)).into_iter().chain(years).chain(volumes);
        Ok(self.options.roots.iter().map(PathBuf::as_path).chain([root]).any(holds)
            && !own.any(|place| holds(&place))
            && !real.iter().any(|name| name == CONTROL_DIRECTORY))
    }
}
