//! One engine on one simulated disk, with the model of what it has promised.

use std::path::Path;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fastrand::Rng;
use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::Disk;
use riffstore::internals::file::IndexShape;
use riffstore::{Archive, Options, Packet, Stream, SyncMode, Time};

use crate::disk::{Behaviour, SimulatedDisk};
use crate::image::{Fate, Image, Naming};
use crate::model::{Model, Promise, Record, Verdict};

pub const ROOT: &str = "/srv/sensors/data";
pub const CONTROL: &str = "/srv/sensors/data/.riffstore";
/// 2012-01-01. The data lies in the days around it.
pub const NEW_YEAR_SECOND: i64 = 1_325_376_000;

/// The first two are UUID streams.
pub static STREAMS: LazyLock<[Stream; 3]> = LazyLock::new(|| {
    ["b731a7d0-774b-012f-582a-482a14096e91", "boiler/temperature", "II.BFO.00.BHZ"].map(|name| name.parse().unwrap())
});

/// The machine and the settings of a run. They are small, so that little data reaches every path.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub syncs_each_write: bool,
    /// Whether 2012 is a link to a second device. If not, the first start has to create all of [`ROOT`].
    pub has_second_device: bool,
    pub has_device_sync: bool,
    pub few_files: usize,
    pub max_days_per_file: u32,
    pub buffer_bytes: usize,
    pub journal_bytes: u64,
    pub checkpoint_streams: usize,
    pub page_items: usize,
}

impl Setup {
    /// Nothing happens unless it is asked for.
    pub const ROOMY: Self = Self {
        syncs_each_write: true,
        has_second_device: false,
        has_device_sync: false,
        few_files: 16,
        max_days_per_file: 30,
        buffer_bytes: 1 << 20,
        journal_bytes: 1 << 20,
        checkpoint_streams: 16,
        page_items: usize::MAX,
    };

    /// What it means that a write was acknowledged.
    pub fn promise(self) -> Promise {
        if self.syncs_each_write { Promise::Durable } else { Promise::Cached }
    }

    pub fn of_seed(seed: u64) -> Self {
        let mut random = Rng::with_seed(!seed);
        Self {
            syncs_each_write: seed % 4 != 3,
            has_second_device: seed % 2 == 1 || random.u8(..4) == 0,
            has_device_sync: seed % 3 != 2,
            few_files: random.usize(..4),
            max_days_per_file: random.u32(1..6),
            buffer_bytes: 1 << random.u32(11..17),
            journal_bytes: 1 << random.u32(10..15),
            checkpoint_streams: random.usize(1..4),
            page_items: [3, 8, usize::MAX][random.usize(..3)],
        }
    }
}

/// An instant at which the process or the power may fail.
#[derive(Clone)]
pub struct Moment {
    pub image: Image,
    pub model: Arc<Model>,
}

impl Moment {
    pub fn after_power_cut(&self, fate: &mut Fate) -> Self {
        let mut model = Arc::clone(&self.model);
        if model.ledger.has_cached() || model.writes.iter().any(|write| write.promise == Promise::Cached) {
            Arc::make_mut(&mut model).turn_cached_into(Promise::None);
        }
        Self { image: self.image.after_power_cut(fate), model }
    }
}

pub struct World {
    pub setup: Setup,
    pub disk: Arc<SimulatedDisk>,
    /// `None` while it is closed, or a fault keeps it from opening.
    pub archive: Option<Arc<Archive>>,
    pub model: Arc<Model>,
    pub clock_seconds: Arc<AtomicI64>,
    pub random: Rng,
    /// Makes every value different.
    pub serial: u32,
    /// The last write, if a client could send it again without doubling it.
    pub repeatable: Option<(usize, Vec<Packet>)>,
    moments: Vec<Moment>,
}

impl World {
    /// A machine on which the archive has never been opened.
    pub fn new(setup: Setup, seed: u64, behaviour: Behaviour) -> Self {
        let disk = SimulatedDisk::new(Image::empty(), Behaviour::default());
        if setup.has_second_device {
            let ancestors: Vec<&Path> = Path::new(ROOT).ancestors().collect();
            ancestors.iter().rev().skip(1).for_each(|path| disk.create_directory(path).unwrap());
            let image = &mut disk.machine().image;
            let (root, year) = (image.find(ROOT.as_ref()).unwrap(), image.add_directory(1));
            image.directory_mut(root).change(Naming::Link("2012".into(), year));
            image.on_device(0).into_iter().for_each(|id| image.sync(id));
        }
        let image = disk.machine().image.clone();
        Self::at(Moment { image, model: Arc::default() }, setup, seed, behaviour)
    }

    /// A machine as a crash left it, with the archive not yet open.
    pub fn at(moment: Moment, setup: Setup, seed: u64, behaviour: Behaviour) -> Self {
        Self {
            setup,
            disk: SimulatedDisk::new(moment.image, Behaviour { has_device_sync: setup.has_device_sync, ..behaviour }),
            archive: None,
            model: moment.model,
            clock_seconds: Arc::new(AtomicI64::new(NEW_YEAR_SECOND)),
            random: Rng::with_seed(seed),
            serial: 0,
            repeatable: None,
            moments: Vec::new(),
        }
    }

