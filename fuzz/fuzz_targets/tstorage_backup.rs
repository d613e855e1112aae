//! Imports a TStorage backup. What it gives is exported again, and must come back the same.
#![no_main]

use riffstore::internals::model::MeterKey;
use riffstore::internals::transfer::export::{MeterExporter, MeterFormat};
use riffstore::internals::transfer::import::{Collected, ImportOptions, import_bytes};

fn import(bytes: &[u8]) -> Collected {
    let mut sink = Collected::default();
    import_bytes("backup".as_ref(), bytes, &ImportOptions::default(), &mut sink).unwrap();
    sink
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let found =
        import(&riffstore_fuzz::half_repaired(input, |bytes| riffstore_fuzz::checksums::tstorage_backup(bytes))).items;
    let mut again = Vec::new();
    let mut exporter = MeterExporter::new(&mut again, MeterFormat::Backup, MeterKey::MIN, MeterKey::MAX).unwrap();
    for (_, item) in &found {
        let (key, payload) = MeterKey::record(item.clone()).unwrap();
        exporter.write(&key, &payload).unwrap();
    }
    exporter.finish().unwrap();
    let again = import(&again);
    assert!(again.items == found && again.skipped.is_empty());
});
