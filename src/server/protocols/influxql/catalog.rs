//! The archive's streams as InfluxQL sees them: series of measurements, with tags and fields.
//!
//! Every stream that a statement touches comes from here, so this is the one place that checks the right to read.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use indexmap::IndexSet;

use super::context::Context;
use super::scalar::{Kind, Scalar, Text, text};
use super::syntax::{Matcher, Measurement};
use crate::archive::{Latest, NamedStream, SampleReader};
use crate::model::{Error, Result, Series as SeriesName, StreamId, Time, Window};

/// Where the streams appear that are no series.
const OTHER_DATABASE: &str = "riffstore";
const OTHER_MEASUREMENT: &str = "streams";
const OTHER_FIELD: &str = "value";

/// Sorted by key.
pub type Tags = Vec<(Text, Text)>;

pub fn tag<'a>(tags: &'a [(Text, Text)], key: &str) -> Option<&'a Text> {
    tags.iter().find(|(known, _)| **known == key).map(|(_, value)| value)
}

#[derive(Default)]
pub struct Catalog {
    pub fields: IndexSet<String>,
    /// Sorted by measurement and tags.
    pub series: Vec<Series>,
}

pub struct Series {
    pub measurement: Text,
    pub tags: Tags,
    /// Sorted by field.
    pub streams: Vec<FieldStream>,
}

pub struct FieldStream {
    /// Its position in [`Catalog::fields`].
    pub field: usize,
    pub id: StreamId,
    /// `None` until [`look_up_latest`] has found one.
    pub latest: Option<(Time, Scalar)>,
    pub kind: Kind,
}

impl Series {
    pub fn stream(&self, field: usize) -> Option<&FieldStream> {
        self.streams.get(self.streams.binary_search_by_key(&field, |stream| stream.field).ok()?)
    }
}

impl Catalog {
    /// `database` is that of the measurements which name none.
    pub fn load<'a>(
        context: &Context,
        database: &str,
        measurements: impl IntoIterator<Item = &'a Measurement>,
    ) -> Result<Self> {
        let mut loader = Loader::default();
        for Measurement { database: own, name } in measurements {
            loader.load(context, required(own.as_deref().unwrap_or(database))?, name)?;
        }
        let mut catalog = loader.catalog;
        for series in &mut catalog.series {
            series.streams.sort_by_key(|stream| stream.field);
            series.streams.dedup_by_key(|stream| stream.field);
        }
        catalog.series.sort_by(|left, right| (&left.measurement, &left.tags).cmp(&(&right.measurement, &right.tags)));
        Ok(catalog)
    }
}

pub fn required(database: &str) -> Result<&str> {
    if database.is_empty() { Err(Error::invalid("database name required")) } else { Ok(database) }
}

/// Those in which the client may read a stream.
pub fn databases(context: &Context) -> Result<BTreeSet<String>> {
    let mut found = BTreeSet::new();
    visit_readable(context, "", |named| {
        let series = SeriesName::parse(&named.name);
        let database = series.as_ref().map_or(OTHER_DATABASE, |series| &series.database);
        if !found.contains(database) {
            found.insert(database.to_owned());
        }
        Ok(())
    })?;
    Ok(found)
}

/// Finds the latest value of each stream, and with it the stream's type. `window` is what will be read of them.
pub fn look_up_latest(context: &Context, streams: Vec<&mut FieldStream>, window: Window) -> Result<()> {
    let ids = Vec::from_iter(streams.iter().map(|stream| stream.id));
    context.prepare_to_read(&ids, window)?;
    for (stream, latest) in streams.into_iter().zip(context.archive.latest_of(&ids, &context.limit.hook())?) {
        let latest = match latest {
            // A file that cannot be read must not fail a statement about other times.
            Err(_) if !window.is_empty() => last_within(context, stream.id, window),
            found => found,
        };
        let Some(latest) = latest? else { continue };
        let value = Scalar::from(latest.value);
        context.hold(value.bytes())?;
        stream.kind = if value.is_null() { Kind::Float } else { value.kind() };
        stream.latest = Some((latest.time, value));
    }
    Ok(())
}

fn last_within(context: &Context, id: StreamId, window: Window) -> Result<Option<Latest>> {
    SampleReader(context.archive.query_within(id, window, &context.limit.hook())?).try_fold(None, |known, columns| {
        let last = columns?.last().map(|(time, value)| Latest { time, value });
        Ok(known.into_iter().chain(last).max_by_key(|latest: &Latest| latest.time))
    })
}

fn visit_readable(context: &Context, prefix: &str, mut visit: impl FnMut(&NamedStream) -> Result<()>) -> Result<()> {
    let mut outcome = Ok(());
    context.archive.names(prefix, |named| {
        if outcome.is_ok()
            && !matches!(named.stream.id(), StreamId::Table(_))
            && context.rights.shows_stream(&named.stream, named.is_in_doubt)
        {
            outcome = context.work(1).and_then(|()| visit(named));
        }
    })?;
    outcome
}

fn shared(wanted: &str, known: Option<&Text>) -> Text {
    known.filter(|known| ***known == *wanted).cloned().unwrap_or_else(|| text(wanted))
}

/// Streams share their series and their field with others, so few names have to be parsed.
#[derive(Default)]
struct Loader {
    catalog: Catalog,
    /// By the part of a name before its last slash, or by the whole name of a stream that is no series.
    series: HashMap<(bool, String), usize>,
    /// By the part after the last slash.
    fields: HashMap<String, usize>,
}

