//! Reads a TStorage client's bytes as the server does. Where they were cut into reads makes no difference.
#![no_main]

use riffstore::internals::model::Selection;
use riffstore::internals::server::tstorage::{self, Front, MAX_STEP_BYTES, Request, Step};

/// Takes what `read` finds off `input`, after showing it only a start of that.
fn take<T>(input: &mut &[u8], cut: u8, read: impl Fn(&[u8]) -> Option<Front<T>>) -> Option<T> {
    match read(input)? {
        Front::Short(needed) => {
            assert!(input.len() < needed && needed <= MAX_STEP_BYTES);
            None
        }
        Front::Whole(found, bytes) => {
            let start = &input[..usize::from(cut) % bytes];
            assert!(matches!(read(start), Some(Front::Short(needed)) if start.len() < needed && needed <= bytes));
            *input = &input[bytes..];
            Some(found)
        }
    }
}

fn session(cut: u8, mut input: &[u8]) -> Option<()> {
    loop {
        match take(&mut input, cut, |input| tstorage::request(input).ok())? {
            Request::Get(range) | Request::GetAcq(range) => {
                let acq0 = range.acq0(i64::from(cut) << 56).ok()?;
                if let Ok(Some(Selection::Meters { first, last })) = range.selection(acq0) {
                    assert!(0 <= first.cid && first.cid <= last.cid && first.acq <= last.acq && last.acq < acq0);
                }
            }
            Request::Put(mut decoder) => loop {
                let before = input;
                let step = take(&mut input, cut, |input| decoder.clone().step(input).ok())?;
                decoder.step(before).unwrap();
                match step {
                    Step::Batch => {}
                    Step::End => break,
                    Step::Record { key, payload_bytes } => {
                        assert!(key.cid >= 0);
                        input = input.get(payload_bytes..)?;
                    }
                }
            },
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    input.split_first().and_then(|(cut, rest)| session(*cut, rest));
});
