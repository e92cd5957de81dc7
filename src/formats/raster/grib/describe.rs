//! Lays a variable's fields out as an array with CF coordinates.
//!
//! Its dimensions are `time`, `step`, `number`, `level`, `message`, `y` and `x`. Those in the middle are there only if
//! they tell fields apart, or if the user chose along them. A pressure level is always named.

use std::collections::HashMap;

use super::cells::{DISTANT_AT_ONCE, FieldCells, Planes};
use super::field::{Level, Statistic, When};
use super::files::Files;
use super::request::Request;
use super::steps::{DatedField, hours};
use crate::formats::cf::boxes::{self, Cuts};
use crate::formats::cf::{Attributes, CfVariable, Dataset, Storage};
use crate::model::cells::CellType;
use crate::model::duration;
use crate::model::error::Result;
use crate::model::message::{Message, message};
use crate::model::monitor::{Monitor, WarningKind};

/// An array may have this many places for each field, beyond the first few. The others are missing.
const MAX_PLACES_PER_FIELD: u64 = 64;
const FREE_PLACES: u64 = 1 << 16;
/// Fields whose rows can be read alone are cut into chunks of this many.
const CHUNK_ROWS: u64 = 64;
/// Fields that are unpacked side by side make a chunk of at most this many cells.
const MOST_CHUNK_CELLS: u64 = 1 << 23;

/// One dimension.
struct GribDimension {
    coordinate: CfVariable,
    len: u64,
    /// The place of each entry along it.
    places: Vec<u64>,
}

impl GribDimension {
    /// `describe` gives the coordinate its values, from the keys in order.
    fn new<Key: Ord + Copy>(
        name: &str,
        entries: &[DatedField],
        key: impl Fn(&DatedField) -> Key,
        describe: impl FnOnce(CfVariable, &[Key]) -> CfVariable,
    ) -> Self {
        let mut keys = Vec::from_iter(entries.iter().map(&key));
        keys.sort_unstable();
        keys.dedup();
        let places = entries.iter().map(|entry| keys.partition_point(|&own| own < key(entry)) as u64).collect();
        let len = keys.len() as u64;
        Self { coordinate: describe(CfVariable::new(name, [(name, len)]), &keys), len, places }
    }

    fn of_numbers(name: &str, entries: &[DatedField], key: impl Fn(&DatedField) -> i64) -> Self {
        Self::new(name, entries, key, |coordinate, numbers| coordinate.with_values(numbers.to_vec()))
    }

    /// Pressures run from the ground up, as in cfgrib.
    fn of_levels(entries: &[DatedField]) -> Self {
        let mut axis = Self::new(
            "level",
            entries,
            |entry| entry.field.product.level,
            |coordinate, levels| {
                let mut levels = levels.to_vec();
                if levels[0].surface == Level::PRESSURE {
                    levels.reverse();
                }
                let coordinate = coordinate.with_text("units", levels[0].units());
                match levels.iter().map(|level| level.value()).collect::<Option<Vec<_>>>() {
                    Some(values) => coordinate.with_values(values),
                    None => coordinate.with_names(levels.iter().map(Level::to_string).collect()),
                }
            },
        );
        if entries[0].field.product.level.surface == Level::PRESSURE {
            axis.places.iter_mut().for_each(|place| *place = axis.len - 1 - *place);
        }
        axis
    }
}

pub(super) struct Describing<'a> {
    pub request: &'a Request<'a>,
    pub entries: &'a [DatedField<'a>],
    pub monitor: &'a Monitor,
}

