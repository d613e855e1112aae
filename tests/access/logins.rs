//! Logging in and failing to, the defaults, browsers, and TLS from riffstore's own clients.

use std::io::Write;
use std::process::Stdio;
use std::time::{Duration, Instant};

use riffstore::{Client, ClientOptions, Error, Login, Pattern, Points, Time, Trust};

use crate::common::Site;
use crate::common::plain::header;
use crate::protocols::{binary, binary_login, caps, datalink, datalink_ask, framed, frames, seedlink};
use crate::stage::{Proof, Role, SHUT, STRANGER, Stage, Who, Wire, md5, stream};

const QUERYAUTH: &str = "/fdsnws/dataselect/1/queryauth?net=XX&sta=SHUT,NONE&start=1970-01-01&end=1970-01-02";
const ADD_FREE: &str = "POST /add_free_volume?n=1&bdir=.&idir=.";

#[test]
fn a_wrong_login_is_refused_by_every_protocol_and_takes_its_time() {
    // Each from an address of its own, so that none waits for the others.
    let (stage, began) = (Stage::new(false), Instant::now());
    let from = |role| Who(role, Proof::Address);
    let mut wire = binary(&stage, Who(Role::Admin, Proof::Token));
    assert_eq!(frames(wire.send(binary_login("admin", "wrong"))), Err("the login is not accepted".into()));
    assert!(began.elapsed() >= Duration::from_millis(250));
    assert!(frames(wire.send(framed(64, "", b""))).is_err(), "the earlier login must not outlast a failed one");

    assert!(
        seedlink(&stage, from(Role::Reader)).send("AUTH USERPASS ghost wrong\r\n").line().starts_with("ERROR AUTH")
    );
    assert!(
        datalink_ask(&mut datalink(&stage, from(Role::Writer)), "AUTHORIZATION", &[b'x'; 30]).0.starts_with("ERROR")
    );
    assert!(
        caps(&stage, from(Role::Admin), "AUTH reader wrong\nINFO STREAMS")
            .is_some_and(|reply| reply.contains("ERROR") && !reply.contains("OPEN"))
    );
    for header in ["Bearer 0123456789012345678901234", "Negotiate abc", "Basic !"] {
        assert_eq!(
            stage
                .http(
                    "HTTP",
                    STRANGER,
                    "GET /fdsnws/availability/1/extent",
                    &format!("Authorization: {header}\r\n"),
                    ""
                )
                .0,
            401
        );
    }
    assert!(!stage.server.stop().contains("wrong"));
}

#[test]
fn guesses_from_one_address_queue_up_but_a_token_passes_them() {
    let (stage, began) = (Stage::new(false), Instant::now());
    let mut guessers = [(); 3].map(|()| binary(&stage, STRANGER));
    for wire in &mut guessers {
        wire.send(binary_login("admin", "guess"));
    }
    assert!(frames(binary(&stage, Who(Role::Admin, Proof::Token)).send(framed(64, "", b""))).is_ok());
    assert!(guessers.iter_mut().all(|wire| frames(wire).is_err()));
    assert!(began.elapsed() >= Duration::from_millis(250 + 500 + 1000));
}

