//! Files and years that another program deletes, restores or moves in while the archive is open.

use std::fs;

use riffstore::internals::disk::Call;
use riffstore::{Pattern, Window};

use crate::scene::{BOILER, Ban, STREAMS, Scene, copy_tree, flip_last_byte, stream, year};

/// Every file has been read, so its descriptor and its META are cached. None has a safety link.
fn filed() -> Scene {
    let mut scene = Scene::new();
    scene.put_all(2019, &[3]);
    scene.restart();
    scene.assert_whole(2019);
    scene
}

#[test]
fn deleted_file_is_named_by_verify_and_stored_again_by_an_import() {
    let scene = filed();
    for name in &STREAMS[..4] {
        let (file, value) = (scene.files_of(name, 2019).remove(0), scene.model[&(*name, 2019)][0]);
        fs::remove_file(&file).unwrap();
        let findings = scene.archive().verify().unwrap().findings;
        assert_eq!(Vec::from_iter(findings.iter().map(|finding| &finding.path)), [&file]);
        assert_eq!(scene.get("/healthz").1, "ok\nwarning: damaged or missing files: 1\n");
        assert_eq!(scene.archive().import(&stream(name), vec![Scene::packet(name, 2019, 3, value)]).unwrap().stored, 1);
        scene.assert_whole(2019);
        assert_eq!(scene.archive().repair().unwrap().findings.len(), 1);
    }
    assert_eq!(scene.archive().verify().unwrap().findings, []);
    scene.assert_whole(2019);
}

#[test]
fn file_that_is_put_back_overwrites_no_later_record() {
    let mut scene = filed();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    STREAMS.into_iter().for_each(|name| fs::remove_file(&scene.files_of(name, 2019)[0]).unwrap());
    for restart in [Scene::crash, Scene::restart] {
        scene.put_all(2019, &[3]);
        assert!(scene.archive().flush().unwrap_err().to_string().contains("put it back"));
        restart(&mut scene);
    }
    copy_tree(&scene.site.path("backup"), &scene.data("2019"));
    scene.wait(6);
    scene.assert_whole(2019);
    assert_eq!(scene.get("/healthz").1, "ok\n");
}

#[test]
fn no_neighbour_grows_over_a_file_that_may_be_put_back() {
    let mut scene = Scene::new();
    for day in [5, 2] {
        scene.put(BOILER, 2019, day);
        scene.archive().flush().unwrap();
    }
    let file = scene.files_of(BOILER, 2019).remove(1);
    fs::rename(&file, scene.site.path("aside")).unwrap();
    scene.wait(1);
    scene.put(BOILER, 2019, 8);
    scene.archive().compact().unwrap();
    fs::rename(scene.site.path("aside"), &file).unwrap();
    scene.wait(1);
    scene.assert_whole(2019);
}

#[test]
fn year_that_is_copied_back_slowly_overwrites_no_later_record() {
    for is_restarted in [false, true] {
        let mut scene = filed();
        fs::rename(scene.data("2019"), scene.site.path("shelf")).unwrap();
        scene.put_all(2019, &[3]);
        scene.archive().flush().unwrap_err();
        fs::create_dir(scene.data("2019")).unwrap();
        for day in [3, 4] {
            scene.wait(100);
            if is_restarted {
                scene.crash();
            }
            scene.put_all(2019, &[day]);
            assert!(scene.archive().flush().unwrap_err().to_string().contains("may still be being copied"));
        }
        copy_tree(&scene.site.path("shelf"), &scene.data("2019"));
        scene.wait(6);
        scene.assert_whole(2019);
        (0..2).for_each(|_| scene.wait(301));
        assert_eq!(scene.get("/healthz").1, "ok\n");
        scene.assert_whole(2019);
    }
}

#[test]
fn record_is_no_duplicate_of_one_in_a_deleted_file() {
    let scene = filed();
    for name in &STREAMS[1..4] {
        fs::remove_file(&scene.files_of(name, 2019)[0]).unwrap();
        let packet = Scene::packet(name, 2019, 3, scene.model[&(*name, 2019)][0]);
        assert_eq!(scene.archive().put(&stream(name), packet).unwrap().stored, 1, "{name}");
    }
    scene.assert_whole(2019);
}

