//! Reads commands as the SeedLink listener does. A refusal is one line, and a selector that is taken can be sent again.
#![no_main]

use riffstore::internals::server::seedlink::{Command, Selector, Version, split_line};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, mut bytes)) = input.split_first() else { return };
    let version = if choice % 2 == 0 { Version::V3 } else { Version::V4 };
    while let Ok(Some((line, length))) = split_line(bytes) {
        bytes = &bytes[length..];
        match Command::parse(line, version) {
            Some(Err(refusal)) => {
                assert_eq!(refusal.encode(version).iter().filter(|byte| b"\r\n".contains(byte)).count(), 2);
            }
            Some(Ok(Command::Select(selectors))) => {
                for selector in selectors {
                    let _ = (selector.matches_stream("_B_H_Z"), selector.encode(Version::V3));
                    let again = Selector::parse(&selector.encode(Version::V4).unwrap(), Version::V4).unwrap();
                    assert_eq!(again.matches_stream("00_B_H_Z"), selector.matches_stream("00_B_H_Z"));
                    assert_eq!(again.matches_code(*b"2D"), selector.matches_code(*b"2D"));
                }
            }
            _ => {}
        }
    }
});
