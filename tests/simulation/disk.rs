//! The simulated disk as the engine sees it: it counts operations, fails them on demand, and keeps a trail of images.

use std::any::Any;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};
use riffstore::internals::disk::{Access, Device, Disk, DiskFile, Identity, Space, Stat, SyncKind};
use rustix::io::Errno;

use crate::image::{Change, Fate, Image, Naming, NodeId};

/// What an operation does, which decides the faults that it can meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Read,
    Write,
    Create,
    Rename,
    /// Truncating and removing, which need no space.
    Free,
    Sync(SyncKind),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// EIO. When it lasts, reads fail too only if it began with a read.
    Io,
    /// ENOSPC, on a disk that says that it is full.
    NoSpace,
    /// A part of a write arrives, and then ENOSPC, on a disk that claims to have room, as under a quota.
    ShortWrite,
}

impl Failure {
    pub fn can_begin_at(self, class: Class) -> bool {
        match self {
            Self::Io => true,
            Self::NoSpace => !matches!(class, Class::Read | Class::Free),
            Self::ShortWrite => class == Class::Write,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// The position of the first operation to fail.
    pub at: usize,
    pub failure: Failure,
    pub lasting: bool,
}

/// What outlives a crash: the ways in which the machine misbehaves, and the log of what it was asked.
#[derive(Clone, Default)]
pub struct Behaviour {
    pub fault: Option<Fault>,
    /// Syncs of this kind report success and do nothing.
    pub ignored: Option<SyncKind>,
    pub has_device_sync: bool,
    pub keeps_trail: bool,
    /// Nothing at or below this path can be changed.
    pub protected: Option<&'static str>,
    /// While the oracle looks, nothing is counted or fails.
    pub paused: bool,
    pub operations: Vec<Class>,
    pub failed: Vec<Class>,
}

type Hook = Box<dyn FnOnce() + Send>;

pub struct Machine {
    pub image: Image,
    pub behaviour: Behaviour,
    /// The image after each operation that changed it.
    pub trail: Vec<Image>,
    /// Its process is gone, and what is left of the engine must do nothing more.
    pub is_dead: bool,
    pub has_failed_sync: bool,
    before_rewrite_sync: Option<Hook>,
}

impl Machine {
    fn admit(&mut self, class: Class) -> io::Result<()> {
        if self.is_dead {
            return Err(Errno::IO.into());
        }
        let Behaviour { fault, operations, failed, paused: false, .. } = &mut self.behaviour else { return Ok(()) };
        operations.push(class);
        let Some(Fault { at, failure, lasting }) = *fault else { return Ok(()) };
        let fails = match (failed.first(), failure) {
            (None, _) => operations.len() > at && failure.can_begin_at(class),
            (Some(first), Failure::Io) => lasting && (class != Class::Read || *first == Class::Read),
            (Some(_), _) => lasting && matches!(class, Class::Write | Class::Create | Class::Rename),
        };
        if !fails {
            return Ok(());
        }
        failed.push(class);
        Err(if failure == Failure::Io { Errno::IO } else { Errno::NOSPC }.into())
    }

    fn check_unprotected(&self, path: &Path) -> io::Result<()> {
        let is_protected = self.behaviour.protected.is_some_and(|protected| path.starts_with(protected));
        if is_protected { Err(Errno::ACCESS.into()) } else { Ok(()) }
    }

    fn changed(&mut self) {
        if self.behaviour.keeps_trail {
            self.trail.push(self.image.clone());
        }
    }

    fn random(&self) -> Rng {
        Rng::with_seed(self.behaviour.operations.len() as u64)
    }

    fn sync(&mut self, nodes: &[NodeId], kind: SyncKind) -> io::Result<()> {
        assert!(!self.has_failed_sync || self.is_dead, "a process must not trust a sync after one has failed");
        let admitted = self.admit(Class::Sync(kind));
        if admitted.is_err() {
            self.has_failed_sync = true;
            let mut random = self.random();
            let mut fate = if random.bool() { Fate::lose_all() } else { Fate::random(&mut random) };
            nodes.iter().for_each(|id| self.image.fail_sync(*id, &mut fate));
        } else if self.behaviour.ignored != Some(kind) {
            nodes.iter().for_each(|id| self.image.sync(*id));
        }
        self.changed();
        admitted
    }

    fn link(&mut self, path: &Path, add: fn(&mut Image, usize) -> NodeId) -> io::Result<NodeId> {
        let (parent, name) = self.place(path)?;
        if self.image.directory(parent)?.cached.contains_key(&name) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.check_unprotected(path)?;
        self.admit(Class::Create)?;
        let device = self.image.device(parent);
        let id = add(&mut self.image, device);
        self.name(parent, Naming::Link(name, id));
        Ok(id)
    }

    fn name(&mut self, directory: NodeId, naming: Naming) {
        self.image.directory_mut(directory).change(naming);
        self.changed();
    }

    fn place(&self, path: &Path) -> io::Result<(NodeId, Arc<str>)> {
        let name = path.file_name().ok_or(ErrorKind::AlreadyExists)?;
        Ok((self.image.find(path.parent().unwrap())?, name.to_str().unwrap().into()))
    }
}

pub struct SimulatedDisk {
    machine: Arc<Mutex<Machine>>,
    devices: [Arc<dyn Device>; 2],
}

impl SimulatedDisk {
    pub fn new(image: Image, behaviour: Behaviour) -> Arc<Self> {
        let machine = Arc::new(Mutex::new(Machine {
            image,
            behaviour,
            trail: Vec::new(),
            is_dead: false,
            has_failed_sync: false,
            before_rewrite_sync: None,
        }));
        let devices = [0, 1].map(|number| Arc::new(WholeDevice(Arc::clone(&machine), number)) as _);
        Arc::new(Self { machine, devices })
    }

    pub fn machine(&self) -> MutexGuard<'_, Machine> {
        self.machine.lock()
    }

    /// `hook` runs once, when a draft is written and not yet durable.
    pub fn before_next_rewrite_sync(&self, hook: Option<Hook>) {
        self.machine().before_rewrite_sync = hook;
    }

    fn admit(&self, class: Class) -> io::Result<MutexGuard<'_, Machine>> {
        let mut machine = self.machine();
        machine.admit(class).map(|()| machine)
    }

