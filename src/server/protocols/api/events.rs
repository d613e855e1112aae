//! `events`: new points, as server-sent events.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderName, header};
use axum::response::IntoResponse;
use bytes::Bytes;
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use super::choice::Choice;
use super::outlet::unwritten;
use super::{Answer, Call};
use crate::archive::{Archive, PointFollower, PointNews};
use crate::format::Columns;
use crate::model::{Result, Stream, Time, Value};
use crate::server::protocols::http::Caller;

/// How soon a follower notices that the server is stopping.
const TICK: Duration = Duration::from_millis(250);
/// After so many without news comes a comment, which keeps proxies from hanging up and finds clients that are gone.
const QUIET_TICKS: u32 = 60;
/// A piece ends with the event that gives it this size, or after so many records and points.
const PIECE_BYTES: usize = 16 << 10;
const PIECE_WORK: usize = 4096;

pub(super) async fn follow(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let choice = Choice::of(&mut query, &caller, rights).await?;
    query.finish()?;
    let events = Events { follower: caller.shared.archive.follow_points()?, choice, untold: None };
    let opening = Bytes::from_static(b": following\n\n");
    let pieces = futures_util::stream::unfold((caller, events, Some(opening)), async |(caller, events, opening)| {
        let (events, piece) = match opening {
            Some(opening) => (events, opening),
            None => events.wait(&caller).await.inspect_err(|error| caller.log(error)).ok()??,
        };
        Some((Result::<_>::Ok(piece), (caller, events, None)))
    });
    // The second keeps nginx from gathering the events.
    let headers = [(header::CONTENT_TYPE, "text/event-stream"), (HeaderName::from_static("x-accel-buffering"), "no")];
    Ok((headers, Body::from_stream(pieces)).into_response())
}

struct Events {
    follower: PointFollower,
    choice: Choice,
    /// What is left of the last record.
    untold: Option<(Stream, Columns)>,
}

#[derive(Serialize)]
struct Row<'a> {
    stream: &'a Stream,
    time: Time,
    value: Value,
}

impl Events {
    /// The next piece of the reply, or `None` once the server is stopping.
    async fn wait(mut self, caller: &Arc<Caller>) -> Result<Option<(Self, Bytes)>> {
        let (shared, began) = (&caller.shared, tokio::time::Instant::now());
        while !shared.activity.is_stopping() {
            if began.elapsed() >= TICK * QUIET_TICKS {
                return Ok(Some((self, Bytes::from_static(b":\n\n"))));
            }
            let news = poll_fn(|context| self.follower.poll_news(context));
            if self.untold.is_some() || timeout(TICK, news).await.is_ok() {
                let (_slot, piece) = (shared.backlogs.take(1).await, Vec::new());
                let (events, piece) = shared.blocking(|archive| self.read(archive, piece)).await?;
                if !piece.is_empty() {
                    return Ok(Some((events, piece.into())));
                }
                self = events;
            }
        }
        Ok(None)
    }

    fn read(mut self, archive: &Archive, mut piece: Vec<u8>) -> Result<(Self, Vec<u8>)> {
        for _ in 0..PIECE_WORK {
            if piece.len() >= PIECE_BYTES {
                break;
            } else if let Some((stream, points)) = &mut self.untold
                && let Some((time, value)) = points.take(1).next()
            {
                put_event("", &Row { stream, time, value }, &mut piece)?;
                continue;
            }
            self.untold = None;
            match self.follower.read(|written| self.choice.take(archive, written))? {
                Some(PointNews::Points(stream, points)) => self.untold = Some((stream, Columns::of(points.into())?)),
                Some(PointNews::Imported(stream)) => {
                    put_event("event: imported\n", &json!({ "stream": stream }), &mut piece)?
                }
                Some(PointNews::Missed) => put_event("event: missed\n", &json!({}), &mut piece)?,
                Some(PointNews::Other) => {}
                None => break,
            }
        }
        Ok((self, piece))
    }
}

/// JSON has no raw newline, so no text can end an event or forge one.
fn put_event(opening: &str, data: &impl Serialize, piece: &mut Vec<u8>) -> Result<()> {
    piece.extend([opening, "data: "].concat().bytes());
    serde_json::to_writer(&mut *piece, data).map_err(|cause| unwritten(cause.into()))?;
    piece.extend_from_slice(b"\n\n");
    Ok(())
}
