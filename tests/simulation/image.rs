//! What a machine holds at one instant, in its cache and on its devices, and what a power cut may leave of it.
//!
//! Nodes and their bytes are shared between copies, so an image can be taken at every operation.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

use crate::world::{CONTROL, ROOT};

pub type NodeId = usize;
type Names = BTreeMap<Arc<str>, NodeId>;

#[derive(Clone)]
pub struct Image {
    /// The first is the root directory.
    nodes: Vec<Arc<Node>>,
}

#[derive(Clone)]
struct Node {
    device: usize,
    body: Body,
}

#[derive(Clone)]
enum Body {
    File(File),
    Directory(Directory),
}

#[derive(Clone, Default)]
pub struct File {
    pub cached: Arc<Vec<u8>>,
    durable: Arc<Vec<u8>>,
    pending: Vec<Change>,
    /// A failed sync dropped changes that the cache still shows.
    diverged: bool,
}

#[derive(Clone)]
pub enum Change {
    Write(usize, Arc<[u8]>),
    Truncate(usize),
}

#[derive(Clone, Default)]
pub struct Directory {
    pub cached: Names,
    durable: Names,
    pending: Vec<Naming>,
    /// Stands for the time of the last change.
    pub changes: i64,
}

#[derive(Clone)]
pub enum Naming {
    Link(Arc<str>, NodeId),
    Unlink(Arc<str>, NodeId),
    Rename(Arc<str>, Arc<str>, NodeId),
}

/// Decides what becomes of the changes that were not synced.
pub struct Fate {
    random: Rng,
    /// Out of 8.
    kept: u8,
    /// The same for two cuts of one image that made the same choices.
    pub fingerprint: u64,
}

impl Fate {
    pub fn lose_all() -> Self {
        Self { random: Rng::with_seed(0), kept: 0, fingerprint: 0 }
    }

    pub fn random(random: &mut Rng) -> Self {
        Self { kept: [2, 4, 6, 7][random.usize(..4)], random: random.fork(), fingerprint: 0 }
    }

    fn note(&mut self, choice: usize) -> usize {
        self.fingerprint = (self.fingerprint.rotate_left(7) ^ (choice as u64 + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        choice
    }

    fn keeps(&mut self) -> bool {
        let keeps = self.random.u8(..8) < self.kept;
        self.note(keeps.into()) == 1
    }

    fn below(&mut self, bound: usize) -> usize {
        let choice = if self.kept == 0 { 0 } else { self.random.usize(..bound) };
        self.note(choice)
    }
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Write(offset, new) => write(bytes, *offset, new),
            Self::Truncate(len) => bytes.resize(*len, 0),
        }
    }

    fn end(&self) -> usize {
        match self {
            Self::Write(offset, new) => offset + new.len(),
            Self::Truncate(len) => *len,
        }
    }

    /// Lets a write arrive in part, or with noise in a part. It never touches bytes outside its range.
    fn apply_badly(&self, bytes: &mut Vec<u8>, fate: &mut Fate) {
        let Self::Write(offset, new) = self else { return };
        let manner = fate.below(6);
        if manner < 2 {
            return;
        }
        let from = fate.below(new.len());
        let to = from + 1 + fate.below(new.len() - from);
        match manner {
            2 => write(bytes, *offset, &new[..from]),
            3 => write(bytes, offset + from, &new[from..]),
            4 => [0..from, to..new.len()].into_iter().for_each(|part| write(bytes, offset + part.start, &new[part])),
            _ => {
                write(bytes, *offset, new);
                fate.random.fill(&mut bytes[offset + from..offset + to]);
            }
        }
    }
}

fn write(bytes: &mut Vec<u8>, offset: usize, new: &[u8]) {
    if !new.is_empty() {
        bytes.extend_from_slice(&vec![0; (offset + new.len()).saturating_sub(bytes.len())]);
        bytes[offset..offset + new.len()].copy_from_slice(new);
    }
}

impl File {
    pub fn change(&mut self, change: Change) {
        if !matches!(&change, Change::Write(_, bytes) if bytes.is_empty()) {
            change.apply(Arc::make_mut(&mut self.cached));
            self.pending.push(change);
        }
    }

