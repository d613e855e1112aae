//! Individual measurements, each with its own time.

use std::ops::Range;

use super::{Error, Result, Sample, Time, Window, widen};

/// One measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// When it was taken.
    pub time: Time,
    /// What was measured.
    pub value: Sample,
}

/// The values of some [`Points`]. Adding an f64 to f32 values widens them all, without loss.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// 32-bit floats.
    F32(Vec<f32>),
    /// 64-bit floats.
    F64(Vec<f64>),
}

impl Default for Values {
    fn default() -> Self {
        Self::F32(Vec::new())
    }
}

impl Values {
    fn len(&self) -> usize {
        match self {
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
        }
    }

    fn get(&self, index: usize) -> Option<Sample> {
        match self {
            Self::F32(values) => values.get(index).copied().map(Sample::F32),
            Self::F64(values) => values.get(index).copied().map(Sample::F64),
        }
    }

    fn extend_wide(&mut self, more: impl Iterator<Item = f64>) {
        match self {
            Self::F32(values) => *self = Self::F64(values.iter().copied().map(widen).chain(more).collect()),
            Self::F64(values) => values.extend(more),
        }
    }
}

/// Measurements of one stream, in any order, held as a column of times and one of values.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    times: Vec<Time>,
    values: Values,
}

impl Points {
    /// Pairs up two columns, which must be equally long.
    pub fn new(times: Vec<Time>, values: Values) -> Result<Self> {
        if times.len() != values.len() {
            return Err(Error::invalid(format!("{} times do not match {} values", times.len(), values.len())));
        }
        Ok(Self { times, values })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The times.
    pub fn times(&self) -> &[Time] {
        &self.times
    }

    /// The values.
    pub fn values(&self) -> &Values {
        &self.values
    }

    /// The points, one by one.
    pub fn iter(&self) -> impl Iterator<Item = Point> + '_ {
        self.times.iter().enumerate().filter_map(|(index, &time)| Some(Point { time, value: self.values.get(index)? }))
    }

    /// Adds a point at the end. An integer is kept as an f64.
    #[inline]
    pub fn push(&mut self, time: Time, value: Sample) {
        self.times.push(time);
        match (&mut self.values, value) {
            (Values::F32(values), Sample::F32(value)) => values.push(value),
            (values, value) => values.extend_wide([value.to_f64()].into_iter()),
        }
    }

    /// Keeps the memory, and the width of the values.
    pub(crate) fn into_parts(self) -> (Vec<Time>, Values) {
        (self.times, self.values)
    }

    pub(crate) fn clear(&mut self) {
        self.times.clear();
        match &mut self.values {
            Values::F32(values) => values.clear(),
            Values::F64(values) => values.clear(),
        }
    }

    #[inline]
    pub(crate) fn extend_f32(&mut self, points: impl Iterator<Item = (Time, f32)> + Clone) {
        // Column by column, so that each loop is vectorised.
        self.times.extend(points.clone().map(|(time, _)| time));
        match &mut self.values {
            Values::F32(values) => values.extend(points.map(|(_, value)| value)),
            Values::F64(values) => values.extend(points.map(|(_, value)| widen(value))),
        }
    }

    /// Adds all of `other` at the end.
    pub fn append(&mut self, other: &Self) {
        self.append_range(other, 0..other.len());
    }

    pub(crate) fn append_range(&mut self, other: &Self, range: Range<usize>) {
        let Some(times) = other.times.get(range.clone()).filter(|times| !times.is_empty()) else { return };
        self.times.extend_from_slice(times);
        match (&mut self.values, &other.values) {
            (Values::F32(values), Values::F32(more)) => values.extend_from_slice(more.get(range).unwrap_or_default()),
            (values, Values::F32(more)) => {
                values.extend_wide(more.get(range).unwrap_or_default().iter().copied().map(widen))
            }
            (values, Values::F64(more)) => values.extend_wide(more.get(range).unwrap_or_default().iter().copied()),
        }
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        let mut part = Self::default();
        part.append_range(self, range);
        part
    }

    /// Sorts by time. Equal times keep their order.
    pub(crate) fn sort(&mut self) {
        fn sort_with<T: Copy>(times: &mut Vec<Time>, values: &mut Vec<T>) {
            let mut pairs: Vec<(Time, T)> = times.iter().copied().zip(values.iter().copied()).collect();
            pairs.sort_by_key(|(time, _)| *time);
            (*times, *values) = pairs.into_iter().unzip();
        }
        if !self.times.is_sorted() {
            match &mut self.values {
                Values::F32(values) => sort_with(&mut self.times, values),
                Values::F64(values) => sort_with(&mut self.times, values),
            }
        }
    }

    /// Which of these sorted points are inside `window`.
    pub(crate) fn range_in(&self, window: Window) -> Range<usize> {
        let first = self.times.partition_point(|time| *time < window.start);
        first..self.times.partition_point(|time| *time < window.end).max(first)
    }

    /// The memory that the columns take, spare capacity included.
    pub(crate) fn heap_bytes(&self) -> usize {
        self.times.capacity() * size_of::<Time>()
            + match &self.values {
                Values::F32(values) => values.capacity() * size_of::<f32>(),
                Values::F64(values) => values.capacity() * size_of::<f64>(),
            }
    }
}

impl FromIterator<Point> for Points {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        let mut all = Self::default();
        points.into_iter().for_each(|point| all.push(point.time, point.value));
        all
    }
}

impl FromIterator<(Time, f32)> for Points {
    fn from_iter<I: IntoIterator<Item = (Time, f32)>>(points: I) -> Self {
        let (times, values) = points.into_iter().unzip();
        Self { times, values: Values::F32(values) }
    }
}

impl FromIterator<(Time, f64)> for Points {
    fn from_iter<I: IntoIterator<Item = (Time, f64)>>(points: I) -> Self {
        let (times, values) = points.into_iter().unzip();
        Self { times, values: Values::F64(values) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorting_keeps_equal_times_in_arrival_order() {
        let mut points: Points = [(2, 1.0f32), (1, 2.0), (2, 3.0), (1, 4.0)]
            .into_iter()
            .map(|(seconds, value)| (Time::from_seconds(seconds), value))
            .collect();
        points.sort();
        assert_eq!(points.values(), &Values::F32(vec![2.0, 4.0, 1.0, 3.0]));
    }

    #[test]
    fn mixing_widths_widens() {
        let mut points = Points::default();
        for value in [Sample::F32(0.5), Sample::F64(0.1), Sample::F32(0.25)] {
            points.push(Time::default(), value);
        }
        assert_eq!(points.values(), &Values::F64(vec![0.5, 0.1, 0.25]));
    }
}
