//! Walks the needles of a bfs superblock. Each that is taken must lie where its head says, and be sound or deleted.
#![no_main]

use riffstore::internals::format::superblock::{CHECKSUM, Needle, check_header};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((header, mut rest)) = input.get(1..).and_then(<[u8]>::split_first_chunk) else { return };
    if check_header(*header).is_err() {
        return;
    }
    while let Some((head, after)) = rest.split_first_chunk()
        && let Ok(needle) = Needle::parse(*head)
        && let Ok(data) = needle.data(after)
    {
        assert!(after.starts_with(data) && (head.len() + needle.body_bytes()) % 8 == 0);
        assert!((8..16).contains(&(needle.body_bytes() - data.len())));
        assert!(needle.deleted || after[data.len() + 4..].starts_with(&CHECKSUM.checksum(data).to_be_bytes()));
        rest = after.get(needle.body_bytes()..).unwrap_or_default();
    }
});
