//! Every documented item of release 0.1.0, with its signature, fields, variants and traits.
//!
//! Nothing runs: a change that would break a program fails to compile here, with or without default features.
//! Add to it with each release, and never change what it has.

#![expect(dead_code, reason = "compiling is the test")]
#![expect(clippy::type_complexity, reason = "signatures are spelled out")]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::ToSocketAddrs;
use std::ops::{AddAssign, RangeInclusive};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use riffstore::{
    Any, Archive, Channel, Client, ClientOptions, Coverage, Error, Finding, Kind, Login, MiniSeed, Options, Packet,
    Packets, Pattern, Point, Points, Query, Rate, Raw, Report, Result, Sample, SampleType, Samples, Segment, Stored,
    Stream, StreamId, StreamInfo, SyncMode, Table, Tag, Time, Trust, Values, Window,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

/// The auto traits, which a private field can take away unnoticed.
trait Plain: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Plain for T {}

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        check::<$type>();
    }};
}

/// Without `..`, a program can build the struct, so it may not gain a field.
macro_rules! fields {
    ($name:ident { $($field:ident: $type:ty,)+ .. }) => {
        let _ = |value: $name| { $(let _: $type = value.$field;)+ };
    };
    ($name:ident { $($field:ident: $type:ty),+ }) => {
        let _ = |$($field: $type),+| $name { $($field),+ };
    };
}

/// Like `fields`, for a variant of an enum.
macro_rules! variant {
    ($name:ident::$variant:ident { $($field:ident: $type:ty,)+ .. }) => {
        let _ = |value: $name| if let $name::$variant { $($field,)+ .. } = value { $(let _: $type = $field;)+ };
    };
    ($name:ident::$variant:ident { $($field:ident: $type:ty),+ }) => {
        let _ = |$($field: $type),+| $name::$variant { $($field),+ };
    };
}

fn result() {
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
    let _: fn(Result<u8, u16>) -> std::result::Result<u8, u16> = |result| result;
}

fn any() {
    implements!(Any: Plain + Clone + Debug + PartialEq + Eq);
    fn new(content_type: Tag, start: Time, end: Time, content: impl Into<Bytes>) -> Result<Any> {
        Any::new(content_type, start, end, content)
    }
    let _: fn(&Any) -> Tag = Any::content_type;
    let _: fn(&Any) -> Time = Any::start;
    let _: fn(&Any) -> Time = Any::end;
    let _: fn(&Any) -> &[u8] = Any::content;
}

fn archive() {
    implements!(Archive: Send + Sync + Unpin + Debug);
    let _: fn(&Archive, i32) -> Result<Report> = Archive::pack;
    let _: fn(&Archive, i32) -> Result<Report> = Archive::unpack;
    fn open(directory: impl AsRef<Path>) -> Result<Archive> {
        Archive::open(directory)
    }
    fn open_with(directory: impl AsRef<Path>, options: Options) -> Result<Archive> {
        Archive::open_with(directory, options)
    }
    fn put(this: &Archive, stream: &Stream, packet: impl Into<Packet>) -> Result<Stored> {
        Archive::put(this, stream, packet)
    }
    let _: fn(&Archive, &Stream, Vec<Packet>) -> Result<Stored> = Archive::put_all;
    let _: fn(&Archive, &Stream, Vec<Packet>) -> Result<Stored> = Archive::import;
    let _: fn(&Archive, StreamId, Window) -> Result<Packets> = Archive::query;
    let _: fn(&Archive, &Pattern) -> Result<Vec<StreamInfo>> = Archive::streams;
    let _: fn(&Archive, StreamId, Window) -> Result<Vec<Segment>> = Archive::segments;
    let _: fn(&Archive) -> Result<()> = Archive::flush;
    let _: fn(&Archive) -> Result<Report> = Archive::compact;
    let _: fn(&Archive) -> Result<Report> = Archive::verify;
    let _: fn(&Archive) -> Result<Report> = Archive::repair;
    let _: fn(&Archive, &Pattern, Window) -> Result<Report> = Archive::purge;
    fn repair_journal(directory: impl AsRef<Path>) -> Result<Report> {
        Archive::repair_journal(directory)
    }
    let _: fn(&Archive) -> Result<()> = Archive::close;
}

fn channel() {
    implements!(Channel: Plain + Clone + Copy + PartialEq + Eq + PartialOrd + Ord + Hash + FromStr<Err = Error>);
    implements!(Channel: Display + Debug);
    let _: fn(&str, &str, &str, &str) -> Result<Channel> = Channel::new;
    let _: fn(&Channel) -> &str = Channel::as_str;
    let _: fn(&Channel) -> [&str; 4] = Channel::codes;
}

