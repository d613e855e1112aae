//! Cutting a stretch of time into parts that each know their lowest stamp.
//!
//! An index knows only the newest stamp below each branch. Without this, every round of a backlog would look through
//! all that is left of the day.

use crate::format::{Format, Summary};
use crate::model::{Stamp, Window};

const SLICES: usize = 16;
/// Looking into a part costs about as much as this many entries.
const MIN_PART_BLOCKS: usize = 16;

/// The blocks that start in a window, counted in equal slices of it.
pub struct Slices {
    starts: Window,
    slice_nanos: i64,
    /// How many blocks each has, and their lowest stamp.
    slices: [(usize, Stamp); SLICES],
    can_be_cut: bool,
}

impl Slices {
    pub fn new(starts: Window) -> Self {
        let slice_nanos = starts.end.nanos_since(starts.start) / SLICES as i64 + 1;
        Self { starts, slice_nanos, slices: [(0, Stamp(i64::MAX)); SLICES], can_be_cut: true }
    }

    pub fn add(&mut self, summary: &Summary) {
        // Merging moves samples into a block with an earlier start, and so could move them into a finished part.
        self.can_be_cut &= self.starts.contains(summary.start) && !matches!(summary.format, Format::Raw { .. });
        let index = (summary.start.nanos_since(self.starts.start) / self.slice_nanos).clamp(0, SLICES as i64 - 1);
        if let Some((count, lowest)) = self.slices.get_mut(index as usize) {
            (*count, *lowest) = (*count + 1, summary.stamp.min(*lowest));
        }
    }

    /// `None` without blocks.
    pub fn lowest(&self) -> Option<Stamp> {
        self.slices.iter().filter(|(count, _)| *count > 0).map(|(_, lowest)| *lowest).min()
    }

    /// Disjoint windows in which all the blocks start, each with its lowest stamp. `None` if cutting is of no use.
    pub fn parts(&self) -> Option<Vec<(Window, Stamp)>> {
        if !self.can_be_cut || self.slices.iter().map(|(count, _)| count).sum::<usize>() < 4 * MIN_PART_BLOCKS {
            return None;
        }
        let (mut parts, mut in_last_part) = (Vec::<(Window, Stamp)>::new(), 0);
        for (index, &(count, lowest)) in (0..).zip(&self.slices).filter(|(_, (count, _))| *count > 0) {
            let start = self.starts.start.plus_nanos(index * self.slice_nanos);
            let end = start.plus_nanos(self.slice_nanos).min(self.starts.end);
            match parts.last_mut().filter(|_| in_last_part < MIN_PART_BLOCKS) {
                Some((window, from)) => {
                    (window.end, *from, in_last_part) = (end, lowest.min(*from), in_last_part + count)
                }
                None => {
                    parts.push((Window::new(start, end), lowest));
                    in_last_part = count;
                }
            }
        }
        Some(parts)
    }
}
