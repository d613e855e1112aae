//! `streams` and `stream`: which there are, what one of them holds, and what is said about it.

use serde::Serialize;
use serde_json::json;
use wildmatch::WildMatch;

use super::{Answer, Call, answer_in_steps, choice, json_response, permitted_stream, to_json};
use crate::archive::{Archive, Latest, Listed, NamedStream, Page};
use crate::model::{DescriptionChange, Error, Result, StreamId, StreamInfo, TagFilter};
use crate::server::access::{Right, Rights};
use crate::server::limits::work_limit::WorkLimit;

const MAX_SEARCH_BYTES: usize = 255;
const MAX_CHANGE_BYTES: usize = 64 << 10;

#[derive(Clone)]
struct Search {
    rights: Rights,
    /// `None` takes every name.
    name: Option<WildMatch>,
    /// A stream with a label is also found by its UUID.
    id: Option<StreamId>,
    filters: Vec<TagFilter>,
    after: String,
    limit: usize,
}

impl Search {
    fn finds(&self, archive: &Archive, known: &NamedStream) -> bool {
        let id = known.stream.id();
        let has_tags = || {
            archive
                .description(id)
                .is_ok_and(|found| self.filters.iter().all(|filter| filter.matches(&known.stream, &found)))
        };
        (self.name.as_ref().is_none_or(|name| name.matches(&known.name)) || self.id == Some(known.stream.id()))
            && (self.filters.is_empty() || has_tags())
            && self.rights.shows_stream(&known.stream, known.is_in_doubt)
    }

    fn answer(&self, archive: &Archive) -> Result<Vec<u8>> {
        let Page { streams, total, next } =
            archive.page_of_streams(|known| self.finds(archive, known), &self.after, self.limit)?;
        let row = |Listed { stream, last }| json!({ "stream": stream, "last": last });
        to_json(
            &json!({ "streams": Vec::from_iter(streams.into_iter().map(row)), "total": total, "next": next.as_deref() }),
        )
    }
}

pub(super) async fn list(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (text, after) = (query.text("search").unwrap_or_default(), query.text("after").unwrap_or_default());
    let limit = query.number("limit", 1..=1000, 100)?;
    let filters = choice::filters(&mut query)?;
    query.finish()?;
    if text.len() > MAX_SEARCH_BYTES {
        return Err(Error::invalid(format!("search may have {MAX_SEARCH_BYTES} bytes")).into());
    }
    let name = (!text.is_empty()).then(|| WildMatch::new_case_insensitive(&format!("*{text}*")));
    let search = Search { rights, name, id: text.parse().ok(), filters, after, limit };
    answer_in_steps(&caller, move || {
        let search = search.clone();
        move |archive: &Archive, _: &WorkLimit| search.answer(archive).map(Some)
    })
    .await
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    info: StreamInfo,
    id: String,
    latest: Option<Latest>,
}

/// Answers with the new description.
pub(super) async fn describe(Call { caller, rights, mut query, body }: Call) -> Answer {
    rights.check_any(Right::Write)?;
    let stream = query.stream()?;
    query.finish()?;
    let change: DescriptionChange =
        serde_json::from_slice(&caller.read_body(body, MAX_CHANGE_BYTES).await?).map_err(|cause| {
            Error::invalid(format!(
                r#"the body is not like {{"unit": "V", "tags": {{"site": "b1"}}}}: {:.200}"#,
                cause.to_string()
            ))
        })?;
    let _slot = caller.shared.write_slot(0).await;
    let describe = move |archive: &Archive| {
        rights.check_describing(&stream, &change)?;
        rights.describe(archive, &stream, &change)
    };
    Ok(json_response(to_json(&caller.shared.blocking(describe).await?)?))
}

pub(super) async fn show(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let stream = query.stream()?;
    query.finish()?;
    let id = permitted_stream(&caller, &rights, Right::Read, stream).await?.id();
    let is_admin = rights.check_all(Right::Admin).is_ok();
    let answer = move |archive: &Archive, _: &WorkLimit| {
        let Some(mut info) = archive.info(id)? else { return Ok(Some(Vec::new())) };
        if !is_admin {
            info.problems.fill("a file cannot be read; an administrator sees which".into());
        }
        // A file that keeps it from being read is among the problems, or fails a read of the samples.
        let (id, latest) = (info.stream.id().to_string(), archive.latest(id).ok().flatten());
        to_json(&Shown { info, id, latest }).map(Some)
    };
    answer_in_steps(&caller, move || answer).await
}
