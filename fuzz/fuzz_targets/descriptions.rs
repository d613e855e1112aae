//! Reads a list of descriptions, the index of a year, or summaries. What is taken can be written and read again.
#![no_main]

use riffstore::internals::format::aggregate::Summaries;
use riffstore::internals::format::description::Described;
use riffstore::internals::format::year_index::{self, YearIndex};
use riffstore::internals::format::{Extra, ExtraTag};
use riffstore_fuzz::{checksums, half_repaired};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = half_repaired(input, |bytes| checksums::control_records(bytes));
    if let Ok(list) = Described::read_all(&bytes) {
        let mut again = Vec::new();
        list.iter().for_each(|entry| entry.put(&mut again));
        assert_eq!(Described::read_all(&again).unwrap(), list);
    }
    if let Ok((index, _)) = YearIndex::decode(2021, &bytes) {
        assert_eq!(YearIndex::decode(2021, &year_index::encode(2021, index.changes())).unwrap().0, index);
    }
    for tag in ExtraTag::SUMMARIES {
        if let Ok(summaries) = Summaries::decode(&Extra { tag, bytes: bytes.clone().into() }) {
            summaries.and_coarser().for_each(drop);
        }
    }
});
