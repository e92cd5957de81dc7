//! Attributes in JSON as CF's texts and numbers, and the rules by which a fill value marks missing cells.

use base64::Engine;

use super::data_type::{DataType, number};
use super::hierarchy::{GroupOrArray, Version};
use super::json::{Json, Object};
use super::layout::Layout;
use crate::formats::cf::Attributes;
use crate::model::cells::Value;

pub(super) fn attributes(stored: &Object) -> Attributes {
    let mut attributes = Attributes::default();
    for (name, json) in stored {
        let items = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
        let numbers = match name.as_str() {
            "_FillValue" | "missing_value" => items.iter().map(marker).collect(),
            "scale_factor" | "add_offset" => items.iter().map(|item| number(item).map(as_float32_if_meant)).collect(),
            _ if items.iter().any(Json::is_number) => items.iter().map(number).collect(),
            _ => None,
        };
        let text = |item: &Json| item.as_str().map(String::from).or(item.as_bool().map(|flag| flag.to_string()));
        if let Some(numbers) = numbers {
            attributes.set_numbers(name.clone(), numbers);
        } else if let Some(texts) = items.iter().map(text).collect::<Option<Vec<_>>>() {
            attributes.set_text(name.clone(), texts.join("\n"));
        }
    }
    attributes
}

/// In version 3, xarray writes a float as the Base64 of its 8 bytes.
fn marker(json: &Json) -> Option<Value> {
    let bytes = || base64::prelude::BASE64_STANDARD.decode(json.as_str()?).ok()?.try_into().ok();
    number(json).or_else(|| Some(f64::from_le_bytes(bytes()?).into()))
}

/// JSON has no `float32`, so NetCDF's scale of 0.1 becomes 0.10000000149011612. It should give the same values.
fn as_float32_if_meant(value: Value) -> Value {
    let single = value.to_f64() as f32;
    let is_short = format!("{single:.5e}").parse() == Ok(single);
    if Value::Float64(single.into()) == value && is_short { single.into() } else { value }
}

/// The fill value, if cells that hold it are missing. Otherwise it is only what absent chunks hold.
pub(super) fn missing_fill(
    version: Version,
    node: &GroupOrArray,
    layout: &Layout,
    is_coordinate: bool,
) -> Option<Value> {
    let fill = layout.fill?;
    let is_missing = match version {
        _ if layout.elements.data_type == DataType::Bool => false,
        // zarr-python's default is 0, which a coordinate has good use for.
        Version::Two => !(is_coordinate && fill.to_f64() == 0.0),
        // GDAL keeps its nodata there. xarray keeps GDAL's attributes, but writes a member that GDAL leaves out.
        Version::Three => {
            let has = |name: &str| node.attributes.contains_key(name);
            (has("_CRS") || has("COLOR_INTERPRETATION"))
                && !has("_FillValue")
                && node.array.as_ref().is_some_and(|array| array.get("storage_transformers").is_none())
        }
    };
    is_missing.then_some(fill)
}
