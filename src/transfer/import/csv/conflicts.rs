//! Notices that a file gives one stream different values for one time.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use crate::model::Time;

/// With more values than this, only some of the times are compared.
const MAX_REMEMBERED: usize = 1 << 19;

/// The first pair of values that differ.
#[derive(Clone, Copy)]
pub struct Conflict {
    /// The number of the rows' stream, and of the column among the chosen.
    pub series: (usize, usize),
    pub time: Time,
    pub lines: [u64; 2],
}

#[derive(Default)]
pub struct ConflictWatch {
    /// The bits of the value and its line.
    seen: HashMap<((usize, usize), Time), (u64, u64)>,
    /// A time is compared if its hash has none of these bits.
    mask: u64,
    pub first: Option<Conflict>,
    pub count: u64,
    pub latest: Option<Time>,
}

impl ConflictWatch {
    pub fn compares(&self, time: Time) -> bool {
        is_sampled(time, self.mask)
    }

    /// For a file in which none of the times so far comes again.
    pub fn forget(&mut self) {
        self.seen.clear();
        self.seen.shrink_to(1024);
    }

    pub fn is_exact(&self) -> bool {
        self.mask == 0
    }

    pub fn add(&mut self, series: (usize, usize), time: Time, bits: u64, line: u64) {
        let (earlier_bits, earlier_line) = *self.seen.entry((series, time)).or_insert((bits, line));
        if earlier_bits != bits {
            self.first.get_or_insert(Conflict { series, time, lines: [earlier_line, line] });
            (self.count, self.latest) = (self.count + 1, Some(time));
        }
        if self.seen.len() > MAX_REMEMBERED {
            self.mask = self.mask << 1 | 1;
            self.seen.retain(|(_, time), _| is_sampled(*time, self.mask));
        }
    }
}

fn is_sampled(time: Time, mask: u64) -> bool {
    FixedState::default().hash_one(time.nanos()) & mask == 0
}
