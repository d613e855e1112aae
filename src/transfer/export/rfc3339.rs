//! Prints times as [`Time`]'s `Display` does, without allocating.

use chrono::Datelike;

use crate::model::{Day, NANOS_PER_DAY, NANOS_PER_SECOND, Time};

/// Remembers the last date, which most rows share.
#[derive(Default)]
pub(super) struct TimePrinter {
    day: Option<Day>,
    date: Vec<u8>,
    decimals: Option<u32>,
}

impl TimePrinter {
    /// With `None` a time has 0, 3, 6 or 9, as it needs.
    pub fn with_decimals(decimals: Option<u32>) -> Self {
        Self { decimals: decimals.map(|decimals| decimals.min(9)), ..Self::default() }
    }

    pub fn print(&mut self, time: Time, text: &mut Vec<u8>) {
        if self.day != Some(time.day()) {
            let date = time.datetime();
            self.day = Some(time.day());
            self.date.clear();
            digits::<4>(date.year().into(), b'-', &mut self.date);
            digits::<2>(date.month().into(), b'-', &mut self.date);
            digits::<2>(date.day().into(), b'T', &mut self.date);
        }
        text.extend_from_slice(&self.date);
        let of_day = time.nanos().rem_euclid(NANOS_PER_DAY);
        let (seconds, nanos) = (of_day / NANOS_PER_SECOND, of_day % NANOS_PER_SECOND);
        digits::<2>(seconds / 3600, b':', text);
        digits::<2>(seconds / 60 % 60, b':', text);
        if let Some(decimals) = self.decimals {
            digits::<2>(seconds % 60, b'.', text);
            digits::<9>(nanos, b'Z', text);
            text.truncate(text.len() - if decimals == 0 { 11 } else { 10 - decimals as usize });
            return text.push(b'Z');
        }
        digits::<2>(seconds % 60, if nanos == 0 { b'Z' } else { b'.' }, text);
        match nanos {
            0 => {}
            _ if nanos % 1_000_000 == 0 => digits::<3>(nanos / 1_000_000, b'Z', text),
            _ if nanos % 1_000 == 0 => digits::<6>(nanos / 1_000, b'Z', text),
            _ => digits::<9>(nanos, b'Z', text),
        }
    }
}

fn digits<const COUNT: usize>(mut number: i64, then: u8, text: &mut Vec<u8>) {
    let mut digits = [b'0'; COUNT];
    for digit in digits.iter_mut().rev() {
        *digit += (number % 10) as u8;
        number /= 10;
    }
    text.extend_from_slice(&digits);
    text.push(then);
}
