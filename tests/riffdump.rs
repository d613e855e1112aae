//! `riffdump` as an operator runs it. Offsets and sizes follow from `formats/`.

#![cfg(feature = "cli")]
#![cfg(test)]

use std::fs;
use std::process::{Command, Stdio};
use std::sync::Arc;

use riffstore::internals::disk::{Access, RealDisk, Volume};
use riffstore::internals::file::{FileWriter, IndexShape, State};
use riffstore::internals::format::Block;
use riffstore::internals::model::{Item, MeterKey};
use riffstore::internals::mseed::Builder;
use riffstore::{Any, MiniSeed, Packet, Points, Rate, Raw, SampleType, Samples, Stream, Time};
use serde_json::{Value, json};

const CAPS_NAME: &str = "II.BFO.00.BHZ.2021.000.data";

/// Seconds into 2021.
fn at(second: i64) -> Time {
    Time::from_seconds(1_609_459_200 + second)
}

fn raw(second: i64, hertz: u16, sample_type: SampleType, data: &[u8]) -> Packet {
    Raw::new(at(second), Rate::new(hertz, 1), sample_type, "M/S".parse().unwrap(), data.to_vec()).unwrap().into()
}

fn record(second: i64) -> MiniSeed {
    let builder = Builder::new("XX.TEST..BHZ".parse().unwrap(), at(second)).hertz(1.0).record_bytes(128);
    builder.record(&Samples::I32(vec![7, -8])).unwrap()
}

fn points(pairs: &[(i64, f32)]) -> Packet {
    pairs.iter().map(|(second, value)| (at(*second), *value)).collect::<Points>().into()
}

struct Folder(tempfile::TempDir);

impl Folder {
    /// Holds `mixed`, a sealed file of every packet type; `meter`, a live one; and a CAPS file.
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let mixed = vec![
            raw(0, 2, SampleType::I8, &[1, 2, 3, 4]),
            raw(5, 1, SampleType::I16, &[5, 0]),
            record(6).into(),
            Any::new("JPEG".parse().unwrap(), at(10), at(11), &b"\xff\xd8"[..]).unwrap().into(),
        ];
        folder.write("mixed", "XX.TEST..BHZ", State::Sealed, vec![mixed]);
        let appends = vec![vec![points(&[(0, 0.1), (20, f32::NAN)])], vec![points(&[(10, 2.5)])]];
        folder.write("meter", "boiler/temperature", State::Live, appends);

        let chunk = |id: &[u8], body: &[u8]| [id, &(body.len() as u32).to_le_bytes(), body].concat();
        let data = |second| chunk(b"DATA", &[103, 0xe5, 7, 0, 0, 0, 0, second, 0, 0, 0, 0, 1, 0, 1, 0, 1, 2, 3, 4]);
        let head = chunk(b"HEAD", b"\x01\0\x01\0\0\0\0");
        let caps = [head, data(2), data(0), chunk(b"BPT ", &[1; 4096]), vec![0; 100], chunk(b"META", &[1; 40])];
        fs::write(folder.0.path().join(CAPS_NAME), caps.concat()).unwrap();
        folder
    }

    /// Holds a sealed file of `meters`, a live one of `lines`, and one of `blobs` whose index has branches.
    fn of_tables() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let item = |key: &[u8], second, value: Option<&[u8]>| Item {
            key: key.to_vec().into(),
            stamp: MeterKey { acq: MeterKey::cap_of(at(second)), ..MeterKey::default() }.stamp(),
            value: value.map(|value| value.to_vec().into()),
        };
        let meter =
            |mid, second| MeterKey { cid: 1, mid, moid: 3, cap: MeterKey::cap_of(at(second)), acq: 0 }.item_key();
        let line = |key: &str, second, value: &str| item(key.as_bytes(), second, Some(value.as_bytes()));
        let blob = |number: u8, second, value| item(&[0x80, 0, 0, 0, 0, 0, 0, number], second, value);
        let records = vec![item(&meter(-2, 5), 60, Some(b"21.5")), item(&meter(2, 0), 61, Some(b"\xff\0"))];
        let lines = vec![
            vec![line("a", 1, "one"), line("c", 1, "tab\there")],
            vec![line("a", 2, "one"), line("b", 2, "Grüße")],
        ];
        let blobs = vec![
            (1..5).map(|number| blob(number, 1, Some(b"old"))).collect(),
            vec![blob(2, 2, None), blob(3, 2, Some(b"new"))],
        ];
        let add = |writer: &mut FileWriter, item| writer.add_item(&item).unwrap();
        folder.write_with("meters", "@tstorage", State::Sealed, vec![records], add);
        folder.write_with("lines", "@lines/a", State::Live, lines, add);
        folder.write_with("blobs", "@blobs/12", State::Sealed, blobs, add);
        folder
    }

    fn write(&self, name: &str, stream: &str, state: State, appends: Vec<Vec<Packet>>) {
        self.write_with(name, stream, state, appends, |writer, packet| {
            let mut blocks = Vec::new();
            Block::split(packet, &mut blocks);
            blocks.iter().for_each(|block| writer.add_block(block).unwrap());
        });
    }

    fn write_with<T>(&self, name: &str, stream: &str, state: State, appends: Vec<Vec<T>>, add: fn(&mut FileWriter, T)) {
        let volume = Volume::new(Arc::new(RealDisk::default()));
        let file = volume.open(&self.0.path().join(name), Access::Create).unwrap();
        let (stream, mut meta): (Stream, _) = (stream.parse().unwrap(), None);
        for parts in appends {
            let mut writer = match meta {
                Some(meta) => FileWriter::resume(&file, meta, &stream),
                None => FileWriter::create(&file, stream.clone(), [0; 16], 1, state),
            };
            parts.into_iter().for_each(|part| add(&mut writer, part));
            meta = Some(writer.finish(None, IndexShape { page_items: 3, ..IndexShape::default() }).unwrap());
        }
    }

    fn change(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.0.path().join(name)).unwrap();
        change(&mut bytes);
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_riffdump"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    /// The command, its output, its messages behind `!`, and its exit status unless that is 0.
    fn transcript(&self, commands: &[&str]) -> String {
        let mut text = String::new();
        for arguments in commands {
            let output = self.command(arguments).output().unwrap();
            text += &format!("$ riffdump {arguments}\n{}", String::from_utf8(output.stdout).unwrap());
            text.extend(String::from_utf8(output.stderr).unwrap().lines().map(|line| format!("! {line}\n")));
            text.extend(output.status.code().filter(|code| *code != 0).map(|code| format!("exit {code}\n")));
        }
        text
    }

    /// Runs the commands of a transcript again, and expects the same.
    #[track_caller]
    fn replay(&self, expected: &str) {
        let commands: Vec<_> = expected.lines().filter_map(|line| line.strip_prefix("$ riffdump ")).collect();
        let actual = self.transcript(&commands);
        assert!(actual == expected, "riffdump now prints:\n{actual}<end>");
    }

    fn json(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_slice(&self.command(arguments).output().unwrap().stdout).unwrap()
    }
}

