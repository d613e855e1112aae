//! Reads that tell what there is without giving it: spans, counts and names.

use fastrand::Rng;
use riffstore::Time;
use serde_json::Value;

use crate::common::caps::Caps;
use crate::readers::{api_query, fdsn_query, some_slots};
use crate::run::Outcome;
use crate::seedlink;
use crate::series::{Cell, SLOTS, Series};
use crate::server::Server;

pub fn availability(server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
    let slots = some_slots(rng);
    let watch = series.ledger.watch(slots.clone());
    let body = server.get(&format!("/fdsnws/availability/1/query?format=request&{}", fdsn_query(series, &slots)));
    let mut cells = Vec::new();
    for line in String::from_utf8(body).unwrap().lines() {
        let [first, last] = [4, 5].map(|field| line.split(' ').nth(field).unwrap().parse::<Time>().unwrap().seconds());
        cells.extend((first..=last).step_by(series.step_seconds.into()).map(|second| Cell { second, value: 0 }));
    }
    watch.check_times(&cells).map(|()| !cells.is_empty())
}

/// It asks for a column for each slot.
pub fn envelope(server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
    let slots = some_slots(rng);
    let watches: Vec<_> = slots.clone().map(|slot| (slot, series.ledger.watch(slot..slot + 1))).collect();
    let answer = json(server, &format!("/api/v1/envelope?columns={}&{}", slots.len(), api_query(series, &slots)));
    let columns = answer["columns"].as_array().unwrap();
    let slot_of = |column: &Value| Cell::of(column["first"].as_str().unwrap().parse().unwrap(), 0.0).slot();
    for (slot, watch) in watches {
        let samples = columns.iter().filter(|column| slot_of(column) == slot).map(|column| count(&column["samples"]));
        watch.check_count(samples.sum(), |batch| batch.cells.len())?;
    }
    Ok(!columns.is_empty())
}

pub fn framed_streams(server: &Server, series: &Series, _: &mut Rng) -> Outcome {
    let watch = series.ledger.watch(0..SLOTS);
    let streams = server.client().streams(&"*".parse().unwrap()).unwrap();
    match *streams.iter().filter(|info| info.stream.to_string() == series.name).collect::<Vec<_>>() {
        [info] if info.problems.is_empty() => watch.check_count(info.records as usize, |batch| batch.records),
        _ => Err(format!("the listing is {streams:?}")),
    }?;
    Ok(true)
}

pub fn api_streams(server: &Server, series: &Series, _: &mut Rng) -> Outcome {
    let watch = series.ledger.watch(0..SLOTS);
    let info = json(server, &format!("/api/v1/stream?stream={}", series.name));
    watch.check_count(count(&info["records"]), |batch| batch.records).map_err(|fault| format!("{fault}: {info}"))?;
    named_once(&json(server, "/api/v1/streams").to_string(), &format!("\"{}\"", series.name))
}

pub fn seedlink_info(server: &Server, series: &Series, _: &mut Rng) -> Outcome {
    let mut peer = seedlink::Peer::connect(server.seedlink);
    assert_eq!(peer.ask("SLPROTO 4.0"), "OK\r\n");
    peer.send("INFO STREAMS");
    let info = peer.packet().unwrap().json();
    assert!(info["error"].is_null(), "{info}");
    named_once(&info.to_string(), &format!("\"id\":\"XX_{}\"", series.station()))
}

pub fn caps_info(server: &Server, series: &Series, _: &mut Rng) -> Outcome {
    let mut client = Caps::connect(server.caps);
    client.send("INFO STREAMS\n");
    let mut listing = String::new();
    while !listing.ends_with("END\n") {
        listing += &client.text();
    }
    named_once(&listing, series.name)
}

/// No purge reaches the first and the last slot, so a stream is always there.
fn named_once(listing: &str, name: &str) -> Outcome {
    if listing.matches(name).count() == 1 { Ok(true) } else { Err(format!("the listing is {listing}")) }
}

fn json(server: &Server, target: &str) -> Value {
    serde_json::from_slice(&server.get(target)).unwrap()
}

fn count(number: &Value) -> usize {
    number.as_u64().unwrap() as usize
}
