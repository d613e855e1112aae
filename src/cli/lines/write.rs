//! `riffstore lines write`

use std::io::{self, ErrorKind, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};

use crate::archive::ItemWrites;
use crate::cli::Status;
use crate::cli::closing::print_after_writing;
use crate::cli::config::Config;
use crate::cli::output::{counted, tell};
use crate::cli::quota::TOLD_PER_FILE;
use crate::cli::signals::on_stop_signal;
use crate::cli::store::{Remote, Store};
use crate::transfer::lines::{self, Parsed, Splitter};

const READ_BYTES: usize = 256 << 10;
/// Lines that are stored together share a stamp, and a group lists each stamp that it has. So the fewer, the better.
pub(super) const WRITE_BYTES: usize = 4 * ItemWrites::FULL_BYTES;
/// No line waits longer than this to be stored.
const PATIENCE: Duration = Duration::from_millis(500);
/// Ctrl-C also ends the program that writes our input, and that may show first.
const SIGNAL_DELAY: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Write {
    #[command(flatten)]
    remote: Remote,
}

enum Input {
    Text(Vec<u8>),
    End,
    Failed(io::Error),
    Interrupted,
}

/// Lines to store, and the number of the last one that was read.
pub(super) type Portion = (ItemWrites, u64);

impl Write {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let mut store = self.remote.open(config, true)?;
        let (sender, input) = sync_channel(2);
        let interrupter = sender.clone();
        on_stop_signal(move || drop(interrupter.send(Input::Interrupted))).context("cannot watch for signals")?;
        thread::spawn(move || read_stdin(&sender));

        let skipped = store_all(&mut *store, move |portions| parse(&input, portions))?;
        print_after_writing(store.close(), || {
            if skipped > 0 {
                tell(format_args!("{} skipped", counted(skipped, "line")));
            }
            Ok(Status::complete_if(skipped == 0))
        })
    }
}

/// Stores what `produce` sends, which runs beside it, and then brings the files into order.
pub(super) fn store_all<T: Send + 'static>(
    store: &mut dyn Store,
    produce: impl FnOnce(&SyncSender<Portion>) -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    let ((sender, portions), mut stored_up_to) = (sync_channel(0), 0);
    let producer = thread::spawn(move || produce(&sender));
    for (writes, last_line) in portions {
        let stored = store.write_items(writes);
        stored.with_context(|| format!("the lines from number {} on may not be stored", stored_up_to + 1))?;
        stored_up_to = last_line;
    }
    let outcome = producer.join().map_err(|_| anyhow!("reading the lines failed"))?;
    let outcome = outcome.with_context(|| format!("stopped after line {stored_up_to}"))?;
    store.tidy().context("every line is stored in the journal, but not yet in its file")?;
    Ok(outcome)
}

fn read_stdin(sender: &SyncSender<Input>) {
    let mut stdin = io::stdin().lock();
    loop {
        let mut text = vec![0; READ_BYTES];
        match stdin.read(&mut text) {
            Ok(0) => return drop(sender.send(Input::End)),
            Ok(len) => text.truncate(len),
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return drop(sender.send(Input::Failed(error))),
        }
        if sender.send(Input::Text(text)).is_err() {
            return;
        }
    }
}

#[derive(Default)]
struct Gathered {
    writes: ItemWrites,
    last_line: u64,
    skipped: u64,
}

impl Gathered {
    fn take(&mut self, number: u64, line: Parsed) {
        self.last_line = number;
        match line {
            Ok((key, value)) => lines::add(&mut self.writes, key, value),
            Err(fault) => {
                self.skipped += 1;
                if self.skipped <= TOLD_PER_FILE {
                    tell(format_args!("line {number}: {fault}; skipped"));
                }
            }
        }
    }

    fn send(&mut self, portions: &SyncSender<Portion>) -> anyhow::Result<()> {
        portions.send((std::mem::take(&mut self.writes).sorted(), self.last_line)).context("storing has stopped")
    }
}

/// Returns how many lines were skipped. Whatever ends the input, the whole lines before it are sent.
fn parse(input: &Receiver<Input>, portions: &SyncSender<Portion>) -> anyhow::Result<u64> {
    let (mut splitter, mut gathered, mut since) = (Splitter::default(), Gathered::default(), Instant::now());
    let ending = loop {
        let next = match gathered.writes.is_empty() {
            true => input.recv().map_err(RecvTimeoutError::from).inspect(|_| since = Instant::now()),
            false => input.recv_timeout(PATIENCE.saturating_sub(since.elapsed())),
        };
        match next {
            Ok(Input::Text(text)) => splitter.feed(&text, |number, line| gathered.take(number, line)),
            Ok(Input::End) if splitter.is_within_line() => {
                break input.recv_timeout(SIGNAL_DELAY).unwrap_or(Input::End);
            }
            Ok(ending) => break ending,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break Input::Interrupted,
        }
        if gathered.writes.bytes() >= WRITE_BYTES || since.elapsed() >= PATIENCE {
            gathered.send(portions)?;
        }
    };
    if let Input::End = ending {
        splitter.finish(|number, line| gathered.take(number, line));
    }
    gathered.send(portions)?;
    match ending {
        Input::Failed(cause) => bail!("cannot read stdin: {cause}"),
        Input::Interrupted => bail!("interrupted"),
        Input::End | Input::Text(_) => Ok(gathered.skipped),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_ctrl_c_has_cut_is_not_stored() {
        let ((sender, input), (portions, sent)) = (sync_channel(3), sync_channel(3));
        for next in [Input::Text(b"a\twhole\nb\tcu".into()), Input::End, Input::Interrupted] {
            sender.send(next).unwrap();
        }
        assert_eq!(parse(&input, &portions).unwrap_err().to_string(), "interrupted");
        assert_eq!(sent.try_iter().map(|(_, last_line)| last_line).max(), Some(1));
    }
}
