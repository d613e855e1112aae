//! Decodes a request as the server does, or a reply as the client does. A request that is taken can be sent again.
#![no_main]

use riffstore::internals::format::Block;
use riffstore::internals::model::Scheme;
use riffstore::internals::server::wire::{Header, Reply, Request};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((_, bytes)) = input.split_first() else { return };
    if let Some(([kind @ .., _, _, _, _], payload)) = bytes.split_first_chunk::<8>() {
        let _ = Reply::decode(u32::from_le_bytes(*kind), payload);
    }
    let Some((header, body)) = Header::split(bytes) else { return };
    let _ = (header.body_bytes(1 << 24), header.uuid(), header.window(), header.records(body));
    let Ok(request) = Request::decode(&header, body) else { return };
    let (header, body) = request.encode().unwrap();
    match Request::decode(&header, &body).unwrap() {
        Request::PutPackets { packets, .. } => {
            let mut blocks = Vec::new();
            packets.into_iter().for_each(|packet| Block::split(packet, &mut blocks));
        }
        Request::Write { writes, .. } | Request::Stage { writes, .. } => {
            let mut blocks = Vec::new();
            writes.into_iter().flat_map(|(_, packets)| packets).for_each(|packet| Block::split(packet, &mut blocks));
        }
        Request::PutItems(writes) => {
            for ((_, items), scheme) in writes.parts().flat_map(|part| Scheme::ALL.map(|scheme| (part, scheme))) {
                items.clone().into_groups(scheme).unwrap_or_default().iter().for_each(|group| group.check().unwrap());
            }
        }
        Request::GetItems { selection, .. } => {
            let [lowest, highest] = selection.bounds();
            let _ = (selection.window(Scheme::TStorage), selection.oldest(), selection.meets(&lowest, &highest));
        }
        _ => {}
    }
});
