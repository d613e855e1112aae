//! Decodes a group. Its items are in order, and come back when they are grouped again, plain or compressed.
#![no_main]

use bytes::Bytes;
use riffstore::Time;
use riffstore::internals::format::keyed::{self, Grouper};
use riffstore::internals::format::run::Packing;
use riffstore::internals::format::{Block, Format};
use riffstore::internals::model::{Item, MeterKey, Selection};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, payload)) = input.split_first() else { return };
    let payload = Bytes::copy_from_slice(payload);
    let newest = MeterKey { acq: MeterKey::cap_of(Time::MAX.plus_nanos(-1)), ..MeterKey::default() }.stamp();
    let Ok(summary) = keyed::summarize(&payload, newest) else { return };
    let Format::Keyed { scheme } = summary.format else { panic!("a group has the format {:?}", summary.format) };
    let group = Block { summary, payload };
    let items = keyed::decode(&group, &Selection::All).unwrap();
    assert!(items.is_sorted_by_key(|item| &item.key));
    assert_eq!(group.summary.keys.ends(), (&*items[0].key, &*items[items.len() - 1].key));

    let key = &items[usize::from(*choice) % items.len()].key;
    let (selection, of_key) = (Selection::Key(key.clone()), items.iter().filter(|item| item.key == key));
    assert!(group.summary.may_hold(&selection));
    assert!(keyed::decode(&group, &selection).unwrap().iter().eq(of_key));

    let mut grouper = Grouper::new(scheme, if choice % 2 == 0 { Packing::Plain } else { Packing::Compressed });
    let mut groups: Vec<Block> = items.iter().flat_map(|item| grouper.add(item.into())).collect();
    groups.extend(grouper.finish());
    let again: Vec<Item> = groups.iter().flat_map(|group| keyed::decode(group, &Selection::All).unwrap()).collect();
    assert_eq!(again, items);
});
