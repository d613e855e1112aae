//! Cells as packets and payloads, and back.

use std::sync::LazyLock;

use riffstore::internals::mseed::Builder;
use riffstore::{Any, Columns, MiniSeed, Packet, Point, Points, Rate, Raw, SampleType, Samples, Tag};

use crate::series::{Cell, Kind, Series};

const CELL_BYTES: usize = 16;
const MOST_NOISE_BYTES: usize = 8 << 20;

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; MOST_NOISE_BYTES];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    bytes
});

/// The content of an ANY packet or a blob: the cell, and noise whose length follows from it. Most are small, and with a
/// step of 4 seconds the largest are twice the server's buffers.
pub fn payload(series: &Series, cell: Cell) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(cell.value as u64);
    let most = (MOST_NOISE_BYTES / usize::from(series.step_seconds)) >> rng.u8(..12);
    let noise = &NOISE[MOST_NOISE_BYTES - rng.usize(..=most)..];
    [&cell.second.to_le_bytes(), &cell.value.to_le_bytes(), noise].concat()
}

pub fn cell_of_payload(series: &Series, bytes: &[u8]) -> Cell {
    let Some(head) = bytes.first_chunk::<CELL_BYTES>() else { return Cell::garbled(0) };
    let [second, value] = [0, 1].map(|index| i64::from_le_bytes(head.as_chunks().0[index]));
    let cell = Cell { second, value };
    if payload(series, cell) == bytes { cell } else { Cell::garbled(second) }
}

pub fn records(series: &Series, cells: &[Cell]) -> Vec<MiniSeed> {
    let builder =
        Builder::new(series.name.parse().unwrap(), cells[0].time()).hertz(1.0 / f64::from(series.step_seconds));
    builder.records(&Samples::I32(cells.iter().map(|cell| cell.value as i32).collect())).unwrap()
}

pub fn packets(series: &Series, cells: &[Cell]) -> Vec<Packet> {
    match series.kind {
        Kind::Points => vec![Points::from_iter(cells.iter().map(|cell| (cell.time(), cell.value as f64))).into()],
        Kind::Raw => {
            let samples: Vec<_> = cells.iter().map(|cell| (cell.value as i32).to_le_bytes()).collect();
            let rate = Rate::new(1, series.step_seconds);
            let raw = Raw::new(cells[0].time(), rate, SampleType::I32, Tag::default(), samples.into_flattened());
            vec![raw.unwrap().into()]
        }
        Kind::Any => {
            let any = |cell: &Cell| Any::new("JPEG".parse().unwrap(), cell.time(), cell.time(), payload(series, *cell));
            cells.iter().map(|cell| any(cell).unwrap().into()).collect()
        }
        Kind::MiniSeed => records(series, cells).into_iter().map(Packet::from).collect(),
        Kind::Meters | Kind::Lines | Kind::Blobs => panic!("{} has no packets", series.name),
    }
}

pub fn cells_of_record(record: &MiniSeed) -> Vec<Cell> {
    Columns::of(record.clone().into()).unwrap().iter().map(cell_of_point).collect()
}

pub fn cells_of_packet(series: &Series, packet: &Packet) -> Vec<Cell> {
    match packet {
        Packet::Points(points) => points.iter().map(cell_of_point).collect(),
        Packet::Raw(raw) => raw.iter().map(cell_of_point).collect(),
        Packet::MiniSeed(record) => cells_of_record(record),
        Packet::Any(any) => {
            let cell = cell_of_payload(series, any.content());
            vec![if cell.time() == any.start() { cell } else { Cell::garbled(any.start().seconds()) }]
        }
        other => panic!("{other:?}"),
    }
}

fn cell_of_point(point: Point) -> Cell {
    Cell::of(point.time, point.value.to_f64())
}
