use std::fs;

use crate::common::Site;
use crate::{import, rows};

const INDEX: &str = "data/2023/.riffstore-index";
const LOST: &str = "2023/XX/ONE/LHZ/XX.ONE..LHZ.2023.001.data";

fn three_days() -> Site {
    let site = Site::new();
    import(&site, "2023-01-01,1 2023-01-02,2 2023-01-03,3", "--stream XX.ONE..LHZ");
    site
}

#[track_caller]
fn assert_names_a_deleted_file(site: &Site) {
    fs::remove_file(site.path("data").join(LOST)).unwrap();
    let ran = site.run("verify");
    assert!(ran.code == 3 && ran.stdout.contains(LOST) && ran.stdout.contains("riffstore forget"), "{ran:?}");
}

#[test]
fn file_that_went_while_the_archive_was_closed_is_named_until_it_is_back_or_forgotten() {
    let site = three_days();
    let bytes = fs::read(site.path("data").join(LOST)).unwrap();
    assert_names_a_deleted_file(&site);
    site.write(&format!("data/{LOST}"), bytes);
    site.ok("verify");
    assert_names_a_deleted_file(&site);
    assert_ne!(site.run("forget data/2023/YY").code, 0);
    assert_eq!(site.ok(&format!("forget data/{LOST}")), "1 file no longer expected\n");
    assert_eq!(site.ok("verify"), "2 files, 2 records: no damage\n");
    assert_eq!(rows(&site, "XX.ONE..LHZ"), "2023-01-01,1 2023-01-03,3");
}

#[test]
fn index_that_is_lost_damaged_stale_or_foreign_is_rebuilt_without_a_false_alarm() {
    let other = Site::new();
    import(&other, "2023-05-01,1", "--stream other");
    let harms: [&dyn Fn(&Site); 4] = [
        &|site| fs::remove_file(site.path(INDEX)).unwrap(),
        &|site| site.write(INDEX, "not an index"),
        &|site| site.write(INDEX, fs::read(other.path(INDEX)).unwrap()),
        &|site| {
            let old = fs::read(site.path(INDEX)).unwrap();
            site.ok("purge --stream * --start 2023-01-03 --yes");
            import(site, "2023-01-05,5", "--stream XX.ONE..LHZ");
            site.write(INDEX, old);
        },
    ];
    for harm in harms {
        let site = three_days();
        harm(&site);
        assert_eq!(site.ok("verify"), "3 files, 3 records: no damage\n");
        assert_names_a_deleted_file(&site);
    }
}

#[test]
fn empty_mount_point_is_a_fault_and_a_year_that_was_shelved_is_none() {
    let site = three_days();
    site.ok("verify");
    fs::rename(site.path("data/2023"), site.path("2023")).unwrap();
    fs::create_dir(site.path("data/2023")).unwrap();
    let ran = site.run("verify");
    assert!(ran.code == 3 && ran.stdout.contains("mount"), "{ran:?}");
    fs::remove_dir(site.path("data/2023")).unwrap();
    site.ok("verify");
    fs::rename(site.path("2023"), site.path("data/2023")).unwrap();
    assert_eq!(site.ok("verify"), "3 files, 3 records: no damage\n");
}

#[test]
fn older_copy_of_a_file_does_not_pass_for_the_whole() {
    let site = Site::new();
    import(&site, "2023-01-01,1", "--stream flow");
    let old = site.files().remove(0);
    let bytes = fs::read(site.path("data").join(&old)).unwrap();
    import(&site, "2023-01-09,9", "--stream flow");
    site.ok("compact");
    site.files().iter().for_each(|file| fs::remove_file(site.path("data").join(file)).unwrap());
    site.write(&format!("data/{old}"), bytes);
    for _ in 0..2 {
        let ran = site.run("verify");
        assert!(ran.code == 3 && ran.stdout.contains("2023-01-02T00:00:00Z to 2023-01-10"), "{ran:?}");
    }
    site.ok("forget data/2023");
    site.ok("verify");
}