    /// Changes the medium itself, as decay or a careless operator does.
    pub fn overwrite(&mut self, bytes: Vec<u8>) {
        let bytes = Arc::new(bytes);
        *self = Self { cached: Arc::clone(&bytes), durable: bytes, ..Self::default() };
    }

    fn sync(&mut self) {
        if self.diverged {
            let durable = Arc::make_mut(&mut self.durable);
            self.pending.iter().for_each(|change| change.apply(durable));
            durable.resize(self.cached.len(), 0);
        } else {
            self.durable = Arc::clone(&self.cached);
        }
        self.pending.clear();
    }

    /// The device gets what `fate` allows of the pending changes, and the rest is forgotten.
    fn abandon(&mut self, fate: &mut Fate) {
        let mut changes = std::mem::take(&mut self.pending);
        let lengths: Vec<usize> = (changes.iter())
            .map(
                |change| {
                    if let Change::Write(..) = change { change.end().max(self.durable.len()) } else { change.end() }
                },
            )
            .chain([self.durable.len()])
            .collect();
        if changes.len() > 1 && fate.below(4) == 1 {
            (1..changes.len()).for_each(|last| changes.swap(last, fate.below(last + 1)));
        }
        let durable = Arc::make_mut(&mut self.durable);
        for change in changes {
            if fate.keeps() { change.apply(durable) } else { change.apply_badly(durable, fate) }
        }
        // The length is written apart from the contents.
        if fate.below(4) == 1 {
            durable.resize(lengths[fate.below(lengths.len())], 0);
        }
        self.diverged = true;
    }
}

impl Naming {
    /// Does nothing if an earlier change that it depends on was lost.
    fn apply(&self, names: &mut Names) {
        match self {
            Self::Link(name, id) => drop(names.entry(Arc::clone(name)).or_insert(*id)),
            Self::Unlink(name, id) if names.get(name) == Some(id) => drop(names.remove(name)),
            Self::Rename(from, to, id) if names.get(from) == Some(id) => {
                names.remove(from);
                names.insert(Arc::clone(to), *id);
            }
            Self::Unlink(..) | Self::Rename(..) => {}
        }
    }
}

impl Directory {
    pub fn change(&mut self, naming: Naming) {
        naming.apply(&mut self.cached);
        self.pending.push(naming);
        self.changes += 1;
    }
}

impl Node {
    fn is_dirty(&self) -> bool {
        match &self.body {
            Body::File(file) => !file.pending.is_empty(),
            Body::Directory(directory) => !directory.pending.is_empty(),
        }
    }
}

impl Image {
    pub fn empty() -> Self {
        Self { nodes: vec![Arc::new(Node { device: 0, body: Body::Directory(Directory::default()) })] }
    }

    pub fn find(&self, path: &Path) -> io::Result<NodeId> {
        let mut names = path.to_str().unwrap().split('/').filter(|name| !name.is_empty());
        names.try_fold(0, |id, name| self.directory(id)?.cached.get(name).copied().ok_or(ErrorKind::NotFound.into()))
    }

    /// How many names lead to the file at `path`. Its second can only be a safety link.
    pub fn count_names(&self, file: NodeId, path: &Path) -> u64 {
        let (links, root) = (Path::new(CONTROL).join("links"), Path::new(ROOT));
        let mut pending = Vec::from_iter(self.find(if path.starts_with(&links) { root } else { &links }));
        let mut count = u64::from(!path.starts_with(&links));
        while let Some(id) = pending.pop() {
            count += u64::from(id == file);
            pending.extend(self.directory(id).into_iter().flat_map(|directory| directory.cached.values()));
        }
        count
    }

    pub fn device(&self, id: NodeId) -> usize {
        self.nodes[id].device
    }

    pub fn on_device(&self, device: usize) -> Vec<NodeId> {
        (0..self.nodes.len()).filter(|id| self.device(*id) == device).collect()
    }

