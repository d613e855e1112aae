//! FDSN source identifiers, `FDSN:NET_STA_LOC_BAND_SOURCE_SUBSOURCE`, which name a channel in version 3.

use crate::model::{Channel, Error, Malformed, Result};

/// The channel that an identifier names.
pub fn parse(id: &[u8]) -> Result<Channel, Malformed> {
    let foreign = || {
        Malformed::new(format!(
            "source identifier {:?} is not FDSN:NET_STA_LOC_BAND_SOURCE_SUBSOURCE",
            String::from_utf8_lossy(id)
        ))
    };
    // Drafts of the standard wrote XFDSN.
    let codes = id.strip_prefix(b"FDSN:").or_else(|| id.strip_prefix(b"XFDSN:")).ok_or_else(foreign)?;
    let codes = str::from_utf8(codes).map_err(|_| foreign())?;
    let [network, station, location, extended] = split(codes).ok_or_else(foreign)?;
    let [band, source, subsource] =
        split::<3>(extended).filter(|[.., last]| !last.contains('_')).ok_or_else(foreign)?;
    let letters = match (band.as_bytes(), source.as_bytes(), subsource.as_bytes()) {
        ([], _, []) => return Ok(Channel::new(network, station, location, source)?),
        (&[band], &[source], &[subsource]) => [band, source, subsource],
        (&[first], &[second], []) | ([], &[first], &[second]) => [first, second, b' '],
        (&[only], [], []) | ([], [], &[only]) => [only, b' ', b' '],
        _ => return Ok(Channel::new(network, station, location, extended)?),
    };
    Ok(Channel::new(network, station, location, str::from_utf8(&letters).map_err(|_| foreign())?)?)
}

/// The four codes in an identifier, whether a channel may have them or not.
pub fn raw_codes(id: &[u8]) -> Option<[Vec<u8>; 4]> {
    if let Ok(channel) = parse(id) {
        return Some(channel.codes().map(Vec::from));
    }
    let mut parts = id.strip_prefix(b"FDSN:").or_else(|| id.strip_prefix(b"XFDSN:"))?.split(|byte| *byte == b'_');
    Some([parts.next()?.to_vec(), parts.next()?.to_vec(), parts.next()?.to_vec(), parts.flatten().copied().collect()])
}

/// The identifier that [`parse`] reads as `channel`.
pub fn format(channel: Channel) -> Result<String> {
    let [network, station, location, code] = channel.codes();
    let extended = match *code.as_bytes() {
        _ if code.contains('_') => code.to_owned(),
        [band, source, subsource] => format!("{}_{}_{}", band as char, source as char, subsource as char),
        [band, source] => format!("{}_{}_", band as char, source as char),
        [band] => format!("{}__", band as char),
        _ => format!("_{code}_"),
    };
    let id = format!("FDSN:{network}_{station}_{location}_{extended}");
    if parse(id.as_bytes()) != Ok(channel) {
        return Err(Error::invalid(format!(
            "{channel} has no miniSEED 3 source identifier, in which '_' separates the codes; export it as csv"
        )));
    }
    Ok(id)
}

/// The first `N - 1` parts between underscores, and the rest.
fn split<const N: usize>(mut text: &str) -> Option<[&str; N]> {
    let mut parts = [""; N];
    let (last, leading) = parts.split_last_mut()?;
    for part in leading {
        let (before, after) = text.split_at_checked(text.bytes().position(|byte| byte == b'_')?)?;
        (*part, text) = (before, after.get(1..)?);
    }
    *last = text;
    Some(parts)
}
