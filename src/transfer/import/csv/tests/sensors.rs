use super::{assert_notes, assert_stops, clean, run, short};

/// Rows of a minute, a label and a value.
fn table(heading: &str, rows: &[(u32, &str, f64)]) -> String {
    let rows = rows.iter().map(|(minute, label, value)| format!("2025-05-06 08:{minute:02},{label},{value}\n"));
    format!("time,{heading},level\n{}", String::from_iter(rows))
}

#[test]
fn sensors_are_not_merged_however_their_rows_lie() {
    let grouped = [(0, "n", 1.0), (2, "n", 2.0), (4, "n", 3.0), (1, "s", 7.0), (3, "s", 8.0), (5, "s", 9.0)];
    let in_turns = [(0, "n", 1.0), (1, "s", 70.0), (2, "n", 1.5), (3, "s", 71.0), (4, "n", 2.0), (5, "s", 72.0)];
    let numbered = [(0, "4", 1.5), (0, "9", 7.5), (1, "4", 2.5), (1, "9", 8.5)];
    let one_after_the_other = [(0, "4", 1.5), (1, "4", 7.5), (2, "9", 2.5), (3, "9", 8.5)];
    for text in [
        table("bank", &grouped),
        table("bank", &in_turns),
        table("depth", &numbered),
        table("stationID", &one_after_the_other),
    ] {
        assert_stops(&text, "", "--stream-column 2");
        assert_stops(&text, "--column level", "--stream-column 2");
        assert_eq!(run(&text, "--stream-column 2").packets.len(), 2);
        assert_eq!(run(&text, "--merge --column level").packets.len(), 1);
    }
}

#[test]
fn a_status_or_a_row_number_is_no_sensor() {
    let status = [(0, "ok", 1.0), (1, "low", 1.5), (2, "ok", 2.0), (3, "low", 2.5), (4, "ok", 3.0), (5, "ok", 3.5)];
    assert_eq!(clean(table("battery", &status), "").len(), 6);
    let spike = [(0, "ok", 1.0), (1, "ok", 1.5), (2, "high", 900.0), (3, "ok", 2.0)];
    assert_eq!(clean(table("verdict", &spike), "").len(), 4);
    let switched =
        [(0, "off", 1.0), (1, "on", 70.0), (2, "off", 1.5), (3, "on", 71.0), (4, "off", 2.0), (5, "on", 72.0)];
    assert_eq!(clean(table("pump state", &switched), "").len(), 6);
    assert_eq!(clean(table("sky", &[(0, "sun", 1.0), (5, "sun", 2.0), (3, "rain", 3.0)]), "").len(), 3);
    assert_eq!(clean(table("id", &[(0, "1", 5.0), (1, "2", 5.0), (2, "3", 6.0)]), "").len(), 6);
    assert_eq!(clean(table("station", &[(0, "pier", 5.0), (1, "pier", 6.0)]), "").len(), 2);
    assert_eq!(clean(table("sensor", &[(0, "512", 5.0), (1, "512", 6.0), (2, "513", 6.0)]), "").len(), 6);
}

#[test]
fn several_key_columns_are_joined_and_too_few_are_refused() {
    let mut text = "time,bank,what,level\n".to_owned();
    for (number, key) in ["n,flow", "n,depth", "s,flow", "s,depth"].iter().enumerate() {
        text += &format!("2025-05-06 08:00,{key},{number}\n2025-05-06 08:01,{key},{number}.5\n");
    }
    assert_stops(&text, "", "--stream-column 2 --stream-column 3");
    assert_stops(&text, "--stream-column what --column level", "--stream-column 3 --stream-column 2");
    assert_eq!(
        short(&text, "--stream-column bank --stream-column what")[6..],
        ["s/depth 06 08:00 3", "s/depth 06 08:01 3.5"]
    );
}

#[test]
fn different_values_for_one_time_are_told_with_the_likely_cause() {
    let autumn = "2025-10-26 01:30,1\n2025-10-26 02:00,2\n2025-10-26 02:30,3\n2025-10-26 02:00,4\n2025-10-26 03:00,5\n";
    assert_notes(autumn, "", "(lines 2 and 4; 1 in the file)");
    assert_notes(autumn, "", "clocks went back");
    assert_notes("2025-05-06,1\n2025-05-06,2\n", "", "--time-column");
    assert_notes(
        "stream,time,v\na,2025-05-06 12:00,1\nb,2025-05-06 12:00,5\na,2025-05-06 12:00,2\n",
        "",
        "warning: a has",
    );
    for harmless in ["time,a\n2025-05-06,1\n2025-05-06,1.0\n", "time,a,b\n2025-05-06,1,\n2025-05-06,NA,2\n"] {
        assert!(!run(harmless, "").notes.concat().contains("warning"));
    }
}

#[test]
fn a_name_does_not_depend_on_an_empty_column_of_text() {
    for header in ["time,level,Remarks", "time,level,qc_flag", "time,value,location"] {
        for remark in ["", "cleaned", "unknown"] {
            assert_eq!(short(format!("{header}\n2025-05-06,1,{remark}\n"), ""), ["log 06 00:00 1"]);
        }
    }
    assert_eq!(short("stream,time,value,anything\na,2025-05-06,1,\n", ""), ["a 06 00:00 1"]);
    assert_eq!(short("time,value,rain\n2025-05-06,1,\n", ""), ["log/value 06 00:00 1"]);
}

/// Twelve rows whose labels take turns, with values that are `step` apart.
fn in_turns(heading: &str, labels: &[&str], step: f64) -> String {
    let rows = (0..12).zip(labels.iter().zip(0..).cycle());
    let rows = rows.map(|(minute, (label, place))| (minute, *label, f64::from(minute) + step * f64::from(place)));
    table(heading, &Vec::from_iter(rows))
}

#[test]
fn labels_that_take_turns_under_a_likely_heading_are_sensors() {
    for text in [
        in_turns("channel", &["1", "2", "3"], 0.0),
        in_turns("id", &["7", "8"], 0.0),
        in_turns("devEUI", &["70B3AA", "70B3AB"], 0.0),
        in_turns("city", &["Bern", "Graz"], 0.0),
    ] {
        assert_stops(text, "", "--stream-column 2");
    }
}

#[test]
fn what_may_be_one_sensor_is_stored_with_a_warning() {
    let codes = [(0, "61", 1.0), (1, "61", 2.0), (2, "3", 3.0), (3, "61", 4.0), (4, "3", 5.0), (5, "3", 6.0)];
    for text in [
        in_turns("kind", &["H", "L"], 90.0),
        in_turns("heater", &["ON", "OFF"], 90.0),
        in_turns("bank", &["north", "south"], 0.0),
        table("id", &codes),
    ] {
        assert_notes(&text, "", "give --stream-column 2");
        assert!(!run(&text, "--merge").notes.concat().contains("warning"));
    }
}
