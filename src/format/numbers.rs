//! Columns of numbers, each a file in the standalone format of pco.

use std::cell::Cell;

use pco::data_types::{Number, NumberType};
use pco::errors::PcoError;
use pco::{ChunkConfig, DecompressorScratch, FULL_BATCH_N, standalone, wrapped};

use super::Decoded;
use crate::model::Malformed;

/// In the place of a chunk's type.
const END: u8 = 0;

thread_local! {
    /// pco's standalone reader allocates this for each column, with an alignment. glibc does not give such a block out
    /// again once a small one has settled beside it, so every file that was read would cost 12 KiB for good.
    static SCRATCH: Cell<Option<DecompressorScratch>> = const { Cell::new(None) };
}

/// The compressed form of `numbers`, if it is smaller than `to_beat` bytes.
pub(super) fn compress<T: Number>(numbers: &[T], config: &ChunkConfig, to_beat: usize) -> Option<Vec<u8>> {
    standalone::simple_compress(numbers, config).ok().filter(|bytes| bytes.len() < to_beat)
}

/// The first `wanted` of `count` numbers.
pub(super) fn decompress<T: Number>(bytes: &[u8], count: usize, wanted: usize) -> Decoded<Vec<T>> {
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let numbers = read_chunks(bytes, count, wanted, &mut scratch)?;
    SCRATCH.set(Some(scratch));
    Ok(numbers)
}

/// A chunk is its type, a 24-bit count less one, and then a chunk of the wrapped format with one page.
fn read_chunks<T: Number>(
    bytes: &[u8],
    count: usize,
    wanted: usize,
    scratch: &mut DecompressorScratch,
) -> Decoded<Vec<T>> {
    let (header, mut rest) = standalone::FileDecompressor::new(bytes).map_err(undecodable)?;
    let version = [header.format_version().major, header.format_version().minor];
    let (file, _) = wrapped::FileDecompressor::new(version.as_slice()).map_err(undecodable)?;
    let (own_type, mut numbers) = (NumberType::new::<T>() as u8, Vec::new());
    while numbers.len() < wanted || wanted == count {
        let (len, body) = match *rest {
            [END, ..] if numbers.len() == count => break,
            [kind, low, middle, high, ref body @ ..] if kind == own_type => {
                (u32::from_le_bytes([low, middle, high, 0]) as usize + 1, body)
            }
            _ => return Err(Malformed::new("a compressed column is too short, or of another type")),
        };
        let done = numbers.len();
        if len > count - done {
            return Err(Malformed::new("a compressed column is too long"));
        }
        let (chunk, body) = file.chunk_decompressor::<T, _>(body).map_err(undecodable)?;
        let mut page = chunk.page_decompressor_with_scratch(body, len, scratch).map_err(undecodable)?;
        numbers.resize(done + len.min((wanted - done).next_multiple_of(FULL_BATCH_N)), T::default());
        page.read(numbers.split_at_mut(done).1).map_err(undecodable)?;
        rest = page.into_src();
    }
    numbers.truncate(wanted);
    Ok(numbers)
}

fn undecodable(error: PcoError) -> Malformed {
    Malformed::new(format!("a compressed column does not decode: {error}"))
}

#[cfg(test)]
mod tests {
    use pco::PagingSpec;
    use proptest::prelude::*;

    use super::*;

    fn in_chunks_of<T: Number>(numbers: &[T], most: usize) -> Vec<u8> {
        let config = ChunkConfig::default().with_paging_spec(PagingSpec::EqualPagesUpTo(most));
        compress(numbers, &config, usize::MAX).unwrap()
    }

    /// A new pco may write what released readers do not know. That needs a new format version, and a line in `formats/`.
    #[test]
    fn columns_are_written_in_version_4_1_of_the_format_of_pco() {
        let bytes = in_chunks_of(&[1_i64, 2, 3], 3);
        let (header, _) = standalone::FileDecompressor::new(bytes.as_slice()).unwrap();
        let version = header.format_version();
        assert_eq!((&bytes[..5], version.major, version.minor), (&b"pco!\x03"[..], 4, 1));
    }

    #[test]
    fn column_of_another_length_or_type_or_cut_anywhere_is_refused() {
        let numbers: Vec<i32> = (0..600).map(|number| number * number % 97).collect();
        let bytes = in_chunks_of(&numbers, 300);
        for count in [0, 300, 599, 601] {
            assert!(decompress::<i32>(&bytes, count, count).is_err(), "{count}");
        }
        assert!(decompress::<f32>(&bytes, 600, 600).is_err());
        for len in 0..bytes.len() {
            assert!(decompress::<i32>(&bytes[..len], 600, 600).is_err(), "{len}");
        }
        assert_eq!(decompress::<i32>(&bytes, 600, 600).unwrap(), numbers);
    }

    proptest! {
        /// The columns share the scratch space, and differ in width and in how they are coded.
        #[test]
        fn any_front_comes_back_from_any_chunks_after_any_other_column(
            columns in prop::collection::vec((1..700_usize, 0..40_u32, 100..800_usize, 0..900_usize, any::<u64>()), 1..4),
        ) {
            for (count, bits, chunk_len, wanted, seed) in columns {
                let (mut random, wanted) = (fastrand::Rng::with_seed(seed), wanted.min(count));
                let wide: Vec<i64> = (0..count).map(|_| random.i64(0..1 << bits) << random.u8(..2)).collect();
                let narrow: Vec<i32> = wide.iter().map(|number| *number as i32).collect();
                prop_assert_eq!(decompress::<i64>(&in_chunks_of(&wide, chunk_len), count, wanted).unwrap(), &wide[..wanted]);
                prop_assert_eq!(decompress::<i32>(&in_chunks_of(&narrow, chunk_len), count, wanted).unwrap(), &narrow[..wanted]);
            }
        }
    }
}
