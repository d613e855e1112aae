//! The second phase of a connection: packets go out, and only INFO and BYE come in.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::encoder::Encoder;
use super::request::Request;
use super::router::Router;
use super::wire::{Command, END, Refusal, Version};
use super::{info, read_command};
use crate::archive::Order;
use crate::model::{Error, NANOS_PER_SECOND, Time};
use crate::server::follow::{self, Follower, News};
use crate::server::net::link::Link;
use crate::server::shared::Shared;

/// How long a window that reached into the future stays open after its end, for records that are on their way.
const LATECOMERS_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// How often such a window looks at the clock, while nothing else happens.
const CLOCK_INTERVAL: Duration = Duration::from_millis(250);
/// Keeps a deadline within what the clock can hold, whatever `stall_seconds` is.
const LONGEST_PATIENCE: Duration = Duration::from_hours(24);
/// Sorting more stations would hold up the other connections of a thread.
const MAX_INLINE_STATIONS: usize = 1000;

pub async fn run(link: &mut Link, shared: &Shared, request: Request) -> io::Result<()> {
    let Some(widest) = request.widest() else { return Ok(()) };
    let (version, end, peer) = (request.version, request.end(), link.peer());
    let router =
        shared.briefly_if(request.stations.len() > MAX_INLINE_STATIONS, || Arc::new(Router::new(request))).await;
    let is_past = end.is_some_and(|end| end <= Time::now().plus_nanos(NANOS_PER_SECOND));
    let (mut encoder, cost) = (Encoder::new(Arc::clone(&router)), router.cost());
    let choose = Box::new(move |channel| router.route(channel).map(|route| route.interest));
    let mut follower = Follower::new(shared, link.rights(), Order::Arrival, widest, cost, choose);
    // Set once the client has closed its side: when it counts as gone, unless a packet is sent before.
    let mut deadline: Option<Instant> = None;
    let patience = cost.patience(&shared.limits).min(LONGEST_PATIENCE);
    loop {
        tokio::select! {
            biased;
            has_request = link.next_request(), if deadline.is_none() => match has_request? {
                true => match read_command(link, version).await? {
                    Some((Ok(Command::Bye), _)) => return Ok(()),
                    Some((Ok(Command::Info(query)), _)) => info::send(link, shared, query, version).await?,
                    _ => {}
                },
                // A client may close its side and still read. If it has gone, only a transfer that ends would notice.
                false if is_past => deadline = Some(Instant::now() + patience),
                false => return Ok(()),
            },
            news = follower.next() => match news {
                Ok(News::Records(deliveries)) => {
                    let (is_large, horizon) = (follow::is_large(&deliveries), shared.archive.horizon());
                    let encode = || encoder.encode(deliveries, horizon, |error| shared.log_failure(peer, &error));
                    follower.send(link, &shared.briefly_if(is_large, encode).await).await?;
                    deadline = deadline.map(|_| Instant::now() + patience);
                }
                Ok(News::CaughtUp) if is_past => break,
                Ok(News::CaughtUp) => {}
                Err(error) => {
                    shared.log_failure(peer, &error);
                    let refusal = Refusal::new("INTERNAL", "the archive cannot be read; the server's log says why");
                    return fail(link, version, &refusal).await;
                }
            },
            () = async { sleep_until(deadline.unwrap_or_else(Instant::now)).await }, if deadline.is_some() => {
                drop(follower);
                let problem = "the client has closed its side, and nothing was found to send for too long";
                shared.log_failure(peer, &Error::invalid(format!("SeedLink: {problem}")));
                return fail(link, version, &Refusal::new("LIMIT", problem)).await;
            }
            () = async { sleep(CLOCK_INTERVAL).await }, if end.is_some() && !is_past => {
                if follower.is_idle() && end.is_some_and(|end| end.plus_nanos(LATECOMERS_NANOS) < Time::now()) {
                    break;
                }
            }
        }
    }
    drop(follower);
    link.send(END).await?;
    // Closing first would answer a late keep-alive with a reset, which destroys what the client has yet to read.
    let _ = timeout(shared.limits.stall_timeout(), until_bye(link, version)).await;
    Ok(())
}

/// Ends a transfer so that it cannot pass for complete.
async fn fail(link: &mut Link, version: Version, refusal: &Refusal) -> io::Result<()> {
    match version {
        Version::V3 => link.send_and_close(&refusal.encode(version)).await,
        Version::V4 => link.send_and_close(&info::json_refusal(refusal)).await,
    }
}

async fn until_bye(link: &mut Link, version: Version) -> io::Result<()> {
    while link.next_request().await? && !matches!(read_command(link, version).await?, Some((Ok(Command::Bye), _))) {}
    Ok(())
}
