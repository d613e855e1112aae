//! Finds a column that tells sensors apart, whose rows would otherwise be merged into one stream.
//!
//! | A column gives itself away if | As in a file |
//! |---|---|
//! | its heading is one such as `sensor_id`, and its cells recur | of any order |
//! | neighbouring rows of one time differ in its text | sorted by time |
//! | times go back or repeat often, but hardly among the rows that agree in it | sorted by sensor, or with numbers for ids |
//! | its text changes on most rows, and the values jump with it | whose times never coincide |
//! | its heading may be one for sensors, and its cells take turns in a fixed order | likewise |
//!
//! Where one sensor's file could look the same, there is only a warning.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::column::Column;
use super::dialect::Role;
use super::headings::{self, Identity};
use super::layout::Layout;
use super::rows::Row;
use crate::model::{Error, Result, Time};

const MAX_SUSPECTS: usize = 64;
/// A column with more different cells is taken for readings or remarks. Ids are counted up to here.
const MAX_LABELS: usize = 1 << 16;
const MAX_NUMERIC_LABELS: usize = 256;
/// More different numbers than this are no reason for doubt.
const FEW_LABELS: u64 = 16;

#[derive(Clone)]
pub struct Suspect {
    column: usize,
    is_text: bool,
    is_named_as_id: bool,
    /// Whether its heading is as often one for something else, as are `id` or `channel` over numbers, and `city`.
    is_hinted: bool,
    tells_neighbours_apart: bool,
    changes_often: bool,
    /// Whether its heading is one for a state, which goes with the values without being a sensor.
    is_named_as_state: bool,
}

impl Suspect {
    pub fn among(columns: &[Column], chosen: &[usize], layout: &Layout) -> Vec<Self> {
        let filled =
            Vec::from_iter(columns.iter().filter(|column| !column.is_empty() && chosen.contains(&column.index)));
        let suspect = |column: &Column| {
            let is_text = column.texts > column.numbers;
            let varies = !is_text || ((column.text_changes > 0 || column.numbers > 0) && !column.is_of_times());
            let has_other_values = filled.iter().take(2).any(|other| other.index != column.index);
            let heading = layout.heading(column.index);
            let is_hinted = column.role != Role::Label
                && match is_text {
                    true => headings::names_area(&heading),
                    false => {
                        !column.exceeds_i64
                            && (headings::is_one_of(&heading, "id") || headings::identity(&heading) == Identity::IfText)
                    }
                };
            let is_named_as_id = column.role == Role::Label
                || match headings::identity(&heading) {
                    Identity::Yes => is_text || !column.exceeds_i64,
                    identity => is_text && identity == Identity::IfText,
                };
            let tells_neighbours_apart =
                is_text && column.tells_rows_apart.is_some() && !chosen.contains(&column.index);
            (!column.is_empty() && varies && has_other_values && column.role != Role::Values).then_some(Self {
                column: column.index,
                is_text,
                is_named_as_id,
                is_hinted,
                tells_neighbours_apart,
                is_named_as_state: !is_named_as_id && headings::names_state(&heading),
                changes_often: is_text && (column.text_changes + 1) * 2 >= column.texts,
            })
        };
        let mut suspects = Vec::from_iter(columns.iter().filter_map(suspect));
        suspects.sort_by_key(|suspect| (!suspect.is_named_as_id, !suspect.is_hinted, !suspect.is_text));
        suspects.truncate(MAX_SUSPECTS);
        suspects
    }

    /// Other numbers are looked at only in a file whose times repeat.
    pub fn is_label(&self) -> bool {
        self.is_text || self.is_named_as_id
    }

    /// Whether it could give itself away in a file whose times only rise or only fall.
    pub fn matters_if_sorted(&self) -> bool {
        self.is_named_as_id || self.is_hinted || self.changes_often
    }

    pub fn is_label_in(&self, column: usize) -> bool {
        self.column == column && (self.is_label() || self.is_hinted)
    }
}

/// The times of some rows so far.
#[derive(Clone, Copy)]
pub struct Span {
    earliest: Time,
    latest: Time,
}

impl Span {
    pub const EMPTY: Self = Self { earliest: Time::MAX, latest: Time::MIN };

    pub fn is_empty(self) -> bool {
        self.earliest > self.latest
    }

    /// Whether the time lies within those before it, which none does in a series sorted either way.
    #[inline]
    pub fn add(&mut self, time: Time) -> bool {
        let is_within = self.earliest <= time && time <= self.latest;
        *self = Self { earliest: self.earliest.min(time), latest: self.latest.max(time) };
        is_within
    }
}

