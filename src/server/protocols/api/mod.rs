//! The JSON API, on which the web view runs. `docs/api.md` says what it takes and gives.

mod aggregate;
mod choice;
mod events;
mod failure;
mod outlet;
mod overview;
mod parquet;
#[doc(hidden)]
pub mod query;
#[doc(hidden)]
pub mod rows;
mod samples;
mod status;
mod streams;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Extension, Request};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, any, get, post};
use serde::Serialize;

use self::failure::Failure;
pub(crate) use self::failure::explain;
use self::query::Query;
use super::http::{BodyWriter, Caller, Progress};
use crate::archive::Archive;
use crate::model::{Error, Result, Stream};
use crate::server::access::{Right, Rights};
use crate::server::limits::work_limit::WorkLimit;

const JSON: &str = "application/json";

/// A request, as its handler gets it.
struct Call {
    caller: Arc<Caller>,
    rights: Rights,
    query: Query,
    body: Body,
}

type Answer = Result<Response, Failure>;

pub(crate) fn routes() -> Router {
    let resources: [(&str, MethodRouter); 9] = [
        ("streams", get(handler(streams::list))),
        ("stream", get(handler(streams::show)).merge(post(handler(streams::describe)))),
        ("coverage", get(handler(overview::coverage))),
        ("envelope", get(handler(overview::envelope))),
        ("samples", get(handler(samples::read)).merge(post(handler(samples::write)))),
        ("aggregate", get(handler(aggregate::aggregate))),
        ("latest", get(handler(aggregate::latest))),
        ("events", get(handler(events::follow))),
        ("status", get(handler(status::tell))),
    ];
    resources.into_iter().fold(Router::new().route("/api/{*rest}", any(handler(unknown))), |router, (name, methods)| {
        router.route(&format!("/api/v1/{name}"), methods.fallback(handler(wrong_method)))
    })
}

async fn unknown(_: Call) -> Answer {
    Err(Failure::new(StatusCode::NOT_FOUND, "the API has no such path"))
}

async fn wrong_method(_: Call) -> Answer {
    Err(Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this path takes another method"))
}

type Handled = std::pin::Pin<Box<dyn Future<Output = Response> + Send>>;

fn handler<F: Future<Output = Answer> + Send + 'static>(
    answer: fn(Call) -> F,
) -> impl Fn(Extension<Arc<Caller>>, Extension<Rights>, Request) -> Handled + Clone {
    move |Extension(caller), Extension(rights), request| {
        let query = Query::new(request.uri().query().unwrap_or_default());
        let call = Call { caller: Arc::clone(&caller), rights: rights.clone(), query, body: request.into_body() };
        Box::pin(async move {
            let mut response = answer(call).await.unwrap_or_else(|failure| failure.into_response(&caller, &rights));
            response.headers_mut().extend([
                (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
                (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
            ]);
            response
        })
    }
}

/// The stream that a request names, if its client has `right` on it.
async fn permitted_stream(caller: &Caller, rights: &Rights, right: Right, stream: Stream) -> Result<Stream> {
    // A bare UUID is judged by its label, which is in its files.
    caller.shared.briefly_if(stream.may_lack_label(), || rights.check(right, stream.clone())).await.map(|()| stream)
}

fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut text = serde_json::to_vec(value).map_err(|cause| Error::internal(format!("cannot write JSON: {cause}")))?;
    text.push(b'\n');
    Ok(text)
}

fn json_response(body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, JSON)], body.into()).into_response()
}

/// Answers with what `step` gives. It is called on the blocking pool until it gives something, or the client has left.
/// An empty text stands for a stream that is not there.
async fn answer_in_steps<F>(caller: &Arc<Caller>, begin: impl Fn() -> F + Send + 'static) -> Answer
where
    F: FnMut(&Archive, &WorkLimit) -> Result<Option<Vec<u8>>> + Send + 'static,
{
    struct Steps<F>(F);

    impl<F: FnMut(&Archive, &WorkLimit) -> Result<Option<Vec<u8>>> + Send + 'static> BodyWriter for Steps<F> {
        fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
            let Some(text) = self.0(archive, limit)? else { return Ok(Progress::More) };
            *piece = text;
            Ok(Progress::Done)
        }
    }

    match caller.reply(false, move || Steps(begin())).await? {
        Some(body) => Ok(json_response(body)),
        None => Err(Failure::new(StatusCode::NOT_FOUND, "there is no such stream")),
    }
}
