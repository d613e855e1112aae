//! Imports a file that is no plain table: gzip, zstd, zip, Parquet, JSON, SAC or an export of InfluxDB.
#![no_main]

use riffstore::internals::transfer::import::{Collected, ImportOptions, import_bytes};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else { return };
    let options = ImportOptions {
        max_inflated_mib: Some(1),
        keep_text: choice & 1 != 0,
        precision: (choice & 2 != 0).then(|| "s".parse().unwrap()),
        ..ImportOptions::default()
    };
    let mut sink = Collected::default();
    import_bytes("log".as_ref(), bytes, &options, &mut sink).unwrap();
    assert_eq!(sink.bytes, bytes.len() as u64);
});
