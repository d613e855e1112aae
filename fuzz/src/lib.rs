//! What the fuzz targets share. A target takes its choices from the first byte of its input.

pub mod checksums;
mod import_seeds;
pub mod seeds;
mod stream_seeds;
mod table_seeds;

/// The input after its first byte, with its checksums put right by `repair` if that byte is odd.
pub fn half_repaired(input: &[u8], repair: fn(&mut Vec<u8>)) -> Vec<u8> {
    let Some((choice, rest)) = input.split_first() else { return Vec::new() };
    let mut bytes = rest.to_vec();
    if choice % 2 == 1 {
        repair(&mut bytes);
    }
    bytes
}
