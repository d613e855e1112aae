//! The second phase of a connection: packets go out, and only INFO and BYE come in.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::encoder::Encoder;
use super::request::Request;
use super::wire::{Command, END, Refusal, Version};
use super::{info, read_command};
use crate::archive::Order;
use crate::model::{NANOS_PER_SECOND, Time};
use crate::server::follow::{Follower, News};
use crate::server::link::Link;
use crate::server::shared::Shared;

/// How long a window that reached into the future stays open after its end, for records that are on their way.
const LATECOMERS_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// How often such a window looks at the clock, while nothing else happens.
const CLOCK_INTERVAL: Duration = Duration::from_millis(250);

pub async fn run(link: &mut Link, shared: &Shared, request: Request) -> io::Result<()> {
    let Some(widest) = request.widest() else { return Ok(()) };
    let (version, end, peer, request) = (request.version, request.end(), link.peer(), Arc::new(request));
    let is_past = end.is_some_and(|end| end <= Time::now().plus_nanos(NANOS_PER_SECOND));
    let mut encoder = Encoder::new(Arc::clone(&request));
    let choose = Box::new(move |channel| request.route(channel).map(|route| route.interest));
    let mut follower = Follower::new(shared, link.rights(), Order::Arrival, widest, choose);
    let mut may_send_commands = true;
    loop {
        tokio::select! {
            biased;
            has_request = link.next_request(), if may_send_commands => match has_request? {
                true => match read_command(link, version).await? {
                    Some((Ok(Command::Bye), _)) => return Ok(()),
                    Some((Ok(Command::Info(query)), _)) => info::send(link, shared, query, version).await?,
                    _ => {}
                },
                // A client may close its side and still read. If it has gone, only a transfer that ends would notice.
                false if is_past => may_send_commands = false,
                false => return Ok(()),
            },
            news = follower.next() => match news {
                Ok(News::Records(deliveries)) => {
                    let packets = encoder.encode(deliveries, shared.archive.horizon(), |error| shared.log_failure(peer, &error));
                    follower.send(link, &packets).await?;
                }
                Ok(News::CaughtUp) if is_past => break,
                Ok(News::CaughtUp) => {}
                Err(error) => {
                    shared.log_failure(peer, &error);
                    return fail(link, version).await;
                }
            },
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
async fn fail(link: &mut Link, version: Version) -> io::Result<()> {
    let refusal = Refusal::new("INTERNAL", "the archive cannot be read; the server's log says why");
    match version {
        Version::V3 => link.send_and_close(&refusal.encode(version)).await,
        Version::V4 => link.send_and_close(&info::json_refusal(&refusal)).await,
    }
}

async fn until_bye(link: &mut Link, version: Version) -> io::Result<()> {
    while link.next_request().await? && !matches!(read_command(link, version).await?, Some((Ok(Command::Bye), _))) {}
    Ok(())
}
