//! Listening on the control socket, through which the command line reaches an archive that a server holds.

use std::fs::{self, Permissions};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use crate::archive::Archive;
use crate::model::{IoContext, Result};
use crate::wire::control::{SOCKET_NAME, socket_path, with_short_path};

/// Where the socket is made: a directory that only the owner can enter.
const NURSERY_NAME: &str = "control.new";

/// The socket's name in the file system, removed when dropped.
#[derive(Debug)]
pub(crate) struct SocketFile(PathBuf);

/// Listens, replacing the socket of a server that was killed. The caller holds the archive's lock.
///
/// A new socket has the permissions that the umask leaves, so it gets its public name only after they are narrowed.
pub(crate) fn listen(directory: &Path) -> Result<(UnixListener, SocketFile)> {
    let nursery = Archive::control_directory(directory).join(NURSERY_NAME);
    let path = socket_path(directory);
    // A leftover is rare; if one cannot be removed, creating the directory says so.
    let _ = fs::remove_dir_all(&nursery);
    fs::DirBuilder::new().mode(0o700).create(&nursery).during("create", &nursery)?;
    let listener = with_short_path(&nursery, SOCKET_NAME, |path| UnixListener::bind(path)).during("listen", &path)?;
    let unpublished = nursery.join(SOCKET_NAME);
    fs::set_permissions(&unpublished, Permissions::from_mode(0o600)).during("set permissions", &unpublished)?;
    fs::rename(&unpublished, &path).during("rename", &unpublished)?;
    fs::remove_dir(&nursery).during("remove", &nursery)?;
    Ok((listener, SocketFile(path)))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // A socket that stays behind refuses connections, and the next server replaces it.
        let _ = fs::remove_file(&self.0);
    }
}
