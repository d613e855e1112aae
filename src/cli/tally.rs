//! Counting what a stream has in a window, as a purge would.

use super::meters::caps_in;
use super::store::Store;
use crate::model::{MeterKey, Packet, Result, Selection, StreamId, StreamInfo, Table, Time, Window};

/// The points and samples inside some windows, and the whole records that start inside.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub(super) struct Tally {
    pub records: u64,
    /// The time of the first of them. Lines and blobs have none.
    pub first: Option<Time>,
    pub last: Option<Time>,
}

impl Tally {
    /// Adds what the stream has in `window`.
    pub fn count(&mut self, store: &mut dyn Store, id: StreamId, window: Window) -> Result<()> {
        if let StreamId::Table(table) = id {
            return self.count_items(store, table, window);
        }
        for packet in store.query(id, window)? {
            let whole = |start| (window.contains(start).into(), Some(start), Some(start));
            let (records, first, last) = match packet? {
                Packet::Points(points) => {
                    (points.len(), points.times().first().copied(), points.times().last().copied())
                }
                Packet::Raw(raw) => (raw.len(), Some(raw.start()), Some(raw.time_of(raw.len().saturating_sub(1)))),
                Packet::Any(any) => whole(any.start()),
                Packet::MiniSeed(record) => whole(record.start()),
            };
            self.add(Self { records: records as u64, first, last });
        }
        Ok(())
    }

    pub fn add(&mut self, more: Self) {
        if more.records > 0 {
            let first = self.first.into_iter().chain(more.first).min();
            *self = Self { records: self.records + more.records, first, last: self.last.max(more.last) };
        }
    }

    /// TStorage records go by their cap. Other items have no time, and go only without a window.
    fn count_items(&mut self, store: &mut dyn Store, table: Table, window: Window) -> Result<()> {
        let (first, last) = caps_in(window).into_inner();
        let selection = match table {
            _ if window == Window::ALL => Selection::All,
            Table::TStorage => Selection::Meters {
                first: MeterKey { cap: first, ..MeterKey::MIN },
                last: MeterKey { cap: last, ..MeterKey::MAX },
            },
            _ => return Ok(()),
        };
        for item in store.items(table, selection)? {
            let time = table.scheme().time_of(&item?.key).filter(|_| table == Table::TStorage);
            self.add(Self { records: 1, first: time, last: time });
        }
        Ok(())
    }
}

/// Whether there are streams with times among `streams`, and each has data in `window`.
pub(super) fn all_have_data(store: &mut dyn Store, streams: &[StreamInfo], window: Window) -> Result<bool> {
    let mut timed = streams.iter().filter(|info| !info.stream.id().is_timeless()).peekable();
    let has_any = timed.peek().is_some();
    for info in timed {
        let mut tally = Tally { records: info.records * u64::from(window.contains(info.first)), ..Tally::default() };
        if tally.records == 0 && window.touches(info.first, info.last) {
            tally.count(store, info.stream.id(), window)?;
        }
        if tally.records == 0 {
            return Ok(false);
        }
    }
    Ok(has_any)
}
