//! GeoPackage feature tables and views.

use std::io::Read;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};

use super::fields::{GrowingField, key_name, with_unique_names};
use super::geometry::Parsed;
use super::{Input, code_or_definition, geometry_from_wkb};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::{Feature, FeatureSource};

/// A view is a program, which need not end. It gets this many SQLite steps, and more for each byte of the file.
const FREE_STEPS: u64 = 10_000_000;
const STEPS_PER_BYTE: u64 = 100;
const STEPS_PER_CHECK: i32 = 10_000;

pub(super) struct GeoPackage {
    database: Connection,
    input: Input,
    crs: Option<String>,
    /// Selects the geometry, then the fields.
    query: String,
    fields: Vec<GrowingField>,
}

struct Layer {
    table: String,
    geometry_column: String,
    srs_id: i64,
}

impl GeoPackage {
    pub fn open(input: Input) -> Result<Self> {
        let database = connect(&input)?;
        let failed = |cause| failure(&input, cause);
        let layers = layers(&database).map_err(failed)?;
        if layers.is_empty() {
            if is_spatialite(&database).map_err(failed)? {
                return Err(super::foreign::refusal(&input, "SpatiaLite"));
            }
            let remedy = "give a GeoPackage with a layer of points, lines or polygons";
            return Err(input.refuse("the database has no table with geometry", remedy));
        }
        let layer = &layers[input.choose_layer(&layers.iter().map(|layer| &*layer.table).collect::<Vec<_>>())?];
        let crs = crs(&database, layer.srs_id).map_err(failed)?;
        let (query, fields) = query(&database, layer).map_err(failed)?;
        Ok(Self { database, input, crs, query, fields })
    }
}

impl FeatureSource for GeoPackage {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let failed = |cause| failure(&self.input, cause);
        let mut statement = self.database.prepare(&self.query).map_err(failed)?;
        let mut rows = statement.raw_query();
        let mut fid = 0;
        while let Some(row) = rows.next().map_err(failed)? {
            let geometry = match row.get_ref(0).map_err(failed)? {
                ValueRef::Null | ValueRef::Blob([]) => Ok(None),
                ValueRef::Blob(blob) => geometry(blob),
                _ => Err("its geometry is not a blob".into()),
            };
            let geometry = geometry.map_err(|cause| self.input.bad_feature(fid, cause))?;
            let mut attributes = Vec::with_capacity(self.fields.len());
            for (index, field) in self.fields.iter_mut().enumerate() {
                attributes.push(attribute(row.get_ref(index + 1).map_err(failed)?, field));
            }
            sink(Feature { geometry, attributes })?;
            fid += 1;
        }
        Ok(with_unique_names(self.fields.iter().map(GrowingField::grown).collect(), str::to_owned))
    }
}

/// An SQL identifier.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn sql_value(value: &Attribute) -> ValueRef<'_> {
    match value {
        Attribute::Null => ValueRef::Null,
        Attribute::Bool(flag) => ValueRef::Integer((*flag).into()),
        Attribute::Int(number) => ValueRef::Integer(*number),
        Attribute::Float(number) => ValueRef::Real(*number),
        Attribute::Text(text) => ValueRef::Text(text.as_bytes()),
        Attribute::Bytes(bytes) => ValueRef::Blob(bytes),
    }
}

/// The path in a form that SQLite cannot take for a URI or for `:memory:`.
pub(super) fn literal_path(path: &Path) -> PathBuf {
    Path::new(".").join(path)
}

/// `false` for what is no GeoPackage.
pub(crate) fn has_several_layers(path: &Path) -> bool {
    let count = |database: Connection| {
        database.query_row("SELECT count(*) FROM (SELECT 1 FROM gpkg_contents LIMIT 2)", [], |row| row.get(0))
    };
    path.is_file()
        && Connection::open_with_flags(literal_path(path), OpenFlags::SQLITE_OPEN_READ_ONLY).and_then(count) == Ok(2)
}

