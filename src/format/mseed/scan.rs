//! Cuts a stream of bytes, fed in pieces, into records.
//!
//! Every byte ends up in a record, in noise, in a control header or in reported damage, however the stream was cut into
//! pieces. A record shares its piece's memory; only those that touch a seam are copied.

use bytes::{Buf, Bytes, BytesMut};

use super::edit::parse_renamed;
use super::frame::{self, Frame, HEADER_BYTES, Stop, View};
use crate::model::{Malformed, MiniSeed, Packet, Renaming};

/// What a [`Scanner`] finds.
#[derive(Clone, Debug, PartialEq)]
pub enum Scanned {
    /// A whole record.
    Record {
        /// Where it starts in the stream.
        offset: u64,
        /// The record.
        record: MiniSeed,
    },
    /// Bytes that were passed over, up to the next record or the end.
    Damage(Damage),
    /// The stream ends inside a record, as a file does while it is being written.
    TornTail(Damage),
}

/// A stretch of a stream that holds no usable record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    /// Where it starts.
    pub offset: u64,
    /// How many bytes it has.
    pub length: u64,
    /// What is wrong at its start.
    pub problem: Malformed,
}

/// What was passed over, and is no damage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skipped {
    /// Blank records.
    pub noise_records: u64,
    /// Control headers of a full SEED volume.
    pub control_headers: u64,
    /// The bytes of both, and of blank padding.
    pub bytes: u64,
}

/// [`push`](Self::push) a piece, take items until there is none, and repeat; then [`finish`](Self::finish) and take
/// the rest. It holds one piece and at most twice the longest record.
#[derive(Debug, Default)]
pub struct Scanner {
    /// The next bytes of the stream. They end with the first `taken` bytes of `piece`.
    window: Bytes,
    piece: Bytes,
    taken: usize,
    offset: u64,
    is_finished: bool,
    /// Damage whose end has not been found yet, and whether it began with a record that the stream has no room for.
    damage: Option<(Damage, bool)>,
    /// The bytes of records that were framed and then refused.
    refused_bytes: u64,
    control_length: Option<usize>,
    unstated_length: Option<usize>,
    skipped: Skipped,
    renamings: Vec<Renaming>,
}

impl Scanner {
    /// It changes the codes of records before it judges them.
    pub fn renaming(renamings: &[Renaming]) -> Self {
        Self { renamings: renamings.to_vec(), ..Self::default() }
    }

    /// Where the last item ends in the stream. A record that was renamed may have another length than it had there.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Adds the next bytes of the stream.
    pub fn push(&mut self, piece: Bytes) {
        self.widen(usize::MAX);
        (self.piece, self.taken) = (piece, 0);
    }

    /// Marks the end of the stream. A version 2 record is held back until what follows it is known.
    pub fn finish(&mut self) {
        self.is_finished = true;
    }

    /// What has been passed over so far.
    pub fn skipped(&self) -> Skipped {
        self.skipped
    }

    /// Moves more of the piece into the window, if it has more.
    fn widen(&mut self, needed: usize) -> bool {
        let Some(unseen) = self.piece.get(self.taken..).filter(|unseen| !unseen.is_empty()) else { return false };
        if let Some(start) = self.taken.checked_sub(self.window.len()) {
            (self.window, self.taken) = (self.piece.slice(start..), self.piece.len());
            return true;
        }
        // At least doubling keeps the copying linear.
        let wanted = needed.saturating_sub(self.window.len()).max(self.window.len());
        let more = unseen.get(..wanted).unwrap_or(unseen);
        let mut seam = BytesMut::from(std::mem::take(&mut self.window));
        seam.extend_from_slice(more);
        (self.window, self.taken) = (seam.freeze(), self.taken + more.len());
        true
    }

    fn advance(&mut self, length: usize) {
        self.window.advance(length);
        self.offset += length as u64;
        if self.window.len() <= self.taken {
            // The seam is behind, so the piece can be shared again.
            self.widen(0);
        }
    }

    fn skip(&mut self, length: usize) {
        self.skipped.bytes += length as u64;
        self.advance(length);
    }

    /// Counts at least `least` bytes as damage, and all up to the next place where a header may begin.
    fn pass_over(&mut self, least: usize, problem: Malformed, is_torn: bool) {
        let undecided = self.window.len().saturating_sub(HEADER_BYTES - 1).max(least);
        let length = (least..undecided).find(|at| self.window.get(*at..).is_some_and(frame::is_header));
        let length = length.unwrap_or(undecided);
        let (damage, _) = self.damage.get_or_insert((Damage { offset: self.offset, length: 0, problem }, is_torn));
        damage.length += length as u64;
        self.advance(length);
    }

    fn record(&mut self, length: usize) -> Option<Scanned> {
        match parse_renamed(self.window.slice(..length), &self.renamings) {
            // The record is found again by the next call.
            Ok(_) if self.damage.is_some() => self.damage.take().map(|(damage, _)| Scanned::Damage(damage)),
            Ok(record) => {
                let offset = self.offset;
                self.advance(length);
                Some(Scanned::Record { offset, record })
            }
            Err(problem) => {
                // The length may be what is wrong, so look for records inside. But checksums of ever more false
                // headers, nested in each other, must not take quadratic time.
                self.refused_bytes += length as u64;
                let may_look_inside = self.refused_bytes <= 4 * (self.offset + Packet::MAX_BYTES as u64);
                self.pass_over(if may_look_inside { 1 } else { length }, problem, false);
                None
            }
        }
    }
}

/// `None` asks for the next piece, or after [`Scanner::finish`] is the end.
impl Iterator for Scanner {
    type Item = Scanned;

    fn next(&mut self) -> Option<Scanned> {
        loop {
            let is_final = self.is_finished && self.taken == self.piece.len();
            if is_final && self.window.is_empty() {
                let (damage, is_torn) = self.damage.take()?;
                return Some(if is_torn { Scanned::TornTail(damage) } else { Scanned::Damage(damage) });
            }
            let Self { control_length, unstated_length, .. } = *self;
            let mut found = None;
            match (View { bytes: &self.window, is_final, control_length, unstated_length }).frame() {
                Ok(Frame::Record(length)) => found = self.record(length),
                Ok(Frame::Unstated(length)) => {
                    self.unstated_length = Some(length);
                    found = self.record(length);
                }
                // Text and blanks are too common in a broken record to show that it has ended.
                Ok(_) if self.damage.is_some() => self.pass_over(1, Malformed::new("there is no record"), false),
                Ok(Frame::Noise { length, numbered }) => {
                    self.skipped.noise_records += u64::from(numbered);
                    self.skip(length);
                }
                Ok(Frame::Control(length)) => {
                    self.control_length = Some(length);
                    self.skipped.control_headers += 1;
                    self.skip(length);
                }
                Err(Stop::Bad(problem)) => self.pass_over(1, problem, false),
                Err(Stop::Short(_)) if is_final => self.pass_over(1, Malformed::new("the record is cut short"), true),
                Err(Stop::Short(needed)) if self.widen(needed) => {}
                Err(Stop::Short(_)) => return None,
            }
            if found.is_some() {
                return found;
            }
        }
    }
}
