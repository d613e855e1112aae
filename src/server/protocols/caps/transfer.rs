//! Answering a request: the archive, then what arrives, until it is complete or the client has had enough.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use tokio::time::{Instant, sleep_until};

use super::progress::Progress;
use super::request::Request;
use super::wire::{self, Command};
use super::{PROBE, Session};
use crate::archive::{Archive, Interest, Order};
use crate::model::{Channel, Error, NANOS_PER_SECOND, Result, Stamp, Time, Window};
use crate::server::access::Rights;
use crate::server::access::listing;
use crate::server::follow::{self, Follower, News};
use crate::server::limits::work_limit::WorkLimit;

/// How long after the end of its windows a real-time request waits for streams that lag.
const LAG_NANOS: i64 = 600 * NANOS_PER_SECOND;
/// How long a record may take from its stamp to being visible.
const COMMIT_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// SeisComP gives up after 300 seconds of silence.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// A client that has closed its side gets frames more often, because only they show whether it has left.
const HALF_CLOSED_SILENCE: Duration = Duration::from_millis(500);

impl<'a> Session<'a> {
    pub(super) async fn transfer(&mut self, request: Request) -> io::Result<()> {
        let (shared, rights, limit) = (self.shared, self.link.rights().clone(), WorkLimit::default());
        let (slot, own) = (shared.backlogs.take(1).await, limit.clone());
        let prepared = shared.blocking(move |archive| prepare(archive, &rights, request, &own));
        let prepared = self.link.attend(&limit, PROBE, prepared).await;
        drop(slot);
        let (request, span, mut progress) = match prepared {
            Ok(prepared) => prepared,
            Err(error) => return self.give_up(&error).await,
        };
        let deadline = match request.real_time {
            true => Time::min(span.end.plus_nanos(LAG_NANOS), request.received.end.plus_nanos(COMMIT_NANOS)),
            false => Time::MIN,
        };
        let mut follower = self.follow(request, span);
        // Clients drop whatever shares a frame with the verdict.
        self.say("STATUS OK\n").await?;

        let mut silence = self.shared.limits.stall_timeout().min(LONGEST_SILENCE);
        let (mut keep_alive, mut is_listening, mut has_left) = (Instant::now() + silence, true, false);
        let mut frames = Vec::new();
        while !(progress.is_complete() && span.end < Time::MAX) {
            tokio::select! {
                // The client comes first, or a long archive would leave no room for ABORT.
                biased;
                more = self.link.next_request(), if is_listening => match more? {
                    true => match self.peek_line().await?.map(|line| (Command::parse(line), line.len())) {
                        Some((Ok(Command::Nothing), bytes)) => self.link.consume(bytes),
                        Some((Ok(Command::Abort), _)) => break,
                        Some((Ok(Command::Bye), _)) if deadline > Time::now() => break,
                        // Any other command has its turn after this request.
                        _ => is_listening = false,
                    },
                    // It may have closed only its own side, as `nc` does, and still want what is stored.
                    false => {
                        (is_listening, has_left, silence) = (false, true, HALF_CLOSED_SILENCE);
                        keep_alive = Instant::now() + silence;
                    }
                },
                news = follower.next() => match news {
                    Ok(News::Records(deliveries)) => {
                        let now = Time::now();
                        let encode = || deliveries.iter().for_each(|delivery| progress.put(delivery, now, &mut frames));
                        self.shared.briefly_if(follow::is_large(&deliveries), encode).await;
                    }
                    Ok(News::CaughtUp) if Time::now() >= deadline => break,
                    Ok(News::CaughtUp) => progress.turn_live(&mut frames),
                    Err(error) => return self.give_up(&error).await,
                },
                () = sleep_until(keep_alive) => {
                    if progress.is_live() && Time::now() >= deadline && follower.is_idle() {
                        break;
                    }
                    wire::put_text("", &mut frames);
                }
            }
            if !frames.is_empty() {
                follower.send(self.link, &std::mem::take(&mut frames)).await?;
                keep_alive = Instant::now() + silence;
            }
            if has_left && progress.is_live() && !progress.is_complete() {
                return Ok(());
            }
        }
        progress.finish(&mut frames);
        follower.send(self.link, &frames).await
    }

    fn follow(&self, request: Arc<Request>, span: Window) -> Follower<'a> {
        let order = if request.out_of_order { Order::Arrival } else { Order::Time };
        let after = Stamp(request.received.start.plus_nanos(-1).nanos()).max(Stamp::BEFORE_ALL);
        let (widest, cost) = (Interest { window: span, after }, request.cost());
        let choose = move |channel| request.window_of(channel).map(|window| Interest { window, after });
        Follower::new(self.shared, self.link.rights(), order, widest, cost, Box::new(choose))
    }
}

/// The finished request, the window that contains all of its others, and its progress before the first record.
fn prepare(
    archive: &Archive,
    rights: &Rights,
    mut request: Request,
    limit: &WorkLimit,
) -> Result<(Arc<Request>, Window, Progress)> {
    request.apply_removals(limit)?;
    let span = request.span().ok_or_else(|| Error::invalid("the request names no stream; use STREAM ADD"))?;
    let expected = expected_channels(archive, rights, &request, span, limit)?;
    let request = Arc::new(request);
    Ok((Arc::clone(&request), span, Progress::new(request, expected)))
}

/// The channels that a real-time request with an end has to wait for, even before they have sent anything.
fn expected_channels(
    archive: &Archive,
    rights: &Rights,
    request: &Request,
    span: Window,
    limit: &WorkLimit,
) -> Result<HashSet<Channel>> {
    if !request.real_time || span.end == Time::MAX {
        return Ok(HashSet::default());
    }
    let mut expected: HashSet<Channel> = request.named().collect();
    for channel in listing::readable(archive, rights, span)? {
        limit.step()?;
        expected.extend(request.cost().pay(|| request.window_of(channel)).map(|_| channel));
    }
    Ok(expected)
}
