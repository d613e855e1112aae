use std::fs;
use std::process::Command;

use riffstore::{DescriptionChange, Stream};
use serde_json::{Value, json};

use crate::common::Site;
use crate::{SENSOR, import, names, rows};

#[test]
fn name_of_a_bare_uuid_works_wherever_a_name_does_and_moves_no_file() {
    let site = Site::new();
    import(&site, "2024-01-01,1", &format!("--stream {SENSOR}"));
    let files = site.files();
    site.ok(&format!("describe --stream {SENSOR} --name hall/flow --unit l/s --tag floor=2 --note new"));
    assert_eq!((names(&site, ""), site.files()), (vec!["hall/flow".into()], files.clone()));
    let dump =
        Command::new(env!("CARGO_BIN_EXE_riffdump")).arg("chunks").arg(site.path("data").join(&files[0])).output();
    let dump = String::from_utf8(dump.unwrap().stdout).unwrap();
    assert!(dump.contains(r#"name "hall/flow", unit "l/s", note "new", tag "floor=2""#), "{dump}");

    import(&site, "2024-01-02,2", "--stream hall/flow");
    let (server, named) = (site.serve(""), "hall/flow".parse::<Stream>().unwrap().id());
    server.client().put_records(named, &[(1_704_240_000, 3.0)]).unwrap();
    assert_eq!(server.http_post("/api/v1/samples?stream=hall/flow", "time,value\n2024-01-04,4").0, 200);
    assert_eq!(server.client().get_records(named, 0..=u32::MAX).unwrap().len(), 4);
    server.kill();
    for stream in [SENSOR, "hall/flow", "hall/*"] {
        assert!(rows(&site, stream).replace("hall/flow,", "") == "2024-01-01,1 2024-01-02,2 2024-01-03,3 2024-01-04,4");
    }
    assert_eq!(site.ok("purge --stream hall/flow --yes"), "deleted 4 records\n");
}

#[test]
fn tags_select_streams_and_a_channel_has_its_codes_as_tags() {
    let site = Site::new();
    for (stream, tags) in [("a", "--tag site=b1"), ("b", "--tag site=b2 --tag kind=gas"), ("XX.ONE..LHZ", "--unit m")] {
        import(&site, "2024-01-01,1", &format!("--stream {stream}"));
        site.ok(&format!("describe --stream {stream} {tags}"));
    }
    for (filters, wanted) in [
        ("site=b1", "a"),
        ("site=b*", "a b"),
        ("site=b* --where kind!=gas", "a"),
        ("site=", "XX.ONE..LHZ"),
        ("station=ONE", "XX.ONE..LHZ"),
    ] {
        assert_eq!(names(&site, &format!("--where {filters}")).join(" "), wanted, "{filters}");
    }
    assert_eq!(site.ok("export --where kind=gas --format json").matches(r#""stream":"b""#).count(), 1);
    site.ok("describe --stream b --untag site");
    let listed: Value = serde_json::from_str(&site.serve("").http_get("/api/v1/streams?where=site%3Db*").1).unwrap();
    assert_eq!((&listed["total"], &listed["streams"][0]["stream"]), (&json!(1), &json!("a")));
}

#[test]
fn name_is_refused_if_it_is_taken_and_must_be_confirmed_if_it_changes_retention() {
    let site = Site::new();
    ["kept/a", "kept/b"]
        .into_iter()
        .for_each(|stream| drop(import(&site, "2100-01-01,1", &format!("--stream {stream}"))));
    site.serve_with("[[retention]]\nstreams = 'brief/*'\nkeep_days = 7").stop();
    for (name, reason) in [("kept/b", "another stream has"), ("brief/a", "instead of for ever"), (SENSOR, "is a UUID")]
    {
        let ran = site.run(&format!("describe --stream kept/a --name {name}"));
        assert!(ran.code != 0 && ran.stderr.contains(reason), "{ran:?}");
    }
    assert_eq!(names(&site, ""), ["kept/a", "kept/b"]);
    site.ok("describe --stream kept/a --name brief/a --yes");
    assert_eq!(names(&site, ""), ["brief/a", "kept/b"]);
}

#[test]
fn client_and_json_api_change_one_description_and_tell_the_last_value() {
    let site = Site::new();
    import(&site, "2024-01-02,2 2024-01-01,1", "--stream flow");
    let (server, stream, mut change) =
        (site.serve(""), "flow".parse::<Stream>().unwrap(), DescriptionChange::default());
    change.unit = Some("l/s".into());
    server.client().describe(&stream, &change).unwrap();
    let (status, reply) = server.http_post("/api/v1/stream?stream=flow", r#"{"tags": {"site": "b1"}}"#);
    assert_eq!((status, serde_json::from_str(&reply).unwrap()), (200, json!({"unit": "l/s", "tags": {"site": "b1"}})));
    assert_eq!(server.http_post("/api/v1/stream?stream=flow", r#"{"units": "m"}"#).0, 400);
    server.kill();
    let server = site.serve("");
    let shown: Value = serde_json::from_str(&server.http_get("/api/v1/stream?stream=flow").1).unwrap();
    assert_eq!([&shown["unit"], &shown["latest"]["time"]], ["l/s", "2024-01-02T00:00:00Z"], "{shown}");
    assert_eq!(server.client().latest(stream.id()).unwrap().unwrap().value.to_sample().to_f64(), 2.0);
}

#[test]
fn year_brings_its_descriptions_to_another_archive_also_without_its_index() {
    for has_index in [true, false] {
        let (old, new) = (Site::new(), Site::new());
        import(&old, "2023-01-01,1 2024-01-01,2", &format!("--stream {SENSOR}"));
        old.ok(&format!("describe --stream {SENSOR} --name hall/flow --tag floor=2"));
        import(&new, "2024-01-01,1", "--stream other");
        fs::rename(old.path("data/2023"), new.path("data/2023")).unwrap();
        if !has_index {
            fs::remove_file(new.path("data/2023/.riffstore-index")).unwrap();
        }
        assert_eq!(names(&new, "--where floor=2"), ["hall/flow"]);
        assert_eq!(rows(&new, "hall/flow"), "2023-01-01,1");
    }
}

#[test]
fn name_of_four_parts_is_a_channel_with_a_warning_unless_it_is_meant_plainly() {
    let site = Site::new();
    let warning = import(&site, "2024-01-01,1 2024-01-02,2", "--stream site.b1.r101.temp").stderr;
    assert!(warning.contains("--plain-names") && site.files().len() == 2, "{warning}");
    import(&site, "2024-01-01,3 2024-01-02,4", "--stream site.b2.r101.temp --plain-names");
    assert_eq!((site.files().len(), rows(&site, "site.b2.r101.temp")), (3, "2024-01-01,3 2024-01-02,4".into()));
}

#[test]
fn year_from_elsewhere_does_not_rename_a_stream_into_the_open_or_into_retention() {
    let (old, new) = (Site::new(), Site::new());
    import(&old, "2023-01-01,1", "--stream secret/t");
    old.ok("describe --stream secret/t --name lab/t --unit K");
    import(&new, "2024-01-01,2", "--stream secret/t");
    let config = "open_loopback = false\naccess = [{ allow = ['read'], streams = 'secret/*', from = ['192.0.2.1'] }]\n\
                  retention = [{ streams = 'lab/*', keep_days = 30 }]";
    new.serve_with(config).stop();
    fs::rename(old.path("data/2023"), new.path("data/2023")).unwrap();
    let server = new.serve_with(config);
    assert_eq!(server.http_get("/api/v1/samples?stream=secret/t").0, 401);
    assert!(server.stop().contains("secret/t keeps its name"));
    assert_eq!(
        (names(&new, ""), rows(&new, "secret/t")),
        (vec!["secret/t".into()], "2023-01-01,1 2024-01-01,2".into())
    );
    assert!(new.ok("describe --stream secret/t").contains(" K\n"));
}

#[test]
fn name_from_elsewhere_is_refused_for_any_kind_of_stream_from_the_first_start_and_after_a_repair() {
    let config = "open_loopback = false\n\
                  access = [{ allow = ['read'], except = 'lab/*', from = ['192.0.2.1'] }]\n\
                  retention = [{ streams = 'lab/*', keep_days = 30 }]";
    for stream in ["secret/t", "GE.A..X", SENSOR] {
        let (old, new) = (Site::new(), Site::new());
        import(&old, "2024-01-01,2", &format!("--stream {stream}"));
        old.ok(&format!("describe --stream {stream} --name lab/t"));
        import(&new, "2023-01-01,1", &format!("--stream {stream}"));
        fs::rename(old.path("data/2024"), new.path("data/2024")).unwrap();
        for _ in 0..2 {
            let server = new.serve_with(config);
            assert_eq!(server.http_get(&format!("/api/v1/samples?stream={stream}")).0, 401, "{stream}");
            server.stop();
            assert_eq!(
                (names(&new, ""), rows(&new, stream)),
                (vec![stream.into()], "2023-01-01,1 2024-01-01,2".into())
            );
            new.write("data/.riffstore/descriptions", "garbled");
            new.run("repair");
        }
    }
}

#[test]
fn another_configuration_does_not_take_the_place_of_the_servers_rules() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream secret/t");
    site.serve_with("access = [{ allow = ['read'], streams = 'secret/*', from = ['192.0.2.1'] }]").stop();
    site.write("other.toml", "repeats = [{ streams = 'last/*', rule = 'replace' }]");
    for flags in ["--config other.toml", ""] {
        assert!(
            site.run(&format!("describe --stream secret/t --name pub/t {flags}")).stderr.contains("leaves access rule")
        );
    }
}

#[test]
fn name_must_be_confirmed_if_it_changes_repeats_or_the_rules_are_lost() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream a");
    let (server, rules) =
        (site.serve_with("repeats = [{ streams = 'last/*', rule = 'replace' }]"), "data/.riffstore/rules.state");
    let refusal = || site.run("describe --stream a --name last/a").stderr;
    fs::remove_file(site.path(rules)).unwrap();
    assert!(refusal().contains("its repeats go by replace instead of keep"));
    server.stop();
    site.write(rules, "garbled");
    assert!(refusal().contains("those of the last server cannot be read"));
}

#[test]
fn name_still_leads_to_its_stream_while_the_list_of_descriptions_is_damaged() {
    let site = Site::new();
    import(&site, "2024-01-01,1", &format!("--stream {SENSOR}"));
    site.ok(&format!("describe --stream {SENSOR} --name boiler"));
    site.write("data/.riffstore/descriptions", "garbled");
    let server = site.serve("");
    assert_eq!(server.http_post("/api/v1/samples?stream=boiler", "time,value\n2024-01-02,2").0, 200);
    assert_eq!(server.client().get_records("boiler".parse::<Stream>().unwrap().id(), 0..=u32::MAX).unwrap().len(), 2);
    server.stop();
    assert_eq!(site.run("repair").code, 3);
    assert_eq!((names(&site, ""), rows(&site, SENSOR)), (vec!["boiler".into()], "2024-01-01,1 2024-01-02,2".into()));
}

#[test]
fn writer_that_may_not_read_learns_nothing_by_describing() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream secret/t");
    site.ok("describe --stream secret/t --note hidden");
    let server = site.serve_with(
        "open_loopback = false\n\
         access = [{ allow = ['read'], from = ['192.0.2.1'] }, { allow = ['write'], from = ['127.0.0.1'] }]",
    );
    assert_eq!(server.http_post("/api/v1/stream?stream=secret/t", r#"{"unit": "K"}"#), (200, "{}\n".into()));
    let mut change = DescriptionChange::default();
    change.confirm = true;
    assert!(server.client().describe(&"secret/t".parse().unwrap(), &change).unwrap().is_empty());
}

#[test]
fn import_with_plain_names_leaves_a_later_name() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream site.b1.r1.temp --plain-names");
    site.ok("describe --stream site.b1.r1.temp --name secret/t");
    import(&site, "2024-01-02,2", "--stream site.b1.r1.temp --plain-names");
    assert_eq!(
        (names(&site, ""), rows(&site, "secret/t")),
        (vec!["secret/t".into()], "2024-01-01,1 2024-01-02,2".into())
    );
}
