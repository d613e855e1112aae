//! What a write has left out.

use crate::model::Error;

/// How many of them a reply names.
const NAMED: usize = 10;

/// Bad lines, and streams that may not be written.
#[derive(Debug, Default)]
pub(super) struct Refusals {
    reasons: Vec<String>,
    count: usize,
    /// A bad line counts as one, and a stream as its points.
    dropped: usize,
    /// How many of `count` are for lack of a right.
    denials: usize,
}

impl Refusals {
    pub fn add(&mut self, dropped: usize, reason: impl FnOnce() -> String) {
        (self.count, self.dropped) = (self.count + 1, self.dropped + dropped);
        self.reasons.extend((self.reasons.len() < NAMED).then(reason));
    }

    pub fn add_denial(&mut self, dropped: usize, denial: &Error) {
        self.denials += 1;
        self.add(dropped, || denial.to_string());
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Clients send a denied write again. That helps only if the rights are all that is wrong with all of it.
    pub fn into_error(self, has_good_points: bool) -> Option<Error> {
        let (mut reasons, unnamed) = (self.reasons.join("; "), self.count - self.reasons.len());
        if unnamed > 0 {
            reasons += &format!("; and {unnamed} more");
        }
        match self.count {
            0 => None,
            count if count == self.denials && !has_good_points => Some(Error::LacksRight(reasons)),
            _ => Some(Error::invalid(format!("partial write: {reasons} dropped={}", self.dropped))),
        }
    }
}
