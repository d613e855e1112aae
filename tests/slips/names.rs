//! No loss of a file, a name or an index opens a stream that is restricted by its name.

use std::fs;
use std::path::PathBuf;

use crate::common::plain::{FAILED, get_request};
use crate::common::{Served, Site, files_under};
use crate::scene::{flip_last_byte, stream};

const CONFIG: &str = r#"
open_loopback = false
access = [
    { allow = ["read"], streams = "secret/*", from = ["192.0.2.1"] },
    { allow = ["write"], from = ["127.0.0.1"] },
]
"#;
/// Of version 5, like those that stand for names, but it has none.
const NAMELESS: &str = "00000000-0000-5000-8000-000000000001";
const IN_2019: u32 = 1_546_560_000;
const IN_2020: u32 = 1_578_096_000;

fn secret() -> String {
    stream("secret/flow").id().to_string()
}

/// Only the file of 2019 holds the name: that of 2020 is older.
fn named_in_one_file() -> Site {
    let site = Site::new();
    let server = site.serve("");
    [&secret(), NAMELESS].into_iter().for_each(|uuid| server.connect().put(uuid, &[(IN_2020, 1)]));
    server.stop();
    site.write("flow.csv", format!("time,value\n{IN_2019},2\n"));
    site.ok("import flow.csv --stream secret/flow");
    site
}

fn named_file(site: &Site) -> PathBuf {
    files_under(&site.path("data/2019")).remove(0)
}

fn is_open(server: &Served, uuid: &str) -> bool {
    let mut client = server.connect();
    client.send(&get_request(uuid, IN_2020, IN_2020 + 1));
    let is_served = client.read_u32() != FAILED;
    let listed = server.client().streams(&riffstore::Pattern::all()).unwrap();
    assert_eq!(listed.iter().any(|info| info.stream.id().to_string() == uuid), is_served);
    let search = server.http_get("/api/v1/streams").1;
    assert_eq!(search.contains(uuid) || search.contains("secret"), is_served, "{search}");
    is_served
}

#[track_caller]
fn assert_stays_closed(site: &Site) {
    let server = site.serve_with(CONFIG);
    server.connect().put(&secret(), &[(IN_2020 + 400 * 86_400, 3)]);
    assert_eq!((is_open(&server, &secret()), is_open(&server, NAMELESS)), (false, true));
    assert!(site.ok("streams").contains("secret/flow"));
}

#[test]
fn name_outlives_the_files_that_held_it() {
    let slips: [fn(&Site); 4] = [
        |site| _ = site.ok("purge --stream secret/flow --end 2020-01-01 --yes"),
        |site| fs::rename(site.path("data/2019"), site.path("shelf")).unwrap(),
        |site| {
            fs::write(named_file(site), vec![0; 300]).unwrap();
            assert_eq!(site.run("repair").code, 3);
        },
        |site| {
            // The list is made anew from the files, as for an archive of the first release.
            fs::remove_dir_all(site.path("data/.riffstore")).unwrap();
            site.ok("purge --stream secret/* --yes");
            site.serve("").connect().put(&secret(), &[(IN_2020, 1)]);
        },
    ];
    for slip in slips {
        let site = named_in_one_file();
        slip(&site);
        assert_stays_closed(&site);
    }
}

#[test]
fn file_with_a_cut_tail_is_listed_by_the_name_in_its_first_chunk() {
    let site = named_in_one_file();
    fs::remove_dir_all(site.path("data/.riffstore")).unwrap();
    let bytes = fs::read(named_file(&site)).unwrap();
    fs::write(named_file(&site), &bytes[..bytes.len() - 40]).unwrap();
    let ran = site.run("streams");
    assert!(ran.code == 3 && ran.stdout.contains("secret/flow"), "{ran:?}");
}

#[test]
fn name_that_damage_destroyed_before_it_was_listed_leaves_its_stream_closed() {
    let site = named_in_one_file();
    fs::remove_dir_all(site.path("data/.riffstore")).unwrap();
    fs::write(named_file(&site), vec![0; 300]).unwrap();
    assert_eq!(site.run("repair").code, 3);
    let server = site.serve_with(CONFIG);
    assert_eq!((is_open(&server, &secret()), is_open(&server, NAMELESS)), (false, true));
}

#[test]
fn loss_of_a_list_of_names_closes_every_stream_that_may_have_been_on_it() {
    for (list, is_deleted) in [("names", true), ("recent-names", true), ("recent-names", false)] {
        let site = named_in_one_file();
        site.ok("purge --stream secret/flow --end 2020-01-01 --yes");
        let path = site.path("data/.riffstore").join(list);
        if is_deleted {
            fs::remove_file(path).unwrap()
        } else {
            flip_last_byte(&path)
        }
        for command in ["verify", "repair"] {
            let server = site.serve_with(CONFIG);
            assert_eq!((is_open(&server, &secret()), is_open(&server, NAMELESS)), (false, false), "{list}");
            assert_eq!(site.run(command).code, 3);
        }
        assert!(!is_open(&site.serve_with(CONFIG), &secret()));
        site.ok("import flow.csv --stream secret/flow");
        assert!(site.run("streams").stdout.contains("secret/flow"));
    }
}

#[test]
fn purge_that_is_run_again_does_not_take_the_name_for_a_list() {
    let site = Site::new();
    site.write("flow.csv", format!("time,value\n{IN_2019},2\n"));
    ["cpu", "cpu,host=a"].into_iter().for_each(|name| _ = site.ok(&format!("import flow.csv --stream {name}")));
    site.ok("purge --stream cpu,host=a --yes");
    let ran = site.run("purge --stream cpu,host=a --yes");
    assert!(ran.code == 1 && ran.stderr.contains("has no data now") && site.files().len() == 1, "{ran:?}");
}
