//! `riffstore import` as users meet it: with a server or without, in a dry run, and on what `export` wrote.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use common::Site;

/// A point of each type, with texts and names that a table has to guard.
const LINES: &str = "# DML\n# CONTEXT-DATABASE: mill\n\
                     gate flow=0.1,count=9007199254740993i,total=18446744073709551615u,open=true,note=\"=1+1, \\\"so\\\"\" 1740787200000000001\n\
                     gate flow=-1e300,count=-4i,total=1u,open=false,note=\"two\nlines\" 1740787260000000000\n";

fn everything(site: &Site, data: &str) -> String {
    site.ok(&format!("--data {data} export --stream * --format json"))
}

#[test]
fn line_protocol_replaces_what_differs_and_a_repeat_changes_nothing() {
    for with_server in [false, true] {
        let site = Site::new();
        let _server = with_server.then(|| site.serve(""));
        site.write("in/1.lp", "gate flow=1 60\ngate flow=2 120\n");
        site.write("in/2.lp", "gate flow=3 60\n");
        site.write("later.lp", "gate flow=3 60\ngate flow=4 120\ngate flow=5 180\n");
        let import = |path| site.ok(&format!("import {path} --database mill --precision s"));
        let values = || {
            let text = site.ok("export --stream mill/gate/flow");
            Vec::from_iter(text.lines().skip(1).map(|row| row.split_once(',').unwrap().1)).join(" ")
        };
        assert!(import("in").contains("2 stored, 0 duplicate"));
        assert!(import("in").contains("0 stored, 2 duplicate"));
        assert_eq!(values(), "3 2");
        assert!(import("later.lp").contains("2 stored, 1 duplicate"));
        assert!(import("later.lp").contains("0 stored, 3 duplicate"));
        assert_eq!(values(), "3 4 5");
    }
}

#[test]
fn whatever_is_exported_is_imported_again() {
    let site = Site::new();
    site.write("all.lp", LINES);
    site.write("odd.csv", "stream,time,value\n'=odd,2025-03-01T00:00:00Z,NaN\n'=odd,2025-03-01T00:00:01Z,-inf\n");
    site.ok("import all.lp odd.csv");
    for name in ["a.csv", "a.json", "a.parquet", "a.csv.gz", "a.json.zst"] {
        site.ok(&format!("export --stream * --output {name}"));
        site.ok(&format!("--data copy-{name} import {name}"));
        assert_eq!(everything(&site, &format!("copy-{name}")), everything(&site, "data"), "{name}");
        assert!(site.ok(&format!("import {name}")).contains(" 0 stored, 12 duplicate"), "{name}");
    }
    for field in ["count", "total", "open", "note"] {
        site.ok(&format!("export --stream mill/gate/{field} --output {field}.parquet"));
        assert!(site.ok(&format!("import {field}.parquet")).contains(" 0 stored, 2 duplicate"), "{field}");
    }
}

#[test]
fn a_dry_run_shows_what_was_detected_and_an_import_keeps_the_unit() {
    let site = Site::new();
    site.write("tank.csv", "Time (UTC+01:00);Level\n01.03.2025 11:00;1,5 m\n13.03.2025 11:00;2,5 m\n");
    let shown = Vec::from_iter(site.ok("import tank.csv --dry-run").split_whitespace().map(String::from)).join(" ");
    for part in [
        "zone: UTC+01:00",
        "first row: line 2: 01.03.2025 11:00 | 1,5 m",
        "last row: line 3",
        "tank m 2025-03-01T10:00:00Z 1.5 2025-03-13T10:00:00Z 2.5",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    assert!(!site.path("data").exists());

    site.ok("import tank.csv");
    site.write("feet.csv", "time,v\n2025-04-01,7 ft\n");
    assert!(site.run("import feet.csv --stream tank").stderr.contains("tank has the unit m, but a file gives it ft"));
    let description: serde_json::Value = serde_json::from_str(&site.ok("describe --stream tank --json")).unwrap();
    assert_eq!(description["unit"], "m");
}

#[test]
fn the_name_of_an_export_says_what_it_holds() {
    let site = Site::new();
    site.write("z.csv", "z\n5\n-7\n");
    site.ok("import z.csv --stream YY.FELL..BHZ --rate 4 --start 2025-03-01");
    for (name, start) in [("a.csv.gz", &b"\x1f\x8b"[..]), ("a.ms", b"000001"), ("a.ms3.zst", b"\x28\xb5")] {
        site.ok(&format!("export --stream * --output {name}"));
        assert!(std::fs::read(site.path(name)).unwrap().starts_with(start), "{name}");
        site.ok(&format!("--data copy-{name} import {name} --stream YY.FELL..BHZ"));
        assert_eq!(everything(&site, &format!("copy-{name}")), everything(&site, "data"), "{name}");
    }
    let refused = site.run("export --stream * --output a.SAC");
    assert!(refused.code == 2 && refused.stderr.contains("--format") && !site.path("a.SAC").exists(), "{refused:?}");

    let expected =
        "stream,time,value\nYY.FELL..BHZ,2025-03-01T00:00:00.0000Z,5\nYY.FELL..BHZ,2025-03-01T00:00:00.2500Z,-7\n";
    assert_eq!(site.ok("export --stream * --with-stream --time-decimals 4"), expected);
    assert!(site.ok("export --stream * --time-decimals 0").ends_with("\n2025-03-01T00:00:00Z,-7\n"));
    assert!(site.ok("export --stream * --every 1h --time-decimals 1").contains("T00:00:00.0Z,-1"));
}