fn connect(input: &Input) -> Result<Connection> {
    let mut file = input.open()?;
    let mut header = [0; 20];
    file.read_exact(&mut header).at(&input.name)?;
    let mut log = input.path.clone().into_os_string();
    log.push("-wal");
    let log_bytes = Path::new(&log).metadata().map_or(0, |log| log.len());
    let bytes = file.metadata().at(&input.name)?.len() + log_bytes;
    let mut checks_left = FREE_STEPS.saturating_add(bytes.saturating_mul(STEPS_PER_BYTE)) / STEPS_PER_CHECK as u64;
    let monitor = input.monitor.clone();
    let must_stop = move || {
        checks_left = checks_left.saturating_sub(1);
        checks_left == 0 || monitor.check().is_err()
    };
    // One thread at a time has the connection, and a lock for each value read is much of the cost.
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    // Reading in write-ahead mode makes files beside the database, which a read-only folder forbids.
    let opened = if header[18] == 2 && log_bytes == 0 {
        let absolute = std::path::absolute(&input.path).at(&input.name)?;
        let escaped: String =
            absolute.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
        Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags | OpenFlags::SQLITE_OPEN_URI)
    } else {
        Connection::open_with_flags(literal_path(&input.path), flags)
    };
    let guarded = opened.and_then(|mut database| {
        database.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        database.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        database.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        // No honest value is longer than the file, though a generated one could be.
        database.set_limit(
            rusqlite::limits::Limit::SQLITE_LIMIT_LENGTH,
            (bytes + (1 << 20)).try_into().unwrap_or(i32::MAX),
        )?;
        database.progress_handler(STEPS_PER_CHECK, Some(must_stop))?;
        Ok(database)
    });
    guarded.map_err(|cause| failure(input, cause))
}

fn failure(input: &Input, cause: rusqlite::Error) -> Error {
    match (input.monitor.check(), cause.sqlite_error_code()) {
        (Err(cancelled), _) => cancelled,
        (_, Some(ErrorCode::OperationInterrupted)) => {
            input.refuse("the layer is a view that passes the limit on work", "export it as a table")
        }
        (_, Some(ErrorCode::DatabaseBusy)) => {
            input.refuse("the GeoPackage is locked", "close the program that writes it")
        }
        _ => input.unreadable("the GeoPackage", cause),
    }
}

fn is_spatialite(database: &Connection) -> rusqlite::Result<bool> {
    database.prepare("SELECT 1 FROM sqlite_schema WHERE lower(name) = 'geometry_columns'")?.exists([])
}

fn layers(database: &Connection) -> rusqlite::Result<Vec<Layer>> {
    let is_registry = "SELECT 1 FROM sqlite_schema WHERE lower(name) = 'gpkg_geometry_columns' AND type = 'table'";
    if !database.prepare(is_registry)?.exists([])? {
        return Ok(Vec::new());
    }
    // GDAL adds `ogr_empty_table` to a file that would have no layer.
    let listed =
        "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns WHERE table_name != 'ogr_empty_table'";
    let mut statement = database.prepare(listed)?;
    let layer =
        |row: &rusqlite::Row| Ok(Layer { table: row.get(0)?, geometry_column: row.get(1)?, srs_id: row.get(2)? });
    statement.query_map([], layer)?.collect()
}

fn crs(database: &Connection, srs_id: i64) -> rusqlite::Result<Option<String>> {
    let found = database.query_row("SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?", [srs_id], |row| {
        let text = |column: &str| row.get::<_, String>(column).ok();
        // GDAL gives its placeholders any id, and names them all alike.
        let is_placeholder = text("srs_name").is_some_and(|name| name.to_ascii_lowercase().starts_with("undefined "));
        let is_local = text("definition").is_some_and(|wkt| wkt.starts_with("LOCAL_CS") || wkt.starts_with("ENGCRS"));
        let has_authority = text("organization").is_some_and(|name| ["EPSG", "ESRI"].contains(&&*name.to_uppercase()));
        if srs_id <= 0 || ((is_placeholder || is_local) && !has_authority) {
            return Ok(None);
        }
        let authority = text("organization").map(|name| name.to_uppercase()).filter(|name| name != "NONE");
        let code = authority.zip(row.get::<_, i64>("organization_coordsys_id").ok());
        let definition = code_or_definition(None, text("definition").as_deref()).or_else(|| text("definition_12_063"));
        Ok(code_or_definition(code.map(|(authority, code)| format!("{authority}:{code}")), definition.as_deref()))
    });
    Ok(found.optional()?.flatten())
}