/// What the rows of all streams were like.
#[derive(Default)]
pub struct Totals {
    pub rows: u64,
    pub sources: u64,
    /// Rows whose time lies within the earlier ones of their stream.
    pub within: u64,
    /// Whether some stream has different values for one time.
    pub has_conflicts: bool,
    pub lacks_clock: bool,
}

/// The rows of each stream, grouped by their cells in some columns.
struct Grouping {
    suspects: Vec<Suspect>,
    /// The span, the last value and the hash of the row before that, by the stream's number and a hash of the cells.
    groups: HashMap<(usize, u64), (Span, f64, u64)>,
    is_full: bool,
    previous: Option<((usize, u64), f64)>,
    /// Rows that came before it was full.
    rows: u64,
    within: u64,
    /// Rows that leave one group for another that was there before.
    returns: u64,
    /// Rows that follow the same other group as their group's last row did.
    turns: u64,
    /// Whether some cell is no word for a state.
    has_names: bool,
    /// The sums of the steps between the values of neighbours, in the file and in each group.
    steps: f64,
    steps_in_groups: f64,
}

impl Grouping {
    fn new(suspects: Vec<Suspect>) -> Self {
        let (groups, is_full, previous, rows, within, returns, steps, steps_in_groups) = Default::default();
        Self {
            suspects,
            groups,
            is_full,
            previous,
            rows,
            within,
            returns,
            turns: 0,
            has_names: false,
            steps,
            steps_in_groups,
        }
    }

    fn add(&mut self, row: &Row, source: usize, time: Time, value: f64) {
        let hash = |hash, suspect: &Suspect| FixedState::default().hash_one((hash, row.cell(suspect.column)));
        let key = (source, self.suspects.iter().fold(0, hash));
        let (span, last, follows) = self.groups.entry(key).or_insert((Span::EMPTY, f64::NAN, 0));
        if span.is_empty() && !self.has_names {
            self.has_names = self.suspects.iter().any(|suspect| !headings::is_state(row.cell(suspect.column)));
        }
        if let Some(((_, before), _)) = self.previous {
            self.turns += u64::from(std::mem::replace(follows, before) == before && before != key.1);
        }
        self.within += u64::from(span.add(time));
        let own_step = (value - std::mem::replace(last, value)).abs();
        if let Some((previous_key, previous)) = self.previous.replace((key, value))
            && previous_key.0 == source
            && (own_step + previous).is_finite()
        {
            self.returns += u64::from(previous_key != key);
            self.steps += (value - previous).abs();
            self.steps_in_groups += own_step;
        }
        self.rows += 1;
        self.is_full = self.groups.len() > if self.all(Suspect::is_label) { MAX_LABELS } else { MAX_NUMERIC_LABELS };
    }

    fn all(&self, test: impl Fn(&Suspect) -> bool) -> bool {
        self.suspects.iter().all(test)
    }

    /// Whether times come back often, and these columns explain it.
    fn puts_in_order(&self, totals: &Totals) -> bool {
        let groups = self.groups.len() as u64;
        // There are about as many sensors as rows of one time, while readings take many more values.
        let is_few =
            groups * 2 <= self.rows && groups * (totals.rows - totals.within) <= 4 * totals.rows * totals.sources;
        let is_likely = if self.all(Suspect::is_label) {
            groups < self.rows
        } else {
            is_few && (totals.has_conflicts || self.all(|suspect| suspect.is_hinted))
        };
        // A row or two out of order are no sign, unless values clash.
        let is_sign = totals.has_conflicts || (totals.within > 1 && self.all(|suspect| !suspect.is_named_as_state));
        !self.is_full && is_sign && is_likely && totals.within * 5 >= totals.rows && self.within * 10 <= totals.within
    }

    fn is_telling(&self, totals: &Totals) -> bool {
        let groups = self.groups.len() as u64;
        let varies = groups > totals.sources;
        // A row number has the heading of an id too, but never comes again, or only where two files were joined.
        let recurs = groups * 2 <= self.rows
            || (groups < self.rows && groups <= 16)
            || totals.within * 5 >= totals.rows && self.all(|suspect| suspect.is_text);
        let is_named = recurs && self.all(|suspect| suspect.is_named_as_id && !suspect.is_hinted);
        let is_hinted = self.all(|suspect| suspect.is_hinted)
            && (self.takes_turns() || (3..=FEW_LABELS).contains(&groups) && self.jumps());
        let is_of_names = self.has_names && self.all(|suspect| suspect.is_text && !suspect.is_named_as_state);
        let parts_neighbours = totals.has_conflicts && self.all(|suspect| suspect.tells_neighbours_apart);
        varies && (is_named || is_hinted || parts_neighbours || is_of_names && self.jumps())
    }

