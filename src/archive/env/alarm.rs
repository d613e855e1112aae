//! What background threads share: being woken early, and giving way to others.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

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

/// Lowers this thread's priority. It is not starved, since others wait for the locks that it takes.
pub fn yield_to_others() {
    #[cfg(target_os = "linux")]
    const NICENESS: i32 = 10;
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
}
