//! What a service manager and a log collector see.

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::{Served, Site};

const SERVE: &str = "serve --listen 127.0.0.1:0 --http 127.0.0.1:0";

/// The level and the message.
#[track_caller]
fn parse(line: &str) -> [String; 2] {
    let object: serde_json::Value = serde_json::from_str(line).unwrap();
    object["timestamp"].as_str().unwrap().parse::<riffstore::Time>().unwrap();
    ["level", "message"].map(|key| object[key].as_str().unwrap().to_owned())
}

#[test]
fn a_json_log_is_json_from_its_first_line_to_its_last() {
    let site = Site::new();
    site.write("riffstore.toml", r#"log_format = "json""#);
    let mut child = site.command(&format!("{SERVE} --config riffstore.toml")).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = Vec::new();
    for line in BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap) {
        if line.contains("listening on") {
            kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        }
        log.push(line);
    }
    assert!(child.wait().unwrap().success());
    assert_eq!(log.iter().map(|line| parse(line)).collect::<Vec<_>>().last().unwrap(), &["INFO", "stopped"]);
    // The key is for the server only.
    assert!(site.run("streams --data missing --config riffstore.toml").stderr.starts_with("riffstore: "));
}

#[test]
fn the_error_that_ends_a_server_is_json_too_and_the_level_hides_the_rest() {
    let site = Site::new();
    site.write("bad.toml", "colour = 1");
    site.write("quiet.toml", r#"log_level = "error""#);
    for (flags, complaint) in [
        ("--config bad.toml", "unknown field `colour`"),
        ("--config quiet.toml --caps 127.0.0.1:port", "cannot listen"),
        ("--log-level error --caps 127.0.0.1:port", "cannot listen"),
    ] {
        let ran = site.run(&format!("{SERVE} --log-format json {flags}"));
        let [level, message] = parse(&ran.stderr);
        assert!((ran.code, &*level) == (1, "ERROR") && message.contains(complaint), "{ran:?}");
    }
}

#[test]
fn systemd_is_told_when_the_server_is_ready_and_when_it_stops() {
    let site = Site::new();
    let manager = UnixDatagram::bind(site.path("notify")).unwrap();
    // Only so that a test fails instead of hanging.
    manager.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let next = || {
        let mut message = [0; 64];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let mut command = site.command(SERVE);
    command.env("NOTIFY_SOCKET", site.path("notify"));
    let server = Served::start(command);
    assert_eq!(next(), "READY=1");
    assert_eq!(server.http_get("/healthz"), (200, "ok\n".into()));
    server.stop();
    assert_eq!(next(), "STOPPING=1");
}