    pub fn settings(&self) -> (Options, EnvOptions) {
        let (setup, seconds, mut options) = (self.setup, Arc::clone(&self.clock_seconds), Options::default());
        options.sync = if setup.syncs_each_write { SyncMode::Always } else { SyncMode::Every(Duration::from_secs(1)) };
        options.max_days_per_file = setup.max_days_per_file;
        (options.buffer_bytes, options.journal_bytes) = (setup.buffer_bytes, setup.journal_bytes);
        let env_options = EnvOptions {
            disk: Arc::clone(&self.disk) as _,
            clock: Arc::new(move || Time::from_seconds(seconds.load(Relaxed))),
            uptime: Arc::new(Duration::default),
            threads: false,
            index: IndexShape { page_items: setup.page_items, tail_bytes: 150, held_entries: 5 },
            prewrite_bytes: setup.journal_bytes.min(8192) as usize / 8,
            few_files: setup.few_files,
            checkpoint_streams: setup.checkpoint_streams,
            journalled_bytes: 600,
            spool_piece_records: 4,
            ..EnvOptions::default()
        };
        (options, env_options)
    }

    pub fn now(&self) -> Moment {
        Moment { image: self.disk.machine().image.clone(), model: Arc::clone(&self.model) }
    }

    /// The model, to change it. The images so far keep the promises that held when they were taken.
    pub fn promises(&mut self) -> &mut Model {
        self.collect_trail();
        Arc::make_mut(&mut self.model)
    }

    fn collect_trail(&mut self) {
        let trail = std::mem::take(&mut self.disk.machine().trail);
        self.moments.extend(trail.into_iter().map(|image| Moment { image, model: Arc::clone(&self.model) }));
    }

    /// Every moment since the last call, the present included, or none if the disk has not changed.
    pub fn take_moments(&mut self) -> Vec<Moment> {
        self.collect_trail();
        if self.moments.last().is_some_and(|last| !Arc::ptr_eq(&last.model, &self.model)) {
            self.moments.push(self.now());
        }
        std::mem::take(&mut self.moments)
    }

    /// The process dies, and the machine goes on from `moment`.
    pub fn crash_to(&mut self, moment: Moment) {
        self.collect_trail();
        self.disk.machine().is_dead = true;
        self.archive = None;
        let behaviour = self.disk.machine().behaviour.clone();
        (self.disk, self.model) = (SimulatedDisk::new(moment.image, behaviour), moment.model);
    }

    pub fn failures(&self) -> usize {
        self.disk.machine().behaviour.failed.len()
    }

    /// An error is allowed only once the disk has failed or a file is harmed.
    pub fn excuse<T>(&self, result: riffstore::Result<T>) -> Verdict<Option<T>> {
        match result {
            Err(error) if self.failures() == 0 && !self.model.is_harmed() => Err(format!("refused: {error}")),
            result => Ok(result.ok()),
        }
    }

    /// Asks the archive, if it is open. `None` if that fails with an excuse.
    pub fn call<T>(&self, action: impl FnOnce(&Archive) -> riffstore::Result<T>) -> Verdict<Option<T>> {
        self.archive.as_ref().map_or(Ok(None), |archive| self.excuse(action(archive)))
    }

    /// Stores `records` by `action`, and returns whether they were acknowledged.
    pub fn write<T>(
        &mut self,
        records: Vec<Record>,
        action: impl FnOnce(&Archive) -> riffstore::Result<T>,
    ) -> Verdict<bool> {
        self.repeatable = None;
        self.promises().begin_write(records);
        self.write_last(action)
    }

    pub fn write_last<T>(&mut self, action: impl FnOnce(&Archive) -> riffstore::Result<T>) -> Verdict<bool> {
        let promise = self.setup.promise();
        Ok(self.call(action)?.map(|_| self.promises().acknowledge_last(promise)).is_some())
    }

    /// Runs an action after whose success nothing is only cached any more.
    pub fn sync_by<T>(&mut self, action: impl FnOnce(&Archive) -> riffstore::Result<T>) -> Verdict {
        if self.call(action)?.is_some() {
            self.promises().turn_cached_into(Promise::Durable);
        }
        Ok(())
    }

    pub fn open(&mut self) -> riffstore::Result<()> {
        let (options, env_options) = self.settings();
        Archive::open_in(ROOT, options, env_options).map(|archive| self.archive = Some(archive.into()))
    }

    /// Opens the archive as an operator would, with a repair if a file is harmed, and judges what it holds.
    pub fn start(&mut self) -> Verdict {
        let failures = self.failures();
        if let Err(error) = self.open()
            && self.failures() == failures
        {
            return Err(format!("does not open: {error}"));
        }
        if self.archive.is_some() && self.model.is_harmed() {
            let findings = self.unseen(|archive| archive.verify().unwrap().findings);
            self.promises().may_reorder |= !findings.is_empty();
            self.repair()?;
        }
        // A start that met a failure may show records that it could not yet make durable.
        if let Some((records, items)) = self.judge_all()?.filter(|_| self.failures() == failures) {
            self.promises().settle(&records);
            self.promises().ledger.settle(&items);
        }
        Ok(())
    }

    pub fn repair(&mut self) -> Verdict {
        if self.call(Archive::repair)?.is_some() && self.unseen(|archive| archive.verify().unwrap().findings.is_empty())
        {
            self.promises().harm.iter_mut().for_each(|harm| harm.is_repaired = true);
        }
        Ok(())
    }

    /// Looks at the open archive without meeting a fault.
    pub fn unseen<T>(&self, look: impl FnOnce(&Archive) -> T) -> T {
        self.disk.machine().behaviour.paused = true;
        let seen = look(self.archive.as_ref().unwrap());
        self.disk.machine().behaviour.paused = false;
        seen
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.disk.machine().is_dead = true;
    }
}
