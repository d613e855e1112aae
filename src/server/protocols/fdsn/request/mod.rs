//! Reading requests, from the query string and the body of a POST. No I/O.

mod form;
mod selection;

use self::form::Form;
pub use self::selection::Selection;
use super::PLAIN_TEXT;
use super::refusal::Refusal;
use crate::format::mseed::Quality;

type Parsed<T> = Result<T, Refusal>;

/// What both services take.
#[derive(Debug)]
pub struct Common {
    pub selections: Vec<Selection>,
    /// `None` takes all.
    qualities: Option<Vec<Quality>>,
    pub no_data: NoData,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoData {
    NoContent,
    NotFound,
}

impl Common {
    fn take(form: &mut Form<'_>, needs_times: bool) -> Parsed<Self> {
        Ok(Self {
            selections: Selection::take_all(form, needs_times)?,
            qualities: form.take("quality").map(|list| qualities(&list)).transpose()?.flatten(),
            no_data: form.choice("nodata", &[("204", NoData::NoContent), ("404", NoData::NotFound)])?,
        })
    }

    pub fn wants(&self, quality: Quality) -> bool {
        self.qualities.as_ref().is_none_or(|wanted| wanted.contains(&quality))
    }

    pub fn wants_every_quality(&self) -> bool {
        self.qualities.is_none()
    }
}

fn qualities(list: &str) -> Parsed<Option<Vec<Quality>>> {
    let one = |item: &str| match item.trim().to_ascii_uppercase().as_bytes() {
        b"B" | b"*" | b"?" => Ok(None),
        [letter] if Quality::from_letter(*letter).is_some() => Ok(Quality::from_letter(*letter)),
        _ => Err(form::unexpected("quality", item, "D, R, Q, M or B")),
    };
    let mut items = list.split(',').map(one).collect::<Parsed<Vec<_>>>()?;
    items.sort_unstable();
    items.dedup();
    Ok(items.into_iter().collect())
}

#[derive(Debug)]
pub struct Dataselect {
    pub common: Common,
    pub minimum_nanos: i64,
    pub longest_only: bool,
    pub format: Version,
}

/// Of miniSEED.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Two,
    Three,
}

impl Version {
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Two => "application/vnd.fdsn.mseed",
            Self::Three => "application/vnd.fdsn.mseed3",
        }
    }
}

impl Dataselect {
    /// `body` is that of a POST.
    pub fn parse(query: &str, body: Option<&[u8]>) -> Parsed<Self> {
        use Version::{Three, Two};
        let mut form = Form::read(query, body)?;
        let request = Self {
            common: Common::take(&mut form, true)?,
            minimum_nanos: form.seconds_as_nanos("minimumlength")?,
            longest_only: form.flag("longestonly")?,
            format: form
                .choice("format", &[("miniseed", Two), ("mseed", Two), ("miniseed3", Three), ("mseed3", Three)])?,
        };
        form.finish().map(|()| request)
    }
}

#[derive(Debug)]
pub struct Availability {
    pub common: Common,
    pub detail: Detail,
    pub merge: Merge,
    pub order: Order,
    /// The most rows.
    pub limit: usize,
    pub shows_updated: bool,
    pub format: Layout,
}

/// What a row of a listing is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    Spans,
    Extents,
}

/// Which differences between time spans are overlooked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Merge {
    pub quality: bool,
    pub rate: bool,
    pub overlap: bool,
    pub gap_nanos: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Name,
    OldestUpdate,
    NewestUpdate,
    FewestSpans,
    MostSpans,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Text,
    GeoCsv,
    Json,
    Request,
}

impl Layout {
    const NAMED: [(&str, Self); 4] =
        [("text", Self::Text), ("geocsv", Self::GeoCsv), ("json", Self::Json), ("request", Self::Request)];

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Text | Self::Request => PLAIN_TEXT,
            Self::GeoCsv => "text/csv; charset=utf-8",
            Self::Json => "application/json",
        }
    }
}

impl Availability {
    /// `body` is that of a POST.
    pub fn parse(detail: Detail, query: &str, body: Option<&[u8]>) -> Parsed<Self> {
        let mut form = Form::read(query, body)?;
        let common = Common::take(&mut form, false)?;
        let mut merge = Merge::take(&mut form)?;
        let mut orders = vec![
            ("nslc_time_quality_samplerate", Order::Name),
            ("latestupdate", Order::OldestUpdate),
            ("latestupdate_desc", Order::NewestUpdate),
        ];
        let mut shows_updated = true;
        if detail == Detail::Spans {
            merge.gap_nanos = form.seconds_as_nanos("mergegaps")?;
            shows_updated = form.choice("show", &[("", false), ("latestupdate", true)])?;
        } else {
            orders.extend([("timespancount", Order::FewestSpans), ("timespancount_desc", Order::MostSpans)]);
        }
        // Nothing is listed that the client may not read, so this changes nothing.
        form.flag("includerestricted")?;
        let limit = form.value("limit", "a whole number", |text| text.parse::<i64>().ok())?;
        let limit =
            limit.and_then(|limit| usize::try_from(limit).ok()).filter(|limit| *limit > 0).unwrap_or(usize::MAX);
        let (order, format) = (form.choice("orderby", &orders)?, form.choice("format", &Layout::NAMED)?);
        form.finish().map(|()| Self { common, detail, merge, order, limit, shows_updated, format })
    }
}

impl Merge {
    fn take(form: &mut Form<'_>) -> Parsed<Self> {
        let read = |list: &str| {
            list.split(',').try_fold(Self::default(), |merge, item| match item.trim().to_ascii_lowercase().as_str() {
                "quality" => Some(Self { quality: true, ..merge }),
                "samplerate" => Some(Self { rate: true, ..merge }),
                "overlap" => Some(Self { overlap: true, ..merge }),
                _ => None,
            })
        };
        Ok(form.value("merge", "a list of samplerate, quality and overlap", read)?.unwrap_or_default())
    }
}
