//! An archive with every kind of data, on a disk that can refuse, and a model of what it has acknowledged.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use riffstore::internals::archive::{ColdTask, EnvOptions, ItemWrites};
use riffstore::internals::disk::{Access, Address, Call, WatchedDisk};
use riffstore::internals::model::{MeterKey, Selection};
use riffstore::internals::mseed::Builder;
use riffstore::internals::server::{Limits, Server};
use riffstore::{
    Any, Archive, Options, Packet, Points, Rate, Raw, Report, Result, SampleType, Samples, Stream, StreamId, Table,
    Tag, Time, Window,
};
use rustix::io::Errno;

use crate::common::plain::Plain;
use crate::common::{Site, files_under};

/// One for each kind of data that has times.
pub const STREAMS: [&str; 5] = ["boiler/flow", "XX.RAW..HHZ", "XX.SEED..BHZ", "camera", "@tstorage"];
pub const BOILER: &str = STREAMS[0];
pub const NOW: &str = "2026-06-01";

/// What the disk refuses below a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ban {
    Writing(Errno),
    Everything,
    Only(Call),
}

#[derive(Default)]
struct Machine {
    bans: Mutex<Vec<(PathBuf, Ban)>>,
    is_dead: AtomicBool,
    seconds: AtomicI64,
    /// How far the clock is wrong.
    error_seconds: AtomicI64,
}

impl Machine {
    fn meet(&self, call: Call, path: &Path) -> io::Result<()> {
        let is_write = matches!(call, Call::Open(access) | Call::Permits(access) if access != Access::Read)
            || matches!(call, Call::CreateDirectory | Call::Rename | Call::Remove | Call::Write(_) | Call::Truncate);
        let refusal = |(below, ban): &(PathBuf, Ban)| match ban {
            _ if !path.starts_with(below) => None,
            Ban::Writing(errno) => is_write.then_some(*errno),
            Ban::Only(banned) => (call == *banned).then_some(Errno::ACCESS),
            // A directory that is closed can still be seen from above.
            Ban::Everything => (call != Call::Stat || path != below).then_some(Errno::ACCESS),
        };
        let errno = self.is_dead.load(SeqCst).then_some(Errno::IO).or(self.bans.lock().iter().find_map(refusal));
        errno.map_or(Ok(()), |errno| Err(errno.into()))
    }
}

pub struct Scene {
    /// Before the site, so that it stops first.
    running: Option<(Server, SocketAddr)>,
    pub site: Site,
    pub options: Options,
    machine: Arc<Machine>,
    /// The values of each stream and year.
    pub model: BTreeMap<(&'static str, i32), Vec<u32>>,
    serial: u32,
}

pub fn time(text: &str) -> Time {
    text.parse().unwrap()
}

pub fn year(year: i32) -> Window {
    Window::new(time(&format!("{year}-01-01")), time(&format!("{}-01-01", year + 1)))
}

pub fn stream(name: &str) -> Stream {
    name.parse().unwrap()
}

impl Scene {
    pub fn new() -> Self {
        let (machine, mut options) = (Arc::<Machine>::default(), Options::default());
        (options.buffer_bytes, options.journal_bytes) = (256 << 10, 64 << 10);
        let mut scene = Self { running: None, site: Site::new(), options, machine, model: BTreeMap::new(), serial: 0 };
        scene.start();
        scene
    }

    pub fn start(&mut self) {
        let [ground, wall, stopwatch] = [(); 3].map(|()| Arc::clone(&self.machine));
        let seconds = move || time(NOW).seconds() + wall.seconds.load(SeqCst) + wall.error_seconds.load(SeqCst);
        let env_options = EnvOptions {
            disk: WatchedDisk::new(move |call, path| ground.meet(call, path)),
            clock: Arc::new(move || Time::from_seconds(seconds())),
            uptime: Arc::new(move || Duration::from_secs(stopwatch.seconds.load(SeqCst) as u64)),
            threads: false,
            prewrite_bytes: 0,
            ..EnvOptions::default()
        };
        let archive = Archive::open_in(self.data(""), self.options.clone(), env_options).unwrap();
        let mut server = Server::with_limits(archive, Limits::default()).unwrap();
        let address = server.listen_http("127.0.0.1:0").unwrap();
        self.running = Some((server, address));
    }

    pub fn stop(&mut self) {
        self.running.take().unwrap().0.stop().unwrap();
    }

    pub fn kill(&mut self) {
        self.machine.is_dead.store(true, SeqCst);
        self.running.take().unwrap().0.stop().unwrap_err();
        self.machine.is_dead.store(false, SeqCst);
    }

    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    pub fn crash(&mut self) {
        self.kill();
        self.start();
    }

    pub fn archive(&self) -> &Archive {
        self.running.as_ref().unwrap().0.archive()
    }

    pub fn data(&self, relative: &str) -> PathBuf {
        self.site.path("data").join(relative)
    }

    pub fn ban(&self, relative: &str, ban: Ban) {
        self.machine.bans.lock().push((self.data(relative), ban));
    }

    pub fn lift_bans(&self) {
        self.machine.bans.lock().clear();
    }

    pub fn set_clock_wrong_by(&self, days: i64) {
        self.machine.error_seconds.store(days * 86_400, SeqCst);
    }

    /// Lets time pass, and the background do its work.
    pub fn wait(&self, seconds: i64) {
        self.machine.seconds.fetch_add(seconds, SeqCst);
        self.archive().tick().unwrap();
    }

