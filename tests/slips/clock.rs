//! A clock that is wrong for a while.

use crate::scene::{BOILER, NOW, Scene, time};

/// How many whole days the stamp of a new write is after the start of the scene.
fn days_of_next_stamp(scene: &mut Scene) -> i64 {
    scene.put(BOILER, 2019, 3);
    (scene.archive().horizon().time().seconds() - time(NOW).seconds()) / 86_400
}

#[test]
fn write_under_a_clock_that_is_a_year_ahead_spoils_no_stamp() {
    for restart in [|_: &mut Scene| {}, Scene::restart, Scene::crash] {
        let mut scene = Scene::new();
        assert_eq!(days_of_next_stamp(&mut scene), 0);
        scene.set_clock_wrong_by(365);
        restart(&mut scene);
        assert_eq!(days_of_next_stamp(&mut scene), 0);
        let warning = "ok\nwarning: days that the clock is ahead of the reception stamps: 36";
        assert!(scene.get("/healthz").1.starts_with(warning));
        scene.set_clock_wrong_by(0);
        restart(&mut scene);
        scene.wait(3 * 86_400);
        assert_eq!((days_of_next_stamp(&mut scene), scene.get("/healthz").1), (3, "ok\n".into()));
    }
}

#[test]
fn clock_is_followed_after_a_long_pause_once_it_has_kept_on_or_is_trusted() {
    for is_trusted in [false, true] {
        let mut scene = Scene::new();
        days_of_next_stamp(&mut scene);
        scene.stop();
        scene.set_clock_wrong_by(100);
        scene.start();
        assert_eq!(days_of_next_stamp(&mut scene), 0);
        if is_trusted {
            scene.archive().trust_clock();
        } else {
            scene.stop();
            scene.set_clock_wrong_by(102);
            scene.start();
        }
        assert_eq!(days_of_next_stamp(&mut scene), if is_trusted { 100 } else { 102 });
    }
}

#[test]
fn server_that_was_idle_for_months_does_not_doubt_its_clock() {
    let mut scene = Scene::new();
    days_of_next_stamp(&mut scene);
    scene.wait(100 * 86_400);
    scene.crash();
    assert_eq!(days_of_next_stamp(&mut scene), 100);
}
