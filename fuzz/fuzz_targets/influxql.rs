//! Reads the bound parameters, and after a newline an InfluxQL query. Blanks around a query must change nothing.
#![no_main]

use riffstore::internals::server::influxql::{MAX_QUERY_BYTES, parse};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = String::from_utf8_lossy(input.get(1..).unwrap_or_default());
    let (parameters, query) = text.split_once('\n').unwrap_or(("", &text));
    if let Ok(statements) = parse(query, parameters)
        && text.len() + 8 < MAX_QUERY_BYTES
    {
        let padded = parse(&format!(" ;{query}\n;"), parameters).unwrap();
        assert_eq!(format!("{padded:?}"), format!("{statements:?}"));
    }
});
