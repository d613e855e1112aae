//! `riffstore flush`

use super::Status;
use super::config::Config;
use super::store::Remote;

#[derive(Debug, clap::Args)]
pub(super) struct Flush {
    #[command(flatten)]
    remote: Remote,
}

impl Flush {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        self.remote.run(config, "flushing", |store| store.flush(), |()| Ok(Status::Success))
    }
}
