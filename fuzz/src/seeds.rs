//! Valid inputs for each target, made by the product's own writers.

use std::fs;
use std::path::Path;

use riffstore::internals::archive::{Batch, EnvOptions};
use riffstore::internals::format::deletion::Deletion;
use riffstore::internals::format::names::{self, Name};
use riffstore::internals::format::plan::{self, Step};
use riffstore::internals::format::{Block, control, meter, packed, run};
use riffstore::internals::model::{MeterKey, Stamp};
use riffstore::internals::mseed::Builder;
use riffstore::internals::server::wire::{Header, Reply, Request, Verb};
use riffstore::internals::transfer::export::{MeterExporter, MeterFormat};
use riffstore::{Any, Archive, Login, Options, Packet, Points, Rate, Raw, SampleType, Samples, Stream, Time, Window};

use crate::{import_seeds, stream_seeds, table_seeds};

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
pub(crate) type Seeds = Vec<Vec<u8>>;

const CHANNEL: &str = "XX.TEST..BHZ";
const CSV: [&str; 6] = [
    "time,value\n2024-01-05T12:00:00Z,1.5\n2024-01-05T12:00:01.25+01:00,NaN\n",
    "\u{feff}Datum;Zeit;\"T [°C]\"\r\n31.03.2024;02:30;1.234,5\r\n27.10.2024;02:30:00;-7,25\r\n",
    "# logger 7\nstream\ttime\tvalue\na\t1700000000123\t1e3\nII.BFO.00.BHZ\t1700000001123\t2\n",
    "sep=|\nDate|Wind|Rain\n|m/s|mm\n1/13/2024 1:05 PM|\"1,000.5\"|\n1/14/24 12:00 AM|3%|0\n",
    "20240105 120000  1  2\n20240105 120001  3  4\n",
    "when,x\n45296.5,1\n45296.75,2\n\"Fri, 05 Jan 2024 12:00:00 GMT\",3\n",
];

const AUTHORIZATION: [&str; 3] = [
    "Bearer abc",
    "Basic YTpi",
    r#"Digest username="a\"b", realm="riffstore", nonce="1-ff", uri="/", qop=auth, nc=00000001, response="00""#,
];
const LINE_PROTOCOL: [&str; 2] = [
    "env,site=b1,room=101 temp=21.5,n=-3i,u=7u,on=true 1767225600\r\n# note\nenv,room=101,site=b1 temp=1e3\n",
    "a\\ b\\,c,k\\==v\\  s=\"one\n\\\"two\\\\\",f=.5 -1\n°C value=nan,s=\"\nm f=1\"",
];
const LINES: &str = "a\t1\r\n\tno key\nno tab\n\
    a key of sixty-four bytes or more, which is too long to stand in the index\ttwo\ttabs";
const BLOB_REQUESTS: [&str; 3] = [
    "vid=1&key=-5&cookie=7&Range=3-\nbytes=10-19\nvid=1&key=2",
    "vid=1&key=5\nbytes=-9\n--B\r\nContent-Disposition: form-data; name=\"cookie\"\r\n\r\n7\r\n\
    --B\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\nhello\r\n--B--\r\n",
    "vid=1&keys=1,2&cookies=3&cookies=4\nmultipart/form-data; boundary=\"B\"\n\
    --B\r\nContent-Disposition: form-data; name=file; filename=a\r\nContent-Type: image/png\r\n\r\none\r\n\
    --B\r\nContent-Disposition: form-data; filename=\"b\\\"\"; name=\"file\"\r\n\r\ntwo\r\n--B--",
];
/// A live needle and a deleted one.
const SUPERBLOCK: &[u8] = b"\xab\xcd\xef\0\x01\0\0\0\
    \x12\x34\x56\x78\0\0\0\x07\0\0\0\0\0\0\0\x05\0\0\0\0\x05hello\x87\x65\x43\x21\xc4\x45\xbb\x9e\0\0\0\0\0\0\
    \x12\x34\x56\x78\0\0\0\x07\0\0\0\0\0\0\0\x06\x01\0\0\0\x03old\x87\x65\x43\x21\0\0\0\0";
