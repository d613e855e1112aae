//! TStorage requests and replies, without I/O. `docs/tstorage.md` has the layouts.

use crate::format::meter::{self, KEY_BYTES};
use crate::format::{Cursor, Decoded};
use crate::model::{Malformed, MeterKey, Selection};

const HEADER_BYTES: usize = 12;
/// A header may announce more bytes than its command needs. Up to this many are passed over.
const MAX_EXTRA_BYTES: u64 = 4096;
/// No [`Front::Short`] asks for more, which is little enough to be buffered whatever other clients hold.
pub const MAX_STEP_BYTES: usize = HEADER_BYTES + MAX_EXTRA_BYTES as usize;

const GET: i32 = 1;
const PUT: i32 = 5;
const PUTA: i32 = 6;
const GET_ACQ: i32 = 7;

/// The status -1 with no extra bytes: all that clients know of errors.
pub const FAILED: &[u8] = b"\xff\xff\xff\xff\0\0\0\0\0\0\0\0";
/// The C client reads records before it looks at the status, so their end follows.
pub const GET_REFUSED: &[u8] = b"\xff\xff\xff\xff\0\0\0\0\0\0\0\0\0\0\0\0";
/// The C++ client reads an acq whatever the status, so eight bytes follow that the header does not count.
pub const ACQ_FAILED: &[u8] = b"\xff\xff\xff\xff\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
/// After the opening header of a GET: the end of the records, and then as [`ACQ_FAILED`].
pub const GET_BROKEN_OFF: &[u8] = b"\0\0\0\0\xff\xff\xff\xff\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
/// In place of a record's length.
pub const END_OF_RECORDS: [u8; 4] = [0; 4];

/// The header of success, with these acq values as its extra bytes.
pub fn success(acqs: &[i64]) -> Vec<u8> {
    let mut reply = [&0_i32.to_le_bytes()[..], &(size_of_val(acqs) as u64).to_le_bytes()].concat();
    reply.extend(acqs.iter().flat_map(|acq| acq.to_le_bytes()));
    reply
}

/// A box of keys: in each field, from `min` up to but without `max`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    /// keyMin.
    pub min: MeterKey,
    /// keyMax.
    pub max: MeterKey,
}

impl Range {
    /// The acq up to which this range is final, if no record is still to come with an acq below `watermark`.
    pub fn acq0(&self, watermark: i64) -> Decoded<i64> {
        if self.min.cid < 0 || self.max.cid < 0 {
            return Err(Malformed::new("the range has a negative cid"));
        }
        if self.min.acq > watermark {
            return Err(Malformed::new(format!("the range starts at acq {}, which is still to come", self.min.acq)));
        }
        Ok(self.max.acq.min(watermark))
    }

    /// What a GET returns, given its `acq0`: `None` if all of the range is still to come.
    pub fn selection(&self, acq0: i64) -> Decoded<Option<Selection>> {
        let Self { min, max } = *self;
        if min.cid >= max.cid || min.mid >= max.mid || min.moid >= max.moid || min.cap >= max.cap || min.acq >= max.acq
        {
            return Err(Malformed::new("the range is empty: each field of keyMin must be less than that of keyMax"));
        }
        Ok((min.acq < acq0).then(|| {
            let last =
                MeterKey { cid: max.cid - 1, mid: max.mid - 1, moid: max.moid - 1, cap: max.cap - 1, acq: acq0 - 1 };
            Selection::Meters { first: min, last }
        }))
    }
}

/// The start of a request, which for a read is all of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// GET.
    Get(Range),
    /// GET_ACQ.
    GetAcq(Range),
    /// PUT or PUTA. The decoder reads the rest.
    Put(Decoder),
}

/// What is at the front of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Front<T> {
    /// This, in so many bytes.
    Whole(T, usize),
    /// The input must have this many bytes before more can be said.
    Short(usize),
}

/// Why a request is not understood, and what its client is told before the connection closes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// For the log.
    pub problem: Malformed,
    /// For the client.
    pub reply: &'static [u8],
}

