//! The subcommands, as a user runs them.

#![cfg(feature = "cli")]
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod common;

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use common::Site;
use serde_json::{Value, json};

const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";
const BOILER: &str = "time,value\n2023-12-31T23:59:59.250Z,61.5\n2024-01-01T00:00:00Z,0.1\n2024-01-02T00:00:00Z,-3\n";

/// Runs `test` on an archive that holds [`BOILER`]: once alone, and once while a server holds it.
fn with_and_without_a_server(test: impl Fn(&Site)) {
    for served in [false, true] {
        let site = Site::new();
        let server = served.then(|| site.serve(""));
        site.write("boiler.csv", BOILER);
        let summary = site.ok("import boiler.csv --stream boiler");
        assert_eq!(summary, "1 file: 3 stored, 0 duplicate, 0 differing, 0 skipped\n");
        test(&site);
        server.map(common::Served::stop);
    }
}

fn json_of(site: &Site, arguments: &str) -> Value {
    serde_json::from_str(&site.ok(arguments)).unwrap()
}

#[track_caller]
fn assert_fails(site: &Site, arguments: &str, code: i32, complaint: &str) {
    let ran = site.run(arguments);
    assert!(ran.code == code && ran.stderr.contains(complaint), "riffstore {arguments}: {ran:?}");
}

#[test]
fn export_gives_back_what_import_took_and_importing_twice_changes_nothing() {
    with_and_without_a_server(|site| {
        let again = json_of(site, "import boiler.csv --stream boiler --json");
        assert_eq!(again, json!({"files": 1, "stored": 0, "duplicate": 3, "differing": 0, "skipped": 0}));
        assert_eq!(site.ok("export --stream boiler"), BOILER);
        assert_eq!(site.ok("flush"), "");
        site.ok("compact");
        assert_eq!(site.ok("verify"), "2 files, 3 records: no damage\n");
        assert_eq!(site.ok("export --stream boiler"), BOILER);
    });
}

#[test]
fn export_window_is_half_open_in_every_format() {
    with_and_without_a_server(|site| {
        let export = "export --stream b* --start 2024-01-01 --end 2024-01-02";
        assert_eq!(site.ok(export), "time,value\n2024-01-01T00:00:00Z,0.1\n");
        let row = json!({"stream": "boiler", "time": "2024-01-01T00:00:00Z", "value": 0.1});
        assert_eq!(json_of(site, &format!("{export} --format json")), json!([row]));
        assert_eq!(site.ok(&format!("{export} --format raw --output out.bin")), "");
        assert_eq!(fs::read(site.path("out.bin")).unwrap(), 0.1_f64.to_le_bytes());
        assert_fails(site, "export --stream boiler --start 2024-01-02 --end 2024-01-01", 2, "before the start");
        assert_fails(site, "export --stream bolier", 1, "no stream matches \"bolier\"");
    });
}

#[test]
fn streams_lists_names_with_their_uuid() {
    with_and_without_a_server(|site| {
        // From Python: uuid.uuid5(uuid.NAMESPACE_URL, "boiler")
        let id = "99b0e619-b522-5678-8873-df7435008c50";
        let listed = json_of(site, "streams --json");
        let fields = ["stream", "id", "first", "last", "records"].map(|field| listed[0][field].clone());
        assert_eq!(json!(fields), json!(["boiler", id, "2023-12-31T23:59:59.250Z", "2024-01-02T00:00:00Z", 3]));
        let table = site.ok("streams");
        assert!(table.lines().nth(1).is_some_and(|row| row.starts_with("boiler ") && row.ends_with(id)), "{table}");
        assert_eq!(json_of(site, "streams --stream other* --json"), json!([]));
    });
}

