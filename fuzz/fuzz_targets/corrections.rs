//! Reads a renaming, a duration and a filter of tags, a line each. The record that follows is renamed, shifted and cut.
#![no_main]

use riffstore::internals::model::{Renaming, duration_nanos};
use riffstore::internals::mseed::edit;
use riffstore::{Description, TagFilter};
use riffstore_fuzz::{checksums, half_repaired};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = half_repaired(input, |bytes| checksums::miniseed(bytes));
    let mut parts = bytes.splitn(4, |byte| *byte == b'\n');
    let [renaming, shift, filter] = [(); 3].map(|()| String::from_utf8_lossy(parts.next().unwrap_or_default()));
    let (renamings, nanos) = (Vec::from_iter(renaming.parse::<Renaming>()), duration_nanos(&shift));
    renamings.iter().for_each(|renaming| drop(renaming.of_stream(&"a/b".parse().unwrap())));
    let Ok(record) = edit::parse_renamed(parts.next().unwrap_or_default().to_vec().into(), &renamings) else { return };
    if let Ok(filter) = filter.parse::<TagFilter>() {
        filter.matches(&riffstore::Stream::from(record.channel()), &Description::default());
    }
    if let Some(nanos) = nanos
        && let Ok(shifted) = edit::shifted(&record, nanos)
    {
        assert_eq!((shifted.bytes().len(), shifted.sample_count()), (record.bytes().len(), record.sample_count()));
    }
    let half = 0..record.sample_count() as usize / 2;
    if !half.is_empty()
        && let Ok(parts) = edit::cut(&record, std::slice::from_ref(&half))
    {
        assert_eq!(parts.iter().map(|part| part.sample_count() as usize).sum::<usize>(), half.len());
    }
});
