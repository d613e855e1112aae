//! The threads of an open archive: two commit, and one each checkpoints, watches, seals or refreshes, and scrubs.

use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use super::{Archive, Engine};
use crate::archive::env::{Alarm, SyncMode, yield_to_others};
use crate::archive::maintain::ScrubOptions;
use crate::model::{Error, IoContext, Result};

const TICK: Duration = Duration::from_secs(1);
const IDLE_MARK_AFTER: Duration = Duration::from_millis(100);

/// Starts the threads. They end once the engine is closing and their alarms ring.
pub(super) fn spawn_threads(engine: &Arc<Engine>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
    let tend: (_, fn(&Engine)) = if engine.env.is_read_only() { ("refresh", refresh) } else { ("seal", seal) };
    let jobs =
        [("commit", commit as fn(&Engine)), ("commit-2", second_commit), ("checkpoint", checkpoint), ("watch", watch)];
    for (name, job) in jobs.into_iter().chain([tend]) {
        let shared = Arc::clone(engine);
        let thread = Builder::new().name(name.into()).spawn(move || keep_running(&shared, job));
        threads.push(thread.during("start a thread", engine.env.root())?);
    }
    Ok(())
}

/// After a panic writes have stopped, but those who wait for this thread still need their answer.
fn keep_running(engine: &Engine, job: impl Fn(&Engine)) {
    let run = || {
        job(engine);
        Ok(())
    };
    while engine.env.unless_panicking(run).is_err() && engine.env.check_open().is_ok() {
        std::thread::sleep(TICK);
    }
}

/// It has a thread of its own, since a year's disk that hangs must not hold up checkpoints.
fn watch(engine: &Engine) {
    loop {
        engine.watch_alarm.wait(TICK);
        if engine.env.check_open().is_err() {
            return;
        }
        // What stops writes is logged there, and the parking knows all other failures.
        let _ = engine.watcher.watch_tree();
    }
}

fn commit(engine: &Engine) {
    let interval = if let SyncMode::Every(interval) = engine.env.options().sync { interval } else { IDLE_MARK_AFTER };
    let mut tended = Instant::now();
    while engine.env.check_open().is_ok() {
        engine.group.stand_by(interval.saturating_sub(tended.elapsed()));
        if tended.elapsed() >= interval {
            tended = Instant::now();
            // A failed sync is logged where it stops the writes, and anything else reaches the next writer.
            let _ = engine.journal.tend();
        }
    }
}

/// Writes the next group to the journal while the other thread is still putting the last one into the buffers.
fn second_commit(engine: &Engine) {
    while engine.env.check_open().is_ok() {
        engine.group.stand_by(60 * TICK);
    }
}

fn checkpoint(engine: &Engine) {
    while engine.env.check_open().is_ok() {
        engine.group.monitor().look_at_disk();
        engine.checkpointer.alarm().wait(TICK);
        // Failures are logged once for each stream that they strand. Trying again at once would only spin.
        if engine.checkpointer.checkpoint_due().is_err() && engine.env.check_open().is_ok() {
            std::thread::sleep(TICK / 10);
        }
    }
}

fn seal(engine: &Engine) {
    yield_to_others();
    while engine.env.check_open().is_ok() {
        match engine.tend_files() {
            Ok(true) => continue,
            Ok(false) | Err(Error::Closed | Error::WritesStopped(_)) => engine.seal_alarm.wait(TICK),
            Err(error) => {
                tracing::warn!("sealing failed: {error}");
                engine.seal_alarm.wait(60 * TICK);
            }
        }
    }
}

/// A read-only archive has nothing to seal, and looks for new uploads instead.
fn refresh(engine: &Engine) {
    let Some(interval) = engine.cold.refresh_interval() else { return };
    let mut has_failed = false;
    loop {
        engine.seal_alarm.wait(interval);
        if engine.env.check_open().is_err() {
            return;
        }
        let outcome = engine.cold.refresh();
        match (&outcome, has_failed) {
            (Err(error), false) => tracing::warn!("new uploads are not seen for now: {error}"),
            (Ok(()), true) => tracing::info!("new uploads are seen again"),
            _ => {}
        }
        has_failed = outcome.is_err();
    }
}

impl Archive {
    /// Scrubs on a thread of its own until the archive is closed.
    pub(crate) fn start_scrub(&self, options: ScrubOptions) -> Result<()> {
        let engine = Arc::clone(&self.engine);
        if let Some(threads) = self.threads.lock().as_mut().filter(|_| options.is_enabled()) {
            let scrub = move || drop(engine.env.unless_panicking(|| engine.scrubber.scrub_for_ever(options)));
            let thread = Builder::new().name("scrub".into()).spawn(scrub);
            threads.push(thread.during("start a thread", self.engine.env.root())?);
        }
        Ok(())
    }
}

impl Engine {
    /// Finishes the commits that are under way, and tells every thread to end.
    pub fn stop_threads(&self) {
        self.env.begin_closing();
        self.group.drain();
        [self.checkpointer.alarm(), &self.watch_alarm, &self.seal_alarm].into_iter().for_each(Alarm::ring);
        self.scrubber.wake();
    }

    /// Returns whether there may be more to do.
    pub fn tend_files(&self) -> Result<bool> {
        self.env.volume().writable()?;
        // Without threads nobody else does it.
        if !self.env.env_options().threads {
            self.watcher.watch_tree()?;
        }
        self.rescuer.tend_links(false)?;
        self.watcher.survey()?;
        self.sealer.seal_due()
    }
}
