//! The log of deletions. An order is there, synced, before anything goes, so `cold sync` can tell a purge from a loss.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use super::removal::Removal;
use crate::archive::change::Rewriting;
use crate::archive::env::Env;
use crate::archive::tree::layout;
use crate::disk::{Access, SyncKind};
use crate::format::Trailer;
use crate::format::deletion::Deletion;
use crate::model::{Result, Stamp, StreamId, Time, Window};

const NAME: &str = "deletions.log";
/// At this size the log gets the ending `.1`, in the place of the one before it.
const MAX_BYTES: u64 = 32 << 20;

pub type Purged = HashMap<StreamId, Vec<PurgeOrder>>;

/// What one purge has taken of one year of a stream.
pub struct PurgeOrder {
    window: Window,
    quality: Option<u8>,
    up_to: Stamp,
    /// The first time and the newest stamp of each file that was found in the tree afterwards.
    kept: Vec<(Time, Stamp)>,
}

impl PurgeOrder {
    pub fn removal(&self) -> Removal {
        Removal::of(self.window, self.quality)
    }

    /// Whether it speaks for the file with this `trailer`.
    pub fn concerns(&self, trailer: &Trailer) -> bool {
        self.up_to >= trailer.newest
            && self.window.touches(trailer.first, trailer.last)
            && !self.kept.contains(&(trailer.first, trailer.newest))
    }
}

pub struct DeletionLog {
    env: Arc<Env>,
}

impl DeletionLog {
    pub fn new(env: &Arc<Env>) -> Self {
        Self { env: Arc::clone(env) }
    }

    fn deletion_logs(&self) -> [PathBuf; 2] {
        [self.env.control().join(format!("{NAME}.1")), self.env.control().join(NAME)]
    }

    pub fn log_deletions(&self, _: &Rewriting, deletions: &[Deletion]) -> Result<()> {
        let ([older, path], mut lines) = (self.deletion_logs(), Vec::new());
        let mut len = self.env.volume().stat(&path)?.map(|stat| stat.len);
        if len.take_if(|len| *len >= MAX_BYTES).is_some() {
            self.env.volume().rename(&path, &older)?;
        }
        let file = self.env.volume().open(&path, if len.is_some() { Access::Write } else { Access::Create })?;
        // A torn line must not spoil the next.
        if let Some(last) = len.and_then(|len| len.checked_sub(1))
            && file.read(last, 1)? != b"\n"
        {
            lines.push(b'\n');
        }
        deletions.iter().for_each(|deletion| deletion.put(&mut lines));
        file.write(len.unwrap_or(0), &lines)?;
        self.env.volume().sync(&file, SyncKind::Deletion)?;
        self.env.volume().sync_directory(&self.env.control(), SyncKind::Deletion)
    }

    /// It changes with every entry.
    pub fn deletion_log_len(&self) -> Result<u64> {
        let [_, path] = self.deletion_logs();
        Ok(self.env.volume().stat(&path)?.map_or(0, |stat| stat.len))
    }

    /// What the log still has of the `wanted` streams.
    pub fn purged(&self, wanted: impl Fn(StreamId) -> bool) -> Result<Purged> {
        let mut purged = Purged::default();
        for path in self.deletion_logs() {
            let bytes = self.env.volume().read_whole(&path)?.unwrap_or_default();
            let deletions = bytes.split(|byte| *byte == b'\n').filter_map(Deletion::parse);
            for deletion in deletions.filter(|deletion| wanted(deletion.stream.id())) {
                apply(purged.entry(deletion.stream.id()).or_default(), &deletion);
            }
        }
        Ok(purged)
    }
}

/// Takes one more line into the `orders` of its stream.
fn apply(orders: &mut Vec<PurgeOrder>, &Deletion { window, quality, up_to, ref years, is_kept, .. }: &Deletion) {
    if is_kept {
        let touching = orders.iter_mut().filter(|order| order.window.touches(window.start, window.end));
        return touching.for_each(|order| order.kept.push((window.start, up_to)));
    }
    for year in years.iter().map(|year| layout::year_window(*year)) {
        let part = Window::new(window.start.max(year.start), window.end.min(year.end));
        orders.retain(|old| {
            old.window.start < part.start || old.window.end > part.end || old.up_to > up_to || quality.is_some()
        });
        orders.extend((!part.is_empty()).then(|| PurgeOrder { window: part, quality, up_to, kept: Vec::new() }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kept_file_takes_only_itself_out_of_an_order() {
        let [first, last] = ["2019-01-03", "2019-01-04"].map(|time| time.parse::<Time>().unwrap());
        let (stream, years) = ("boiler".parse().unwrap(), vec![2019]);
        let order =
            Deletion { time: last, stream, window: Window::ALL, up_to: Stamp(9), years, is_kept: false, quality: None };
        let kept = Deletion { window: Window::new(first, last), up_to: Stamp(8), is_kept: true, ..order.clone() };
        let mut orders = Vec::new();
        let concerned = |orders: &[PurgeOrder]| {
            let trailers = [7, 8, 10].map(|stamp| Trailer { first, last, newest: Stamp(stamp), ..Trailer::default() });
            trailers.map(|trailer| orders.iter().any(|order| order.concerns(&trailer)))
        };
        [&order, &kept].into_iter().for_each(|line| apply(&mut orders, line));
        assert_eq!(concerned(&orders), [true, false, false]);
        apply(&mut orders, &order);
        assert_eq!(concerned(&orders), [true, true, false]);
    }
}