fn client() {
    implements!(Client: Send + Sync + Unpin + Debug);
    fn connect(address: impl ToSocketAddrs + ToString) -> Result<Client> {
        Client::connect(address)
    }
    fn connect_with(address: impl ToSocketAddrs + ToString, options: ClientOptions) -> Result<Client> {
        Client::connect_with(address, options)
    }
    fn put(this: &mut Client, stream: &Stream, packet: impl Into<Packet>) -> Result<Stored> {
        Client::put(this, stream, packet)
    }
    let _: fn(&mut Client, &Stream, Vec<Packet>) -> Result<Stored> = Client::put_all;
    let _: fn(&mut Client, &Stream, Vec<Packet>) -> Result<Stored> = Client::import;
    let _: fn(&mut Client, StreamId, Window) -> Result<Query<'_>> = Client::query;
    let _: fn(&mut Client, &Pattern) -> Result<Vec<StreamInfo>> = Client::streams;
    let _: fn(&mut Client, StreamId, Window) -> Result<Vec<Segment>> = Client::segments;
    let _: fn(&mut Client, StreamId, &[(u32, f32)]) -> Result<()> = Client::put_records;
    let _: fn(&mut Client, StreamId, RangeInclusive<u32>) -> Result<Vec<(u32, f32)>> = Client::get_records;
}

fn client_options() {
    implements!(ClientOptions: Plain + Clone + Debug + Default);
    fields!(ClientOptions { timeout: Option<Duration>, login: Option<Login>, tls: Option<Trust>, .. });
}

fn coverage() {
    implements!(Coverage: Plain + Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned + Display);
    let _: Coverage = Coverage::Data;
    let _: Coverage = Coverage::Gap;
    let _: Coverage = Coverage::Overlap;
}

