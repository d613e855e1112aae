use proptest::prelude::*;

use super::Version::{V3, V4};
use super::*;
use crate::format::mseed::{Builder, Samples};
use crate::model::{Time, Window};

fn selects(selector: &str, version: Version, channel: &str) -> bool {
    Selector::parse(selector, version).unwrap().matches_stream(&stream_id(channel.parse().unwrap()))
}

#[test]
fn selectors_match_as_in_the_specification() {
    for (selector, version, channel, expected) in [
        ("_*Z", V4, "XX.A..BHZ", true),
        ("_*Z", V4, "XX.A.00.BHZ", false),
        ("_*Z", V4, "XX.A..BZH", false),
        ("*_B_H_?", V4, "XX.A.10.BH1", true),
        ("BH?", V3, "XX.A.10.BH1", true),
        ("00BH?", V3, "XX.A.10.BH1", false),
        ("--BHZ", V3, "XX.A.00.BHZ", false),
        ("L", V3, "XX.A..LOG", true),
    ] {
        assert_eq!(selects(selector, version, channel), expected, "{selector} {channel}");
    }
    for (code, expected) in [("2", true), ("2D", true), ("D", false), ("*D", true), ("?D", true), ("*E", false)] {
        assert_eq!(Selector::parse(&format!("*.{code}"), V4).unwrap().matches_code(*b"2D"), expected, "{code}");
    }
}

#[test]
fn selectors_translate_between_the_versions() {
    for (short, long) in [("BH?", "*_B_H_?"), ("00BHZ.D", "00_B_H_Z.?D"), ("!--LOG", "!_L_O_G")] {
        assert_eq!(Selector::parse(short, V3).unwrap().encode(V4).unwrap(), long);
        assert_eq!(Selector::parse(long, V4).unwrap().encode(V3).unwrap(), short);
    }
    assert_eq!(Selector::parse("_B*", V4).unwrap().encode(V3), None);
}

#[test]
fn commands_are_read_as_obspy_writes_them() {
    let parse = |line: &str| Command::parse(line.as_bytes(), V3).unwrap().unwrap();
    assert_eq!(parse("STATION  ANMO IU"), Command::Station(Ok(wildmatch::WildMatch::new("IU_ANMO"))));
    let start = Start::ShortSequence(27, None);
    assert_eq!(parse("DATA 0x1b"), Command::Data { start, window: Window::ALL, dial_up: false });
    let window = Window::new("2010-02-27".parse().unwrap(), "2010-02-27T00:10:01".parse().unwrap());
    let expected = Command::Data { start: Start::Earliest, window, dial_up: false };
    assert_eq!(parse("time 2010,2,27,0,0,0 2010,2,27,0,10,0"), expected);
}

proptest! {
    #[test]
    fn frame_is_found_only_once_all_of_it_has_come(exponent in 7..13, is_mseed3: bool, is_v4: bool, sequence in 0..1u32 << 24) {
        let builder = Builder::new("XX.A..BHZ".parse().unwrap(), Time::default()).record_bytes(1usize << exponent);
        let record = if is_mseed3 { builder.version3() } else { builder }.record(&Samples::I32(vec![7; 50])).unwrap();
        let (version, station, mut bytes) = if is_v4 { (V4, "XX_A", Vec::new()) } else { (V3, "", Vec::new()) };
        match version {
            V3 => frame::put_v3(&mut bytes, sequence, record.bytes()),
            V4 => frame::put_v4(&mut bytes, *b"2D", sequence.into(), station, record.bytes()),
        }
        for length in 0..bytes.len() {
            prop_assert_eq!(Frame::parse(&bytes[..length], version), Ok(None));
        }
        let (sequence, station, length) = (sequence.into(), station.as_bytes(), bytes.len());
        bytes.extend(END);
        let expected = Frame::Data { code: *b"2D", sequence, station, payload: record.bytes() };
        prop_assert_eq!(Frame::parse(&bytes, version), Ok(Some((expected, length))));
    }
}
