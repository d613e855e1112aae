use bytes::Bytes;
use proptest::prelude::*;

use super::*;
use crate::format::Block;
use crate::format::run::Packing;
use crate::model::{MeterKey, NANOS_PER_DAY, Selection, Stamp};

fn grouped(scheme: Scheme, packing: Packing, items: &[Item]) -> Vec<Block> {
    let mut grouper = Grouper::new(scheme, packing);
    let mut groups: Vec<Block> = items.iter().filter_map(|item| grouper.add(item.into())).collect();
    groups.extend(grouper.finish());
    groups
}

fn item(key: &[u8], stamp: i64, value: &[u8]) -> Item {
    Item { key: Bytes::copy_from_slice(key), stamp: Stamp(stamp), value: Some(Bytes::copy_from_slice(value)) }
}

#[test]
fn a_group_has_the_bytes_of_the_specification() {
    let [group] =
        grouped(Scheme::Lines, Packing::Plain, &[item(b"ab", 5, b"x"), item(b"ac", 3, b"")]).try_into().unwrap();
    let expected = [&[2, 0, 2, 2, 6, 4][..], &[0, 2, 2, 1], &[1, 1, 1, 0], b"abc", b"x"].concat();
    assert_eq!(group.payload, expected);
    assert_eq!((group.summary.keys.ends(), group.summary.stamp), ((&b"ab"[..], &b"ac"[..]), Stamp(5)));
}

proptest! {
    #[test]
    fn items_come_back_from_their_groups(
        mut items in prop::collection::vec((prop::collection::vec(0..3_u8, 0..6), any::<i64>(), 0..3000_usize), 1..60),
        is_compressed: bool,
    ) {
        items.sort_by(|left, right| left.0.cmp(&right.0));
        let items: Vec<Item> = items.iter().map(|(key, stamp, len)| item(key, *stamp, &vec![*len as u8; *len])).collect();
        let groups = grouped(Scheme::Lines, if is_compressed { Packing::Compressed } else { Packing::Plain }, &items);
        let read = |selection| groups.iter().flat_map(|group| decode(group, &selection).unwrap()).collect::<Vec<_>>();
        prop_assert_eq!(&read(Selection::All), &items);
        let key = items[0].key.clone();
        prop_assert_eq!(read(Selection::Key(key.clone())), items.iter().filter(|item| item.key == key).cloned().collect::<Vec<_>>());
    }

    #[test]
    fn a_changed_group_is_refused_or_still_in_order(position: prop::sample::Index, byte: u8, is_compressed: bool) {
        let items: Vec<Item> = (0..40).map(|number| item(format!("key{number:02}").as_bytes(), number, b"value")).collect();
        let group = &grouped(Scheme::Lines, if is_compressed { Packing::Compressed } else { Packing::Plain }, &items)[0];
        let mut payload = group.payload.to_vec();
        *position.get_mut(&mut payload) = byte;
        if let Ok(items) = decode(&Block { summary: group.summary.clone(), payload: payload.into() }, &Selection::All) {
            prop_assert!(items.len() == 40 && items.is_sorted_by_key(|item| item.key.clone()));
        }
    }
}

#[test]
fn a_write_is_sorted_stably_and_cut_at_midnight() {
    let mut unsorted = Unsorted::default();
    for (mid, cap, value) in [(2, NANOS_PER_DAY, b"d"), (2, 0, b"b"), (1, 5, b"a"), (2, 0, b"c")] {
        let key = MeterKey { mid, cap, ..MeterKey::default() }.item_key();
        unsorted.push(NewItem { key: &key, stamp: None, value: Some(value) });
    }
    let values = |group: &Block| {
        decode(group, &Selection::All).unwrap().iter().map(|item| item.value.as_ref().unwrap()[0]).collect()
    };
    let groups: Vec<Vec<u8>> = unsorted.into_groups(Scheme::TStorage).unwrap().iter().map(values).collect();
    assert_eq!(groups, [&b"abc"[..], b"d"]);
}

#[test]
fn items_that_break_their_scheme_are_refused() {
    let sound = NewItem { key: b"key", stamp: None, value: Some(b"") };
    let large = vec![0; Item::MAX_VALUE_BYTES + 1];
    for (scheme, item) in [
        (Scheme::TStorage, sound),
        (Scheme::Lines, NewItem { key: &[0; 65], ..sound }),
        (Scheme::Lines, NewItem { value: None, ..sound }),
        (Scheme::Lines, NewItem { stamp: Some(Stamp(1)), ..sound }),
        (Scheme::Blobs, NewItem { value: Some(&large), ..sound }),
    ] {
        let mut unsorted = Unsorted::default();
        unsorted.push(item);
        assert!(unsorted.into_groups(scheme).is_err(), "{scheme:?} {:?}", item.key);
    }
}

#[test]
fn a_large_body_holds_one_item() {
    // 128 KiB, plus 1, as a varint.
    let large_head = [0, 0, 0x81, 0x80, 0x08];
    let summary = |heads: &[&[u8]]| {
        let payload = [&[2, 0, heads.len() as u8, 0], &*heads.concat(), &vec![0; 128 << 10]].concat();
        summarize(&payload.into(), Stamp(1))
    };
    assert!(summary(&[&large_head]).is_ok() && summary(&[&large_head, &[0, 0, 1]]).is_err());
}
