//! Which connections are at work, as opposed to waiting for a request.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// Counts the requests in hand, so that a stop can wait for them and a lone client can skip a thread hop.
#[derive(Debug, Default)]
pub(crate) struct Activity {
    turns: AtomicUsize,
    latest_connection: AtomicU64,
    stopping: AtomicBool,
}

/// The time from a request's last byte to the last byte of its reply.
#[derive(Debug)]
pub(crate) struct Turn<'a> {
    activity: &'a Activity,
    /// No other connection is at work, or has been since this one's last turn.
    pub alone: bool,
}

impl Activity {
    /// `None` once the server is stopping.
    pub fn begin(&self, connection: u64) -> Option<Turn<'_>> {
        // Counting before looking means that `stop` either sees this turn or has prevented it.
        let others = self.turns.fetch_add(1, SeqCst);
        let previous = self.latest_connection.swap(connection, Relaxed);
        let turn = Turn { activity: self, alone: others == 0 && previous == connection };
        (!self.stopping.load(SeqCst)).then_some(turn)
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    /// Refuses new turns, and waits up to `grace` for the running ones.
    pub fn stop(&self, grace: Duration) {
        self.stopping.store(true, SeqCst);
        let began = Instant::now();
        while self.turns.load(SeqCst) > 0 && began.elapsed() < grace {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.activity.turns.fetch_sub(1, SeqCst);
    }
}
