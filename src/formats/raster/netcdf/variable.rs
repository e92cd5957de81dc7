//! A file's variables, their attributes, and which of them is the raster.

use std::fmt::Display;
use std::path::Path;

use netcdf_reader::{NcAttrValue, NcAttribute, NcFile, NcGroup, NcType, NcVariable};

use super::super::sidecar;
use super::file;
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};

pub(super) const X: usize = 0;
const Y: usize = 1;

/// The longest axis that is read, at 8 bytes a step.
const MAX_AXIS_STEPS: u64 = 1 << 24;

pub(super) struct Variable<'a> {
    pub path: &'a Path,
    pub file: &'a NcFile,
    /// With its groups, as in `Grid/precipitation`.
    pub name: String,
    pub meta: &'a NcVariable,
}

pub(super) fn all<'a>(path: &'a Path, file: &'a NcFile) -> Result<Vec<Variable<'a>>> {
    let mut groups: Vec<(String, &NcGroup)> =
        vec![(String::new(), file.root_group().map_err(|cause| file::error(path, cause))?)];
    let mut variables = Vec::new();
    while let Some((prefix, group)) = groups.pop() {
        let named = |meta: &'a NcVariable| Variable { path, file, name: format!("{prefix}{}", meta.name), meta };
        variables.extend(group.variables.iter().map(named));
        groups.extend(group.groups.iter().rev().map(|inner| (format!("{prefix}{}/", inner.name), inner)));
    }
    Ok(variables)
}

/// The variable that is asked for, or the only one that is a grid, with its stored type.
pub(super) fn choose<'a>(
    path: &Path,
    variables: &'a [Variable<'a>],
    wanted: Option<&str>,
) -> Result<(&'a Variable<'a>, CellType)> {
    let grids = variables.iter().filter(|variable| variable.meta.ndim() >= 2);
    let mut grids: Vec<_> = grids.filter_map(|variable| Some((variable, variable.cell_type()?))).collect();
    if let Some(wanted) = wanted.map(|name| name.trim_start_matches('/')) {
        let by_last_part: Vec<_> = grids.iter().filter(|(variable, _)| variable.meta.name == wanted).collect();
        match (grids.iter().find(|(variable, _)| variable.name == wanted), &by_last_part[..]) {
            (Some(&found), _) | (None, &[&found]) => return Ok(found),
            _ => {}
        }
    }
    let roles = ["bounds", "climatology", "coordinates"];
    let auxiliary = variables.iter().flat_map(|variable| roles.map(|role| variable.text(role))).flatten();
    let auxiliary = auxiliary.collect::<Vec<_>>().join(" ");
    let auxiliary: std::collections::HashSet<_> = auxiliary.split_whitespace().collect();
    grids.retain(|(variable, _)| !auxiliary.contains(variable.meta.name.as_str()));
    let is_map = |(variable, _): &(&Variable, CellType)| named_axes(variable, variables).iter().all(Option::is_some);
    if grids.iter().any(is_map) {
        grids.retain(is_map);
    }
    let names: Vec<_> = grids.iter().map(|(variable, _)| &variable.name).collect();
    let choices = format!("choose from {names:?} with --variable");
    match (wanted, &grids[..]) {
        (_, []) => Err(Error::input(path, "no variable is a grid of numbers", "give a file that holds a raster")),
        (None, &[only]) => Ok(only),
        (None, _) => Err(Error::input(path, "it has several variables", choices)),
        (Some(wanted), _) => Err(Error::input(path, format!("it has no one grid named {wanted:?}"), choices)),
    }
}

pub(super) fn text_in(attributes: &[NcAttribute], name: &str) -> Option<String> {
    let text = attributes.iter().find(|attribute| attribute.name == name)?.value.as_string()?;
    Some(text.trim_matches(|c: char| c.is_whitespace() || c == '\0').to_owned())
}

/// A number as its writer meant it: the `f32` nearest to 0.1 stands for 0.1.
pub(super) fn as_written(value: Value) -> f64 {
    value.to_string().parse().unwrap_or(value.to_f64())
}

impl<'a> Variable<'a> {
    fn cell_type(&self) -> Option<CellType> {
        Some(match self.meta.dtype {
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
            _ => return None,
        })
    }

    pub fn text(&self, attribute: &str) -> Option<String> {
        text_in(&self.meta.attributes, attribute)
    }

    /// An attribute's numbers, also where they are written as text; none if it is absent.
    pub fn values(&self, attribute: &str) -> Vec<Value> {
        fn exact<T: Copy + Into<Value>>(values: &[T]) -> Vec<Value> {
            values.iter().map(|&value| value.into()).collect()
        }
        match self.meta.attribute(attribute).map(|attribute| &attribute.value) {
            None => Vec::new(),
            Some(NcAttrValue::Int64s(values)) => exact(values),
            Some(NcAttrValue::UInt64s(values)) => exact(values),
            Some(NcAttrValue::Floats(values)) => exact(values),
            Some(NcAttrValue::Doubles(values)) => exact(values),
            Some(NcAttrValue::Chars(_) | NcAttrValue::Strings(_)) => {
                let text = self.text(attribute).unwrap_or_default();
                let number = |word: &str| word.parse().ok().or_else(|| sidecar::parse_number(word).map(Value::Float64));
                text.split_whitespace().map(number).collect::<Option<_>>().unwrap_or_default()
            }
            Some(narrow) => narrow.as_f64_vec().into_iter().flatten().map(|whole| Value::Int(whole as i64)).collect(),
        }
    }

