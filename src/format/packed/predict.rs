//! Linear prediction of the differences between samples.
//!
//! Floats only choose the weights. Predicting is integer arithmetic, so every machine decodes the same samples.

use pco::{ChunkConfig, DeltaSpec, ModeSpec};

use crate::format::numbers::{compress, decompress};
use crate::format::{Cursor, Decoded, Put};
use crate::model::Malformed;

const MAX_ORDER: usize = 32;
/// Weights are in units of 2^-14.
const WEIGHT_BITS: u32 = 14;
/// What a weight must save to be worth its bytes and its time.
const WEIGHT_COST_BITS: f64 = 40.0;
const PCO_LEVEL: usize = 5;

/// Appends at least one sample.
pub fn encode(samples: &[i32], out: &mut Vec<u8>) -> Option<()> {
    let first = *samples.first()?;
    let differences = || samples.array_windows().map(|[before, next]| next.wrapping_sub(*before));
    let weights = choose_weights(differences().map(f64::from).collect());
    let history: Vec<i64> = std::iter::repeat_n(0, weights.len()).chain(differences().map(i64::from)).collect();
    let residuals: Vec<i32> = (history.windows(weights.len() + 1).filter_map(<[i64]>::split_last))
        .map(|(actual, before)| (*actual as i32).wrapping_sub(predict(&weights, before)))
        .collect();
    out.put_zigzag(first.into());
    out.put_varint(weights.len() as u64);
    weights.iter().for_each(|weight| out.put_zigzag(*weight));
    put_numbers(&residuals, out)
}

pub fn decode(cursor: &mut Cursor, count: usize) -> Decoded<Vec<i32>> {
    let (mut sample, order) = (super::column::narrow::<i32>(cursor.zigzag()?)?, cursor.varint()?);
    if order > MAX_ORDER {
        return Err(Malformed::new(format!("a predictor has {order} weights")));
    }
    let weights = (0..order).map(|_| cursor.zigzag()).collect::<Decoded<Vec<i64>>>()?;
    let residuals = read_numbers(cursor.counted()?, count.saturating_sub(1))?;
    let (mut history, mut samples) = (vec![0; order], Vec::with_capacity(count));
    history.reserve(count);
    samples.push(sample);
    for (position, residual) in residuals.into_iter().enumerate() {
        let difference = residual.wrapping_add(predict(&weights, history.get(position..).unwrap_or_default()));
        history.push(difference.into());
        sample = sample.wrapping_add(difference);
        samples.push(sample);
    }
    Ok(samples)
}

/// Appends counted pco, or no bytes if all numbers are 0.
pub fn put_numbers(numbers: &[i32], out: &mut Vec<u8>) -> Option<()> {
    let config = ChunkConfig::default()
        .with_compression_level(PCO_LEVEL)
        .with_mode_spec(ModeSpec::Classic)
        .with_delta_spec(DeltaSpec::NoOp);
    let is_zero = numbers.iter().all(|number| *number == 0);
    out.put_counted(&if is_zero { Vec::new() } else { compress(numbers, &config, usize::MAX)? });
    Some(())
}

pub fn read_numbers(bytes: &[u8], count: usize) -> Decoded<Vec<i32>> {
    if bytes.is_empty() { Ok(vec![0; count]) } else { decompress(bytes, count, count) }
}

/// Both are in order of time, the oldest first.
#[inline]
fn predict(weights: &[i64], before: &[i64]) -> i32 {
    let mut sum: i64 = 1 << (WEIGHT_BITS - 1);
    for (weight, difference) in weights.iter().zip(before) {
        sum = sum.wrapping_add(weight.wrapping_mul(*difference));
    }
    (sum >> WEIGHT_BITS) as i32
}

/// The Levinson-Durbin recursion, which gives the best predictor of each order in turn.
fn choose_weights(mut signal: Vec<f64>) -> Vec<i64> {
    let count = signal.len() as f64;
    // Without a taper, the jumps at both ends would drown the weak frequencies.
    for (position, value) in signal.iter_mut().enumerate() {
        *value *= 1.0 - ((2 * position + 1) as f64 / count - 1.0).powi(2);
    }
    let correlations: Vec<f64> = (0..=MAX_ORDER).map_while(|lag| Some(dot(&signal, signal.get(lag..)?))).collect();
    let Some((&energy, lagged)) = correlations.split_first() else { return Vec::new() };
    let (mut weights, mut error) = (Vec::<f64>::new(), energy);
    let (mut best, mut best_bits) = (Vec::new(), 0.0);
    for correlation in lagged {
        let reflection = (correlation - dot(&weights, lagged)) / error;
        error *= 1.0 - reflection * reflection;
        if !error.is_normal() || error < 0.0 {
            break;
        }
        let adjusted = weights.iter().zip(weights.iter().rev()).map(|(weight, mirror)| weight - reflection * mirror);
        weights = std::iter::once(reflection).chain(adjusted).collect();
        let bits = count / 2.0 * (error / energy).log2() + weights.len() as f64 * WEIGHT_COST_BITS;
        if bits < best_bits {
            (best, best_bits) = (weights.clone(), bits);
        }
    }
    best.iter().map(|weight| (weight * f64::from(1 << WEIGHT_BITS)).round() as i64).collect()
}

/// Over the length of the shorter. Separate sums let the compiler use vector instructions.
fn dot(left: &[f64], right: &[f64]) -> f64 {
    let len = left.len().min(right.len());
    let ((left, left_rest), (right, right_rest)) =
        (left.split_at(len).0.as_chunks::<8>(), right.split_at(len).0.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in left.iter().zip(right) {
        let [a, b, c, d, e, f, g, h] = sums;
        sums = [
            a + x[0] * y[0],
            b + x[1] * y[1],
            c + x[2] * y[2],
            d + x[3] * y[3],
            e + x[4] * y[4],
            f + x[5] * y[5],
            g + x[6] * y[6],
            h + x[7] * y[7],
        ];
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(x, y)| x * y).sum::<f64>()
}
