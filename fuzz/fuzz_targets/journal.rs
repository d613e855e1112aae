//! Reads a plan, or a segment down to the packets in its frames.
#![no_main]

use riffstore::internals::format::journal::{Frame, Record, Records, SegmentHeader};
use riffstore::internals::format::{control, plan};
use riffstore_fuzz::{checksums, half_repaired};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (bytes, path) = (half_repaired(input, |bytes| checksums::journal(bytes)), "fuzz".as_ref());
    if let Ok(Ok(steps)) = control::unwrap(plan::MAGIC, &bytes, path).map(plan::decode) {
        assert_eq!(plan::decode(&plan::encode(&steps)).unwrap(), steps);
    }
    let Ok(header) = SegmentHeader::decode(&bytes, path) else { return };
    for record in Frame::all(&bytes, header.salt).flat_map(|frame| Records::new(frame.body)) {
        if let Ok(Record::Block(_, block)) = record {
            let _ = block.check();
        }
    }
});
