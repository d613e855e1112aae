//! Reads a typed time, a pattern and the names of some streams, a line each. The pattern then chooses among the streams.
#![no_main]

use riffstore::internals::model::TypedTime;
use riffstore::{Pattern, Stream, StreamInfo, Time};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = String::from_utf8_lossy(input.get(1..).unwrap_or_default());
    let mut lines = text.lines();
    let time = lines.next().unwrap_or_default();
    if let Ok(typed) = TypedTime::parse(time, Time::from_seconds(1_800_000_000)) {
        assert!(time.parse::<Time>().ok().is_none_or(|plain| plain == typed.time()));
        assert!(typed.doubt().is_none() || time.trim().parse::<i64>().is_ok());
        assert!(typed.year().start <= typed.year().end);
    }
    let Some(Ok(pattern)) = lines.next().map(str::parse::<Pattern>) else { return };
    let info = |stream: Stream| {
        let info = serde_json::json!({
            "stream": stream, "first": "0", "last": "0", "records": 1, "files": 1, "bytes": 1, "kinds": [], "problems": [],
        });
        serde_json::from_value::<StreamInfo>(info).unwrap()
    };
    let streams: Vec<_> = lines.filter_map(|name| name.parse().ok()).map(info).collect();
    let choice = pattern.choose(&streams);
    assert!(choice.certain.is_subset(&choice.listed) && choice.listed.is_subset(&choice.possible));
    assert!(choice.ambiguity.is_some() || choice.certain == choice.listed);
});
