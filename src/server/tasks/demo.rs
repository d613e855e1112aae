//! Synthetic streams, so that a newcomer has something to query.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Duration;

use crate::archive::Archive;
use crate::model::{Packet, Rate, Raw, Result, SampleType, Stream, Tag, Time};
use crate::server::shared::Shared;

const HISTORY_SECONDS: i64 = 86_400;

/// A made-up sensor: a daily wave and a faster ripple around a mean.
struct Sensor {
    name: &'static str,
    mean: f64,
    swing: f64,
    ripple_seconds: f64,
}

/// The stream that the log suggests to look at.
pub(crate) const FIRST_STREAM: &str = "synthetic/temperature";

const SENSORS: [Sensor; 3] = [
    Sensor { name: FIRST_STREAM, mean: 12.0, swing: 6.0, ripple_seconds: 610.0 },
    Sensor { name: "synthetic/pressure", mean: 1013.0, swing: 4.0, ripple_seconds: 1790.0 },
    Sensor { name: "synthetic/wind-speed", mean: 5.0, swing: 3.0, ripple_seconds: 47.0 },
];

/// The components of a made-up seismometer, each with the period of its ocean swell in seconds.
const CHANNELS: [(&str, f64); 3] = [("XX.DEMO..BHZ", 6.1), ("XX.DEMO..BHN", 6.9), ("XX.DEMO..BHE", 7.7)];
const CHANNEL_HERTZ: u16 = 20;
const CHANNEL_HISTORY_SECONDS: i64 = 3600;
const SECONDS_BETWEEN_QUAKES: f64 = 300.0;

/// The swell, and a small earthquake that dies away.
fn counts_at(sample: i64, swell_seconds: f64) -> i32 {
    let seconds = sample as f64 / f64::from(CHANNEL_HERTZ);
    let since_quake = seconds.rem_euclid(SECONDS_BETWEEN_QUAKES);
    let quake = since_quake * (-since_quake / 8.0).exp() * (TAU * since_quake * 9.0 / swell_seconds).sin();
    (400.0 * (TAU * seconds / swell_seconds).sin() + 2000.0 * quake) as i32
}

impl Sensor {
    fn value_at(&self, second: i64) -> f64 {
        let wave = |period: f64| (TAU * second as f64 / period).sin();
        let value = self.mean + self.swing * (wave(86_400.0) + 0.2 * wave(self.ripple_seconds));
        (value * 100.0).round() / 100.0
    }
}

/// Gives each sensor a point for every second since its last one, going back a day at most, and each channel
/// its samples, going back an hour.
pub(crate) fn catch_up(archive: &Archive) -> Result<()> {
    let now = Time::now().seconds();
    for sensor in &SENSORS {
        let first = first_missing_second(archive, sensor.name, now - HISTORY_SECONDS)?;
        if first <= now {
            let points = (first..=now).map(|second| (Time::from_seconds(second), sensor.value_at(second))).collect();
            archive.put(&sensor.name.parse::<Stream>()?, Packet::Points(points))?;
        }
    }
    for (name, swell_seconds) in CHANNELS {
        let (first, hertz) =
            (first_missing_second(archive, name, now - CHANNEL_HISTORY_SECONDS)?, i64::from(CHANNEL_HERTZ));
        if first < now {
            let samples =
                (first * hertz..now * hertz).flat_map(|sample| counts_at(sample, swell_seconds).to_le_bytes());
            let (start, rate) = (Time::from_seconds(first), Rate::new(CHANNEL_HERTZ, 1));
            let raw = Raw::new(start, rate, SampleType::I32, Tag::default(), Vec::from_iter(samples))?;
            archive.put(&name.parse::<Stream>()?, raw)?;
        }
    }
    Ok(())
}

/// Asking the archive, and remembering nothing, is what keeps a restart from storing a second twice.
fn first_missing_second(archive: &Archive, name: &str, earliest: i64) -> Result<i64> {
    Ok(archive.streams(&name.parse()?)?.iter().map(|info| info.last.seconds() + 1).fold(earliest, i64::max))
}

/// Keeps the sensors up to date until the server stops.
pub(crate) async fn feed(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Err(error) = shared.blocking(catch_up).await {
            shared.log_failure("demo", &error);
        }
    }
}
