//! Individual measurements, each with its own time.

use std::ops::Range;

use super::values::{pick, rotate_left};
use super::{Error, Result, Sample, Time, Value, Values, Window, widen};

/// One measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// When it was taken.
    pub time: Time,
    /// What was measured.
    pub value: Sample,
}

/// Measurements of one stream, in any order, held as a column of times and one of values.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    times: Vec<Time>,
    values: Values,
    /// Whether each point hides those that arrived before it with its time. It is empty if none does.
    replacing: Vec<bool>,
    /// The length of all texts together.
    text_bytes: usize,
}

impl Points {
    /// Pairs up two columns, which must be equally long.
    pub fn new(times: Vec<Time>, values: Values) -> Result<Self> {
        if times.len() != values.len() {
            return Err(Error::invalid(format!("{} times do not match {} values", times.len(), values.len())));
        }
        let texts = if values.may_hold_text() { values.len() } else { 0 };
        let text_bytes = (0..texts).map(|index| values.text_bytes_at(index)).sum();
        Ok(Self { times, values, replacing: Vec::new(), text_bytes })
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

    /// The points, one by one, as [numbers](Value::to_sample).
    pub fn iter(&self) -> impl Iterator<Item = Point> + '_ {
        self.times
            .iter()
            .enumerate()
            .filter_map(|(index, &time)| Some(Point { time, value: self.values.sample(index)? }))
    }

