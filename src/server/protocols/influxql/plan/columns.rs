//! The columns of a `SELECT`: expanding wildcards, and naming the results.

use std::collections::{BTreeMap, BTreeSet};

use super::Column;
use super::bind::{Binder, Schema};
use super::call::accepts;
use crate::model::{Error, Result};
use crate::server::protocols::influxql::context::Context;
use crate::server::protocols::influxql::scalar::{Kind, Text};
use crate::server::protocols::influxql::syntax::{Expr, Field, Role};

const MAX_COLUMNS: usize = 10_000;

/// The names that `fields` mention, or `None` if they have a wildcard.
pub fn mentioned(fields: &[Field]) -> Option<BTreeSet<&str>> {
    let (mut names, mut pending) = (BTreeSet::new(), Vec::from_iter(fields.iter().map(|field| &field.expr)));
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Wildcard(_) | Expr::Regex(_) => return None,
            Expr::Name(name, _) => drop(names.insert(name.as_str())),
            _ => pending.extend(expr.operands()),
        }
    }
    Some(names)
}

/// All but the time. `tags` are those that a wildcard stands for.
pub fn bind(context: &Context, binder: &mut Binder, fields: &[Field], tags: &[Text]) -> Result<Vec<Column>> {
    let (mut columns, mut aliased) = (Vec::new(), Vec::new());
    for field in fields.iter().filter(|field| !field.expr.is_time()) {
        for Field { expr, alias } in expand(context, &binder.schema, field, tags)? {
            let ((node, kind), own) = (binder.column(&expr)?, name_of(&expr));
            if own.is_none() {
                return Err(Error::invalid("field must contain at least one variable"));
            } else if columns.len() == MAX_COLUMNS {
                return Err(Error::invalid(format!("a statement may have {MAX_COLUMNS} columns")));
            }
            aliased.push(alias.is_some());
            columns.push(Column { name: alias.or(own).unwrap_or_default(), node, kind });
        }
    }
    make_unique(&mut columns, &aliased);
    Ok(columns)
}

fn expand(context: &Context, schema: &Schema, field: &Field, tags: &[Text]) -> Result<Vec<Field>> {
    let (mut operand, mut function) = (&field.expr, None);
    while let Expr::Call(name, arguments) = operand
        && let Some(first) = arguments.first()
    {
        (operand, function) = (first, Some(name));
    }
    let (role, regex) = match operand {
        Expr::Wildcard(Role::Tag) if function.is_some() => {
            return Err(Error::invalid("*::tag is not supported in a function"));
        }
        Expr::Wildcard(role) => (*role, None),
        Expr::Regex(regex) => (Role::Any, Some(regex)),
        _ => {
            let own = Field { expr: field.expr.clone(), alias: field.alias.clone() };
            return Ok([own].into_iter().chain(keys_of_top(&field.expr)).collect());
        }
    };
    let mut names = Vec::from_iter(schema.fields.iter().map(|(name, kind)| (name, *kind, Role::Field)));
    names.extend(tags.iter().map(|name| (&**name, Kind::Tag, Role::Tag)));
    names.sort_by_key(|(name, kind, _)| (*name, *kind));
    let (prefix, mut expanded) = (field.alias.clone().or_else(|| name_of(&field.expr)).unwrap_or_default(), Vec::new());
    for (name, kind, own_role) in names {
        context.work(1 + regex.map_or(0, |regex| regex.as_str().len()))?;
        let fits = match function {
            Some(function) => kind < Kind::Tag && accepts(function, kind),
            None => role == Role::Any || (role == Role::Tag) == (kind == Kind::Tag),
        };
        if fits && regex.is_none_or(|regex| regex.is_match(name)) {
            let expr = with_operand(&field.expr, Expr::Name(name.clone(), own_role));
            context.hold(prefix.len() + name.len() + bytes_of(&expr))?;
            expanded.push(Field { expr, alias: function.map(|_| format!("{prefix}_{name}")) });
        }
    }
    Ok(expanded)
}

fn bytes_of(expr: &Expr) -> usize {
    let name = if let Expr::Name(name, _) | Expr::Call(name, _) = expr { name.len() } else { 0 };
    size_of::<Expr>() + name + expr.operands().iter().map(bytes_of).sum::<usize>()
}

/// `top(field, key, 3)` also has a column for its key.
fn keys_of_top(expr: &Expr) -> impl Iterator<Item = Field> {
    let is_top = matches!(expr, Expr::Call(name, _) if name == "top" || name == "bottom");
    let keys = expr.operands().iter().skip(1).filter(move |key| is_top && matches!(key, Expr::Name(..)));
    keys.map(|key| Field { expr: key.clone(), alias: None })
}

/// Replaces the first argument of the innermost call.
fn with_operand(expr: &Expr, operand: Expr) -> Expr {
    match (expr, expr.operands().split_first()) {
        (Expr::Call(name, _), Some((first, rest))) => {
            Expr::Call(name.clone(), [with_operand(first, operand)].into_iter().chain(rest.iter().cloned()).collect())
        }
        _ => operand,
    }
}

/// `None` for a constant.
fn name_of(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Name(name, _) | Expr::Call(name, _) => Some(name.clone()),
        _ => expr.operands().iter().filter_map(name_of).reduce(|left, right| format!("{left}_{right}")),
    }
}

/// An alias stays as it is. Any other name that is taken gets a number.
fn make_unique(columns: &mut [Column], aliased: &[bool]) {
    let aliases = columns.iter().zip(aliased).filter(|(_, is_alias)| **is_alias);
    let mut next_numbers = BTreeMap::from_iter(aliases.map(|(column, _)| (column.name.clone(), 1)));
    for (column, _) in columns.iter_mut().zip(aliased).filter(|(_, is_alias)| !**is_alias) {
        if let Some(mut number) = next_numbers.get(&column.name).copied() {
            while next_numbers.contains_key(&format!("{}_{number}", column.name)) {
                number += 1;
            }
            next_numbers.insert(column.name.clone(), number + 1);
            column.name = format!("{}_{number}", column.name);
        }
        next_numbers.insert(column.name.clone(), 1);
    }
}
