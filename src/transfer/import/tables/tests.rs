//! Every format that is not plain text.

use std::io::{Cursor, Write};
use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, FloatType, Int32Type, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use zip::write::SimpleFileOptions;

use crate::model::Packet;
use crate::transfer::import::csv::tests::{assert_notes, assert_stops, bad_lines, rows, run, short};

const TABLE: &str = "time,v\n2025-03-01 10:00,1.5\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[test]
fn containers_are_opened_and_their_members_named_as_files_are() {
    let (header, row) = TABLE.as_bytes().split_at(7);
    for packed in
        [gzip(TABLE.as_bytes()), [gzip(header), gzip(row)].concat(), zstd::encode_all(TABLE.as_bytes(), 1).unwrap()]
    {
        assert_eq!(short(packed, ""), ["log 01 10:00 1.5"]);
    }
    let members: [(&str, &[u8]); 4] = [
        ("x/b.csv.gz", &gzip(TABLE.as_bytes())),
        ("a.csv", TABLE.as_bytes()),
        ("README.md", b"Hello"),
        ("__MACOSX/a.csv", b"\0"),
    ];
    assert_eq!(short(zip(&members), ""), ["a 01 10:00 1.5", "b 01 10:00 1.5"]);
}

#[test]
fn a_container_that_is_too_large_too_deep_or_cut_short_stores_nothing() {
    let large = format!("{TABLE}{}", "\n".repeat(1 << 20));
    assert_stops(gzip(large.as_bytes()), "--max-inflated-mib 1", "--max-inflated-mib");
    assert_stops(zip(&[("a.csv", large.as_bytes())]), "--max-inflated-mib 1", "--max-inflated-mib");
    assert_stops((0..4).fold(Vec::from(TABLE), |inner, _| gzip(&inner)), "", "3 containers");
    assert_stops(gzip(TABLE.as_bytes()).split_last_chunk::<6>().unwrap().0, "", "cannot inflate");
}

#[test]
fn other_formats_are_refused_by_name() {
    assert_stops(b"\x89HDF\r\n\x1a\n\0\0", "", "HDF5");
    assert_stops(gzip(&[&[0; 257][..], b"ustar\0"].concat()), "", "tar xf");
    assert_stops(zip(&[("META-INF/manifest.xml", b"")]), "", "OpenDocument");
    assert_stops("<!DOCTYPE html>\n<p>404", "", "HTML");
}

