//! A sum without rounding, which therefore does not depend on how its terms were grouped.

/// The sum is that of its parts, taken exactly. They do not overlap, and the least comes first.
#[derive(Clone, Debug, Default)]
pub struct ExactSum(Vec<f64>);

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

    /// Two floats hold nearly every sum of readings, so the loop seldom touches the parts.
    pub fn add_all(&mut self, terms: impl Iterator<Item = f64>) {
        let (mut high, mut low) = (0.0, 0.0);
        for term in terms {
            let (error, rest);
            (high, error) = two_sum(high, term);
            (low, rest) = two_sum(low, error);
            if rest != 0.0 {
                self.add(rest);
            }
        }
        self.add(low);
        self.add(high);
    }

    pub fn add_integer(&mut self, mut term: i128) {
        while term != 0 {
            let part = term as f64;
            self.add(part);
            term -= part as i128;
        }
    }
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
    use super::*;

    fn sum_of(terms: &[f64]) -> ExactSum {
        let mut sum = ExactSum::default();
        sum.add_all(terms.iter().copied());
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
}