    /// The points, one by one, each in its own type.
    pub fn iter_typed(&self) -> impl Iterator<Item = (Time, Value)> + '_ {
        self.times.iter().enumerate().filter_map(|(index, &time)| Some((time, self.values.get(index)?)))
    }

    /// Adds a point at the end. An integer is kept as an f64; [`Points::push_typed`] keeps it as it is.
    #[inline]
    pub fn push(&mut self, time: Time, value: Sample) {
        self.push_typed(
            time,
            if let Sample::F32(value) = value { Value::F32(value) } else { Value::F64(value.to_f64()) },
        );
    }

    /// Adds a point of any type at the end.
    #[inline]
    pub fn push_typed(&mut self, time: Time, value: Value) {
        self.times.push(time);
        self.text_bytes += value.text_bytes();
        self.values.push(value);
        self.pad_marks();
    }

    /// Like [`Points::push_typed`], if the columns are of f64 and have room. Otherwise it returns false.
    #[inline]
    pub(crate) fn try_push_f64(&mut self, time: Time, value: f64) -> bool {
        let Self { times, values: Values::F64(values), replacing, .. } = self else { return false };
        let fits = times.len() < times.capacity() && values.len() < values.capacity() && replacing.is_empty();
        if fits {
            times.push(time);
            values.push(value);
        }
        fits
    }

    /// Makes room for `more` points of the present type.
    pub(crate) fn reserve(&mut self, more: usize) {
        self.times.reserve(more);
        self.values.reserve(more);
    }

    /// Sorts two sorted stretches, of which the second begins at `split`, if that one fits between two times of the
    /// first. Otherwise it returns false. No times are equal then, so the order of arrival does not matter.
    pub(crate) fn merge_if_in_gap(&mut self, split: usize) -> bool {
        let Some((earlier, later @ [first, ..])) = self.times.split_at_checked(split) else { return false };
        let gap = earlier.partition_point(|time| time < first);
        let fits = earlier.get(gap).is_none_or(|next| Some(next) > later.last());
        if fits {
            rotate_left(&mut self.times, gap, split - gap);
            rotate_left(&mut self.replacing, gap, split - gap);
            self.values.rotate_left(gap, split - gap);
        }
        fits
    }

    pub(crate) fn into_parts(self) -> (Vec<Time>, Values) {
        (self.times, self.values)
    }

    /// Keeps the memory, and the width of the values.
    pub(crate) fn clear(&mut self) {
        self.times.clear();
        self.values.clear();
        self.replacing.clear();
        self.text_bytes = 0;
    }

    #[inline]
    pub(crate) fn extend_f32(&mut self, points: impl Iterator<Item = (Time, f32)> + Clone) {
        // Column by column, so that each loop is vectorised.
        self.times.extend(points.clone().map(|(time, _)| time));
        match &mut self.values {
            Values::F32(values) => values.extend(points.map(|(_, value)| value)),
            Values::F64(values) => values.extend(points.map(|(_, value)| widen(value))),
            typed => points.for_each(|(_, value)| typed.push(Value::F32(value))),
        }
        self.pad_marks();
    }

    /// Adds all of `other` at the end.
    pub fn append(&mut self, other: &Self) {
        self.append_range(other, 0..other.len());
    }

    pub(crate) fn append_range(&mut self, other: &Self, range: Range<usize>) {
        let Some(times) = other.times.get(range.clone()).filter(|times| !times.is_empty()) else { return };
        if let Some(marks) = other.replacing.get(range.clone()).filter(|marks| marks.contains(&true)) {
            self.replacing.resize(self.times.len(), false);
            self.replacing.extend_from_slice(marks);
        }
        if other.text_bytes > 0 {
            self.text_bytes += range.clone().map(|index| other.values.text_bytes_at(index)).sum::<usize>();
        }
        self.times.extend_from_slice(times);
        self.values.append_range(&other.values, range);
        self.pad_marks();
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        let mut part = Self::default();
        part.append_range(self, range);
        part
    }

    /// Sorts by time, and drops the points that a later one replaces. Equal times keep their order.
    pub(crate) fn sort(&mut self) {
        fn sort_with<T: Copy>(times: &mut Vec<Time>, values: &mut Vec<T>) {
            let mut pairs: Vec<(Time, T)> = times.iter().copied().zip(values.iter().copied()).collect();
            pairs.sort_by_key(|(time, _)| *time);
            (*times, *values) = pairs.into_iter().unzip();
        }
        if self.is_sorted_from(0) {
            return;
        }
        match &mut self.values {
            Values::F32(values) if self.replacing.is_empty() => sort_with(&mut self.times, values),
            Values::F64(values) if self.replacing.is_empty() => sort_with(&mut self.times, values),
            _ => {
                let mut order: Vec<(Time, usize)> = self.times.iter().copied().zip(0..).collect();
                // Writes that overtake each other leave long stretches in order, which only the stable sort makes use of.
                order.sort_by_key(|(time, _)| *time);
                let visible = order.chunk_by(|left, right| left.0 == right.0).flat_map(|together| {
                    together.iter().skip(together.iter().rposition(|(_, index)| self.replaces(*index)).unwrap_or(0))
                });
                self.pick(&Vec::from_iter(visible.map(|(_, index)| *index)));
            }
        }
    }

    /// Whether [`Points::sort`] has nothing to do from this position on.
    #[inline]
    pub(crate) fn is_sorted_from(&self, first: usize) -> bool {
        let times = self.times.get(first..).unwrap_or_default();
        match self.replacing.get(first + 1..) {
            // No early exit, so that the comparison is vectorised.
            Some(_) if times.array_windows().fold(true, |rise, [time, next]| rise & (time < next)) => true,
            Some(marks) => (times.array_windows().zip(marks))
                .all(|([time, next], replaces)| time < next || (time == next && !replaces)),
            None => times.is_sorted(),
        }
    }

    /// Keeps the points at these positions, in this order.
    pub(crate) fn pick(&mut self, positions: &[usize]) {
        self.text_bytes = positions.iter().map(|position| self.values.text_bytes_at(*position)).sum();
        pick(&mut self.times, positions);
        pick(&mut self.replacing, positions);
        self.values.pick(positions);
    }

    /// Whether the point at `index` hides those that arrived before it with its time.
    #[inline]
    pub(crate) fn replaces(&self, index: usize) -> bool {
        self.replacing.get(index) == Some(&true)
    }

    pub(crate) fn count_replacing(&self, range: Range<usize>) -> usize {
        self.replacing.get(range).map_or(0, |marks| marks.iter().filter(|replaces| **replaces).count())
    }

    /// It is false only if no point replaces.
    pub(crate) fn may_replace(&self) -> bool {
        !self.replacing.is_empty()
    }

    /// Makes the points from this position on replacing ones.
    pub(crate) fn replace_from(&mut self, first: usize) {
        if first < self.len() {
            self.replacing.resize(first, false);
            self.replacing.resize(self.times.len(), true);
        }
    }

    /// Says for each point whether it replaces. Those that `marks` leave out do not.
    pub(crate) fn set_replacing(&mut self, marks: Vec<bool>) {
        self.replacing = marks;
        self.pad_marks();
    }

    #[inline]
    fn pad_marks(&mut self) {
        if self.may_replace() {
            self.replacing.resize(self.times.len(), false);
        }
    }

    /// The same values at times that are `nanos` later.
    pub(crate) fn shift(&mut self, nanos: i64) {
        self.times.iter_mut().for_each(|time| *time = time.plus_nanos(nanos));
    }

    /// What a reader gets who knows only floats.
    pub(crate) fn into_floats(self) -> Self {
        if self.values.is_float() { self } else { self.iter().collect() }
    }

    /// Cuts `range` where the type changes, and where a part has `text_bytes` of text.
    pub(crate) fn parts(&self, mut range: Range<usize>, text_bytes: usize) -> impl Iterator<Item = Range<usize>> {
        std::iter::from_fn(move || {
            let (first, mut bytes) = (range.clone().next()?, 0);
            let ends_before = |index: &usize| {
                bytes += self.values.text_bytes_at(index - 1);
                bytes >= text_bytes || self.values.type_at(*index) != self.values.type_at(first)
            };
            let end = self.values.may_hold_text().then(|| (first + 1..range.end).find(ends_before)).flatten();
            range.start = end.unwrap_or(range.end);
            Some(first..range.start)
        })
    }

    /// Which of these sorted points are inside `window`.
    pub(crate) fn range_in(&self, window: Window) -> Range<usize> {
        let first = self.times.partition_point(|time| *time < window.start);
        first..self.times.partition_point(|time| *time < window.end).max(first)
    }

    /// The memory that the columns take, spare capacity included.
    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.times.capacity() * size_of::<Time>()
            + self.values.column_bytes()
            + self.replacing.capacity()
            + self.text_bytes
    }

    /// The length of all texts together.
    pub(crate) fn text_bytes(&self) -> usize {
        self.text_bytes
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
        Self { times, values: Values::F32(values), ..Self::default() }
    }
}

impl FromIterator<(Time, f64)> for Points {
    fn from_iter<I: IntoIterator<Item = (Time, f64)>>(points: I) -> Self {
        let (times, values) = points.into_iter().unzip();
        Self { times, values: Values::F64(values), ..Self::default() }
    }
}

impl FromIterator<(Time, Value)> for Points {
    fn from_iter<I: IntoIterator<Item = (Time, Value)>>(points: I) -> Self {
        let mut all = Self::default();
        points.into_iter().for_each(|(time, value)| all.push_typed(time, value));
        all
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