    fn descriptor(&self, id: NodeId, is_writable: bool) -> Arc<dyn DiskFile> {
        Arc::new(Descriptor { machine: Arc::clone(&self.machine), id, is_writable })
    }
}

impl Disk for SimulatedDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn DiskFile>> {
        self.permits(path, access)?;
        let id = match access {
            Access::Create => self.machine().link(path, Image::add_file)?,
            Access::Read | Access::Write => self.admit(Class::Read)?.image.find(path)?,
        };
        Ok(self.descriptor(id, access != Access::Read))
    }

    fn scratch(&self, _: &Path) -> io::Result<Arc<dyn DiskFile>> {
        Ok(self.descriptor(self.admit(Class::Create)?.image.add_file(0), true))
    }

    fn lock(&self, _: &Path) -> io::Result<Option<Box<dyn Any + Send + Sync>>> {
        self.admit(Class::Read).map(|_| Some(Box::new(()) as _))
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        let image = &self.admit(Class::Read)?.image;
        Ok(image.directory(image.find(directory)?)?.cached.keys().rev().map(|name| name.to_string()).collect())
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        let image = &self.admit(Class::Read)?.image;
        let id = image.find(path)?;
        let (file, identity) =
            (image.file(id), Identity { device: image.device(id) as u64, inode: id as u64, born_nanos: 0 });
        // A file counts as just written, so that it keeps its safety link.
        let changed_nanos = image.directory(id).map_or(i64::MAX, |directory| directory.changes);
        Ok(Stat {
            is_directory: file.is_err(),
            len: file.map_or(0, |file| file.cached.len() as u64),
            identity,
            links: image.count_names(id, path),
            changed_nanos,
        })
    }

    fn permits(&self, path: &Path, access: Access) -> io::Result<()> {
        if access == Access::Read { Ok(()) } else { self.machine().check_unprotected(path) }
    }

    fn create_directory(&self, path: &Path) -> io::Result<()> {
        self.machine().link(path, Image::add_directory).map(drop)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        assert_eq!(from.parent(), to.parent());
        let mut machine = self.admit(Class::Rename)?;
        machine.check_unprotected(to)?;
        let (id, (parent, from), (_, to)) = (machine.image.find(from)?, machine.place(from)?, machine.place(to)?);
        machine.name(parent, Naming::Rename(from, to, id));
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.admit(Class::Free)?;
        let (id, (parent, name)) = (machine.image.find(path)?, machine.place(path)?);
        machine.check_unprotected(path)?;
        machine.name(parent, Naming::Unlink(name, id));
        Ok(())
    }

    fn hard_link(&self, file: &Path, name: &Path) -> io::Result<()> {
        let mut machine = self.admit(Class::Create)?;
        // What a sync that is ignored does is to be seen as it is, and not as far as a safety link makes up for it.
        if machine.behaviour.ignored.is_some_and(|kind| kind != SyncKind::SafetyLink) {
            return Err(ErrorKind::Unsupported.into());
        }
        let (id, (parent, name)) = (machine.image.find(file)?, machine.place(name)?);
        if machine.image.device(id) != machine.image.device(parent) {
            return Err(ErrorKind::CrossesDevices.into());
        } else if machine.image.directory(parent)?.cached.contains_key(&name) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        machine.name(parent, Naming::Link(name, id));
        Ok(())
    }

    fn sync_directory(&self, path: &Path, kind: SyncKind) -> io::Result<()> {
        let mut machine = self.machine();
        let id = machine.image.find(path)?;
        machine.sync(&[id], kind)
    }

    fn device(&self, directory: &Path) -> io::Result<Option<Arc<dyn Device>>> {
        let machine = self.admit(Class::Read)?;
        let number = machine.image.device(machine.image.find(directory)?);
        Ok(machine.behaviour.has_device_sync.then(|| Arc::clone(&self.devices[number])))
    }

    fn space(&self, _: &Path) -> io::Result<Space> {
        let Behaviour { fault, failed, .. } = &self.admit(Class::Read)?.behaviour;
        let is_full = fault.is_some_and(|fault| fault.failure == Failure::NoSpace && fault.lasting);
        let free_bytes = if is_full && !failed.is_empty() { 0 } else { 1 << 40 };
        Ok(Space { free_bytes, total_bytes: 1 << 40, free_inodes: None })
    }
}

