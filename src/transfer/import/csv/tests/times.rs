use super::{assert_notes, assert_stops, bad_lines, run, short};

#[test]
fn a_zone_counts_wherever_the_file_states_it() {
    for text in [
        "Time (UTC+02:00),v\n2025-07-08 12:00,1\n",
        "time_gmt+2,v\n2025-07-08 12:00,1\n",
        "Zeit [MESZ],v\n2025-07-08 12:00,1\n",
        "Time (Europe/Oslo),v\n2025-07-08 12:00,1\n",
        "time,v\n(CEST),(m)\n2025-07-08 12:00,1\n",
        "# Time zone: Europe/Oslo\ntime,v\n2025-07-08 12:00,1\n",
        "elevation,timezone\n12,Europe/Oslo\n\ntime,v\n2025-07-08T12:00,1\n",
        "# Times are in GMT+02:00\ntime,v\n2025-07-08 12:00,1\n",
        "# UTC offset: +2 (hours from UTC)\ntime,v\n2025-07-08 12:00,1\n",
        "# Site time zone: Asia/Tokyo\n# All times are UTC\ntime,v\n2025-07-08 10:00,1\n",
        "Time (ICT),v\n2025-07-08 17:00,1\n",
        "time,v,clock\n2025-07-08 12:00,1,UTC+0200\n",
        "time,v,time_offset\n2025-07-08 12:00,1,+02:00\n",
        "time,v,tz\n2025-07-08 12:00,1,CEST\n",
        "time,utc_offset,v\n2025-07-08 12:00,2,1\n",
        "time,v\n2025-07-08 12:00 CEST,1\n",
        "time,v\n2025-07-08 12:00:00 +0200 CEST,1\n",
        "time,v\n2025-07-08 12:00 Europe/Oslo,1\n",
        "2025-07-08 12:00:00 +0200 1\n",
        "2025-07-08 03:00 AM PDT 1\n",
    ] {
        assert_eq!(short(text, ""), ["log 08 10:00 1"], "{text}");
    }
    assert_eq!(short("2025-07-08 12:00 CEST,1\n", "--time-format %F%t%R%t%Z"), ["log 08 10:00 1"]);
    assert_notes("Time (UTC),v\n2025-07-08 12:00,1\n", "--timezone +02:00", "although column");
}

#[test]
fn an_abbreviation_with_several_meanings_is_asked_about() {
    for text in [
        "time,v\n2025-07-08 12:00 CST,1\n",
        "time,zone,v\n2025-07-08 12:00,CST,1\n",
        "Time (CST),v\n2025-07-08 12:00,1\n",
    ] {
        assert_stops(text, "", "CST, which has several meanings");
        assert_eq!(short(text, "--timezone +08:00"), ["log 08 04:00 1"]);
    }
    assert_stops("Time (UZT),v\n2025-07-08 12:00,1\n", "", "--timezone");
    assert_stops("Time (Pacific),v\n2025-07-08 12:00,1\n", "", "--timezone");
    assert_eq!(short("Time (START),v\n2025-07-08 12:00,1\n", ""), ["log 08 12:00 1"]);
    assert_stops("Time (CET/CEST),v\n2025-07-08 12:00,1\n", "", "--timezone");
    assert_stops("Date.Time..GMT.07.00,v\n2025-07-08 12:00,1\n", "", "--timezone");
    let autumn = "2025-11-02 01:30 CDT,1\n2025-11-02 01:30 CST,2\n";
    assert_stops(autumn, "--timezone -06:00", "several zones");
    assert_eq!(short(autumn, "--timezone America/Chicago"), ["log 02 06:30 1", "log 02 07:30 2"]);
    assert_eq!(short("2025-07-08 12:00 CST,1\n", "--timezone America/Chicago"), ["log 08 18:00 1"]);
}

#[test]
fn no_part_of_the_time_is_dropped() {
    for (text, flags, expected) in [
        ("2025-07-08 02:15 pm 1\n", "", "log 08 14:15 1"),
        ("day,hour,minute,v\n2025-07-08,14,15,1\n", "", "log/v 08 14:15 1"),
        ("date,hour,v\n2025-07-08 00:00:00,24,1\n", "", "log/v 09 00:00 1"),
        ("Year,Month,Day,Hour,v\n2025,7,8,14,1\n", "", "log/v 08 14:00 1"),
        ("Year,DOY,CEST,v\n2025,189,215,1\n", "", "log 08 00:15 1"),
        ("date,time,msec,v\n2025-07-08,14:15:16,7,1\n", "", "log/v 08 14:15:16.007 1"),
        ("time,ms,v\n2025-07-08 14:15:16,7,1\n", "--time-column time --time-column ms", "log 08 14:15:16.007 1"),
        ("a,a time,b,b time,v\n2025-07-08,14:15,2025-07-09,16:00,1\n", "--time-column b", "log 09 16:00 1"),
        ("2025-189/215,1\n", "--time-format %Y-%j/%H%M", "log 08 02:15 1"),
        ("2025-189/5,1\n", "--time-format %Y-%j/%H%M", "log 08 00:05 1"),
        ("2025-189/2400,1\n", "--time-format %Y-%j/%H%M", "log 09 00:00 1"),
    ] {
        assert_eq!(short(text, flags), [expected], "{text}");
    }
    assert_eq!(bad_lines(&run("202507081415,1\n20250708141,2\n", "--time-format %Y%m%d%H%M")), [2]);
    assert_stops("Year,DOY,clock,v\n2025,189,5,1\n2025,189,10,2\n", "", "same year and day");
    assert_stops("a,at,b,bt,v\n2025-07-08,14:15,2025-07-09,16:00,1\n", "", "--time-column 3 --time-column 4");
}

