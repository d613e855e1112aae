//! Reads a query string, and after a newline the body of a write. What is taken must be fit to store, and read back.
#![no_main]

use riffstore::Time;
use riffstore::internals::server::api::{Query, parse_rows};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let mut query = Query::new(&String::from_utf8_lossy(parts.next().unwrap_or_default()));
    if let Ok(window) = query.window(None) {
        assert!(!window.is_empty());
    }
    if let Ok(stream) = query.stream() {
        assert_eq!(stream.to_string().parse().ok(), Some(stream));
    }
    let Ok(points) = parse_rows(parts.next().unwrap_or_default(), Time::from_seconds(0)) else { return };
    let as_csv = |points: &riffstore::Points| {
        points.iter().fold("time,value\n".to_owned(), |csv, row| csv + &format!("{},{}\n", row.time, row.value))
    };
    assert_eq!(as_csv(&parse_rows(as_csv(&points).as_bytes(), Time::MAX).unwrap()), as_csv(&points));
});
