//! Just enough of each protocol to log in and to ask.

use crate::common::plain::{FAILED, header};
use crate::stage::{Proof, Stage, Who, Wire};

pub fn binary_login(user: &str, secret: &str) -> Vec<u8> {
    framed(9, "", &[&[user.len() as u8], user.as_bytes(), secret.as_bytes()].concat())
}

pub fn framed(kind: u32, id: &str, body: &[u8]) -> Vec<u8> {
    [&header(kind, id, body.len() as u32, 0, 0), body].concat()
}

/// The payloads of a reply as text, or else the message of a denial.
pub fn frames(wire: &mut Wire) -> Result<String, String> {
    let mut all = String::new();
    loop {
        let (kind, len) = (wire.u32(), wire.u32());
        let payload = String::from_utf8_lossy(&wire.take(len as usize)).into_owned();
        match kind {
            0 => return Ok(all),
            FAILED => return Err(payload.strip_prefix("\x03\0\0\0").unwrap_or_else(|| panic!("{payload}")).to_owned()),
            _ => all += &payload,
        }
    }
}

pub fn binary(stage: &Stage, who @ Who(role, proof): Who) -> Wire {
    let mut wire = stage.connect("GET/PUT", who);
    match proof {
        Proof::Address => return wire,
        Proof::Password => wire.send(binary_login(&role.name(), &role.password())),
        Proof::Token => wire.send(binary_login("", &role.token())),
    };
    assert_eq!(frames(&mut wire), Ok(String::new()));
    wire
}

/// In version 4.
pub fn seedlink(stage: &Stage, who @ Who(role, proof): Who) -> Wire {
    let mut wire = stage.connect("SeedLink", who);
    assert_eq!(wire.send("SLPROTO 4.0\r\n").line(), "OK");
    match proof {
        Proof::Address => return wire,
        Proof::Password => wire.send(format!("AUTH USERPASS {} {}\r\n", role.name(), role.password())),
        Proof::Token => wire.send(format!("AUTH JWT {}\r\n", role.token())),
    };
    assert_eq!(wire.line(), "OK");
    wire
}

/// Sends a packet, and returns the header and the payload of the reply.
pub fn datalink_ask(wire: &mut Wire, header: &str, payload: &[u8]) -> (String, String) {
    let header = format!("{header} {}", payload.len());
    let len = wire.send([b"DL", &[header.len() as u8][..], header.as_bytes(), payload].concat()).take(3)[2];
    let header = String::from_utf8(wire.take(len.into())).unwrap();
    let payload = wire.take(header.rsplit(' ').next().unwrap().parse().unwrap());
    (header, String::from_utf8(payload).unwrap())
}

pub fn datalink(stage: &Stage, who @ Who(role, proof): Who) -> Wire {
    let mut wire = stage.connect("DataLink", who);
    let (header, _) = match proof {
        Proof::Address => return wire,
        Proof::Password => {
            datalink_ask(&mut wire, "AUTH USERPASS", format!("{}\r{}", role.name(), role.password()).as_bytes())
        }
        Proof::Token => datalink_ask(&mut wire, "AUTH JWT", role.token().as_bytes()),
    };
    assert_eq!(header, "OK 0 0");
    wire
}

/// All that CAPS answers to these lines. It has no login by token.
pub fn caps(stage: &Stage, who @ Who(role, proof): Who, lines: &str) -> Option<String> {
    let login = match proof {
        Proof::Address => String::new(),
        Proof::Password => format!("AUTH {} {}\n", role.name(), role.password()),
        Proof::Token => return None,
    };
    Some(stage.connect("CAPS", who).send(format!("{login}{lines}\nBYE\n")).rest())
}

/// Whether a request succeeds. TStorage has no login.
pub fn tstorage(stage: &Stage, who: Who, command: u32, extra: &[u8], rest: &[u8]) -> Option<bool> {
    let request = [&command.to_le_bytes()[..], &(extra.len() as u64).to_le_bytes(), extra, rest].concat();
    (who.1 == Proof::Address).then(|| stage.connect("TStorage", who).send(request).u32() == 0)
}

/// The error that is the whole reply, of whatever class.
pub fn refusal(wire: &mut Wire) -> String {
    assert_eq!(wire.u32(), FAILED);
    let len = wire.u32() as usize;
    String::from_utf8_lossy(&wire.take(len)).into_owned()
}
