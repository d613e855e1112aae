//! InfluxDB's annotated CSV: tables of a Flux query, each with `#group`, `#datatype` and `#default` above its header.
//!
//! Streams get the names that the same points have when they come as line protocol.

use super::rewrite::rewrite;
use super::{CellType, Dialect, Head, Role, Row, Table, is_comment};
use crate::model::{Error, Result, Series, ValueType};
use crate::transfer::import::unpack::Allowance;

/// The columns that a query adds.
const OF_THE_QUERY: [&str; 5] = ["", "result", "table", "_start", "_stop"];

pub(super) fn tables(head: &Head) -> Option<Result<Vec<Table>>> {
    head.find(is_header).map(|_| read(head))
}

fn is_header(row: &Row) -> bool {
    row.position("_time").is_some() && row.position("table").is_some()
}

#[derive(Default)]
struct Annotations {
    group: Row,
    datatype: Row,
    default: Row,
}

/// The columns that say which series a row is of.
struct Keys {
    measurement: Option<usize>,
    field: Option<usize>,
    /// In the order of their names.
    tags: Vec<(String, usize)>,
    /// Whether the values are in `_value`, and not in a column for each field.
    has_one_value: bool,
    width: usize,
    default: Row,
}

fn read(head: &Head) -> Result<Vec<Table>> {
    let options = head.options;
    let is_named_by_flags = options.stream.is_some() || !options.stream_column.is_empty();
    let database = options.database.clone().or(head.input.stem()).or(is_named_by_flags.then(String::new));
    let database = database.ok_or_else(|| Error::invalid("a pipe has no name; give --database"))?;
    let (mut first_name, mut has_several_series) = (None::<String>, false);
    let mut tables = rewrite(head.input, head.delimiter, &mut Allowance::new(head.input.len(), options), |out| {
        let (mut annotations, mut keys) = (Annotations::default(), None::<Keys>);
        head.for_each_row(|row| {
            match (row.cell(0).to_ascii_lowercase().as_str(), &keys) {
                ("#group", _) => annotations.group = row.clone(),
                ("#datatype", _) => annotations.datatype = row.clone(),
                ("#default", _) => annotations.default = row.clone(),
                _ if is_comment(row) => {}
                _ if is_header(row) => {
                    let (dialect, found) = dialect(row, std::mem::take(&mut annotations));
                    keys = Some(found);
                    out.begin(row.line, dialect)?;
                }
                _ if annotations.datatype.width() > 0 => {
                    return Err(Error::invalid(format!("the table at line {} has no column _time", row.line)));
                }
                (_, Some(keys)) => {
                    let cell = |column| {
                        Some(row.cell(column)).filter(|cell| !cell.is_empty()).unwrap_or(keys.default.cell(column))
                    };
                    let name = keys.name(&database, cell);
                    has_several_series |= *first_name.get_or_insert_with(|| name.clone()) != name;
                    // The first column is empty, except that it has the marks of the annotations.
                    let cells = (0..keys.width).map(|column| if column == 0 { row.cell(0) } else { cell(column) });
                    out.row(row.line, cells.chain([name.as_str()]).chain(row.cells.iter().skip(keys.width)))?;
                }
                (_, None) => {}
            }
            Ok(())
        })
    })?;
    // A file of one series is named as any other file is.
    if is_named_by_flags || !(has_several_series || options.database.is_some()) {
        for Table { dialect, .. } in &mut tables {
            (dialect.key_columns, dialect.is_one_value) = (Vec::new(), false);
        }
    }
    Ok(tables)
}

impl Keys {
    /// Of a table with a column for each field, it is the name without its last part.
    fn name<'a>(&'a self, database: &'a str, cell: impl Fn(usize) -> &'a str) -> String {
        let tags = self.tags.iter().map(|(key, column)| (key.as_str().into(), cell(*column).into()));
        let series = Series {
            database: database.into(),
            measurement: self.measurement.map_or("query", &cell).into(),
            tags: tags.filter(|(_, value): &(_, std::borrow::Cow<str>)| !value.is_empty()).collect(),
            field: self.field.map_or(if self.has_one_value { "value" } else { "" }, &cell).into(),
        };
        series.to_string().trim_end_matches('/').to_owned()
    }
}

/// The table has one more column than `header`, with the name of each row's series.
fn dialect(header: &Row, Annotations { group, datatype, default }: Annotations) -> (Dialect, Keys) {
    let (width, value) = (header.width(), header.position("_value"));
    let [measurement, field] = ["_measurement", "_field"].map(|name| header.position(name));
    let mut keys = Keys { measurement, field, tags: Vec::new(), has_one_value: value.is_some(), width, default };
    let mut dialect = Dialect { name: "InfluxDB annotated CSV", names_columns: true, ..Dialect::default() };
    let mut names = Vec::from_iter(header.cells.iter().take(width).chain(["series"]).map(String::from));
    for (column, name) in names.iter_mut().enumerate() {
        let kind = datatype.cell(column).to_ascii_lowercase();
        let is_measured =
            ["double", "long", "unsignedlong", "boolean", "datetime"].iter().any(|known| kind.starts_with(known));
        let is_tag = group.cell(column).eq_ignore_ascii_case("true")
            || (value.is_some_and(|value| value != column) && !is_measured);
        let role = if column == width || OF_THE_QUERY.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            Role::Ignored
        } else if name.eq_ignore_ascii_case("_time") {
            dialect.time_columns.push(column);
            continue;
        } else if [measurement, field].contains(&Some(column)) {
            Role::Label
        } else if is_tag {
            keys.tags.push((name.clone(), column));
            Role::Label
        } else if kind.starts_with("datetime") {
            Role::Ignored
        } else {
            let plain = std::mem::take(name);
            Series::push_part(name, &plain);
            if kind.is_empty() && value.is_none() { Role::Unknown } else { Role::Values }
        };
        let types = [
            ("long", ValueType::I64),
            ("unsignedlong", ValueType::U64),
            ("boolean", ValueType::Bool),
            ("string", ValueType::Text),
        ];
        let value_type = types.into_iter().find(|(name, _)| *name == kind && role == Role::Values);
        let field = dialect.field_mut(column);
        (field.role, field.cell_type) = (role, value_type.map(|(_, value_type)| CellType::Value(value_type)));
    }
    keys.tags.sort();
    dialect.is_one_value =
        value.is_some() && dialect.fields.values().filter(|field| field.role == Role::Values).count() == 1;
    (dialect.header, dialect.key_columns) = (Some(Row::new(0, names)), vec![width]);
    (dialect, keys)
}