#[test]
fn gaps_lists_the_hole_between_two_segments() {
    with_and_without_a_server(|site| {
        site.write("samples.csv", "1\n2\n3\n4\n");
        for start in ["2024-01-01T00:00:00Z", "2024-01-01T00:00:10Z"] {
            site.ok(&format!("import samples.csv --stream XX.STA..BHZ --rate 2 --start {start}"));
        }
        let gap = &json_of(site, "gaps --stream XX.* --json")[1];
        assert_eq!([&gap["start"], &gap["end"]], ["2024-01-01T00:00:02Z", "2024-01-01T00:00:10Z"]);
        let table = site.ok("gaps --stream XX.STA.--.BHZ");
        let coverage: Vec<_> = table.lines().map(|row| row.split_whitespace().nth(1).unwrap()).collect();
        assert_eq!(coverage, ["COVERAGE", "data", "gap", "data"]);
    });
}

#[test]
fn purge_says_what_it_would_delete_and_needs_yes() {
    with_and_without_a_server(|site| {
        assert_fails(site, "purge --stream boiler --before 2024-01-02", 2, "would delete 2 records");
        assert_eq!(site.ok("export --stream boiler"), BOILER);
        assert_eq!(site.ok("purge --stream boiler --before 2024-01-02 --yes"), "deleted 2 records\n");
        assert_eq!(site.ok("export --stream boiler"), "time,value\n2024-01-02T00:00:00Z,-3\n");
        assert_fails(site, "purge --yes", 2, "--stream");
    });
}

#[test]
fn skipped_input_exits_three_and_unusable_input_one() {
    with_and_without_a_server(|site| {
        site.write("torn.csv", format!("{BOILER}yesterday,4\n2024-01-03T00:00:00Z,5\n"));
        assert_fails(site, "import torn.csv --stream torn", 3, "torn.csv: line 5");
        assert_eq!(site.ok("export --stream torn"), format!("{BOILER}2024-01-03T00:00:00Z,5\n"));
        assert_fails(site, "import missing.csv", 1, "missing.csv");
    });
}

#[test]
fn import_into_more_streams_than_a_request_holds_counts_and_keeps_each() {
    with_and_without_a_server(|site| {
        let rows = |time| (0..1030).map(|number| format!("m/{number},{time},{number}\n")).collect::<String>();
        let (first, second) = (rows("2024-01-01T00:00:00Z"), rows("2024-01-01T00:00:01Z"));
        site.write("first.csv", format!("stream,time,value\n{first}"));
        site.write("both.csv", format!("stream,time,value\n{first}{second}"));
        assert_eq!(
            site.ok("import first.csv both.csv"),
            "2 files: 2060 stored, 1030 duplicate, 0 differing, 0 skipped\n"
        );
        let exported = site.ok("export --stream m/*");
        let mut found: Vec<_> = exported.lines().skip(1).collect();
        let mut expected: Vec<_> = first.lines().chain(second.lines()).collect();
        found.sort_unstable();
        expected.sort_unstable();
        assert_eq!(found, expected);
    });
}

#[test]
fn refused_file_takes_no_other_with_it() {
    with_and_without_a_server(|site| {
        for (file, stream) in [("a.csv", "before"), ("b.csv", "@tstorage"), ("c.csv", "after")] {
            site.write(file, format!("time,stream,value\n2024-01-01T00:00:00Z,{stream},1\n"));
        }
        assert_fails(site, "import a.csv b.csv c.csv", 3, "b.csv: @tstorage holds keyed data");
        for stream in ["before", "after"] {
            assert_eq!(site.ok(&format!("export --stream {stream}")), "time,value\n2024-01-01T00:00:00Z,1\n");
        }
    });
}

