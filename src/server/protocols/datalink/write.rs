//! WRITE: all that have arrived together share one sync and one reply write.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use foldhash::HashMap;

use super::Session;
use super::wire::{self, Command, Front};
use crate::archive::WriteBatch;
use crate::model::{Channel, Error, Packet, Result, Stream};
use crate::server::Protocol;
use crate::server::access::{Right, Rights};

/// A run of WRITEs, sorted by the channels that their records name.
#[derive(Default)]
struct Run {
    writes: Vec<Pending>,
    streams: Vec<(Stream, Vec<Packet>)>,
    /// For each record, its place in `streams`.
    places: Vec<usize>,
    input_bytes: usize,
}

/// A WRITE that awaits its outcome.
struct Pending {
    acknowledge: bool,
    packet_id: Option<u64>,
    /// Its part of [`Run::places`], unless the payload was refused.
    records: Result<Range<usize>>,
}

impl Run {
    /// The whole WRITEs at the front of `input`.
    fn read(input: &Bytes, rights: &Rights) -> Self {
        let (mut run, mut records, mut place_of) = (Self::default(), Vec::new(), HashMap::<Channel, usize>::default());
        while let Some(rest) = input.get(run.input_bytes..)
            && let Ok(Front::Packet { command: Command::Write(write), payload, bytes }) = wire::front(rest)
        {
            let (first, read) = (run.places.len(), wire::read_records(input.slice_ref(payload), &mut records));
            let allowed = records.iter().try_for_each(|record| rights.check(Right::Write, record.channel));
            for record in records.drain(..).filter(|_| allowed.is_ok()) {
                let place = *place_of.entry(record.channel).or_insert_with(|| {
                    run.streams.push((record.channel.into(), Vec::new()));
                    run.streams.len() - 1
                });
                if let Some((_, packets)) = run.streams.get_mut(place) {
                    packets.push(record.into());
                }
                run.places.push(place);
            }
            let records = read.map(|()| first..run.places.len()).map_err(|problem| {
                Error::invalid(format!("{:?} is not stored: it must be miniSEED, but {problem}", write.stream_id))
            });
            run.writes.push(Pending {
                acknowledge: write.acknowledge,
                packet_id: write.packet_id,
                records: allowed.and(records),
            });
            run.input_bytes += bytes;
        }
        run
    }
}

impl Session<'_> {
    /// Handles the whole WRITE at the front of the input, and those behind it.
    pub(super) async fn write(&mut self) -> io::Result<()> {
        let turn = self.shared.activity.begin(self.link.id());
        let _turn = turn.ok_or_else(|| io::Error::other("the server is stopping"))?;
        let slot = self.shared.write_slot(self.link.unread().len()).await;
        let Run { writes, streams, places, input_bytes } =
            Run::read(&Bytes::copy_from_slice(self.link.unread()), self.link.rights());
        self.link.consume(input_bytes);
        self.shared.traffic.count_requests(Protocol::DataLink, writes.len());
        let outcomes =
            self.shared.blocking(move |archive| Ok(archive.store(WriteBatch::independent(streams)).outcomes)).await;
        drop(slot);

        let failure_of = |records: Range<usize>| match &outcomes {
            Ok(outcomes) => places.get(records)?.iter().find_map(|place| outcomes.get(*place)?.as_ref().err()).cloned(),
            Err(error) => Some(error.clone()),
        };
        // A client would take the ERROR for an unacknowledged write as the answer to its next, so the replies end there.
        let (mut replies, mut last_reply_end, mut lost) = (Vec::new(), None, 0);
        for Pending { acknowledge, packet_id, records } in writes {
            self.writes += 1;
            match records.map_or_else(Some, failure_of) {
                None if acknowledge => wire::put_ok(packet_id.unwrap_or(self.writes), &mut replies),
                None => {}
                Some(error) => {
                    self.refuse(&error, &mut replies);
                    if !acknowledge {
                        last_reply_end.get_or_insert(replies.len());
                        lost += 1;
                    }
                }
            }
        }
        replies.truncate(last_reply_end.unwrap_or(replies.len()));
        let sent = self.link.send(&replies).await;
        if lost > 0 { Err(io::Error::other(format!("{lost} of its unacknowledged writes failed"))) } else { sent }
    }
}
