//! `riffstore lines`

mod original;
mod read;
mod test;
mod write;

pub(super) use original::{default_config, double_dashes, store_path};

use super::Status;
use super::config::Config;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Lines {
    /// Store the lines of stdin: a key, a tab, and a value
    Write(write::Write),
    /// Print the values of a key, oldest first, or all keys
    Read(read::Read),
    /// Store random lines, and check that they come back; they stay in the archive
    Test(test::Test),
}

impl Lines {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        original::check_is_not_theirs(config.directory())?;
        match self {
            Self::Write(command) => command.run(config),
            Self::Read(command) => command.run(config),
            Self::Test(command) => command.run(config),
        }
    }
}
