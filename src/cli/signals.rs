//! Stopping in good order on SIGTERM and Ctrl-C.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

use super::Status;

/// Catches both from now on. The future ends at the first of them. It needs a runtime.
pub(super) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Runs `stop` on another thread at the first signal. A second ends the process.
pub(super) fn on_stop_signal(stop: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let first = runtime.block_on(async { stop_signal() })?;
    std::thread::spawn(move || {
        runtime.block_on(async {
            first.await;
            let second = stop_signal();
            std::thread::spawn(stop);
            if let Ok(second) = second {
                second.await;
                std::process::exit(Status::Failure as i32);
            }
        });
    });
    Ok(())
}
