use riffstore::{Packet, Points, Stream, Time, Value, Window};

use crate::common::Site;
use crate::{import, rows};

const CASES: [(&str, &str); 4] = [
    ("i64", "2024-01-01,-9223372036854775808 2024-01-02,9007199254740993"),
    ("u64", "2024-01-01,0 2024-01-02,18446744073709551615"),
    ("bool", "2024-01-01,true 2024-01-02,false"),
    ("text", "2024-01-01,\"a,\"\"é\"\"\" 2024-01-02,'=1+1"),
];

#[test]
fn every_type_comes_back_from_csv_and_from_the_json_api_as_it_went_in() {
    let site = Site::new();
    let server = site.serve("");
    for (name, given) in CASES {
        import(&site, given, &format!("--stream csv/{name} --sample-type {name}"));
        let (_, json) = server.http_get(&format!("/api/v1/samples?stream=csv/{name}"));
        let posted = server.http_post(&format!("/api/v1/samples?stream=api/{name}&type={name}"), &json);
        assert_eq!(posted, (200, "{\"stored\":2}\n".into()), "{json}");
    }
    server.kill();
    for command in ["verify", "compact", "verify"] {
        site.ok(command);
        for (name, given) in CASES {
            assert_eq!(["csv", "api"].map(|way| rows(&site, &format!("{way}/{name}"))), [given; 2]);
        }
    }
}

#[test]
fn integer_that_a_float_would_round_is_kept_whole_or_refused() {
    let site = Site::new();
    let given = "2024-01-01,1 2024-01-02,9007199254740993";
    assert!(import(&site, given, "--stream pulses").stderr.contains("stored as i64"));
    assert_eq!(rows(&site, "pulses"), given);
    import(&site, &given.replace("993", "993.0"), "--stream fraction");
    assert_eq!(rows(&site, "fraction"), given);
    let server = site.serve("");
    for (parameters, value) in [
        ("", "9007199254740993"),
        ("", "9007199254740993.0"),
        ("&type=i64", "1.5"),
        ("&type=u64", "-1"),
        ("&type=text", "1"),
    ] {
        let body = format!(r#"[{{"time": 1, "value": {value}}}]"#);
        assert_eq!(server.http_post(&format!("/api/v1/samples?stream=pulses{parameters}"), &body).0, 400, "{value}");
    }
    assert_eq!(rows(&site, "pulses"), given);
}

#[test]
fn client_gets_types_when_it_asks_for_them_and_floats_otherwise() {
    let site = Site::new();
    let (server, stream, mut points) = (site.serve(""), "mixed".parse::<Stream>().unwrap(), Points::default());
    let values = [Value::I64(-7), Value::U64(u64::MAX), Value::Bool(true), Value::Text("on".into()), Value::F64(0.1)];
    (0..).zip(&values).for_each(|(second, value)| points.push_typed(Time::from_seconds(second), value.clone()));
    let mut client = server.client();
    client.put(&stream, points).unwrap();
    let values_of = |packet: riffstore::Result<Packet>| match packet.unwrap() {
        Packet::Points(points) => Vec::from_iter(points.iter_typed().map(|(_, value)| value)),
        other => panic!("{other:?}"),
    };
    assert_eq!(Vec::from_iter(client.query_typed(stream.id(), Window::ALL).unwrap().flat_map(values_of)), values);
    let floats = Vec::from_iter(client.query(stream.id(), Window::ALL).unwrap().flat_map(values_of));
    assert_eq!(format!("{floats:?}"), "[F64(-7.0), F64(1.8446744073709552e19), F64(1.0), F64(NaN), F64(0.1)]");
    assert_eq!(client.get_records(stream.id(), 0..=0).unwrap(), [(0, -7.0)]);
}

#[test]
fn sealed_points_of_every_type_are_compressed() {
    let site = Site::new();
    type Series = fn(u64) -> String;
    let values: [(&str, Series); 4] = [
        ("i64", |step| (i64::MIN + 3 * step as i64).to_string()),
        ("u64", |step| (u64::MAX - step).to_string()),
        ("bool", |step| (step % 100 < 50).to_string()),
        ("text", |step| ["heating", "cooling", "idle"][step as usize / 7 % 3].to_owned()),
    ];
    for (name, value) in values {
        let given = Vec::from_iter((0..40_000).map(|step| format!("{},{}", 1_700_000_000 + step, value(step))));
        import(&site, &given.join(" "), &format!("--stream {name} --sample-type {name}"));
    }
    let sizes = Vec::from_iter(site.files().iter().map(|file| site.path("data").join(file).metadata().unwrap().len()));
    assert!(sizes.len() == 4 && sizes.iter().all(|bytes| *bytes < 10_000), "{sizes:?}");
}

#[test]
fn column_of_words_gets_a_stream_of_its_own_and_a_raw_export_tells_what_no_float_holds() {
    let site = Site::new();
    site.write("t.csv", "time,n,door\n2024-01-01,9007199254740993,on\n");
    ["", "--column door --sample-type bool"]
        .into_iter()
        .for_each(|flags| drop(site.ok(&format!("import t.csv {flags}"))));
    assert_eq!(crate::names(&site, ""), ["t", "t/door"]);
    site.ok("export --stream t/door --format raw --output door");
    let ran = site.run("export --stream t --format raw --output n");
    assert!(ran.code == 3 && ran.stderr.contains("no float holds"), "{ran:?}");
}
