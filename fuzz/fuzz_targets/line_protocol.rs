//! Reads line protocol, whole and in pieces, which must make no difference. What is taken must name a series.
#![no_main]

use riffstore::internals::model::Series;
use riffstore::internals::transfer::line_protocol::{Gatherer, Line, Precision, Splitter};
use riffstore::{Points, Stream, Time};

fn read(text: &[u8], piece_bytes: usize, precision: Precision) -> (Vec<(Stream, Points)>, Vec<String>) {
    let (mut splitter, mut gatherer) = (Splitter::default(), Gatherer::new("d", precision, Time::default()));
    let mut refusals = Vec::new();
    let mut add = |line: Line| refusals.extend(gatherer.add(&line).err().map(|problem| line.explain(problem)));
    for mut piece in text.chunks(piece_bytes) {
        while let Some(line) = splitter.next_line(&mut piece) {
            add(line);
        }
    }
    splitter.last_line().map(add);
    (gatherer.take(), refusals)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, text)) = input.split_first() else { return };
    let precision = [Precision::Nanoseconds, Precision::Hours, Precision::Auto][usize::from(choice) % 3];
    let whole = read(text, usize::MAX, precision);
    assert_eq!(read(text, usize::from(choice) + 1, precision), whole);
    assert!(whole.1.iter().all(|message| !message.contains(char::is_control)));
    for (stream, _) in whole.0 {
        let name = stream.label().unwrap();
        assert_eq!(Series::parse(name).unwrap().to_string(), name);
    }
});
