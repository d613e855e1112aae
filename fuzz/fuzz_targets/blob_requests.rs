//! Reads a query string, a range header and a body, each after a newline, as the blob listener does.
#![no_main]

use bytes::Bytes;
use riffstore::internals::server::blobs::{Form, Get, MAX_FILES, Upload};

const TYPES: [&str; 2] = ["multipart/form-data; boundary=B", "application/x-www-form-urlencoded"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, rest)) = input.split_first() else { return };
    let mut parts = rest.splitn(3, |byte| *byte == b'\n');
    let [query, range] = [(); 2].map(|()| String::from_utf8_lossy(parts.next().unwrap_or_default()));
    let body = parts.next().unwrap_or_default();

    if let Ok(get) = Get::parse(&query, (choice % 2 == 1).then_some(&range))
        && let Some(selected) = get.range.within(1000)
    {
        assert!(selected.start < selected.end && selected.end <= 1000);
    }
    let content_type = if choice % 8 == 7 { &range } else { TYPES[usize::from(choice % 4 == 3)] };
    let parse = if choice % 2 == 0 { Upload::single } else { Upload::several };
    if let Ok(upload) = Form::parse(&query, content_type, Bytes::copy_from_slice(body)).and_then(parse) {
        assert!(upload.blobs.len() <= MAX_FILES);
        for blob in upload.blobs {
            assert!(body.windows(blob.data.len()).any(|window| window == blob.data));
        }
    }
});