#[test]
fn damage_is_located_leaves_no_output_file_and_is_repaired() {
    for served in [false, true] {
        let site = Site::new();
        let records: Vec<_> =
            (0..50_000_u32).map(|time| (time, fastrand::Rng::with_seed(time.into()).u32(..1 << 30))).collect();
        site.serve("").connect().put(UUID, &records);
        site.ok("compact");
        let file = site.files().remove(0);
        let mut bytes = fs::read(site.path("data").join(&file)).unwrap();
        bytes[100_000] ^= 1;
        site.write(&format!("data/{file}"), bytes);
        let _server = served.then(|| site.serve(""));

        let verified = site.run("verify");
        assert!(verified.code == 3 && verified.stdout.contains(&file), "{verified:?}");
        site.write("out/kept.csv", "earlier");
        assert_fails(&site, "export --stream * --output out/kept.csv", 1, &file);
        assert_eq!(common::files_under(&site.path("out")), [site.path("out/kept.csv")]);
        assert_eq!(fs::read_to_string(site.path("out/kept.csv")).unwrap(), "earlier");

        assert_eq!(site.run("repair").code, 3);
        site.ok("verify");
        assert!((25_000..50_000).contains(&site.ok("export --stream *").lines().count()));
    }
}

#[test]
fn server_flag_reaches_an_archive_elsewhere() {
    let (here, there) = (Site::new(), Site::new());
    let server = there.serve("");
    let flag = format!("--server {}", server.address);
    here.write("boiler.csv", BOILER);
    let mut import = here.command(&format!("import - --stream boiler {flag}"));
    assert!(import.stdin(fs::File::open(here.path("boiler.csv")).unwrap()).output().unwrap().status.success());
    assert!(here.ok(&format!("streams {flag}")).contains("boiler"));
    assert_eq!(here.ok(&format!("export --stream boiler {flag}")), BOILER);
    assert!(!here.path("data").exists());
}

#[test]
fn only_serve_and_import_create_an_archive() {
    let site = Site::new();
    for command in ["streams", "gaps", "export --stream *", "flush", "compact", "verify", "repair", "purge --stream *"]
    {
        assert_fails(&site, command, 1, "no archive");
        assert!(!site.path("data").exists(), "{command}");
    }
}

#[test]
fn archive_held_without_a_server_is_waited_for_and_then_explained() {
    let site = Site::new();
    let _held = riffstore::Archive::open(site.path("data")).unwrap();
    assert_fails(&site, "streams", 1, "no server answers");
}

#[test]
fn config_paths_are_relative_to_the_file_and_flags_win() {
    let site = Site::new();
    site.write("etc/riffstore.toml", "data_directory = '../data'\nmax_days_per_file = 1\nsync = '1s'");
    let two_days = [(0, 0), (86_400, 0)];
    let server = site.serve("--config etc/riffstore.toml");
    server.connect().put(UUID, &two_days);
    assert!(server.stop().contains("sync: 1s"));
    assert_eq!(site.files(), ["001_001", "002_002"].map(|days| format!("1970/b7/31/{UUID}_{days}")));

    let server = site.serve("--config etc/riffstore.toml --data other --max-days-per-file 2 --sync always");
    server.connect().put(UUID, &two_days);
    assert!(server.stop().contains("sync: always"));
    assert!(site.path(&format!("other/1970/b7/31/{UUID}_001_002")).exists());
}

#[test]
fn unknown_keys_and_impossible_values_are_errors() {
    let site = Site::new();
    for (config, complaint) in
        [("data_dir = 'x'", "data_dir"), ("limits.sockets = 1", "sockets"), ("limits.connections = 0", "nonzero")]
    {
        site.write("bad.toml", config);
        assert_fails(&site, "streams --config bad.toml", 1, complaint);
    }
    assert_fails(&site, "serve --listen 127.0.0.1:0 --max-days-per-file 0", 2, "--max-days-per-file");
}

#[test]
fn documented_configuration_is_accepted() {
    let site = Site::new();
    let example = include_str!("../docs/server.md").split("```toml").nth(1).unwrap().split("```").next().unwrap();
    site.serve_with(example).stop();
}

#[test]
fn closed_pipe_ends_an_export_quietly() {
    let site = Site::new();
    let server = site.serve("");
    server.connect().put(UUID, &(0..100_000).map(|time| (time, 0)).collect::<Vec<_>>());
    let mut export = site.command("export --stream *").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert_eq!(BufReader::new(export.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "time,value");
    let output = export.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
