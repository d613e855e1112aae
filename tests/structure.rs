//! The shape of the source, read from its text: no import runs back up, and no folder or type sprawls.
#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

/// A layer may use those of the rows above it, and none of its own row.
const LAYERS: &[&[&str]] =
    &[&["model"], &["format", "disk"], &["file"], &["archive"], &["wire", "transfer"], &["client", "server"], &["cli"]];

/// The same for the parts of the engine.
const PARTS: &[&[&str]] = &[
    &["env"],
    &["journal"],
    &["memory"],
    &["tree"],
    &["arrivals"],
    &["read"],
    &["change"],
    &["checkpoint"],
    &["write"],
    &["subscribe", "maintain"],
    &["api"],
];

const MOST_FILES: usize = 8;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each file below `folder` with its code, which is without comments and tests.
fn code_below(folder: &Path) -> Vec<(PathBuf, String)> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.file_stem().unwrap() == "tests" {
            continue;
        } else if path.is_dir() {
            found.extend(code_below(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.push((path, lines.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n")));
        }
    }
    found
}

/// The paths from `root`, whose modules are in this `order`, that the file at `relative` below it must not name.
fn paths_that_run_up(order: &[&[&str]], root: &str, relative: &Path, code: &str) -> Vec<String> {
    let row = |name: &str| order.iter().position(|row| row.contains(&name));
    let own = relative.iter().next().unwrap().to_str().unwrap();
    let own_row = row(own).unwrap_or_else(|| panic!("{root}::{own} has no place in the order"));
    let depth = relative.iter().count() - usize::from(relative.ends_with("mod.rs"));
    // A group, or a name that the root only passes on, has no row, and so counts as running up.
    let paths = Regex::new(&format!(r"\b(?:{root}::|(?:super::){{{depth}}})(\w+|\{{|\*)")).unwrap();
    let runs_up = |name: &str| name != own && row(name).is_none_or(|row| row >= own_row);
    paths
        .captures_iter(code)
        .filter(|path| runs_up(&path[1]))
        .map(|path| format!("{}: {}", relative.display(), &path[0]))
        .collect()
}

fn all_that_run_up(order: &[&[&str]], root: &str, folder: &Path) -> Vec<String> {
    let files = code_below(folder).into_iter().filter(|(path, _)| path.parent() != Some(folder));
    files.flat_map(|(path, code)| paths_that_run_up(order, root, path.strip_prefix(folder).unwrap(), &code)).collect()
}

#[test]
fn no_layer_uses_a_later_one() {
    assert_eq!(all_that_run_up(LAYERS, "crate", &source()), [""; 0]);
}

#[test]
fn no_part_of_the_engine_uses_a_later_one() {
    assert_eq!(all_that_run_up(PARTS, "crate::archive", &source().join("archive")), [""; 0]);
}

#[test]
fn every_way_to_name_a_later_part_is_seen() {
    let count = |file: &str, code| paths_that_run_up(PARTS, "crate::archive", file.as_ref(), code).len();
    assert_eq!(count("read/items.rs", "use crate::archive::tree::Catalog; use super::Reader;"), 0);
    assert_eq!(count("read/items.rs", "use crate::archive::change::Plan; super::super::write::f();"), 2);
    assert_eq!(count("read/mod.rs", "use super::api::Archive; use crate::archive::{Archive, Options};"), 2);
    assert_eq!(count("subscribe/sent.rs", "use crate::archive::maintain::Purger;"), 1);
}

#[test]
fn transfer_knows_no_command_line() {
    let files = code_below(&source().join("transfer"));
    assert!(files.len() > 10 && files.iter().all(|(_, code)| !code.contains("clap")));
}

#[test]
fn the_engine_and_the_server_have_few_loose_files() {
    for folder in ["archive", "server"].map(|name| source().join(name)) {
        let loose = code_below(&folder).into_iter().filter(|(path, _)| path.parent() == Some(&folder)).count();
        assert!((1..=MOST_FILES).contains(&loose), "{} has {loose}", folder.display());
    }
}

#[test]
fn no_type_has_its_methods_in_many_files() {
    let block = Regex::new(r"(?m)^impl(?:<.*?>)? (\w+)(?:<.*>)? \{").unwrap();
    let (all, mut files) = (code_below(&source()), BTreeMap::<_, BTreeSet<_>>::new());
    let definition = Regex::new(r"(?:struct|enum) (\w+)").unwrap();
    let defined = Vec::from_iter(
        all.iter()
            .flat_map(|(path, code)| definition.captures_iter(code).map(move |found| (found[1].to_owned(), path))),
    );
    for (path, code) in &all {
        for found in block.captures_iter(code) {
            // Of several types with one name, the nearest is meant.
            let nearness =
                |(_, other): &&(_, &PathBuf)| other.iter().zip(path).take_while(|(left, right)| left == right).count();
            let meant = defined.iter().filter(|(name, _)| *name == found[1]).max_by_key(nearness);
            files.entry(meant).or_default().insert(path);
        }
    }
    assert!(files.values().any(|files| files.len() > 4));
    files.retain(|_, files| files.len() > MOST_FILES);
    assert_eq!(files, BTreeMap::new());
}
