//! The parts of a line, and the names that they make.

use std::borrow::Cow;

use memchr::memchr_iter;

use super::Problem;
use crate::model::{Series, Stream};

/// What a backslash escapes in a tag. Before anything else it is itself.
const IN_TAGS: &[u8] = b", =";
/// The same in a measurement or a field's key. InfluxDB's exports escape the quotes in those.
const IN_NAMES: &[u8] = b", =\"";

/// The measurement with its tags, and what follows the blanks after them.
#[inline]
pub(super) fn split_series(line: &[u8]) -> Result<(&[u8], &[u8]), Problem> {
    let (series, rest) = split_once(line, b' ').ok_or(Problem::NoFields)?;
    Ok((series, skip_blanks(rest)))
}

/// A field's key as it is written, and what follows its `=`.
pub(super) fn split_field_key(text: &[u8]) -> Result<(&[u8], &[u8]), Problem> {
    let is_one_word = |key: &[u8]| b", ".iter().all(|separator| split_once(key, *separator).is_none());
    split_once(text, b'=').filter(|(key, _)| !key.is_empty() && is_one_word(key)).ok_or(Problem::BadField)
}

#[inline]
pub(super) fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ', rest @ ..] = text {
        text = rest;
    }
    text
}

/// What the names of all fields of `series` begin with.
pub(super) fn name_prefix(database: &str, series: &[u8]) -> Result<String, Problem> {
    // Taking out its escapes shortens it by half at most.
    if series.len() > 2 * Stream::MAX_LABEL_BYTES {
        return Err(Problem::LongName);
    }
    let mut rest = Some(series);
    let mut parts = std::iter::from_fn(|| {
        let text = rest.take()?;
        Some(split_once(text, b',').inspect(|(_, more)| rest = Some(more)).map_or(text, |(part, _)| part))
    });
    let measurement = unescape(parts.next().filter(|name| !name.is_empty()).ok_or(Problem::NoMeasurement)?, IN_NAMES)?;
    let mut tags = parts.map(tag).collect::<Result<Vec<_>, _>>()?;
    tags.sort_unstable();
    if tags.array_windows().any(|[(key, _), (next, _)]| key == next) {
        return Err(Problem::RepeatedTag);
    }
    Ok(Series { database: database.into(), measurement, tags, field: "".into() }.to_string())
}

/// The stream of the field whose key is written so.
pub(super) fn stream_of(prefix: &str, field_key: &[u8]) -> Result<Stream, Problem> {
    let mut name = String::with_capacity(prefix.len() + field_key.len());
    name.push_str(prefix);
    Series::push_part(&mut name, &key(field_key, IN_NAMES)?);
    // Control characters are encoded, so only its length can be wrong.
    name.parse().map_err(|_| Problem::LongName)
}

fn tag(text: &[u8]) -> Result<(Cow<'_, str>, Cow<'_, str>), Problem> {
    match split_once(text, b'=') {
        Some((name @ [_, ..], value @ [_, ..])) if split_once(value, b'=').is_none() => {
            Ok((key(name, IN_TAGS)?, unescape(value, IN_TAGS)?))
        }
        _ => Err(Problem::BadTag),
    }
}

fn key<'a>(text: &'a [u8], escaped: &[u8]) -> Result<Cow<'a, str>, Problem> {
    if text == b"time" { Err(Problem::TimeAsKey) } else { unescape(text, escaped) }
}

fn unescape<'a>(text: &'a [u8], escaped: &[u8]) -> Result<Cow<'a, str>, Problem> {
    let text = str::from_utf8(text).map_err(|_| Problem::NotUtf8)?;
    if !text.contains('\\') {
        return Ok(text.into());
    }
    let is_kept = |(position, character): &(usize, char)| {
        *character != '\\' || text.as_bytes().get(position + 1).is_none_or(|next| !escaped.contains(next))
    };
    Ok(text.char_indices().filter(is_kept).map(|(_, character)| character).collect())
}

/// Around the first `separator` that follows no backslash.
#[inline]
fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let mut splits = memchr_iter(separator, text).map(|position| text.split_at(position));
    let (before, after) = splits.find(|(before, _)| before.last() != Some(&b'\\'))?;
    Some((before, after.get(1..)?))
}
