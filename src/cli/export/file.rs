//! The file of `--output`: what its name says, and how it is written.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use flate2::write::GzEncoder;

/// Names that promise a format which is not written.
pub const FOREIGN_EXTENSIONS: [&str; 12] =
    ["sac", "seed", "segy", "sgy", "xls", "xlsx", "nc", "h5", "hdf5", "zip", "xz", "bz2"];

fn last_extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// In small letters, and without that of a compression.
pub fn extension_of(path: &Path) -> String {
    match last_extension(path).as_str() {
        "gz" | "zst" => last_extension(&path.with_extension("")),
        other => other.to_owned(),
    }
}

/// Gives `path` what `write` writes, compressed if its name says so, or leaves it as it was.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> anyhow::Result<T>) -> anyhow::Result<T> {
    replace(path, |file| match last_extension(path).as_str() {
        "gz" => {
            let mut encoder = GzEncoder::new(file, flate2::Compression::default());
            let outcome = write(&mut encoder)?;
            Ok(encoder.finish().map(|_| outcome)?)
        }
        "zst" => {
            let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            encoder.include_checksum(true)?;
            let outcome = write(&mut encoder)?;
            Ok(encoder.finish().map(|_| outcome)?)
        }
        _ => write(file),
    })
}

fn replace<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> anyhow::Result<T>) -> anyhow::Result<T> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe must not be replaced.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return write(&mut File::create(path)?);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let permissions = existing.map_or(Permissions::from_mode(0o666), |metadata| metadata.permissions());
    let directory = path.parent().unwrap_or(&path);
    let mut file =
        tempfile::Builder::new().prefix(".riffstore-export").permissions(permissions).tempfile_in(directory)?;
    let outcome = write(&mut file)?;
    file.as_file().sync_all()?;
    file.persist(&path).map_err(|failure| failure.error)?;
    Ok(outcome)
}
