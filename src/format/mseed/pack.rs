//! Gives out the packets of a channel as miniSEED of one version.

use super::header::sample_time;
use super::notes::Notes;
use super::write::{Draft, Shape};
use super::{Samples, v3};
use crate::model::{
    Channel, Error, MiniSeed, NANOS_PER_MICRO, NANOS_PER_SECOND, Packet, Points, Raw, Result, Sample, SampleType, Time,
    ValueType, Values,
};

/// Too little to change a time that is rounded to the nanosecond.
const NO_DRIFT_NANOS: f64 = 0.1;

/// The records that a [`Packer`] is to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    pub(super) shape: Shape,
    repacks: bool,
}

impl Target {
    /// Version 3. Records of that version pass untouched, and new ones have up to 4096 bytes.
    pub const VERSION_3: Self = Self { shape: Shape::Version3(4096), repacks: false };

    /// Version 2. Records of that version pass untouched, and new ones have `record_bytes`.
    pub fn version2(record_bytes: usize) -> Result<Self> {
        if !record_bytes.is_power_of_two() || !(128..=65_536).contains(&record_bytes) {
            return Err(Error::invalid(format!(
                "a miniSEED 2 record cannot have {record_bytes} bytes; choose a power of two from 128 to 65536"
            )));
        }
        Ok(Self { shape: Shape::Version2(record_bytes), repacks: false })
    }

    /// Version 2 for a reader that takes one length only. Records of another length are repacked.
    pub fn version2_exactly(record_bytes: usize) -> Result<Self> {
        Ok(Self { repacks: true, ..Self::version2(record_bytes)? })
    }

    /// Whether this valid record passes untouched.
    pub fn accepts(self, record: &[u8]) -> bool {
        let is_version3 = record.starts_with(v3::SIGNATURE);
        match self.shape {
            Shape::Version2(length) => !is_version3 && (!self.repacks || record.len() == length),
            Shape::Version3(_) => is_version3,
        }
    }
}

/// Turns packets into records, in the order given. It holds back a few records' worth of RAW samples, which the
/// next packet may continue. After an error it can go on with the next packet.
#[derive(Debug)]
pub struct Packer {
    target: Target,
    /// The next record, but for its time and rate.
    draft: Draft,
    run: Option<Run>,
}

/// Contiguous RAW samples.
#[derive(Debug)]
struct Run {
    /// Without samples; it gives the time of each.
    grid: Raw,
    written: usize,
    waiting: Samples,
}

impl Packer {
    /// `channel` names RAW samples and points. A miniSEED record keeps its own codes.
    pub fn new(channel: Channel, target: Target) -> Self {
        Self { target, draft: Draft::new(target.shape, channel), run: None }
    }

    /// Adds the records that are complete to `out`.
    pub fn push(&mut self, packet: &Packet, out: &mut Vec<MiniSeed>) -> Result<()> {
        if !matches!(packet, Packet::Raw(_)) {
            self.flush(out)?;
        }
        match packet {
            Packet::Raw(raw) => self.push_raw(raw, out),
            Packet::Points(points) => self.push_points(points, out),
            Packet::MiniSeed(record) => self.push_record(record, out),
            Packet::Any(any) => Err(Error::invalid(format!(
                "{} holds {} content at {}, which miniSEED cannot carry; ask for raw",
                self.draft.channel, any.content_type, any.start
            ))),
        }
    }

    /// Adds the samples that were held back to `out`. Call it after the last packet.
    pub fn flush(&mut self, out: &mut Vec<MiniSeed>) -> Result<()> {
        match self.run.take() {
            Some(mut run) => self.write_run(&mut run, 0, out),
            None => Ok(()),
        }
    }

    fn push_raw(&mut self, raw: &Raw, out: &mut Vec<MiniSeed>) -> Result<()> {
        let mut samples = samples_of(raw, self.draft.channel)?;
        if !self.run.as_mut().is_some_and(|run| run.absorb(raw, &mut samples)) {
            self.flush(out)?;
            self.run = Some(Run { grid: raw.slice(0..0), written: 0, waiting: samples });
        }
        let Some(mut run) = self.run.take() else { return Ok(()) };
        let (Shape::Version2(length) | Shape::Version3(length)) = self.target.shape;
        // Steim-2 fits fewer than two samples into a byte, so more than this many fill a record.
        self.write_run(&mut run, 2 * length, out)?;
        self.run = Some(run);
        Ok(())
    }

    /// Writes records until at most `held_back` samples are left.
    fn write_run(&mut self, run: &mut Run, held_back: usize, out: &mut Vec<MiniSeed>) -> Result<()> {
        let mut first = 0;
        while run.waiting.len() - first > held_back {
            let (start, hertz) = (run.grid.time_of(run.written + first), run.grid.rate.hertz());
            let record = Draft { start, hertz, ..self.draft }.write(&run.waiting, first)?;
            first += record.sample_count as usize;
            self.draft.sequence += 1;
            out.push(record);
        }
        run.written += first;
        match &mut run.waiting {
            Samples::Text(text) => drop(text.drain(..first)),
            Samples::I32(values) => drop(values.drain(..first)),
            Samples::F32(values) => drop(values.drain(..first)),
            Samples::F64(values) => drop(values.drain(..first)),
        }
        Ok(())
    }

