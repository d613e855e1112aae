//! Reads a query string, and after a newline the body of a write. What is taken must be fit to store, and read back.
#![no_main]

use riffstore::internals::server::api::{Query, RowDefaults, parse_rows};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let mut query = Query::new(&String::from_utf8_lossy(parts.next().unwrap_or_default()));
    if let Ok(window) = query.window(None) {
        assert!(!window.is_empty());
    }
    if let Ok(stream) = query.stream() {
        assert_eq!(stream.to_string().parse().ok(), Some(stream));
    }
    let (value_type, body) = (query.parsed("type").unwrap_or_default(), parts.next().unwrap_or_default());
    let _ = parse_rows(body, &RowDefaults { value_type, ..RowDefaults::default() });
    let defaults = RowDefaults { stream: "a".parse().ok(), ..RowDefaults::default() };
    let Some((_, points)) = parse_rows(body, &defaults).ok().and_then(|mut streams| streams.pop()) else { return };
    let as_csv = |points: &riffstore::Points| {
        points.iter().fold("time,value\n".to_owned(), |csv, row| csv + &format!("{},{}\n", row.time, row.value))
    };
    assert_eq!(as_csv(&parse_rows(as_csv(&points).as_bytes(), &defaults).unwrap()[0].1), as_csv(&points));
});
