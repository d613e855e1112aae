use riffstore::{ErrorKind, Points, Rate, Raw, Repeats, SampleType, Stream, Tag, Time, Value, WriteBatch};

use crate::common::Site;
use crate::{SENSOR, names, rows};

const DAY: u32 = 86_400;

#[test]
fn plain_put_follows_the_first_rule_that_matches_its_stream_also_after_a_kill() {
    let site = Site::new();
    let config = "repeats = [{ streams = 'hall/kept', rule = 'keep' }, { streams = 'hall/*', rule = 'skip' },\n\
                  { streams = 'b731*', rule = 'replace' }]";
    let streams = ["hall/kept", "hall/skipped", SENSOR, "other"].map(|name| name.parse::<Stream>().unwrap());
    let server = site.serve_with(config);
    for stream in &streams {
        server.client().put(stream, Points::from_iter([(Time::from_seconds(0), 1.0)])).unwrap();
    }
    server.kill();
    let server = site.serve_with(config);
    for stream in &streams {
        (0..2).for_each(|_| server.client().put_records(stream.id(), &[(0, 1.0), (0, 2.0)]).unwrap());
    }
    server.kill();
    let values = streams.map(|stream| rows(&site, &stream.to_string()).replace("1970-01-01,", ""));
    assert_eq!(values, ["1 1 2 1 2", "1 2", "2", "1 1 2 1 2"]);
}

#[test]
fn request_chooses_its_own_rule_and_writes_all_its_streams_or_none() {
    let site = Site::new();
    let server = site.serve("");
    let post = |parameters: &str, body: &str| server.http_post(&format!("/api/v1/samples?{parameters}"), body);
    let both = r#"[{"stream": "a", "time": 0, "value": 1}, {"stream": "b", "time": 0, "value": "on", "type": "text"}]"#;
    assert_eq!(post("", both), (200, "{\"stored\":2}\n".into()));
    assert_eq!(post("repeats=skip", both), (200, "{\"duplicate\":2,\"stored\":0}\n".into()));
    assert_eq!(post("repeats=replace", "stream,time,value\na,0,5\na,86400,6").0, 200);
    let (status, reason) = post("", "stream,time,value\nc,0,1\nd,0,x");
    assert!(status == 400 && reason.contains("row 2"), "{reason}");
    assert_eq!(post("repeats=overwrite", both).0, 400);

    let (mut batch, mut large) = (WriteBatch::new(Repeats::Replace), Points::default());
    for name in ["a", "b"] {
        batch.add(&name.parse().unwrap(), Points::from_iter([(Time::from_seconds(DAY.into()), 7.0)]));
    }
    assert_eq!(server.client().write(batch).unwrap().stored, 2);
    large.push_typed(Time::from_seconds(0), Value::Text("x".repeat(Value::MAX_TEXT_BYTES + 1)));
    let mut batch = WriteBatch::new(Repeats::Keep);
    batch.add(&"c".parse().unwrap(), Points::from_iter([(Time::from_seconds(0), 1.0)]));
    batch.add(&"d".parse().unwrap(), large);
    assert_eq!(server.client().write(batch).unwrap_err().kind(), ErrorKind::Invalid);
    server.kill();
    assert_eq!(names(&site, ""), ["a", "b"]);
    assert_eq!(["a", "b"].map(|name| rows(&site, name)), ["1970-01-01,5 1970-01-02,7", "1970-01-01,on 1970-01-02,7"]);
}

#[test]
fn replacing_point_hides_no_raw_sample_in_a_short_get_or_a_long_one() {
    let site = Site::new();
    let (server, stream) = (site.serve(""), "mixed".parse::<Stream>().unwrap());
    let raw = Raw::new(Time::from_seconds(0), Rate::new(1, 1), SampleType::I8, Tag::default(), vec![3; 40_000]);
    let (mut client, mut batch) = (server.client(), WriteBatch::new(Repeats::Replace));
    client.put(&stream, raw.unwrap()).unwrap();
    client.put(&stream, Points::from_iter([(Time::from_seconds(5), 1.0)])).unwrap();
    batch.add(&stream, Points::from_iter([(Time::from_seconds(5), 2.0)]));
    client.write(batch).unwrap();
    assert_eq!(client.get_records(stream.id(), 5..=5).unwrap(), [(5, 3.0), (5, 2.0)]);
    assert_eq!(client.get_records(stream.id(), 0..=DAY).unwrap().len(), 40_001);
}
