//! What lets a script written for mastore go on working: its flags, and its configuration file.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use crate::archive::Archive;

const FLAGS: [&str; 6] = ["config", "key", "keys", "values", "data", "server"];

/// Gives the flags of a `lines` command that have one dash their second.
pub(in crate::cli) fn double_dashes(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut arguments: Vec<OsString> = arguments.collect();
    let (mut is_value, mut is_lines) = (true, false);
    for argument in &mut arguments {
        if std::mem::take(&mut is_value) {
            continue;
        }
        let Some(flag) = argument.as_bytes().strip_prefix(b"-") else {
            is_lines |= argument == "lines";
            if is_lines { continue } else { break }
        };
        let (is_single, flag) = flag.strip_prefix(b"-").map_or((true, flag), |flag| (false, flag));
        let name = flag.split(|byte| *byte == b'=').next().unwrap_or_default();
        if FLAGS.iter().any(|known| known.as_bytes() == name) {
            // What follows `keys` is a number or nothing, and so cannot be taken for a flag.
            is_value = name == flag && name != b"keys";
            if is_single && is_lines {
                *argument = ["-".as_ref(), argument.as_os_str()].into_iter().collect();
            }
        }
    }
    arguments
}

/// The file that mastore reads when it is given none, if it is there.
pub(in crate::cli) fn default_config() -> Option<PathBuf> {
    ["riffstore.config", "mastore.config"].into_iter().map(PathBuf::from).find(|path| path.is_file())
}

/// The directory that a JSON configuration names. Its other keys tune what does not exist here.
pub(in crate::cli) fn store_path(json: &str) -> anyhow::Result<PathBuf> {
    let config: serde_json::Map<String, serde_json::Value> = serde_json::from_str(json)?;
    let path = config.iter().find(|(key, _)| key.eq_ignore_ascii_case("StorePath")).and_then(|(_, path)| path.as_str());
    let path = path.filter(|path| !path.is_empty()).context("a JSON configuration needs a \"StorePath\"")?;
    // mastore takes an unset variable as empty, which would put the archive into some other directory.
    Ok(shellexpand::env(path)
        .map_err(|error| anyhow::anyhow!("StorePath: ${} is not set", error.var_name))?
        .as_ref()
        .into())
}

/// Such a directory would read as empty.
pub(super) fn check_is_not_theirs(directory: &Path) -> anyhow::Result<()> {
    let is_section = |name: &[u8]| {
        name.len() == 4 && name.iter().all(u8::is_ascii_hexdigit) && name.iter().any(u8::is_ascii_lowercase)
    };
    let mut entries = directory.read_dir().into_iter().flatten().flatten();
    if !Archive::control_directory(directory).exists() && entries.any(|entry| is_section(entry.file_name().as_bytes()))
    {
        bail!(
            "{}: this is a store in mastore's own format; name another directory, and pipe the old lines into \
             \"riffstore lines write\"",
            directory.display()
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_flags_of_lines_get_a_second_dash() {
        for (given, expected) in [
            ("r lines read -config=a -key -keys", "r lines read --config=a --key -keys"),
            ("r --data lines lines read --key -key -keys", "r --data lines lines read --key -key --keys"),
            ("r lines test -keys 5 -values=7 -h", "r lines test --keys 5 --values=7 -h"),
            ("r import lines -data", "r import lines -data"),
        ] {
            assert_eq!(double_dashes(given.split(' ').map(OsString::from)).join(" ".as_ref()), expected);
        }
    }
}
