//! FlatGeobuf, read in file order. The crate's own reader allocates whatever a length claims, so only its tables are used.

use std::fs::File;
use std::io::{BufReader, Read};

use flatbuffers::VerifierOptions;
use flatgeobuf::{self as fgb, ColumnType, packed_r_tree::PackedRTree};

use super::Input;
use super::fields::{check_field_count, unsigned};
use super::geometry::{Coords, Kind, Parsed, TIN_CODE, assemble, collection, little_endian_run, too_deep};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{AtPath, Result};
use crate::model::limits::MAX_NESTING;
use crate::model::source::{Feature, FeatureSource};

pub(super) const MAGIC: [u8; 8] = *b"fgb\x03fgb\0";

pub(super) struct FlatGeobuf {
    input: Input,
    tables: Tables,
    crs: Option<String>,
    /// Zero where the writer did not know it.
    count: u64,
    geometry_type: fgb::GeometryType,
    columns: Vec<ColumnType>,
    fields: Vec<Field>,
}

/// The file's run of size-prefixed tables.
struct Tables {
    file: BufReader<File>,
    remaining: u64,
    buffer: Vec<u8>,
}

impl Tables {
    fn skip(&mut self, bytes: u64, input: &Input) -> Result<()> {
        self.claim(bytes, input)?;
        self.file.seek_relative(bytes as i64).at(&input.name)
    }

    fn claim(&mut self, bytes: u64, input: &Input) -> Result<()> {
        self.remaining = self.remaining.checked_sub(bytes).ok_or_else(|| input.damaged("the file is cut short"))?;
        Ok(())
    }

    fn next(&mut self, input: &Input) -> Result<(&[u8], VerifierOptions)> {
        let mut prefix = [0; 4];
        self.claim(4, input)?;
        self.file.read_exact(&mut prefix).at(&input.name)?;
        let length = u32::from_le_bytes(prefix) as usize;
        self.claim(length as u64, input)?;
        self.buffer.resize(4 + length, 0);
        self.buffer[..4].copy_from_slice(&prefix);
        self.file.read_exact(&mut self.buffer[4..]).at(&input.name)?;
        // The apparent size stops parts that share their bytes from multiplying.
        let limits = VerifierOptions {
            max_depth: 2 * MAX_NESTING,
            max_tables: length,
            max_apparent_size: 1024 + 8 * length,
            ..Default::default()
        };
        Ok((&self.buffer, limits))
    }
}

impl FlatGeobuf {
    pub fn open(input: Input) -> Result<Self> {
        if let Some(version) = input.head(4)?.get(3).filter(|&&version| version != MAGIC[3]) {
            return Err(input.refuse(format!("it is FlatGeobuf version {version}"), "export it as version 3"));
        }
        let file = input.open()?;
        let remaining = file.metadata().at(&input.name)?.len();
        let mut tables = Tables { file: BufReader::with_capacity(1 << 16, file), remaining, buffer: Vec::new() };
        tables.skip(MAGIC.len() as u64, &input)?;
        let (bytes, limits) = tables.next(&input)?;
        let header = fgb::size_prefixed_root_as_header_with_opts(&limits, bytes)
            .map_err(|_| input.damaged("the FlatGeobuf header is damaged"))?;
        let described = header.columns().unwrap_or_default();
        check_field_count(described.len()).map_err(|cause| input.refuse(cause, "export fewer"))?;
        let columns = described.iter().map(|column| column.type_()).collect();
        let fields = described.iter().map(|column| Field::new(column.name(), field_type(column.type_()))).collect();
        let crs = header.crs().and_then(crs_text);
        let geometry_type = header.geometry_type();
        let count = header.features_count();
        let node_size = header.index_node_size();
        if count > tables.remaining / 8 {
            return Err(input.damaged(format!("the header claims {count} features, more than the file can hold")));
        }
        if count > 0 && node_size > 0 {
            tables.skip(PackedRTree::index_size(count as usize, node_size.max(2)) as u64, &input)?;
        }
        Ok(Self { input, tables, crs, count, geometry_type, columns, fields })
    }
}

impl FeatureSource for FlatGeobuf {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        (self.count > 0).then_some(self.count)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut fid = 0;
        while fid < self.count || (self.count == 0 && self.tables.remaining > 0) {
            let (bytes, limits) = self.tables.next(&self.input)?;
            let feature = match fgb::size_prefixed_root_as_feature_with_opts(&limits, bytes) {
                Ok(table) => feature(table, self.geometry_type, &self.columns, &mut self.fields),
                Err(flatbuffers::InvalidFlatbuffer::DepthLimitReached) => Err(too_deep()),
                Err(_) => Err("its bytes are damaged".into()),
            };
            sink(feature.map_err(|cause| self.input.bad_feature(fid, cause))?)?;
            fid += 1;
        }
        Ok(self.fields.clone())
    }
}

fn crs_text(crs: fgb::Crs) -> Option<String> {
    let authority = crs.org().filter(|name| !name.is_empty()).unwrap_or("EPSG");
    let code = if crs.code() > 0 { Some(crs.code().to_string()) } else { crs.code_string().map(String::from) };
    let named = code.map(|code| format!("{}:{code}", authority.to_uppercase()));
    super::code_or_definition(named, crs.wkt())
}

fn field_type(column: ColumnType) -> FieldType {
    match column {
        ColumnType::Bool => FieldType::Bool,
        ColumnType::Float | ColumnType::Double => FieldType::Float,
        ColumnType::String => FieldType::Text,
        ColumnType::Json => FieldType::Json,
        ColumnType::DateTime => FieldType::DateTime,
        ColumnType::Binary => FieldType::Bytes,
        _ => FieldType::Int,
    }
}