/// Reads the start of a request.
pub fn request(input: &[u8]) -> Result<Front<Request>, Refusal> {
    let mut input = Cursor::new(input);
    let (Ok(command), Ok(extra)) = (input.i32(), input.array().map(u64::from_le_bytes)) else {
        return Ok(Front::Short(HEADER_BYTES));
    };
    let (needed, reply) = match command {
        GET => (2 * KEY_BYTES, GET_REFUSED),
        GET_ACQ => (2 * KEY_BYTES, ACQ_FAILED),
        PUT | PUTA => (0, FAILED),
        _ => {
            return Err(Refusal {
                problem: Malformed::new(format!("{command} is no TStorage command")),
                reply: FAILED,
            });
        }
    };
    let refusal = |problem| Refusal { problem, reply };
    if !(needed as u64..=MAX_EXTRA_BYTES).contains(&extra) {
        return Err(refusal(Malformed::new(format!("command {command} cannot have {extra} extra bytes"))));
    }
    let bytes = HEADER_BYTES + extra as usize;
    let Ok(extra) = input.take(extra as usize) else { return Ok(Front::Short(bytes)) };
    let range = || {
        let mut keys = Cursor::new(extra.split_at(extra.len() - needed).1);
        Ok(Range { min: meter::take_key(&mut keys)?, max: meter::take_key(&mut keys)? })
    };
    let request = match command {
        GET => Request::Get(range().map_err(refusal)?),
        GET_ACQ => Request::GetAcq(range().map_err(refusal)?),
        _ => Request::Put(Decoder { with_acq: command == PUTA, cid: 0, batch_bytes: 0 }),
    };
    Ok(Front::Whole(request, bytes))
}

/// A step through a PUT or PUTA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A batch begins.
    Batch,
    /// The caller takes the payload off the input.
    Record {
        /// In a PUT its acq is 0.
        key: MeterKey,
        /// It may be over the limit.
        payload_bytes: usize,
    },
    /// The request is over.
    End,
}

/// Reads the batches of a PUT or PUTA as they arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decoder {
    with_acq: bool,
    cid: i32,
    /// What is left of the current batch.
    batch_bytes: usize,
}

impl Decoder {
    /// Whether this is a PUTA.
    pub fn with_acq(&self) -> bool {
        self.with_acq
    }

    /// Takes the next step, if `input` has all of it.
    pub fn step(&mut self, input: &[u8]) -> Decoded<Front<Step>> {
        let input = Cursor::new(input);
        if self.batch_bytes == 0 { self.batch(input) } else { self.record(input) }
    }

    fn batch(&mut self, mut input: Cursor) -> Decoded<Front<Step>> {
        let Ok(cid) = input.i32() else { return Ok(Front::Short(4)) };
        if cid < 0 {
            return Ok(Front::Whole(Step::End, 4));
        }
        let Ok(bytes) = input.i32() else { return Ok(Front::Short(8)) };
        self.batch_bytes = bytes.try_into().map_err(|_| Malformed::new("a batch has a negative size"))?;
        self.cid = cid;
        Ok(Front::Whole(Step::Batch, 8))
    }

    fn record(&mut self, mut input: Cursor) -> Decoded<Front<Step>> {
        let head_bytes = if self.with_acq { 32 } else { 24 };
        let misfit = || Malformed::new("a record is shorter than its key or longer than its batch");
        let room = self.batch_bytes.checked_sub(head_bytes).ok_or_else(misfit)?;
        let Ok(length) = input.u32() else { return Ok(Front::Short(4)) };
        let payload_bytes = (length as usize).checked_sub(head_bytes - 4).filter(|bytes| *bytes <= room);
        let payload_bytes = payload_bytes.ok_or_else(misfit)?;
        if input.rest().len() < head_bytes - 4 {
            return Ok(Front::Short(head_bytes));
        }
        let (mid, moid, cap) = (input.i64()?, input.i32()?, input.i64()?);
        let key = MeterKey { cid: self.cid, mid, moid, cap, acq: if self.with_acq { input.i64()? } else { 0 } };
        self.batch_bytes = room - payload_bytes;
        Ok(Front::Whole(Step::Record { key, payload_bytes }, head_bytes))
    }
}
