//! Choosing streams and times.

use anyhow::bail;
use clap::error::ErrorKind;

use super::output::tell;
use super::store::Store;
use crate::model::{Pattern, StreamId, StreamInfo, Time, Window};

/// The flags that limit a subcommand to a stretch of time.
#[derive(Debug, clap::Args)]
pub(super) struct Times {
    /// The first instant: 2024-05-01, 2024-05-01T12:00:00Z or epoch seconds
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    start: Option<Time>,

    /// The first instant that is left out
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    end: Option<Time>,
}

impl Times {
    /// Exits with a usage error if the window is reversed.
    pub fn window(&self) -> Window {
        let Window { start, end } = Window::new(self.start.unwrap_or(Time::MIN), self.end.unwrap_or(Time::MAX));
        if end < start {
            clap::Error::raw(ErrorKind::ValueValidation, format!("the end, {end}, is before the start, {start}\n"))
                .exit();
        }
        Window::new(start, end)
    }
}

/// The streams that `pattern` selects. None at all is an error, since it is most likely a typing mistake.
pub(super) fn matching(store: &mut dyn Store, pattern: &Pattern) -> anyhow::Result<Vec<StreamInfo>> {
    let streams = store.streams(pattern)?;
    if streams.is_empty() {
        bail!("no stream matches \"{pattern}\"; \"riffstore streams\" lists them");
    }
    Ok(streams)
}

/// Takes the tables out of `streams`: they hold keyed items, and no packets.
pub(super) fn take_tables(streams: &mut Vec<StreamInfo>) -> Vec<StreamInfo> {
    streams.extract_if(.., |info| matches!(info.stream.id(), StreamId::Table(_))).collect()
}

/// Tells of the damage that listing the streams met. True if there was none.
pub(super) fn tell_problems(streams: &[StreamInfo]) -> bool {
    streams.iter().flat_map(|info| &info.problems).inspect(|problem| tell(problem)).count() == 0
}
