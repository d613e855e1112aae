//! What the threads of a run share: the way to the server, the count of what was done, and the first fault.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::server::Server;

/// Only a run that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(180);

/// Whether an operation had data to work on, or else the wrong answer that it got. No kill excuses a wrong answer.
pub type Outcome = Result<bool, String>;

#[derive(Default)]
pub struct Progress {
    /// For each operation that was tried, how often it had data to work on.
    pub tally: BTreeMap<&'static str, u64>,
    /// How many operations have come to their end.
    pub finished: u64,
    /// How many were cut off by a kill or a stop.
    pub cut_off: u64,
    /// How many rounds each of the operator's threads has finished.
    pub rounds: BTreeMap<&'static str, usize>,
    pub faults: Vec<String>,
    /// It is absent from just before the server is ended until its successor has been audited.
    server: Option<Server>,
    under_way: usize,
    is_over: bool,
}

#[derive(Default)]
pub struct Run {
    progress: Mutex<Progress>,
    changed: Condvar,
}

impl Run {
    /// Does an operation, and again after each restart that cuts it off. Returns `None` once the run is over.
    pub fn perform(&self, name: &'static str, on: &str, mut operation: impl FnMut(&Server) -> Outcome) -> Option<bool> {
        loop {
            let mut progress = self.progress.lock();
            self.changed.wait_while(&mut progress, |progress| progress.server.is_none() && !progress.is_over);
            let server = progress.server.clone().filter(|_| !progress.is_over)?;
            progress.under_way += 1;
            drop(progress);

            let result = catch(|| operation(&server));
            let had_data = self.update(|progress| {
                progress.under_way -= 1;
                match result {
                    Ok(Ok(had_data)) => {
                        *progress.tally.entry(name).or_default() += u64::from(had_data);
                        progress.finished += 1;
                        return Some(had_data);
                    }
                    Err(_) if progress.server.is_none() => progress.cut_off += 1,
                    Ok(Err(fault)) | Err(fault) => progress.fail(format!("{name} {on}: {fault}")),
                }
                None
            });
            if had_data.is_some() {
                return had_data;
            }
        }
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Progress) -> T) -> T {
        let result = change(&mut self.progress.lock());
        self.changed.notify_all();
        result
    }

    /// Waits until `is_reached`, which is a fault if it takes too long. Returns `None` once the run is over.
    pub fn wait_for(&self, what: &str, is_reached: impl Fn(&Progress) -> bool) -> Option<()> {
        let mut progress = self.progress.lock();
        let is_due = |progress: &mut Progress| !progress.is_over && !is_reached(progress);
        if self.changed.wait_while_for(&mut progress, is_due, PATIENCE).timed_out() {
            progress.fail(format!("the run hangs, waiting for {what}"));
            self.changed.notify_all();
        }
        (!progress.is_over).then_some(())
    }

    /// Lets `count` operations of other threads go by.
    pub fn let_pass(&self, count: u64) -> Option<()> {
        let goal = self.progress.lock().finished + count;
        self.wait_for("other operations", |progress| progress.finished >= goal)
    }

    pub fn open(&self, server: Server) {
        self.update(|progress| progress.server = Some(server));
    }

    /// From now on no operation begins, and the failures of those under way are excused.
    pub fn close(&self) {
        self.update(|progress| progress.server = None);
    }

    pub fn wait_until_idle(&self) -> Option<()> {
        self.wait_for("the operations under way", |progress| progress.under_way == 0)
    }

    pub fn end(&self) {
        self.update(|progress| progress.is_over = true);
    }
}

impl Progress {
    pub fn fail(&mut self, fault: String) {
        self.faults.push(fault);
        self.is_over = true;
    }
}

thread_local! {
    /// It is present while this thread is inside `catch`, and then takes the message of a panic.
    static CAUGHT: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The clients fail by panicking. That is expected at each kill, so the message is returned instead of printed.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            CAUGHT.with_borrow_mut(|caught| match caught {
                Some(message) => *message = info.to_string(),
                None => print(info),
            });
        }));
    });
    CAUGHT.set(Some(String::new()));
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    let message = CAUGHT.take().unwrap_or_default();
    result.map_err(|_| message)
}
