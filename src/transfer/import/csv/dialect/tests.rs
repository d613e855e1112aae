use crate::transfer::import::csv::tests::{assert_stops, run, short, units};

const TOA5: &str = "\"TOA5\",\"Moor\",\"CR300\",\"812\",\"Std.10\",\"CPU:moor.CR300\",\"5521\",\"Ten\"\n\
                    \"TIMESTAMP\",\"RECORD\",\"Gust_Max\",\"Gust_TMx\"\n\"TS\",\"RN\",\"m/s\",\"\"\n\"\",\"\",\"Max\",\"TMx\"\n\
                    \"2025-02-07 24:00:00\",41,7.25,\"2025-02-07 23:52:10\"\n";
const HOBO: &str = "\"Plot Title: Pond\"\n\"#\",\"Date Time, GMT+01:00\",\"Temp, °C (LGR S/N: 7)\",\"Stopped (LGR S/N: 7)\"\n\
                    1,03/04/25 11:30:00 PM,6.5,\n2,03/05/25 12:30:00 AM,6.25,Logged\n";
const RDB: &str = "# Data provided for site 01\n#    TS   parameter     Description\n#    55   00065     Gage height, feet\n\
                   agency_cd\tsite_no\tdatetime\ttz_cd\t55_00065\t55_00065_cd\n5s\t15s\t20d\t6s\t14n\t10s\n\
                   USGS\t01\t2025-11-02 01:15\tCDT\t3.125\tP\nUSGS\t01\t2025-11-02 01:15\tCST\t3.375\tP\n\
                   USGS\t01\t2025-11-02 01:30\tCST\tIce\tP\n";

/// The file gives these rows and units, and the same rows when it is saved in other ways.
#[track_caller]
fn assert_reads(text: &str, rows: &[&str], expected_units: &[&str]) {
    assert_eq!(short(text, ""), rows);
    assert_eq!(units(&run(text, "")), expected_units);
    let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for saved in [text.replace('\n', "\r\n").into(), text.replace('\n', "\r\r").into(), wide, latin] {
        assert_eq!(short(saved, ""), rows);
    }
}

#[test]
fn toa5_has_its_time_in_timestamp() {
    let rows = ["log/RECORD 08 00:00 41", "log/Gust_Max 08 00:00 7.25"];
    assert_reads(TOA5, &rows, &["log/Gust_Max m/s"]);
    assert_eq!(short(TOA5.replace(',', ";").replace("7.25", "7,25"), ""), rows);
    assert_eq!(short(TOA5.repeat(2), "").len(), 4);
}

#[test]
fn hobo_has_its_zone_in_a_heading_and_dates_that_follow_each_other() {
    let temp = "log/Temp, °C (LGR S/N: 7)";
    let rows =
        ["log/# 04 22:30 1", "log/# 04 23:30 2", &format!("{temp} 04 22:30 6.5"), &format!("{temp} 04 23:30 6.25")];
    assert_reads(HOBO, &rows, &[&format!("{temp} °C")]);
    assert_stops(HOBO.replace("03/05/25 12:30:00 AM", "03/04/25 11:45:00 PM"), "", "--date-order");
}

#[test]
fn rdb_has_american_zones_and_a_table_for_each_site() {
    assert_reads(RDB, &["log/55_00065 02 06:15 3.125", "log/55_00065 02 07:15 3.375"], &["log/55_00065 feet"]);
    let two = format!("{RDB}{}", RDB.replace("\t01\t", "\t02\t").replace("55", "66").replace("3.375", "x"));
    let sink = run(two, "");
    assert_eq!(units(&sink), ["01/55_00065 feet", "02/66_00065 feet"]);
    assert_eq!(crate::transfer::import::csv::tests::bad_lines(&sink), [15]);
}

#[test]
fn ndbc_has_a_fill_value_for_each_column() {
    let text = "#YY  MM DD hh mm WDIR WSPD   PRES\n#yr  mo dy hr mn degT m/s     hPa\n\
                2025 01 09 06 50   99 99.0  999.0\n2025 01 09 07 50  999  4.5 9999.0\n2025 01 09 08 50 MM MM MM\n";
    let rows = ["log/WDIR 09 06:50 99", "log/WSPD 09 07:50 4.5", "log/PRES 09 06:50 999"];
    assert_reads(text, &rows, &["log/WDIR degT", "log/WSPD m/s", "log/PRES hPa"]);
    assert_eq!(
        short("YY MM DD hh WD WSPD\n97 01 09 06 120 3.5\n", ""),
        ["log/WD 09 06:00 120", "log/WSPD 09 06:00 3.5"]
    );
}

