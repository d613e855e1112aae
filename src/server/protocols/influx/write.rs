//! `/write`, `/api/v2/write` and `/api/v3/write_lp`. They differ only in their parameters.

use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{Extension, Request};
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use super::intake::{BATCH_BYTES, Intake, Terms, no_memory, too_large};
use super::{WRITE_2, WRITE_3, error_response, failure_response, parameter};
use crate::archive::Archive;
use crate::model::{Error, Result, Time};
use crate::server::access::{Right, Rights};
use crate::server::limits::budget::{Lease, Purpose};
use crate::server::protocols::http::Caller;
use crate::transfer::line_protocol::{Gatherer, Precision};

/// How much of a body is collected before a thread of the blocking pool works on it. Most bodies are smaller.
const PORTION_BYTES: usize = 1 << 20;
/// The most that hyper reads at once.
const PIECE_BYTES: usize = 64 << 10;
/// A guess at what a byte of a body takes as points. It only decides how many writes are worked on at once.
const GROWTH: usize = 32;

pub(super) async fn answer(
    Extension(caller): Extension<Arc<Caller>>,
    Extension(rights): Extension<Rights>,
    request: Request,
) -> Response {
    let (head, body) = request.into_parts();
    let encoding = head.headers.get(header::CONTENT_ENCODING).map(|value| value.as_bytes().to_ascii_lowercase());
    let is_gzipped = match encoding.as_deref() {
        None | Some(b"" | b"identity") => false,
        Some(b"gzip" | b"x-gzip") => true,
        Some(_) => {
            return error_response(StatusCode::UNSUPPORTED_MEDIA_TYPE, "Content-Encoding must be gzip or absent");
        }
    };
    match write(&caller, &rights, &head.uri, is_gzipped, body).await {
        Ok(()) => StatusCode::NO_CONTENT.into_response(),
        Err(error) => failure_response(&caller, &rights, &error),
    }
}

async fn write(caller: &Caller, rights: &Rights, uri: &Uri, is_gzipped: bool, mut body: Body) -> Result<()> {
    rights.check_any(Right::Write)?;
    let (shared, gatherer) = (&caller.shared, Gatherer::new(&database(uri)?, precision(uri)?, Time::now()));
    let terms = Terms {
        rights: rights.clone(),
        most_bytes: shared.limits.line_protocol_bytes,
        most_streams: shared.limits.line_protocol_streams,
        accepts_partial: parameter(uri, "accept_partial").is_none_or(|word| !word.eq_ignore_ascii_case("false")),
    };
    if body.size_hint().lower() > terms.most_bytes as u64 {
        return Err(too_large(terms.most_bytes));
    }
    let mut intake = Some(Box::new(Intake::new(terms, gatherer, is_gzipped, caller.memory.lease(Purpose::Essential))));
    while let Some(mut unfinished) = intake {
        let mut lease = caller.memory.lease(Purpose::Essential);
        let (portion, is_last) = read_portion(caller, &mut body, &mut lease).await?;
        let _slot = shared.write_slot((GROWTH * portion.len()).min(BATCH_BYTES)).await;
        let work = move |archive: &Archive| {
            unfinished.feed(archive, &portion)?;
            drop((portion, lease));
            if is_last { unfinished.finish(archive).map(|()| None) } else { Ok(Some(unfinished)) }
        };
        intake = shared.blocking(work).await?;
    }
    Ok(())
}

/// The next bytes of `body`, and whether they are its last.
async fn read_portion(caller: &Caller, body: &mut Body, lease: &mut Lease) -> Result<(Vec<u8>, bool)> {
    let mut portion = Vec::new();
    while portion.len() < PORTION_BYTES - PIECE_BYTES {
        // The lines may be sound, so the client is to send them again.
        let cut_short = |_| Error::busy("the body of a write did not arrive whole");
        let Some(piece) = caller.read_piece(body, None).await.map_err(cut_short)? else { return Ok((portion, true)) };
        portion.extend_from_slice(&piece);
        if !lease.resize(portion.capacity()) {
            return Err(no_memory());
        }
    }
    Ok((portion, false))
}

/// A bucket may be `DATABASE/POLICY`. Policies make no difference here.
fn database(uri: &Uri) -> Result<String> {
    if uri.path() != WRITE_2 {
        return parameter(uri, "db").ok_or_else(|| Error::invalid("database is required: give db"));
    }
    let bucket = parameter(uri, "bucket").unwrap_or_default();
    let database = bucket.split('/').next().filter(|database| !database.is_empty());
    database.map(str::to_owned).ok_or_else(|| Error::invalid("bucket is required"))
}

fn precision(uri: &Uri) -> Result<Precision> {
    let usual = if uri.path() == WRITE_3 { Precision::Auto } else { Precision::Nanoseconds };
    parameter(uri, "precision").map_or(Ok(usual), |name| name.parse())
}
