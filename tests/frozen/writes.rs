//! An archive of an earlier release takes every kind of write that came later, and keeps the rest.

use riffstore::{Archive, DescriptionChange, Packet, Points, Repeats, Stream, Value, Window, WriteBatch};

use crate::generate::BOILER;
use crate::{FROZEN_VERSION, contents, expected, unpacked};

fn points(archive: &Archive, stream: &Stream) -> Vec<(riffstore::Time, Value)> {
    let packets = archive.query_typed(stream.id(), Window::ALL).unwrap().map(Result::unwrap);
    let runs = packets.filter_map(|packet| if let Packet::Points(points) = packet { Some(points) } else { None });
    // A float may come back wider than it was written.
    let widen = |(time, value)| (time, if let Value::F32(narrow) = value { Value::F64(narrow.into()) } else { value });
    runs.flat_map(|points| Vec::from_iter(points.iter_typed().map(widen))).collect()
}

#[test]
fn a_sample_takes_every_type_replacing_points_and_a_description() {
    for (version, name) in (1..=FROZEN_VERSION).flat_map(|version| [(version, "sealed"), (version, "crashed")]) {
        let (site, boiler): (_, Stream) = (unpacked(version, name), BOILER.parse().unwrap());
        let archive = Archive::open(site.path("data")).unwrap();
        let (mut wanted, mut new) = (points(&archive, &boiler), Points::default());
        let values = [Value::I64(i64::MIN), Value::U64(u64::MAX), Value::Bool(true), Value::Text("off".into())];
        for (quarter, value) in values.into_iter().enumerate() {
            let time = wanted[quarter * wanted.len() / 4].0;
            new.push_typed(time, value.clone());
            wanted.retain(|point| point.0 != time);
            wanted.insert(wanted.partition_point(|point| point.0 < time), (time, value));
        }
        let (mut batch, mut change) = (WriteBatch::new(Repeats::Replace), DescriptionChange::default());
        batch.add(&boiler, new);
        archive.write(batch).unwrap();
        change.name = Some("cellar/boiler".into());
        archive.describe(&boiler, &change).unwrap();
        archive.close().unwrap();

        for command in ["verify", "compact", "verify"] {
            site.ok(command);
            assert!(points(&Archive::open(site.path("data")).unwrap(), &"cellar/boiler".parse().unwrap()) == wanted);
        }
        let others =
            |all: String| Vec::from_iter(all.lines().filter(|line| !line.contains("boiler")).map(String::from));
        assert_eq!(others(contents(&site)), others(expected(version, &format!("{name}.contents"))));
    }
}

#[test]
fn a_sample_is_as_it_was_after_corrections_that_undo_each_other() {
    for version in 1..=FROZEN_VERSION {
        let site = unpacked(version, "sealed");
        site.ok("cold recall 2019");
        let before = contents(&site);
        for (there, back) in [
            (format!("--stream {BOILER} --shift 400d"), format!("--stream {BOILER} --shift -400d")),
            ("--stream XX.*.*.* --rename YY.*.*.*".into(), "--stream YY.*.*.* --rename XX.*.*.*".into()),
        ] {
            site.ok(&format!("amend {there} --yes"));
            assert_ne!(contents(&site), before, "{there}");
            site.ok(&format!("amend {back} --yes"));
            assert_eq!(contents(&site), before, "{back}");
        }
        site.ok("verify");
    }
}
