//! One SQL condition on attributes, worked out by SQLite in a private table that holds a few rows at a time.

mod times;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rusqlite::Connection;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;

use self::times::DATE_FUNCTIONS;
pub(crate) use self::times::Evidence;
use super::vector::{DateOrder, quoted, sql_value};
use crate::model::attribute::{Attribute, Field, FieldType};

/// Room for a list of a hundred thousand codes.
const MAX_BYTES: usize = 1 << 20;
/// SQLite's own limit. A chain of `OR`s is as deep as it is long.
const MAX_DEPTH: i32 = 1000;
const MAX_VALUE_BYTES: i32 = 1 << 26;
/// Those that always give the same answer for the same row, and cannot make much from little.
const FUNCTIONS: [&str; 25] = [
    "abs",
    "char",
    "coalesce",
    "concat",
    "glob",
    "ifnull",
    "iif",
    "instr",
    "length",
    "like",
    "lower",
    "ltrim",
    "max",
    "min",
    "nullif",
    "replace",
    "round",
    "rtrim",
    "sign",
    "substr",
    "substring",
    "trim",
    "typeof",
    "unicode",
    "upper",
];
/// No name in a condition can have a line's end and a quote in it by chance.
const ROW: &str = "\"\n\"\"row\"";

pub(crate) enum Fault {
    UnknownField(String),
    /// Nothing shows whether this date has its day or its month first.
    DoubtfulDate(String),
    Invalid(String),
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        let cause = match error {
            rusqlite::Error::SqlInputError { msg, .. } | rusqlite::Error::SqliteFailure(_, Some(msg)) => msg,
            rusqlite::Error::MultipleStatement => return Self::not_one(),
            other => other.to_string(),
        };
        if let Some(name) = cause.strip_prefix("no such column: ") {
            let name = name.split_once(" - should this").map_or(name, |(name, _)| name);
            return Self::UnknownField(name.trim_matches('"').into());
        }
        if cause == "not authorized" || cause.starts_with("no such table") {
            return Self::not_one();
        }
        let cause = cause.replace(char::is_control, " ").replace("not authorized to use", "no such");
        Self::Invalid(cause[..cause.floor_char_boundary(200)].into())
    }
}

impl Fault {
    fn not_one() -> Self {
        Self::Invalid("it is more than a condition on one feature's fields".into())
    }
}

pub(crate) struct Condition {
    database: Connection,
    select: String,
    insert: String,
    fields: Vec<usize>,
    /// `fid` is named, and is no field.
    reads_fid: bool,
    calls_date_functions: bool,
    order: Option<DateOrder>,
}

/// What a compiled query turned out to use.
#[derive(Clone, Default)]
struct Uses {
    columns: BTreeSet<String>,
    date_functions: bool,
}

impl Condition {
    pub fn new(text: &str, fields: &[Field]) -> Result<Self, Fault> {
        if text.len() > MAX_BYTES {
            return Err(Fault::Invalid(format!("it is longer than the limit of {MAX_BYTES} bytes")));
        }
        if text.trim().is_empty() || text.contains('\0') {
            return Err(Fault::Invalid("it is empty, or holds a null character".into()));
        }
        let mut database = Connection::open_in_memory()?;
        database.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        database.set_limit(Limit::SQLITE_LIMIT_EXPR_DEPTH, MAX_DEPTH)?;
        database.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)?;
        times::define_collation(&database, None)?;

        let candidates = mentioned(text, fields)?;
        let has_fid_field = candidates.iter().any(|&field| fields[field].name.eq_ignore_ascii_case("fid"));
        let mut columns = vec![format!("{ROW} INTEGER PRIMARY KEY")];
        columns.extend(
            candidates.iter().map(|&field| format!("{} {}", quoted(&fields[field].name), column_type(&fields[field]))),
        );
        columns.extend((!has_fid_field).then(|| "fid INTEGER".into()));
        database.execute_batch(&format!("CREATE TABLE features ({}) WITHOUT ROWID", columns.join(", ")))?;

        // Text that is valid both with and without brackets round it is one expression.
        let select = format!("SELECT {ROW} FROM features WHERE (\n{}\n)", times::with_collated_literals(text));
        uses_of(&mut database, &format!("SELECT {ROW} FROM features WHERE\n{text}"))?;
        let Uses { columns: read, date_functions } = uses_of(&mut database, &select)?;

