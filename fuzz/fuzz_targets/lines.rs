//! Cuts text into key-value lines. Where it was cut into reads makes no difference, and each line is stored as it came.
#![no_main]

use riffstore::internals::archive::ItemWrites;
use riffstore::internals::format::keyed;
use riffstore::internals::model::{Scheme, Selection};
use riffstore::internals::transfer::lines::{self, Fault, Line, Parsed, Splitter};

type Owned = (u64, Result<(Vec<u8>, Vec<u8>), Fault>);

fn split(text: &[u8], read_bytes: usize) -> Vec<Owned> {
    let (mut splitter, mut all) = (Splitter::default(), Vec::new());
    let mut keep = |number, line: Parsed| all.push((number, line.map(|(key, value)| (key.into(), value.into()))));
    text.chunks(read_bytes).for_each(|read| splitter.feed(read, &mut keep));
    splitter.finish(keep);
    all
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&cut, text)) = input.split_first() else { return };
    // Inputs are short, so some begin just below the longest line.
    let text = [&vec![b'k'; if cut % 16 == 7 { lines::MAX_LINE_BYTES - 20 } else { 0 }], text].concat();
    let whole = split(&text, usize::MAX);
    assert!(whole == split(&text, usize::from(cut) + 1));

    for (key, value) in whole.into_iter().filter_map(|(_, line)| line.ok()) {
        let mut writes = ItemWrites::default();
        lines::add(&mut writes, &key, &value);
        let (table, items) = writes.parts().next().unwrap();
        let groups = items.clone().into_groups(Scheme::Lines).unwrap();
        let item = keyed::decode(&groups[0], &Selection::All).unwrap().remove(0);
        let stored = Line::of(&item);
        assert!(stored.key.concat() == key && stored.value == value && lines::place_of(&key).0 == table);
    }
});
