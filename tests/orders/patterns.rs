//! A pattern deletes only what it means in every reading.

use riffstore::{Archive, Error, Pattern, Window};

use crate::{assert_tells, listed, offline_and_served, site_with};

const DAY: &[&str] = &["2024-01-01"];
const METERS: &str = "meter.gas,meter.water,meter.power";

#[test]
fn a_name_that_exists_selects_only_itself_and_an_escape_never_selects_its_parts() {
    offline_and_served(&["cpu", "cpu,host=a", "cpu,host=b", "host=b", "t*", "tx"], DAY, |site| {
        assert_eq!(listed(site, "--stream cpu,host=a"), ["cpu,host=a"]);
        assert_eq!(site.ok("export --stream cpu,host=a"), "time,value\n2024-01-01T00:00:00Z,1\n");
        assert_tells(site, "purge --stream cpu,host=* --yes", 1, &["nothing is deleted", r"write \,"]);
        for pattern in ["cpu,host=a", r"cpu\,host=*", "t*"] {
            assert_eq!(site.ok(&format!("purge --stream {pattern} --yes")), "deleted 1 record\n");
        }
        assert_tells(site, r"purge --stream cpu\,host=b --yes", 1, &["no stream matches"]);
        assert_eq!(listed(site, ""), ["cpu", "host=b", "tx"]);
    });
}

#[test]
fn every_command_tells_the_part_of_a_list_that_matches_nothing() {
    offline_and_served(&["a", "IU.A.00.BHZ"], DAY, |site| {
        for command in ["streams", "gaps", "export", "purge --dry-run", "purge --yes"] {
            assert_tells(site, &format!("{command} --stream a,typo"), 0, &["matches no stream: \"typo\""]);
        }
        assert_tells(site, "streams --stream IU.A.00,20.BHZ", 0, &["matches no stream: \"20\""]);
    });
}

#[test]
fn a_list_with_three_dots_selects_its_names_and_deletes_nothing_if_it_also_lists_codes() {
    let streams = ["II.A.00.BHZ", "IU.A.00.BHZ", "meter.gas", "meter.gas.water.power", "meter.water"];
    offline_and_served(&streams, DAY, |site| {
        assert_eq!(listed(site, &format!("--stream {METERS}")), streams[2..]);
        for flag in ["--yes", "--dry-run"] {
            assert_tells(site, &format!("purge --stream {METERS} {flag}"), 1, &["nothing is deleted", "three dots"]);
            assert_tells(site, &format!("purge --stream I*,IU.A.00.BHZ,meter* {flag}"), 1, &["three dots"]);
        }
        assert_eq!(listed(site, ""), streams);
        site.ok("purge --stream meter.gas.water.power --yes");
        assert_eq!(site.ok(&format!("purge --stream {METERS} --yes")), "deleted 2 records\n");
        assert_eq!(site.ok("purge --stream II,IU.A.00.BHZ --yes"), "deleted 2 records\n");
    });
}

#[test]
fn the_library_selects_and_refuses_in_the_same_way() {
    let site = site_with(&["*", "cpu", "cpu,host=a", "meter.gas", "meter.gas.water.power"], DAY);
    let archive = Archive::open(site.path("data")).unwrap();
    let purge = |pattern: &str| archive.purge(&pattern.parse().unwrap(), Window::ALL).map(|report| report.records);
    assert!(matches!([purge(METERS), purge("*")], [Err(Error::Invalid(_)), Err(Error::Invalid(_))]));
    assert_eq!(purge("cpu,host=a").unwrap(), 1);
    assert_eq!(archive.streams(&"*".parse().unwrap()).unwrap().len(), 4);
    assert_eq!(archive.purge(&Pattern::all(), Window::ALL).unwrap().records, 4);
}

#[test]
fn hidden_streams_stay_closed_and_have_no_part_in_a_refusal() {
    let site = site_with(&["meter.gas", "meter.gas.water.power", r"plant\a", "plant*"], DAY);
    let server = site.serve_with(
        r"open_loopback = false
        access = [{ allow = ['admin'], streams = 'meter.gas', from = ['127.0.0.0/8'] },
            { allow = ['read'], streams = ['meter.*.*.*', 'plant\*'], from = ['192.0.2.1'] }]",
    );
    let remote = format!("--server {}", server.address);
    assert_eq!(listed(&site, &remote), ["meter.gas", "plant*"]);
    let ran = site.run(&format!("purge --stream {METERS} --yes {remote}"));
    assert!(ran.stdout == "deleted 1 record\n" && !ran.stderr.contains("gas.water"), "{ran:?}");
    assert_eq!(listed(&site, ""), ["meter.gas.water.power", "plant*", r"plant\a"]);
}
