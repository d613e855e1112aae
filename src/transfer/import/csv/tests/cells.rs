use super::{assert_notes, assert_stops, bad_lines, run, short, units};
use crate::model::{Packet, ValueType};

/// A file with these cells on the first days of a month.
fn column(cells: &[&str]) -> String {
    let rows = (1..).zip(cells).map(|(day, cell)| format!("2025-03-{day:02};{cell}\n"));
    format!("time;v\n{}", String::from_iter(rows))
}

#[test]
fn fill_values_are_pointed_out_and_left_out_when_named() {
    let text = column(&["4.5", "-9999", "-9999.00", "?", "MM", "Unknown", "unavailable"]);
    assert_notes(&text, "", "--missing -9999 leaves it out");
    assert_eq!(short(&text, "--missing -9999"), ["log 01 00:00 4.5"]);
    assert_eq!(short(column(&["4,5", "-999,9", "ERR"]), "--missing -999.9 --missing err"), ["log 01 00:00 4.5"]);
    assert_notes(column(&["12,5", "999,9"]), "", "--missing 999.9");
    assert!(!run(column(&["999.9", "1001.5"]), "").notes.concat().contains("--missing"));
}

#[test]
fn a_unit_in_the_cells_goes_to_the_description() {
    let text = column(&["21,5 °C", "22°C", "0"]);
    assert_eq!(short(&text, ""), ["log 01 00:00 21.5", "log 02 00:00 22", "log 03 00:00 0"]);
    assert_eq!(units(&run(&text, "")), ["log °C"]);
    let text = "stream,time,v\na,2025-03-01,80%\nb,2025-03-01,3 kW\n";
    assert_eq!(units(&run(text, "")), ["a %", "b kW"]);
    assert_eq!(units(&run("time,Flow (l/min),Level (north)\n2025-03-01,1,2\n", "")), ["log/Flow (l/min) l/min"]);
    assert_eq!(units(&run("time,v,unit\n2025-03-01,1,hPa\n", "")), ["log hPa"]);
}

#[test]
fn a_unit_that_changes_is_converted_or_refused() {
    let text = column(&["950 W", "1.07 kW"]);
    assert_eq!(short(&text, ""), ["log 01 00:00 950", "log 02 00:00 1070"]);
    assert_eq!(units(&run(&text, "")), ["log W"]);
    assert_stops(column(&["20 °C", "70 °F"]), "", "\"70 °F\" (line 3)");
    assert_eq!(bad_lines(&run(column(&["950", "960", "1.07 kW"]), "")), [4]);
    assert_eq!(bad_lines(&run(column(&["950", "1.06 kW", "1.07 kW"]), "")), [2]);
}

#[test]
fn a_first_value_may_come_after_thousands_of_empty_rows() {
    let epochs = String::from_iter((0..3000).map(|second| format!("{};\n", 1_740_787_200 + second)));
    assert_eq!(short(format!("ts;v\n{epochs}1740873600;7\n"), ""), ["log 02 00:00 7"]);
    assert_eq!(short(format!("time,v\n{}2025-03-02,7\n", "2025-03-01 10:00,\n".repeat(3000)), ""), ["log 02 00:00 7"]);
}

#[test]
fn booleans_and_text_are_stored_when_asked_for() {
    let text = "time,level,door,who\n2025-03-01,1.5,on,Ada\n2025-03-02,2.5,off,7up\n";
    assert_eq!(short(text, ""), ["log 01 00:00 1.5", "log 02 00:00 2.5"]);
    let types = run(text, "--keep-text").packets.into_iter().map(|(stream, packet)| match packet {
        Packet::Points(points) => (stream.to_string(), points.values().type_at(1)),
        other => panic!("{other:?}"),
    });
    let expected = [("log", ValueType::Float), ("log/door", ValueType::Bool), ("log/who", ValueType::Text)];
    assert_eq!(Vec::from_iter(types), expected.map(|(name, kind)| (name.to_owned(), kind)));
}

#[test]
fn a_title_with_numbers_does_not_hide_the_header() {
    assert_eq!(short("Logger,77,12\ntime,a,b\n2025-03-01,1,2\n2025-03-02,3,4\n", "")[0], "log/a 01 00:00 1");
}

#[test]
fn cells_with_units_after_the_one_column_of_numbers_leave_it_its_name() {
    let text = "time,level,charge\n2025-03-01,1.5,75%\n";
    assert_eq!(short(text, ""), ["log 01 00:00 1.5", "log/charge 01 00:00 75"]);
    assert_eq!(short(text, "--column charge"), ["log/charge 01 00:00 75"]);
    assert_eq!(short(text, "--stream XX.A..BHZ"), ["XX.A..BHZ 01 00:00 1.5"]);
    let changing = "time,level,every\n2025-03-01,1,30 min\n2025-03-02,2,1 h\n";
    assert_eq!(short(changing, ""), ["log 01 00:00 1", "log 02 00:00 2"]);
}

#[test]
fn a_large_integer_may_have_a_fraction_of_zeros() {
    assert_eq!(short(column(&["9007199254740995.00"]), "--sample-type i64"), ["log 01 00:00 9007199254740995"]);
}
