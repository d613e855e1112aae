//! A read of some slots by each protocol. It returns a whole answer in time order, and panics otherwise.
//!
//! An answer is sorted here only where its protocol promises no time order.

use std::ops::Range;

use fastrand::Rng;
use riffstore::{MiniSeed, Time};

use crate::common::caps::{Announcement, Caps};
use crate::common::plain::Plain;
use crate::http::Http;
use crate::packets::{cell_of_payload, cells_of_packet, cells_of_record};
use crate::run::Outcome;
use crate::series::{Cell, Kind, SLOTS, Series, start_of, window_of};
use crate::server::Server;
use crate::writers::SLOTS_PER_KEY;
use crate::{seedlink, tstorage};

const CAPS_ANY_HEADER_BYTES: usize = 31;
pub const WAVEFORMS: &[Kind] = &[Kind::Raw, Kind::MiniSeed];

pub struct Reader {
    pub name: &'static str,
    pub kinds: &'static [Kind],
    fetch: fn(&Server, &Series, &Range<usize>) -> Vec<Cell>,
}

pub const READERS: &[Reader] = &[
    Reader { name: "framed query", kinds: &[Kind::Points, Kind::Raw, Kind::Any, Kind::MiniSeed], fetch: query },
    Reader { name: "plain GET", kinds: &[Kind::Points], fetch: plain_get },
    Reader { name: "GET samples", kinds: &[Kind::Points, Kind::Raw, Kind::MiniSeed], fetch: get_samples },
    Reader { name: "FDSN dataselect", kinds: WAVEFORMS, fetch: dataselect },
    Reader { name: "SeedLink 3", kinds: WAVEFORMS, fetch: seedlink3 },
    Reader { name: "SeedLink 4", kinds: WAVEFORMS, fetch: seedlink4 },
    Reader { name: "CAPS", kinds: &[Kind::Raw, Kind::Any, Kind::MiniSeed], fetch: caps },
    Reader { name: "TStorage GET", kinds: &[Kind::Meters], fetch: tstorage_get },
    Reader { name: "lines read", kinds: &[Kind::Lines], fetch: lines_read },
    Reader { name: "blob GET", kinds: &[Kind::Blobs], fetch: blob_get },
];

impl Reader {
    pub fn read_anywhere(&self, server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
        Ok(!self.read(server, series, some_slots(rng))?.is_empty())
    }

    /// Returns the answer if it is right.
    pub fn read(&self, server: &Server, series: &Series, slots: Range<usize>) -> Result<Vec<Cell>, String> {
        let watch = series.ledger.watch(slots.clone());
        let cells = (self.fetch)(server, series, &slots);
        watch.check(&cells).map(|()| cells)
    }
}

/// Most windows are short, and a few have all slots.
pub fn some_slots(rng: &mut Rng) -> Range<usize> {
    let count = SLOTS >> rng.u8(..8).max(rng.u8(..8));
    let start = rng.usize(..=SLOTS - count);
    start..start + count
}

fn query(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let mut client = server.client();
    let packets = client.query(series.stream().id(), window_of(slots)).unwrap();
    packets.map(|packet| cells_of_packet(series, &packet.unwrap())).collect::<Vec<_>>().concat()
}

fn plain_get(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let (first, last) = (start_of(slots.start) as u32, start_of(slots.end) as u32 - 1);
    let records = Plain::connect(server.binary).get(&series.stream().id().to_string(), first, last);
    let cell = |(second, bits): (u32, u32)| Cell::of(Time::from_seconds(second.into()), f32::from_bits(bits).into());
    records.into_iter().map(cell).collect()
}

/// The parameters of the JSON API for these slots.
pub fn api_query(series: &Series, slots: &Range<usize>) -> String {
    let window = window_of(slots);
    format!("stream={}&start={}&end={}", series.name, window.start, window.end)
}

fn get_samples(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    #[derive(serde::Deserialize)]
    struct Row {
        time: Time,
        value: f64,
    }
    let body = server.get(&format!("/api/v1/samples?{}", api_query(series, slots)));
    serde_json::from_slice::<Vec<Row>>(&body).unwrap().into_iter().map(|row| Cell::of(row.time, row.value)).collect()
}

/// The parameters of the FDSN services for these slots. Their end is inclusive.
pub fn fdsn_query(series: &Series, slots: &Range<usize>) -> String {
    let window = window_of(slots);
    let [start, end] = [window.start, window.end.plus_nanos(-1000)].map(|time| time.to_string().replace('Z', ""));
    format!("net=XX&sta={}&loc=--&cha=LHZ&start={start}&end={end}", series.station())
}

fn dataselect(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let body = server.get(&format!("/fdsnws/dataselect/1/query?{}", fdsn_query(series, slots)));
    body.chunks(512).flat_map(|bytes| cells_of_record(&MiniSeed::parse(bytes.to_vec()).unwrap())).collect()
}

