//! `streams` and `stream`: which there are, and what one of them holds.

use serde_json::json;
use wildmatch::WildMatch;

use super::{Answer, Call, answer_in_steps, permitted_stream, to_json};
use crate::archive::{Archive, Listed, NamedStream, Page};
use crate::model::{Error, Result, StreamId, StreamInfo};
use crate::server::access::{Right, Rights};

const MAX_SEARCH_BYTES: usize = 255;

#[derive(Clone)]
struct Search {
    rights: Rights,
    /// `None` takes every name.
    name: Option<WildMatch>,
    /// A stream with a label is also found by its UUID.
    id: Option<StreamId>,
    after: String,
    limit: usize,
}

impl Search {
    fn finds(&self, known: &NamedStream) -> bool {
        (self.name.as_ref().is_none_or(|name| name.matches(&known.name)) || self.id == Some(known.stream.id()))
            && self.rights.shows_stream(&known.stream, known.is_in_doubt)
    }

    fn answer(&self, archive: &Archive) -> Result<Vec<u8>> {
        let Page { streams, total, next } =
            archive.page_of_streams(|known| self.finds(known), &self.after, self.limit)?;
        let row = |Listed { stream, last }| json!({ "stream": stream, "last": last });
        to_json(
            &json!({ "streams": Vec::from_iter(streams.into_iter().map(row)), "total": total, "next": next.as_deref() }),
        )
    }
}

pub(super) async fn list(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (text, after) = (query.text("search").unwrap_or_default(), query.text("after").unwrap_or_default());
    let limit = query.number("limit", 1..=1000, 100)?;
    query.finish()?;
    if text.len() > MAX_SEARCH_BYTES {
        return Err(Error::invalid(format!("search may have {MAX_SEARCH_BYTES} bytes")).into());
    }
    let name = (!text.is_empty()).then(|| WildMatch::new_case_insensitive(&format!("*{text}*")));
    let search = Search { rights, name, id: text.parse().ok(), after, limit };
    answer_in_steps(&caller, move || {
        let search = search.clone();
        move |archive: &Archive| search.answer(archive).map(Some)
    })
    .await
}

pub(super) async fn describe(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let stream = query.stream()?;
    query.finish()?;
    let id = permitted_stream(&caller, &rights, Right::Read, stream).await?.id();
    let is_admin = rights.check_all(Right::Admin).is_ok();
    let answer = move |archive: &Archive| {
        let Some(info) = archive.describe(id)? else { return Ok(Some(Vec::new())) };
        let StreamInfo { stream, first, last, records, files, bytes, kinds, mut problems, .. } = info;
        if !is_admin {
            problems.fill("a file cannot be read; an administrator sees which".into());
        }
        to_json(&json!({
            "stream": stream, "id": id.to_string(), "first": first, "last": last, "kinds": kinds,
            "records": records, "files": files, "bytes": bytes, "problems": problems,
        }))
        .map(Some)
    };
    answer_in_steps(&caller, move || answer).await
}
