//! Changes that take something away: replacing writes, corrections and descriptions. Each is whole or absent.
//!
//! The model of the other tests traces single records, which these changes hide or move. Here the archive must show
//! exactly the state before a change or the one after it, and the latter once the change is acknowledged.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use riffstore::internals::archive::ColdTask;
use riffstore::internals::disk::{Address, Disk, SyncKind};
use riffstore::internals::model::Correction;
use riffstore::{Archive, Description, DescriptionChange, Packet, Points, Repeats, Time, Value, Window, WriteBatch};

use crate::cold::{SHELF, mount_shelf};
use crate::disk::{Behaviour, Failure, Fault};
use crate::image::Fate;
use crate::model::Verdict;
use crate::workload::{self, put_days};
use crate::world::{CONTROL, Moment, NEW_YEAR_SECOND, ROOT, STREAMS, Setup, World};

type Pairs = Vec<(Time, Value)>;

#[derive(Clone, Debug, Default, PartialEq)]
struct State {
    /// In order of time, then of arrival.
    points: [Pairs; 3],
    descriptions: [Description; 3],
}

#[derive(Clone, Debug)]
enum Change {
    Write(Repeats, Vec<(usize, Pairs)>),
    Describe {
        stream: usize,
        name: String,
    },
    Amend {
        from: usize,
        to: usize,
        window: Window,
        days: i64,
    },
    Replace(usize, Pairs),
    Flush,
    Tick,
    Seal,
    /// Moves 2012 to a cold place, or recalls it if it is there.
    Shelve {
        is_recall: bool,
    },
}

const DAY_NANOS: i64 = 86_400_000_000_000;

fn packet_of(pairs: &Pairs) -> Packet {
    let mut points = Points::default();
    pairs.iter().for_each(|(time, value)| points.push_typed(*time, value.clone()));
    points.into()
}

impl Change {
    fn run(&self, archive: &Archive) -> riffstore::Result<()> {
        match self {
            Self::Write(repeats, writes) => {
                let mut batch = WriteBatch::new(*repeats);
                writes.iter().for_each(|(stream, pairs)| batch.add(&STREAMS[*stream], packet_of(pairs)));
                archive.write(batch).map(drop)
            }
            Self::Describe { stream, name } => {
                let mut change = DescriptionChange::default();
                (change.name, change.unit) = (Some(name.clone()), Some(name.clone()));
                archive.describe(&STREAMS[*stream], &change).map(drop)
            }
            &Self::Amend { from, to, window, days } => {
                let (streams, rename) = (STREAMS[from].id().to_string(), Some(STREAMS[to].to_string()));
                let amend = Correction::Amend { streams, window, rename, shift_nanos: days * DAY_NANOS };
                archive.correct(&amend, None, false).map(drop)
            }
            Self::Replace(stream, pairs) => {
                let mut staged = archive.stage()?;
                staged.add(&STREAMS[*stream], vec![packet_of(pairs)])?;
                archive.correct(&Correction::Replace, Some(&staged), false).map(drop)
            }
            Self::Flush => archive.flush(),
            Self::Tick => archive.tick(),
            Self::Seal => archive.compact().map(drop),
            Self::Shelve { is_recall: true } => archive.run_cold(&ColdTask::Recall { year: 2012 }).map(drop),
            Self::Shelve { is_recall: false } => archive
                .run_cold(&ColdTask::Move { year: 2012, to: Address::Folder(Path::new(SHELF).join("all")) })
                .map(drop),
        }
    }