#[test]
fn queryauth_takes_a_digest_once() {
    let stage = Stage::new(false);
    let ask = |headers: &str| stage.http("HTTP", STRANGER, &format!("GET {QUERYAUTH}"), headers, "");
    let (status, challenge) = ask("");
    assert!(status == 401 && challenge.contains(r#"Digest realm="riffstore", qop="auth""#), "{challenge}");
    let nonce = challenge.split("nonce=\"").nth(1).unwrap().split('"').next().unwrap();
    let answer = |password: &str, nonce: &str| {
        let (secret, request) = (md5(&format!("reader:riffstore:{password}")), md5(&format!("GET:{QUERYAUTH}")));
        let response = md5(&format!("{secret}:{nonce}:00000001:abc:auth:{request}"));
        format!(
            "Authorization: Digest username=\"reader\", realm=\"riffstore\", nonce=\"{nonce}\", uri=\"{QUERYAUTH}\", \
             response=\"{response}\", qop=auth, nc=00000001, cnonce=\"abc\"\r\n"
        )
    };
    let right = answer(&Role::Reader.password(), nonce);
    let elsewhere = stage.http("Blobs", STRANGER, "GET /info", &right, "");
    assert!(matches!(&elsewhere, (401, reply) if reply.contains("only for FDSN")), "{elsewhere:?}");
    assert!(matches!(ask(&right), (200, records) if records.contains("SHUT")));
    for (headers, stale) in
        [(right, true), (answer(&Role::Reader.password(), "1-00"), true), (answer("wrong", nonce), false)]
    {
        assert!(matches!(ask(&headers), (401, reply) if reply.contains(&format!("stale={stale}"))), "{headers}");
    }
}

#[test]
fn without_rules_an_open_listener_allows_all_and_any_other_only_reading() {
    let (site, points) = (Site::new(), Points::from_iter([(Time::from_seconds(1), 1.0)]));
    let local = site.serve("");
    local.client().put(&stream("boiler"), points.clone()).unwrap();
    assert_eq!(site.run(&format!("compact --server {}", local.address)).code, 0);
    let cold = br#"{"do":"recall","year":2020}"#;
    let refusal =
        frames(Wire::plain(local.address).send([&header(80, "", cold.len() as u32, 0, 0)[..], cold].concat()));
    assert!(refusal.unwrap_err().contains("control socket"));
    assert!(!local.stop().contains("can write"));

    let exposed = site.serve_with("open_loopback = false");
    let mut client = exposed.client();
    assert_eq!(client.streams(&Pattern::all()).unwrap().len(), 1);
    assert!(matches!(client.put(&stream("boiler"), points), Err(Error::Denied(_))));
    assert!(exposed.stop().contains("nobody can write; the configuration grants rights as in: [[access]]"));
}

#[test]
fn a_web_page_can_neither_write_to_loopback_nor_read_it_under_its_own_name() {
    let site = Site::new();
    site.write("riffstore.toml", "host_names = ['archive.example']");
    let server = site.serve("--config riffstore.toml --blobs 127.0.0.1:0");
    let status = |protocol, request, headers: &str| Wire::plain(server.listener(protocol)).http(request, headers, "").0;
    for (headers, expected) in [
        ("Host: localhost:1\r\n", 200),
        ("Host: localhost:1\r\nOrigin: http://localhost:1\r\n", 200),
        ("Host: archive.example\r\nOrigin: https://archive.example\r\n", 200),
        ("Host: 127.0.0.1:1\r\nOrigin: http://evil.example\r\n", 403),
        ("Host: 127.0.0.1:1\r\nOrigin: null\r\n", 403),
        ("Host: evil.example:1\r\nOrigin: http://evil.example:1\r\n", 403),
    ] {
        assert_eq!(status("Blobs", ADD_FREE, headers), expected, "{headers}");
    }
    assert_eq!(status("HTTP", "GET /fdsnws/availability/1/extent", "Host: evil.example\r\n"), 403);
}

#[test]
fn a_web_page_gets_nothing_for_the_address_of_its_browser() {
    let stage = Stage::new(false);
    let ask = |protocol, request, headers| {
        stage.connect(protocol, Who(Role::Admin, Proof::Address)).http(request, headers, "")
    };
    assert_eq!(ask("Blobs", ADD_FREE, "Host: evil.example\r\nOrigin: http://evil.example\r\n").0, 401);
    assert_eq!(ask("Blobs", ADD_FREE, "Host: a.program.may.use.any.name\r\n").0, 200);
    let (status, listing) = ask("HTTP", "GET /fdsnws/availability/1/extent", "Host: evil.example\r\n");
    assert!(status == 200 && !listing.contains("SHUT"), "{listing}");
    let log = stage.server.stop();
    assert!(
        log.contains("\"evil.example\" is not among host_names, so the rules for this address do not count"),
        "{log}"
    );
}

#[test]
fn the_totals_of_blobs_leave_out_restricted_volumes() {
    let (stage, reader) = (Stage::new(false), Who(Role::Reader, Proof::Token));
    assert_eq!(stage.http("Blobs", reader, "GET /get?vid=1&key=0&cookie=0", "", "").0, 200);
    let gets = [reader, STRANGER].map(|who| {
        let (_, reply) = stage.http("Blobs", who, "GET /info", "", "");
        let info: serde_json::Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        info["server"]["stats"]["total_get_processed"].as_u64()
    });
    assert_eq!(gets, [Some(1), Some(0)]);
}

#[test]
fn the_entries_that_the_user_command_prints_let_their_users_in() {
    let site = Site::new();
    let made = site.run("user sensor");
    let token = made.stderr.trim().rsplit(' ').next().unwrap().to_owned();
    let mut child =
        site.command("user ann --password --digest").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"pass:word\r\n").unwrap();
    let ann = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(
        ann.contains(&md5("ann:riffstore:pass:word")) && !ann.contains("pass:word") && !made.stdout.contains(&token)
    );

    let server = site.serve_with(&format!(
        "open_loopback = false\naccess = [{{ allow = ['admin'], users = ['*'] }}]{}{ann}",
        made.stdout
    ));
    let flush = |variables: &[(&str, &str)]| {
        site.command(&format!("flush --server {}", server.address))
            .envs(variables.iter().copied())
            .output()
            .unwrap()
            .status
            .code()
    };
    assert_eq!(flush(&[]), Some(1));
    assert_eq!(flush(&[("RIFFSTORE_TOKEN", &token)]), Some(0));
    assert_eq!(flush(&[("RIFFSTORE_USER", "ann"), ("RIFFSTORE_PASSWORD", "pass:word")]), Some(0));
}

#[test]
fn a_configuration_that_would_not_do_what_it_seems_to_is_refused() {
    let site = Site::new();
    for (config, complaint) in [
        ("[[access]]\nallow = ['write']", "a rule needs from or users"),
        ("[[access]]\nallow = ['wirte']\nusers = ['*']", "unknown variant"),
        ("[[access]]\nallow = ['read']\nusers = ['ann']", "names the user \"ann\""),
        ("[[access]]\nallow = ['read']\nfrom = ['10.0.0/8']", "is no address or range"),
        ("[[access]]\nallow = ['read']\nusers = ['*']\nstream = 'XX.*'", "unknown field"),
        ("[[users]]\nname = 'ann'\npassword = 'hunter2'", "must be a hash"),
        ("[[users]]\nname = 'ann'", "has no password and no token"),
        ("[tls]\ncertificate = 'absent.pem'\nkey = 'absent.pem'\nlisteners = ['http']", "absent.pem: cannot read"),
        ("[tls]\ncertificate = 'a'\nkey = 'b'\nlisteners = ['https']", "unknown variant"),
        ("[[acquire]]\nfrom = '127.0.0.1:1'\npassword = 'hunter2'", "give a user and a password"),
    ] {
        site.write("bad.toml", config);
        let ran = site.run("serve --config bad.toml --listen 127.0.0.1:0 --http 127.0.0.1:0");
        assert!(
            ran.code == 1 && ran.stderr.contains(complaint) && !ran.stderr.contains("hunter2"),
            "{config}: {ran:?}"
        );
    }
}

#[test]
fn the_client_checks_the_certificate_and_logs_in_again_after_a_break() {
    let stage = Stage::new(true);
    let connect = |address: String, tls| {
        let mut options = ClientOptions::default();
        (options.login, options.tls) = (Some(Login::Token(Role::Admin.token())), tls);
        Client::connect_with(address, options)
    };
    let (address, own) = (stage.server.address, Some(Trust::File(stage.site.path("cert.pem"))));
    assert!(connect(address.to_string(), None).is_err());
    assert!(connect(address.to_string(), Some(Trust::System)).unwrap_err().to_string().contains("certificate"));
    assert!(
        connect(format!("localhost:{}", address.port()), own.clone()).unwrap_err().to_string().contains("certificate")
    );

    // Far more than the buffers of TLS and of the socket hold.
    let (mut client, long) = (connect(address.to_string(), own).unwrap(), stream("shut/long"));
    let records: Vec<(u32, f32)> = (0..1_000_000).map(|second| (second, 0.5)).collect();
    client.put_records(long.id(), &records).unwrap();
    drop(client.query(long.id(), riffstore::Window::ALL).unwrap());
    assert!(client.get_records(long.id(), 0..=u32::MAX).unwrap() == records);
    assert!(client.query(stream(SHUT).id(), riffstore::Window::ALL).unwrap().all(|packet| packet.is_ok()));
    assert!(stage.site.ok(&format!("streams --server tls://{address} --ca cert.pem")).contains("XX.OPEN"));
}

#[test]
fn a_replica_logs_in_under_tls_and_gets_the_restricted_channel() {
    let (stage, replica) = (Stage::new(true), Site::new());
    let (from, ca) = (stage.server.listener("SeedLink"), stage.site.path("cert.pem"));
    let server = replica.serve_with(&format!(
        "[[acquire]]\nfrom = '{from}'\nstart = 'all'\nca = {ca:?}\ntoken = '{}'",
        Role::Reader.token()
    ));
    let has_it = (0..3000).any(|_| {
        std::thread::sleep(Duration::from_millis(20));
        !server.client().streams(&SHUT.parse().unwrap()).unwrap().is_empty()
    });
    assert!(has_it, "{}", server.stop());
}

#[test]
fn influx_clients_log_in_in_each_of_their_ways() {
    let stage = Stage::new(false);
    let (password, token) = (Role::Writer.password(), Role::Writer.token());
    let basic = |pair: &str| format!("Basic {}", base64::Engine::encode(&base64::prelude::BASE64_STANDARD, pair));
    let post = |who, query: &str, header: &str| {
        let header = if header.is_empty() { String::new() } else { format!("Authorization: {header}\r\n") };
        stage.http("HTTP", who, &format!("POST /write?db=shut&{query}"), &header, "m f=1 1")
    };
    for query in [format!("u=writer&p={password}"), format!("u=any&p={token}"), format!("p={token}")] {
        assert_eq!(post(STRANGER, &query, &basic("root:root")).0, 204, "{query}");
    }
    let in_headers = [
        format!("Token {token}"),
        format!("Token writer:{password}"),
        format!("Token any:{token}"),
        basic(&format!("any:{token}")),
    ];
    for header in in_headers {
        assert_eq!(post(STRANGER, "u=&p=", &header).0, 204, "{header}");
    }
    // What clients send when they have no login leaves them the rights of their address, and no more.
    for (query, header) in [("u=root&p=root", ""), ("", &basic("root:root")), ("", &basic(":")), ("", "Token ")] {
        let statuses = [Who(Role::Writer, Proof::Address), STRANGER].map(|who| post(who, query, header).0);
        assert_eq!(statuses, [204, 401], "{query} {header}");
    }
    // Each from an address of its own, so that none waits for the others.
    for (role, request, header) in [
        (Role::Writer, "POST /write?db=shut&u=writer&p=wrong", ""),
        (Role::Admin, "POST /api/v2/write?bucket=shut", "Authorization: Token wrong\r\n"),
        (Role::Reader, "GET /query?q=SHOW+DATABASES&u=reader&p=wrong", ""),
    ] {
        let (status, reply) = stage.http("HTTP", Who(role, Proof::Address), request, header, "");
        assert!(status == 401 && reply.contains(r#""error":"authorization failed: the login is not"#), "{reply}");
    }
    assert_eq!(stage.http("HTTP", STRANGER, "GET /ping?u=writer&p=wrong", "", "").0, 204);
    let elsewhere = format!("POST /api/v1/samples?stream=shut/a&p={token}");
    assert_eq!(stage.http("HTTP", STRANGER, &elsewhere, "", "time,value\n1,1").0, 401);
    let log = stage.server.stop();
    assert!(["wrong", "secret", &token].iter().all(|secret| !log.contains(secret)), "{log}");
}
