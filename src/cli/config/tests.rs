//! Holds `deploy/riffstore.toml` against the code.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

const EXAMPLE: &str = include_str!("../../../deploy/riffstore.toml");

fn read(text: &str) -> anyhow::Result<Config> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Config::read(file.path())
}

/// The lines that hold something once the examples are switched on.
fn with_examples() -> Vec<&'static str> {
    let lines = EXAMPLE.lines().map(|line| line.strip_prefix('#').unwrap_or(line));
    lines.filter(|line| !line.is_empty() && !line.starts_with([' ', '#'])).collect()
}

#[test]
fn the_stated_defaults_are_the_real_ones() {
    assert_eq!(format!("{:#?}", read(EXAMPLE).unwrap()), format!("{:#?}", Config::default()));
    let stated = read(&with_examples().join("\n")).unwrap().acquire.pop();
    let real = read("[[acquire]]\nfrom = '192.0.2.8:18000'\ntoken = 'TOKEN'").unwrap().acquire.pop();
    assert_eq!(format!("{stated:#?}"), format!("{real:#?}"));
}

#[test]
fn every_table_refuses_an_unknown_key_and_has_all_the_known_ones_in_the_example() {
    let (mut shown, mut known) = (BTreeMap::<_, BTreeSet<String>>::new(), BTreeMap::new());
    let (lines, mut table) = (with_examples(), "");
    for (position, line) in lines.iter().enumerate() {
        let Some((key, _)) = line.split_once(" = ") else {
            table = line;
            shown.entry("").or_default().insert(table.trim_matches(['[', ']']).to_owned());
            continue;
        };
        shown.entry(table).or_default().insert(key.to_owned());
        let (before, after) = lines.split_at(position);
        let error = read(&[before, &["colour = 1"], after].concat().join("\n")).unwrap_err().to_string();
        let (_, expected) = error.split_once("unknown field `colour`, expected").expect(&error);
        known.insert(table, expected.split('`').skip(1).step_by(2).map(String::from).collect());
    }
    assert_eq!(shown, known);
}
