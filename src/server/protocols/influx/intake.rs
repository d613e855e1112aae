//! From the bytes of a body to the archive. All of this blocks.
//!
//! A body is stored batch by batch as it arrives, so that its size does not decide the memory that it takes. Points
//! replace, so a client may send it again whatever became of it.

use std::io::Write;

use flate2::write::MultiGzDecoder;

use super::refusals::Refusals;
use crate::archive::{Archive, WriteBatch};
use crate::model::{Error, ErrorKind, Points, Repeats, Result, Stream};
use crate::server::access::{Right, Rights};
use crate::server::limits::budget::Lease;
use crate::transfer::line_protocol::{Gatherer, Line, Splitter};

/// From this much on, the gathered points are stored. With those of one more line they still fit into a journal frame.
pub(super) const BATCH_BYTES: usize = 4 << 20;
/// The lease is renewed whenever the points have outgrown it by this much.
const LEASE_STEP_BYTES: usize = 64 << 10;
/// The window and the buffers of an inflater.
const INFLATER_BYTES: usize = 128 << 10;

/// What a request and the configuration say about a write.
pub(super) struct Terms {
    pub rights: Rights,
    pub most_bytes: usize,
    pub most_streams: usize,
    /// Otherwise nothing is stored from the batch with the first refusal on.
    pub accepts_partial: bool,
}

/// One request's write.
pub(super) struct Intake {
    inflater: Option<MultiGzDecoder<Vec<u8>>>,
    splitter: Splitter,
    batches: Batches,
    received_bytes: usize,
    text_bytes: usize,
}

/// Takes lines, and stores them.
struct Batches {
    terms: Terms,
    gatherer: Gatherer,
    lease: Lease,
    /// What the lease covers of the gatherer, and besides it.
    leased_bytes: usize,
    other_bytes: usize,
    refusals: Refusals,
    has_good_points: bool,
    /// Why a stream takes no writes for now. The others are stored all the same.
    passing_failure: Option<Error>,
}

pub(super) fn too_large(most_bytes: usize) -> Error {
    Error::TooLarge(format!(
        "a write may have {most_bytes} bytes, once inflated (limits.line_protocol_bytes); split it"
    ))
}

pub(super) fn no_memory() -> Error {
    Error::busy("a write was refused, since the memory for requests (limits.buffer_bytes) is in use")
}

impl Intake {
    pub fn new(terms: Terms, gatherer: Gatherer, is_gzipped: bool, lease: Lease) -> Self {
        let batches = Batches {
            terms,
            gatherer,
            lease,
            leased_bytes: 0,
            other_bytes: 0,
            refusals: Refusals::default(),
            has_good_points: false,
            passing_failure: None,
        };
        let inflater = is_gzipped.then(|| MultiGzDecoder::new(Vec::new()));
        Self { inflater, splitter: Splitter::default(), batches, received_bytes: 0, text_bytes: 0 }
    }

    /// Takes the next bytes of the body.
    pub fn feed(&mut self, archive: &Archive, mut bytes: &[u8]) -> Result<()> {
        // Gzip can be endless without giving any text.
        self.received_bytes += bytes.len();
        self.check_size(self.received_bytes)?;
        while !bytes.is_empty() {
            let Some(inflater) = &mut self.inflater else { return self.feed_text(archive, bytes) };
            // One call inflates no more than the inflater's own buffer holds.
            let used = inflater.write(bytes).ok().filter(|used| *used > 0).ok_or_else(not_gzip)?;
            bytes = bytes.get(used..).unwrap_or_default();
            let text = std::mem::take(inflater.get_mut());
            self.feed_text(archive, &text)?;
        }
        Ok(())
    }

    /// Stores the rest. It succeeds only if every line of the body is in the archive.
    pub fn finish(mut self, archive: &Archive) -> Result<()> {
        if let Some(inflater) = self.inflater.take().filter(|_| self.received_bytes > 0) {
            self.feed_text(archive, &inflater.finish().map_err(|_| not_gzip())?)?;
        }
        let Self { mut splitter, mut batches, .. } = self;
        splitter.last_line().map_or(Ok(()), |line| batches.add(archive, &line))?;
        batches.store(archive)?;
        batches.passing_failure.or_else(|| batches.refusals.into_error(batches.has_good_points)).map_or(Ok(()), Err)
    }