#[test]
fn iaga_has_two_fill_values_and_an_angle() {
    let text = " Format        IAGA-2002     |\n Elevation     120 4         |\n # A remark    |\n\
                DATE       TIME         DOY     ABCH      ABCD      ABCZ      ABCF   |\n\
                2025-06-02 00:01:00.000 153     17000.50    -12.25  99999.00  88888.00\n";
    assert_reads(text, &["log/ABCH 02 00:01 17000.5", "log/ABCD 02 00:01 -12.25"], &["log/ABCH nT", "log/ABCD arcmin"]);
}

#[test]
fn geocsv_has_a_block_for_each_segment() {
    let pairs = "# dataset: GeoCSV 2.0\n# field_unit: UTC, Counts\n# SID: YY_FELL__HHZ\nTime, Sample\n2025-04-03T10:00:00Z, 5\n";
    let list = "# dataset: GeoCSV 2.0\n# SID: YY_FELL__HHE\n# sample_rate_hz: 4\n# start_time: 2025-04-03T10:00:00Z\nSample\n8\n9\n";
    let rows = ["YY.FELL..HHZ 03 10:00 5", "YY.FELL..HHE 03 10:00 8", "YY.FELL..HHE 03 10:00:00.250 9"];
    assert_reads(&format!("{pairs}{list}"), &rows, &["YY.FELL..HHZ Counts"]);
    assert_eq!(short(pairs.replace("Time,", "A title\nTime,") + list, ""), rows);
    assert_eq!(short(pairs, ""), ["log 03 10:00 5"]);
    assert_stops(format!("{pairs}{}", list.replace("# start_time", "# end")), "", "start_time");
}

#[test]
fn home_assistant_has_a_stream_for_each_entity() {
    let text = "entity_id,state,last_changed\nsensor.tank,40.5,2025-08-01T06:00:00.000Z\nsensor.tank,unavailable,2025-08-01T07:00:00.000Z\n\
                switch.pump,on,2025-08-01T06:30:00.000Z\nswitch.pump,off,2025-08-01T06:40:00.000Z\nswitch.pump,unknown,2025-08-01T06:50:00.000Z\n";
    assert_reads(text, &["sensor.tank 01 06:00 40.5"], &[]);
    assert_eq!(short(text, "--keep-text")[1..], ["switch.pump 01 06:30 true", "switch.pump 01 06:40 false"]);
    assert_stops(text, "--stream tank", "--stream-column 1");
}

#[test]
fn annotated_csv_gets_the_names_of_line_protocol() {
    let table = |kind: &str, rows: &str| {
        format!(
            "#group,false,false,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,{kind},string,string,string\n\
             #default,_result,,,,,,,\n,result,table,_start,_time,_value,_field,_measurement,hall\n{rows}\n"
        )
    };
    let floats = ",,0,2025-01-01T00:00:00Z,2025-01-05T09:00:00Z,0.5,load,pump,a/b\n,,1,2025-01-01T00:00:00Z,2025-01-05T09:00:00Z,0.75,load,pump,c\n";
    let text =
        table("double", floats) + &table("string", ",,2,2025-01-01T00:00:00Z,2025-01-05T09:00:00Z,12,mode,pump,c\n");
    let rows = [
        "log/pump/hall=a%2Fb/load 05 09:00 0.5",
        "log/pump/hall=c/load 05 09:00 0.75",
        "log/pump/hall=c/mode 05 09:00 12",
    ];
    assert_reads(&text, &rows, &[]);
    assert_stops(table("double", floats), "--stream-column _field", "--stream-column 9");

    let pivoted = "#group,false,false,false,true,false,false\n#datatype,string,long,dateTime:RFC3339,string,double,boolean\n\
                   ,result,table,_time,_measurement,in/out,on\n,,0,2025-01-05T09:00:00Z,pump,2.5,true\n";
    assert_eq!(short(pivoted, "--database plant"), ["plant/pump/in%2Fout 05 09:00 2.5", "plant/pump/on 05 09:00 true"]);
}
