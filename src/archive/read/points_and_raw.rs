//! Points and RAW samples as one series of points.

use std::iter::{Chain, Once, once};

use super::pieces::{Pieces, Reread};
use crate::file::{Merge, Piece};
use crate::model::{Points, Result, Stamp, Window};

type Visible = Merge<Pieces, Reread>;

/// A point hides only points, so the samples join in a second merge. That begins when the first of them is met.
pub struct PointsAndRaw {
    visible: Option<Visible>,
    with_samples: Option<Box<Merge<RawAsPoints>>>,
    window: Window,
}

impl PointsAndRaw {
    pub fn new(pieces: Pieces, window: Window) -> Self {
        Self { visible: Some(Merge::new(pieces).within(window)), with_samples: None, window }
    }
}

impl Iterator for PointsAndRaw {
    type Item = Result<Points>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let piece = match &mut self.with_samples {
                Some(merge) => merge.next(),
                None => self.visible.as_mut()?.next(),
            };
            match piece? {
                Ok(Piece::Points(points, _)) => return Some(Ok(points)),
                Err(error) => return Some(Err(error)),
                block => {
                    if let Some(rest) = self.visible.take() {
                        let pieces = RawAsPoints { pieces: once(block).chain(rest), serial: 0 };
                        self.with_samples = Some(Box::new(Merge::new(pieces).within(self.window)));
                    }
                }
            }
        }
    }
}

/// Pieces in which RAW samples have become points, and no point replaces any more.
struct RawAsPoints {
    pieces: Chain<Once<Result<Piece>>, Visible>,
    serial: u64,
}

impl Iterator for RawAsPoints {
    type Item = Result<(u64, Piece)>;

    fn next(&mut self) -> Option<Self::Item> {
        let plain = |mut piece: Piece| {
            match &mut piece {
                Piece::Points(points, _) => points.set_replacing(Vec::new()),
                Piece::Block(block) => {
                    piece =
                        block.raw().map(|raw| Piece::Points(raw.iter().collect(), Stamp::default())).unwrap_or(piece);
                }
                Piece::Item(_) => {}
            }
            piece
        };
        self.serial += 1;
        Some(self.pieces.next()?.map(|piece| (self.serial, plain(piece))))
    }
}
