//! Describes an array as a CF variable.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::array::Array;
use super::attributes::{attributes, missing_fill};
use super::chunks::Chunks;
use super::data_type::DataType;
use super::geo::{Geo, crs_in_sidecar};
use super::hierarchy::{GroupOrArray, Hierarchy, Version};
use super::json::{Fault, Json, whole_numbers};
use super::layout::Layout;
use super::store::Store;
use crate::formats::cf::boxes::{self, Cuts};
use crate::formats::cf::{CfVariable, Storage};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::series::MAX_STEPS;

const MAX_RANK: usize = 32;
/// Leaves room to count on past a dimension's end.
const MAX_LEN: u64 = 1 << 53;
/// The longest coordinate of names that is read.
const MAX_NAMES: u64 = 1 << 16;
/// Puts x at the column and y at the row.
pub(super) const BY_INDEX: [f64; 6] = [0.0, 1.0, 0.0, 0.0, 0.0, 1.0];

pub(super) struct Variable {
    /// Without its numbers.
    pub described: CfVariable,
    values: Values,
    /// It names no dimensions and states no transform.
    pub is_bare: bool,
}

enum Values {
    /// Texts, or a coordinate of a type that is not read.
    None,
    Numbers(Arc<Array>, CellType),
    /// With the array's name and the Python that converts it.
    Refused(Fault, PathBuf, String),
}

/// What all the arrays of one Zarr share.
pub(super) struct Describer<'d> {
    pub store: &'d Arc<Store>,
    pub hierarchy: &'d Hierarchy<'d>,
    /// The names that arrays refer to, without their groups.
    pub referred_to: HashSet<&'d str>,
    pub conversion: String,
    pub monitor: &'d Monitor,
}