    fn applied_to(&self, state: &State) -> State {
        let mut state = state.clone();
        match self {
            Self::Write(repeats, writes) => {
                for (stream, point) in
                    writes.iter().flat_map(|(stream, pairs)| pairs.iter().map(|point| (*stream, point)))
                {
                    state.points[stream].retain(|old| *repeats != Repeats::Replace || old.0 != point.0);
                    state.points[stream].push(point.clone());
                }
            }
            Self::Describe { stream, name } => {
                let description = &mut state.descriptions[*stream];
                (description.name, description.unit) = (Some(name.clone()), Some(name.clone()));
            }
            &Self::Amend { from, to, window, days } => {
                let moved = Vec::from_iter(state.points[from].extract_if(.., |point| window.contains(point.0)));
                state.points[to]
                    .extend(moved.into_iter().map(|(time, value)| (time.plus_nanos(days * DAY_NANOS), value)));
            }
            Self::Replace(stream, pairs) => {
                let times = BTreeSet::from_iter(pairs.iter().map(|point| point.0));
                state.points[*stream].retain(|old| Some(&old.0) < times.first() || Some(&old.0) > times.last());
                state.points[*stream].extend(pairs.iter().cloned());
            }
            Self::Flush | Self::Tick | Self::Seal | Self::Shelve { .. } => {}
        }
        state.points.iter_mut().for_each(|pairs| pairs.sort_by_key(|point| point.0));
        state
    }

    fn is_correction(&self) -> bool {
        matches!(self, Self::Amend { .. } | Self::Replace(..))
    }
}

/// Makes up changes that the archive must accept.
struct Script {
    random: Rng,
    serial: u32,
    is_cold: bool,
}

impl Script {
    fn time(&mut self) -> Time {
        Time::from_seconds(NEW_YEAR_SECOND + self.random.i64(-2..3) * 86_400 + self.random.i64(-1..1))
    }

    fn pairs(&mut self) -> Pairs {
        let point = |_| {
            self.serial += 1;
            let value = match self.random.u8(..5) {
                0 => Value::I64(i64::MIN + i64::from(self.serial)),
                1 => Value::U64(u64::MAX - u64::from(self.serial)),
                2 => Value::Bool(self.random.bool()),
                3 => Value::Text(format!("état {}", self.serial)),
                _ => Value::F64(f64::from(self.serial) + 0.1),
            };
            (self.time(), value)
        };
        (0..3).map(point).collect()
    }

    fn next(&mut self, state: &State) -> Change {
        let (stream, other) = (self.random.usize(..3), self.random.usize(..3));
        match self.random.u8(..14) {
            0 | 1 => Change::Write(Repeats::Keep, vec![(stream, self.pairs())]),
            2..=5 => Change::Write(Repeats::Replace, vec![(stream, self.pairs()), ((stream + 1) % 3, self.pairs())]),
            6 => Change::Describe { stream, name: format!("hall/{}", self.random.u32(..)) },
            7 | 8 if !self.is_cold && !state.points[stream].is_empty() => {
                let window = Window::new(self.time().min(state.points[stream][0].0), self.time().plus_nanos(DAY_NANOS));
                Change::Amend {
                    from: stream,
                    to: other,
                    window,
                    days: if stream == other { 1 } else { self.random.i64(-1..2) },
                }
            }
            9 if !self.is_cold => Change::Replace(stream, self.pairs()),
            10 => Change::Tick,
            11 => Change::Seal,
            12 if state.points.iter().flatten().any(|point| point.0.seconds() >= NEW_YEAR_SECOND) => {
                self.is_cold = !self.is_cold;
                Change::Shelve { is_recall: !self.is_cold }
            }
            _ => Change::Flush,
        }
    }
}

/// A described name must lead to its stream, so that is what it reads by.
fn state_of(archive: &Archive) -> riffstore::Result<State> {
    let mut state = State::default();
    for (position, stream) in STREAMS.iter().enumerate() {
        state.descriptions[position] = archive.description(stream.id())?;
        let named = state.descriptions[position].name.as_ref().map_or(Ok(stream.clone()), |name| name.parse())?;
        for packet in archive.query_typed(named.id(), Window::ALL)? {
            let Packet::Points(points) = packet? else { panic!("only points were stored") };
            state.points[position].extend(points.iter_typed());
        }
    }
    Ok(state)
}

