//! PROJJSON, which is WKT 2 in another syntax and is read by turning it into that tree.

use serde_json::Value;

use super::terms::Ellipsoid;
use super::wkt_tree::WktNode;

/// The depth of the tree is bounded by `serde_json`'s limit on nesting.
pub(super) fn parse(text: &str) -> Result<WktNode, String> {
    let json: Value = serde_json::from_str(text).map_err(|error| format!("it is not well-formed JSON ({error})"))?;
    Ok(crs(&json))
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn node(keyword: &str, values: Vec<String>, children: impl IntoIterator<Item = WktNode>) -> WktNode {
    WktNode { keyword: keyword.into(), values, children: children.into_iter().collect() }
}

/// A node with the object's name and identifiers.
fn named(keyword: &str, object: &Value, children: impl IntoIterator<Item = WktNode>) -> WktNode {
    let ids = object.get("id").into_iter().chain(items(&object["ids"]));
    let ids = ids.map(|id| node("ID", vec![text(&id["authority"]), text(&id["code"])], []));
    node(keyword, vec![object["name"].as_str().unwrap_or_default().into()], children.into_iter().chain(ids))
}

fn unit_size(unit: &Value) -> Option<f64> {
    match unit.as_str() {
        Some("degree") => Some(1f64.to_radians()),
        Some("metre" | "unity") => Some(1.0),
        // A size of zero is refused when the tree is read.
        Some(_) => Some(0.0),
        None => unit["conversion_factor"].as_f64(),
    }
}

fn unit(object: &Value) -> Option<WktNode> {
    unit_size(&object["unit"]).map(|size| node("UNIT", vec![String::new(), size.to_string()], []))
}

/// A bare number, or a value with a unit, in metres or radians.
fn measure(value: &Value, usual_unit: f64) -> Option<f64> {
    match value.as_f64() {
        Some(number) => Some(number * usual_unit),
        None => Some(value["value"].as_f64()? * unit_size(&value["unit"])?),
    }
}

fn operation(keyword: &str, object: &Value) -> WktNode {
    let parameters = items(&object["parameters"])
        .map(|parameter| node("PARAMETER", vec![text(&parameter["name"]), text(&parameter["value"])], unit(parameter)));
    named(keyword, object, parameters.chain([named("METHOD", &object["method"], [])]))
}

fn datum(object: &Value) -> Vec<WktNode> {
    let shape = &object["ellipsoid"];
    let ellipsoid = measure(&shape["semi_major_axis"], 1.0).or(measure(&shape["radius"], 1.0)).map(|semi_major| {
        let size =
            Ellipsoid::new(semi_major, shape["inverse_flattening"].as_f64(), measure(&shape["semi_minor_axis"], 1.0));
        node("ELLIPSOID", vec![String::new(), semi_major.to_string(), size.inverse_flattening.to_string()], [])
    });
    let meridian = measure(&object["prime_meridian"]["longitude"], 1f64.to_radians()).map(|radians| {
        let degree = node("UNIT", vec![String::new(), 1f64.to_radians().to_string()], []);
        node("PRIMEM", vec![String::new(), radians.to_degrees().to_string()], [degree])
    });
    [named("DATUM", object, ellipsoid)].into_iter().chain(meridian).collect()
}

fn crs(object: &Value) -> WktNode {
    let part = |keyword: &str, key: &str| node(keyword, vec![], object.get(key).map(crs));
    let (keyword, mut children) = match object["type"].as_str() {
        Some("CompoundCRS") => ("COMPOUNDCRS", items(&object["components"]).map(crs).collect()),
        Some("BoundCRS") => {
            let shift = operation("ABRIDGEDTRANSFORMATION", &object["transformation"]);
            ("BOUNDCRS", vec![part("SOURCECRS", "source_crs"), part("TARGETCRS", "target_crs"), shift])
        }
        Some("ProjectedCRS") => ("PROJCRS", vec![operation("CONVERSION", &object["conversion"])]),
        Some("DerivedGeographicCRS") => ("GEOGCRS", vec![operation("DERIVINGCONVERSION", &object["conversion"])]),
        Some("EngineeringCRS") => ("ENGCRS", vec![]),
        Some("VerticalCRS") => ("VERTCRS", vec![]),
        Some("GeographicCRS" | "GeodeticCRS") | None => {
            ("GEOGCRS", object.get("datum").or(object.get("datum_ensemble")).map(datum).unwrap_or_default())
        }
        Some(other) => (other, vec![]),
    };
    children.extend(object.get("base_crs").map(crs));
    let system = &object["coordinate_system"];
    children.extend(system.get("subtype").map(|subtype| node("CS", vec![text(subtype)], [])));
    children.extend(
        items(&system["axis"]).map(|axis| node("AXIS", vec![String::new(), text(&axis["direction"])], unit(axis))),
    );
    let tree = named(keyword, object, children);
    // Some writers give little more than the code, which is what WKT 1's `LOCAL_CS` with an authority does too.
    let is_bare = ["base_crs", "datum", "datum_ensemble", "components"].iter().all(|key| object.get(key).is_none());
    if is_bare && tree.code().is_some() { named("LOCAL_CS", object, []) } else { tree }
}
