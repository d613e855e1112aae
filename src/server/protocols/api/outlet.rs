//! Making the body of a reply with an exporter.

use std::io::{self, Write};
use std::sync::Arc;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;

use crate::model::{Error, Result};
use crate::server::protocols::http::{PIECE_BYTES, Progress};
use crate::transfer::export::Exported;

pub(super) const CSV: &str = "text/csv; charset=utf-8";
pub(super) const PARQUET: &str = "application/vnd.apache.parquet";
/// A step ends after this many packets or runs of rows, even if they gave nothing.
const STEP_WORK: usize = 1024;

/// Where an exporter writes, and the reply collects.
#[derive(Clone, Default)]
pub(super) struct Outlet(Arc<Mutex<Vec<u8>>>);

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Outlet {
    /// One step of a reply: it calls `write_some` until that has made a piece, or all.
    pub fn fill(&self, piece: &mut Vec<u8>, mut write_some: impl FnMut() -> Result<Progress>) -> Result<Progress> {
        for _ in 0..STEP_WORK {
            let progress = write_some()?;
            piece.append(&mut self.0.lock());
            if progress == Progress::Done || piece.len() >= PIECE_BYTES {
                return Ok(progress);
            }
        }
        Ok(Progress::More)
    }
}

/// A reply that lacks something must not pass for a whole one.
pub(super) fn finished(exported: io::Result<Exported>) -> Result<Progress> {
    exported.map_err(unwritten)?.first_problem.map_or(Ok(Progress::Done), |problem| Err(Error::invalid(problem)))
}

pub(super) fn unwritten(cause: io::Error) -> Error {
    Error::internal(format!("cannot write the reply: {cause}"))
}

pub(super) fn response(content_type: &'static str, body: Option<Body>) -> Response {
    let body = body.unwrap_or_default();
    // Told a length, DuckDB would ask for ranges, and each would be cut from another answer.
    let body = if content_type == PARQUET { Body::from_stream(body.into_data_stream()) } else { body };
    ([(header::CONTENT_TYPE, content_type)], body).into_response()
}
