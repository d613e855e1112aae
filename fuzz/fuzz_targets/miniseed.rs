//! Scans a stream that arrives in pieces, decodes its records, and converts them to both versions.
#![no_main]

use bytes::Bytes;
use riffstore::MiniSeed;
use riffstore::internals::format::Columns;
use riffstore::internals::mseed::{Packer, Scanned, Scanner, Target};
use riffstore_fuzz::{checksums, half_repaired};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (bytes, mut scanner, mut found) =
        (half_repaired(input, |bytes| checksums::miniseed(bytes)), Scanner::default(), Vec::new());
    let _ = MiniSeed::parse(bytes.clone()).map(|record| record.decode());
    for piece in bytes.chunks(input.first().map_or(1, |choice| 1 + 16 * usize::from(*choice))) {
        scanner.push(Bytes::copy_from_slice(piece));
        found.extend(&mut scanner);
    }
    scanner.finish();
    for scanned in found.into_iter().chain(scanner) {
        let Scanned::Record { record, .. } = scanned else { continue };
        let _ = Columns::of(record.clone().into()).map(|columns| columns.iter().last());
        for target in [Target::VERSION_3, Target::version2_exactly(256).unwrap()] {
            let (mut packer, mut converted) = (Packer::new(record.channel(), target), Vec::new());
            let _ = packer.push(&record.clone().into(), &mut converted).and_then(|()| packer.flush(&mut converted));
            converted.iter().for_each(|record| drop(MiniSeed::parse(record.bytes().to_vec()).unwrap()));
        }
    }
});
