//! What a column's heading suggests that it holds.

/// The words of a heading in small letters. `sensorID` and `sensor_id` have the same two.
fn words(heading: &str) -> Vec<String> {
    let (mut spaced, mut after_small) = (String::new(), false);
    for letter in heading.chars() {
        if letter.is_uppercase() && after_small {
            spaced.push(' ');
        }
        after_small = letter.is_lowercase();
        spaced.extend(letter.to_lowercase());
    }
    spaced.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()).map(String::from).collect()
}

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}

/// Whether the heading is one of `list`, apart from letter case, blanks and marks.
pub fn is_one_of(heading: &str, list: &str) -> bool {
    is_among(&words(heading).concat(), list)
}

pub fn names_time(heading: &str) -> bool {
    const WORDS: &str =
        "time timestamp datetime date epoch unix unixtime utc ts zeit zeitstempel datum fecha heure tijd";
    let mut words = heading.split(|letter: char| !letter.is_alphabetic());
    heading == "t" || words.any(|word| WORDS.split(' ').any(|known| known.eq_ignore_ascii_case(word)))
}

pub fn names_zone(heading: &str) -> bool {
    heading.to_ascii_lowercase().ends_with("tz_cd")
        || is_one_of(
            heading,
            "tz tzname tzoffset timezone timezoneoffset zeitzone utcoffset gmtoffset offsetutc utcoffsetseconds",
        )
}

pub fn names_unit(heading: &str) -> bool {
    is_one_of(heading, "unit units uom unitofmeasure unitofmeasurement einheit eenheid unité unidad")
}

/// Whether it is for words, so that the column is no silent sensor while it is empty.
pub fn names_remark(heading: &str) -> bool {
    const WORDS: &str = "note notes comment comments remark remarks annotation annotations description text message msg \
                         info label labels tag tags flag flags qualifier status event events reason memo observer \
                         operator bemerkung bemerkungen kommentar notiz hinweis opmerking commentaire remarque nota";
    names_unit(heading) || words(heading).last().is_some_and(|word| is_among(word, WORDS))
}

pub fn names_state(heading: &str) -> bool {
    names_remark(heading)
        || words(heading).last().is_some_and(|word| is_among(word, "state mode alarm quality zustand"))
}

/// How much a heading suggests that its cells tell sensors apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Identity {
    No,
    /// As with `sensor`, under which numbers may also be readings.
    IfText,
    Yes,
}

pub fn identity(heading: &str) -> Identity {
    const PLACES: &str = "station stn site node device logger meter serial entity mote";
    const THINGS: &str = "sensor buoy well gauge probe channel location room tag tags topic host parameter variable metric field measurement \
                          series register instrument machine asset mac address datastream pollutant element friendly";
    const MARKS: &str = "id no nr num number code cd key name uuid sn";
    let mut words = words(heading);
    if let [word] = words.as_slice()
        && let Some(thing) = word.strip_suffix("id").filter(|thing| is_among(thing, PLACES) || is_among(thing, THINGS))
    {
        words = vec![thing.to_owned(), "id".to_owned()];
    }
    let has = |list| words.iter().any(|word| is_among(word, list));
    if names_unit(heading) {
        Identity::IfText
    } else if !words.iter().all(|word| [PLACES, THINGS, MARKS, "type"].iter().any(|list| is_among(word, list))) {
        Identity::No
    } else if has(PLACES) && !has("meter") || has("id") || (has(THINGS) || has(PLACES)) && has(MARKS) {
        Identity::Yes
    } else if has(THINGS) || has(PLACES) || has("name") {
        Identity::IfText
    } else {
        Identity::No
    }
}
