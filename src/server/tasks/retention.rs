//! Applying the retention rules: at the start, and then once a day.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use crate::archive::{Archive, Rule};
use crate::model::{Day, Error, Result};
use crate::server::Server;
use crate::server::shared::Shared;

const INTERVAL: Duration = Duration::from_secs(3600);

impl Server {
    /// Deletes expired data from now on. With `trust_clock` the present time is believed, whatever was expected.
    pub(crate) fn start_retention(&mut self, rules: &[Rule], trust_clock: bool) {
        if !rules.is_empty() {
            self.sources.spawn_on(watch(Arc::clone(&self.shared), rules.into(), trust_clock), self.runtime.handle());
        }
    }
}

async fn watch(shared: Arc<Shared>, rules: Arc<[Rule]>, mut trust_clock: bool) {
    let (mut looked, mut done) = (Instant::now(), None);
    loop {
        let (rules, elapsed) = (Arc::clone(&rules), std::mem::replace(&mut looked, Instant::now()).elapsed());
        let trusted = std::mem::take(&mut trust_clock);
        match shared.blocking(move |archive| apply(archive, &rules, elapsed, trusted, done)).await {
            Ok(today) => done = Some(today),
            Err(Error::Closed) => return,
            Err(error) => warn!("retention failed, and is tried again in an hour: {error}"),
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Returns the day for which the rules have been applied.
fn apply(archive: &Archive, rules: &[Rule], elapsed: Duration, trusted: bool, done: Option<Day>) -> Result<Day> {
    let today = archive.retention_time(elapsed, trusted)?.day();
    if done != Some(today) {
        let report = archive.expire(rules, today)?;
        report.findings.iter().for_each(|finding| warn!("retention: {finding}"));
        info!("retention deleted {} records from {} files", report.records, report.changed);
    }
    Ok(today)
}
