//! A bound on the messages about input: the first few of each file are told, and the rest counted.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::output::tell;

pub(super) const TOLD_PER_FILE: u64 = 20;
const TOLD_IN_ALL: u64 = 1000;

/// Counts one kind of message.
pub(super) struct Quota {
    per_file: u64,
    told: u64,
    /// How many messages were told and how many not, for each file of which one was.
    files: IndexMap<PathBuf, (u64, u64)>,
    /// How many were about other files.
    elsewhere: u64,
}

impl Quota {
    pub fn new(per_file: u64) -> Self {
        Self { per_file, told: 0, files: IndexMap::new(), elsewhere: 0 }
    }

    /// Counts a message about `path`, and says whether to tell it.
    pub fn admits(&mut self, path: &Path) -> bool {
        let before = self.told;
        let has_room = self.told < TOLD_IN_ALL;
        match self.files.get_mut(path) {
            Some((told, _)) if has_room && *told < self.per_file => (*told, self.told) = (*told + 1, self.told + 1),
            Some((_, untold)) => *untold += 1,
            None if has_room => {
                self.files.insert(path.to_owned(), (1, 0));
                self.told += 1;
            }
            None => self.elsewhere += 1,
        }
        self.told > before
    }

    /// Tells how many messages were held back. `what` follows each number.
    pub fn tell_the_rest(self, what: &str) {
        for (path, (_, untold)) in self.files.iter().filter(|(_, (_, untold))| *untold > 0) {
            tell(format_args!("{}: {untold} {what}", path.display()));
        }
        if self.elsewhere > 0 {
            tell(format_args!("other files: {} {what}", self.elsewhere));
        }
    }
}