#[test]
fn json_is_read_in_its_usual_shapes() {
    for text in [
        r#"[{"time":"2025-03-01 10:00","v":1.5},{"time":"2025-03-01 11:00","v":null}]"#,
        "{\"ts\":1740823200,\"air\":{\"t\":1.5},\"ok\":true}\n\n{\"ts\":1740823260}\n",
        "{\n\"ts\": 1740823200, \"v\": \"1.5\"\n}\n{\n\"ts\": 1740823260\n}",
        r#"{"meta":{"timezone":"Europe/Oslo"},"data":[{"at":"2025-03-01T11:00","v":1.5}]}"#,
        "[[1740823200000, 1.5]]",
    ] {
        assert_eq!(short(text, ""), ["log 01 10:00 1.5"], "{text}");
    }
    let torn = run("{\"ts\":1740823200,\"v\":1}\n{\"ts\":17\n{\"ts\":1740823260,\"v\":18446744073709551615}\n", "");
    assert_eq!((bad_lines(&torn), rows(&torn)[1].as_str()), (vec![2], "log 2025-03-01T10:01:00Z 18446744073709551615"));
    assert_stops(r#"{"time":{"0":"2025-03-01"},"v":{"0":1}}"#, "", "an object for each column");
    assert_stops(r#"{"time":["2025-03-01"],"v":[1]}"#, "", "not one list of records");
    assert_stops(r#"[{"time":"2025-03-01","v":1},"#, "", "not valid JSON");
}

#[test]
fn parquet_keeps_nulls_decimals_and_local_times() {
    let schema = "message m { required int64 at (TIMESTAMP(MICROS, false)); optional float t; required int32 kwh (DECIMAL(9, 3)); }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for position in 0..3 {
        let mut column = group.next_column().unwrap().unwrap();
        match position {
            0 => column.typed::<Int64Type>().write_batch(&[1_740_823_200_000_001, 1_740_823_260_000_000], None, None),
            1 => column.typed::<FloatType>().write_batch(&[0.1], Some(&[0, 1]), None),
            _ => column.typed::<Int32Type>().write_batch(&[1234, -5], None, None),
        }
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    let file = file.into_inner().unwrap();
    let expected = ["log/t 01 09:01 0.1", "log/kwh 01 09:00:00.000001 1.234", "log/kwh 01 09:01 -0.005"];
    assert_eq!(short(&file, "--timezone +01:00"), expected);
    assert_eq!(short(&file, "--timezone +01:00 --decimal comma"), expected);
    assert_stops(&file[..file.len() - 9], "", "Parquet");
}

fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let list = |entry: &dyn Fn(usize, &str) -> String| {
        String::from_iter((1..).zip(sheets).map(|(id, (name, _))| entry(id, name)))
    };
    let book = list(&|id, name| format!(r#"<sheet name="{name}" sheetId="{id}" r:id="s{id}"/>"#));
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let links =
        list(&|id, _| format!(r#"<Relationship Id="s{id}" Type="{kinds}/worksheet" Target="worksheets/{id}.xml"/>"#));
    let root = format!(
        r#"<Relationships><Relationship Id="b" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
    );
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    let mut members = vec![
        ("_rels/.rels".to_owned(), root),
        ("xl/workbook.xml".to_owned(), format!(r#"<workbook xmlns:r="{kinds}"><sheets>{book}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".to_owned(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".to_owned(), styles.to_owned()),
    ];
    let sheet = |rows| format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
    members.extend((1..).zip(sheets).map(|(id, (_, rows))| (format!("xl/worksheets/{id}.xml"), sheet(rows))));
    zip(&Vec::from_iter(members.iter().map(|(name, text)| (name.as_str(), text.as_bytes()))))
}

#[test]
fn a_workbook_gives_dates_and_the_rows_of_its_sheets() {
    let header = r#"<row r="2"><c r="A2" t="str"><v>time</v></c><c r="B2" t="str"><v>v</v></c></row>"#;
    // Day 45717 of a spreadsheet is 1 March 2025.
    let row = |number, day, value| {
        format!(r#"<row r="{number}"><c r="A{number}" s="1"><v>{day}</v></c><c r="B{number}" {value}</v></c></row>"#)
    };
    let sheet = [header, &row(3, "45717.416666666664", "><v>1.234"), &row(4, "45717.999999999", "><v>2")].concat();
    assert_eq!(short(workbook(&[("One", &sheet), ("Empty", "")]), ""), ["log 01 10:00 1.234", "log 02 00:00 2"]);
    let both = workbook(&[("One", &sheet), ("Two", &(sheet.clone() + &row(9, "45719", r#"t="e"><v>#DIV/0!"#)))]);
    assert_eq!(bad_lines(&run(&both, "")), [9]);
    assert_eq!(short(&both, "--sheet one")[0], "log/One 01 10:00 1.234");
    assert_stops(&both, "--sheet three", "no such sheet");

    let with_text =
        workbook(&[("One", &[header, &row(3, "45717", "><v>1.234"), &row(4, "45718", r#"t="str"><v>2,5"#)].concat())]);
    assert_stops(&with_text, "", "--decimal");
    assert_eq!(short(&with_text, "--decimal comma"), ["log 01 00:00 1.234", "log 02 00:00 2.5"]);
    let long = format!(r#"<c t="str"><v>{}</v></c>"#, "x".repeat(30_000)).repeat(9);
    assert_stops(
        workbook(&[("One", &format!(r#"{sheet}<row r="5">{long}</row>"#))]),
        "",
        "line 5 has over 256 KiB of text",
    );
}

fn sac(to_bytes: fn(u32) -> [u8; 4]) -> Vec<u8> {
    let mut words = [[(-12345_f32).to_bits(); 70].as_slice(), &[(-12345_i32).cast_unsigned(); 40]].concat();
    (words[0], words[5], words[76], words[79], words[85], words[105]) =
        (0.025_f32.to_bits(), 1.5_f32.to_bits(), 6, 2, 1, 1);
    words[70..76].copy_from_slice(&[2025, 60, 10, 0, 0, 250]);
    let mut names = ["-12345  "; 24];
    (names[0], names[20], names[21]) = ("FELL    ", "BHZ     ", "YY      ");
    let samples = [0.5_f32, -2.0].map(|sample| to_bytes(sample.to_bits()));
    words.into_iter().flat_map(to_bytes).chain(names.concat().into_bytes()).chain(samples.concat()).collect()
}

#[test]
fn sac_becomes_raw_samples_in_either_byte_order() {
    for file in [sac(u32::to_le_bytes), sac(u32::to_be_bytes)] {
        assert_eq!(short(&file, ""), ["YY.FELL..BHZ 01 10:00:01.750 0.5", "YY.FELL..BHZ 01 10:00:01.775 -2"]);
        assert!(matches!(run(&file, "").packets[0].1, Packet::Raw(_)));
        assert_stops(&file[..636], "", "cut short");
    }
}

#[test]
fn a_decimal_comma_is_only_for_numbers_in_texts() {
    let text = r#"[{"time":"2025-03-01","v":1.125},{"time":"2025-03-02","v":"2,5"}]"#;
    assert_stops(text, "", "--decimal");
    assert_eq!(short(text, "--decimal comma"), ["log 01 00:00 1.125", "log 02 00:00 2.5"]);
    assert_eq!(short(text, "--decimal comma --missing 1125 --missing 2.5"), ["log 01 00:00 1.125"]);
}

#[test]
fn members_of_one_name_are_warned_of() {
    assert_notes(zip(&[("east/t.csv", TABLE.as_bytes()), ("west/t.csv", TABLE.as_bytes())]), "", "east/t.csv; if");
}

#[test]
fn a_long_text_that_rows_of_parquet_share_is_refused_at_the_first() {
    let schema = Arc::new(parquet::schema::parser::parse_message_type("message m { required binary note; }").unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<ByteArrayType>().write_batch(&vec![ByteArray::from(vec![b'x'; 300_000]); 8], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    assert_stops(file.into_inner().unwrap(), "--max-inflated-mib 1", "line 1 has over 256 KiB of text");
}
