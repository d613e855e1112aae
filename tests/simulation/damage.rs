//! Every byte of each kind of file is flipped, and every file is cut at every length, under the whole engine.

use std::path::{Path, PathBuf};

use foldhash::HashSet;
use riffstore::internals::model::{Item, Selection};
use riffstore::{Archive, Error, Finding, Kind, Report};

use crate::disk::Behaviour;
use crate::ledger::{BLOBS, LINES, METERS};
use crate::model::{Record, Verdict};
use crate::oracle::read;
use crate::tables::{self, blob, line};
use crate::workload::{self, put_days};
use crate::world::{CONTROL, Moment, ROOT, STREAMS, Setup, World};

const SETUP: Setup = Setup { journal_bytes: 2400, ..Setup::ROOMY };

#[derive(Clone, Copy, Debug)]
enum Decay {
    Flip(usize),
    Cut(usize),
}

const INDEX: &str = ".riffstore-index";

/// One file with one fault.
struct Case {
    path: PathBuf,
    decay: Decay,
    bytes: Vec<u8>,
}

impl Case {
    fn inflict(&self, world: &World) {
        let image = &mut world.disk.machine().image;
        image.file_mut(image.find(&self.path).unwrap()).overwrite(self.bytes.clone());
    }

    fn is_kept_aside(&self, world: &World) -> bool {
        let aside = world.disk.machine().image.files(&Path::new(CONTROL).join("damaged"));
        aside.iter().any(|(_, bytes)| **bytes == self.bytes)
    }
}

/// Judges each fault of the files below `under`. The quick set takes one in `quick_stride`.
fn each_case(moment: &Moment, under: &str, quick_stride: usize, mut judge: impl FnMut(World, &Case) -> Verdict) {
    let (stride, mut count) = (if crate::seeds(0..0).1 { 1 } else { quick_stride }, 0);
    // A year's index is judged only when it is asked for by name.
    let files = moment.image.files(&Path::new(ROOT).join(under));
    for (path, sound) in files.into_iter().filter(|(path, _)| path.ends_with(INDEX) == under.ends_with(INDEX)) {
        for decay in (0..sound.len()).flat_map(|at| [Decay::Flip(at), Decay::Cut(at)]).step_by(stride) {
            let mut case = Case { path: path.clone(), decay, bytes: sound.to_vec() };
            match decay {
                Decay::Flip(at) => case.bytes[at] ^= 1 << (at % 8),
                Decay::Cut(at) => case.bytes.truncate(at),
            }
            let world = World::at(moment.clone(), SETUP, 0, Behaviour::default());
            judge(world, &case).unwrap_or_else(|broken| panic!("{}, {decay:?}: {broken}", path.display()));
            count += 1;
        }
    }
    assert!(count > 0, "there is no file at {under}");
    println!("{under}: {count} faults");
}

fn read_all(world: &World) -> Verdict<Vec<Record>> {
    let streams = (0..STREAMS.len()).map(|stream| world.unseen(|archive| read(archive, stream)));
    streams.collect::<Result<Vec<_>, _>>().map(|all| all.concat()).map_err(|error| format!("unreadable: {error}"))
}

fn require(holds: bool, problem: impl std::fmt::Debug) -> Verdict {
    if holds { Ok(()) } else { Err(format!("{problem:?}")) }
}

fn is_located(error: &Error, case: &Case) -> bool {
    matches!(error, Error::Damaged { path, .. } if *path == case.path)
}

/// Opens the archive. If that gives a located error, repairs it, and returns the report.
fn open_or_repair(world: &mut World, case: &Case) -> Verdict<Option<Report>> {
    case.inflict(world);
    let Err(error) = world.open() else { return Ok(None) };
    require(is_located(&error, case), error)?;
    let (options, env_options) = world.settings();
    let report = Archive::repair_journal_in(ROOT, options, env_options).map_err(|error| error.to_string())?;
    require(report.findings.iter().any(|finding| finding.path == case.path), &report)?;
    require(case.is_kept_aside(world), "the original is gone")?;
    world.open().map(|()| Some(report)).map_err(|error| format!("does not open after repair: {error}"))
}

