//! Walks, reads, checks and salvages a file. What `check` passes can be read, and so can all that is salvaged.
#![no_main]

use riffstore::Window;
use riffstore::internals::file::{Blocks, Contents, Lookup, Mapped, Source, Walker, check, read_meta};
use riffstore::internals::format::run;
use riffstore_fuzz::{checksums, half_repaired};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = half_repaired(input, checksums::archive_file);
    let _ = run::decode(&bytes);
    let file = Mapped::new("fuzz", bytes);
    Walker::new(&file).for_each(drop);
    let is_readable = read_meta(&file).is_ok_and(|meta| {
        Blocks::new(Lookup::new(file.clone(), meta.into(), Window::ALL))
            .all(|found| found.is_ok_and(|(_, block)| block.check().is_ok()))
    });
    assert!(is_readable || !check(&file).problems.is_empty());
    for entry in Contents::of(&file).map(|contents| contents.entries).unwrap_or_default() {
        file.block(entry).unwrap().check().unwrap();
    }
});
