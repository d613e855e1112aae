//! What is taken and what is refused follows InfluxDB 1.6, except for CRLF, `u` and a change of type.

use super::*;
use crate::model::{Time, Value};

const NOW: Time = Time::from_nanos(7_654_321_000_123);

type Row = (String, i64, Value);

/// The points by stream, and the numbers of the lines that are refused.
fn read_pieces<'a>(pieces: impl Iterator<Item = &'a [u8]>, precision: Precision) -> (Vec<Row>, Vec<(u64, Problem)>) {
    let (mut splitter, mut gatherer, mut refused) = (Splitter::default(), Gatherer::new("d", precision, NOW), vec![]);
    let mut add = |line: Line| refused.extend(gatherer.add(&line).err().map(|problem| (line.number, problem)));
    for mut piece in pieces {
        while let Some(line) = splitter.next_line(&mut piece) {
            add(line);
        }
    }
    splitter.last_line().map(add);
    let mut rows = Vec::new();
    for (stream, points) in gatherer.take() {
        rows.extend(points.iter_typed().map(|(time, value)| (stream.to_string(), time.nanos(), value)));
    }
    (rows, refused)
}

/// It also holds that the size of the pieces makes no difference.
#[track_caller]
fn read(text: impl AsRef<[u8]>) -> (Vec<Row>, Vec<(u64, Problem)>) {
    let text = text.as_ref();
    let whole = read_pieces([text].into_iter(), Precision::Nanoseconds);
    for size in [1, 2, 7, 1000].into_iter().filter(|size| text.len() / size < 10_000) {
        assert_eq!(read_pieces(text.chunks(size), Precision::Nanoseconds), whole, "in pieces of {size}");
    }
    whole
}

#[track_caller]
fn rows(text: &str) -> Vec<Row> {
    let (rows, refused) = read(text);
    assert_eq!(refused, [], "{text:.100}");
    rows
}

#[track_caller]
fn names(text: &str) -> Vec<String> {
    rows(text).into_iter().map(|(name, ..)| name).collect()
}

#[track_caller]
fn value(text: &str) -> Value {
    let [(_, 1, value)] = &rows(&format!("m f={text} 1"))[..] else { panic!("{text}") };
    value.clone()
}

/// The line must leave nothing behind, and its neighbours alone.
#[track_caller]
fn assert_refused(line: impl AsRef<[u8]>, problem: Problem) {
    let expected = (vec![row("d/m/f", 1, 1.0), row("d/m/f", 3, 3.0)], vec![(2, problem)]);
    let shown = String::from_utf8_lossy(line.as_ref());
    assert_eq!(read([b"m f=1 1\n", line.as_ref(), b"\nm f=3 3"].concat()), expected, "{shown:.100}");
}

fn row(name: &str, nanos: i64, value: f64) -> Row {
    (name.into(), nanos, Value::F64(value))
}

#[test]
fn empty_lines_comments_and_spare_blanks_are_passed_over() {
    let text = "\n# a f=\"comment\n  \n \tm,a=b   f=1   5  \n  # more\r\nm,a=b f=2 6";
    assert_eq!(rows(text), [row("d/m/a=b/f", 5, 1.0), row("d/m/a=b/f", 6, 2.0)]);
    assert_eq!(["", "\n"].map(rows), [[], []]);
}

#[test]
fn crlf_ends_a_line() {
    assert_eq!(rows("m f=1 5\r\n\r\nm f=2\r\n"), [row("d/m/f", 5, 1.0), row("d/m/f", NOW.nanos(), 2.0)]);
}

#[test]
fn a_measurement_escapes_commas_and_blanks_and_may_have_an_equals_sign() {
    assert_eq!(names(r"a\,b\ c=d,t=1 f=1"), ["d/a%2Cb c%3Dd/t=1/f"]);
    assert_eq!(names("°C f=1\n% f=1\nm/s f=1\na\\=b f=1"), ["d/°C/f", "d/%25/f", "d/m%2Fs/f", "d/a%3Db/f"]);
    assert_refused(",a=b f=1", Problem::NoMeasurement);
}

