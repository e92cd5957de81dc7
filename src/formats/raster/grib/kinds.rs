//! Narrows the fields of one name to one kind: those that differ only in time, level and member.
//!
//! GFS has `t` on pressure levels, on the ground and at the tropopause, and `prate` both at instants and as means.
//! Those make no one series, so the user chooses.

use std::collections::HashMap;
use std::ptr;

use super::field::Field;
use super::grid::GribGrid;
use super::request::{Request, distinct, listed};
use crate::model::error::Result;
use crate::model::message::{Remedy, Setting, message};

/// What tells kinds apart.
const KIND_KEYS: [&str; 6] = ["typeOfLevel", "stepType", "product", "units", "centre", "grid"];
/// What tells the fields of one kind apart.
const OTHER_KEYS: [&str; 6] = ["level", "number", "start", "step", "period", "message"];

/// The grids of some fields, numbered from 1 as they come.
struct Grids(HashMap<*const GribGrid, usize>);

impl Grids {
    fn new(fields: &[&Field]) -> Self {
        let mut unlike: Vec<&GribGrid> = Vec::new();
        let mut numbers = HashMap::new();
        for grid in fields.iter().filter_map(|field| field.stored.as_ref().ok()).map(|stored| &*stored.grid) {
            numbers.entry(ptr::from_ref(grid)).or_insert_with(|| {
                let known = unlike.iter().position(|&own| own == grid);
                unlike.extend(known.is_none().then_some(grid));
                known.map_or(unlike.len(), |index| index + 1)
            });
        }
        Self(numbers)
    }

    /// 0 for a field that cannot be read.
    fn number(&self, field: &Field) -> usize {
        field.stored.as_ref().map_or(0, |stored| self.0[&ptr::from_ref(&*stored.grid)])
    }

    /// A field's value for each of [`KIND_KEYS`].
    fn kind(&self, field: &Field) -> [String; 6] {
        let product = &field.product;
        [
            product.level.kind(),
            product.statistic.name().into(),
            product.variant.as_deref().unwrap_or("plain").into(),
            product.units().into(),
            product.centre.to_string(),
            self.number(field).to_string(),
        ]
    }
}

/// cfgrib names a dimension of levels after their kind, so `isobaricInhPa=850` stands for both.
pub(super) fn check_keys(request: &mut Request, fields: &[&Field]) -> Result<()> {
    for index in 0..request.conditions.len() {
        let (key, value) = request.conditions[index];
        if KIND_KEYS.contains(&key) || OTHER_KEYS.contains(&key) {
            continue;
        }
        if !fields.iter().any(|field| field.product.level.kind() == key) {
            let remedy = format!("name one of {:?}", [OTHER_KEYS, KIND_KEYS].concat());
            return Err(request.refuse(&format!("has no dimension {key:?} to choose along"), remedy));
        }
        request.conditions[index] = ("level", value);
        request.conditions.push(("typeOfLevel", key));
    }
    Ok(())
}

/// `None` if the fields are of one kind but for their grids, and each file has one grid. Such files are tiles.
pub(super) fn one_kind<'f>(request: &Request, mut fields: Vec<&'f Field>) -> Result<Option<Vec<&'f Field>>> {
    let grids = Grids::new(&fields);
    for (index, key) in KIND_KEYS.into_iter().enumerate() {
        request.narrow(&mut fields, key, |field| std::mem::take(&mut grids.kind(field)[index]))?;
    }
    request.narrow(&mut fields, "level", |field| field.product.level.to_string())?;
    request.narrow(&mut fields, "number", |field| field.product.member.to_string())?;
    let start = |field: &&Field| field.product.when.map_or("none".into(), |when| when.reference.to_string());
    request.narrow(&mut fields, "start", start)?;

    let mut kinds = Vec::from_iter(fields.iter().map(|field| grids.kind(field)));
    kinds.dedup();
    let differing = (0..KIND_KEYS.len()).filter(|&key| kinds.iter().any(|kind| kind[key] != kinds[0][key]));
    let differing = Vec::from_iter(differing);
    let has_one_grid = |own: &[&Field]| own.iter().all(|field| grids.number(field) == grids.number(own[0]));
    match Vec::from_iter(differing.iter().map(|&key| KIND_KEYS[key]))[..] {
        [] => Ok(Some(fields)),
        // The caller refuses what cannot be read, and says why.
        ["grid"] if fields.iter().any(|field| field.stored.is_err()) => Ok(Some(fields)),
        ["grid"] if fields.chunk_by(|a, b| a.file == b.file).all(has_one_grid) => Ok(None),
        ref keys => {
            let spelled = |kind: &[String; 6]| {
                request.spelled_with(&Vec::from_iter(differing.iter().map(|&key| (KIND_KEYS[key], kind[key].as_str()))))
            };
            let choices = distinct(kinds.iter().map(spelled));
            let example = Remedy::SetTo(Setting::Variable, choices[0].clone());
            let remedy = message!["choose one as in ", example, format!("; the others are {}", listed(&choices[1..]))];
            Err(request.refuse(&format!("has messages that differ in their {}", keys.join(" and ")), remedy))
        }
    }
}
