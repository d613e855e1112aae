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

pub fn names_clock(heading: &str) -> bool {
    is_one_of(heading, "clock hhmm hhmmss hour uhrzeit uhr stunde hora ora uur tid klokkeslett godzina czas")
}

/// Whether it is one such as `zone` or `time_offset`, under which there may also be other things.
pub fn hints_at_zone(heading: &str) -> bool {
    words(heading).split_last().is_some_and(|(last, others)| {
        is_among(last, "zone offset tz")
            && others.iter().all(|word| is_among(word, "time timestamp local utc gmt tz zone"))
    })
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

/// Whether it is for words of any kind.
pub fn names_text(heading: &str) -> bool {
    const WORDS: &str =
        "location place room name category type kind user weather condition conditions state mode ort raum";
    names_remark(heading) || names_area(heading) || is_one_of(heading, WORDS)
}

/// Whether it is for places, which tell sensors apart unless one sensor travels.
pub fn names_area(heading: &str) -> bool {
    is_one_of(heading, "city town country region area place stadt ort standort ville ciudad")
}

/// Whether a cell is a word for a state, as of a switch, a tide or a tariff.
pub fn is_state(cell: &str) -> bool {
    const WORDS: &str = "on off true false yes no y open closed h l hh ll high low hw lw nw min max day night \
                         peak offpeak ht nt am pm up down rising falling ebb flood start stop run running stopped \
                         idle active standby charge discharge charging discharging \
                         ok alarm ein aus an auf zu tag nacht";
    cell.is_empty() || is_one_of(cell, WORDS)
}

pub fn names_state(heading: &str) -> bool {
    names_remark(heading)
        || words(heading)
            .last()
            .is_some_and(|word| is_among(word, "state mode alarm quality zustand tariff tarif shift"))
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
                          series register instrument machine asset mac address datastream pollutant element friendly \
                          dev eui deveui devaddr imei messstelle fühler gerät";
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