    pub fn numbers(&self, attribute: &str) -> Vec<f64> {
        self.values(attribute).into_iter().map(as_written).collect()
    }

    /// Scale and offset.
    pub fn packing(&self) -> (f64, f64) {
        let number = |attribute, default| self.numbers(attribute).first().copied().unwrap_or(default);
        (number("scale_factor", 1.0), number("add_offset", 0.0))
    }

    /// The variable that this one calls `name`: in its own group, or the nearest one around it.
    pub fn neighbour(&self, name: &str, variables: &'a [Variable<'a>]) -> Option<&'a Variable<'a>> {
        let group_ends = self.name.rmatch_indices('/').map(|(at, _)| at + 1).chain([0]);
        let mut names = group_ends.map(|end| format!("{}{}", &self.name[..end], name.trim_start_matches('/')));
        names.find_map(|name| variables.iter().find(|variable| variable.name == name))
    }

    /// The variables that the `coordinates` attribute lists.
    pub fn listed_coordinates(&self, variables: &'a [Variable<'a>]) -> Vec<&'a Variable<'a>> {
        let names = self.text("coordinates").unwrap_or_default();
        names.split_whitespace().filter_map(|name| self.neighbour(name, variables)).collect()
    }

    /// The variable that gives the positions along one dimension.
    pub fn coordinate(&self, dim: usize, variables: &'a [Variable<'a>]) -> Option<&'a Variable<'a>> {
        let dimension = &self.meta.dimensions[dim];
        let runs_along = |other: &&Variable| matches!(&other.meta.dimensions[..], [only] if only.name == dimension.name && only.size == dimension.size);
        let unlisted = variables.iter().filter(|other| other.meta.ndim() == 1 && is_horizontal(other));
        let others = self.listed_coordinates(variables).into_iter().chain(unlisted);
        self.neighbour(&dimension.name, variables).into_iter().chain(others).find(runs_along)
    }

    /// All of a coordinate's values, unpacked.
    pub fn read_axis(&self) -> Result<Vec<f64>> {
        if !self.meta.num_elements().is_ok_and(|steps| steps <= MAX_AXIS_STEPS) {
            return Err(self.refuse(format!("has more than {MAX_AXIS_STEPS} steps"), "split the file"));
        }
        let stored = self.file.read_variable_as_f64(&self.name).map_err(|cause| file::error(self.path, cause))?;
        let (scale, offset) = self.packing();
        Ok(stored.iter().map(|&value| value * scale + offset).collect())
    }

    /// One of a coordinate's values without the noise that `f32` adds.
    pub fn tidy(&self, value: f64) -> f64 {
        if self.meta.dtype == NcType::Float { as_written(Value::Float32(value as f32)) } else { value }
    }

    pub fn refuse(&self, cause: impl Display, remedy: &str) -> Error {
        Error::input(self.path, format!("variable {:?} {cause}", self.name), remedy)
    }
}

/// The dimensions that call themselves x and y.
pub(super) fn named_axes<'a>(variable: &Variable<'a>, variables: &'a [Variable<'a>]) -> [Option<usize>; 2] {
    let role = |dim: usize| {
        let by_coordinate = variable.coordinate(dim, variables).and_then(axis_of);
        by_coordinate.or_else(|| axis_named(&variable.meta.dimensions[dim].name))
    };
    let roles: Vec<_> = (0..variable.meta.ndim()).map(role).collect();
    [X, Y].map(|axis| roles.iter().rposition(|&role| role == Some(axis)))
}

fn is_horizontal(coordinate: &Variable) -> bool {
    axis_of(coordinate).is_some()
}

pub(super) fn axis_of(coordinate: &Variable) -> Option<usize> {
    let by_attribute = ["axis", "standard_name", "units"].iter().find_map(|name| axis_named(&coordinate.text(name)?));
    by_attribute.or_else(|| axis_named(&coordinate.meta.name))
}

fn axis_named(name: &str) -> Option<usize> {
    lon_or_lat(name).or(match name.to_lowercase().as_str() {
        "x" | "easting" | "rlon" | "grid_longitude" | "projection_x_coordinate" => Some(X),
        "y" | "northing" | "rlat" | "grid_latitude" | "projection_y_coordinate" => Some(Y),
        _ => None,
    })
}

fn lon_or_lat(name: &str) -> Option<usize> {
    match name.to_lowercase().replace("degrees", "degree").replace(['_', ' '], "").as_str() {
        "lon" | "long" | "longitude" | "degreeeast" | "degreee" => Some(X),
        "lat" | "latitude" | "degreenorth" | "degreen" => Some(Y),
        _ => None,
    }
}

pub(super) fn is_lon_or_lat(coordinate: &Variable) -> bool {
    let names = [coordinate.text("units"), coordinate.text("standard_name"), Some(coordinate.meta.name.clone())];
    names.iter().flatten().any(|name| lon_or_lat(name).is_some())
}
