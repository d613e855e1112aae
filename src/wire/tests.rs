use proptest::prelude::*;

use super::*;
use crate::model::{Any, Packet, Points, Rate, Raw, SampleType, Stream, Time};

fn put(stream: &str, packets: Vec<Packet>) -> Request {
    Request::PutPackets { stream: stream.parse().unwrap(), packets, import: true }
}

fn through_the_wire(request: &Request) -> (Stream, Vec<Packet>) {
    let (header, body) = request.encode().unwrap();
    match Request::decode(&header, &body).unwrap() {
        Request::PutPackets { stream, packets, import: true } => (stream, packets),
        other => panic!("{other:?}"),
    }
}

fn one_of_each() -> Vec<Packet> {
    let start = Time::from_seconds(1_700_000_000);
    let thirds = Raw::new(start, Rate::new(3, 1), SampleType::I16, "M/S".parse().unwrap(), vec![1, 0, 2, 0, 3, 0]);
    vec![
        Packet::Points(Points::from_iter([(start.plus_nanos(1), 0.1_f64), (Time::from_nanos(-5), -0.0)])),
        Packet::Points(Points::from_iter([(start, 0.1_f32)])),
        // Its first sample lies between two nanoseconds.
        Packet::Raw(thirds.unwrap().slice(1..3)),
        Packet::Any(Any::new("JPEG".parse().unwrap(), start, start.plus_nanos(2000), &b"image"[..]).unwrap()),
    ]
}

#[test]
fn packets_and_names_arrive_unchanged() {
    for name in
        ["kessel/température", "NETWORKS.STATIONS.LOCATION.CHANNELCODES", "b731a7d0-774b-012f-582a-482a14096e91"]
    {
        assert_eq!(through_the_wire(&put(name, one_of_each())), (name.parse().unwrap(), one_of_each()));
    }
}

#[test]
fn raw_packet_has_the_specified_layout() {
    let raw = Raw::new(Time::from_nanos(0x0102), Rate::new(20, 1), SampleType::I8, "V".parse().unwrap(), vec![9, 8]);
    let (header, body) = put("A.B..C", vec![Packet::Raw(raw.unwrap())]).encode().unwrap();
    let id = [&b"A.B..C"[..], &[0; 34]].concat();
    assert_eq!(header.as_bytes(), [&[3, 0, 0, 0], &id[..], &[31, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0]].concat());
    let frame = b"\x02\0\0\0\x16\0\0\0\x02\x01\0\0\0\0\0\0\0\0\x14\0\x01\0\x67\0V\0\0\0\x09\x08";
    assert_eq!(body, [&[0], &frame[..]].concat());
}

#[test]
fn label_of_another_stream_is_refused() {
    let (header, _) = put("one", Vec::new()).encode().unwrap();
    let (_, body) = put("two", Vec::new()).encode().unwrap();
    assert!(Request::decode(&header, &body).unwrap_err().to_string().contains("stands for"));
}

#[test]
fn packet_cut_anywhere_is_refused() {
    for packet in one_of_each() {
        let (header, body) = put("A.B..C", vec![packet]).encode().unwrap();
        for length in 2..body.len() {
            assert!(Request::decode(&header, &body[..length]).is_err(), "{length} of {} bytes", body.len());
        }
    }
}

#[test]
fn import_of_many_has_the_specified_layout_and_limits() {
    let decode = |body: &[u8]| Request::decode(&Header::new(Verb::ImportMany, None, 0, [0, 0]), body);
    let name = |name: &str| [&[7, 0, 0, 0, name.len() as u8, 0, 0, 0], name.as_bytes()].concat();
    let point = b"\x01\0\0\0\x14\0\0\0\x01\0\0\0\x04\0\0\0\x05\0\0\0\0\0\0\0\0\0\x80\x3f".to_vec();
    let body = [name("a/b"), point.clone(), point.clone(), name("A.B..C")].concat();
    let packet = Packet::Points(Points::from_iter([(Time::from_nanos(5), 1.0_f32)]));
    let writes = vec![("a/b".parse().unwrap(), vec![packet; 2]), ("A.B..C".parse().unwrap(), Vec::new())];
    assert!(matches!(decode(&body), Ok(Request::ImportMany(decoded)) if decoded == writes));
    let (header, encoded) = Request::ImportMany(writes).encode().unwrap();
    assert_eq!((header.as_bytes()[0], header.fields(), encoded), (10, [0, 0], body));

    assert!(decode(&name("a").repeat(1024)).is_ok());
    for (body, problem) in [(point, "no NAME"), (name(""), "1 to"), (name("a").repeat(1025), "at most 1024")] {
        assert!(decode(&body).unwrap_err().to_string().contains(problem), "{problem}");
    }
}

proptest! {
    #[test]
    fn damaged_request_is_refused_or_means_what_it_says(position: prop::sample::Index, byte: u8) {
        let (header, mut body) = put("A.B..C", one_of_each()).encode().unwrap();
        *position.get_mut(&mut body) = byte;
        if let Ok(request) = Request::decode(&header, &body) {
            let once = request.encode().unwrap();
            prop_assert_eq!(Request::decode(&once.0, &once.1).unwrap().encode().unwrap().1, once.1);
        }
    }
}
