//! A variable among its neighbours: how they refer to each other, and their values as numbers.

use std::fmt::Display;
use std::ops::{Deref, Range};
use std::path::{Path, PathBuf};

use super::boxes;
use super::description::{Attributes, CfVariable, Numbers, as_written};
use crate::model::cells::{CellType, Cells, Value};
use crate::model::error::{Error, Result};
use crate::model::message::Message;
use crate::model::series::MAX_STEPS;

/// The variables of a file, or an array with its coordinates.
pub(crate) struct Dataset {
    /// The file, or the array's name.
    pub origin: PathBuf,
    pub attributes: Attributes,
    pub variables: Vec<CfVariable>,
}

impl Dataset {
    pub(super) fn all(&self) -> impl Iterator<Item = Variable<'_>> + Clone {
        self.variables.iter().map(|own| Variable { dataset: self, own })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Variable<'a> {
    pub dataset: &'a Dataset,
    pub own: &'a CfVariable,
}

impl Deref for Variable<'_> {
    type Target = CfVariable;

    fn deref(&self) -> &CfVariable {
        self.own
    }
}

/// A value means `stored * scale + offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scaling {
    pub scale: f64,
    pub offset: f64,
}

impl Scaling {
    pub const NONE: Self = Self { scale: 1.0, offset: 0.0 };

    pub fn unpack(self, stored: f64) -> f64 {
        stored * self.scale + self.offset
    }
}

impl<'a> Variable<'a> {
    pub fn text(self, attribute: &str) -> Option<&'a str> {
        self.own.attributes.text(attribute)
    }

    /// An attribute in lower case; empty if it is absent.
    pub fn word(self, attribute: &str) -> String {
        self.text(attribute).unwrap_or_default().to_lowercase()
    }

    pub fn scaling(self) -> Scaling {
        Scaling {
            scale: self.attributes.number("scale_factor").unwrap_or(1.0),
            offset: self.attributes.number("add_offset").unwrap_or(0.0),
        }
    }

    /// The variable that this one calls `name`: by a path, or else in its own group or the nearest one around it.
    pub fn neighbour(self, name: &str) -> Option<Self> {
        let mut groups: Vec<&str> = self.own.name.split('/').collect();
        groups.pop();
        if name.starts_with('/') {
            groups.clear();
        }
        loop {
            let mut path = groups.clone();
            for part in name.split('/') {
                match part {
                    "" | "." => {}
                    ".." => drop(path.pop()),
                    part => path.push(part),
                }
            }
            let path = path.join("/");
            if let Some(found) = self.dataset.all().find(|other| other.name == path) {
                return Some(found);
            }
            groups.pop()?;
        }
    }

    /// The variables that the `coordinates` attribute lists.
    pub fn listed_coordinates(self) -> Vec<Self> {
        let names = self.text("coordinates").unwrap_or_default().split([' ', ',', '\t', '\n']);
        names.filter(|name| !name.is_empty()).filter_map(|name| self.neighbour(name)).collect()
    }

    /// Whether its only dimension is the `dim`th of `other`.
    pub fn runs_along(self, other: Self, dim: usize) -> bool {
        matches!(&self.dimensions[..], [only] if *only == other.dimensions[dim])
    }

    /// The variable that is named after one of its dimensions, and gives the positions along it.
    pub fn coordinate(self, dim: usize) -> Option<Self> {
        self.neighbour(&self.dimensions[dim].name).filter(|found| found.runs_along(self, dim))
    }

    pub fn is_float32(self) -> bool {
        self.numbers.as_ref().is_some_and(|numbers| numbers.cell_type == CellType::F32)
    }

    /// One of its values without the noise that `f32` adds.
    pub fn tidy(self, value: f64) -> f64 {
        if self.is_float32() { as_written(Value::Float32(value as f32)) } else { value }
    }

    /// A slab's values, unpacked.
    pub fn read_slab(self, slab: &[Range<u64>]) -> Result<Vec<f64>> {
        let numbers = self.numbers.as_ref().ok_or_else(|| self.refuse("holds no numbers", "write it again"))?;
        let stored = numbers.read(&self.dataset.origin, slab)?;
        let scaling = self.scaling();
        Ok((0..stored.len()).filter_map(|at| stored.get(at)).map(|value| scaling.unpack(value.to_f64())).collect())
    }

    /// All the values of a coordinate or of its bounds, unpacked.
    pub fn read_all(self) -> Result<Vec<f64>> {
        let slab = boxes::whole(&self.shape());
        if boxes::volume(&slab) > 2 * MAX_STEPS {
            return Err(self.refuse(format!("has more than {MAX_STEPS} steps"), "split the file"));
        }
        self.read_slab(&slab)
    }

    /// For the start of a warning.
    pub fn subject(self) -> String {
        format!("{}: variable {:?}", self.dataset.origin.display(), self.name)
    }

    pub fn refuse(self, cause: impl Display, remedy: impl Into<Message>) -> Error {
        Error::advising(&self.dataset.origin, format!("variable {:?} {cause}", self.name), remedy)
    }
}

impl Numbers {
    /// Holds the reader to its word.
    pub fn read(&self, origin: &Path, slab: &[Range<u64>]) -> Result<Cells> {
        let wanted = boxes::volume(slab);
        if wanted == 0 {
            return Ok(Cells::zeroed(self.cell_type, 0));
        }
        let cells = (self.reader)(slab)?;
        if cells.len() as u64 != wanted || cells.cell_type() != self.cell_type {
            let cause = format!("its reader gave {} {} values for {slab:?}", cells.len(), cells.cell_type().name());
            return Err(Error::input(origin, cause, format!("give {wanted} {} values", self.cell_type.name())));
        }
        Ok(cells)
    }
}
