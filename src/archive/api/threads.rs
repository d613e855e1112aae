//! The threads of an open archive: two stand by to commit, one checkpoints, one watches the tree, one seals.

use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::archive::engine::Engine;
use crate::archive::options::SyncMode;
use crate::model::{Error, IoContext, Result};

const TICK: Duration = Duration::from_secs(1);
const IDLE_MARK_AFTER: Duration = Duration::from_millis(100);
/// Sealing and the scrub yield to everything else, but are not starved: others wait for the locks that they take.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

/// Wakes a thread before its next tick.
#[derive(Default)]
pub struct Alarm {
    rung: Mutex<bool>,
    bell: Condvar,
}

impl Alarm {
    pub fn ring(&self) {
        *self.rung.lock() = true;
        self.bell.notify_one();
    }

    pub fn wait(&self, at_most: Duration) {
        let mut rung = self.rung.lock();
        self.bell.wait_while_for(&mut rung, |rung| !*rung, at_most);
        *rung = false;
    }
}

/// Starts the threads. They end once the engine is closing and their alarms ring.
pub fn spawn_threads(engine: &Arc<Engine>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
    let tend: (_, fn(&Engine)) = if engine.cold.follower.is_some() { ("refresh", refresh) } else { ("seal", seal) };
    let jobs =
        [("commit", commit as fn(&Engine)), ("commit-2", second_commit), ("checkpoint", checkpoint), ("watch", watch)];
    for (name, job) in jobs.into_iter().chain([tend]) {
        let shared = Arc::clone(engine);
        let thread = Builder::new().name(name.into()).spawn(move || keep_running(&shared, job));
        threads.push(thread.during("start a thread", &engine.root)?);
    }
    Ok(())
}

/// After a panic writes have stopped, but those who wait for this thread still need their answer.
fn keep_running(engine: &Engine, job: impl Fn(&Engine)) {
    let run = || {
        job(engine);
        Ok(())
    };
    while engine.unless_panicking(run).is_err() && engine.check_open().is_ok() {
        std::thread::sleep(TICK);
    }
}

/// It has a thread of its own, since a year's disk that hangs must not hold up checkpoints.
fn watch(engine: &Engine) {
    loop {
        engine.watch_alarm.wait(TICK);
        if engine.check_open().is_err() {
            return;
        }
        // What stops writes is logged there, and the parking knows all other failures.
        let _ = engine.watch_tree();
    }
}

fn commit(engine: &Engine) {
    let interval = if let SyncMode::Every(interval) = engine.options.sync { interval } else { IDLE_MARK_AFTER };
    let mut tended = Instant::now();
    while engine.check_open().is_ok() {
        engine.stand_by(interval.saturating_sub(tended.elapsed()));
        if tended.elapsed() >= interval {
            tended = Instant::now();
            // A failed sync is logged where it stops the writes, and anything else reaches the next writer.
            let _ = engine.tend_journal();
        }
    }
}

/// Writes the next group to the journal while the other thread is still putting the last one into the buffers.
fn second_commit(engine: &Engine) {
    while engine.check_open().is_ok() {
        engine.stand_by(60 * TICK);
    }
}

fn checkpoint(engine: &Engine) {
    while engine.check_open().is_ok() {
        engine.look_at_disk();
        engine.checkpoint_alarm.wait(TICK);
        // Failures are logged once for each stream that they strand. Trying again at once would only spin.
        if engine.checkpoint_due().is_err() && engine.check_open().is_ok() {
            std::thread::sleep(TICK / 10);
        }
    }
}

/// Lowers the priority of this thread.
pub fn yield_to_others() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
}

fn seal(engine: &Engine) {
    yield_to_others();
    while engine.check_open().is_ok() {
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
    let Some(follower) = &engine.cold.follower else { return };
    let mut has_failed = false;
    loop {
        engine.seal_alarm.wait(follower.interval);
        if engine.check_open().is_err() {
            return;
        }
        let outcome = engine.refresh();
        match (&outcome, has_failed) {
            (Err(error), false) => tracing::warn!("new uploads are not seen for now: {error}"),
            (Ok(()), true) => tracing::info!("new uploads are seen again"),
            _ => {}
        }
        has_failed = outcome.is_err();
    }
}

impl Engine {
    pub fn tend_journal(&self) -> Result<()> {
        self.volume.writable()?;
        let mut journal = self.journal.lock();
        journal.sync()?;
        journal.mark_if_idle();
        Ok(())
    }

    /// Returns whether there may be more to do.
    pub fn tend_files(&self) -> Result<bool> {
        self.volume.writable()?;
        // Without threads nobody else does it.
        if !self.env_options.threads {
            self.watch_tree()?;
        }
        if !self.unsealed.lock().complete {
            self.survey_tree()?;
        }
        self.tend_links(false)?;
        self.survey_arrivals()?;
        self.seal_due()
    }
}