#[test]
fn older_copy_that_is_restored_is_served_and_appended_to_as_it_is() {
    let mut scene = filed();
    let older = scene.model.clone();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    scene.put_all(2019, &[3]);
    scene.archive().compact().unwrap();
    scene.restart();
    scene.assert_whole(2019);
    copy_tree(&scene.site.path("backup"), &scene.data("2019"));
    scene.model = older;
    scene.put_all(2019, &[3, 4]);
    scene.archive().flush().unwrap();
    for _ in 0..2 {
        assert_eq!(scene.archive().verify().unwrap().findings, []);
        scene.assert_whole(2019);
        scene.restart();
    }
}

#[test]
fn damaged_copy_that_is_restored_fails_verify_and_stays_known_across_a_restart() {
    let mut scene = filed();
    let file = scene.files_of(BOILER, 2019).remove(0);
    ["sound", "damaged"].into_iter().for_each(|name| copy_tree(file.parent().unwrap(), &scene.site.path(name)));
    flip_last_byte(&scene.site.path("damaged").join(file.file_name().unwrap()));
    copy_tree(&scene.site.path("damaged"), file.parent().unwrap());
    assert_eq!(scene.archive().verify().unwrap().findings.len(), 1);
    scene.restart();
    assert!(scene.get("/metrics").1.contains("\nriffstore_damaged_files 1\n"));
    copy_tree(&scene.site.path("sound"), file.parent().unwrap());
    scene.assert_whole(2019);
    assert_eq!(scene.get("/healthz").1, "ok\n");
}

#[test]
fn year_that_is_moved_in_is_read_listed_and_purged_at_once() {
    let (mut other, mut scene) = (filed(), Scene::new());
    other.stop();
    scene.put(BOILER, 2020, 3);
    assert_eq!(scene.archive().channels(Window::ALL).unwrap(), []);
    assert!(scene.get("/api/v1/streams").1.contains(r#""total":1"#));
    fs::rename(other.data("2019"), scene.data("2019")).unwrap();
    scene.model.append(&mut other.model);
    scene.assert_whole(2019);
    assert_eq!(scene.archive().channels(Window::ALL).unwrap().len(), 2);
    assert!(scene.get("/api/v1/streams").1.contains(r#""total":5"#));
    assert_eq!(scene.archive().purge(&Pattern::all(), year(2019)).unwrap().records, 5);
}

#[test]
fn year_that_is_copied_in_slowly_is_listed_in_the_end() {
    let (other, scene) = (filed(), Scene::new());
    for (station, channels) in [("2019/XX/RAW", 1), ("2019/XX/SEED", 2)] {
        copy_tree(&other.data(station), &scene.data(station));
        scene.wait(6);
        assert_eq!(scene.archive().channels(Window::ALL).unwrap().len(), channels);
    }
}

#[test]
fn year_that_was_moved_into_a_directory_of_its_own_name_is_named_by_verify() {
    let scene = filed();
    copy_tree(&scene.data("2019"), &scene.site.path("backup"));
    fs::rename(scene.site.path("backup"), scene.data("2019/2019")).unwrap();
    let findings = scene.archive().verify().unwrap().findings;
    assert!(findings.len() == 5 && findings.iter().all(|finding| finding.problem.contains("wrong directory")));
}

#[test]
fn file_of_the_ruby_store_is_named_as_such_and_left_alone() {
    let (scene, name) = (filed(), "data/2012/b7/31/b731a7d0-774b-012f-582a-482a14096e91_003_003");
    let bytes = [1_325_548_800, 1_325_548_800, 1_325_548_800, 7_f32.to_bits()].map(u32::to_le_bytes).concat();
    scene.site.write(name, &bytes);
    for report in [scene.archive().verify().unwrap(), scene.archive().repair().unwrap()] {
        assert!(report.changed == 0 && report.findings[0].problem.contains("Ruby store"), "{report:?}");
    }
    assert_eq!(fs::read(scene.site.path(name)).unwrap(), bytes);
}

#[test]
fn file_that_cannot_be_removed_leaves_the_others_of_a_purge_counted() {
    let scene = filed();
    let file = scene.files_of(BOILER, 2019).remove(0);
    scene.ban(file.strip_prefix(scene.data("")).unwrap().to_str().unwrap(), Ban::Only(Call::Remove));
    let report = scene.archive().purge(&Pattern::all(), Window::ALL).unwrap();
    assert_eq!((report.changed, report.records, report.findings.len()), (4, 4, 1));
}