        let used: Vec<usize> = candidates.into_iter().filter(|&field| read.contains(&fields[field].name)).collect();
        let reads_fid = !has_fid_field && read.contains("fid");
        let mut names = vec![ROW.to_owned()];
        names.extend(used.iter().map(|&field| quoted(&fields[field].name)));
        names.extend(reads_fid.then(|| "fid".into()));
        let insert =
            format!("INSERT INTO features ({}) VALUES ({})", names.join(", "), vec!["?"; names.len()].join(", "));
        Ok(Self {
            database,
            select,
            insert,
            fields: used,
            reads_fid,
            calls_date_functions: date_functions,
            order: None,
        })
    }

    /// Settles the order of day and month: by the `evidence` of the fields, or else by the condition's own dates.
    pub fn settle_dates(&mut self, mut evidence: Evidence) -> Result<(), Fault> {
        for (_, text) in times::time_literals(&self.select) {
            evidence.note(text);
        }
        self.order = evidence.order(self.calls_date_functions)?;
        Ok(times::define_collation(&self.database, self.order)?)
    }

    /// The fields that it reads.
    pub fn fields(&self) -> &[usize] {
        &self.fields
    }

    /// Calls `pass` with each of `fids` that meets the condition. `values` has a row of [`Self::fields`] for each.
    pub fn test(&self, fids: Range<u32>, values: &[Attribute], mut pass: impl FnMut(u32)) -> Result<(), Fault> {
        self.database.execute_batch("BEGIN; DELETE FROM features")?;
        let mut insert = self.database.prepare_cached(&self.insert)?;
        let mut values = values.iter();
        for fid in fids {
            insert.raw_bind_parameter(1, fid)?;
            for (column, value) in values.by_ref().take(self.fields.len()).enumerate() {
                match value {
                    Attribute::Text(text)
                        if self.calls_date_functions
                            && let Some(time) = times::for_date_functions(text, self.order) =>
                    {
                        insert.raw_bind_parameter(column + 2, time)?
                    }
                    _ => insert.raw_bind_parameter(column + 2, sql_value(value))?,
                }
            }
            if self.reads_fid {
                insert.raw_bind_parameter(self.fields.len() + 2, fid)?;
            }
            insert.raw_execute()?;
        }
        let mut select = self.database.prepare_cached(&self.select)?;
        let mut passing = select.raw_query();
        while let Some(row) = passing.next()? {
            pass(row.get(0)?);
        }
        Ok(self.database.execute_batch("COMMIT")?)
    }
}

/// The fields whose names may stand in the text, since a layer can have more than a table can.
///
/// SQL ignores letter case, so of names that differ only in it, the one that is spelled exactly is taken.
fn mentioned(text: &str, fields: &[Field]) -> Result<Vec<usize>, Fault> {
    let lower = text.to_ascii_lowercase();
    let is_in = |text: &str, name: &str| text.contains(name) || text.contains(&name.replace('"', "\"\""));
    let mut found: Vec<usize> = Vec::new();
    for (index, Field { name, .. }) in fields.iter().enumerate() {
        if name.is_empty() || !is_in(&lower, &name.to_ascii_lowercase()) {
            continue;
        }
        match found.iter_mut().find(|known| fields[**known].name.eq_ignore_ascii_case(name)) {
            None => found.push(index),
            Some(_) if !is_in(text, name) => {}
            Some(twin) if !is_in(text, &fields[*twin].name) => *twin = index,
            Some(twin) if fields[*twin].name == *name => {}
            Some(twin) => {
                return Err(Fault::Invalid(format!(
                    "SQL cannot tell the fields {:?} and {name:?} apart",
                    fields[*twin].name
                )));
            }
        }
    }
    Ok(found)
}

/// With it, `code = 5` finds the text `5`, and `size = '5'` the number.
fn column_type(field: &Field) -> String {
    match field.field_type {
        FieldType::Bool | FieldType::Int => "INTEGER".into(),
        FieldType::Float => "REAL".into(),
        FieldType::Bytes => "BLOB".into(),
        // CSV and GeoJSON have no type for dates, so any text may be one.
        _ => format!("TEXT{}", times::COLLATE),
    }
}

/// Compiles a query that may do nothing but read columns and call [`FUNCTIONS`] and [`DATE_FUNCTIONS`].
fn uses_of(database: &mut Connection, query: &str) -> Result<Uses, Fault> {
    let uses = Arc::new(Mutex::new(Uses::default()));
    let noted = uses.clone();
    let mut selects = 0;
    database.authorizer(Some(move |context: AuthContext| {
        let is_allowed = match context.action {
            AuthAction::Select => {
                selects += 1;
                selects == 1
            }
            AuthAction::Read { table_name: "features", column_name } => {
                noted.lock().map(|mut uses| uses.columns.insert(column_name.to_owned())).is_ok()
            }
            AuthAction::Function { function_name } if DATE_FUNCTIONS.contains(&function_name) => {
                noted.lock().map(|mut uses| uses.date_functions = true).is_ok()
            }
            AuthAction::Function { function_name } => FUNCTIONS.contains(&function_name),
            _ => false,
        };
        if is_allowed { Authorization::Allow } else { Authorization::Deny }
    }))?;
    if database.prepare(query)?.parameter_count() > 0 {
        return Err(Fault::Invalid("it has a parameter; put names with such marks in double quotes".into()));
    }
    database.authorizer(None::<fn(AuthContext) -> Authorization>)?;
    Ok(uses.lock().map(|uses| uses.clone()).unwrap_or_default())
}
