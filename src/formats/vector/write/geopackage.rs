//! Writes a GeoPackage 1.3 with one layer.

use std::io;
use std::path::{Path, PathBuf};

use chrono::{Datelike, NaiveTime};
use geo_types::Geometry;
use rusqlite::{Connection, ErrorCode, OpenFlags, params};

use super::super::fields::with_unique_names;
use super::super::geometry::Kind;
use super::super::geopackage::{literal_path, quoted, sql_value};
use super::super::moment::Moment;
use super::shape::Summary;
use super::{FeatureWriter, LayerSchema, RecordedCrs, values};
use crate::crs;
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{Error, Result};
use crate::model::source::Feature;

/// For a CRS that has no EPSG code.
const CUSTOM_SRS_ID: i32 = 100_000;
/// GDAL reads this row, and not the standard's -1, as no CRS at all.
const NO_SRS_ID: i32 = 99_999;

// No journal: the caller writes to a temporary file, and discards it on failure.
const SETUP: &str = "
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA application_id = 0x47504B47;
    PRAGMA user_version = 10300;
    BEGIN;
    CREATE TABLE gpkg_spatial_ref_sys (
        srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
        organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
    CREATE TABLE gpkg_contents (
        table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
        description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
        min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
        srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
    CREATE TABLE gpkg_geometry_columns (
        table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
        geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
        z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
    INSERT INTO gpkg_spatial_ref_sys VALUES
        ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', NULL),
        ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', NULL);";

pub(super) struct GeoPackageWriter {
    database: Connection,
    path: PathBuf,
    table: String,
    key_column: String,
    geometry_column: String,
    fields: Vec<Field>,
    srs_id: i32,
    insert: String,
    summary: Summary,
}

impl GeoPackageWriter {
    pub fn create(path: &Path, schema: &LayerSchema) -> Result<Self> {
        let crs = RecordedCrs::of(schema, path)?;
        // The user's fields come first, so that they keep their names and the key or geometry gives way.
        let named = schema.fields.iter().map(|field| Field::new(field.name.replace('\0', " "), field.field_type));
        let own = [Field::new("fid", FieldType::Int), Field::new("geom", FieldType::Bytes)];
        let mut fields = with_unique_names(named.chain(own).collect(), str::to_ascii_lowercase);
        let own = fields.split_off(schema.fields.len());
        let table = table_name(&schema.name);
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let writer = Self {
            database: Connection::open_with_flags(literal_path(path), flags).map_err(|cause| failure(path, cause))?,
            path: path.into(),
            insert: format!("INSERT INTO {} VALUES (NULL, ?{})", quoted(&table), ", ?".repeat(fields.len())),
            table,
            key_column: own[0].name.clone(),
            geometry_column: own[1].name.clone(),
            fields,
            srs_id: crs.as_ref().map_or(NO_SRS_ID, |crs| crs.epsg.unwrap_or(CUSTOM_SRS_ID)),
            summary: Summary::default(),
        };
        writer.begin(crs).map_err(|cause| failure(path, cause))?;
        Ok(writer)
    }

    fn begin(&self, crs: Option<RecordedCrs>) -> rusqlite::Result<()> {
        self.database.execute_batch(SETUP)?;
        let add_srs = |name: &str, id: i32, authority: &str, wkt: Option<&str>| {
            let sql = "INSERT OR IGNORE INTO gpkg_spatial_ref_sys VALUES (?1, ?2, ?3, ?2, ?4, NULL)";
            self.database.execute(sql, params![name, id, authority, wkt.unwrap_or("undefined")])
        };
        add_srs("WGS 84", 4326, "EPSG", crs::to_wkt(super::super::LON_LAT).as_deref())?;
        match crs {
            Some(RecordedCrs { epsg, wkt }) => {
                let name = wkt.as_ref().and_then(|wkt| wkt.split('"').nth(1)).unwrap_or("unnamed");
                add_srs(name, self.srs_id, if epsg.is_some() { "EPSG" } else { "NONE" }, wkt.as_deref())?
            }
            None => add_srs(
                "Undefined SRS",
                NO_SRS_ID,
                "GDAL",
                Some(
                    r#"LOCAL_CS["Undefined SRS",LOCAL_DATUM["unknown",32767],UNIT["unknown",0],AXIS["Easting",EAST],AXIS["Northing",NORTH]]"#,
                ),
            )?,
        };
        // SQLite would take text such as `2020` in a column of dates for a number.
        let dates_as_text = |field_type| if is_dated(field_type) { "TEXT" } else { sql_type(field_type) };
        self.database.execute_batch(&self.table_definition(dates_as_text))
    }

    fn geometry_type(&self) -> String {
        self.summary.kind().map_or("Geometry", Kind::name).to_uppercase()
    }

    fn table_definition(&self, sql_type: fn(FieldType) -> &'static str) -> String {
        let [table, key, geometry] = [&self.table, &self.key_column, &self.geometry_column].map(|name| quoted(name));
        let columns =
            self.fields.iter().map(|field| format!(", {} {}", quoted(&field.name), sql_type(field.field_type)));
        format!(
            "CREATE TABLE {table} ({key} INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {geometry} {}{})",
            self.geometry_type(),
            columns.collect::<String>()
        )
    }

    fn blob(&mut self, geometry: &Geometry) -> rusqlite::Result<Vec<u8>> {
        const LITTLE_ENDIAN: u8 = 1;
        const HAS_ENVELOPE: u8 = 2;
        const IS_EMPTY: u8 = 16;
        let mut blob = vec![b'G', b'P', 0, LITTLE_ENDIAN];
        blob.extend(self.srs_id.to_le_bytes());
        match self.summary.add(geometry) {
            None => blob[3] |= IS_EMPTY,
            Some(_) if matches!(geometry, Geometry::Point(_)) => {}
            Some([min_x, min_y, max_x, max_y]) => {
                blob[3] |= HAS_ENVELOPE;
                blob.extend([min_x, max_x, min_y, max_y].into_iter().flat_map(f64::to_le_bytes));
            }
        }
        wkb::writer::write_geometry(&mut blob, geometry, &Default::default())
            .map_err(|cause| rusqlite::Error::ToSqlConversionFailure(cause.into()))?;
        Ok(blob)
    }

    fn insert(&mut self, feature: &Feature) -> rusqlite::Result<()> {
        let blob = feature.geometry.as_ref().map(|geometry| self.blob(geometry)).transpose()?;
        let mut statement = self.database.prepare_cached(&self.insert)?;
        statement.raw_bind_parameter(1, blob)?;
        let mut undated = Vec::new();
        for (index, (value, field)) in values(feature, &self.fields).zip(&self.fields).enumerate() {
            if is_dated(field.field_type) && *value != Attribute::Null {
                if let Some(text) = standard_date(&value, field.field_type) {
                    statement.raw_bind_parameter(index + 2, text)?;
                    continue;
                }
                undated.push(index);
            }
            statement.raw_bind_parameter(index + 2, sql_value(&value))?;
        }
        for index in undated {
            self.fields[index].field_type = FieldType::Text;
        }
        statement.raw_execute().map(drop)
    }

    fn describe_layer(&self) -> rusqlite::Result<()> {
        let [min_x, min_y, max_x, max_y] = self.summary.bounds.map_or([None; 4], |bounds| bounds.map(Some));
        self.database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, max_y, srs_id)
             VALUES (?1, 'features', ?1, ?2, ?3, ?4, ?5, ?6)",
            params![self.table, min_x, min_y, max_x, max_y, self.srs_id],
        )?;
        self.database.execute(
            "INSERT INTO gpkg_geometry_columns VALUES (?, ?, ?, ?, 0, 0)",
            params![self.table, self.geometry_column, self.geometry_type(), self.srs_id],
        )?;
        // Only now is the geometry's type known, and whether all dates are dates. No stored byte depends on either.
        self.database.execute_batch("PRAGMA writable_schema = ON")?;
        self.database.execute(
            "UPDATE sqlite_schema SET sql = ? WHERE type = 'table' AND name = ?",
            params![self.table_definition(sql_type), self.table],
        )?;
        self.database.execute_batch("COMMIT")
    }
}

impl FeatureWriter for GeoPackageWriter {
    fn write(&mut self, feature: &Feature) -> Result<()> {
        self.insert(feature).map_err(|cause| failure(&self.path, cause))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.describe_layer().map_err(|cause| failure(&self.path, cause))?;
        self.database.close().map_err(|(_, cause)| failure(&self.path, cause))
    }
}

/// The layer's name, unless SQLite or the standard reserves it.
fn table_name(layer: &str) -> String {
    let reserved = ["gpkg", "sqlite_"].iter().any(|prefix| layer.to_ascii_lowercase().starts_with(prefix));
    let name = layer.replace('\0', " ");
    if reserved || name.is_empty() { format!("layer_{name}") } else { name }
}

fn is_dated(field_type: FieldType) -> bool {
    matches!(field_type, FieldType::Date | FieldType::DateTime)
}

/// The value in the one form that the standard allows for its type, if it can be put so.
fn standard_date(value: &Attribute, field_type: FieldType) -> Option<String> {
    let Attribute::Text(text) = value else { return None };
    let time = Moment::parse(text)?.date_time(None).filter(|time| (0..=9999).contains(&time.year()))?;
    match field_type {
        FieldType::Date => (time.time() == NaiveTime::MIN).then(|| time.date().to_string()),
        _ => Some(time.format("%Y-%m-%dT%H:%M:%S%.3fZ").to_string()),
    }
}

fn sql_type(field_type: FieldType) -> &'static str {
    match field_type {
        FieldType::Bool => "BOOLEAN",
        FieldType::Int => "INTEGER",
        FieldType::Float => "REAL",
        FieldType::Text | FieldType::Json => "TEXT",
        FieldType::Date => "DATE",
        FieldType::DateTime => "DATETIME",
        FieldType::Bytes => "BLOB",
    }
}

fn failure(path: &Path, cause: rusqlite::Error) -> Error {
    match cause {
        _ if cause.sqlite_error_code() == Some(ErrorCode::DiskFull) => {
            Error::io(path, io::ErrorKind::StorageFull.into())
        }
        rusqlite::Error::SqlInputError { msg, .. } => Error::input(path, msg, "write FlatGeobuf or GeoJSON instead"),
        cause => Error::io(path, io::Error::other(cause)),
    }
}