const CAPS: &str = "HELLO\nAUTH a b\nINFO STREAMS XX.*\nBEGIN REQUEST\nREALTIME OFF\nOUTOFORDER ON\nMTIME 2021,1,2,0,0,0,5:\n\
    STREAM ADD XX.TEST..BH?\nTIME 2021,1,2,0,0,0,5000:2021,1,3\nEND\n";
const INFLUXQL: [&str; 4] = [
    "\nSELECT mean(\"a\") * 2 AS x, last(/b/) FROM d.\"rp\"./m/ WHERE (t::tag =~ /^(1|2)$/ OR f > -.5) AND time >= now() - 1h30m \
     GROUP BY time(1h, 5m), * fill(linear) ORDER BY time DESC LIMIT 3 OFFSET 1 SLIMIT 2 tz('Europe/Berlin')",
    "{\"v\": \"a\", \"n\": 1}\nSELECT top(x, t, $n) FROM (SELECT *::field FROM m WHERE t = $v) /* a */ -- b",
    "\nSHOW TAG VALUES ON d FROM m WITH KEY IN (a, b) WHERE t <> 'it\\'s'; SHOW MEASUREMENTS WITH MEASUREMENT =~ /(?i)e/",
    "\nCREATE DATABASE d; DROP SERIES FROM m; SHOW SERIES CARDINALITY; SHOW FIELD KEYS FROM d..m",
];
const FDSN: [&str; 3] = [
    "net=XX&sta=TEST,A*&loc=--&cha=BH?&start=2021-01-02&end=2021-01-02T00:10:00.5&quality=D&minimumlength=1.5",
    "network=*&merge=quality,samplerate&mergegaps=1.0&format=json&limit=5",
    "\nlongestonly=true\nXX TEST -- BHZ 2021-01-02T00:00:00 2021-01-03T00:00:00",
];
const API: [&str; 4] = [
    "where=a%3Db*\n[{\"stream\": \"a\", \"value\": \"x\", \"type\": \"text\"}, {\"stream\": \"b\", \"value\": true}]",
    "type=u64\nstream,time,value\na,1,18446744073709551615\n",
    "stream=a%2Fb&start=2024-01-05T12:00:00Z&end=1800000000.5\n\
    [{\"time\": \"2024-01-05T12:00:00.25+01:00\", \"value\": -1.5e3}, {\"time\": -1.5, \"value\": \"NaN\"}, {\"value\": 7}]",
    "stream=XX.TEST..BHZ\ntime,value\r\n2024-01-05,9007199254740992\r\n\"1700000000.000000001\",-inf\r\n",
];
const ORDERS: [&str; 3] = [
    "now-1h30m\nm.gas,m.water,m.power\nm.gas\nm.gas.water.power",
    "20261220\ncpu\\,host=*,plant\\*\ncpu,host=a\nplant\\a\nplant*",
    "@2026.358\nG*,IU.A.--,0?.BH*\nIU.A..BHZ\nGE.A.00.BHZ",
];
const SEEDLINK: [&str; 2] = [
    "HELLO\rSTATION  TEST XX\rSELECT 00BH?.D\rTIME 2021,1,2,0,0,0 2021,1,2,0,10,0\rDATA 0x1b\rINFO ID\rEND\r",
    "SLPROTO 4.0\r\nAUTH USERPASS a b\r\nSTATION XX_*\r\nSELECT !*_B_H_?.2D\r\n\
    DATA ALL 2021-01-02T00:00:00Z\r\nDATA 77\r\nENDFETCH\r\n",
];

