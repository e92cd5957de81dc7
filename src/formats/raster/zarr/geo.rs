//! The CRS and the transform that GDAL and the GeoZarr conventions put in attributes. rioxarray's are CF's own.

use super::super::xml;
use super::hierarchy::{Hierarchy, groups_around};
use super::json::{Json, Object, whole_numbers};
use super::store::{Store, parent, within};
use crate::crs;
use crate::model::error::{Error, Result};
use crate::remote::{Ask, Part};

const GDAL_SIDECAR: &str = "pam.aux.xml";
const MAX_SIDECAR_BYTES: u64 = 64 << 20;

/// The attributes that speak of one array: its own, and then those of the groups around it.
pub(super) struct Geo<'h> {
    /// Each with whether it can give the size of the array's cells.
    levels: Vec<(&'h Object, bool)>,
}

impl<'h> Geo<'h> {
    pub fn of(hierarchy: &'h Hierarchy, array: &str) -> Self {
        let mut levels = vec![(&hierarchy.nodes[array].attributes, true)];
        for group in groups_around(array) {
            let Some(attributes) = hierarchy.nodes.get(group).map(|node| &node.attributes) else { continue };
            // A pyramid lists its levels, which differ in the size of their cells.
            let pyramid = attributes.get("multiscales");
            let is_own = |level: &&Json| {
                level["asset"].as_str().and_then(|asset| within(within(array, group)?, asset)).is_some()
            };
            let own = pyramid.and_then(|pyramid| pyramid["layout"].as_array()?.iter().find(is_own)?.as_object());
            levels.extend(own.map(|level| (level, true)));
            levels.push((attributes, pyramid.is_none() && parent(array) == Some(group)));
        }
        Self { levels }
    }

    fn get(&self, name: &str) -> Option<&'h Json> {
        self.levels.iter().find_map(|(attributes, _)| attributes.get(name))
    }

    pub fn crs(&self) -> Option<String> {
        let text = |json: &Json| match json {
            Json::String(text) => Some(text.clone()),
            Json::Number(code) => Some(format!("EPSG:{code}")),
            Json::Object(_) => Some(json.to_string()),
            _ => None,
        };
        self.levels.iter().find_map(|(attributes, _)| {
            let by_gdal = ["wkt", "url", "projjson"].map(|name| attributes.get("_CRS")?.get(name));
            let by_geozarr = ["proj:code", "proj:wkt2", "proj:projjson", "proj:epsg"].map(|name| attributes.get(name));
            let stated = Vec::from_iter(by_gdal.into_iter().chain(by_geozarr).flatten().filter_map(text));
            stated.iter().find(|definition| crs::is_understood(definition)).or(stated.first()).cloned()
        })
    }

    /// The dimensions that y and x run along, for an array of two or more.
    pub fn plane(&self, dimensions: &[String]) -> [usize; 2] {
        let stated = || {
            let [.., y, x] = &self.get("spatial:dimensions")?.as_array()?[..] else { return None };
            let [y, x] = [y, x].map(|name| dimensions.iter().position(|own| name == own));
            Some([y?, x?])
        };
        stated().unwrap_or([dimensions.len() - 2, dimensions.len() - 1])
    }

    /// In GDAL's order, for an array of so many rows and columns.
    pub fn transform(&self, [rows, cols]: [u64; 2]) -> Option<[f64; 6]> {
        if self.get("spatial:transform_type").is_some_and(|kind| kind != "affine") {
            return None;
        }
        let numbers = |json: &Json| json.as_array()?.iter().map(Json::as_f64).collect::<Option<Vec<_>>>();
        // The coordinates are then those of the cells' centres.
        let are_nodes = self.get("spatial:registration").is_some_and(|kind| kind == "node");
        let stated = |&(attributes, gives_size): &(&Object, bool)| {
            let shape = attributes.get("spatial:shape").and_then(whole_numbers);
            shape.map_or(gives_size, |shape| shape.ends_with(&[rows, cols])).then_some(())?;
            numbers(attributes.get("spatial:transform").or(attributes.get("proj:transform"))?)?.first_chunk().copied()
        };
        let by_box = || {
            let [west, south, east, north] = numbers(self.get("spatial:bbox")?)?.try_into().ok()?;
            let [rows, cols] = [rows, cols].map(|count| count as f64 - f64::from(u8::from(are_nodes)));
            Some([(east - west) / cols, 0.0, west, 0.0, (south - north) / rows, north])
        };
        let [x_by_col, x_by_row, x, y_by_col, y_by_row, y] = self.levels.iter().find_map(stated).or_else(by_box)?;
        let inset = if are_nodes { 0.5 } else { 0.0 };
        let [left, top] = [x - inset * (x_by_col + x_by_row), y - inset * (y_by_col + y_by_row)];
        Some([left, x_by_col, x_by_row, top, y_by_col, y_by_row])
    }
}

/// The CRS that GDAL gives an array of several bands. It keeps that at the root, under the name of each band's view.
pub(super) fn crs_in_sidecar(store: &Store, array: &str) -> Result<Option<String>> {
    let ask = Ask { is_guess: true, ..Ask::new(GDAL_SIDECAR.into(), Part::Whole, MAX_SIDECAR_BYTES) };
    let Some(text) = store.read_all(&[ask])?.pop().flatten() else { return Ok(None) };
    let is_own = |name: &str| name.contains(&format!(" /{array} (")) || name.strip_prefix('/') == Some(array);
    let found = xml::with_root(&String::from_utf8_lossy(&text), |root| {
        let mut own = xml::children(root, "Array").filter(|node| node.attribute("name").is_some_and(is_own));
        own.find_map(|node| xml::child_text(node, "SRS").map(String::from))
    });
    found.map_err(|cause| Error::input(store.name_of(GDAL_SIDECAR), cause, "correct or remove it"))
}