fn query(database: &Connection, layer: &Layer) -> rusqlite::Result<(String, Vec<GrowingField>)> {
    let mut statement = database.prepare("SELECT name, upper(type), pk FROM pragma_table_xinfo(?)")?;
    let columns = statement.query_map([&layer.table], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
    let columns: Vec<(String, String, bool)> = columns.collect::<rusqlite::Result<_>>()?;
    let has_one_key = columns.iter().filter(|(_, _, is_key)| *is_key).count() == 1;
    let mut selected = quoted(&layer.geometry_column);
    let mut fields = Vec::new();
    let mut key = None;
    for (name, declared, is_key) in columns {
        if is_key && has_one_key && declared == "INTEGER" {
            key = Some(name);
        } else if !name.eq_ignore_ascii_case(&layer.geometry_column) {
            selected = format!("{selected}, {}", quoted(&name));
            fields.push(GrowingField::new(name, Some(field_type(&declared))));
        }
    }
    let table = quoted(&layer.table);
    let Some(key) = key else { return Ok((format!("SELECT {selected} FROM {table}"), fields)) };
    fields.push(GrowingField::new(key_name(&key), Some(FieldType::Int)));
    Ok((format!("SELECT {selected}, {0} FROM {table} ORDER BY {0}", quoted(&key)), fields))
}

fn field_type(declared: &str) -> FieldType {
    match declared.split('(').next().unwrap_or_default().trim() {
        "BOOLEAN" => FieldType::Bool,
        "FLOAT" | "DOUBLE" | "REAL" | "NUMERIC" | "DECIMAL" => FieldType::Float,
        "DATE" => FieldType::Date,
        "DATETIME" => FieldType::DateTime,
        "BLOB" => FieldType::Bytes,
        // A view's computed column has no type, and widens from the narrowest.
        name if name.is_empty() || name.contains("INT") => FieldType::Int,
        _ => FieldType::Text,
    }
}

/// SQLite lets any column hold any value, so a value may widen its field.
fn attribute(value: ValueRef, field: &mut GrowingField) -> Attribute {
    let field_type = field.field_type.unwrap_or(FieldType::Text);
    let (attribute, found) = match value {
        ValueRef::Null => return Attribute::Null,
        ValueRef::Integer(number) if field_type == FieldType::Bool => return Attribute::Bool(number != 0),
        ValueRef::Blob(bytes) if field_type == FieldType::Bytes => return Attribute::Bytes(bytes.into()),
        ValueRef::Integer(number) => (Attribute::Int(number), FieldType::Int),
        ValueRef::Real(number) => (Attribute::Float(number), FieldType::Float),
        ValueRef::Blob(bytes) => {
            let text = std::str::from_utf8(bytes).map_or_else(|_| super::fields::hex(bytes), String::from);
            (Attribute::Text(text), FieldType::Text)
        }
        ValueRef::Text(bytes) => {
            let is_date = matches!(field_type, FieldType::Date | FieldType::DateTime);
            (Attribute::Text(String::from_utf8_lossy(bytes).into()), if is_date { field_type } else { FieldType::Text })
        }
    };
    field.admit(&attribute, found);
    attribute
}

fn geometry(blob: &[u8]) -> Parsed {
    let [b'G', b'P', _, flags, ..] = blob else { return Err("its geometry has no GeoPackage header".into()) };
    let envelope_bytes = [0, 32, 48, 48, 64].get(usize::from(flags >> 1 & 7));
    geometry_from_wkb(envelope_bytes.and_then(|bytes| blob.get(8 + bytes..)).ok_or("its geometry's header is damaged")?)
}