/// ItemWrites the seeds to a folder in `corpus` for each target, each behind several first bytes.
pub fn write(corpus: &Path) -> Result<()> {
    let (files, mut journals) = files_and_segments()?;
    let (table_files, table_segment) = table_seeds::files_and_segment()?;
    let described = stream_seeds::Stored::new()?;
    journals.extend([plan(), table_segment, described.segment]);
    for (target, seeds) in [
        ("api", API.map(Vec::from).to_vec()),
        ("archive_file", [files, table_files, described.files, runs(), stream_seeds::runs()].concat()),
        ("authorization", AUTHORIZATION.map(Vec::from).to_vec()),
        ("line_protocol", LINE_PROTOCOL.map(Vec::from).to_vec()),
        ("lines", vec![LINES.into()]),
        ("blob_requests", BLOB_REQUESTS.map(Vec::from).to_vec()),
        ("superblock", vec![SUPERBLOCK.into()]),
        ("caps", vec![CAPS.into()]),
        ("datalink", behind_each_record(datalink_write)?),
        ("fdsn", FDSN.map(Vec::from).to_vec()),
        ("influxql", INFLUXQL.map(Vec::from).to_vec()),
        ("seedlink_commands", SEEDLINK.map(Vec::from).to_vec()),
        ("seedlink_frames", [behind_each_record(|_| b"SL00001A".to_vec())?, behind_each_record(seedlink_4)?].concat()),
        ("control", control_files()?),
        ("corrections", stream_seeds::corrections(miniseed_files()?)),
        ("descriptions", described.lists),
        ("containers", import_seeds::containers()?),
        ("csv", CSV.into_iter().chain(import_seeds::DIALECTS).map(Vec::from).collect()),
        ("group", table_seeds::groups()),
        ("journal", journals),
        ("orders", ORDERS.map(Vec::from).to_vec()),
        ("miniseed", miniseed_files()?),
        ("packed", packs()?),
        ("protocol", [requests_and_replies()?, table_seeds::requests_and_reply()?, stream_seeds::requests()?].concat()),
        ("steim", steim_frames()?),
        ("tstorage", tstorage_requests()),
        ("tstorage_backup", vec![tstorage_backup()?]),
    ] {
        fs::create_dir_all(corpus.join(target))?;
        for (number, seed) in seeds.iter().enumerate() {
            for choice in 0..4 {
                // A query begins with no choice.
                let first = if matches!(target, "api" | "fdsn") { b'&' } else { choice };
                fs::write(corpus.join(format!("{target}/seed-{number}-{choice}")), [&[first], &seed[..]].concat())?;
            }
        }
    }
    Ok(())
}

/// Each miniSEED seed, after the header that a protocol gives to so many bytes.
fn behind_each_record(header: impl Fn(usize) -> Vec<u8>) -> Result<Vec<Vec<u8>>> {
    Ok(miniseed_files()?.into_iter().map(|record| [header(record.len()), record].concat()).collect())
}

/// GET, GET_ACQ, PUT and PUTA.
fn tstorage_requests() -> Seeds {
    let mut range = Vec::new();
    [MeterKey::MIN, MeterKey::MAX].iter().for_each(|key| meter::put_key(key, &mut range));
    let words = |words: &[i32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    vec![
        [words(&[1, 64, 0]), range.clone(), words(&[7, 64, 0]), range].concat(),
        words(&[5, 0, 0, 1, 52, 20, 2, 0, 3, 4, 0, 24, 2, 0, 3, 5, 0, 99, 7, 0, -1]),
        words(&[6, 0, 0, 1, 36, 32, 2, 0, 3, 4, 0, 500, 0, 99, -1]),
    ]
}

fn tstorage_backup() -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut exporter = MeterExporter::new(&mut bytes, MeterFormat::Backup, MeterKey::MIN, MeterKey::MAX)?;
    exporter.write(&MeterKey::MIN, b"")?;
    exporter.write(&MeterKey::MAX, b"reading")?;
    exporter.finish()?;
    Ok(bytes)
}

fn datalink_write(length: usize) -> Vec<u8> {
    let command = format!("WRITE XX_TEST__BHZ/MSEED 0 1 A {length}");
    [b"DL", &[command.len() as u8][..], command.as_bytes()].concat()
}

