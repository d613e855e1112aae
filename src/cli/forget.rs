//! `riffstore forget`

use std::path::{Path, PathBuf};

use super::Status;
use super::config::Config;
use super::output::{counted, print};
use super::store::{Remote, Store};
use crate::archive::{BLOBS, LINES, year_of};
use crate::model::Result;

#[derive(Debug, clap::Args)]
pub(super) struct Forget {
    /// Missing files as verify names them, or the directories that they were in
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    remote: Remote,
}

impl Forget {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let forget = |store: &mut dyn Store| {
            let paths = self.paths.iter().map(|path| inside(config.directory(), path));
            paths.map(|path| Ok(store.forget(&path.to_string_lossy())?.files)).sum::<Result<u64>>()
        };
        self.remote.run(config, "checking", forget, |files| {
            print(format_args!("{} no longer expected", counted(files, "file")))?;
            Ok(Status::Success)
        })
    }
}

/// The path from its year on. A server's data directory is not known here, so the first year in it has to do then.
fn inside(directory: &Path, path: &Path) -> PathBuf {
    let both = std::path::absolute(path).ok().zip(std::path::absolute(directory).ok());
    let below = both.and_then(|(path, directory)| Some(path.strip_prefix(directory).ok()?.to_owned()));
    let is_top = |name: &str| year_of(name).is_some() || [LINES, BLOBS].contains(&name);
    let from_year = || PathBuf::from_iter(path.iter().skip_while(|name| !name.to_str().is_some_and(is_top)));
    below.or(Some(from_year())).filter(|path| path.iter().next().is_some()).unwrap_or(path.to_owned())
}
