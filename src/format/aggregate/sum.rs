//! A sum without rounding, which therefore does not depend on how its terms were grouped.

use smallvec::SmallVec;

/// So many terms are added side by side.
const LANES: usize = 4;
/// So many terms are split at a time. A sum of them needs [`HEADROOM_BITS`] more than a term.
const SPLIT_TERMS: usize = 1024;
const HEADROOM_BITS: i32 = 12;

/// The sum is that of its parts, taken exactly. They do not overlap, and the least comes first.
///
/// A sum of readings seldom has more than two, and then takes no allocation.
#[derive(Clone, Debug, Default)]
pub struct ExactSum(SmallVec<[f64; 2]>);

/// The rounded sum, and what rounding has taken from it.
#[inline]
fn two_sum(one: f64, other: f64) -> (f64, f64) {
    let sum = one + other;
    let taken = sum - one;
    (sum, (one - (sum - taken)) + (other - taken))
}

impl ExactSum {
    pub fn parts(&self) -> &[f64] {
        &self.0
    }

    /// False once it has overflowed.
    pub fn is_finite(&self) -> bool {
        self.0.iter().all(|part| part.is_finite())
    }

    pub fn add(&mut self, mut term: f64) {
        self.0.retain_mut(|part| {
            (term, *part) = two_sum(term, *part);
            part.is_finite() && *part != 0.0
        });
        self.0.extend((term != 0.0).then_some(term));
    }

    /// Adds finite terms, none of which is greater than `magnitude` or less than its negative.
    pub fn add_all<T: Copy + Into<f64>>(&mut self, terms: &[T], magnitude: f64) {
        for terms in terms.chunks(SPLIT_TERMS) {
            match split_sums(terms, magnitude) {
                Some(sums) => sums.into_iter().for_each(|sum| self.add(sum)),
                None => terms.iter().for_each(|term| self.add((*term).into())),
            }
        }
    }

    pub fn add_integer(&mut self, mut term: i128) {
        while term != 0 {
            let part = term as f64;
            self.add(part);
            term -= part as i128;
        }
    }

    /// The nearest float.
    pub fn rounded(&self) -> f64 {
        let mut parts = self.0.iter().rev().copied();
        let (mut sum, mut lost) = (parts.next().unwrap_or(0.0), 0.0);
        while lost == 0.0
            && let Some(part) = parts.next()
        {
            (sum, lost) = two_sum(sum, part);
        }
        // What seemed to lie halfway between two floats is nearer to the other one if the rest points there too.
        let other = sum + 2.0 * lost;
        let is_beyond = parts.next().is_some_and(|rest| (rest < 0.0) == (lost < 0.0));
        if is_beyond && other - sum == 2.0 * lost { other } else { sum }
    }

    /// The same sum in few parts, the greatest first. It must be finite.
    pub fn shortest_parts(&self) -> Vec<f64> {
        let mut rest = self.clone();
        let next =
            || Some(rest.rounded()).filter(|part| *part != 0.0 && part.is_finite()).inspect(|part| rest.add(-part));
        std::iter::from_fn(next).collect()
    }
}

/// Two floats that add up to `terms` exactly, unless those have bits over 80 places below `magnitude`.
///
/// Adding a large power of two and taking it away again rounds a term to a grid, on which no sum rounds. The same is done
/// with what is left, on a finer grid.
fn split_sums<T: Copy + Into<f64>>(terms: &[T], magnitude: f64) -> Option<[f64; 2]> {
    let power = f64::from_bits(magnitude.to_bits() & f64::INFINITY.to_bits());
    let coarse = power * 2_f64.powi(HEADROOM_BITS + 1);
    let fine = coarse * 2_f64.powi(HEADROOM_BITS - f64::MANTISSA_DIGITS.cast_signed());
    if magnitude != 0.0 && !fine.is_normal() {
        return None;
    }
    let (mut highs, mut lows, mut rests) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
    let mut split = |chunk: &[T]| {
        for (((highs, lows), rests), term) in highs.iter_mut().zip(&mut lows).zip(&mut rests).zip(chunk) {
            let term: f64 = (*term).into();
            let high = (term + coarse) - coarse;
            let low = ((term - high) + fine) - fine;
            (*highs, *lows, *rests) = (*highs + high, *lows + low, *rests + ((term - high) - low).abs());
        }
    };
    let (chunks, rest) = terms.as_chunks::<LANES>();
    chunks.iter().for_each(|chunk| split(chunk));
    split(rest);
    (rests == [0.0; LANES]).then(|| [lows, highs].map(|sums| sums.iter().sum()))
}

impl PartialEq for ExactSum {
    fn eq(&self, other: &Self) -> bool {
        let mut difference = self.clone();
        other.0.iter().for_each(|part| difference.add(-part));
        difference.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sum_of(terms: &[f64]) -> ExactSum {
        let mut sum = ExactSum::default();
        sum.add_all(terms, terms.iter().fold(0.0, |most, term| term.abs().max(most)));
        sum
    }

    #[test]
    fn small_terms_survive_among_large_ones_in_any_order() {
        assert_eq!(sum_of(&[1e300, 1e-300, 1.0, -1e300, -1.0]).parts(), [1e-300]);
        assert_eq!(sum_of(&[0.1, 0.2, 0.3]), sum_of(&[0.3, 0.2, 0.1]));
        assert_ne!(sum_of(&[0.1, 0.2]), sum_of(&[0.1 + 0.2]));
    }

    #[test]
    fn integer_beyond_a_float_is_kept_whole() {
        let mut sum = ExactSum::default();
        sum.add_integer((1 << 100) + 1);
        assert_eq!(sum.parts(), [1.0, 2_f64.powi(100)]);
    }

    #[test]
    fn overflow_is_noticed() {
        assert!(!sum_of(&[f64::MAX, f64::MAX, -f64::MAX]).is_finite());
    }

    #[test]
    fn a_tie_goes_to_the_side_of_the_smallest_part() {
        let large = 2_f64.powi(53);
        assert_eq!([1e-40, 0.0, -1e-40].map(|tiny| sum_of(&[large, 1.0, tiny]).rounded()), [large + 2.0, large, large]);
    }

    proptest! {
        /// An i128 holds these sums, and its conversion rounds to the nearest.
        #[test]
        fn sum_is_that_of_whole_numbers(
            terms in prop::collection::vec((-(1_i64 << 53)..1 << 53, 0..60_u32), 0..2500),
            spread in 1..60_u32,
            scale in -1000..900_i32,
        ) {
            let wholes = Vec::from_iter(terms.iter().map(|(digits, shift)| i128::from(*digits) << (shift % spread)));
            let (exact, scale) = (wholes.iter().sum::<i128>(), 2_f64.powi(scale));
            let sum = sum_of(&Vec::from_iter(wholes.iter().map(|whole| *whole as f64 * scale)));
            prop_assert_eq!(sum.shortest_parts().iter().map(|part| (part / scale) as i128).sum::<i128>(), exact);
            prop_assert_eq!(sum.rounded(), exact as f64 * scale);
        }
    }
}
