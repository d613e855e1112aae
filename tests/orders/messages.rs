//! Results are printed whatever fails afterwards, and messages are few and each on one line.

use std::fs::File;
use std::io::Read;
use std::process::Command;

use riffstore::{Points, Time};

use crate::common::Site;
use crate::common::plain::Plain;
use crate::{assert_tells, site_with};

#[test]
fn a_result_is_printed_before_the_failure_to_close() {
    let site = site_with(&["a"], &["2024-01-01"]);
    let server = site.serve("");
    let later = Points::from_iter([("2024-01-01T01:00:00Z".parse::<Time>().unwrap(), 2.0)]);
    server.client().put(&"a".parse().unwrap(), later).unwrap();
    server.kill();
    for (command, result) in [
        ("streams", "2024-01-01T01:00:00Z"),
        ("verify", "1 file"),
        ("gaps", "2024-01-01T01:00:00Z"),
        ("export --stream a", "2024-01-01T01:00:00Z,2"),
        ("purge --stream a --dry-run", "a       2"),
    ] {
        // No file can grow, so the point in the journal cannot be written anywhere.
        let script = format!("trap '' XFSZ; ulimit -f 0; exec \"$0\" {command}");
        let mut shell = Command::new("sh");
        let output =
            shell.args(["-c", &script, env!("CARGO_BIN_EXE_riffstore")]).current_dir(site.path("")).output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(stdout.contains(result) && stderr.contains("was not closed"), "{command}: {output:?}");
        assert_eq!(output.status.code(), Some(3), "{command}");
    }
}

#[test]
fn a_problem_of_many_streams_is_told_once() {
    let site = site_with(&["a", "b", "c"], &["2024-01-01"]);
    std::os::unix::fs::symlink("nowhere", site.path("data/2019")).unwrap();
    for command in ["streams --stream a,b,c", "gaps --stream a,b,c", "purge --stream a,b,c --yes"] {
        let ran = site.run(command);
        assert_eq!((ran.code, (ran.stdout + &ran.stderr).matches("data/2019").count()), (3, 1), "{command}");
    }
}

#[test]
fn a_client_cannot_begin_a_line_of_the_log() {
    let site = Site::new();
    let server = site.serve("");
    for body in ["[{\"value\": [\n\"FORGED\"]}]", r#"[{"value": 1, "x\nFORGED\u001b[2J": 2}]"#] {
        let (mut socket, mut reply) = (Plain::connect(server.listener("HTTP")), String::new());
        let head = "POST /api/v1/samples?stream=a HTTP/1.0\r\nContent-Type: application/json";
        socket.send(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes());
        socket.0.read_to_string(&mut reply).unwrap();
        assert!(reply.contains(" 400 "), "{reply}");
    }
    let log = server.stop();
    assert!(log.contains("FORGED") && !log.contains('\u{1b}'), "{log}");
    assert!(log.lines().all(|line| line.starts_with(|first: char| first.is_ascii_digit())), "{log}");
}

#[test]
fn a_file_name_cannot_begin_a_line_on_the_terminal() {
    let site = site_with(&["a"], &["2024-01-01"]);
    site.write("in/x\nFORGED\u{1b}[2J", [0, 1, 2]);
    assert_eq!(assert_tells(&site, "import in", 1, &[r"x\nFORGED\u{1b}[2J"]).stderr.lines().count(), 1);
    let file = site.files().remove(0);
    site.write(&format!("data/2024/x\nFORGED/{}", file.rsplit('/').next().unwrap()), "misplaced");
    assert!(site.run("verify").stdout.contains(r"x\nFORGED"));
}

#[test]
fn the_first_bad_rows_of_each_file_are_told_and_the_rest_counted() {
    let site = Site::new();
    let rows = |bad| format!("time,value\n{}{}", "2024-01-01,1\n".repeat(2 * bad), "never,2\n".repeat(bad));
    site.write("one.csv", rows(500));
    let ran = assert_tells(&site, "import one.csv", 3, &["one.csv: line 1002", "one.csv: 480 more skipped"]);
    assert!(ran.stdout.ends_with(" 500 skipped\n") && ran.stderr.matches("never").count() == 20, "{ran:?}");

    (0..60).for_each(|number| site.write(&format!("many/{number:02}.csv"), rows(21)));
    site.write("many/last.bin", [0, 1, 2]);
    let ran = assert_tells(&site, "import many --stream a", 3, &["other files: 210 more", "last.bin: the format"]);
    assert_eq!(ran.stderr.matches("never").count(), 1000);

    site.write("lines.txt", "no tab\n".repeat(500));
    let output = site.command("lines write").stdin(File::open(site.path("lines.txt")).unwrap()).output().unwrap();
    let told = String::from_utf8(output.stderr).unwrap();
    assert!(told.lines().count() == 21 && told.ends_with("500 lines skipped\n"), "{told}");
}
