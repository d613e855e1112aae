//! Reads a SeedLink transfer as acquisition does. Every frame advances, and what it holds can be cut into blocks.
#![no_main]

use riffstore::internals::format::Block;
use riffstore::internals::server::seedlink::{Frame, Version, frame};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, mut bytes)) = input.split_first() else { return };
    let version = if choice % 2 == 0 { Version::V3 } else { Version::V4 };
    while let Ok(Some((found, length))) = Frame::parse(bytes, version) {
        assert!(length > 0);
        bytes = &bytes[length..];
        if let Frame::Data { code, payload, .. } = found
            && let Ok((_, packet)) = frame::decode_payload(code, payload, &[])
        {
            Block::split(packet, &mut Vec::new());
        }
    }
});