    pub fn add_file(&mut self, device: usize) -> NodeId {
        self.nodes.push(Arc::new(Node { device, body: Body::File(File::default()) }));
        self.nodes.len() - 1
    }

    pub fn add_directory(&mut self, device: usize) -> NodeId {
        self.nodes.push(Arc::new(Node { device, body: Body::Directory(Directory::default()) }));
        self.nodes.len() - 1
    }

    pub fn file(&self, id: NodeId) -> io::Result<&File> {
        if let Body::File(file) = &self.nodes[id].body { Ok(file) } else { Err(ErrorKind::IsADirectory.into()) }
    }

    pub fn directory(&self, id: NodeId) -> io::Result<&Directory> {
        if let Body::Directory(names) = &self.nodes[id].body { Ok(names) } else { Err(ErrorKind::NotADirectory.into()) }
    }

    pub fn file_mut(&mut self, id: NodeId) -> &mut File {
        let Body::File(file) = &mut Arc::make_mut(&mut self.nodes[id]).body else { panic!("not a file") };
        file
    }

    pub fn directory_mut(&mut self, id: NodeId) -> &mut Directory {
        let Body::Directory(names) = &mut Arc::make_mut(&mut self.nodes[id]).body else { panic!("not a directory") };
        names
    }

    /// A durable copy of the tree at `path`, which has no name yet.
    pub fn copy(&mut self, path: &Path) -> NodeId {
        let id = self.find(path).unwrap();
        let mut node = Node::clone(&self.nodes[id]);
        if let Body::Directory(directory) = &mut node.body {
            directory.cached.iter_mut().for_each(|(name, child)| *child = self.copy(&path.join(&**name)));
            directory.durable = directory.cached.clone();
        }
        self.nodes.push(Arc::new(node));
        self.nodes.len() - 1
    }

    /// Every file below `path`, with the bytes that the cache shows.
    pub fn files(&self, path: &Path) -> Vec<(PathBuf, Arc<Vec<u8>>)> {
        let (mut found, mut pending) = (Vec::new(), Vec::from_iter(self.find(path).map(|id| (path.to_owned(), id))));
        while let Some((path, id)) = pending.pop() {
            match &self.nodes[id].body {
                Body::File(file) => found.push((path, Arc::clone(&file.cached))),
                Body::Directory(names) => {
                    pending.extend(names.cached.iter().map(|(name, id)| (path.join(&**name), *id)))
                }
            }
        }
        found
    }

    pub fn sync(&mut self, id: NodeId) {
        if self.nodes[id].is_dirty() {
            match &mut Arc::make_mut(&mut self.nodes[id]).body {
                Body::File(file) => file.sync(),
                Body::Directory(names) => (names.durable, names.pending) = (names.cached.clone(), Vec::new()),
            }
        }
    }

    /// As on Linux, a file's pages count as clean afterwards, written or not. Names stay pending.
    pub fn fail_sync(&mut self, id: NodeId, fate: &mut Fate) {
        if self.file(id).is_ok() && self.nodes[id].is_dirty() {
            self.file_mut(id).abandon(fate);
        }
    }

    /// What the machine finds when the power comes back.
    pub fn after_power_cut(&self, fate: &mut Fate) -> Self {
        let (mut image, mut reached) = (self.clone(), vec![0]);
        while let Some(id) = reached.pop() {
            match &self.nodes[id].body {
                Body::File(file) if file.diverged || !file.pending.is_empty() => {
                    let file = image.file_mut(id);
                    if !file.pending.is_empty() {
                        file.abandon(fate);
                    }
                    (file.cached, file.diverged) = (Arc::clone(&file.durable), false);
                }
                Body::File(_) => {}
                Body::Directory(names) if names.pending.is_empty() => reached.extend(names.durable.values()),
                Body::Directory(_) => {
                    let Directory { cached, durable, pending, .. } = image.directory_mut(id);
                    pending.drain(..).filter(|_| fate.keeps()).for_each(|naming| naming.apply(durable));
                    cached.clone_from(durable);
                    reached.extend(durable.values());
                }
            }
        }
        image
    }
}
