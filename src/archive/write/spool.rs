//! Request bodies that are too large for memory.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::direct::Direct;
use crate::archive::change::Appender;
use crate::archive::env::Env;
use crate::archive::memory::Buffer;
use crate::disk::Opened;
use crate::format::journal::{PAIR_BYTES, Pair, split_pair};
use crate::model::{Amount, Result, Stream, Time};

/// A file without a name.
#[doc(hidden)]
pub struct Spool {
    env: Arc<Env>,
    file: Opened,
    len: u64,
}

#[doc(hidden)]
impl Spool {
    pub(crate) fn new(env: &Arc<Env>) -> Result<Self> {
        Ok(Self { file: env.volume().scratch(&env.control())?, env: Arc::clone(env), len: 0 })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.env.check_space(bytes.len() as u64)?;
        self.file.write(self.len, bytes)?;
        self.len += bytes.len() as u64;
        Ok(())
    }

    #[expect(clippy::len_without_is_empty, reason = "nothing empty is spooled")]
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_into(offset, buffer)
    }

    /// A direct write of the spooled 8-byte records of a plain PUT.
    pub(super) fn into_direct(self, stream: Stream, replaces: bool) -> Result<Direct> {
        let (mut days, mut last_day) = (BTreeSet::new(), None);
        self.each_piece(|pairs| {
            let all = pairs.iter().map(|pair| split_pair(pair).0).map(Time::day);
            days.extend(all.filter(|day| last_day.replace(*day) != Some(*day)));
            Ok(())
        })?;
        let (bytes, amount) = (self.len, Amount::of_points(self.len as usize / PAIR_BYTES));
        let fill = move |appender: &mut Appender, stamp| {
            self.each_piece(|pairs| {
                let mut buffer = Buffer::default();
                buffer.add_pairs(pairs, replaces, stamp);
                buffer.sort();
                appender.write(&buffer)
            })
        };
        Ok(Direct { stream, days, bytes, stamps: 1, amount, fill: Box::new(fill) })
    }

    pub(super) fn each_piece(&self, mut visit: impl FnMut(&[Pair]) -> Result<()>) -> Result<()> {
        let piece_bytes = self.env.env_options().spool_piece_records * PAIR_BYTES;
        (0..self.len).step_by(piece_bytes).try_for_each(|offset| {
            visit(self.file.read(offset, piece_bytes.min((self.len - offset) as usize))?.as_chunks().0)
        })
    }
}
