use std::io::{BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use riffstore::{Any, MiniSeed, Packet, Pattern, Rate, Raw, SampleType, Samples, Tag, Time, Window};

use crate::common::{Served, Site};
use crate::peer::{EPOCH, PATIENCE, Peer, builder, put, record, serve};

fn acquire(site: &Site, from: SocketAddr, keys: &str) -> Served {
    site.serve_with(&format!("[[acquire]]\nfrom = '{from}'\n{keys}"))
}

/// Every packet of every stream, with RAW samples one by one, however they are merged.
fn contents(server: &Served) -> Vec<(String, Packet)> {
    let (mut client, mut all) = (server.client(), Vec::new());
    for info in client.streams(&Pattern::all()).unwrap() {
        for packet in client.query(info.stream.id(), Window::ALL).unwrap() {
            let name = info.stream.to_string();
            match packet.unwrap() {
                Packet::Raw(raw) => all.extend(raw.data().chunks(4).enumerate().map(|(index, sample)| {
                    let one = Raw::new(raw.time_of(index), raw.rate(), raw.sample_type(), raw.unit(), sample.to_vec());
                    (name.clone(), one.unwrap().into())
                })),
                whole => all.push((name, whole)),
            }
        }
    }
    all
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn named(records: &[&MiniSeed]) -> Vec<(String, Packet)> {
    records.iter().map(|record| (record.channel().to_string(), (*record).clone().into())).collect()
}

/// Stands between a replica and its source, which may move, and cuts the link after some bytes.
struct Proxy {
    address: SocketAddr,
    state: Arc<Mutex<Plan>>,
}

struct Plan {
    target: SocketAddr,
    bytes_until_cut: usize,
    cuts: usize,
}

impl Proxy {
    fn new(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(Mutex::new(Plan { target, bytes_until_cut: usize::MAX, cuts: 0 }));
        let proxy = Self { address: listener.local_addr().unwrap(), state: Arc::clone(&state) };
        std::thread::spawn(move || {
            for near in listener.incoming().map(Result::unwrap) {
                let Ok(far) = TcpStream::connect(state.lock().unwrap().target) else { continue };
                let (mut asking, mut asked) = (near.try_clone().unwrap(), far.try_clone().unwrap());
                std::thread::spawn(move || (std::io::copy(&mut asking, &mut asked), asked.shutdown(Shutdown::Both)));
                Self::relay(&far, &near, &state);
                let _ = near.shutdown(Shutdown::Both);
            }
        });
        proxy
    }

    fn relay(mut far: &TcpStream, mut near: &TcpStream, state: &Mutex<Plan>) {
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = far.read(&mut buffer) {
            let mut plan = state.lock().unwrap();
            let passed = count.min(plan.bytes_until_cut);
            plan.bytes_until_cut -= passed;
            let is_open = near.write_all(&buffer[..passed]).is_ok();
            if passed < count {
                (plan.bytes_until_cut, plan.cuts) = (usize::MAX, plan.cuts + 1);
            }
            if passed < count || !is_open {
                return;
            }
        }
    }
}

/// Records of two stations, some of them late. With `is_exact`, also those that version 3 cannot carry as they are.
fn feed(server: &Served, round: i64, is_exact: bool) {
    let seconds = round * 40..(round + 1) * 40;
    put(server, &seconds.clone().map(|second| record("XX.ONE..BHZ", second)).collect::<Vec<_>>());
    put(server, &[record("XX.ONE..BHZ", -86_400 * (round + 1)), record(&format!("YY.S{round}.00.HHE"), 0)]);
    if is_exact {
        let shapes = [builder("XX.TWO..BHN", round).record_bytes(4096), builder("LONGNET.TWO..BHN", round).version3()];
        put(server, &shapes.map(|shape| shape.record(&Samples::F32(vec![0.5; 100])).unwrap()));
        let start = Time::from_seconds(EPOCH + seconds.start);
        let data: Vec<u8> = seconds.flat_map(|second| (second as i32).to_le_bytes()).collect();
        let raw = Raw::new(start, Rate::new(1, 1), SampleType::I32, "M/S".parse::<Tag>().unwrap(), data).unwrap();
        server.client().put(&"XX.TWO..LHZ".parse().unwrap(), raw).unwrap();
        let image = Any::new("JPEG".parse().unwrap(), start, start, vec![round as u8; 3000]).unwrap();
        server.client().put(&"XX.TWO..CAM".parse().unwrap(), image).unwrap();
    }
}

fn replica_ends_with_the_same_records(protocol: u8) {
    let (here, there, is_exact) = (Site::new(), Site::new(), protocol == 4);
    let mut source = serve(&there);
    feed(&source, 0, is_exact);
    let proxy = Proxy::new(source.listener("SeedLink"));
    let start_replica = || acquire(&here, proxy.address, &format!("start = 'all'\nprotocol = {protocol}"));
    let mut replica = start_replica();
    for round in 1..=6 {
        proxy.state.lock().unwrap().bytes_until_cut = 1234 * round;
        feed(&source, round as i64, is_exact);
        eventually(|| proxy.state.lock().unwrap().cuts == round);
        match round % 3 {
            1 => {
                replica.kill();
                there.ok("compact");
                replica = start_replica();
            }
            2 => {
                source.kill();
                source = serve(&there);
                proxy.state.lock().unwrap().target = source.listener("SeedLink");
            }
            _ => {}
        }
    }
    let expected = contents(&source);
    assert_eq!(expected.len(), 7 * if is_exact { 85 } else { 42 });
    eventually(|| contents(&replica) == expected);
    replica.stop();
}

#[test]
fn replica_whose_link_is_cut_and_whose_sides_are_killed_ends_with_the_same_records() {
    replica_ends_with_the_same_records(4);
}

#[test]
fn so_does_one_that_speaks_version_3() {
    replica_ends_with_the_same_records(3);
}

#[test]
fn replica_without_history_takes_what_is_selected_and_what_came_while_it_was_down() {
    let (here, there) = (Site::new(), Site::new());
    let source = serve(&there);
    put(&source, &[record("XX.ONE..BHZ", 0)]);
    let start_replica = || acquire(&here, source.listener("SeedLink"), "stations = ['XX_*']\nselect = ['BH?', '!BHE']");
    let replica = start_replica();
    eventually(|| {
        std::fs::read_dir(here.path("data/.riffstore"))
            .unwrap()
            .any(|entry| entry.unwrap().path().extension() == Some("state".as_ref()))
    });
    replica.kill();
    let [late, other] = [record("XX.ONE..BHZ", -5), record("XX.TWO.00.BHN", 1)];
    put(
        &source,
        &[record("YY.ONE..BHZ", 1), record("XX.ONE..BHE", 1), record("XX.ONE..LHZ", 1), late.clone(), other.clone()],
    );
    let replica = start_replica();
    eventually(|| contents(&replica) == named(&[&late, &other]));
}

#[test]
fn replica_stores_records_under_the_codes_that_its_entry_gives_them() {
    let (here, there) = (Site::new(), Site::new());
    let source = serve(&there);
    put(&source, &[record("XX.ONE..BHZ", 0), record("YY.ONE..BHZ", 1)]);
    let replica = acquire(&here, source.listener("SeedLink"), "start = 'all'\nrename = ['XX.*.*.*=GE.*.00.*']");
    eventually(|| contents(&replica) == named(&[&record("GE.ONE.00.BHZ", 0), &record("YY.ONE..BHZ", 1)]));
}

/// Accepts a connection, and checks each command against the start of the one that is expected.
#[track_caller]
fn converse(listener: &TcpListener, script: &[(&str, &str)]) -> Peer {
    let (socket, _) = listener.accept().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut peer = Peer(BufReader::new(socket));
    for (command, reply) in script {
        let line = peer.line();
        assert!(line.starts_with(command), "{line:?} is not {command:?}");
        if !reply.is_empty() {
            peer.send(reply);
        }
    }
    peer
}

const HELLO_3: (&str, &str) = ("HELLO\r", "SeedLink v3.1 (2020.075)\r\nA station");

fn send_v3(peer: &mut Peer, sequence: &str, record: &[u8]) {
    peer.0.get_mut().write_all(&[b"SL", sequence.as_bytes(), record].concat()).unwrap();
}

/// Field reports 24 and 29.
#[test]
fn records_of_any_length_go_to_their_own_channel_and_a_bad_one_is_left_out() {
    let (site, listener) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let keys = "stations = ['XX_ONE']\nselect = ['*_B_H_Z']\nkeepalive_seconds = 1\ntimeout_seconds = 3";
    let server = acquire(&site, listener.local_addr().unwrap(), keys);
    let script = |start| [HELLO_3, ("STATION ONE XX\r", "OK"), ("SELECT BHZ\r", "OK"), (start, "OK"), ("END\r", "")];
    let mut station = converse(&listener, &script("DATA\r"));

    let log =
        builder("XX.ONE..LOG", 0).hertz(0.0).record_bytes(256).record(&Samples::Text(b"GPS lost".into())).unwrap();
    let long = builder("XX.ONE..BHZ", 1).record_bytes(4096).timing_quality(90).record(&Samples::I32(vec![3; 100]));
    // Blockette 1001 before blockette 1000, each with the other's link.
    let mut long = long.unwrap().bytes().to_vec();
    long[48..64].rotate_left(8);
    (long[51], long[59]) = (56, 0);
    let (long, last) = (MiniSeed::parse(long).unwrap(), record("XX.ONE..BHZ", 2));
    send_v3(&mut station, "FFFFFC", log.bytes());
    send_v3(&mut station, "FFFFFD", &[0xAA; 512]);
    send_v3(&mut station, "FFFFFE", long.bytes());
    send_v3(&mut station, "FFFFFF", last.bytes());

    // The station falls silent, is asked whether it is there, and is given up.
    assert_eq!(station.line(), "INFO ID\r\n");
    converse(&listener, &script("DATA 000000 2020,01,01,00,00,02\r"));
    assert_eq!(contents(&server), named(&[&long, &last, &log]));
    let log = server.stop();
    assert!(log.contains("packet 16777213 is left out") && log.contains("no answer for 3 s"), "{log}");
}

#[test]
fn stations_of_another_server_resume_each_from_its_own_number_after_a_kill() {
    let (site, listener) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let start = || acquire(&site, listener.local_addr().unwrap(), "stations = ['XX_*']");
    let opening =
        [("HELLO", "SeedLink v4.0 (Other/1) :: SLPROTO:4.0\r\nA centre"), ("SLPROTO 4.0\r", "OK"), ("USERAGENT", "OK")];
    let server = start();
    let mut centre =
        converse(&listener, &[&opening[..], &[("STATION XX_*\r", "OK"), ("DATA\r", "OK"), ("END", "")]].concat());
    let [one, two] = [record("XX.ONE..BHZ", 0), record("XX.TWO..BHZ", 0)];
    for (sequence, id, record) in [(700u64, b"XX_ONE", &one), (5, b"XX_TWO", &two)] {
        let packet = [b"SE2D", &512u32.to_le_bytes()[..], &sequence.to_le_bytes(), &[6], id, record.bytes()].concat();
        centre.0.get_mut().write_all(&packet).unwrap();
    }
    // A packet that claims 4 GiB ends the connection.
    centre.0.get_mut().write_all(&[&b"SE2D"[..], &[0xFF; 13]].concat()).unwrap();
    let _reconnected = converse(&listener, &[("HELLO", "")]);
    server.kill();

    let server = start();
    let known = [("STATION XX_ONE\r", "OK"), ("DATA 701\r", "OK"), ("STATION XX_TWO\r", "OK"), ("DATA 6\r", "OK")];
    let new = [("STATION XX_*\r", "OK"), ("DATA ALL 2", "ERROR UNSUPPORTED no TIME"), ("DATA\r", "OK"), ("END", "")];
    converse(&listener, &[&opening[..], &known, &new].concat());
    assert_eq!(contents(&server), named(&[&one, &two]));
}

#[test]
fn station_that_cannot_be_stored_holds_up_no_other_and_is_asked_for_again() {
    let (site, listener) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    // A link that leads to itself fails in a way that might pass, so the record is refused and not parked.
    std::fs::create_dir_all(site.path("data/2020/XX")).unwrap();
    std::os::unix::fs::symlink("ONE", site.path("data/2020/XX/ONE")).unwrap();
    let _server = acquire(&site, listener.local_addr().unwrap(), "stations = ['XX_ONE', 'XX_TWO']");
    let script = |first, second, [one, two]: [&'static str; 2]| {
        [HELLO_3, (first, "OK"), (one, "OK"), (second, "OK"), (two, "OK"), ("END\r", "")]
    };
    let mut centre = converse(&listener, &script("STATION ONE XX\r", "STATION TWO XX\r", ["DATA\r"; 2]));
    for (sequence, name) in [("000001", "XX.ONE..BHZ"), ("000007", "XX.TWO..BHZ")] {
        send_v3(&mut centre, sequence, record(name, 0).bytes());
    }
    centre.0.get_mut().write_all(b"END").unwrap();
    converse(&listener, &script("STATION TWO XX\r", "STATION ONE XX\r", ["DATA 000008 ", "TIME "]));
}

#[test]
fn position_that_is_damaged_does_not_keep_the_server_from_starting() {
    let (site, listener) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    site.write("data/.riffstore/acquire-vault.state", "damaged");
    let server = acquire(&site, listener.local_addr().unwrap(), "name = 'vault'\nstations = ['XX_ONE']");
    converse(&listener, &[HELLO_3, ("STATION ONE XX\r", "OK"), ("TIME ", "OK")]);
    assert!(server.stop().contains("its position is lost"));
}

#[test]
fn digitiser_that_knows_no_station_command_is_resumed_too() {
    let (site, listener) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let _server = acquire(&site, listener.local_addr().unwrap(), "");
    let mut digitiser = converse(&listener, &[HELLO_3, ("STATION * *", "ERROR"), ("DATA\r", "OK")]);
    send_v3(&mut digitiser, "00001A", record("XX.ONE..BHZ", 0).bytes());
    digitiser.0.get_mut().write_all(b"END").unwrap();
    converse(&listener, &[HELLO_3, ("STATION ONE XX", "ERROR"), ("STATION * *", "ERROR"), ("DATA 00001B ", "")]);
}

#[test]
fn mistakes_in_an_entry_stop_the_start_and_say_what_to_write() {
    let site = Site::new();
    let unused = TcpListener::bind("127.0.0.1:0").unwrap();
    let from = format!("from = '{}'", unused.local_addr().unwrap());
    for (keys, advice) in [
        ("from = 'localhost'".to_owned(), "HOST:PORT"),
        (format!("{from}\nstations = ['IU.ANMO']"), "NET_STA"),
        (format!("{from}\nselect = ['TOOLONG']"), "LLCCC"),
        (format!("{from}\nstart = 'yesterday'"), "\"all\" or a time"),
        (format!("{from}\n[[acquire]]\n{from}"), "give each a name"),
    ] {
        site.write("bad.toml", format!("[[acquire]]\n{keys}"));
        let ran = site.run("serve --listen 127.0.0.1:0 --config bad.toml");
        assert!(ran.code == 1 && ran.stderr.contains(advice), "{ran:?}");
    }
}
