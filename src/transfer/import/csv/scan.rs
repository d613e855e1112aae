//! The first pass over a whole file. It stores nothing, and ends in a plan or in what is ambiguous.

use super::body::{Body, When};
use super::column::Column;
use super::dialect::Role;
use super::evidence::Evidence;
use super::keys::Suspect;
use super::layout::Layout;
use super::missing::Missing;
use super::naming::{Naming, Offer};
use super::rows::Row;
use super::series::CellType;
use super::timing::Timing;
use super::{Example, headings};
use crate::model::{Error, Result};
use crate::transfer::import::{Decimal, ImportOptions, Input, PIECE_POINTS};

/// How to read every row.
pub struct Plan {
    pub timing: Timing,
    pub decimal: Decimal,
    pub columns: Vec<Chosen>,
    pub naming: Naming,
    /// The columns that could tell sensors apart.
    pub suspects: Vec<Suspect>,
    /// A column that gives the unit of each row's only value.
    pub unit_column: Option<usize>,
    pub notes: Vec<String>,
    /// The first number of each column that is left out for being mostly text.
    pub passed_over: Vec<(u64, String)>,
}

/// A column to import.
pub struct Chosen {
    pub index: usize,
    pub cell_type: CellType,
    pub missing: Missing,
    pub unit: Option<String>,
    /// Whether words or units leave it to each stream's own cells how they are read.
    pub is_mixed: bool,
    /// Whether it only goes along with the file's one column of plain numbers, and was not asked for.
    pub is_extra: bool,
}

pub fn scan(input: &Input, layout: &Layout, options: &ImportOptions) -> Result<Plan> {
    let picked = options.column.iter().map(|name| layout.find(name, "--column")).collect::<Result<Vec<_>>>()?;
    let is_free =
        |column: &usize| !layout.times.all().any(|used| used == *column) && !layout.key_columns.contains(column);
    if let Some(column) = picked.iter().find(|column| !is_free(column)) {
        return Err(Error::invalid(format!("--column: {} holds the times or the streams", layout.describe(*column))));
    }
    let is_read = |column: &usize| layout.dialect.field(*column).role != Role::Ignored || picked.contains(column);
    let column = |index| Column::new(index, picked.is_empty() || picked.contains(&index), layout, options);
    let mut columns = Vec::from_iter((0..layout.width).filter(is_free).filter(is_read).map(column));
    let evidence = survey(Body::open(input, layout, options)?, &mut columns)?;

    let mut notes = layout.notes.clone();
    let timing = evidence.settle(layout, options, &mut notes)?;
    let has_value =
        columns.iter().any(|column| column.numbers > 0 && headings::is_one_of(&layout.heading(column.index), "value"));
    let holds_values = |column: &Column| column.holds_values(layout, has_value && !layout.key_columns.is_empty());
    // Cells such as `90%` after the only column of plain numbers leave that column its name.
    let extras = match Vec::from_iter(columns.iter().filter(|column| holds_values(column))).split_first() {
        Some((first, rest)) if !first.is_of_quantities() && rest.iter().all(|column| column.is_of_quantities()) => {
            rest.iter().map(|column| column.index).collect()
        }
        _ => Vec::new(),
    };
    let is_extra = |column: &Column| extras.contains(&column.index);
    let is_one_stream = options.stream.as_ref().is_some_and(|stream| stream.label().is_none());
    let is_kept_text = |column: &Column| {
        let is_named = layout.header.is_none() || !layout.heading(column.index).is_empty();
        options.keep_text && column.texts > 0 && column.role == Role::Unknown && is_named
    };
    let (chosen, others): (Vec<&Column>, Vec<&Column>) = columns.iter().partition(|column| match picked.is_empty() {
        true if is_one_stream && is_extra(column) => false,
        true => holds_values(column) || is_kept_text(column),
        false => picked.contains(&column.index),
    });
    let is_empty = |column: &&Column| if layout.keeps_text(options) { column.is_empty() } else { column.numbers == 0 };
    // A format's table may well be without values, as that of a gauge which is out of service.
    if chosen.iter().all(is_empty) && !(layout.dialect.is_one_of_several && picked.is_empty()) {
        return Err(nothing_to_store(&columns, layout, picked.is_empty()));
    }
    let passed_over = if picked.is_empty() { leave_out(&others, layout, &mut notes) } else { Vec::new() };
    let decimal = options.decimal.map_or_else(|| decimal_mark(&chosen, layout, &mut notes), Ok)?;
    chosen.iter().for_each(|column| note_missing(column, layout, &mut notes));

    // A column of words must not get the name that the only column of numbers has.
    let is_offered = |column: &&Column| match options.keep_text {
        _ if is_extra(column) => false,
        true => holds_values(column),
        false => options.words().is_some() || holds_values(column) || picked.contains(&column.index),
    };
    let offer = Offer {
        chosen: chosen.iter().map(|column| column.index).collect(),
        offered: columns.iter().filter(is_offered).map(|column| column.index).collect(),
    };
    let naming = Naming::new(input, layout, options, &offer, &mut notes)?;
    notes.extend(chosen.iter().filter_map(|column| column.note_on_digits(layout, options)));

    let suspects = if options.merge { Vec::new() } else { Suspect::among(&columns, &offer.chosen, layout) };
    let unit_column =
        others.iter().map(|column| column.index).find(|column| headings::names_unit(&layout.heading(*column)));
    let chosen_column = |column: &&Column| Chosen {
        index: column.index,
        cell_type: column.cell_type(options),
        missing: column.missing.clone(),
        unit: layout.unit(column.index),
        is_extra: picked.is_empty() && is_extra(column),
        is_mixed: column.with_units > 0
            || (column.texts > 0
                && !column.is_of_words()
                && (layout.keeps_text(options) || !layout.key_columns.is_empty())),
    };
    let columns = Vec::from_iter(chosen.iter().map(chosen_column));
    let unit_column = unit_column.filter(|_| columns.len() == 1);
    Ok(Plan { timing, decimal, columns, naming, suspects, unit_column, notes, passed_over })
}