/// A time as SeedLink 3 and CAPS write it.
pub fn with_commas(second: i64) -> String {
    Time::from_seconds(second).to_string().replace(['-', 'T', ':'], ",").replace('Z', "")
}

/// Sends commands that must be accepted, and then `last`.
fn start_seedlink(server: &Server, commands: &[String], last: &str) -> seedlink::Peer {
    let mut peer = seedlink::Peer::connect(server.seedlink);
    commands.iter().for_each(|command| assert_eq!(peer.ask(command), "OK\r\n", "{command}"));
    peer.send(last);
    peer
}

pub fn start_seedlink4(server: &Server, series: &Series, slots: &Range<usize>, last: &str) -> seedlink::Peer {
    let (window, station) = (window_of(slots), format!("STATION XX_{}", series.station()));
    start_seedlink(server, &["SLPROTO 4.0".into(), station, format!("DATA ALL {} {}", window.start, window.end)], last)
}

fn seedlink_cells(peer: seedlink::Peer) -> Vec<Cell> {
    let mut records = seedlink::records(&peer.until_end());
    records.sort_by_key(MiniSeed::start);
    records.iter().flat_map(cells_of_record).collect()
}

fn seedlink3(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let time = format!("TIME {} {}", with_commas(start_of(slots.start)), with_commas(start_of(slots.end) - 1));
    seedlink_cells(start_seedlink(server, &[format!("STATION {} XX", series.station()), time], "END"))
}

fn seedlink4(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    seedlink_cells(start_seedlink4(server, series, slots, "ENDFETCH"))
}

fn caps(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let mut client = Caps::connect(server.caps);
    let [start, end] = [slots.start, slots.end].map(|slot| with_commas(start_of(slot)));
    client.request(&format!("REALTIME OFF\nSTREAM ADD {}\nTIME {start}:{end}", series.name));
    client.rest().into_iter().flat_map(|frame| cells_of_caps_frame(series, frame)).collect()
}

pub fn cells_of_caps_frame(series: &Series, (announcement, payload): (Announcement, Vec<u8>)) -> Vec<Cell> {
    match announcement.format.as_str() {
        "MSEED" => cells_of_record(&MiniSeed::parse(payload).unwrap()),
        "ANY" => vec![cell_of_payload(series, &payload[CAPS_ANY_HEADER_BYTES..])],
        "RAW/INT32" => {
            let (seconds, words) = payload.split_first_chunk().unwrap();
            let mut words = words.as_chunks().0.iter().map(|word| i32::from_le_bytes(*word));
            let micros = i64::from(words.next().unwrap());
            let seconds = (i64::from_le_bytes(*seconds)..).step_by(series.step_seconds.into());
            let cell =
                |(second, value)| Cell::of(Time::from_seconds(second).plus_nanos(micros * 1000), f64::from(value));
            seconds.zip(words).map(cell).collect()
        }
        other => panic!("CAPS announces the format {other}"),
    }
}

fn tstorage_get(server: &Server, _: &Series, slots: &Range<usize>) -> Vec<Cell> {
    const CAP: usize = 3;
    let window = window_of(slots);
    let [min, max] = [(tstorage::MIN, window.start), (tstorage::MAX, window.end)]
        .map(|(key, time)| tstorage::with(key, CAP, time.nanos() - tstorage::EPOCH));
    let cell = |(key, payload): tstorage::Record| {
        let value = payload.try_into().map_or(-1, i64::from_le_bytes);
        Cell::of(Time::from_nanos(key[CAP] + tstorage::EPOCH), value as f64)
    };
    let mut cells: Vec<_> = tstorage::Peer::connect(server.tstorage).get(min, max).0.into_iter().map(cell).collect();
    cells.sort_unstable();
    cells
}

fn lines_read(server: &Server, _: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let cell = |line: &str| {
        let (second, value) = line.split_once(' ').unwrap();
        Cell { second: second.parse().unwrap(), value: value.parse().unwrap() }
    };
    let keys = slots.start / SLOTS_PER_KEY..slots.end.div_ceil(SLOTS_PER_KEY);
    let text: String = keys.map(|key| server.ok(&format!("lines read --key {key}"), "")).collect();
    // A key has other slots too. The sort is stable, so the lines of a slot must still be in order of arrival.
    let mut cells: Vec<_> = text.lines().map(cell).filter(|cell| slots.contains(&cell.slot())).collect();
    cells.sort_by_key(|cell| cell.slot());
    cells
}

fn blob_get(server: &Server, series: &Series, slots: &Range<usize>) -> Vec<Cell> {
    let mut http = Http::connect(server.blobs);
    let replies = slots.clone().map(|key| http.get(&format!("/get?vid=1&key={key}&cookie=7")));
    replies.filter(|reply| reply.status != 404).map(|reply| cell_of_payload(series, &reply.data())).collect()
}