#[test]
fn a_minimum_or_a_delay_is_no_part_of_the_time() {
    assert_eq!(short("date,min,max\n2025-07-08,11,24\n", ""), ["log/min 08 00:00 11", "log/max 08 00:00 24"]);
    assert_eq!(short("time,ms,ttl\n2025-07-08 10:00,11,64\n", "")[0], "log/ms 08 10:00 11");
    assert_eq!(short("date,sunrise,v\n2025-07-08,04:50,1\n", "--time-column date"), ["log 08 00:00 1"]);
}

#[test]
fn the_repeated_hour_is_placed_in_any_order_of_time() {
    // Each value is the place of its row in time.
    for rows in [
        "01:30,1 02:00,2 02:30,3 02:00,4 02:30,5 03:00,6",
        "01:30,1 02:00,2 02:00,4 02:30,3 02:30,5 03:00,6",
        "03:00,6 02:30,5 02:00,4 02:30,3 02:00,2 01:30,1",
        "03:00,6 02:30,5 02:30,3 02:00,4 02:00,2 01:30,1",
    ] {
        let text = String::from_iter(rows.split(' ').map(|row| format!("2025-10-26 {row}\n")));
        let mut placed = short(text, "--timezone Europe/Rome --dst in-order");
        placed.sort();
        let expected = ["25 23:30 1", "26 00:00 2", "26 00:30 3", "26 01:00 4", "26 01:30 5", "26 02:00 6"];
        assert_eq!(placed, expected.map(|row| format!("log {row}")), "{rows}");
    }
    let lacks_a_twin = "02:00,1 02:00,2 02:15,3 02:30,4 02:30,5 03:00,6";
    let text = String::from_iter(lacks_a_twin.split(' ').map(|row| format!("2025-10-26 {row}\n")));
    assert_stops(text, "--timezone Europe/Rome --dst in-order", "out of order");
}

#[test]
fn a_reading_is_not_taken_for_the_zone() {
    for header in ["time,Tz,v", "time,TZ,TY"] {
        let found = short(format!("{header}\n2025-07-08 12:00,6,1\n2025-07-08 13:00,7,1\n"), "");
        assert!(found.len() == 4 && found[0].ends_with("08 12:00 6"), "{found:?}");
    }
    assert_eq!(short("time,tz,v\n2025-07-08 12:00,3,1\n2025-07-08 13:00,8,1\n", "")[0], "log/tz 08 12:00 3");
    assert_eq!(short("time,tz,v\n2025-07-08 12:00,2,1\n", ""), ["log 08 10:00 1"]);
    assert_eq!(short("2025-07-08 12:00,-1100,1\n", ""), ["log/2 08 12:00 -1100", "log/3 08 12:00 1"]);
    let blanks = "2025-07-08 12:00 -1100 1\n";
    assert_stops(blanks, "", "the zone or values");
    assert_eq!(short(blanks, "--time-column 1 --time-column 2")[0], "log/3 08 12:00 -1100");
    assert_eq!(short(blanks, "--time-column 1 --time-column 2 --time-column 3"), ["log 08 23:00 1"]);
}

#[test]
fn a_delay_a_humidity_or_a_shift_leaves_the_time_as_it_is() {
    let delays = "date,time,ms,v\n2025-07-08,10:00:00,31,1\n2025-07-08,10:01:00,45,1\n";
    for flags in ["", "--time-column date --time-column time"] {
        assert_eq!(short(delays, flags)[..2], ["log/ms 08 10:00 31", "log/ms 08 10:01 45"]);
    }
    assert_eq!(short("date,HR,v\n2025-07-08,18,1\n2025-07-09,22,1\n", "")[0], "log/HR 08 00:00 18");
    assert_eq!(short("date,HR,v\n2025-07-08,18,1\n2025-07-08,22,2\n", "")[1], "log/v 08 22:00 2");
    let shifts = "time,crew,v\n2025-07-08 11:00,PM,1\n2025-07-08 15:00,PM,2\n";
    assert_eq!(short(shifts, ""), ["log 08 11:00 1", "log 08 15:00 2"]);
}

#[test]
fn parts_are_added_to_epochs_and_to_dates_in_columns() {
    let epochs = "ts,ms,v\n1751968800,100,1\n1751968800,600,2\n";
    assert_eq!(short(epochs, "--time-column 1 --time-column 2"), ["log 08 10:00:00.100 1", "log 08 10:00:00.600 2"]);
    assert_eq!(short(epochs, "")[1], "log/v 08 10:00:00.600 2");
    assert_eq!(short("Jahr,Monat,Tag,Uhrzeit,v\n2025,7,8,14:15,1\n", ""), ["log 08 14:15 1"]);
}