    fn feed_text(&mut self, archive: &Archive, mut text: &[u8]) -> Result<()> {
        self.text_bytes += text.len();
        self.check_size(self.text_bytes)?;
        while let Some(line) = self.splitter.next_line(&mut text) {
            self.batches.add(archive, &line)?;
        }
        self.batches.other_bytes = self.splitter.bytes() + self.inflater.as_ref().map_or(0, |_| INFLATER_BYTES);
        self.batches.renew_lease()
    }

    fn check_size(&self, bytes: usize) -> Result<()> {
        let most = self.batches.terms.most_bytes;
        if bytes > most { Err(too_large(most)) } else { Ok(()) }
    }
}

fn not_gzip() -> Error {
    Error::invalid("the body is not gzip, or is cut short")
}

impl Batches {
    #[inline]
    fn add(&mut self, archive: &Archive, line: &Line) -> Result<()> {
        if let Err(problem) = self.gatherer.add(line) {
            self.refusals.add(1, || line.explain(problem));
        }
        if self.gatherer.bytes() >= BATCH_BYTES {
            self.store(archive)?;
            self.renew_lease()?;
        } else if self.gatherer.bytes() > self.leased_bytes + LEASE_STEP_BYTES {
            self.renew_lease()?;
        }
        Ok(())
    }

    fn renew_lease(&mut self) -> Result<()> {
        self.leased_bytes = self.gatherer.bytes();
        if self.lease.resize(self.leased_bytes + self.other_bytes) { Ok(()) } else { Err(no_memory()) }
    }

    /// Returns when what was gathered is synced.
    fn store(&mut self, archive: &Archive) -> Result<()> {
        let writes = self.take_permitted(archive).map_err(not_the_clients_fault)?;
        self.has_good_points |= !writes.is_empty();
        if writes.is_empty() || !(self.terms.accepts_partial || self.refusals.is_empty()) {
            return Ok(());
        }
        let mut batch = WriteBatch::new(Repeats::Replace);
        for (stream, points) in writes {
            // A stream that was renamed may come under both its names.
            let id = archive.resolve(stream.id());
            match archive.refusal(id) {
                Some(failure) => self.passing_failure = Some(not_the_clients_fault(failure)),
                None => batch.add(&if id == stream.id() { stream } else { id.into() }, points),
            }
        }
        archive.write(batch).map(drop).map_err(not_the_clients_fault)
    }

    /// What was gathered, without the streams that the rules or the limit refuse.
    fn take_permitted(&mut self, archive: &Archive) -> Result<Vec<(Stream, Points)>> {
        let (Terms { rights, most_streams, .. }, refusals) = (&self.terms, &mut self.refusals);
        let mut writes = self.gatherer.take();
        if rights.check_all(Right::Write).is_err() {
            writes.retain(|(stream, points)| {
                let checked = rights.check(Right::Write, stream.clone());
                checked.inspect_err(|denial| refusals.add_denial(points.len(), denial)).is_ok()
            });
        }
        let streams = Vec::from_iter(writes.iter().map(|(stream, _)| stream.clone()));
        let mut admitted = archive.admit(&streams, *most_streams)?.into_iter();
        writes.retain(|(stream, points)| {
            let is_admitted = admitted.next() == Some(true);
            if !is_admitted {
                refusals.add(points.len(), || {
                    format!(
                        "{stream} is new, and the archive has {most_streams} streams (limits.line_protocol_streams)"
                    )
                });
            }
            is_admitted
        });
        Ok(writes)
    }
}

/// The lines were checked, so no failure of the archive may get a status on which the client drops them.
fn not_the_clients_fault(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Invalid | ErrorKind::TooLarge | ErrorKind::Denied => Error::internal(error.to_string()),
        _ => error,
    }
}
