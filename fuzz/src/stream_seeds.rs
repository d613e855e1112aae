//! Valid inputs with descriptions, typed and replacing points, summaries and corrections.

use std::fs;

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::file::{Mapped, Source, read_meta};
use riffstore::internals::format::control;
use riffstore::internals::format::run::{self, Packing};
use riffstore::internals::model::Correction;
use riffstore::internals::wire::{CorrectionOrder, Reply, Request};
use riffstore::{Archive, DescriptionChange, Options, Points, Repeats, Stream, Time, Value, Window, WriteBatch};

use crate::seeds::{Result, Seeds};

const CHANNEL: &str = "XX.TEST..BHZ";
const VALUES: [fn(i64) -> Value; 5] = [
    |step| Value::I64(step * step - 50),
    |step| Value::U64(u64::MAX - step.unsigned_abs()),
    |step| Value::Bool(step % 3 == 0),
    |step| Value::Text(format!("état {}", step % 4)),
    |step| Value::F64((step as f64).sin()),
];

fn points(count: i64, value: fn(i64) -> Value) -> Points {
    let mut points = Points::default();
    (0..count).for_each(|step| points.push_typed(Time::from_seconds(1_609_459_200 + step), value(step)));
    points
}

fn change() -> Result<DescriptionChange> {
    Ok(serde_json::from_str(r#"{"name": "hall/flow", "unit": "l/s", "tags": {"floor": "2"}, "note": "a\nb"}"#)?)
}

pub fn runs() -> Seeds {
    let encode = |value, packing| {
        let mut bytes = Vec::new();
        run::encode(&points(200, value), 0..200, packing, &mut bytes);
        bytes
    };
    VALUES.into_iter().flat_map(|value| [Packing::Plain, Packing::Compressed].map(|how| encode(value, how))).collect()
}

/// What an archive with one described stream keeps.
pub struct Stored {
    pub segment: Vec<u8>,
    /// Its file, live and sealed.
    pub files: Seeds,
    /// Its year's index, the body of its list of descriptions, and its summaries.
    pub lists: Seeds,
}

impl Stored {
    pub fn new() -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let env_options = EnvOptions { threads: false, prewrite_bytes: 0, ..EnvOptions::default() };
        let (archive, stream) = (Archive::open_in(&directory, Options::default(), env_options)?, CHANNEL.parse()?);
        let read = |path| fs::read(directory.path().join(path));
        let file = || read("2021/XX/TEST/BHZ/XX.TEST..BHZ.2021.000.data");
        archive.describe(&stream, &change()?)?;
        for (count, value) in (1..6).rev().zip(VALUES) {
            let mut batch = WriteBatch::new(Repeats::Replace);
            batch.add(&stream, points(count * 3, value));
            archive.write(batch)?;
        }
        let segment = read(".riffstore/journal/0000000001")?;
        archive.flush()?;
        let live = file()?;
        // Only a file of some size has room for summaries.
        archive.put(&stream, points(1500, VALUES[4]))?;
        archive.compact()?;
        archive.close()?;
        let (sealed, list) = (Mapped::new("seed", file()?), read(".riffstore/descriptions")?);
        let body = control::unwrap(*list.first_chunk().ok_or("the list is empty")?, &list, "seed".as_ref())?;
        let mut lists = vec![read("2021/.riffstore-index")?, body.to_vec()];
        for field in read_meta(&sealed)?.extras {
            lists.push(sealed.extra(&field)?.bytes.to_vec());
        }
        Ok(Self { segment, files: vec![live, file()?], lists })
    }
}

/// A line for each text that the target reads, and then a record.
pub fn corrections(records: Seeds) -> Seeds {
    let orders = [
        "XX.*.*.B?Z=YY.*.00.*\n-1h30m\nsite=b*\n",
        "X\\x58.TEST.--.*=XX.A.*.*\n0.25s\nnetwork!=XX\n",
        "a/*=b/*\n1d\na=\n",
    ];
    orders.iter().cycle().zip(records).map(|(orders, record)| [orders.as_bytes(), &record].concat()).collect()
}

pub fn requests() -> Result<Seeds> {
    let stream: Stream = CHANNEL.parse()?;
    let packets = Vec::from_iter(VALUES.map(|value| points(3, value).into()));
    let (writes, mut all) = (vec![(stream.clone(), packets.clone())], Vec::new());
    let correction = Correction::Amend { streams: "a".into(), window: Window::ALL, rename: None, shift_nanos: 5 };
    for request in [
        Request::Write { writes: writes.clone(), repeats: Some(Repeats::Replace) },
        Request::Stage { writes, is_new_input: true },
        Request::Correct(CorrectionOrder { correction, dry_run: true, staged: 1 }),
        Request::GetTyped { id: stream.id(), window: Window::ALL },
        Request::Latest { id: stream.id() },
        Request::Describe { stream, change: change()? },
        Request::Forget { path: "2021/XX".into() },
    ] {
        let (header, body) = request.encode().map_err(|problem| problem.to_string())?;
        all.push([header.as_bytes(), &body].concat());
    }
    for packet in packets {
        let mut frame = Vec::new();
        Reply::Packet(packet).encode(&mut frame).map_err(|problem| problem.to_string())?;
        all.push(frame);
    }
    Ok(all)
}
