//! Keeping a rebuilt file and the journal from both holding a record.
//!
//! A damaged file may have lost its watermark, and writes that came since could not be compared with it. So its rebuild
//! leaves out what is also buffered, and gets a watermark that says just that.

use foldhash::{HashMap, HashSet};

use super::buffer::Buffer;
use super::dedupe::Sieve;
use super::engine::Engine;
use super::snapshot::Snapshot;
use crate::file::Piece;
use crate::format::{Block, Format, Watermark};
use crate::model::{Days, Point, Points, Result, Scheme, Stamp, Stored, StreamId, Time, Window};

pub struct Reconciler {
    /// Without files.
    buffered: Snapshot,
    /// How often each time and value was replayed in doubt. Other equal points are separate writes, and all stay.
    doubted: HashMap<(Time, u64), u32>,
    doubted_since: Stamp,
    /// The stamps of the buffered lines. Each stands for one write, all of which is buffered.
    buffered_lines: HashSet<Stamp>,
    pub watermark: Watermark,
}

impl Engine {
    /// For the file of `days`, whose last sound watermark is `known`. The caller holds the plan.
    pub fn reconciler(&self, id: StreamId, days: Days, known: Watermark) -> Result<Reconciler> {
        let buffered = self.snapshot_of(id, &[], Window::new(Time::MIN, Time::MIN), days.window())?;
        // The journal is about to have the only copy.
        self.journal.lock().sync()?;
        let buffers = self.buffers.lock();
        let (doubt, filed_up_to) = (buffers.doubt(id, days.window()), buffers.filed_up_to(id));
        drop(buffers);
        let sequence = if doubt.is_some() { filed_up_to } else { filed_up_to.max(known.sequence) };
        let mut doubted = HashMap::default();
        doubt
            .iter()
            .flat_map(|doubt| doubt.points.iter())
            .for_each(|point| *doubted.entry(key(point)).or_default() += 1);
        let doubted_since = doubt.map(|doubt| doubt.since).unwrap_or_default();
        let groups = buffered.buffer.blocks_starting_in(Window::ALL).map(|block| &block.summary);
        let lines = groups.filter(|summary| summary.format == Format::Keyed { scheme: Scheme::Lines });
        let buffered_lines = lines.map(|summary| summary.stamp).collect();
        let watermark = Watermark { journal: self.journal_id, sequence };
        Ok(Reconciler { buffered, doubted, doubted_since, buffered_lines, watermark })
    }
}

impl Reconciler {
    /// The parts of a salvaged piece that only the file has.
    pub fn unbuffered(&mut self, piece: Piece) -> Result<Vec<Piece>> {
        match piece {
            Piece::Points(points, stamp) if !self.doubted.is_empty() && stamp >= self.doubted_since => {
                let rest: Points = points.iter().filter(|point| !self.take_doubted(*point)).collect();
                Ok(Vec::from_iter((!rest.is_empty()).then_some(Piece::Points(rest, stamp))))
            }
            Piece::Item(item) if self.buffered_lines.contains(&item.stamp) => Ok(Vec::new()),
            // In the other tables an item that comes twice counts once.
            Piece::Points(..) | Piece::Item(_) => Ok(vec![piece]),
            Piece::Block(block) => {
                let (stamp, passed, counts) = (block.summary.stamp, Buffer::default(), Stored::default());
                let mut sieve = Sieve { stored: &self.buffered, ignore_damage: false, passed, counts };
                sieve.sift(vec![block])?;
                let restamped = |mut block: Block| {
                    block.summary.stamp = stamp;
                    Piece::Block(block)
                };
                Ok(sieve.passed.into_blocks().into_iter().map(restamped).collect())
            }
        }
    }

    fn take_doubted(&mut self, point: Point) -> bool {
        self.doubted.get_mut(&key(point)).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    }
}

fn key(point: Point) -> (Time, u64) {
    (point.time, point.value.to_f64().to_bits())
}