impl Describing<'_> {
    pub fn dataset(&self, files: Files, threads: usize) -> Result<Dataset> {
        let DatedField { field, stored, .. } = self.entries[0];
        let mut variables = stored.grid.variables();
        let mut axes = Vec::from_iter(self.time_axis(&mut variables)?);
        axes.extend(self.other_axes());
        let shape = Vec::from_iter(axes.iter().map(|axis| axis.len));
        let places = boxes::product(shape.iter().copied());
        if places > FREE_PLACES + MAX_PLACES_PER_FIELD * self.entries.len() as u64 {
            let cause = format!("has only {} messages for its {places} times, levels and members", self.entries.len());
            return Err(self.request.refuse(&cause, "choose a level, number or step in brackets after its name"));
        }
        if self.entries.iter().any(|entry| entry.stored.packing.is_doubtful) {
            self.monitor.warn(format!(
                "{} has a constant field with a decimal scale, which is left out as ecCodes leaves it; other programs apply it",
                self.request.subject()
            ));
        }

        let others = axes.iter().map(|axis| (axis.coordinate.name.as_str(), axis.len));
        let dimensions = others.chain([("y", stored.grid.rows), ("x", stored.grid.cols)]);
        let mut variable = CfVariable::new(&self.request.name, dimensions);
        variable.storage = Storage::Chunked(self.chunks(&shape, &files));
        let long_name = field.product.known.map_or("", |known| known.long_name);
        let mapping = stored.grid.mapping().unwrap_or_default();
        for (attribute, text) in [("units", field.product.units()), ("long_name", long_name), ("grid_mapping", mapping)]
        {
            if !text.is_empty() {
                variable = variable.with_text(attribute, text);
            }
        }
        let number = |index: usize| axes.iter().fold(0, |number, axis| number * axis.len + axis.places[index]);
        let planes = self.entries.iter().enumerate().map(|(index, entry)| (number(index), plane(entry))).collect();
        let planes = Planes { name: self.request.name.clone(), files, shape, planes, threads };
        variables.push(if self.entries.iter().any(|entry| entry.stored.packing.needs_double()) {
            let variable = variable.with_numbers("_FillValue", [f64::NAN]);
            variable.with_reader(CellType::F64, move |slab| Ok(planes.read::<f64>(slab)?.into()))
        } else {
            let variable = variable.with_numbers("_FillValue", [f32::NAN]);
            variable.with_reader(CellType::F32, move |slab| Ok(planes.read::<f32>(slab)?.into()))
        });
        variables.extend(axes.into_iter().map(|axis| axis.coordinate));
        Ok(Dataset { origin: self.request.origin.into(), attributes: Attributes::default(), variables })
    }

    fn warn(&self, cause: &str, remedy: Message) {
        self.monitor.warn_of(WarningKind::Input, message![format!("{} {cause}; ", self.request.subject()), remedy]);
    }

    /// `None` for fields with no dates. The bounds go to `variables`.
    fn time_axis(&self, variables: &mut Vec<CfVariable>) -> Result<Option<GribDimension>> {
        let request = self.request;
        let mut steps = Vec::from_iter(self.entries.iter().filter_map(|entry| entry.when));
        steps.sort_unstable();
        steps.dedup_by_key(|when| (when.stamp, when.start, when.end));
        let Some(first) = steps.first() else { return Ok(None) };
        let period = |when: &When| format!("{} to {}", when.start, when.end);
        let can_be_split =
            matches!(self.entries[0].field.product.statistic, Statistic::Accumulation | Statistic::Average)
                && request.value_of("period") != Some("own");
        if let Some([one, other]) = steps.array_windows().find(|[one, other]| one.stamp == other.stamp) {
            let cause = format!("has different periods for one time, as {} and {}", period(one), period(other));
            let forecast = request.with("start", &first.reference.to_string());
            let latest = request.with("step", "shortest");
            return Err(request
                .refuse(&cause, message!["choose one forecast as in ", forecast, ", or the latest with ", latest]));
        }
        if let Some([one, other]) = steps.array_windows().find(|[one, other]| other.start < one.end) {
            let cause = format!(
                "has periods that overlap, as {} and {}, so a sum or mean over its steps counts some time twice",
                period(one),
                period(other)
            );
            let remedy = match can_be_split {
                true => message!["for what each step adds to the one before, give ", request.with("period", "own")],
                false => message![
                    "take those of one length, as in ",
                    request.with("period", &duration::text(other.seconds()))
                ],
            };
            self.warn(&cause, remedy);
        }
        let bounds = Vec::from_iter(steps.iter().flat_map(|when| [when.start.seconds(), when.end.seconds()]));
        if steps.iter().any(|when| when.seconds() > 0) {
            variables
                .push(CfVariable::new("time_bounds", [("time", steps.len() as u64), ("side", 2)]).with_values(bounds));
        }
        let mut axis =
            GribDimension::of_numbers("time", self.entries, |entry| entry.when.map_or(0, |when| when.stamp.seconds()));
        axis.coordinate =
            axis.coordinate.with_text("units", "seconds since 1970-01-01").with_text("bounds", "time_bounds");
        Ok(Some(axis))
    }

    fn other_axes(&self) -> Vec<GribDimension> {
        let (request, entries) = (self.request, self.entries);
        let mut axes = Vec::new();
        let mut leads = HashMap::new();
        let has_rival = |entry: &DatedField| {
            let place = (entry.when.map(|when| when.stamp), entry.place());
            *leads.entry(place).or_insert(entry.lead()) != entry.lead()
        };
        if entries.iter().any(has_rival) {
            let in_hours = |coordinate: CfVariable, leads: &[i64]| {
                coordinate.with_values(Vec::from_iter(leads.iter().copied().map(hours))).with_text("units", "h")
            };
            axes.push(GribDimension::new("step", entries, |entry| entry.lead(), in_hours));
            let cause = "has several forecasts for one time, so each step, in hours after their start, is a series";
            self.warn(cause, message!["for the latest forecast of each time, give ", request.with("step", "shortest")]);
        }
        let members = GribDimension::of_numbers("number", entries, |entry| entry.field.product.member.into());
        let is_needed = |axis: &GribDimension| axis.len > 1 || request.value_of(&axis.coordinate.name).is_some();
        let is_pressure = entries[0].field.product.level.surface == Level::PRESSURE;
        axes.extend(Some(members).filter(is_needed));
        axes.extend(Some(GribDimension::of_levels(entries)).filter(|levels| is_pressure || is_needed(levels)));
        let copies = GribDimension::of_numbers("message", entries, |entry| entry.copy.into());
        if copies.len > 1 && entries[0].when.is_some() {
            let cause = "has different messages for one time and level, which are kept apart by their order";
            self.warn(cause, message!["choose one as in ", request.with("message", "1")]);
        }
        axes.extend((copies.len > 1).then_some(copies));
        axes
    }

    fn chunks(&self, shape: &[u64], files: &Files) -> Vec<Cuts> {
        let grid = &self.entries[0].stored.grid;
        let has_loose_rows = |DatedField { stored, .. }: &DatedField| {
            stored.packing.has_fixed_width() && stored.bitmap.is_none() && !stored.scan.is_by_columns
        };
        let is_cut = !files.are_distant && !files.are_copies && self.entries.iter().all(has_loose_rows);
        let rows = if is_cut { CHUNK_ROWS } else { grid.rows };
        let mut cuts = vec![Cuts::Every(1); shape.len()];
        // One read of several fields keeps many requests under way, or all threads at work on levels.
        let long = Vec::from_iter((0..shape.len()).filter(|&dim| shape[dim] > 1));
        if let Some(&fastest) = long.last().filter(|_| files.are_distant || (long.len() > 1 && !is_cut)) {
            cuts[fastest] = Cuts::Every((MOST_CHUNK_CELLS / grid.cells()).clamp(1, DISTANT_AT_ONCE as u64));
        }
        [cuts, vec![Cuts::Every(rows), Cuts::Every(grid.cols)]].concat()
    }
}

fn plane(entry: &DatedField) -> FieldCells {
    let less = entry.less.map(|(earlier, stored)| {
        let [whole, part] = [entry.field, earlier].map(|field| field.product.when.map_or(0, When::seconds) as f64);
        let is_mean = earlier.product.statistic == Statistic::Average;
        let weights = if is_mean { [whole, part].map(|seconds| seconds / (whole - part)) } else { [1.0; 2] };
        ((earlier.file, stored.clone()), weights)
    });
    FieldCells { field: (entry.field.file, entry.stored.clone()), less }
}
