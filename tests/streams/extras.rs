//! What a later release adds to a file is skipped, and then kept or dropped as its tag says.

use std::fs;

use riffstore::internals::file::{Mapped, Source, read_meta};
use riffstore::internals::format::{Extra, ExtraTag};
use riffstore::{Archive, Points, Time};

use crate::common::Site;
use crate::{import, rows};

fn unknown(kind: u32) -> Extra {
    Extra { tag: ExtraTag(900 << 2 | kind), bytes: vec![kind as u8; 9].into() }
}

#[test]
fn unknown_fields_and_chunks_are_skipped_and_only_those_marked_so_outlast_an_append_and_a_rewrite() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream XX.ONE..LHZ");
    let path = site.path("data").join(&site.files()[0]);
    let (mut meta, mut bytes) = (read_meta(&Mapped::open(&path).unwrap()).unwrap(), fs::read(&path).unwrap());
    bytes.truncate(meta.trailer.offset as usize);
    for extra in (0..4).map(unknown) {
        meta.extras.push(if extra.tag.is_in_chunk() { extra.put_chunk(bytes.len() as u64, &mut bytes) } else { extra });
    }
    meta.put(bytes.len() as u64, &mut bytes);
    fs::write(&path, bytes).unwrap();
    site.ok("verify");

    let archive = Archive::open(site.path("data")).unwrap();
    let noon: Time = "2024-01-01T12:00:00Z".parse().unwrap();
    archive.put(&"XX.ONE..LHZ".parse().unwrap(), Points::from_iter([(noon, 2.0)])).unwrap();
    archive.close().unwrap();
    for command in ["verify", "compact", "verify"] {
        site.ok(command);
        let file = Mapped::open(&path).unwrap();
        let content = |field: Extra| if field.tag.is_in_chunk() { file.extra(&field).unwrap() } else { field };
        let extras = Vec::from_iter(read_meta(&file).unwrap().extras.into_iter().map(content));
        assert_eq!(extras, [ExtraTag::KEPT, ExtraTag::KEPT | ExtraTag::IN_CHUNK].map(unknown), "{command}");
        assert_eq!(rows(&site, "XX.ONE..LHZ"), "2024-01-01,1 2024-01-01T12:00:00Z,2");
    }
}