fn feature(
    table: fgb::Feature,
    layer_type: fgb::GeometryType,
    columns: &[ColumnType],
    fields: &mut [Field],
) -> Result<Feature, String> {
    let mut attributes = vec![Attribute::Null; columns.len()];
    let mut rest = table.properties().map_or(&[][..], |properties| properties.bytes());
    // Some writers leave a byte of padding.
    while rest.len() > 1 {
        let damaged = || "its properties are damaged".to_string();
        let index = usize::from(take(&mut rest).map(u16::from_le_bytes).ok_or_else(damaged)?);
        let column = *columns.get(index).ok_or_else(damaged)?;
        attributes[index] = attribute(&mut rest, column, &mut fields[index].field_type).ok_or_else(damaged)?;
    }
    let geometry = table.geometry().map_or(Ok(None), |table| geometry(table, layer_type, 0))?;
    Ok(Feature { geometry, attributes })
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

fn attribute(rest: &mut &[u8], column: ColumnType, field_type: &mut FieldType) -> Option<Attribute> {
    Some(match column {
        ColumnType::Bool => Attribute::Bool(take(rest)? != [0]),
        ColumnType::Byte => Attribute::Int(i8::from_le_bytes(take(rest)?).into()),
        ColumnType::UByte => Attribute::Int(u8::from_le_bytes(take(rest)?).into()),
        ColumnType::Short => Attribute::Int(i16::from_le_bytes(take(rest)?).into()),
        ColumnType::UShort => Attribute::Int(u16::from_le_bytes(take(rest)?).into()),
        ColumnType::Int => Attribute::Int(i32::from_le_bytes(take(rest)?).into()),
        ColumnType::UInt => Attribute::Int(u32::from_le_bytes(take(rest)?).into()),
        ColumnType::Long => Attribute::Int(i64::from_le_bytes(take(rest)?)),
        ColumnType::ULong => unsigned(u64::from_le_bytes(take(rest)?), field_type),
        ColumnType::Float => Attribute::Float(f32::from_le_bytes(take(rest)?).into()),
        ColumnType::Double => Attribute::Float(f64::from_le_bytes(take(rest)?)),
        ColumnType::String | ColumnType::Json | ColumnType::DateTime | ColumnType::Binary => {
            let length = u32::from_le_bytes(take(rest)?) as usize;
            let bytes = rest.split_off(..length)?;
            match column {
                ColumnType::Binary => Attribute::Bytes(bytes.into()),
                _ => Attribute::Text(String::from_utf8_lossy(bytes).into()),
            }
        }
        _ => return None,
    })
}

fn geometry(table: fgb::Geometry, layer_type: fgb::GeometryType, depth: usize) -> Parsed {
    let unknown = fgb::GeometryType::Unknown;
    let code = if table.type_() == unknown { layer_type } else { table.type_() };
    let parts = table.parts().unwrap_or_default();
    if code == unknown && parts.is_empty() && table.xy().is_none() {
        return Ok(None);
    }
    match Kind::from_code(code.0.into())? {
        Kind::Collection => collection(depth, parts.iter().map(|part| geometry(part, unknown, depth + 1))),
        // A TIN has no parts: each of its runs is a triangle.
        kind if u32::from(code.0) == TIN_CODE && parts.is_empty() => {
            let triangles = runs(table)?.into_iter().map(|ring| Coords::Groups(vec![ring]));
            assemble(kind, Coords::Groups(triangles.collect()))
        }
        kind => assemble(kind, coords(table, kind)?),
    }
}

fn coords(table: fgb::Geometry, kind: Kind) -> Result<Coords, String> {
    let parts = table.parts().unwrap_or_default();
    match (kind, kind.usual_member()) {
        (Kind::MultiPolygon, _) if parts.is_empty() => Ok(Coords::Groups(vec![Coords::Groups(runs(table)?)])),
        (Kind::Polygon | Kind::MultiLineString, _) => runs(table).map(Coords::Groups),
        (Kind::MultiPoint, _) | (_, None) => Ok(Coords::Run(little_endian_run(xy(table)?))),
        (_, Some(usual)) => {
            let member = |part: fgb::Geometry| {
                let member = if part.type_() == fgb::GeometryType::Unknown {
                    usual
                } else {
                    Kind::from_code(part.type_().0.into())?
                };
                kind.check_member(member)?;
                coords(part, member)?.straight(member)
            };
            Ok(Coords::Groups(parts.iter().map(member).collect::<Result<_, _>>()?))
        }
    }
}

fn xy(table: fgb::Geometry<'_>) -> Result<&[u8], String> {
    let bytes = table.xy().map_or(&[][..], |xy| xy.bytes());
    if bytes.len().is_multiple_of(16) { Ok(bytes) } else { Err("a coordinate has no y".into()) }
}

fn runs(table: fgb::Geometry) -> Result<Vec<Coords>, String> {
    let bytes = xy(table)?;
    let Some(ends) = table.ends().filter(|ends| ends.len() > 1) else {
        return Ok(vec![Coords::Run(little_endian_run(bytes))]);
    };
    let mismatch = || "its parts do not match its coordinates".to_string();
    let mut runs = Vec::new();
    let mut start = 0;
    for end in ends {
        let end = (end as usize).saturating_mul(16);
        runs.push(Coords::Run(little_endian_run(bytes.get(start..end).ok_or_else(mismatch)?)));
        start = end;
    }
    if start == bytes.len() { Ok(runs) } else { Err(mismatch()) }
}
