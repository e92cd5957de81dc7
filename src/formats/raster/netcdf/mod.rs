//! NetCDF 3 and 4: their variables are described to `cf`, which makes a raster of one.

mod chunks;
mod classic;
mod hdf5;
mod storage;
mod write;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use netcdf_reader::{NcAttrValue, NcAttribute, NcType, NcVariable};

pub(super) use self::storage::{Bytes, in_native_order};
pub(crate) use self::write::write_netcdf;
use super::damaged;
use crate::formats::cf::{Attributes, CfVariable, Dataset};
use crate::model::cells::{CellType, Value};
use crate::model::error::{AtPath, Error, Result};

pub(super) fn is_netcdf(head: &[u8]) -> bool {
    // HDF5 may start after a block of the user's own.
    let is_hdf5_at = |at: usize| head.get(at..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n"));
    classic::format(head).is_some() || [0, 512, 1024, 2048].into_iter().any(is_hdf5_at)
}

pub(super) fn dataset(path: &Path, threads: usize) -> Result<Dataset> {
    let bytes = Arc::new(Bytes::new(path, File::open(path).at(path)?)?);
    let mut magic = [0; 4];
    bytes.read(0, &mut magic)?;
    match classic::format(&magic) {
        Some(format) => classic::describe(&bytes, format),
        None => hdf5::describe(&bytes, threads),
    }
}

/// A variable without its values. The names of an enumeration become its flags.
fn describe(name: String, variable: &NcVariable) -> CfVariable {
    let dimensions = variable.dimensions.iter().map(|dimension| (dimension.name.as_str(), dimension.size));
    let mut described = CfVariable::new(name, dimensions).with_default_fill();
    described.attributes = attributes(&variable.attributes);
    if let NcType::Enum { members, .. } = &variable.dtype {
        let value = |whole: i128| i64::try_from(whole).map_or(Value::UInt(whole as u64), Value::Int);
        let values = members.iter().filter_map(|member| member.value.as_i128()).map(value);
        let names: Vec<_> = members.iter().map(|member| member.name.as_str()).collect();
        described = described.with_numbers("flag_values", values).with_text("flag_meanings", names.join("\n"));
    }
    described
}

fn attributes(stored: &[NcAttribute]) -> Attributes {
    fn exact<T: Copy + Into<Value>>(values: &[T]) -> Vec<Value> {
        values.iter().map(|&value| value.into()).collect()
    }
    let mut attributes = Attributes::default();
    for NcAttribute { name, value } in stored {
        let name = name.clone();
        match value {
            NcAttrValue::Chars(text) => attributes.set_text(name, text.clone()),
            NcAttrValue::Strings(texts) => attributes.set_text(name, texts.join("\n")),
            NcAttrValue::Int64s(values) => attributes.set_numbers(name, exact(values)),
            NcAttrValue::UInt64s(values) => attributes.set_numbers(name, exact(values)),
            NcAttrValue::Floats(values) => attributes.set_numbers(name, exact(values)),
            NcAttrValue::Doubles(values) => attributes.set_numbers(name, exact(values)),
            NcAttrValue::UserDefined { values, .. } => {
                let member = |value: &netcdf_reader::NcValue| match value {
                    netcdf_reader::NcValue::Enum(member) => Some(Value::Int(member.value.as_i128()? as i64)),
                    _ => None,
                };
                attributes.set_numbers(name, values.iter().filter_map(member).collect());
            }
            narrow => {
                let wholes = narrow.as_f64_vec().unwrap_or_default();
                attributes.set_numbers(name, wholes.into_iter().map(|whole| Value::Int(whole as i64)).collect());
            }
        }
    }
    attributes
}

fn cell_type(stored: &NcType) -> Option<CellType> {
    Some(match stored {
        NcType::Byte => CellType::I8,
        NcType::UByte => CellType::U8,
        NcType::Short => CellType::I16,
        NcType::UShort => CellType::U16,
        NcType::Int => CellType::I32,
        NcType::UInt => CellType::U32,
        NcType::Int64 => CellType::I64,
        NcType::UInt64 => CellType::U64,
        NcType::Float => CellType::F32,
        NcType::Double => CellType::F64,
        NcType::Enum { base, .. } => return cell_type(base),
        _ => return None,
    })
}

/// For what the crates that parse the formats report.
fn unreadable(path: &Path, cause: impl ToString) -> Error {
    let text = cause.to_string();
    if ["unsupported", "resource limit"].iter().any(|word| text.contains(word)) {
        return Error::input(path, format!("it cannot be read ({text})"), "rewrite it with `nccopy -d 1 -c /`");
    }
    damaged(path, text)
}
