//! Places the rows of the hour that repeats when clocks go back, by their order.

use crate::model::Time;

/// How a file lists the repeated hour.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct RowOrder {
    pub is_newest_first: bool,
    /// Whether it is sorted by the clock's reading, so that the two rows of each reading are neighbours.
    pub is_interleaved: bool,
}

/// What the rows of one stream have been so far.
pub struct Trail {
    order: RowOrder,
    pub previous: Option<Time>,
    /// In an interleaved file, the instant that the next row must have.
    awaited: Option<Time>,
}

impl Trail {
    pub fn new(order: RowOrder) -> Self {
        Self { order, previous: None, awaited: None }
    }

    /// Whether a row of the repeated hour lacks its twin, without which it could be either.
    pub fn is_waiting(&self) -> bool {
        self.awaited.is_some()
    }

    /// `None` if neither instant keeps to the order.
    pub fn choose(&mut self, earlier: Time, later: Time) -> Option<Time> {
        let RowOrder { is_newest_first, is_interleaved } = self.order;
        let [first, second] = if is_newest_first { [later, earlier] } else { [earlier, later] };
        let follows = |time: &Time| {
            self.previous.is_none_or(|previous| if is_newest_first { *time < previous } else { *time > previous })
        };
        if !is_interleaved {
            return [first, second].into_iter().find(follows);
        }
        match self.awaited.take() {
            Some(awaited) => (awaited == second).then_some(second),
            None => {
                self.awaited = Some(second);
                follows(&second).then_some(first)
            }
        }
    }
}