fn error() {
    implements!(Error: Send + Sync + Unpin + Clone + Debug + std::error::Error + Display);
    let _: fn(String) -> Error = Error::Invalid;
    let _: fn(String) -> Error = Error::TooLarge;
    let _: fn(String) -> Error = Error::Denied;
    variant!(Error::Io { action: &'static str, path: PathBuf, cause: Arc<std::io::Error>, .. });
    variant!(Error::Damaged { path: PathBuf, offset: u64, problem: String, .. });
    variant!(Error::NewerFormat { path: PathBuf, version: u16, .. });
    variant!(Error::Cold { year: i32, place: String, cause: Arc<Error>, .. });
    let _: fn(PathBuf) -> Error = Error::Locked;
    variant!(Error::DiskFull { free_bytes: u64, needed_bytes: u64, .. });
    let _: fn(Arc<Error>) -> Error = Error::WritesStopped;
    let _: Error = Error::Closed;
    let _: fn(String) -> Error = Error::Server;
}

fn finding() {
    implements!(Finding: Plain + Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned + Display);
    fields!(Finding {
        path: PathBuf, offset: Option<u64>, problem: String, lost: Vec<Window>, unchecked: Vec<Window>, ..
    });
}

fn kind() {
    implements!(Kind: Plain + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize);
    implements!(Kind: DeserializeOwned + Display);
    let _: Kind = Kind::Points;
    let _: Kind = Kind::Raw;
    let _: Kind = Kind::Any;
    let _: Kind = Kind::MiniSeed;
    let _: Kind = Kind::Keyed;
}

fn login() {
    implements!(Login: Plain + Clone + PartialEq + Eq + Debug);
    variant!(Login::Password { user: String, password: String });
    let _: fn(String) -> Login = Login::Token;
}

fn mini_seed() {
    implements!(MiniSeed: Plain + Clone + Debug + PartialEq);
    let _: fn(&MiniSeed) -> Result<Samples> = MiniSeed::decode;
    fn parse(bytes: impl Into<Bytes>) -> Result<MiniSeed> {
        MiniSeed::parse(bytes)
    }
    let _: fn(&MiniSeed) -> &[u8] = MiniSeed::bytes;
    let _: fn(&MiniSeed) -> Channel = MiniSeed::channel;
    let _: fn(&MiniSeed) -> Time = MiniSeed::start;
    let _: fn(&MiniSeed) -> Time = MiniSeed::end;
    let _: fn(&MiniSeed) -> f64 = MiniSeed::hertz;
    let _: fn(&MiniSeed) -> u32 = MiniSeed::sample_count;
    let _: fn(&MiniSeed) -> u8 = MiniSeed::format_version;
    let _: fn(&MiniSeed) -> u8 = MiniSeed::publication_version;
}

fn options() {
    implements!(Options: Plain + Clone + Debug + Default);
    fields!(Options {
        max_days_per_file: u32,
        sync: SyncMode,
        buffer_bytes: usize,
        journal_bytes: u64,
        open_files: usize,
        create: bool,
        ..
    });
}

fn packet() {
    implements!(Packet: Plain + Clone + Debug + PartialEq + From<Points> + From<Raw> + From<Any> + From<MiniSeed>);
    let _: fn(Points) -> Packet = Packet::Points;
    let _: fn(Raw) -> Packet = Packet::Raw;
    let _: fn(Any) -> Packet = Packet::Any;
    let _: fn(MiniSeed) -> Packet = Packet::MiniSeed;
    const _: usize = Packet::MAX_BYTES;
}

fn packets() {
    implements!(Packets: Send + Sync + Unpin + Iterator<Item = Result<Packet>>);
}

fn pattern() {
    implements!(Pattern: Plain + Clone + Debug + FromStr<Err = Error> + Display);
    let _: fn() -> Pattern = Pattern::all;
    let _: fn(&Pattern, &Stream) -> bool = Pattern::matches;
}

fn point() {
    implements!(Point: Plain + Clone + Copy + Debug + PartialEq);
    fields!(Point { time: Time, value: Sample });
}

fn points() {
    implements!(Points: Plain + Clone + Debug + Default + PartialEq + FromIterator<Point>);
    implements!(Points: FromIterator<(Time, f32)> + FromIterator<(Time, f64)>);
    let _: fn(Vec<Time>, Values) -> Result<Points> = Points::new;
    let _: fn(&Points) -> usize = Points::len;
    let _: fn(&Points) -> bool = Points::is_empty;
    let _: fn(&Points) -> &[Time] = Points::times;
    let _: fn(&Points) -> &Values = Points::values;
    fn iter(this: &Points) -> impl Iterator<Item = Point> + Send + Sync {
        Points::iter(this)
    }
    let _: fn(&mut Points, Time, Sample) = Points::push;
    let _: fn(&mut Points, &Points) = Points::append;
}

fn query() {
    implements!(Query<'static>: Send + Sync + Unpin + Debug + Iterator<Item = Result<Packet>>);
}

fn rate() {
    implements!(Rate: Plain + Clone + Copy + Debug + PartialEq + Eq + Display);
    const _: Rate = Rate::INDIVIDUAL;
    const fn new(samples: u16, seconds: u16) -> Rate {
        Rate::new(samples, seconds)
    }
    const fn samples(this: Rate) -> u16 {
        Rate::samples(this)
    }
    const fn seconds(this: Rate) -> u16 {
        Rate::seconds(this)
    }
    let _: fn(Rate) -> f64 = Rate::hertz;
}

fn raw() {
    implements!(Raw: Plain + Clone + Debug + PartialEq + Eq);
    fn new(start: Time, rate: Rate, sample_type: SampleType, unit: Tag, data: impl Into<Bytes>) -> Result<Raw> {
        Raw::new(start, rate, sample_type, unit, data)
    }
    let _: fn(&Raw) -> Time = Raw::start;
    let _: fn(&Raw) -> Time = Raw::end;
    let _: fn(&Raw) -> Rate = Raw::rate;
    let _: fn(&Raw) -> SampleType = Raw::sample_type;
    let _: fn(&Raw) -> Tag = Raw::unit;
    let _: fn(&Raw) -> &[u8] = Raw::data;
    let _: fn(&Raw) -> usize = Raw::len;
    let _: fn(&Raw) -> bool = Raw::is_empty;
    let _: fn(&Raw, usize) -> Time = Raw::time_of;
    fn iter(this: &Raw) -> impl Iterator<Item = Point> + Send + Sync {
        Raw::iter(this)
    }
}

fn report() {
    implements!(Report: Plain + Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned);
    fields!(Report { files: u64, changed: u64, records: u64, findings: Vec<Finding>, .. });
}

fn sample() {
    implements!(Sample: Plain + Clone + Copy + Debug + PartialEq + Display);
    let _: fn(i64) -> Sample = Sample::Int;
    let _: fn(f32) -> Sample = Sample::F32;
    let _: fn(f64) -> Sample = Sample::F64;
    let _ = |value: Sample| {
        let (Sample::Int(_) | Sample::F32(_) | Sample::F64(_)) = value;
    };
    let _: fn(Sample) -> f64 = Sample::to_f64;
}

fn sample_type() {
    implements!(SampleType: Plain + Clone + Copy + Debug + PartialEq + Eq + Display);
    let _: SampleType = SampleType::F64;
    let _: SampleType = SampleType::F32;
    let _: SampleType = SampleType::I64;
    let _: SampleType = SampleType::I32;
    let _: SampleType = SampleType::I16;
    let _: SampleType = SampleType::I8;
    const fn size(this: SampleType) -> usize {
        SampleType::size(this)
    }
}

fn samples() {
    implements!(Samples: Plain + Clone + Debug + PartialEq);
    let _: fn(Vec<u8>) -> Samples = Samples::Text;
    let _: fn(Vec<i32>) -> Samples = Samples::I32;
    let _: fn(Vec<f32>) -> Samples = Samples::F32;
    let _: fn(Vec<f64>) -> Samples = Samples::F64;
    let _: fn(&Samples) -> usize = Samples::len;
    let _: fn(&Samples) -> bool = Samples::is_empty;
}

fn segment() {
    implements!(Segment: Plain + Clone + Debug + PartialEq + Serialize + DeserializeOwned);
    fields!(Segment { coverage: Coverage, kind: Kind, start: Time, end: Time, hertz: f64, samples: u64, .. });
}

fn stored() {
    implements!(Stored: Plain + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned);
    implements!(Stored: AddAssign);
    fields!(Stored { stored: u64, duplicate: u64, differing: u64, .. });
}

fn stream() {
    implements!(Stream: Plain + Clone + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + From<StreamId>);
    implements!(Stream: From<Channel> + From<Table> + FromStr<Err = Error> + Display + Serialize + DeserializeOwned);
    let _: fn(&Stream) -> StreamId = Stream::id;
    let _: fn(&Stream) -> Option<&str> = Stream::label;
}

fn stream_id() {
    implements!(StreamId: Plain + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(StreamId: FromStr<Err = Error> + Display);
    let _: fn(Uuid) -> StreamId = StreamId::Uuid;
    let _: fn(Channel) -> StreamId = StreamId::Channel;
    let _: fn(Table) -> StreamId = StreamId::Table;
}

fn stream_info() {
    implements!(StreamInfo: Plain + Clone + Debug + PartialEq + Serialize + DeserializeOwned);
    fields!(StreamInfo {
        stream: Stream, first: Time, last: Time, records: u64, files: u64, bytes: u64, kinds: Vec<Kind>,
        problems: Vec<String>, ..
    });
}

fn sync_mode() {
    implements!(SyncMode: Plain + Clone + Copy + Debug + Default + PartialEq + Eq + FromStr<Err = Error> + Display);
    implements!(SyncMode: DeserializeOwned);
    let _: SyncMode = SyncMode::Always;
    let _: fn(Duration) -> SyncMode = SyncMode::Every;
}

fn table() {
    implements!(Table: Plain + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(Table: FromStr<Err = Error> + Display);
    let _: Table = Table::TStorage;
    let _: fn(u8) -> Table = Table::Lines;
    let _: fn(i32) -> Table = Table::Blobs;
}

fn tag() {
    implements!(Tag: Plain + Clone + Copy + Debug + Default + PartialEq + Eq + FromStr<Err = Error> + Display);
}

fn time() {
    implements!(Time: Plain + Clone + Copy + Default + PartialEq + Eq + PartialOrd + Ord + Hash + Display + Debug);
    implements!(Time: FromStr<Err = Error> + Serialize + DeserializeOwned);
    const _: Time = Time::MIN;
    const _: Time = Time::MAX;
    const fn from_nanos(nanos: i64) -> Time {
        Time::from_nanos(nanos)
    }
    const fn from_seconds(seconds: i64) -> Time {
        Time::from_seconds(seconds)
    }
    let _: fn() -> Time = Time::now;
    const fn nanos(this: Time) -> i64 {
        Time::nanos(this)
    }
    const fn seconds(this: Time) -> i64 {
        Time::seconds(this)
    }
    const fn plus_nanos(this: Time, nanos: i64) -> Time {
        Time::plus_nanos(this, nanos)
    }
}

fn trust() {
    implements!(Trust: Plain + Clone + Debug + PartialEq + Eq);
    let _: Trust = Trust::System;
    let _: fn(PathBuf) -> Trust = Trust::File;
}

fn values() {
    implements!(Values: Plain + Clone + Debug + PartialEq + Default);
    let _: fn(Vec<f32>) -> Values = Values::F32;
    let _: fn(Vec<f64>) -> Values = Values::F64;
}

fn window() {
    implements!(Window: Plain + Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned);
    fields!(Window { start: Time, end: Time });
    const _: Window = Window::ALL;
    const fn new(start: Time, end: Time) -> Window {
        Window::new(start, end)
    }
    let _: fn(Window) -> bool = Window::is_empty;
    let _: fn(Window, Time) -> bool = Window::contains;
}
