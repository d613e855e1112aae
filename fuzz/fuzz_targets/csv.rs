//! Imports a text file, with a few of the flags that change how it is read.
#![no_main]

use riffstore::Rate;
use riffstore::internals::transfer::import::{Collected, Dst, ImportOptions, import_bytes};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, text)) = input.split_first() else { return };
    let options = ImportOptions {
        timezone: (choice & 1 != 0).then(|| "Europe/Berlin".parse().unwrap()),
        rate: (choice & 2 != 0).then(|| Rate::new(1, 1)),
        keep_text: choice & 8 != 0,
        dst: (choice & 16 != 0).then_some(Dst::InOrder),
        time_format: (choice & 32 != 0).then(|| "%Y-%j %H%M %Z".into()),
        header_line: (choice & 4 != 0).then_some(u64::from(choice >> 6)),
        ..ImportOptions::default()
    };
    import_bytes("log.csv".as_ref(), text, &options, &mut Collected::default()).unwrap();
});