impl Loader {
    fn load(&mut self, context: &Context, database: &str, measurement: &Matcher) -> Result<()> {
        let mut prefix = String::new();
        let parts = [Some(database), if let Matcher::Exactly(name) = measurement { Some(name) } else { None }];
        for part in parts.into_iter().flatten() {
            SeriesName::push_part(&mut prefix, part);
            prefix.push('/');
        }
        // Regular expressions are tried after the walk, which holds a lock.
        let (known, mut last) = (self.catalog.series.len(), (String::new(), None));
        visit_readable(context, &prefix, |named| self.add(context, named, &mut last))?;
        if database == OTHER_DATABASE && measurement.matches(OTHER_MEASUREMENT) {
            visit_readable(context, "", |named| self.add_other(context, named))?;
        }
        match measurement {
            Matcher::Exactly(_) => Ok(()),
            Matcher::Regex(regex) => self.keep_matching(context, known, regex),
        }
    }

    /// `last` is the series of the stream before, with its position.
    fn add(&mut self, context: &Context, named: &NamedStream, last: &mut (String, Option<usize>)) -> Result<()> {
        let Some((path, field)) = named.name.rsplit_once('/') else { return Ok(()) };
        let (series, field) = match (last.1.filter(|_| last.0 == path), self.fields.get(field)) {
            (Some(series), Some(field)) => (series, *field),
            _ => {
                let Some(name) = SeriesName::parse(&named.name) else { return Ok(()) };
                // Neighbours in the order of names share most of their texts.
                let before = self.catalog.series.last().map_or(&[][..], |before| &before.tags);
                let tags = Vec::from_iter(name.tags.iter().enumerate().map(|(position, (key, value))| {
                    let (known_key, known_value) = before.get(position).map(|(key, value)| (key, value)).unzip();
                    (shared(key, known_key), shared(value, known_value))
                }));
                let series = self.series(context, (true, path.to_owned()), &name.measurement, || tags)?;
                path.clone_into(&mut last.0);
                last.1 = Some(series);
                let known = self.fields.get(field).copied();
                let position = known.unwrap_or_else(|| self.catalog.fields.insert_full(name.field.into_owned()).0);
                self.fields.extend(known.is_none().then(|| (field.to_owned(), position)));
                (series, position)
            }
        };
        self.push(context, series, field, named)
    }

    fn add_other(&mut self, context: &Context, named: &NamedStream) -> Result<()> {
        if SeriesName::parse(&named.name).is_some() {
            return Ok(());
        }
        let mut tags = BTreeMap::new();
        if let StreamId::Channel(channel) = named.stream.id() {
            let codes = ["network", "station", "location", "channel"].into_iter().zip(channel.codes());
            tags.extend(codes.filter(|(_, code)| !code.is_empty()).map(|(key, code)| (key.into(), code.into())));
        }
        tags.extend(context.archive.description(named.stream.id())?.tags);
        tags.insert("stream".into(), named.name.to_string());
        let tags = || tags.into_iter().map(|(key, value)| (text(key), text(value))).collect();
        let series = self.series(context, (false, named.name.to_string()), OTHER_MEASUREMENT, tags)?;
        let field = self.catalog.fields.insert_full(OTHER_FIELD.into()).0;
        self.push(context, series, field, named)
    }

    fn series(
        &mut self,
        context: &Context,
        key: (bool, String),
        measurement: &str,
        tags: impl FnOnce() -> Tags,
    ) -> Result<usize> {
        let new = self.catalog.series.len();
        let position = *self.series.entry(key).or_insert(new);
        if position == new {
            let tags = tags();
            let bytes: usize = tags.iter().map(|(key, value)| key.len() + value.len() + 4 * size_of::<String>()).sum();
            context.hold(size_of::<Series>() + measurement.len() + bytes)?;
            let before = self.catalog.series.last();
            let streams = Vec::with_capacity(before.map_or(1, |before| before.streams.len()));
            let measurement = shared(measurement, before.map(|before| &before.measurement));
            self.catalog.series.push(Series { measurement, tags, streams });
        }
        Ok(position)
    }

    fn push(&mut self, context: &Context, series: usize, field: usize, named: &NamedStream) -> Result<()> {
        if let Some(series) = self.catalog.series.get_mut(series) {
            series.streams.push(FieldStream { field, id: named.stream.id(), latest: None, kind: Kind::Unknown });
        }
        context.hold(size_of::<FieldStream>())
    }

    /// Drops the series after the `known` ones whose measurement does not match. Their fields stay, without streams.
    fn keep_matching(&mut self, context: &Context, known: usize, regex: &regex_lite::Regex) -> Result<()> {
        let (mut verdicts, mut moved) = (BTreeMap::new(), Vec::new());
        for series in self.catalog.series.split_off(known) {
            if !verdicts.contains_key(&series.measurement) {
                context.work(regex.as_str().len())?;
                verdicts.insert(series.measurement.clone(), regex.is_match(&series.measurement));
            }
            let is_kept = verdicts.get(&series.measurement) == Some(&true);
            moved.push(is_kept.then_some(self.catalog.series.len()));
            self.catalog.series.extend(is_kept.then_some(series));
        }
        self.series.retain(|_, position| match position.checked_sub(known).and_then(|new| moved.get(new)) {
            Some(new) => new.inspect(|new| *position = *new).is_some(),
            None => true,
        });
        Ok(())
    }
}