    /// The status and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        let mut socket = Plain::connect(self.running.as_ref().unwrap().1);
        socket.send(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes());
        let reply = String::from_utf8_lossy(&socket.read_to_end().unwrap()).into_owned();
        (reply.split(' ').nth(1).unwrap().parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    /// A record that carries `value`, at a time of its own on this day of January.
    pub fn packet(name: &str, in_year: i32, day: i64, value: u32) -> Packet {
        let start = Time::from_seconds(year(in_year).start.seconds() + (day - 1) * 86_400 + i64::from(value) * 4);
        match stream(name).id() {
            StreamId::Channel(channel) if name.contains("SEED") => {
                let samples = Samples::I32(vec![value as i32]);
                Builder::new(channel, start).hertz(1.0).record_bytes(256).record(&samples).unwrap().into()
            }
            StreamId::Channel(_) => {
                let bytes = value.to_le_bytes().to_vec();
                Raw::new(start, Rate::new(1, 1), SampleType::I32, Tag::default(), bytes).unwrap().into()
            }
            _ if name == "camera" => {
                Any::new(Tag::default(), start, start, value.to_le_bytes().to_vec()).unwrap().into()
            }
            _ => Points::from_iter([(start, value as f32)]).into(),
        }
    }

    /// Stores one new record, which must be acknowledged. Returns its value.
    #[track_caller]
    pub fn put(&mut self, name: &'static str, in_year: i32, day: i64) -> u32 {
        self.serial += 1;
        let packet = Self::packet(name, in_year, day, self.serial);
        if let (StreamId::Table(table), Packet::Points(points)) = (stream(name).id(), &packet) {
            let (cap, mut writes) = (MeterKey::cap_of(points.times()[0]), ItemWrites::default());
            writes.put(
                table,
                &MeterKey { cid: 1, mid: 1, moid: 1, cap, acq: 0 }.item_key(),
                &self.serial.to_le_bytes(),
            );
            self.archive().store(writes).stamp.unwrap();
        } else {
            assert_eq!(self.archive().put(&stream(name), packet).unwrap().stored, 1);
        }
        self.model.entry((name, in_year)).or_default().push(self.serial);
        self.serial
    }

    pub fn put_all(&mut self, in_year: i32, days: &[i64]) {
        STREAMS.into_iter().for_each(|name| days.iter().for_each(|day| _ = self.put(name, in_year, *day)));
    }

    /// The sorted values in a window.
    pub fn read(&self, name: &str, window: Window) -> Result<Vec<u32>> {
        let (number, mut values) = (|bytes: &[u8]| u32::from_le_bytes(*bytes.first_chunk().unwrap()), Vec::new());
        if stream(name).id() == StreamId::Table(Table::TStorage) {
            let first = MeterKey { cap: MeterKey::cap_of(window.start), ..MeterKey::MIN };
            let last = MeterKey { cap: MeterKey::cap_of(window.end) - 1, ..MeterKey::MAX };
            for item in self.archive().items(Table::TStorage, Selection::Meters { first, last })? {
                values.push(number(&item?.value.unwrap()));
            }
        } else {
            for packet in self.archive().query(stream(name).id(), window)? {
                match packet? {
                    Packet::Points(points) => values.extend(points.iter().map(|point| point.value.to_f64() as u32)),
                    Packet::Raw(raw) => values.extend(raw.iter().map(|point| point.value.to_f64() as u32)),
                    Packet::Any(any) => values.push(number(any.content())),
                    Packet::MiniSeed(record) => match record.decode()? {
                        Samples::I32(samples) => values.push(samples[0] as u32),
                        other => panic!("{other:?}"),
                    },
                    other => panic!("{other:?}"),
                }
            }
        }
        values.sort_unstable();
        Ok(values)
    }

    /// Every stream has exactly what was acknowledged for this year.
    #[track_caller]
    pub fn assert_whole(&self, in_year: i32) {
        for name in STREAMS {
            let expected = self.model.get(&(name, in_year)).cloned().unwrap_or_default();
            assert_eq!(self.read(name, year(in_year)).unwrap(), expected, "{name} in {in_year}");
        }
    }

    pub fn cold(&self, task: impl FnOnce(Address) -> ColdTask) -> Result<Report> {
        self.archive().run_cold(&task(Address::Folder(self.site.path("place"))))
    }

    pub fn parked_files(&self) -> Vec<PathBuf> {
        let parked = self.data(".riffstore/parked");
        if parked.exists() { files_under(&parked) } else { Vec::new() }
    }

    /// The files of one stream in a year, in order of their days.
    pub fn files_of(&self, name: &str, in_year: i32) -> Vec<PathBuf> {
        let id = stream(name).id().to_string();
        let is_own =
            |path: &PathBuf| path.file_name().unwrap().to_str().unwrap().starts_with(id.trim_start_matches('@'));
        files_under(&self.data(&in_year.to_string())).into_iter().filter(is_own).collect()
    }
}

/// Copies a tree as rsync does: each file is made under another name, and then takes the place of what is there.
pub fn copy_tree(from: &Path, to: &Path) {
    for file in files_under(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        std::fs::create_dir_all(target.parent().unwrap()).unwrap();
        std::fs::copy(&file, target.with_added_extension("part")).unwrap();
        std::fs::rename(target.with_added_extension("part"), target).unwrap();
    }
}

pub fn flip_last_byte(path: &Path) {
    let mut bytes = std::fs::read(path).unwrap();
    *bytes.last_mut().unwrap() ^= 0x10;
    std::fs::write(path, bytes).unwrap();
}