fn seedlink_4(length: usize) -> Vec<u8> {
    [&b"SE2D"[..], &(length as u32).to_le_bytes(), &7_u64.to_le_bytes(), b"\x07XX_TEST"].concat()
}

fn at(seconds: i64) -> Time {
    Time::from_seconds(1_609_545_600 + seconds)
}

fn wave(count: i32, height: i32) -> Vec<i32> {
    (0..count).map(|index| index * index % 23 * height).collect()
}

fn points<T>(start: i64, value: impl Fn(i32) -> T) -> Points
where
    Points: FromIterator<(Time, T)>,
{
    (0..).zip(wave(300, 1)).map(|(index, step)| (at(start + index * 3 + i64::from(step % 3)), value(step))).collect()
}

fn packets(start: i64) -> Result<Vec<Packet>> {
    Ok(vec![
        points(start, |step| step as f32 / 10.0).into(),
        Raw::new(at(start), Rate::new(3, 1), SampleType::I16, "M/S".parse()?, vec![7; 24])?.into(),
        Any::new("TEXT".parse()?, at(start), at(start + 5), &b"note"[..])?.into(),
        Builder::new(CHANNEL.parse()?, at(start)).version3().record(&Samples::I32(wave(9, 1)))?.into(),
    ])
}

/// Bare runs, in which a mutation is likely to hit a compressed column.
fn runs() -> Vec<Vec<u8>> {
    let all = [
        points(0, |step| step as f32 / 10.0),
        points(0, |step| f64::from(step) * 1000.0),
        points(0, |step| f64::from(step).sqrt()),
        points(0, |step| step as f32 * std::f32::consts::PI),
    ];
    let encode = |points: Points| {
        let mut bytes = Vec::new();
        run::encode(&points, 0..points.len(), run::Packing::Compressed, &mut bytes);
        bytes
    };
    all.map(encode).to_vec()
}

/// One file as it grows and once it is sealed and packed, and the journal on the way.
fn files_and_segments() -> Result<(Seeds, Seeds)> {
    let directory = tempfile::tempdir()?;
    let env_options = EnvOptions { threads: false, prewrite_bytes: 0, ..EnvOptions::default() };
    let archive = Archive::open_in(&directory, Options::default(), env_options)?;
    let file = || fs::read(directory.path().join("2021/XX/TEST/BHZ/XX.TEST..BHZ.2021.001.data"));
    let (mut files, mut batch) = (Vec::new(), Batch::default());
    batch.push_records(Default::default(), &[1; 8]);
    batch.push_records(Default::default(), &[2; 24]);
    archive.store(batch).stamp?;
    archive.put_all(&CHANNEL.parse()?, packets(0)?)?;
    let segment = fs::read(directory.path().join(".riffstore/journal/0000000001"))?;
    for start in [500, 100] {
        archive.flush()?;
        files.push(file()?);
        archive.put_all(&CHANNEL.parse()?, packets(start)?)?;
    }
    archive.compact()?;
    files.push(file()?);
    archive.pack(2021)?;
    files.push(file()?);
    Ok((files, vec![segment]))
}

/// Bare packs of Steim records and of RAW samples, and a record to pack.
fn packs() -> Result<Vec<Vec<u8>>> {
    let records = Builder::new(CHANNEL.parse()?, at(0)).record_bytes(256).records(&Samples::I32(wave(900, 50)))?;
    let samples: Vec<u8> = wave(300, 9).into_iter().flat_map(i32::to_le_bytes).collect();
    let raw = Raw::new(at(5000), Rate::new(3, 1), SampleType::I32, "M/S".parse()?, samples)?;
    let (mut blocks, mut packer) = (Vec::new(), packed::Packer::default());
    records.into_iter().map(Packet::from).chain([raw.into()]).for_each(|packet| Block::split(packet, &mut blocks));
    let mut all: Vec<Block> = blocks.iter().flat_map(|block| packer.add(block)).collect();
    all.extend(packer.finish().into_iter().chain(blocks.into_iter().take(1)));
    Ok(all.iter().map(|block| block.payload.to_vec()).collect())
}

