use riffstore::{Any, Error};

use super::*;

fn any(start: i64, end: i64, content: Vec<u8>) -> Result<Packet, Error> {
    Any::new("JPEG".parse().unwrap(), at(start), at(end), content).map(Packet::from)
}

#[test]
fn content_of_32_mib_is_kept_and_one_more_byte_is_refused() {
    let content: Vec<u8> = (0..=250).collect::<Vec<_>>().repeat(140_000);
    let largest = [any(0, SECOND, content[..32 << 20].into()).unwrap()];
    Store::with(&largest).check(|store| assert!(store.packets(Window::ALL) == largest));
    assert!(matches!(any(0, SECOND, content[..=32 << 20].into()), Err(Error::Invalid(_))));
}

#[test]
fn content_is_filed_by_its_start_and_found_from_every_day_it_covers() {
    let month = [any(-10 * DAY, 21 * DAY, vec![1, 2, 3]).unwrap()];
    let store = Store::with(&month).check(|store| {
        for day in -12..23 {
            let found = store.packets(window(day * DAY, day * DAY + 1));
            assert_eq!(found, if (-10..21).contains(&day) { &month[..] } else { &[] }, "day {day}");
        }
    });
    assert_eq!(store.site.files(), ["2020/XX/TEST/BHZ/XX.TEST..BHZ.2020.356.data"]);
}

#[test]
fn only_identical_content_is_dropped() {
    let packets = [vec![], vec![1], vec![2]].map(|content| any(0, 0, content).unwrap());
    Store::with(&packets).check(|store| {
        assert_eq!(store.put(packets[1].clone()).duplicate, 1);
        assert_eq!(store.packets(window(0, 1)), packets);
    });
}

#[test]
fn span_of_a_channel_reaches_the_end_of_a_long_record_in_an_earlier_file() {
    let packets = [(-40, -40), (-10, 21), (5, 6)].map(|(start, end)| any(start * DAY, end * DAY, vec![]).unwrap());
    Store::with(&packets).check(|store| {
        assert_eq!(store.archive.span(channel()).unwrap(), Some(window(-40 * DAY, 21 * DAY)));
    });
}