/// Starts on what a crash left, and returns which of the `allowed` states it shows, also after sealing.
fn judge(moment: Moment, setup: Setup, allowed: &[&State]) -> Verdict<(usize, World)> {
    let mut world = World::at(moment, setup, 0, Behaviour::default());
    let mut look = || -> riffstore::Result<_> {
        world.open()?;
        let archive = world.archive.as_ref().unwrap();
        let first = state_of(archive)?;
        let findings = [archive.verify()?.findings, archive.compact()?.findings, archive.verify()?.findings].concat();
        Ok((first, findings, state_of(archive)?))
    };
    let (first, findings, sealed) = look().map_err(|error| format!("refused: {error}"))?;
    match (allowed.iter().position(|state| **state == first), findings.first()) {
        (None, _) => Err(format!("shows {first:?}\nand not one of {allowed:?}")),
        (_, Some(finding)) => Err(format!("damaged: {finding}")),
        _ if sealed != first => Err(format!("sealing made {sealed:?}\nof {first:?}")),
        (Some(position), None) => Ok((position, world)),
    }
}

fn aside_files(world: &World) -> usize {
    world.disk.machine().image.files(&Path::new(CONTROL).join("replaced")).len()
}

fn started(seed: u64, behaviour: Behaviour) -> (World, Script) {
    let mut world = World::new(Setup { syncs_each_write: true, ..Setup::of_seed(seed) }, seed, behaviour);
    world.open().unwrap();
    mount_shelf(&world);
    (world, Script { random: Rng::with_seed(seed), serial: 0, is_cold: false })
}

fn run(world: &World, change: &Change) -> riffstore::Result<()> {
    world.clock_seconds.fetch_add(if matches!(change, Change::Tick) { 3 * 86_400 } else { 1 }, Relaxed);
    change.run(world.archive.as_ref().unwrap())
}

#[test]
fn change_is_whole_or_absent_after_any_crash() -> Verdict {
    let ((seeds, is_long), mut states) = (crate::seeds(0..3), 0);
    for seed in seeds.clone() {
        let (mut world, mut script) = started(seed, Behaviour { keeps_trail: true, ..Behaviour::default() });
        let mut before = State::default();
        for step in 0..30 {
            let change = script.next(&before);
            let place = |broken: String| format!("seed {seed}, step {step}, {change:?}: {broken}");
            world.take_moments();
            run(&world, &change).map_err(|error| place(error.to_string()))?;
            let (after, mut moments, aside) = (change.applied_to(&before), world.take_moments(), aside_files(&world));
            script.random.fork().shuffle(&mut moments);
            moments.truncate(if is_long { usize::MAX } else { 5 });
            let mut cases = Vec::from_iter(moments.into_iter().map(|moment| (moment, vec![&after, &before])));
            cases.push((world.now(), vec![&after]));
            for (moment, allowed) in cases {
                let fates = [Fate::lose_all(), Fate::random(&mut world.random)];
                for crashed in fates.map(|mut fate| moment.after_power_cut(&mut fate)).into_iter().chain([moment]) {
                    let (shown, recovered) = judge(crashed, world.setup, &allowed).map_err(place)?;
                    if change.is_correction() && shown == 0 && after != before && aside_files(&recovered) < aside {
                        return Err(place("what it replaced is not set aside".into()));
                    }
                    states += 1;
                }
            }
            before = after;
        }
    }
    println!("seeds {seeds:?}: {states} crash states of changes");
    Ok(())
}

/// Recovery makes the plan durable once more, and must not tear it: some of its steps may be done.
#[test]
fn correction_is_whole_after_a_kill_and_a_power_cut_early_in_recovery() -> Verdict {
    let keeps_trail = Behaviour { keeps_trail: true, ..Behaviour::default() };
    let has_plan = |moment: &Moment| {
        let plan = moment.image.find(&Path::new(CONTROL).join("plan")).unwrap();
        !moment.image.file(plan).unwrap().cached.is_empty()
    };
    let ((mut world, mut script), mut before, mut states) = (started(0, keeps_trail.clone()), State::default(), 0);
    while states < 600 {
        let change = script.next(&before);
        world.take_moments();
        run(&world, &change).unwrap();
        let after = change.applied_to(&before);
        for killed in world.take_moments().into_iter().filter(|moment| change.is_correction() && has_plan(moment)) {
            let mut recovering = World::at(killed, world.setup, 0, keeps_trail.clone());
            recovering.open().unwrap();
            for moment in recovering.take_moments().iter().take(6) {
                let cut = moment.after_power_cut(&mut Fate::random(&mut world.random));
                judge(cut, world.setup, &[&after, &before]).map_err(|broken| format!("{change:?}: {broken}"))?;
                states += 1;
            }
        }
        before = after;
    }
    Ok(())
}

