//! Seeds for the dialects and the containers of an import.

use std::io::{Cursor, Write};

use riffstore::internals::transfer::export::{Exporter, ParquetExporter};
use riffstore::{Packet, Time, Window};

use crate::seeds::{Result, Seeds};

pub(crate) const DIALECTS: [&str; 9] = [
    "TOA5,a,b,1\nTIMESTAMP,RECORD,T\nTS,RN,C\n,,Avg\n2024-01-05 24:00:00,1,NAN\n",
    "\"#\",\"Date Time, GMT-07:00\",\"Temp, °C (LGR S/N: 1)\"\n1,01/05/24 11:30:00 PM,1.5\n2,01/06/24 12:30:00 AM,2\n",
    "# 5 00060 Flow, feet\nsite_no\tdatetime\ttz_cd\t5_00060\n15s\t20d\t6s\t14n\n01\t2024-01-05 01:00\tEST\tIce\n02\t2024-01-05 01:00\tEDT\t2\n",
    "#YY MM DD hh mm WSPD PRES\n#yr mo dy hr mn m/s hPa\n2024 01 05 12 30 MM 9999.0\n2024 01 05 12 20 1 2\n",
    " Format IAGA-2002 |\nDATE TIME DOY ABCH ABCD |\n2024-01-05 00:00:00.000 005 1.5 99999.00\n",
    "# dataset: GeoCSV 2.0\n# SID: A_B__C\n# start_time: 2024-01-05T00:00:00Z\n# sample_rate_hz: 20\nSample\n1\n2\n",
    "entity_id,state,last_changed\na,on,2024-01-05T00:00:00Z\nb,1.5 kW,2024-01-05T00:00:00Z\nb,3 W,2024-01-06T00:00:00Z\n",
    "#group,false,false,false,true\n#datatype,long,dateTime,double,string\n,table,_time,_value,_field\n,0,2024-01-05T00:00:00Z,1,a\n",
    "Time zone: CET\nDate,Hour,id,tz,v\n2024-01-05,1,7,+0100,-9999\n2024-01-05,1,8,CST,2\n",
];

const JSON: [&str; 3] = [
    r#"[{"stream":"a","time":"2024-01-05T00:00:00Z","value":"x"},{"stream":"a","time":"2024-01-06T00:00:00Z","value":true}]"#,
    "{\"ts\":1704412800,\"a\":{\"b\":1.5}}\n{\"ts\":1704412801,\"c\":null}\n",
    r#"{"timezone":"UTC","data":[[1704412800,1]]}"#,
];
const EXPORT: &str = "# DDL\nCREATE DATABASE a\n# DML\n# CONTEXT-DATABASE:a\n# CONTEXT-RETENTION-POLICY:b\nm,t=1 f=1i,g=\"x\" 1704412800\n";

pub(crate) fn containers() -> Result<Seeds> {
    let table = DIALECTS[0].as_bytes();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(table)?;
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    zip.start_file("a.dat", zip::write::SimpleFileOptions::default())?;
    zip.write_all(table)?;
    let mut parquet = Vec::new();
    let mut exporter = ParquetExporter::new(&mut parquet, Window::ALL)?;
    exporter.write(&"a".parse()?, &Packet::Points([(Time::from_seconds(1), 1.5_f64)].into_iter().collect()))?;
    exporter.finish()?;
    drop(exporter);
    let binary = [gzip.finish()?, zstd::encode_all(table, 1)?, zip.finish()?.into_inner(), parquet, sac()];
    Ok(JSON.into_iter().chain([EXPORT]).map(Vec::from).chain(binary).collect())
}

fn sac() -> Vec<u8> {
    let mut words = [(-12345_i32).cast_unsigned(); 160];
    (words[0], words[5], words[76], words[79], words[85], words[105]) = (0.5_f32.to_bits(), 0, 6, 2, 1, 1);
    words[70..76].copy_from_slice(&[2024, 5, 0, 0, 0, 0]);
    words[110..158].fill(u32::from_le_bytes(*b"AB\0\0"));
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}
