//! An availability listing: the rows of each channel, in order, in one of four layouts.

mod layout;
mod rows;

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;

use self::layout::Writer;
use self::rows::Row;
use super::request::{Availability, Order};
use super::selected::{self, Selected};
use crate::archive::Archive;
use crate::model::{Error, Result};
use crate::server::access::Rights;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, PIECE_BYTES, Progress};

/// The most rows that are held at once: those of a channel, or all if they are not listed by name.
const MAX_HELD_ROWS: usize = 1 << 20;
const CHANNELS_PER_STEP: usize = 16;

pub(super) struct Listing {
    request: Arc<Availability>,
    rights: Rights,
    /// `None` before the first step.
    channels: Option<Selected>,
    unsorted: Vec<Row>,
    ready: VecDeque<Row>,
    rows_left: usize,
    writer: Writer,
}

impl Listing {
    pub fn new(request: Arc<Availability>, rights: Rights) -> Self {
        let (rows_left, writer) = (request.limit, Writer::new(&request));
        Self { request, rights, channels: None, unsorted: Vec::new(), ready: VecDeque::new(), rows_left, writer }
    }
}

impl BodyWriter for Listing {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let request = &*self.request;
        let channels = match &mut self.channels {
            Some(channels) => channels,
            None => self.channels.insert(selected::resolve(archive, &self.rights, &request.common.selections, limit)?),
        };
        let mut channels_read = 0;
        while self.rows_left > 0 {
            if piece.len() >= PIECE_BYTES || channels_read == CHANNELS_PER_STEP {
                return Ok(Progress::More);
            }
            if let Some(row) = self.ready.pop_front() {
                let is_restricted = self.rights.is_restricted(&row.source.channel.into());
                self.writer.row(&Row { is_restricted, ..row }, piece);
                self.rows_left -= 1;
                continue;
            }
            match channels.next() {
                Some((channel, windows)) => {
                    rows::collect(archive, request, channel, &windows, limit, &mut self.unsorted)?
                }
                None if self.unsorted.is_empty() => break,
                None => {}
            }
            channels_read += 1;
            if request.order == Order::Name || channels.len() == 0 {
                sort(&mut self.unsorted, request.order);
                self.ready = std::mem::take(&mut self.unsorted).into();
            }
        }
        self.writer.finish(piece);
        Ok(Progress::Done)
    }
}

/// Rows that tie stay in order of name.
fn sort(rows: &mut [Row], order: Order) {
    match order {
        Order::Name => {}
        Order::OldestUpdate => rows.sort_by_key(|row| row.updated),
        Order::NewestUpdate => rows.sort_by_key(|row| Reverse(row.updated)),
        Order::FewestSpans => rows.sort_by_key(|row| row.spans),
        Order::MostSpans => rows.sort_by_key(|row| Reverse(row.spans)),
    }
}

fn check_held(rows: usize) -> Result<()> {
    if rows > MAX_HELD_ROWS {
        return Err(Error::TooLarge(format!("over {MAX_HELD_ROWS} time spans are selected; ask for a shorter time")));
    }
    Ok(())
}
