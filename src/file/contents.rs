//! What a file from anywhere holds: ours or one of CAPS, sound or damaged.

use std::path::Path;

use super::survey::only_damage;
use super::{Checked, Content, Salvage, Source, Survey, Unpacked, Walker, check_ours_or_caps, packs, salvage, unpack};
use crate::format::{Entry, Format, Meta, keyed};
use crate::model::{Days, Error, Result, Scheme, Stream, StreamId, Time, Window};

/// The blocks that can be read, and the damage that was met.
#[derive(Debug, Default)]
pub struct Contents {
    /// From the file, or else from its name.
    pub stream: Option<Stream>,
    /// The last sound META of ours.
    pub meta: Option<Meta>,
    /// In index order, packs as their members.
    pub entries: Vec<Entry>,
    /// Each is an [`Error::Damaged`].
    pub problems: Vec<Error>,
    /// [`Time::STORABLE`] if the file does not tell.
    pub lost: Vec<Window>,
    /// The groups of a table that are known to be lost.
    pub lost_groups: Vec<Entry>,
    /// Whether more is, or may be, lost than those.
    pub has_unlisted_loss: bool,
    /// What a damaged file gave without a checksum.
    pub unchecked: Vec<Window>,
}

impl Contents {
    /// Checks the whole file. Damage is no error.
    pub fn of(source: &impl Source) -> Result<Self> {
        let Checked { meta, problems } = check_ours_or_caps(source);
        let problems = problems.into_iter().map(only_damage).collect::<Result<Vec<_>>>()?;
        let mut contents = if !problems.is_empty() {
            // A file that was copied or renamed says nothing sure about its days.
            let Window { start, end } = Time::STORABLE;
            let saved = salvage(source, Days { first: start.day(), last: end.plus_nanos(-1).day() })?;
            let Salvage { stream, last_meta: meta, entries, lost, lost_groups, has_unlisted_loss, unchecked, .. } =
                saved;
            Self { stream, meta, entries, problems, lost, lost_groups, has_unlisted_loss, unchecked }
        } else if let Some(meta) = meta {
            let entries = Survey::of(source, &meta)?.entries;
            Self { stream: Some(meta.stream.clone()), meta: Some(meta), entries, ..Self::default() }
        } else {
            Self::of_chunks(source)?
        };
        contents.entries = packs::expanded(source, contents.entries)?;
        contents.stream = contents.stream.or_else(|| stream_of_name(&source.path()));
        Ok(contents)
    }

    /// That of the table whose file this is.
    pub fn scheme(&self) -> Option<Scheme> {
        match (self.stream.as_ref().map(Stream::id), self.entries.first().map(|entry| entry.summary.format)) {
            (Some(StreamId::Table(table)), _) => Some(table.scheme()),
            (_, Some(Format::Keyed { scheme })) => Some(scheme),
            _ => None,
        }
    }

    /// Says where data is lost or unchecked, a clause for each span or group.
    pub fn losses(&self) -> impl Iterator<Item = String> {
        if self.scheme().is_some() { self.lost_keys() } else { self.lost_times() }.into_iter()
    }

    fn lost_keys(&self) -> Vec<String> {
        let lost = self.lost_groups.iter().map(|entry| format!("a group is lost: {}", keyed::describe(&entry.summary)));
        let unlisted = self.has_unlisted_loss.then_some("items may be lost, under keys that the file no longer tells");
        let unchecked = (!self.unchecked.is_empty()).then_some("some items may have been the content of another");
        lost.chain(unlisted.into_iter().chain(unchecked).map(str::to_owned)).collect()
    }

    fn lost_times(&self) -> Vec<String> {
        let lost = self.lost.iter().map(|window| match *window {
            Time::STORABLE => "data may be lost, at times that the file no longer tells".to_owned(),
            Window { start, end } => format!("data is lost from {start} to {end}"),
        });
        let unchecked = |Window { start, end }: &Window| format!("no checksum confirms the data from {start} to {end}");
        lost.chain(self.unchecked.iter().map(unchecked)).collect()
    }

    /// Unlike a salvage, it keeps repeats and overlaps.
    fn of_chunks(source: &impl Source) -> Result<Self> {
        let mut contents = Self::default();
        for chunk in Walker::new(source) {
            let chunk = chunk?;
            match &chunk.content {
                Content::Sid(stream) => contents.stream = Some(stream.clone()),
                Content::Data(in_force) => match unpack(source, &chunk, *in_force)? {
                    Unpacked::Whole { entry, .. } => contents.entries.push(entry),
                    Unpacked::Samples(samples) => contents.entries.extend(samples.entries(source, 0..samples.count)?),
                },
                _ => {}
            }
        }
        Ok(contents)
    }
}

/// Reads `NET.STA.LOC.CHA.YEAR.DDD.data` and `UUID_FIRST_LAST`.
fn stream_of_name(path: &Path) -> Option<Stream> {
    let name = path.file_name()?.to_str()?;
    let id = match name.strip_suffix(".data") {
        Some(dated) => dated.rsplitn(3, '.').nth(2)?,
        None => name.split_once('_')?.0,
    };
    id.parse::<StreamId>().ok().map(Stream::from)
}
