//! The history that Home Assistant offers for download: a row for each change of any entity's state.

use super::{Dialect, Field, Head, Role};

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let (header, _) = head.find(|row| row.position("entity_id").is_some())?;
    let [entity, state] = [header.position("entity_id")?, header.position("state")?];
    let time = header.position("last_changed").or(header.position("last_updated"))?;
    let mut dialect = Dialect { time_columns: vec![time], ..Dialect::below("Home Assistant", head, header, header) };
    // With --stream the file is meant to be of one entity, and is refused if it has more.
    dialect.key_columns.extend(head.options.stream.is_none().then_some(entity));
    dialect.field_mut(entity).role = Role::Label;
    let missing = ["unavailable", "unknown"].map(String::from).into();
    *dialect.field_mut(state) = Field { role: Role::Values, missing, ..Field::default() };
    Some(dialect)
}
