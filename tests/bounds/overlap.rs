//! A stream whose runs all span the same day.
#![cfg(target_os = "linux")]

use riffstore::{Options, Packet, Points, Stream, Time, Window};

use super::stage::{UUID, open};
use crate::common::{Served, Site};

/// Decoded, they take 36 MiB together.
const RUNS: u32 = 768;
const POINTS: u32 = 4096;
const STEP_SECONDS: u32 = 20;
/// 2100-01-01. That day is not over, so nothing seals it unasked.
const START: u32 = 4_102_444_800;
const LAST: u32 = START + (POINTS - 1) * STEP_SECONDS;

/// Each run has the same times, and its number as every value.
fn serve(site: &Site, stream: &Stream) -> Served {
    let archive = open(site.path("data"), Options::default(), false, |_, _| ());
    let times: Vec<_> = (0..POINTS).map(|index| Time::from_seconds((START + index * STEP_SECONDS).into())).collect();
    for run in 0..RUNS {
        let values = riffstore::Values::F32(vec![run as f32; times.len()]);
        archive.put(stream, Points::new(times.clone(), values).unwrap()).unwrap();
    }
    archive.close().unwrap();
    site.serve("")
}

fn peak_mib(server: &Served) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

/// Equal times come in order of arrival.
fn expected(indexes: std::ops::Range<u32>) -> impl Iterator<Item = (u32, u32)> {
    indexes.flat_map(|index| (0..RUNS).map(move |run| (START + index * STEP_SECONDS, (run as f32).to_bits())))
}

#[test]
fn narrow_reads_hold_only_their_window_and_wide_reads_and_sealing_a_fixed_amount() {
    let (site, stream) = (Site::new(), UUID.parse::<Stream>().unwrap());
    let server = serve(&site, &stream);
    let before = peak_mib(&server);

    assert!(server.connect().get(UUID, LAST, LAST).into_iter().eq(expected(POINTS - 1..POINTS)));
    let (mut client, last_second) = (server.client(), Window::new(Time::from_seconds(LAST.into()), Time::MAX));
    let len = |packet| if let Packet::Points(points) = packet { points.len() } else { 0 };
    let framed: usize = client.query(stream.id(), last_second).unwrap().map(Result::unwrap).map(len).sum();
    let (_, csv) = server.http_get(&format!("/api/v1/samples?stream={UUID}&start={LAST}&format=csv"));
    assert_eq!([framed, csv.lines().count() - 1], [RUNS as usize; 2]);
    let narrow = peak_mib(&server) - before;
    assert!(narrow < 16, "{narrow} MiB");

    assert!(server.connect().get(UUID, START, LAST).into_iter().eq(expected(0..POINTS)));
    site.ok("compact");
    let wide = peak_mib(&server) - before;
    assert!(wide < 64, "{wide} MiB");
    let middle = START + 2000 * STEP_SECONDS;
    assert!(server.connect().get(UUID, middle, middle + 99 * STEP_SECONDS).into_iter().eq(expected(2000..2100)));
}

#[test]
fn a_narrow_dataselect_holds_only_its_window() {
    let site = Site::new();
    let server = serve(&site, &"XX.ONE..BHZ".parse().unwrap());
    let before = peak_mib(&server);
    let window = "start=2100-01-01T22:45:00&end=2100-01-01T22:45:01";
    let target = format!("/fdsnws/dataselect/1/query?net=XX&sta=ONE&loc=--&cha=BHZ&{window}");
    assert!(!super::stage::http(server.listener("HTTP"), &super::stage::http_get(&target)).is_empty());
    let grown = peak_mib(&server) - before;
    assert!(grown < 16, "{grown} MiB");
}