#[test]
fn keys_and_tag_values_escape_separators_and_keep_other_backslashes_and_quotes() {
    assert_eq!(names(r"m,a\ \,\=b=c\ \,\=d e\ \,\=f=1"), ["d/m/a %2C%3Db=c %2C%3Dd/e %2C%3Df"]);
    assert_eq!(names(r#"m,"a"="C:\x\\y "f\n"=1"#), [r#"d/m/"a"="C:%5Cx%5C%5Cy/"f%5Cn""#]);
    assert_eq!(names(r"m,a=b\\ c f=1"), ["d/m/a=b%5C c/f"]);
    assert_refused(r"m,a=b\ f=1", Problem::NoFields);
}

#[test]
fn a_quote_may_be_escaped_in_a_measurement_and_a_field_but_not_in_a_tag() {
    assert_eq!(names(r#"m\",a\"=b\" f\"=1"#), [r#"d/m"/a%5C"=b%5C"/f""#]);
}

#[test]
fn a_string_escapes_only_quotes_and_backslashes_and_may_span_lines() {
    for (text, expected) in [
        (r#""a\"b\\c\nd""#, r#"a"b\c\nd"#),
        (r#""\\""#, r"\"),
        ("\"a, b=c 5\nm f=2 2\r\n# é\"", "a, b=c 5\nm f=2 2\r\n# é"),
        (r#""""#, ""),
    ] {
        assert_eq!(value(text), Value::Text(expected.into()));
    }
    assert_refused(r#"m f="a"b"#, Problem::BadValue);
    assert_eq!(read("m f=\"a\\\" 1\nm f=2 2"), (vec![], vec![(1, Problem::OpenString)]));
}

#[test]
fn the_string_of_a_wrong_line_is_not_taken_for_lines_and_counts_in_their_numbers() {
    let text = "m a=nan,s=\"x\nother f=1 1\n\" 1\nwrong";
    assert_eq!(read(text), (vec![], vec![(1, Problem::BadValue), (4, Problem::NoFields)]));
}

#[test]
fn floats_are_finite_decimals() {
    for (text, expected) in [("1", 1.0), ("1.", 1.0), (".5", 0.5), ("1e3", 1e3), ("-1.5E-2", -0.015), ("-0", -0.0_f64)]
    {
        assert!(matches!(value(text), Value::F64(found) if found.to_bits() == expected.to_bits()), "{text}");
    }
    for text in ["+1", "NaN", "nan", "inf", "-inf", "-infinity", "1e400", ".", "-", "1.2.3", "1e", "0x1", "--1", ""] {
        assert_refused(format!("m f=2,g={text} 2"), Problem::BadValue);
    }
}

#[test]
fn decimals_round_as_the_standard_library_rounds_them() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut text: String = (0..random.usize(1..22)).map(|_| random.digit(10)).collect();
        text.insert(random.usize(..=text.len()), '.');
        assert_eq!(value(&text), Value::F64(text.parse().unwrap()), "{text}");
    }
}

#[test]
fn integers_have_64_bits() {
    assert_eq!(
        ["1i", "-9223372036854775808i", "9223372036854775807i"].map(value),
        [1, i64::MIN, i64::MAX].map(Value::I64)
    );
    assert_eq!(["1u", "18446744073709551615u"].map(value), [1, u64::MAX].map(Value::U64));
    for text in ["9223372036854775808i", "18446744073709551616u", "-1u", "+1i", "1.0i", "1e3i", "i", "u"] {
        assert_refused(format!("m f={text}"), Problem::BadValue);
    }
}

#[test]
fn booleans_have_five_spellings() {
    assert_eq!(["t", "T", "true", "True", "TRUE"].map(value), [true; 5].map(Value::Bool));
    assert_eq!(["f", "F", "false", "False", "FALSE"].map(value), [false; 5].map(Value::Bool));
    assert_refused("m f=tRue", Problem::BadValue);
}

#[test]
fn the_order_of_tags_makes_no_difference() {
    let expected = [1, 2, 3].map(|nanos| row("d/m/a=1/a-b=2/f", nanos, 0.0));
    assert_eq!(rows("m,a-b=2,a=1 f=0 1\nm,a=1,a-b=2 f=0 2\nm,a-b=2,a=1 f=0 3"), expected);
}

#[test]
fn a_tag_has_one_key_and_one_value() {
    for line in ["m,a= f=1", "m,=b f=1", "m,a f=1", "m, f=1", "m,a=b, f=1", "m,a=b=c f=1"] {
        assert_refused(line, Problem::BadTag);
    }
    assert_refused("m,a=1,b=2,a=3 f=1", Problem::RepeatedTag);
}

#[test]
fn a_line_needs_fields_with_keys() {
    assert_refused("m,a=b", Problem::NoFields);
    for line in ["m 5", "m =1", "m f=1,", "m f=1, g=2", "m f,g=2", "m,a=b c f=1"] {
        assert_refused(line, Problem::BadField);
    }
}

#[test]
fn time_is_no_key() {
    for line in ["m,time=a f=1", "m time=1", "m f=2,time=1"] {
        assert_refused(line, Problem::TimeAsKey);
    }
}

#[test]
fn a_key_may_be_both_a_tag_and_a_field() {
    assert_eq!(names("m,a=b a=1"), ["d/m/a=b/a"]);
}

#[test]
fn points_keep_their_order_and_their_types_whatever_the_order_of_the_fields() {
    let found = rows("m f=1,f=2,ff=3 5\nm ff=4,f=6i 5");
    let integer = ("d/m/f".into(), 5, Value::I64(6));
    assert_eq!(
        found,
        [row("d/m/f", 5, 1.0), row("d/m/f", 5, 2.0), integer, row("d/m/ff", 5, 3.0), row("d/m/ff", 5, 4.0)]
    );
}

#[test]
fn a_timestamp_is_an_integer_within_the_years_that_are_stored() {
    assert_eq!(
        rows("m f=1 -5\nm f=1 1767225600123456789"),
        [row("d/m/f", -5, 1.0), row("d/m/f", 1_767_225_600_123_456_789, 1.0)]
    );
    for text in ["1.5", "+1", "1 2", "now", "9223372036854775808"] {
        assert_refused(format!("m f=2 {text}"), Problem::BadTimestamp);
    }
    assert_refused("m f=2 9223372036854775807", Problem::TimeOutOfRange);
    let overflowing = read_pieces([&b"m f=1 1767225600000"[..]].into_iter(), Precision::Seconds);
    assert_eq!(overflowing, (vec![], vec![(1, Problem::TimeOutOfRange)]));
}

#[test]
fn every_name_of_a_precision_scales_timestamps_and_rounds_the_present() {
    let times = |name: &str, text: &str| {
        let (rows, _) = read_pieces([text.as_bytes()].into_iter(), name.parse().unwrap());
        Vec::from_iter(rows.into_iter().map(|(_, nanos, _)| nanos))
    };
    for (names, expected) in [
        ("n ns nanosecond", [2, 7_654_321_000_123]),
        ("u us µ µs microsecond", [2_000, 7_654_321_000_000]),
        ("ms millisecond", [2_000_000, 7_654_321_000_000]),
        ("s second", [2_000_000_000, 7_654_000_000_000]),
        ("m", [120_000_000_000, 7_620_000_000_000]),
        ("h", [7_200_000_000_000; 2]),
    ] {
        names.split(' ').for_each(|name| assert_eq!(times(name, "m f=1 2\nm f=1"), expected, "{name}"));
    }
    let guessed =
        times("auto", "m f=1 1767225600\nm f=1 1767225600000\nm f=1 1767225600000000\nm f=1 1767225600000000000");
    assert_eq!(guessed, [1_767_225_600_000_000_000; 4]);
    assert!("d".parse::<Precision>().is_err());
}

#[test]
fn each_limit_takes_its_number_and_no_more() {
    let string = |bytes| format!("m s=\"{}\"", "\n".repeat(bytes));
    let name = |bytes: usize| format!("m {}=1", "f".repeat(bytes - "d/m/".len()));
    let fields = |count| format!("m {}", vec!["f=1"; count].join(","));
    let line = |bytes: usize| format!("m{}f=1", " ".repeat(bytes - 4));
    let cases: [(&dyn Fn(usize) -> String, _, _); 4] = [
        (&string, 64 << 10, Problem::LongString),
        (&name, 1024, Problem::LongName),
        (&fields, 4096, Problem::ManyFields),
        (&line, 1 << 20, Problem::LongLine),
    ];
    for (make, limit, problem) in cases {
        assert!(!rows(&make(limit)).is_empty());
        assert_refused(make(limit + 1), problem);
    }
}

#[test]
fn an_endless_line_takes_bounded_memory() {
    let (mut splitter, piece) = (Splitter::default(), vec![b'x'; 100_000]);
    assert!((0..30).all(|_| splitter.next_line(&mut &piece[..]).is_none()));
    assert!(splitter.bytes() <= 2 * MAX_LINE_BYTES);
}

#[test]
fn names_and_strings_are_utf_8() {
    for line in [&b"\xff f=1"[..], b"m,a=\xff f=1", b"m \xff=1", b"m f=\"\xff\""] {
        assert_refused(line, Problem::NotUtf8);
    }
}

#[test]
fn a_message_quotes_the_start_of_its_line_without_control_characters() {
    let text = format!("\nm s=\"\n\x1b{}\",", "x".repeat(300));
    let mut splitter = Splitter::default();
    let mut input = text.as_bytes();
    while splitter.next_line(&mut input).is_some() {}
    let expected = format!("unable to parse 'm s=\"  {}...' (line 2): a field must be KEY=VALUE", "x".repeat(193));
    assert_eq!(splitter.last_line().unwrap().explain(Problem::BadField), expected);
}

#[test]
fn a_change_of_database_holds_for_series_that_were_seen_before() {
    let mut gatherer = Gatherer::new("a", Precision::Seconds, NOW);
    for database in ["a", "b/c"] {
        gatherer.set_database(database);
        gatherer.add(&Splitter::default().next_line(&mut &b"m f=1\n"[..]).unwrap()).unwrap();
    }
    assert_eq!(Vec::from_iter(gatherer.take().iter().map(|(stream, _)| stream.to_string())), ["a/m/f", "b%2Fc/m/f"]);
    assert_eq!((gatherer.bytes(), gatherer.take().len()), (0, 0));
}
