//! The type that a blob is served as. It comes from a short list of types that a browser shows but never runs.

/// How much of a blob decides whether it is text.
const SAMPLE_BYTES: usize = 512;

pub fn content_type(data: &[u8]) -> &'static str {
    match data {
        [0xff, 0xd8, 0xff, ..] => "image/jpeg",
        [0x89, b'P', b'N', b'G', b'\r', b'\n', 0x1a, b'\n', ..] => "image/png",
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => "image/gif",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "image/webp",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E', ..] => "audio/wave",
        [b'I', b'D', b'3', 2..=4, ..] => "audio/mpeg",
        [0, 0, 0, _, b'f', b't', b'y', b'p', b'm', b'p', b'4', ..]
        | [0, 0, 0, _, b'f', b't', b'y', b'p', b'i', b's', b'o', ..] => "video/mp4",
        [0x1a, 0x45, 0xdf, 0xa3, ..] => "video/webm",
        [b'P', b'K', 3, 4, ..] => "application/zip",
        [0x1f, 0x8b, 8, ..] => "application/x-gzip",
        _ if data.iter().take(SAMPLE_BYTES).any(is_binary) => "application/octet-stream",
        _ => "text/plain; charset=utf-8",
    }
}

/// As the WHATWG's MIME Sniffing standard defines it.
fn is_binary(byte: &u8) -> bool {
    matches!(byte, 0..=8 | 0x0b | 0x0e..=0x1a | 0x1c..=0x1f)
}