    /// Three or more evenly spaced points make a series. Any other gets a record of its own, with rate 0.
    fn push_points(&mut self, points: &Points, out: &mut Vec<MiniSeed>) -> Result<()> {
        if let Shape::Version2(_) = self.target.shape
            && let Some(time) = points.times().iter().find(|time| time.nanos() % NANOS_PER_MICRO != 0)
        {
            return Err(Error::invalid(format!("miniSEED 2 has microseconds and cannot hold {time}; ask for mseed3")));
        }
        let mut first = 0;
        while let Some(times @ [start, ..]) = points.times().get(first..) {
            let (count, hertz) = even_run(times);
            let samples = match points.slice(first..first + count).values() {
                Values::F32(values) => Samples::F32(values.clone()),
                Values::F64(values) => Samples::F64(values.clone()),
                typed => samples_of_typed(typed, self.draft.channel, *start)?,
            };
            let draft = Draft { hertz, drift_nanos: NO_DRIFT_NANOS, ..self.draft };
            self.write_all(draft, &samples, |index| *times.get(index).unwrap_or(start), out)?;
            first += count;
        }
        Ok(())
    }

    fn push_record(&mut self, record: &MiniSeed, out: &mut Vec<MiniSeed>) -> Result<()> {
        if self.target.accepts(&record.bytes) {
            out.push(record.clone());
            return Ok(());
        }
        let MiniSeed { channel, start, hertz, publication_version, .. } = *record;
        let shape = match self.target.shape {
            Shape::Version3(_) => Shape::Version3(Packet::MAX_BYTES),
            version2 => version2,
        };
        let draft = Draft { shape, channel, hertz, publication_version, notes: Notes::of(&record.bytes), ..self.draft };
        self.write_all(draft, &record.decode()?, |index| sample_time(start, hertz, index), out)
    }

    fn write_all(
        &mut self,
        draft: Draft,
        samples: &Samples,
        time_of: impl Fn(usize) -> Time,
        out: &mut Vec<MiniSeed>,
    ) -> Result<()> {
        let before = out.len();
        let written = draft.write_all(samples, time_of, out);
        self.draft.sequence += (out.len() - before) as u64;
        written
    }
}

impl Run {
    /// Takes the samples of `raw` if they continue this run to the nanosecond.
    fn absorb(&mut self, raw: &Raw, samples: &mut Samples) -> bool {
        if raw.rate != self.grid.rate || raw.start != self.grid.time_of(self.written + self.waiting.len()) {
            return false;
        }
        match (&mut self.waiting, samples) {
            (Samples::I32(waiting), Samples::I32(more)) => waiting.append(more),
            (Samples::F32(waiting), Samples::F32(more)) => waiting.append(more),
            (Samples::F64(waiting), Samples::F64(more)) => waiting.append(more),
            _ => return false,
        }
        true
    }
}

/// How many of these times form a series, and its rate.
fn even_run(times: &[Time]) -> (usize, f64) {
    /// Up to this span, times from a floating-point rate are right to the nanosecond.
    const EXACT_SPAN_NANOS: i64 = 1 << 49;
    let mut steps = times.array_windows().map(|[earlier, later]| later.nanos_since(*earlier));
    let Some(step) = steps.next().filter(|step| *step > 0) else { return (1, 0.0) };
    let most = (EXACT_SPAN_NANOS / step - 1).max(0) as usize;
    let count = 2 + steps.take(most).take_while(|next| *next == step).count();
    if count < 3 { (1, 0.0) } else { (count, NANOS_PER_SECOND as f64 / step as f64) }
}

fn samples_of(raw: &Raw, channel: Channel) -> Result<Samples> {
    fn each<const N: usize, T>(raw: &Raw, read: impl Fn([u8; N]) -> T) -> Vec<T> {
        raw.data.as_chunks().0.iter().copied().map(read).collect()
    }
    Ok(match raw.sample_type {
        SampleType::F64 => Samples::F64(each(raw, f64::from_le_bytes)),
        SampleType::F32 => Samples::F32(each(raw, f32::from_le_bytes)),
        SampleType::I32 => Samples::I32(each(raw, i32::from_le_bytes)),
        SampleType::I16 => Samples::I32(each(raw, |word| i16::from_le_bytes(word).into())),
        SampleType::I8 => Samples::I32(each(raw, |word| i8::from_le_bytes(word).into())),
        SampleType::I64 => {
            let wide = each(raw, i64::from_le_bytes);
            if let Ok(narrow) = wide.iter().map(|value| i32::try_from(*value)).collect() {
                return Ok(Samples::I32(narrow));
            }
            if let Some((index, value)) =
                (0..).zip(&wide).find(|(_, value)| **value as f64 as i128 != i128::from(**value))
            {
                return Err(Error::invalid(format!(
                    "{channel} has the sample {value} at {}, which no miniSEED encoding holds; ask for csv or raw",
                    raw.time_of(index)
                )));
            }
            Samples::F64(wide.into_iter().map(|value| value as f64).collect())
        }
    })
}

/// Integers and booleans, in an encoding that holds them all exactly.
fn samples_of_typed(values: &Values, channel: Channel, start: Time) -> Result<Samples> {
    let exact = |index| match values.sample(index)? {
        Sample::Int(value) => (value as f64 as i128 == i128::from(value)).then_some(value as f64),
        float => (values.type_at(index) == ValueType::Float).then(|| float.to_f64()),
    };
    let Some(floats) = (0..values.len()).map(exact).collect::<Option<Vec<f64>>>() else {
        return Err(Error::invalid(format!(
            "{channel} has values from {start} on that miniSEED cannot hold; ask for csv"
        )));
    };
    let narrow = floats.iter().map(|value| (f64::from(*value as i32) == *value).then_some(*value as i32));
    Ok(narrow.collect::<Option<_>>().map_or(Samples::F64(floats), Samples::I32))
}