/// What is left is all that the archive promises from here on, and it must be in good health.
fn judge_health(mut world: World) -> Verdict {
    let found = read_all(&world)?;
    world.promises().settle(&found);
    world.model.judge(&found, |_| true)?;
    world.judge_writable()?;
    workload::flush(&mut world)?;
    let findings = world.unseen(Archive::verify).unwrap().findings;
    require(findings.is_empty(), findings)?;
    workload::kill(&mut world)
}

/// A journal of several segments that holds the only copy of ten writes.
fn journalled(idle_ticks: usize) -> World {
    let mut world = World::new(SETUP, 1, Behaviour::default());
    world.start().unwrap();
    (0..10).for_each(|day| put_days(&mut world, day % 3, &[day as i64 / 4]).unwrap());
    assert!(world.disk.machine().image.files(&Path::new(CONTROL).join("journal")).len() > 1);
    assert!(world.archive_files().is_empty());
    (0..idle_ticks).for_each(|_| world.sync_by(Archive::tick).unwrap());
    world
}

#[test]
fn damaged_journal_is_reported_unless_it_looks_like_a_torn_tail() {
    for is_marked in [false, true] {
        let moment = journalled(if is_marked { 2 } else { 0 }).now();
        let newest = moment.image.files(&Path::new(CONTROL).join("journal")).into_iter().max().unwrap().0;
        each_case(&moment, ".riffstore/journal", 13, |mut world, case| {
            let (report, found) = (open_or_repair(&mut world, case)?, read_all(&world)?);
            let lost: Vec<bool> = world.model.records().map(|record| !found.contains(record)).collect();
            let count = lost.iter().filter(|lost| **lost).count();
            let is_allowed = match (case.decay, &report) {
                (Decay::Flip(_), Some(_)) => count <= 1,
                (Decay::Cut(_), Some(_)) => true,
                (_, None) if case.path != newest => count == 0,
                (Decay::Flip(_), None) => lost.is_sorted() && count <= usize::from(!is_marked),
                (Decay::Cut(_), None) => lost.is_sorted(),
            };
            require(is_allowed, (lost, report))?;
            judge_health(world)
        });
    }
}

#[test]
fn damaged_stamp_file_is_reported_and_repaired_without_loss() {
    each_case(&journalled(0).now(), ".riffstore/stamp", 1, |mut world, case| {
        require(open_or_repair(&mut world, case)?.is_some(), "it went unnoticed")?;
        world.judge_reads()?;
        judge_health(world)
    });
}

#[test]
fn damaged_hints_are_rebuilt() {
    let mut world = journalled(0);
    world.sync_by(Archive::close).unwrap();
    let judge = |mut world: World, case: &Case| {
        case.inflict(&world);
        world.start()?;
        for _ in 0..2 {
            world.clock_seconds.fetch_add(40 * 86_400, std::sync::atomic::Ordering::Relaxed);
            world.sync_by(Archive::tick)?;
        }
        let report = world.unseen(Archive::compact).unwrap();
        require(report.changed == 0 && report.files > 0, report)?;
        world.judge_reads().map(drop)
    };
    each_case(&world.now(), ".riffstore/unsealed", 7, judge);
    each_case(&world.now(), ".riffstore/recent", 7, judge);
}

#[test]
fn damaged_plan_leaves_at_worst_files_that_repair_mends() {
    let mut world = World::new(SETUP, 1, Behaviour { keeps_trail: true, ..Behaviour::default() });
    world.start().unwrap();
    put_days(&mut world, 0, &[0]).and_then(|()| workload::flush(&mut world)).unwrap();
    put_days(&mut world, 0, &[0, 1]).and_then(|()| put_days(&mut world, 2, &[0])).unwrap();
    world.take_moments();
    workload::flush(&mut world).unwrap();
    let mut moments = world.take_moments();
    moments.retain(|moment| !moment.image.files(&Path::new(CONTROL).join("plan"))[0].1.is_empty());
    for moment in moments {
        each_case(&moment, ".riffstore/plan", 29, |mut world, case| {
            open_or_repair(&mut world, case)?;
            for stream in 0..STREAMS.len() {
                match world.unseen(|archive| read(archive, stream)) {
                    Ok(found) => world.model.judge(&found, |asked| asked == stream)?,
                    Err(error) => require(matches!(error, Error::Damaged { .. }), error)?,
                }
            }
            world.unseen(Archive::repair).map_err(|error| error.to_string())?;
            world.judge_reads()?;
            judge_health(world)
        });
    }
}

