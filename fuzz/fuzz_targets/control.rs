//! Reads a list of names, a line of the log of deletions, or the path of a parked file.
#![no_main]

use riffstore::internals::archive::{parse_parked_path, path_in_layer};
use riffstore::internals::format::deletion::Deletion;
use riffstore::internals::format::names;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Every seed begins with a byte of choice, which this target has no use for.
    let input = input.get(1..).unwrap_or_default();
    if let Ok(list) = names::decode(input) {
        assert_eq!(names::decode(&names::encode(list.iter().cloned())).unwrap(), list);
    }
    if let Some(deletion) = Deletion::parse(input) {
        let mut line = Vec::new();
        deletion.put(&mut line);
        assert_eq!(Deletion::parse(&line), Some(deletion));
    }
    let text = String::from_utf8_lossy(input);
    if let Some((id, days, since)) = parse_parked_path(text.as_ref().as_ref()) {
        assert_eq!(parse_parked_path(&path_in_layer(id, days, Some(since))), Some((id, days, since)));
    }
});