#[test]
fn every_mode_shows_our_files() {
    Folder::new().replay(include_str!("riffdump/sound.txt"));
}

#[test]
fn every_mode_shows_a_caps_file() {
    Folder::new().replay(include_str!("riffdump/caps.txt"));
}

#[test]
fn damaged_files_show_all_that_is_left() {
    let folder = Folder::new();
    // The first sample, and the id of the miniSEED chunk.
    folder.change("mixed", |bytes| [60, 105].into_iter().for_each(|offset| bytes[offset] ^= 1));
    folder.change("meter", |bytes| bytes.truncate(bytes.len() - 10));
    folder.replay(include_str!("riffdump/damaged.txt"));
}

#[test]
fn every_mode_shows_tables() {
    Folder::of_tables().replay(include_str!("riffdump/tables.txt"));
}

#[test]
fn losses_of_tables_are_told_in_keys() {
    let folder = Folder::of_tables();
    let flip = |bytes: &mut Vec<u8>, text: &[u8]| {
        let position = bytes.windows(text.len()).position(|window| window == text).unwrap();
        bytes[position] ^= 1;
    };
    folder.change("meters", |bytes| flip(bytes, b"21.5"));
    folder.change("blobs", |bytes| flip(bytes, b"new"));
    folder.change("lines", |bytes| {
        flip(bytes, b"here");
        bytes.truncate(bytes.len() - 10);
    });
    folder.replay(include_str!("riffdump/damaged-tables.txt"));
}

#[test]
fn data_of_a_miniseed_file_is_miniseed_in_time_order() {
    let folder = Folder::new();
    folder.write("late", "XX.TEST..BHZ", State::Live, vec![vec![record(9).into()], vec![record(3).into()]]);
    assert_eq!(folder.command("data late").output().unwrap().stdout, [record(3).bytes(), record(9).bytes()].concat());
}

#[test]
fn json_is_one_array_over_all_files() {
    let folder = Folder::new();
    for mode in ["", "chunks", "index", "records", "data", "check"] {
        let rows = folder.json(&format!("--json {mode} mixed meter"));
        assert_eq!((&rows[0]["file"], &rows[rows.len() - 1]["file"]), (&json!("mixed"), &json!("meter")), "{mode}");
    }
    assert_eq!(folder.json("overlaps mixed --json"), [] as [Value; 0]);
    let values: Vec<_> = folder.json("data --json meter mixed").iter().map(|row| row["value"].clone()).collect();
    assert_eq!(Value::from(values), json!([0.1, 2.5, "NaN", 1, 2, 3, 4, 5, 7, -8, null]));
}

#[test]
fn a_closed_pipe_is_quiet_and_does_not_hide_damage() {
    let folder = Folder::new();
    folder.write("long", "XX.TEST..BHZ", State::Sealed, vec![vec![raw(0, 100, SampleType::I8, &[1; 100_000])]]);
    folder.change("mixed", |bytes| bytes[60] ^= 1);
    for (arguments, code) in [("data long", 0), ("data --json long", 0), ("check long mixed", 3)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(code), Vec::new()), "{arguments}");
    }
}

#[test]
fn bad_usage_exits_2() {
    for arguments in ["", "check", "records --no-gaps mixed"] {
        assert_eq!(Folder::new().command(arguments).output().unwrap().status.code(), Some(2), "{arguments}");
    }
}