/// The channel has a file with all four types of packet, written in two checkpoints. The journal is empty.
fn filed(finish: workload::Operation) -> Moment {
    let mut world = World::new(Setup::ROOMY, 2, Behaviour::default());
    world.start().unwrap();
    for kinds in [[Kind::Points, Kind::Raw], [Kind::Any, Kind::MiniSeed]] {
        let packets = kinds.map(|kind| world.packet_at(2, kind, crate::world::NEW_YEAR_SECOND + 43_200));
        world.put(2, packets.into()).unwrap();
        put_days(&mut world, 0, &[-1]).and_then(|()| workload::flush(&mut world)).unwrap();
    }
    finish(&mut world).unwrap();
    world.sync_by(Archive::close).unwrap();
    world.now()
}

fn pack(world: &mut World) -> Verdict {
    let report = world.unseen(|archive| archive.pack(2012)).unwrap();
    require(report.changed == 1, report)
}

/// Every record that is missing lies in a stretch that repair has named, and so does every one that is wrong.
fn judge_account(world: &World, finding: &Finding) -> Verdict {
    let (found, written) = (read_all(world)?, HashSet::from_iter(world.model.records().copied()));
    let is_in =
        |windows: &[riffstore::Window], record: &Record| windows.iter().any(|window| window.contains(record.time));
    let mut missing = written.iter().filter(|record| !found.contains(record));
    require(
        missing.all(|record| is_in(&finding.lost, record) || !finding.unchecked.is_empty()),
        ("untold loss", finding),
    )?;
    let mut wrong = found.iter().filter(|record| !written.contains(record));
    require(wrong.all(|record| is_in(&finding.unchecked, record)), ("untold change", finding))
}

#[test]
fn file_that_is_cut_where_a_chunk_ends_is_reported_as_a_loss() -> Verdict {
    let moment = filed(workload::flush);
    let mut files = moment.image.files(&Path::new(ROOT).join("2012"));
    let (path, sound) = files.drain(..).rfind(|(path, _)| !path.ends_with(INDEX)).unwrap();
    let chunk_end = |at: &usize| Some(at + 8 + u32::from_le_bytes(*sound.get(at + 4..)?.first_chunk()?) as usize);
    for len in std::iter::successors(Some(0), chunk_end).filter(|len| *len < sound.len()) {
        let mut world = World::at(moment.clone(), SETUP, 0, Behaviour::default());
        world.start()?;
        Case { path: path.clone(), decay: Decay::Cut(len), bytes: sound[..len].to_vec() }.inflict(&world);
        let report = world.unseen(Archive::repair).unwrap();
        require(report.findings.len() == 1 && !report.findings[0].lost.is_empty(), (len, report))?;
    }
    Ok(())
}

#[test]
fn damaged_index_of_a_year_hides_nothing_and_raises_no_alarm() {
    each_case(&filed(workload::flush), &format!("2012/{INDEX}"), 3, |mut world, _| world.judge_recovery());
}

#[test]
fn damaged_archive_file_stops_nothing_else_and_is_repaired() {
    for (finish, quick_stride) in [(workload::flush as workload::Operation, 11), (workload::compact, 101), (pack, 101)]
    {
        each_case(&filed(finish), "2012", quick_stride, |mut world, case| {
            // A file that is cut back to an earlier META is noticed only by an archive that knew its length.
            let is_known = !matches!(case.decay, Decay::Flip(at) if at % 2 == 1);
            world.open().unwrap();
            if is_known {
                world.judge_reads()?;
            }
            case.inflict(&world);
            for stream in 0..STREAMS.len() {
                put_days(&mut world, stream, &[0])?;
            }
            if let Err(error) = world.unseen(Archive::flush) {
                require(is_located(&error, case), error)?;
            }
            for stream in 0..STREAMS.len() {
                match world.unseen(|archive| read(archive, stream)) {
                    Ok(found) => world.model.judge(&found, |asked| asked == stream)?,
                    Err(error) => require(stream == 2 && is_located(&error, case), error)?,
                }
            }
            let findings = world.unseen(Archive::verify).unwrap().findings;
            require(!findings.is_empty() && findings.iter().all(|finding| finding.path == case.path), findings)?;
            let before = world.archive_files().into_iter().find(|(path, _)| *path == case.path).unwrap().1;
            let report = world.unseen(Archive::repair).unwrap();
            let [finding] = report.findings.as_slice() else { return Err(format!("{report:?}")) };
            require(Case { bytes: before.to_vec(), path: case.path.clone(), ..*case }.is_kept_aside(&world), finding)?;
            judge_account(&world, finding)?;
            let found = read_all(&world)?;
            require(
                world.model.writes.last().unwrap().records.iter().all(|record| found.contains(record)),
                "new write lost",
            )?;
            let unknown = found.iter().filter(|record| !world.model.records().any(|known| known == *record));
            let unknown = unknown.copied().collect();
            world
                .promises()
                .writes
                .insert(0, crate::model::Write { promise: crate::model::Promise::Durable, records: unknown });
            judge_health(world)
        });
    }
}