impl Describer<'_> {
    /// The array with this key, as the variable `name`.
    pub fn variable(&self, key: &str, name: String) -> Result<Variable> {
        let Hierarchy { version, nodes, .. } = self.hierarchy;
        let node = &nodes[key];
        let array = node.array.as_ref().unwrap_or(&Json::Null);
        let is_sound = |shape: &Vec<u64>| shape.len() <= MAX_RANK && shape.iter().all(|&len| len <= MAX_LEN);
        let Some(shape) = whole_numbers(&array["shape"]).filter(is_sound) else {
            return Err(Fault::Malformed("shape").error(&self.store.name_of(key), &self.conversion));
        };
        let mut variable = self.placed(key, name, &shape)?;
        let described = &mut variable.described;
        let data_type = DataType::parse(&array[if *version == Version::Two { "dtype" } else { "data_type" }]);
        let has_numbers = data_type.as_ref().is_ok_and(|data_type| data_type.number().is_some());
        let layout = match data_type.and_then(|data_type| Layout::new(*version, array, data_type, shape.len())) {
            Ok(layout) => layout,
            // A raster can do without names for its bands.
            Err(_) if !has_numbers && shape.len() < 2 => return Ok(variable),
            Err(fault) => {
                variable.values = Values::Refused(fault, self.store.name_of(key), self.conversion.clone());
                return Ok(variable);
            }
        };

        let is_coordinate = shape.len() < 2 || self.referred_to.contains(described.short_name());
        let mut markers = described.attributes.values("_FillValue");
        markers.extend(missing_fill(*version, node, &layout, is_coordinate));
        if let DataType::Time(units) = &layout.elements.data_type {
            described.attributes.set_text("units".into(), units.clone());
            described.attributes.set_text("calendar".into(), "proleptic_gregorian".into());
            // NumPy's "not a time".
            markers.push(Value::Int(i64::MIN));
        }
        described.attributes.set_numbers("_FillValue".into(), markers);
        described.storage = Storage::Chunked(layout.chunks().sides.iter().map(|&side| Cuts::Every(side)).collect());

        // Longitudes and latitudes for each cell are large, and often only a row or two of them is read.
        let is_axis = shape.len() < 2
            || shape.ends_with(&[2])
            || described.attributes.text("units").is_some_and(|units| units.contains(" since "));
        let is_kept = is_coordinate && is_axis && boxes::product(shape.iter().copied()) <= 2 * MAX_STEPS;
        let number = layout.elements.data_type.number();
        let values = Array::new(shape, Chunks::new(self.store.clone(), key.into(), layout), is_kept);
        match number {
            Some(number) => variable.values = Values::Numbers(values.into(), number.cell_type()),
            None if matches!(values.shape[..], [1..MAX_NAMES]) => {
                described.texts = values.texts(array["fill_value"].as_str().unwrap_or_default(), self.monitor)?;
            }
            None => {}
        }
        Ok(variable)
    }

    /// With its dimensions and attributes, among which are its CRS and transform as CF's code looks for them.
    fn placed(&self, key: &str, name: String, shape: &[u64]) -> Result<Variable> {
        let node: &GroupOrArray = &self.hierarchy.nodes[key];
        let stated = node.dimension_names();
        let rank = shape.len();
        let name_of = |dim: usize| match stated.get(dim).copied().flatten() {
            Some(stated) => stated.to_owned(),
            None if rank == 1 => name.rsplit('/').next().unwrap_or_default().into(),
            None if dim + 1 == rank => "x".into(),
            None if dim + 2 == rank => "y".into(),
            None => format!("dim_{dim}"),
        };
        let mut names = Vec::from_iter((0..rank).map(name_of));
        let mut attributes = attributes(&node.attributes);
        let mut is_bare = false;
        if rank >= 2 {
            let geo = Geo::of(self.hierarchy, key);
            let plane = geo.plane(&names);
            let transform = geo.transform(plane.map(|dim| shape[dim]));
            is_bare = transform.is_none() && stated.iter().all(Option::is_none);
            if let Some(transform) = transform.or(is_bare.then_some(BY_INDEX)) {
                attributes.set_numbers("GeoTransform".into(), transform.map(Value::from).into());
            }
            // Dimensions that do not come last can be told to be y and x only by those names.
            if transform.is_some() && plane != [rank - 2, rank - 1] {
                for (dim, role) in plane.into_iter().zip(["y", "x"]) {
                    if !self.hierarchy.nodes.keys().any(|other| other.rsplit('/').next() == Some(&names[dim])) {
                        names[dim] = role.into();
                    }
                }
            }
            let crs = match geo.crs() {
                None if attributes.has("COLOR_INTERPRETATION") => crs_in_sidecar(self.store, key)?,
                stated => stated,
            };
            if let Some(crs) = crs.filter(|_| !attributes.has("crs_wkt")) {
                attributes.set_text("crs_wkt".into(), crs);
            }
        }
        let mut described = CfVariable::new(name, names.into_iter().zip(shape.iter().copied()));
        described.attributes = attributes;
        Ok(Variable { described, values: Values::None, is_bare })
    }
}

impl Variable {
    /// With a reader of its numbers that uses up to so many threads.
    pub fn with_values(&self, threads: usize, monitor: &Monitor) -> CfVariable {
        let described = self.described.clone();
        match &self.values {
            Values::None => described,
            &Values::Numbers(ref array, cell_type) => {
                let (own, array, monitor) = (array.clone(), array.clone(), monitor.clone());
                let variable =
                    described.with_reader(cell_type, move |slab| own.read(slab, cell_type, threads, &monitor));
                if array.chunks.store.is_remote() {
                    variable.with_notice(move |slab| array.expect(slab))
                } else {
                    variable
                }
            }
            Values::Refused(fault, name, conversion) => {
                let (fault, name, conversion) = (fault.clone(), name.clone(), conversion.clone());
                described.with_reader(CellType::F64, move |_| Err(fault.error(&name, &conversion)))
            }
        }
    }
}
