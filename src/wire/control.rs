//! Finding the control socket, through which the command line reaches an archive that a server holds.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::path::{Path, PathBuf};

use crate::archive::Archive;

pub(crate) const SOCKET_NAME: &str = "control.sock";

/// Where the socket of the archive in `directory` is.
pub(crate) fn socket_path(directory: &Path) -> PathBuf {
    Archive::control_directory(directory).join(SOCKET_NAME)
}

/// Connects to the server that holds the archive in `directory`.
pub(crate) fn connect(directory: &Path) -> io::Result<UnixStream> {
    with_short_path(&Archive::control_directory(directory), SOCKET_NAME, |path| UnixStream::connect(path))
}

/// A socket's address holds about 100 bytes. A longer path is reached through a descriptor of its directory.
pub(crate) fn with_short_path<T>(
    directory: &Path,
    name: &str,
    open: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let path = directory.join(name);
    if SocketAddr::from_pathname(&path).is_ok() || !cfg!(target_os = "linux") {
        return open(&path);
    }
    let directory = File::open(directory)?;
    open(Path::new(&format!("/proc/self/fd/{}/{name}", directory.as_raw_fd())))
}