struct Descriptor {
    machine: Arc<Mutex<Machine>>,
    id: NodeId,
    is_writable: bool,
}

impl Descriptor {
    fn change(&self, machine: &mut Machine, change: Change) {
        assert!(self.is_writable, "the file was opened for reading");
        machine.image.file_mut(self.id).change(change);
        machine.changed();
    }
}

impl DiskFile for Descriptor {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut machine = self.machine.lock();
        machine.admit(Class::Read)?;
        let rest = machine.image.file(self.id)?.cached.get(offset as usize..).unwrap_or_default();
        buffer.copy_from_slice(rest.get(..buffer.len()).ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut machine = self.machine.lock();
        let admitted = machine.admit(Class::Write);
        let len = match machine.behaviour.fault.map(|fault| fault.failure) {
            _ if admitted.is_ok() => bytes.len(),
            Some(Failure::ShortWrite) => machine.random().usize(..=bytes.len().saturating_sub(1)),
            // An error does not prove that nothing arrived.
            Some(Failure::Io) if machine.random().bool() => bytes.len(),
            _ => 0,
        };
        self.change(&mut machine, Change::Write(offset as usize, bytes[..len].into()));
        admitted
    }

    fn size(&self) -> io::Result<u64> {
        let mut machine = self.machine.lock();
        machine.admit(Class::Read)?;
        Ok(machine.image.file(self.id)?.cached.len() as u64)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut machine = self.machine.lock();
        machine.admit(Class::Free).map(|()| self.change(&mut machine, Change::Truncate(len as usize)))
    }

    fn reserve(&self, _: u64) {}

    fn sync(&self, kind: SyncKind) -> io::Result<()> {
        about_to_sync(&self.machine, kind)?.sync(&[self.id], kind)
    }
}

fn about_to_sync(machine: &Mutex<Machine>, kind: SyncKind) -> io::Result<MutexGuard<'_, Machine>> {
    let hook = machine.lock().before_rewrite_sync.take_if(|_| kind == SyncKind::Rewrite);
    let was_halted = hook.map(|hook| hook()).is_some();
    let machine = machine.lock();
    // This sync began before the one that failed meanwhile.
    if was_halted && machine.has_failed_sync { Err(Errno::IO.into()) } else { Ok(machine) }
}

struct WholeDevice(Arc<Mutex<Machine>>, usize);

impl Device for WholeDevice {
    fn sync(&self, kind: SyncKind) -> io::Result<()> {
        let mut machine = about_to_sync(&self.0, kind)?;
        let nodes = machine.image.on_device(self.1);
        machine.sync(&nodes, kind)
    }
}