#[test]
fn change_is_whole_or_absent_after_any_failing_operation() -> Verdict {
    let ((seeds, is_long), mut faults) = (crate::seeds(0..2), 0);
    for seed in seeds.clone() {
        let ((world, mut script), mut before) = (started(seed, Behaviour::default()), State::default());
        for step in 0..24 {
            let (change, start) = (script.next(&before), world.now());
            let after = change.applied_to(&before);
            let reopened = || {
                let mut copy = World::at(start.clone(), world.setup, 0, Behaviour::default());
                copy.clock_seconds.store(world.clock_seconds.load(Relaxed), Relaxed);
                copy.open().unwrap();
                let done = copy.disk.machine().behaviour.operations.len();
                (copy, done)
            };
            let (rehearsal, first) = reopened();
            run(&rehearsal, &change).unwrap();
            let end = rehearsal.disk.machine().behaviour.operations.len();
            for at in (first..end).skip(if is_long { 0 } else { step }).step_by(if is_long { 1 } else { 31 }) {
                let (mut copy, _) = reopened();
                copy.disk.machine().behaviour.fault = Some(Fault { at, failure: Failure::Io, lasting: at % 2 == 0 });
                let outcome = run(&copy, &change);
                let allowed = if outcome.is_ok() { vec![&after] } else { vec![&after, &before] };
                let failed = copy.disk.machine().behaviour.failed.clone();
                let place =
                    |broken| format!("seed {seed}, step {step}, {change:?}, {failed:?} at {at}, {outcome:?}: {broken}");
                if let Ok(shown) = copy.unseen(state_of)
                    && !allowed.contains(&&shown)
                {
                    return Err(place(format!("the running archive shows {shown:?}\nand not one of {allowed:?}")));
                }
                let cut = copy.now().after_power_cut(&mut Fate::random(&mut copy.random));
                [copy.now(), cut]
                    .into_iter()
                    .try_for_each(|crashed| judge(crashed, world.setup, &allowed).map(drop))
                    .map_err(place)?;
                faults += 1;
            }
            run(&world, &change).unwrap();
            before = after;
        }
    }
    println!("seeds {seeds:?}: {faults} faults in changes");
    Ok(())
}

/// Without the index's sync, a file that was removed on purpose would be missing again after a power cut.
#[test]
fn missing_file_is_named_after_a_power_cut_and_one_that_was_forgotten_is_not() {
    let findings_after_cut = |world: &World| {
        let mut after =
            World::at(world.now().after_power_cut(&mut Fate::lose_all()), Setup::ROOMY, 0, Behaviour::default());
        after.open().unwrap();
        after.unseen(Archive::verify).unwrap().findings.len()
    };
    let counts = [None, Some(SyncKind::YearIndex)].map(|ignored| {
        let mut world = World::new(Setup::ROOMY, 0, Behaviour { ignored, ..Behaviour::default() });
        world
            .start()
            .and_then(|()| put_days(&mut world, 2, &[0, 1]))
            .and_then(|()| workload::compact(&mut world))
            .unwrap();
        // That writes the index, and after a clean stop no safety link could bring the file back.
        world.unseen(Archive::verify).unwrap();
        workload::reopen(&mut world)
            .and_then(|()| put_days(&mut world, 2, &[2]))
            .and_then(|()| workload::flush(&mut world))
            .unwrap();
        world.unseen(Archive::verify).unwrap();
        let (path, _) = world.archive_files().into_iter().min().unwrap();
        world.disk.remove(&path).unwrap();
        {
            let image = &mut world.disk.machine().image;
            image.sync(image.find(path.parent().unwrap()).unwrap());
        }
        let missing = findings_after_cut(&world);
        world.archive.as_ref().unwrap().forget(path.strip_prefix(ROOT).unwrap()).unwrap();
        (missing, findings_after_cut(&world))
    });
    assert_eq!(counts, [(1, 0), (1, 1)]);
}
