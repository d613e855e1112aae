//! Reads an HTTP `Authorization` header. Whatever is quoted in a Digest answer stays within its parameter.
#![no_main]

use riffstore::internals::server::Credentials;

fn digest(parameters: &str) -> String {
    format!("{:?}", Credentials::parse(&format!("Digest {parameters}")).unwrap())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(Ok(header)) = input.get(1..).map(str::from_utf8) else { return };
    let _ = Credentials::parse(header);
    let quoted = header.replace('\\', r"\\").replace('"', r#"\""#);
    assert_eq!(digest(&format!(r#"username="a", opaque="{quoted}", nc=1"#)), digest("username=a,nc=1"));
});