    /// Whether the values jump when the cells change, and they do so on most rows.
    fn jumps(&self) -> bool {
        self.groups.len() as u64 * 2 <= self.rows
            && self.returns * 2 >= self.rows.max(6)
            && self.steps > 4.0 * self.steps_in_groups
            && self.steps_in_groups > 0.0
    }

    fn takes_turns(&self) -> bool {
        let groups = self.groups.len() as u64;
        groups * 3 <= self.rows && self.turns * 10 >= (self.rows - groups).saturating_sub(1).max(3) * 8
    }

    fn is_doubtful(&self, totals: &Totals) -> bool {
        let groups = self.groups.len() as u64;
        let is_few = groups <= FEW_LABELS * totals.sources && groups * 2 <= self.rows;
        let is_text = self.all(|suspect| suspect.is_text && !suspect.is_named_as_state);
        let changes_often =
            self.takes_turns() || self.jumps() || self.has_names && is_few && self.returns * 2 >= self.rows.max(6);
        !self.is_full
            && groups > totals.sources
            && (is_few && self.all(|suspect| suspect.is_hinted) || is_text && changes_often)
    }

    /// Its columns, and the flags that separate by them.
    fn advice(&self, layout: &Layout) -> (String, String) {
        let own = || self.suspects.iter().map(|suspect| suspect.column);
        let columns = layout.key_columns.iter().copied().chain(own());
        (
            Vec::from_iter(own().map(|column| layout.describe(column))).join(" and "),
            Vec::from_iter(columns.map(|column| format!("--stream-column {}", column + 1))).join(" "),
        )
    }
}

pub struct KeyWatch {
    /// One for each suspect, and a last one for all labels together if there are several.
    groupings: Vec<Grouping>,
}

impl KeyWatch {
    pub fn new(suspects: &[Suspect], with_numbers: bool) -> Self {
        let labels = Vec::from_iter(suspects.iter().filter(|suspect| suspect.is_label()).cloned());
        let each = suspects
            .iter()
            .filter(|suspect| with_numbers || suspect.is_label() || suspect.is_hinted)
            .map(|suspect| vec![suspect.clone()]);
        Self { groupings: each.chain((labels.len() > 1).then_some(labels)).map(Grouping::new).collect() }
    }

    pub fn is_idle(&self) -> bool {
        self.groupings.is_empty()
    }

    /// `value` is the row's first number, or NaN.
    pub fn add(&mut self, row: &Row, source: usize, time: Time, value: f64) {
        let open = self.groupings.iter_mut().filter(|grouping| !grouping.is_full);
        open.for_each(|grouping| grouping.add(row, source, time, value));
    }

    /// Fails if the rows are of several sensors, and returns a warning if they may be.
    pub fn check(&self, totals: &Totals, layout: &Layout) -> Result<Option<String>> {
        let ordering = self.groupings.iter().find(|grouping| grouping.puts_in_order(totals));
        let telling = self.groupings.iter().find(|grouping| grouping.is_telling(totals));
        // In a file without any order, only the repeats are left to go by.
        let last_resort = self.groupings.iter().find(|grouping| {
            let groups = grouping.groups.len() as u64;
            totals.has_conflicts
                && grouping.within * 2 >= totals.rows
                && grouping.all(|suspect| suspect.is_text)
                && groups > totals.sources
                && groups * 10 <= totals.rows
                && totals.within * 10 >= totals.rows * 9
        });
        let Some((names, flags)) = ordering.or(telling).or(last_resort).map(|grouping| grouping.advice(layout)) else {
            let doubtful = self.groupings.iter().find(|grouping| grouping.is_doubtful(totals));
            return Ok(doubtful.map(|grouping| grouping.advice(layout)).map(|(names, flags)| {
                format!(
                    "warning: the rows are stored as those of one sensor; if they are of several, told apart by \
                     {names}, give {flags}"
                )
            }));
        };
        let or_time = if totals.lacks_clock { ", --time-column for each part if it is a part of the time" } else { "" };
        Err(Error::invalid(format!(
            "the rows seem to be of several sensors, told apart by {names}; give {flags} to separate them{or_time}, or \
             --merge to store them together"
        )))
    }
}