fn survey(mut body: Body, columns: &mut [Column]) -> Result<Evidence> {
    let mut evidence = Evidence::default();
    let (mut previous, mut cells_at_this_time) = (Row::default(), 0);
    while let Some(when) = body.next()? {
        let Ok(when) = when else { continue };
        let repeats_time =
            matches!(when, When::Written(written) if evidence.add(body.row.line, &body.time_text, written));
        // Rows of one time are never parted, so this bounds what an import holds.
        cells_at_this_time = if repeats_time { cells_at_this_time + columns.len() } else { 0 };
        if cells_at_this_time > 16 * PIECE_POINTS {
            return Err(Error::invalid("over 16 million values in a row have the same time; check --time-column"));
        }
        columns.iter_mut().for_each(|column| column.add(&body.row, repeats_time.then_some(&previous)));
        std::mem::swap(&mut previous, &mut body.row);
    }
    Ok(evidence)
}

fn nothing_to_store(columns: &[Column], layout: &Layout, takes_all: bool) -> Error {
    Error::invalid(match columns.iter().find(|column| column.numbers > 0 && takes_all) {
        Some(column) => {
            format!("{} is mostly text or has no name; --column imports its numbers", layout.describe(column.index))
        }
        None if columns.iter().any(|column| column.texts > 0) => {
            "the rows have times but no numbers; --keep-text stores booleans and text, and otherwise check --column"
                .into()
        }
        None => "no row has both a time and a number; check --column, --time-column and --time-format".into(),
    })
}

fn note_missing(column: &Column, layout: &Layout, notes: &mut Vec<String>) {
    let name = layout.describe(column.index);
    if column.without_value > 0 && !layout.dialect.is_one_value {
        notes.push(format!("{name} has no value in {} of its rows", column.without_value));
    }
    for fill @ Example { text, .. } in column.fills.likely() {
        notes.push(format!(
            "{name} has {fill}, which is stored but looks like a fill value; --missing {text} leaves it out"
        ));
    }
}

fn leave_out(columns: &[&Column], layout: &Layout, notes: &mut Vec<String>) -> Vec<(u64, String)> {
    let mut passed_over = Vec::new();
    for column in columns.iter().filter(|column| !column.is_empty() && column.role == Role::Unknown) {
        let name = layout.describe(column.index);
        match &column.first_number {
            None => notes.push(format!("{name} is text, and is left out")),
            Some(_) if column.numbers >= column.texts && layout.heading(column.index).is_empty() => {
                notes.push(format!("{name} has no name, and is left out"))
            }
            // A remark such as "3 m" is no reading.
            Some(_) if column.numbers == column.with_units => notes.push(format!("{name} is text, and is left out")),
            Some(first) => passed_over.push((
                first.line,
                format!("{name} is mostly text, so its {} numbers are left out; --column imports them", column.numbers),
            )),
        }
    }
    passed_over
}

fn decimal_mark(columns: &[&Column], layout: &Layout, notes: &mut Vec<String>) -> Result<Decimal> {
    let first = |pick: fn(&Column) -> &Option<Example>| columns.iter().find_map(|column| pick(column).as_ref());
    // Where commas part the cells, 1.234 is what it says. Programs that write decimal commas use semicolons or tabs.
    let point_is_open = b";\t".contains(&layout.delimiter) && !layout.dialect.writes_points;
    let open = first(|column| &column.either_with_comma)
        .or(first(|column| &column.either_with_point).filter(|_| point_is_open));
    let has_comma = first(|column| &column.needs_comma).is_some();
    let stated = first(|column| &column.either_with_point).filter(|_| layout.dialect.writes_points && has_comma);
    let problem = match (first(|column| &column.needs_point).or(stated), first(|column| &column.needs_comma), open) {
        (Some(point), Some(comma), _) => format!("{point} has a decimal point, but {comma} a decimal comma"),
        (None, None, Some(open)) => format!("the mark in {open} could be a decimal mark or separate thousands"),
        (None, Some(comma), _) => {
            notes.push(format!("numbers are read with a decimal comma, as in {comma}"));
            return Ok(Decimal::Comma);
        }
        (Some(point), None, _) => {
            if let Some(grouped) = first(|column| &column.either_with_comma) {
                notes.push(format!("the comma in {grouped} is read as separating thousands, going by {point}"));
            }
            return Ok(Decimal::Point);
        }
        (None, None, None) => return Ok(Decimal::Point),
    };
    Err(Error::invalid(format!("{problem}; give --decimal point or --decimal comma")))
}
