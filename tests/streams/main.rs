//! Descriptions, types, repeats and corrections, as users meet them: by commands, the client and the JSON API.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod corrections;
mod descriptions;
mod extras;
mod index;
mod repeats;
mod types;

use common::Site;

const SENSOR: &str = "b731a7d0-774b-012f-582a-482a14096e91";

/// Imports rows of a time and a value, which are separated by blanks.
#[track_caller]
fn import(site: &Site, rows: &str, flags: &str) -> common::Ran {
    site.write("rows.csv", format!("time,value\n{}\n", rows.replace(' ', "\n")));
    let ran = site.run(&format!("import rows.csv {flags}"));
    assert_eq!(ran.code, 0, "{ran:?}");
    ran
}

/// The rows of a stream as [`import`] takes them, without the time of day at midnight.
#[track_caller]
fn rows(site: &Site, stream: &str) -> String {
    let text = site.ok(&format!("export --stream {stream} --format csv")).replace("T00:00:00Z", "");
    Vec::from_iter(text.lines().skip(1)).join(" ")
}

#[track_caller]
fn names(site: &Site, flags: &str) -> Vec<String> {
    let listed: Vec<serde_json::Value> = serde_json::from_str(&site.ok(&format!("streams --json {flags}"))).unwrap();
    listed.iter().map(|info| info["stream"].as_str().unwrap().to_owned()).collect()
}