fn plan() -> Vec<u8> {
    let steps = [
        Step::Create { file_id: [1; 16], path: "2021/a".into() },
        Step::Grow { file_id: [2; 16], old: "2021/b".into(), new: "2021/c".into(), prior_len: 500 },
        Step::Replace { file_id: [3; 16], generation: 1, target: Some("d".into()), sources: vec!["e".into()] },
        Step::Install { file_id: [4; 16], draft: "2021/.f".into(), path: "2021/f".into() },
    ];
    control::wrap(plan::MAGIC, &plan::encode(&steps))
}

fn control_files() -> Result<Seeds> {
    let (stream, mut line): (Stream, _) = ("boiler".parse()?, Vec::new());
    Deletion {
        time: at(0),
        stream,
        window: Window::new(Time::MIN, at(5)),
        up_to: Stamp::default(),
        years: vec![2021],
        is_kept: false,
        quality: Some(2),
    }
    .put(&mut line);
    let labels = [Some("boiler".into()), None];
    let list = names::encode(labels.into_iter().map(|label| Name { uuid: Default::default(), label }));
    Ok(vec![line, list, format!(".riffstore/parked/2021/{CHANNEL}.2021.000.data.7").into()])
}

fn miniseed_files() -> Result<Vec<Vec<u8>>> {
    let builder = Builder::new(CHANNEL.parse()?, at(-1)).record_bytes(256).timing_quality(90);
    let mut files = Vec::new();
    for builder in [builder, builder.hertz(19.999_87), builder.version3()] {
        for samples in [
            Samples::I32(wave(300, 50)),
            Samples::F32(vec![0.5; 9]),
            Samples::F64(vec![0.1; 9]),
            Samples::Text(b"clock locked".to_vec()),
        ] {
            files.push(builder.file(&samples)?);
        }
    }
    Ok(files)
}

/// The count, and then the frames.
fn steim_frames() -> Result<Vec<Vec<u8>>> {
    let builder = Builder::new(CHANNEL.parse()?, at(0));
    let frames = |height| {
        let record = builder.record(&Samples::I32(wave(90, height)))?;
        Ok([&record.bytes()[30..32], &record.bytes()[64..]].concat())
    };
    [0, 1, 20, 5000].into_iter().map(frames).collect()
}

fn requests_and_replies() -> Result<Vec<Vec<u8>>> {
    let (channel, label): (Stream, Stream) = (CHANNEL.parse()?, "boiler/temperature".parse()?);
    let mut all = vec![[Header::new(Verb::Put, Some(label.id()), 2, [0, 0]).as_bytes(), &[1; 16]].concat()];
    for request in [
        Request::GetPackets { id: label.id(), window: Window::ALL },
        Request::Streams { pattern: "XX.*.?.BH?".parse()? },
        Request::Login(Login::Password { user: "a".into(), password: "b".into() }),
        Request::Purge { pattern: "boiler/*".parse()?, window: Window::ALL },
        Request::ImportMany(vec![(channel.clone(), packets(0)?.split_off(1)), (label.clone(), Vec::new())]),
        Request::PutPackets { stream: channel, packets: packets(0)?.split_off(1), import: false },
        Request::PutPackets { stream: label, packets: vec![Points::from_iter([(at(0), 1.5)]).into()], import: true },
    ] {
        let (header, body) = request.encode().map_err(|problem| problem.to_string())?;
        all.push([header.as_bytes(), &body].concat());
    }
    let replies = [Reply::Report(Default::default()), Reply::Stored(Default::default())];
    for reply in packets(0)?.into_iter().skip(1).map(Reply::Packet).chain(replies) {
        let mut frame = Vec::new();
        reply.encode(&mut frame).map_err(|problem| problem.to_string())?;
        all.push(frame);
    }
    Ok(all)
}