/// Each table has a file of three checkpoints, in which blobs are replaced and deleted. The journal is empty.
fn filed_tables(finish: workload::Operation) -> Moment {
    let mut world = World::new(Setup { page_items: 3, ..Setup::ROOMY }, 2, Behaviour::default());
    world.start().unwrap();
    for changes in [
        [line("a", "1"), line("b", "2"), blob(1, Some("replaced")), blob(2, Some("deleted"))],
        [line("a", "1"), line("a", "3"), blob(1, Some("new")), blob(3, Some("replaced"))],
        [line("c", "4"), line("a", "5"), blob(2, None), blob(3, Some("newer"))],
    ] {
        world.write_items(&changes).and_then(|()| tables::put_days(&mut world, &[0, 1])).unwrap();
        workload::flush(&mut world).unwrap();
    }
    finish(&mut world).unwrap();
    world.sync_by(Archive::close).unwrap();
    world.now()
}

#[test]
fn damaged_table_gives_an_error_and_repair_brings_no_old_blob_back() {
    for (finish, quick_stride) in [(workload::flush as workload::Operation, 101), (workload::compact, 401)] {
        let moment = filed_tables(finish);
        for (table, under) in [(BLOBS, "blobs"), (LINES, "lines"), (METERS, "2012")] {
            each_case(&moment, under, quick_stride, |world, case| judge_damaged_table(world, table, case));
        }
    }
}

fn judge_damaged_table(mut world: World, table: usize, case: &Case) -> Verdict {
    world.open().unwrap();
    let sound = world.judge_tables()?;
    // A flipped bit must also be noticed by an archive that has cached nothing.
    if matches!(case.decay, Decay::Flip(at) if at % 2 == 1) {
        world.crash_to(world.now());
        world.open().unwrap();
    }
    case.inflict(&world);
    let read = |world: &World, table| world.unseen(|archive| tables::read(archive, table, Selection::All));
    for (asked, expected) in sound.iter().enumerate() {
        match read(&world, asked) {
            Ok(found) => require(Some(&found) == expected.as_ref(), ("wrong answer", found))?,
            Err(error) => require(asked == table && is_located(&error, case), error)?,
        }
    }
    let report = world.unseen(Archive::repair).unwrap();
    let [finding] = report.findings.as_slice() else { return Err(format!("{report:?}")) };
    require(finding.path == case.path && case.is_kept_aside(&world), finding)?;

    let (left, mut found) = (read(&world, table).map_err(|error| error.to_string())?, sound.clone());
    let written: &[Item] = sound[table].as_ref().unwrap();
    let is_told = !finding.lost.is_empty() || finding.problem.contains("\n  lost: ");
    require(left == written || is_told, ("untold loss", finding))?;
    // Nothing is left to say what the end of a file had deleted or replaced.
    let is_unknowable = table == BLOBS && matches!(case.decay, Decay::Cut(_));
    let mut in_order = written.iter();
    require(is_unknowable || left.iter().all(|item| in_order.any(|known| known == item)), ("changed or back", &left))?;

    found[table] = Some(left);
    world.promises().ledger.settle(&found);
    tables::put_across(&mut world)?;
    judge_health(world)
}
