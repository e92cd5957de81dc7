//! The types of a Parquet file's columns, as far as the `parquet` crate's rows do not tell them.

use parquet::basic::{ConvertedType, Repetition};
use parquet::errors::ParquetError;
use parquet::schema::types::{Type, TypePtr};

pub(super) fn is_interval(column: &Type) -> bool {
    column.get_basic_info().converted_type() == ConvertedType::INTERVAL
}

pub(super) fn is_repeated(column: &Type) -> bool {
    let info = column.get_basic_info();
    info.has_repetition() && info.repetition() == Repetition::REPEATED
}

/// The same columns with each interval as plain bytes, since the crate's rows panic on an interval.
pub(super) fn without_intervals(column: &TypePtr) -> Result<TypePtr, ParquetError> {
    let info = column.get_basic_info();
    match &**column {
        Type::GroupType { fields, .. } => {
            let fields = fields.iter().map(without_intervals).collect::<Result<_, _>>()?;
            Ok(Type::GroupType { basic_info: info.clone(), fields }.into())
        }
        &Type::PrimitiveType { physical_type, type_length, .. } if is_interval(column) => {
            let bytes = Type::primitive_type_builder(info.name(), physical_type).with_length(type_length);
            Ok(bytes.with_repetition(info.repetition()).build()?.into())
        }
        Type::PrimitiveType { .. } => Ok(column.clone()),
    }
}

/// The type of a group's member.
pub(super) fn member(group: &Type, index: usize) -> Option<&Type> {
    let Type::GroupType { fields, .. } = group else { return None };
    fields.get(index).map(|field| &**field)
}

/// The type of a list's elements, by the rules of Parquet's "Logical Types", those for older files included.
pub(super) fn element(list: &Type) -> Option<&Type> {
    if list.get_basic_info().converted_type() == ConvertedType::NONE || list.is_primitive() {
        // A repeated column is a list of its own type.
        return Some(list);
    }
    let repeated = member(list, 0)?;
    let is_wrapper =
        member(repeated, 1).is_none() && repeated.name() != "array" && !repeated.name().ends_with("_tuple");
    member(repeated, 0).filter(|_| is_wrapper).or(Some(repeated))
}
