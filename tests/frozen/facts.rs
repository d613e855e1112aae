//! The content of an archive, in a form that does not depend on how it is cut into packets and files.

use std::collections::BTreeMap;
use std::fmt;

use riffstore::internals::model::Selection;
use riffstore::{Archive, Packet, Pattern, Point, Sample, Stream, StreamId, Table, Window};

/// For each stream its points, samples, whole records or items, each under what orders it.
#[derive(Default)]
pub struct Facts(BTreeMap<String, BTreeMap<Vec<u8>, Vec<Vec<u8>>>>);

impl Facts {
    pub fn of(archive: &Archive) -> Self {
        let mut facts = Self::default();
        for info in archive.streams(&Pattern::all()).unwrap() {
            if let StreamId::Table(table) = info.stream.id() {
                for item in archive.items(table, Selection::All).unwrap().map(Result::unwrap) {
                    facts.add_item(table, &item.key, item.stamp.time().nanos(), &item.value.unwrap());
                }
            } else {
                archive
                    .query(info.stream.id(), Window::ALL)
                    .unwrap()
                    .for_each(|packet| facts.add(&info.stream, &packet.unwrap()));
            }
        }
        facts
    }

    pub fn add(&mut self, stream: &Stream, packet: &Packet) {
        let of_stream = self.0.entry(stream.to_string()).or_default();
        let mut add = |nanos: i64, fact: Vec<u8>| of_stream.entry(nanos.to_be_bytes().into()).or_default().push(fact);
        let bits = |Point { value, .. }: Point| match value {
            Sample::Int(whole) => whole.to_be_bytes(),
            float => float.to_f64().to_be_bytes(),
        };
        match packet {
            Packet::Points(points) => points.iter().for_each(|point| add(point.time.nanos(), bits(point).into())),
            Packet::Raw(raw) => {
                let kind = format!("{}/{} {}", raw.rate().samples(), raw.rate().seconds(), raw.unit());
                for (index, sample) in raw.data().chunks(raw.sample_type().size()).enumerate() {
                    add(raw.time_of(index).nanos(), [kind.as_bytes(), sample].concat());
                }
            }
            Packet::Any(any) => {
                add(
                    any.start().nanos(),
                    [format!("{} {}", any.content_type(), any.end().nanos()).as_bytes(), any.content()].concat(),
                );
            }
            Packet::MiniSeed(record) => add(record.start().nanos(), record.bytes().into()),
            other => panic!("{other:?}"),
        }
    }

    /// Only the stamps of TStorage are part of the content.
    pub fn add_item(&mut self, table: Table, key: &[u8], stamp_nanos: i64, value: &[u8]) {
        let versions = self.0.entry(table.to_string()).or_default().entry(key.into()).or_default();
        match table {
            Table::TStorage => versions.push([&stamp_nanos.to_be_bytes(), value].concat()),
            Table::Blobs(_) => *versions = vec![value.into()],
            _ => versions.push(value.into()),
        }
    }

    pub fn remove_item(&mut self, table: Table, key: &[u8]) {
        self.0.get_mut(&table.to_string()).unwrap().remove(key);
    }
}

/// A line for each stream: its name, how much it holds, and a SHA-256 of that.
impl fmt::Display for Facts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, facts) in &self.0 {
            let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
            let all = facts.iter().flat_map(|(order, facts)| facts.iter().map(move |fact| [order, fact]));
            for part in all.clone().flatten() {
                hash.update(&(part.len() as u32).to_be_bytes());
                hash.update(part);
            }
            writeln!(f, "{name} {} {}", all.count(), hex::encode(hash.finish()))?;
        }
        Ok(())
    }
}
